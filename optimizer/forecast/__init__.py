"""What lies ahead of a batch of homes, from what is known now."""
