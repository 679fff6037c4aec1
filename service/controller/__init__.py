"""Programs that run in a home: the reference controller, and bridges."""
