"""The running process: what it starts, and how several share the work."""
