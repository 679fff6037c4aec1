"""Tell what goes over the broker, and what the homes saved."""

import json
from collections import Counter
from typing import Any

import aiomqtt
import numpy as np

from connectors.mqtt import topics
from domain.days import PRAGUE
from service.demo.fleet import Fleet
from service.desk.reports import DispatchReport
from service.prices.chart import bar_chart
from service.runtime.clock import Clock
from service.runtime.terminal import console, print_table


class Narrator:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._out = console()
        self._told: dict[str, object] = {}

    def say(self, text: str, style: str | None = None) -> None:
        self._out.print(f"{self._clock.now().astimezone(PRAGUE):%a %H:%M}  {text}", style=style)

    async def listen(self, client: aiomqtt.Client) -> None:
        for topic in (topics.PRICES_TODAY, topics.PRICES_TOMORROW, topics.alerts_topic("+")):
            await client.subscribe(topic, qos=1)
        async for message in client.messages:
            name = message.topic.value.removeprefix(f"{topics.ROOT}/")
            document = json.loads(message.payload) if message.payload else None
            if document is None:
                self.say(f"{name} is empty", "dim")
            elif name.startswith("alerts"):
                self.say(f"{name}, {document['state']}: {document['message']}", "yellow")
            else:
                self._tell_prices(name, document)

    def tell_faults(self, fleet: Fleet) -> None:
        if untidy := [box.faults for box in fleet.boxes if box.faults]:
            counts = Counter(fault.replace("_", " ") for faults in untidy for fault in faults)
            self.say(f"{len(untidy)} of them have simulated sensor faults, as real homes do")
            self.say(f"  {', '.join(f'{fault} ({count})' for fault, count in counts.most_common())}", "dim")

    def tell_fees(self, fleet: Fleet) -> None:
        tags = [tag for controller in fleet.controllers if (tag := controller.link.documents["fee"])]
        counts = Counter(tag["trade_fee_czk_mwh"] for tag in tags)
        split = ", ".join(f"{count} at {fee} Kč/MWh" for fee, count in sorted(counts.items()))
        if self._is_new("fees", split):
            self.say(f"sites/+/fee: {split}", "cyan")
            for reason in {
                tag["reason_codes"][0]: tag["reasons"][0] for tag in tags if not tag["eligible"]
            }.values():
                self.say(f"  for example: {reason}", "dim")

    def tell_fleet(self, fleet: Fleet, battery_kw: float) -> None:
        full_pct = 100 * fleet.houses.energy_kwh.sum() / fleet.houses.battery.capacity_kwh.sum()
        doing = "charge" if battery_kw >= 0 else "discharge"
        self.say(
            f"batteries {full_pct:.0f} % full, {doing} at {abs(battery_kw):.0f} kW; "
            f"{fleet.samples_sent} samples sent"
        )

    def tell_dispatch(self, report: DispatchReport) -> None:
        if report.delivered_kw is None:
            text = (
                f"{report.sites_moved} homes will move by {report.expected_kw:.0f} kW, "
                f"for {report.cost_czk:.0f} Kč"
            )
        else:
            text = f"the homes delivered {report.delivered_kw:.0f} kW"
        self.say(
            f"the desk's dispatch of {report.requested_kw:.0f} kW at {report.start[11:16]}: {text}", "magenta"
        )

    def tell_savings(self, fleet: Fleet, hours: int, credits_czk: list[float]) -> None:
        twin_czk, planned_czk = fleet.costs_czk()
        planned_czk = planned_czk - credits_czk
        rates = np.array([site.rate for site in fleet.sites])
        groups = {f"Rate {rate}": rates == rate for rate in sorted(set(rates))} | {
            "All": np.full(len(rates), True)
        }
        self._out.print(f"\nWhat the synthetic homes saved in {hours} hours\n", style="bold")
        header = ("", "Homes", "Self-consumption Kč", "SpotPilot Kč", "Saved Kč", "A home")
        rows = []
        for name, homes in groups.items():
            twin, planned, count = twin_czk[homes].sum(), planned_czk[homes].sum(), homes.sum()
            amounts = (twin, planned, twin - planned, (twin - planned) / count)
            rows.append([name, count, *(f"{amount:z.2f}" for amount in amounts)])
        print_table(header, rows, numbers=header[1:])
        self._out.print(
            "\nBoth columns pay each site's published all-in prices and battery wear, "
            "less its exports and credits. "
            "The lower trade fee is in both, so its saving comes on top."
        )
        if hours < 24:
            self._out.print("A run under a day can end before the energy bought ahead has paid for itself.")

    def _tell_prices(self, name: str, document: dict[str, Any]) -> None:
        czk_mwh = [period["czk_mwh"] for period in document["periods"]]
        known = [price for price in czk_mwh if price is not None]
        if not known:
            self.say(f"{name}: {document['date']}, with no price in Kč yet")
            return
        self.say(
            f"{name}: {document['date']}, {min(known):.0f} to {max(known):.0f} Kč/MWh, "
            f"{document['status']} at {document['czk_per_eur']} Kč/EUR",
            "green",
        )
        if name.endswith("tomorrow") and self._is_new("chart", "drawn"):
            labels = [period["start"][11:13] for period in document["periods"]]
            self._out.print(bar_chart(czk_mwh, labels, self._out.width))

    def _is_new(self, subject: str, state: object) -> bool:
        is_new = self._told.get(subject) != state
        self._told[subject] = state
        return is_new
