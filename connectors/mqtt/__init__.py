"""The broker, our topics and their payloads."""
