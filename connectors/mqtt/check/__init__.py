"""Try a broker for what the service needs. docs/brokers.md says why it needs each thing."""

# Apart from the daemon's client ids and from everything that a home reads, so both can go on meanwhile.
SENDER_ID, RECEIVER_ID = "spotpilot-check-1", "spotpilot-check-2"
CHECK_ROOT = "spotpilot/check"
