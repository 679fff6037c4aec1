"""The files that make a Mosquitto broker ours, and safe."""
