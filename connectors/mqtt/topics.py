"""Our topics. docs/protocol.md describes their payloads."""

ROOT = "spotpilot/v1"
STATUS = f"{ROOT}/status"
PRICES_TODAY = f"{ROOT}/prices/today"
PRICES_TOMORROW = f"{ROOT}/prices/tomorrow"
POSITION = f"{ROOT}/fleet/position"
# From the service to itself, behind the telemetry, to time the queue.
PROBE = "spotpilot/internal/probe"
_SITES = f"{ROOT}/sites/"
SITE_LEAVES = ("prices", "plan", "fee", "receipt", "telemetry", "requests")


def site_topic(ean: str, leaf: str) -> str:
    return f"{_SITES}{ean}/{leaf}"


def ean_of(topic: str) -> str:
    return topic.removeprefix(_SITES).partition("/")[0]


def alerts_topic(audience: str) -> str:
    return f"{ROOT}/alerts/{audience}"
