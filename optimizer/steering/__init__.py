"""Move a fleet's power with price signals."""
