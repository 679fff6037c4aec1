"""Files that people hand to us."""
