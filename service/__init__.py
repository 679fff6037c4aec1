"""The daemon, the command line and the demo."""
