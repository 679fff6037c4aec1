"""Statements of enrolled sites: their facts and tags day by day, and meter data before telemetry."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

from sqlalchemy import Connection

from connectors.database import dispatches, fees, meter_days, quarter_hours
from domain.billing.commodity import Market
from domain.billing.electricity import electricity_statement, sum_days, with_steering_credits
from domain.billing.electricity_days import DaySums, SiteDay
from domain.billing.issued import Span
from domain.billing.notices import Notice, notice
from domain.billing.statement import Statement
from domain.billing.usage import Basis, DayUsage
from domain.days import ONE_DAY, day_of_quarter, days_through, quarters_of_day
from domain.errors import InputError
from domain.price_lists import PriceLists
from domain.sites import SiteHistory, Supply


@dataclass(frozen=True)
class Refusal:
    ean: str
    cause: str


@dataclass(frozen=True)
class BillingRun:
    lists: PriceLists
    first: date
    last: date
    today: date
    as_of: date | None = None

    @property
    def days(self) -> list[date]:
        """Those that are over."""
        if self.first >= self.today:
            raise InputError(f"no day from {self.first} on is over yet")
        return list(days_through(self.first, min(self.last, self.today - ONE_DAY)))

    def needs_imbalance(self, sites: Iterable[SiteHistory]) -> bool:
        products = {site.product for history in sites for _, site in history.versions}
        return self.lists.needs_imbalance(products)

    def spans(self, history: SiteHistory) -> list[Span]:
        """Each gets a statement of its own: the days that are over, of one period of supply."""
        over = self.days[-1]
        spans = (
            (max(one.first_day, self.first), min(one.last_day or over, over)) for one in history.supplies
        )
        return [(first, last) for first, last in spans if first <= last]

    def check_supplied(self, history: SiteHistory) -> None:
        if self.spans(history):
            return
        if history.on(self.days[-1]).is_removed:
            raise InputError(f"the site was removed, and has no day from {self.first} to {self.last}")
        raise InputError(
            f"the site was enrolled on {history.enrolled_on}; "
            "`spotpilot sites import FILE --from DATE` dates it back"
        )

    def sums(
        self, db: Connection, history: SiteHistory, span: Span, market: Market, given: Sequence[DayUsage] = ()
    ) -> list[DaySums]:
        """`given` goes before the stored meter data."""
        days = [day for day in self.days if span[0] <= day <= span[1]]
        usage = _usage(db, history.ean, days, given)
        verdicts = fees.verdicts(db, history.ean, days[0], days[-1])
        site_days = [SiteDay(history.on(day), usage[day], *verdicts.get(day, (False, False))) for day in days]
        return sum_days(site_days, self.lists, market, self.as_of)

    def statement(self, db: Connection, history: SiteHistory, sums: Sequence[DaySums]) -> Statement:
        """`sums` are of one period of supply."""
        first, last = sums[0].given.usage.day, sums[-1].given.usage.day
        supply = history.supply_on(first)
        assert supply
        quarters = range(quarters_of_day(first).start, quarters_of_day(last).stop)
        credits = [
            (number, day_of_quarter(at), czk)
            for number, at, czk in dispatches.credits_czk(db, history.ean, quarters)
        ]
        statement = with_steering_credits(electricity_statement(sums), credits)
        notices, now = list(statement.notices), quarters_of_day(self.today).start
        for number, _, _ in credits:
            if (dispatch := dispatches.find(db, number)) and dispatch.may_change(now):
                notices.append(notice("steering_not_settled", dispatch=number))
        notices += self._unbilled_days(history, supply)
        return replace(statement, notices=notices, customer_id=supply.customer_id)

    def _unbilled_days(self, history: SiteHistory, supply: Supply) -> Iterator[Notice]:
        if supply.first_day > self.first:
            is_first = supply.first_day == history.enrolled_on
            yield notice("enrolled_late" if is_first else "supply_began", day=supply.first_day)
        if supply.last_day and (gone := [day for day in self.days if day > supply.last_day]):
            is_supplied_again = any(map(history.is_supplied, gone))
            yield (
                notice("supply_ended", day=supply.last_day) if is_supplied_again else notice("removed", gone)
            )
        if self.today <= self.last and supply.covers(self.today):
            yield notice("period_not_over", day=self.today)


def _usage(db: Connection, ean: str, days: Sequence[date], given: Sequence[DayUsage]) -> dict[date, DayUsage]:
    metered = meter_days.load(db, ean, days[0], days[-1])
    metered |= {one.day: one.filled_from(metered[one.day]) if one.day in metered else one for one in given}
    lacking = [day for day in days if day not in metered or Basis.GAP in metered[day].basis]
    for heard in quarter_hours.load_usage(db, ean, lacking):
        own = metered.get(heard.day)
        metered[heard.day] = heard if own is None else own.filled_from(_in_gaps(heard, own))
    return metered


def _in_gaps(heard: DayUsage, metered: DayUsage) -> DayUsage:
    """Export is taken from telemetry only where the import is, so that one source holds for both."""
    pairs = zip(heard.export_kwh, metered.basis, strict=True)
    return replace(heard, export_kwh=[kwh if basis == Basis.GAP else None for kwh, basis in pairs])
