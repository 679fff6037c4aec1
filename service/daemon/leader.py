"""The jobs that only one node runs. `events.py` says what wakes each."""

import asyncio
from functools import partial

from connectors.market.client import MarketClient
from connectors.mqtt.publisher import Publisher
from connectors.webhooks import webhooks_of
from service.alerting.alerts_job import AlertsJob
from service.alerting.webhooks_job import WebhookJob
from service.daemon.events import Event, Jobs
from service.daemon.retention_job import RetentionJob
from service.desk.cap_job import CapJob
from service.desk.opt_outs_job import OptOutsJob
from service.desk.position_job import PositionJob
from service.planning.weather_job import WeatherJob
from service.prices.announce_job import AnnounceJob
from service.prices.market_job import MarketJob
from service.prices.rates_job import RatesJob
from service.rounds.rounds_job import RoundsJob
from service.runtime.context import Context
from service.runtime.runner import wait_for_event

FIRST_FETCH_WAIT_S = 3.0
# Each gets a head start on the jobs after it, so that the first messages do not lack a rate or prices.
_WAITED_FOR = ("rates", "market", "weather", "rounds")


class Leader:
    def __init__(self, context: Context, market: MarketClient, publisher: Publisher, jobs: Jobs) -> None:
        def emit(event: Event) -> partial[None]:
            return partial(jobs.emit, event)

        self._rounds_job = RoundsJob(context, on_round=emit(Event.ROUND_STARTED))
        # In the order in which they start.
        self._runners = [
            jobs.add("rates", RatesJob(context, market, on_change=emit(Event.RATE_STORED))),
            jobs.add("market", MarketJob(context, market, on_change=emit(Event.PRICES_STORED))),
            jobs.add("announce", AnnounceJob(context, publisher)),
            jobs.add("weather", WeatherJob(context)),
            rounds := jobs.add("rounds", self._rounds_job),
            *(
                jobs.add("webhooks", WebhookJob(context, hook), logged_as=hook.name)
                for hook in webhooks_of(context.settings)
            ),
            jobs.add("alerts", AlertsJob(context, publisher, on_events=emit(Event.ALERTS_CHANGED))),
            jobs.add("cap", CapJob(context, on_dispatch=emit(Event.CAP_DISPATCHED))),
            jobs.add("position", PositionJob(context, publisher, on_sums=emit(Event.FLEET_SUMMED))),
            jobs.add("opt_outs", OptOutsJob(context)),
            jobs.add("retention", RetentionJob(context)),
        ]
        self.has_started_a_round = rounds.has_run

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for runner in self._runners:
                group.create_task(runner.run())
                if runner.name in _WAITED_FOR:
                    await wait_for_event(runner.has_run, FIRST_FETCH_WAIT_S)

    def resend_in_next_round(self) -> None:
        """Have it publish every site's messages, and not only those that have changed."""
        self._rounds_job.resend_everything()
