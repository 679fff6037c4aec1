"""The daemon's jobs. Each makes something true, and is safe to repeat."""
