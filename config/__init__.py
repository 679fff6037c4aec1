"""Settings, and price lists as dated data."""
