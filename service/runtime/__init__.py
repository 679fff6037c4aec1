"""What every job works with: the clock, the context, logs, metrics and processes."""
