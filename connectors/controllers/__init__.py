"""Other makers' controllers: their payloads, and their local feeds."""
