"""Each module measures some targets beside their reference. Run as `python -m benchmarks.<name>`."""
