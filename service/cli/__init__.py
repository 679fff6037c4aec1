"""The `spotpilot` command."""
