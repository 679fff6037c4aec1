"""Enrol sites, give them logins, and show them."""
