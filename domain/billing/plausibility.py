"""Whether a statement can be true. The limits are wide: they catch a wrong unit, file or fact."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from statistics import median_low

from domain.billing.electricity_days import DaySums
from domain.billing.notices import Notice, notice
from domain.billing.statement import rounded
from domain.billing.usage import Kwh
from domain.days import ONE_DAY, QUARTER_HOURS
from domain.low_tariff import LowTariff
from domain.sites import Breaker
from domain.tariffs import RateTerms

# As multiples of its rating: what a breaker holds for a while, and what it holds for good.
_QUARTER_OVERLOAD, _DAY_OVERLOAD = 1.5, 1.13
# The most of its breaker that a site uses on average, over a week or more. Two tariffs may mean heating.
_HOME_LOAD, _TWO_TARIFF_HOME_LOAD, _BUSINESS_LOAD = 0.4, 0.7, 0.9
_WEEK_DAYS, _YEAR_DAYS = 7, 365
# The regulator's hours are the least. Distributors give a little more, and some much more at weekends.
_FEWER_LOW_HOURS, _MORE_LOW_HOURS = 1, 2
# The price lists take a cold day as 1/115 of a year's gas. We allow twice that, and twice the year.
_GAS_COLD_DAYS, _GAS_MARGIN = 115, 2
# A cottage burns its small year in a few weekends.
_GAS_SLACK_MWH = 1
_GAS_LEAST_SHARE = Fraction(1, 5)


def exceeds_breaker(kwh: Kwh, day_kwh: Decimal, breaker: Breaker) -> bool:
    """In one quarter-hour, or over the day."""
    quarter_kwh = breaker.limit_kw * QUARTER_HOURS
    return (
        float(max(filter(None, kwh), default=0)) > quarter_kwh * _QUARTER_OVERLOAD
        or float(day_kwh) > quarter_kwh * len(kwh) * _DAY_OVERLOAD
    )


def use_notices(days: Sequence[DaySums]) -> Iterator[Notice]:
    used = [day for day in days if day.import_kwh]
    kwh = sum(day.import_kwh for day in used)
    if len(used) >= _WEEK_DAYS and float(kwh) > sum(map(_believable_kwh, used)):
        yield notice("unlikely_use", mwh=rounded(Fraction(kwh) * _YEAR_DAYS / len(used) / 1000, 0))


def _believable_kwh(day: DaySums) -> float:
    site = day.given.site
    home_load = _HOME_LOAD if day.tariff.distribution.nt_czk_mwh is None else _TWO_TARIFF_HOME_LOAD
    return site.breaker.limit_kw * 24 * (_BUSINESS_LOAD if site.category == "business" else home_load)


def low_hours_notices(days: Sequence[DaySums]) -> Iterator[Notice]:
    """Only for the days whose energy is split by the windows, since a meter's own register needs none."""
    runs: dict[tuple[str, RateTerms, LowTariff], list[date]] = defaultdict(list)
    for day in days:
        rate, usage = day.given.site.rate, day.given.usage
        terms = day.tariff.regulated.rate_terms.get(rate)
        if terms and usage.low_kwh is None and day.import_kwh:
            runs[rate, terms, day.low_tariff].append(usage.day)
    for (rate, terms, windows), dates in runs.items():
        if windows != LowTariff() and (found := _low_hours_notice(rate, terms, windows, tuple(dates))):
            yield found


@lru_cache(maxsize=1024)
def _low_hours_notice(
    rate: str, terms: RateTerms, windows: LowTariff, days: tuple[date, ...]
) -> Notice | None:
    """A week at least is counted, so that one odd day decides nothing."""
    counted = list({*days, *(days[0] + ONE_DAY * offset for offset in range(_WEEK_DAYS))})

    def hours_of(schedule: LowTariff) -> list[Fraction]:
        return [Fraction(sum(schedule.minutes_on(day)), 60) for day in counted]

    hours = hours_of(windows)
    if terms.low_tariff:
        pairs = zip(hours, hours_of(LowTariff.parse(terms.low_tariff)), strict=True)
        is_off = sum(abs(own - fixed) for own, fixed in pairs) > _MORE_LOW_HOURS * len(counted)
        return notice("low_tariff_hours.fixed", days, rate=rate) if is_off else None
    if terms.low_hours is None:
        return None
    mean, usual = Fraction(sum(hours), len(hours)), median_low(hours)
    has_too_few = mean < terms.low_hours - _FEWER_LOW_HOURS
    if not has_too_few and usual <= terms.low_hours + _MORE_LOW_HOURS:
        return None
    shown = float(rounded(mean if has_too_few else usual, 1))
    return notice(
        "low_tariff_hours", days, rate=rate, hours=Decimal(f"{shown:g}"), rate_hours=terms.low_hours
    )


def gas_use_notices(kwh_by_day: Sequence[Decimal | None], annual_mwh: Decimal) -> Iterator[Notice]:
    """Too little shows only over a whole year, since a summer can pass with no gas."""
    known = [kwh for kwh in kwh_by_day if kwh is not None]
    mwh, years = Fraction(sum(known)) / 1000, Fraction(len(known), _YEAR_DAYS)
    most_share = _GAS_MARGIN * min(Fraction(len(known), _GAS_COLD_DAYS), max(years, Fraction(1)))
    least_share = _GAS_LEAST_SHARE * int(years)
    annual = Fraction(annual_mwh)
    if not annual * least_share - _GAS_SLACK_MWH <= mwh <= annual * most_share + _GAS_SLACK_MWH:
        yield notice("unlikely_use.gas", mwh=rounded(mwh, 3), annual_mwh=rounded(annual_mwh, 3))
