"""Which event wakes which jobs. Otherwise a job sleeps until the time that it last returned."""

from enum import Enum, auto

from service.runtime.clock import Clock
from service.runtime.runner import Job, Runner


class Event(Enum):
    BROKER_CONNECTED = auto()
    PRICES_STORED = auto()
    RATE_STORED = auto()
    PRICE_LISTS_CHANGED = auto()
    ROUND_STARTED = auto()
    CAP_DISPATCHED = auto()
    REPLAN_REQUESTED = auto()
    QUEUED_WORK_FOUND = auto()
    RECEIPTS_OWED = auto()
    PLANNING_FINISHED = auto()
    FLEET_SUMMED = auto()
    ALERTS_CHANGED = auto()


# `node.py` starts "fleet", which plans the sites, "receipts" and "price_lists". `leader.py` starts the rest.
JOBS_WOKEN_BY = {
    # The publisher has connected, and the broker may have lost its retained messages.
    Event.BROKER_CONNECTED: ("announce", "rounds", "position", "alerts"),
    # "market" has stored a day's prices, or a correction.
    Event.PRICES_STORED: ("rates", "announce", "rounds", "alerts"),
    # "rates" has stored an exchange rate.
    Event.RATE_STORED: ("announce", "rounds", "alerts"),
    # "price_lists" has taken up other lists and started a round, or has found a fault in them.
    Event.PRICE_LISTS_CHANGED: ("fleet", "alerts"),
    # "rounds" has put every site in the planning queue.
    Event.ROUND_STARTED: ("fleet",),
    # "cap" has steered some sites, to keep the fleet under its import cap.
    Event.CAP_DISPATCHED: ("fleet",),
    # Intake has stored something that changes a site's plan, such as a device's request.
    Event.REPLAN_REQUESTED: ("fleet",),
    # Another node, or a command, has put sites in the planning queue.
    Event.QUEUED_WORK_FOUND: ("fleet",),
    # Intake has stored samples that need an answer, or "fleet" has planned a batch of sites.
    Event.RECEIPTS_OWED: ("receipts",),
    # "fleet" has planned some sites, and finds no more to do.
    Event.PLANNING_FINISHED: ("opt_outs", "position"),
    # "position" has summed the fleet's plans and measurements.
    Event.FLEET_SUMMED: ("cap", "alerts"),
    # "alerts" has raised or resolved an alert that is not yet sent.
    Event.ALERTS_CHANGED: ("webhooks",),
}


class Jobs:
    """The jobs of one node, by the names in the table. Use it from the event loop only."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._runners: dict[str, list[Runner]] = {}

    @property
    def is_idle(self) -> bool:
        """No job has anything to do until the clock moves."""
        return all(runner.is_idle for runners in self._runners.values() for runner in runners)

    def add(self, name: str, job: Job, logged_as: str | None = None) -> Runner:
        """Several jobs may share a name. The caller starts the runner."""
        runner = Runner(logged_as or name, job, self._clock)
        self._runners.setdefault(name, []).append(runner)
        return runner

    def emit(self, event: Event) -> None:
        """Passes over the jobs that this node does not run."""
        for name in JOBS_WOKEN_BY[event]:
            for runner in self._runners.get(name, ()):
                runner.prompt()
