"""Ask OTE, its fallbacks and ČNB over HTTP."""

from collections.abc import Awaitable, Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from xml.etree.ElementTree import Element

from config.settings import PUBLIC_OTE_URL, Settings
from connectors.files.text import parse_xml
from connectors.http import fetch_text, new_client
from connectors.market import cnb, entsoe, gas, imbalance, ote, ote_chart
from domain.days import quarters_of_day
from domain.errors import InputError
from domain.prices import FIRST_QUARTER_HOUR_DAY, MarketDay, PriceRow, assemble_day
from domain.rates import Fixing

# OTE refuses a range of more than a month.
MAX_RANGE = timedelta(days=27)


@dataclass
class Answer:
    """A day that is neither found nor failed is not published yet."""

    found: dict[date, tuple[MarketDay, str]] = field(default_factory=dict)
    failed: dict[date, list[str]] = field(default_factory=dict)


class MarketClient:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._http = new_client()

    async def aclose(self) -> None:
        await self._http.aclose()

    async def ask_ote(self, days: Sequence[date]) -> Answer:
        answer = Answer()
        for group in _request_groups(days):
            await _collect(answer, "ote", group, self._soap_rows(group[0], group[-1]))
        return answer

    async def ask_fallbacks(self, day: date, answer: Answer) -> None:
        """Add `day` to `answer` from the first fallback that has it."""
        sources: list[tuple[str, str | None, Callable[[str, date], Awaitable[list[PriceRow]]]]] = [
            ("ote-chart", self._settings.chart_fallback_url, self._chart_rows),
            ("entsoe", self._settings.entsoe_fallback_url, self._entsoe_rows),
        ]
        for source, url, fetch_rows in sources:
            if url is not None and day not in answer.found:
                await _collect(answer, source, [day], fetch_rows(url, day))

    async def ask_cnb(self, day: date) -> list[Fixing]:
        """The fixing in force on `day`, which may be an earlier one. Raises InputError if ČNB fails."""
        query = {"date": day.isoformat(), "lang": "EN"}
        status, text = await fetch_text(self._http, "GET", self._settings.cnb_url, query, expected=(200, 400))
        # 400 is how ČNB can answer for a day that it has not fixed yet.
        return cnb.parse_rates(text) if status == 200 else []

    async def ask_imbalance(self, days: Sequence[date]) -> imbalance.ByQuarter:
        """Each day in the latest settlement that it has reached. Raises InputError if OTE fails."""
        found: imbalance.ByQuarter = {}
        for version in range(imbalance.FINAL_VERSION, -1, -1):
            lacking = [day for day in days if not all(at in found for at in quarters_of_day(day))]
            for group in _request_groups(lacking):
                reply = await self._soap(*imbalance.build_request(version, group[0], group[-1]))
                found = imbalance.parse_reply(reply) | found
        return found

    async def ask_gas_index(self, days: Sequence[date]) -> dict[date, Decimal]:
        """Raises InputError if OTE fails."""
        found: dict[date, Decimal] = {}
        for group in _request_groups(days):
            found |= gas.parse_reply(await self._soap(*gas.build_request(group[0], group[-1])))
        return found

    async def _soap_rows(self, first: date, last: date) -> list[PriceRow]:
        return ote.parse_reply(await self._soap(*ote.build_request(first, last)))

    async def _soap(self, headers: dict[str, str], body: str) -> Element:
        url = self._settings.ote_url or PUBLIC_OTE_URL
        _, text = await fetch_text(
            self._http, "POST", url, {}, expected=(200, 500), headers=headers, content=body
        )
        return parse_xml(text)

    async def _chart_rows(self, url: str, day: date) -> list[PriceRow]:
        _, text = await fetch_text(self._http, "GET", url, {"language": "en", "report_date": day.isoformat()})
        return ote_chart.parse_reply(text)

    async def _entsoe_rows(self, url: str, day: date) -> list[PriceRow]:
        assert self._settings.entsoe_token is not None
        token = self._settings.entsoe_token.get_secret_value()
        _, text = await fetch_text(
            self._http, "GET", url, entsoe.build_query(day, token), expected=(200, 400)
        )
        document = parse_xml(text.replace(token, "***"))
        if zones := entsoe.foreign_zones(document):
            raise InputError(f"the reply is for the zone {zones[0]}")
        return entsoe.parse_reply(document)


async def _collect(
    answer: Answer, source: str, days: Sequence[date], fetch: Awaitable[list[PriceRow]]
) -> None:
    def fail(day: date, error: InputError) -> None:
        answer.failed.setdefault(day, []).append(f"{source}: {error}")

    try:
        rows = await fetch
    except InputError as error:
        for day in days:
            fail(day, error)
        return
    for day in days:
        try:
            if market := assemble_day(day, rows):
                answer.found[day] = market, source
        except InputError as error:
            fail(day, error)


def _request_groups(days: Sequence[date]) -> Iterator[list[date]]:
    group: list[date] = []
    for day in sorted(days):
        if group and (day - group[0] > MAX_RANGE or group[0] < FIRST_QUARTER_HOUR_DAY <= day):
            yield group
            group = []
        group.append(day)
    if group:
        yield group
