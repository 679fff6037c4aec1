"""The jobs that only one process runs."""

import asyncio
from collections.abc import Callable

from connectors.market.client import MarketClient
from connectors.mqtt.publisher import Publisher
from connectors.webhooks import webhooks_of
from service.alerting.alerts_job import AlertsJob
from service.alerting.webhooks_job import WebhookJob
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
from service.runtime.runner import Job, Runner, wait_for_event

FIRST_FETCH_WAIT_S = 3.0


class Leader:
    def __init__(
        self, context: Context, market: MarketClient, publisher: Publisher, on_work: Callable[[], None]
    ) -> None:
        self._runners: list[Runner] = []

        def runner(name: str, job: Job) -> Runner:
            self._runners.append(Runner(name, job, context.clock))
            return self._runners[-1]

        self._rates = runner("rates", RatesJob(context, market, on_change=self._on_prices))
        self._market = runner("market", MarketJob(context, market, on_change=self._on_new_day))
        self._announce = runner("announce", AnnounceJob(context, publisher))
        self._weather = runner("weather", WeatherJob(context))
        self._rounds_job = RoundsJob(context, on_round=on_work)
        self._rounds = runner("rounds", self._rounds_job)
        self._webhooks = [
            runner(hook.name, WebhookJob(context, hook)) for hook in webhooks_of(context.settings)
        ]
        self._alerts = runner("alerts", AlertsJob(context, publisher, on_events=self._on_alert_events))
        self._cap = runner("cap", CapJob(context, on_dispatch=on_work))
        self._position = runner("position", PositionJob(context, publisher, on_sums=self._on_sums))
        self._opt_outs = runner("opt_outs", OptOutsJob(context))
        runner("retention", RetentionJob(context))
        self.has_started = self._rounds.has_run

    @property
    def is_idle(self) -> bool:
        return all(runner.is_idle for runner in self._runners)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for runner in self._runners:
                group.create_task(runner.run())
                # A short head start spares controllers a first message with no rate or no prices in it.
                if runner in (self._rates, self._market, self._weather, self._rounds):
                    await wait_for_event(runner.has_run, FIRST_FETCH_WAIT_S)

    def publish_everything_again(self) -> None:
        self._rounds_job.resend_everything()
        self._position.prompt()
        self._on_prices()

    def hear_of_plans(self) -> None:
        self._opt_outs.prompt()
        self._position.prompt()

    def _on_new_day(self) -> None:
        self._rates.prompt()
        self._on_prices()

    def _on_prices(self) -> None:
        for runner in (self._announce, self._rounds, self._alerts):
            runner.prompt()

    def _on_sums(self) -> None:
        self._cap.prompt()
        self._alerts.prompt()

    def _on_alert_events(self) -> None:
        for runner in self._webhooks:
            runner.prompt()
