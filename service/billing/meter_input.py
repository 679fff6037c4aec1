"""From the meter files that a user gives to days of usage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from connectors.files.meter.reader import read_meters
from connectors.files.meter.series import Hints
from connectors.files.readings import read_electricity_readings
from connectors.files.tdd import CLASS_OF_RATE, read_tdd
from domain.billing.spread import Tdd, spread_readings
from domain.billing.usage import DayUsage
from domain.days import days_through, quarters_of_day
from domain.errors import InputError, located

Period = tuple[date | None, date | None]


@dataclass(frozen=True)
class TddFile:
    path: Path
    name: str | None
    any_year: bool

    def read(self, usual: str | None, by_quarter: bool) -> Tdd:
        return Tdd(*read_tdd(self.path, self.name, usual, by_quarter), self.any_year)


@dataclass(frozen=True)
class MeterInput:
    paths: Sequence[Path]
    hints: Hints = field(default_factory=Hints)
    ean: str | None = None
    tdd: TddFile | None = None
    """With it, the file holds the readings of a type C meter."""

    def read(self, rate: str, note: Callable[[str], None]) -> tuple[str | None, list[DayUsage], range]:
        """The supply point, its days, and the quarters from the first row to the last."""
        if self.tdd is not None:
            if len(self.paths) > 1:
                raise InputError("with --tdd, put all the readings in one file")
            readings = read_electricity_readings(self.paths[0], note)
            tdd = self.tdd.read(CLASS_OF_RATE.get(rate), by_quarter=True)
            note(f"{self.tdd.path.name}: the readings are spread by {tdd.name}")
            with located(self.tdd.path):
                days = spread_readings(readings, tdd)
            return (
                self.ean,
                days,
                range(quarters_of_day(days[0].day).start, quarters_of_day(days[-1].day).stop),
            )
        files = read_meters(self.paths, self.hints)
        for text in files.notes:
            note(text)
        with located(", ".join(map(str, self.paths))):
            ean, data = files.one(self.ean)
            return ean, data.days(), data.quarters


def in_period(days: Sequence[DayUsage], span: range, period: Period) -> list[DayUsage]:
    """A period that was asked for is due whole. An end that was not is the file's own."""
    first, last = period[0] or days[0].day, period[1] or days[-1].day
    if first > days[-1].day or last < days[0].day:
        raise InputError(
            f"the meter data runs from {days[0].day} to {days[-1].day}, outside the days asked for"
        )
    due = range(
        quarters_of_day(first).start if period[0] else span.start,
        quarters_of_day(last).stop if period[1] else span.stop,
    )
    by_day = {one.day: one for one in days}
    return [(by_day.get(day) or DayUsage.unknown(day)).within(due) for day in days_through(first, last)]
