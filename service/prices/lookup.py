"""Find one day's prices for the command line: in a file, in the store or at the service."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

from config.settings import Settings
from connectors.database import prices
from connectors.database.engine import open_if_there
from connectors.market.client import MarketClient
from connectors.market.cnb import read_rate_files
from connectors.market.price_files import read_price_files
from domain.errors import InputError, located
from domain.prices import Currency, PricedDay, assemble_day
from domain.rates import Fixing, best_fixing, fixing_day, latest_due_fixing_day
from service.runtime import timetable


class PriceLookup:
    """It stores nothing. `note` gets what the user should know beside the result."""

    def __init__(self, settings: Settings, client: MarketClient, note: Callable[[str], None]) -> None:
        self._settings = settings
        self._client = client
        self._note = note

    async def find(
        self,
        day: date,
        files: Sequence[Path],
        rates: Sequence[Path],
        currency: Currency | None,
        now: datetime,
    ) -> PricedDay:
        given_fixings = read_rate_files(rates)
        stored, stored_fixing = (None, None) if files and rates else self._stored(day)
        found = self._from_files(day, files, currency) if files else stored or await self._from_service(day)
        if found.market.currency == "CZK":
            return found
        fixings = given_fixings or await self._known_fixings(day, stored_fixing, now)
        return replace(found, fixing=best_fixing(day, fixings))

    def _stored(self, day: date) -> tuple[PricedDay | None, Fixing | None]:
        if (database := open_if_there(self._settings)) is None:
            return None, None
        with closing(database), database.read() as db:
            return prices.load_day(db, day), prices.load_fixing(db, day)

    def _from_files(self, day: date, paths: Sequence[Path], currency: Currency | None) -> PricedDay:
        content = read_price_files(paths, currency)
        for text in content.notes:
            self._note(text)
        with located(", ".join(map(str, paths))):
            if (market := assemble_day(day, content.rows)) is None:
                days = sorted({row.day for row in content.rows if row.price_mwh is not None})
                held = f"; its days run from {days[0]} to {days[-1]}" if days else ""
                raise InputError(f"holds no prices for {day}{held}")
        return PricedDay(market, None, "file")

    async def _from_service(self, day: date) -> PricedDay:
        answer = await self._client.ask_ote([day])
        await self._client.ask_fallbacks(day, answer)
        if day in answer.found:
            market, source = answer.found[day]
            return PricedDay(market, None, source)
        if day in answer.failed:
            raise InputError(f"the prices for {day} could not be fetched: {'; '.join(answer.failed[day])}")
        raise InputError(
            f"the prices for {day} are not published; "
            f"they come soon after {timetable.PRICES_PUBLISHED} on the day before"
        )

    async def _known_fixings(self, day: date, stored: Fixing | None, now: datetime) -> list[Fixing]:
        known = [stored] if stored else []
        wanted = min(fixing_day(day), latest_due_fixing_day(now))
        if stored is not None and wanted <= stored.day <= day:
            return known
        try:
            return known + await self._client.ask_cnb(wanted)
        except InputError as error:
            self._note(f"ČNB gave no rate: {error}; --rates takes one from a file")
            return known
