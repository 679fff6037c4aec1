"""What this process has done, for Prometheus."""

import asyncio
import time

from prometheus_client import CollectorRegistry, Counter, Histogram

_TICK_S = 0.05


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self.messages = Counter("spotpilot_messages", "Messages taken in and committed.", registry=registry)
        self.samples = Counter("spotpilot_samples", "Samples accepted, repeats included.", registry=registry)
        self.site_updates = Counter(
            "spotpilot_site_updates", "Sites tagged, planned and published.", registry=registry
        )
        self._loop_lag = Histogram(
            "spotpilot_event_loop_lag_seconds",
            "How late the event loop wakes.",
            buckets=(0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 1, 5),
            registry=registry,
        )

    async def watch_loop(self) -> None:
        while True:
            due_s = time.monotonic() + _TICK_S
            await asyncio.sleep(_TICK_S)
            self._loop_lag.observe(time.monotonic() - due_s)
