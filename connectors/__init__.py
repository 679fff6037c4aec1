"""One sub-package for each outside thing."""
