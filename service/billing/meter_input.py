"""From the meter files that a user gives to days of usage."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path

from connectors.files.meter.reader import MeterFiles, read_meters
from connectors.files.meter.series import Hints
from connectors.files.readings import read_electricity_readings
from connectors.files.tdd import CLASS_OF_RATE, read_tdd
from domain.billing.spread import Reading, Tdd, spread_readings
from domain.billing.usage import Basis, DayUsage, total_kwh
from domain.days import days_through, quarters_of_day
from domain.errors import InputError, located
from domain.sites import SiteHistory

Period = tuple[date | None, date | None]
Note = Callable[[str], None]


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

    def read(self, rate: str, note: Note) -> tuple[str | None, list[DayUsage], range]:
        """The supply point, its days, and the quarters from the first row to the last."""
        if self.tdd is not None:
            ean, days = self._spread(self.tdd, lambda _: rate, note)
            return ean, days, range(quarters_of_day(days[0].day).start, quarters_of_day(days[-1].day).stop)
        files = read_meters(self.paths, self.hints)
        with self._located():
            ean, data = files.one(self.ean)
            days = data.days()
        for text in files.notes:
            note(text)
        return ean, days, data.quarters

    def read_site(self, history: SiteHistory, note: Note, needs_import: bool = True) -> list[DayUsage]:
        """For an enrolled site, whose facts say which production EAN is its own."""
        if self.tdd is not None:
            return replace(self, ean=history.ean)._spread(self.tdd, lambda day: history.on(day).rate, note)[1]
        files = self._read_with_exports([history])
        with self._located():
            files.join_unnamed()
            days = files.one(history.ean, needs_import, pairs_export=False)[1].days()
        for text in files.notes:
            note(text)
        return days

    def read_sites(self, enrolled: Mapping[str, SiteHistory], note: Note) -> dict[str, list[DayUsage]]:
        """For each enrolled site that the files name."""
        files = self._read_with_exports(enrolled.values())
        for text in files.notes:
            note(text)
        with self._located():
            if None in files.by_ean:
                raise InputError("the meter data names no site; --ean does")
            if unknown := [str(ean) for ean in files.by_ean if ean not in enrolled]:
                if len(unknown) == len(files.by_ean):
                    raise InputError(f"no site of the meter data is enrolled; the first is {unknown[0]}")
                note(files.left_out(unknown, "supply points that are not enrolled"))
            return {ean: data.days() for ean, data in files.by_ean.items() if ean and ean in enrolled}

    def _located(self) -> AbstractContextManager[None]:
        return located(", ".join(map(str, self.paths[:3])) + ", …" * (len(self.paths) > 3))

    def _read_with_exports(self, sites: Iterable[SiteHistory]) -> MeterFiles:
        files = read_meters(self.paths, self.hints, joins_unnamed=False)
        with self._located():
            for history in sites:
                for export_ean in {site.export_ean for _, site in history.versions if site.export_ean}:
                    files.move_export(export_ean, history.ean, partial(_exports_as, history, export_ean))
        return files

    def _spread(
        self, profile: TddFile, rate_on: Callable[[date], str], note: Note
    ) -> tuple[str | None, list[DayUsage]]:
        if len(self.paths) > 1:
            raise InputError("with --tdd, put all the readings in one file")
        ean, readings = self._readings(note)
        rate = rate_on(readings[-1].last)
        usual = CLASS_OF_RATE.get(rate)
        tdd = profile.read(usual, by_quarter=True)
        is_unusual = usual and not tdd.name.replace("_", "").startswith(usual.lower())
        remark = f", though the class of {rate} is {usual}" if is_unusual else ""
        note(f"{profile.path.name}: the readings are spread by {tdd.name}{remark}")
        with located(profile.path):
            return ean, spread_readings(readings, tdd)

    def _readings(self, note: Note) -> tuple[str | None, list[Reading]]:
        """From a table of readings, else from a distributor's daily totals."""
        try:
            found = read_electricity_readings(self.paths[0], note, self.ean)
        except InputError as as_readings:
            try:
                ean, days, _ = replace(self, tdd=None).read("", note)
            except InputError:
                raise as_readings from None
        else:
            if self.hints != Hints():
                raise InputError("--unit, --stamps and --column do not apply to readings; leave them out")
            return found
        if not all(one.is_daily_total or not one.basis.strip(Basis.GAP) for one in days):
            raise InputError(f"{self.paths[0]}: it holds periods shorter than a day, so leave out --tdd")
        return ean, [
            Reading(one.day, one.day, total_kwh(one.import_kwh) if one.is_daily_total else None, one.low_kwh)
            for one in days
        ]


def _exports_as(history: SiteHistory, export_ean: str, day: date) -> bool:
    """A production EAN is often entered late, so days with none take the next one that the site has."""
    later = (site for since, site in history.versions if since > day)
    return export_ean == next((one.export_ean for one in (history.on(day), *later) if one.export_ean), None)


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
