"""Gather what a statement needs, and write it out."""
