"""Storage. Each module reads and writes one subject on the caller's connection."""
