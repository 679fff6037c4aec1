"""Replay a home against past prices, in closed loop."""
