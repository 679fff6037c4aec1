"""Statements: energy and prices in, lines in Kč out."""
