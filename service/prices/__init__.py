"""Fetch market prices and rates, publish them, and work out each site's all-in prices."""
