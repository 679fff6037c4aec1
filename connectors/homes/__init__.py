"""Prices and plans in the shapes that homes' own software takes."""
