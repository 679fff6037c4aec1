"""A synthetic market and fleet around the real daemon."""
