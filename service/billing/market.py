"""The market data for a statement: from the files given, else from the store, else from OTE and ČNB."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import aclosing, closing
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

from sqlalchemy import Connection

from config.settings import Settings
from connectors.database import prices
from connectors.database.engine import open_if_there
from connectors.market import imbalance
from connectors.market.client import Answer, MarketClient
from connectors.market.cnb import read_rate_files
from connectors.market.price_files import read_prices
from domain.billing.commodity import Market
from domain.days import quarters_of_day
from domain.errors import InputError, located
from domain.prices import Currency, MarketDay, PricedDay, PriceRow, assemble_day, period_count
from domain.rates import Fixing, best_fixing, fixing_day, latest_due_fixing_day

_Found = TypeVar("_Found")


@dataclass(frozen=True)
class MarketFiles:
    prices: Sequence[Path] = ()
    rates: Sequence[Path] = ()
    imbalance: Sequence[Path] = ()
    currency: Currency | None = None
    emergency_czk_mwh: Decimal | None = None


class MarketSource:
    """It stores nothing. `note` gets what the user should know beside the result."""

    def __init__(
        self, settings: Settings, files: MarketFiles, now: datetime, note: Callable[[str], None]
    ) -> None:
        self._settings = settings
        self._files = files
        self._now = now
        self.note = note
        self._unchecked_days: set[date] = set()

    async def market(self, days: Sequence[date], needs_imbalance: bool) -> Market:
        absences: dict[int, str] = {}
        found = (
            self._from_files(days, absences) if self._files.prices else await self._fetched(days, absences)
        )
        fixings = await self.fixings([one.day for one in found if one.currency == "EUR"])
        priced = {}
        for one in found:
            priced[one.day] = PricedDay(
                one, best_fixing(one.day, fixings) if one.currency == "EUR" else None, ""
            )
            if one.currency == "EUR" and not fixings:
                _mark(absences, one.day, f"no ČNB rate is known for {one.day}; --rates takes a file of them")
        by_quarter, cause = await self._imbalance(days) if needs_imbalance else ({}, "")
        unchecked = frozenset(self._unchecked_days)
        return Market(priced, by_quarter, self._files.emergency_czk_mwh, absences, cause, unchecked)

    async def fixings(self, days: Iterable[date]) -> list[Fixing]:
        if self._files.rates:
            return read_rate_files(self._files.rates)
        wanted = sorted({min(fixing_day(day), latest_due_fixing_day(self._now)) for day in days})
        known = self._stored(lambda db: [one for day in wanted if (one := prices.load_fixing(db, day))])
        async with aclosing(MarketClient(self._settings)) as client:
            try:
                for day in sorted(set(wanted) - {fixing.day for fixing in known}):
                    known += await client.ask_cnb(day)
            except InputError as error:
                self.note(f"ČNB gave no rate: {error}; --rates takes a file of them")
        return known

    async def gas_index(self, days: Sequence[date]) -> dict[date, Decimal]:
        async with aclosing(MarketClient(self._settings)) as client:
            try:
                return await client.ask_gas_index(days)
            except InputError as error:
                raise InputError(f"OTE gave no gas index: {error}; --prices takes a file of it") from None

    def _from_files(self, days: Sequence[date], absences: dict[int, str]) -> list[MarketDay]:
        rows: dict[date, list[PriceRow]] = defaultdict(list)
        for path in self._files.prices:
            content = read_prices(path, self._files.currency)
            for text in content.notes:
                self.note(f"{path}: {text}")
            for row in content.rows:
                rows[row.day].append(row)
        names, found = ", ".join(map(str, self._files.prices)), []
        for day in days:
            unlisted = _unlisted(rows[day]) if rows[day] else []
            with located(names):
                market = assemble_day(day, [*rows[day], *unlisted])
            if market is None:
                _mark(absences, day, f"{names}: there are no prices for {day}")
                continue
            found.append(market)
            for row in unlisted:
                step = row.minutes // 15
                for quarter in quarters_of_day(day)[(row.index - 1) * step : row.index * step]:
                    absences[quarter] = f"{names}: there is no price for {day}, period {row.index}"
        return found

    async def _fetched(self, days: Sequence[date], absences: dict[int, str]) -> list[MarketDay]:
        """OTE is asked for stored days too, since it may have corrected one at any time."""
        stored = self._stored(lambda db: [one.market for day in days if (one := prices.load_day(db, day))])
        async with aclosing(MarketClient(self._settings)) as client:
            answer = await client.ask_ote(sorted(set(days)))
        found = {day: market for day, (market, _) in answer.found.items()}
        found |= {one.day: one for one in self._checked(stored, answer)}
        for day in set(days) - set(found):
            cause = _cause(answer, day)
            _mark(absences, day, f"there are no prices for {day} ({cause}); --prices takes a file of them")
        return list(found.values())

    def _checked(self, stored: Sequence[MarketDay], answer: Answer) -> list[MarketDay]:
        checked, corrected, unchecked = [], [], defaultdict(list)
        for old in stored:
            given, _ = answer.found.get(old.day, (None, ""))
            checked.append(new := old.corrected_by(given) if given else old)
            if new.prices_mwh != old.prices_mwh:
                corrected.append(old.day)
            if given is None:
                unchecked[_cause(answer, old.day)].append(old.day)
            elif new.prices_mwh != given.prices_mwh:
                unchecked["OTE now gives fewer prices than are stored"].append(old.day)
        if corrected:
            self.note(
                f"OTE has corrected the stored prices of {_some_days(corrected)}; the new ones are used"
            )
        for cause, days in unchecked.items():
            self._unchecked_days.update(days)
            self.note(
                f"the stored prices of {_some_days(days)} could not be checked for corrections ({cause}), "
                "and are used as they are"
            )
        return checked

    async def _imbalance(self, days: Sequence[date]) -> tuple[imbalance.ByQuarter, str]:
        """And what to say of a period that is not there."""
        if self._files.imbalance:
            found: imbalance.ByQuarter = {}
            for path in self._files.imbalance:
                final = {quarter: one for quarter, one in found.items() if one.is_final}
                found |= imbalance.read_imbalance(path) | final
            return found, f"; it is not in {', '.join(map(str, self._files.imbalance))}"
        async with aclosing(MarketClient(self._settings)) as client:
            try:
                return await client.ask_imbalance(days), "; OTE has not published it"
            except InputError as error:
                return {}, f"; OTE failed ({error}), and --imbalance takes a file"

    def _stored(self, query: Callable[[Connection], list[_Found]]) -> list[_Found]:
        if (database := open_if_there(self._settings)) is None:
            return []
        with closing(database), database.read() as db:
            return query(db)


def _unlisted(rows: Sequence[PriceRow]) -> list[PriceRow]:
    """A file may cover part of a day. That does no harm unless energy was used in the rest."""
    finest = min(rows, key=lambda row: row.minutes)
    listed = {row.index for row in rows if row.minutes == finest.minutes}
    indexes = range(1, period_count(finest.day, finest.minutes) + 1)
    return [
        replace(finest, index=index, price_mwh=None, emergency=False)
        for index in indexes
        if index not in listed
    ]


def _cause(answer: Answer, day: date) -> str:
    return "; ".join(answer.failed.get(day, ["OTE has none"]))


def _some_days(days: Sequence[date]) -> str:
    return (
        ", ".join(map(str, days)) if len(days) <= 3 else f"{len(days)} days from {min(days)} to {max(days)}"
    )


def _mark(absences: dict[int, str], day: date, cause: str) -> None:
    absences.update(dict.fromkeys(quarters_of_day(day), cause))
