"""Take in controllers' samples and requests, answer with receipts, and roll up quarter-hours."""
