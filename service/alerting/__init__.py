"""Which alerts are true now. Each rule is a function of the database and the time."""
