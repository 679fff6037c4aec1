"""Read meter files of any layout, and join them by supply point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from pathlib import Path

from connectors.files.meter import egd, tables
from connectors.files.meter.series import Channel, Hints, Series
from connectors.files.text import is_json, read_document
from domain.billing.spread import spread
from domain.billing.usage import DAY_ROUNDING_KWH, Basis, DayUsage, total_kwh
from domain.days import day_of_quarter, days_through, quarter_start, quarters_of_day, rfc3339
from domain.errors import InputError, located

MAX_METER_BYTES = 64 * 2**20
# More than this between the first row and the last is a mistyped year.
MAX_SPAN_DAYS = 3660
_EXPORT_CHANNELS: tuple[Channel, ...] = ("export", "export_after_sharing")


@dataclass
class MeterData:
    """One supply point's quarter-hours."""

    channels: dict[Channel, dict[int, Decimal | None]] = field(default_factory=dict)
    temporary: set[int] = field(default_factory=set)
    spread: set[int] = field(default_factory=set)
    has_daily_shares: bool = False
    """Whether any quarter-hour is only an even share of its day's total."""

    @property
    def quarters(self) -> range:
        listed = [quarter for kwh in self.channels.values() for quarter in kwh]
        return range(min(listed), max(listed) + 1)

    def add(self, series: Series) -> None:
        known = self.channels.setdefault(series.channel, {})
        for quarter, kwh in series.kwh.items():
            if known.get(quarter) is None:
                known[quarter] = kwh
            elif kwh is not None and kwh != known[quarter]:
                raise InputError(
                    f"the {series.channel} at {rfc3339(quarter_start(quarter))} is given twice, "
                    f"as {known[quarter]} and {kwh} kWh"
                )
        self.temporary |= series.temporary
        if series.step_quarters > 1:
            self.spread.update(series.kwh)

    def add_daily(self, totals: Series) -> None:
        """What the known quarter-hours lack of a day's total is shared evenly among the others."""
        known = self.channels.setdefault(totals.channel, {})
        for first, total in totals.kwh.items():
            quarters = quarters_of_day(day := day_of_quarter(first))
            missing = [at for at in quarters if known.setdefault(at, None) is None]
            if total is None:
                continue
            rest = total - total_kwh([known[at] for at in quarters])
            if rest < -DAY_ROUNDING_KWH or (rest > DAY_ROUNDING_KWH and not missing):
                raise InputError(f"{day} has a total of {total} kWh, but its periods give {total - rest:.3f}")
            if missing:
                shares = spread(max(rest, Decimal(0)), [Decimal(1)] * len(missing))
                known.update(zip(missing, shares, strict=True))
                self.spread.update(missing)
                self.has_daily_shares = True
                self.temporary.update(missing if first in totals.temporary else ())

    def take(
        self, other: "MeterData", channels: Sequence[Channel], on: Callable[[date], bool] = lambda _: True
    ) -> None:
        """Move these channels here from `other`, for the days that `on` accepts."""
        for channel in channels:
            given = other.channels.get(channel, {})
            if kwh := {at: given.pop(at) for at in list(given) if on(day_of_quarter(at))}:
                self.add(Series(None, channel, kwh, other.temporary & kwh.keys()))
                self.spread |= other.spread & kwh.keys()
                self.has_daily_shares |= other.has_daily_shares and channel == "import"
            if not given:
                other.channels.pop(channel, None)

    def days(self) -> list[DayUsage]:
        span = self.quarters
        first, last = day_of_quarter(span[0]), day_of_quarter(span[-1])
        if (last - first).days > MAX_SPAN_DAYS:
            raise InputError(f"the rows run from {first} to {last}, which is over {MAX_SPAN_DAYS} days")
        usage = []
        for day in days_through(first, last):
            quarters = quarters_of_day(day)
            of = {name: [kwh.get(at) for at in quarters] for name, kwh in self.channels.items()}
            taken = of.get("import", [None] * len(quarters))
            usage.append(
                DayUsage(
                    day,
                    import_kwh=taken,
                    export_kwh=of.get("export_after_sharing") or of.get("export") or (),
                    basis="".join(self._basis(at, kwh) for at, kwh in zip(quarters, taken, strict=True)),
                    shared_kwh=_shared_kwh(taken, of.get("import_after_sharing", ()), quarters),
                    low_kwh=_low_kwh(taken, of.get("import_low_tariff", ())),
                )
            )
        return usage

    def _basis(self, quarter: int, kwh: Decimal | None) -> Basis:
        if kwh is None:
            return Basis.GAP
        return (
            Basis.TEMPORARY
            if quarter in self.temporary
            else Basis.HOURLY
            if quarter in self.spread
            else Basis.METER
        )


@dataclass(frozen=True)
class MeterFiles:
    by_ean: dict[str | None, MeterData]
    notes: list[str]

    def one(
        self, ean: str | None, needs_import: bool = True, pairs_export: bool = True
    ) -> tuple[str | None, MeterData]:
        """The supply point that was asked for, or the only one that takes energy. It adds to `notes`.

        With `pairs_export`, a lone point that only exports is taken for its production EAN.
        """
        named = [name for name in self.by_ean if name]
        taking = [name for name, data in self.by_ean.items() if "import" in data.channels]
        if ean and named and ean not in named:
            raise InputError(f"the meter data is for {', '.join(named[:5])}, not for {ean}")
        if named and None in self.by_ean:
            raise InputError(
                "some of the meter data names no EAN and the rest several; give it an ean column"
            )
        if len(taking) > 1 and ean not in named:
            raise InputError(
                f"the meter data is for {len(taking)} supply points, such as "
                f"{taking[0]} and {taking[1]}; --ean settles it"
            )
        name = ean if ean and named else next(iter(taking or self.by_ean))
        if needs_import and name not in taking:
            raise InputError(
                f"the meter data of {name} holds only export; name the EAN of the import, {taking[0]}"
                if taking
                else "the meter data holds only export; add the file of the import with another --meter"
            )
        data, others = self.by_ean[name], [other for other in named if other != name]
        if pairs_export and taking == [name] and len(others) == 1 and "export" not in data.channels:
            self.notes.append(f"the export of {others[0]} was taken as that of {name}")
            self.move_export(others[0], name)
        elif others:
            self.notes.append(self.left_out(others, "other supply points"))
        return ean or name, data

    def left_out(self, eans: Sequence[str], what: str) -> str:
        text = f"{what} were left out: {len(eans)}, the first {eans[0]}"
        if producer := next((ean for ean in eans if "import" not in self.by_ean[ean].channels), None):
            text += f"; the export of {producer} counts for an enrolled site that has it as its export_ean"
        return text

    def move_export(
        self, export_ean: str, ean: str | None, on: Callable[[date], bool] = lambda _: True
    ) -> None:
        """From a production EAN to the EAN of its site."""
        if export_ean in self.by_ean:
            self.by_ean.setdefault(ean, MeterData()).take(self.by_ean[export_ean], _EXPORT_CHANNELS, on)
            for name in (export_ean, ean):
                if not self.by_ean[name].channels:
                    del self.by_ean[name]

    def join_unnamed(self) -> None:
        """A file that names no supply point belongs with the one that the others name."""
        if None in self.by_ean and len(self.by_ean) == 2:
            unnamed = self.by_ean.pop(None)
            next(iter(self.by_ean.values())).take(unnamed, list(unnamed.channels))


def read_meters(paths: Sequence[Path], hints: Hints, joins_unnamed: bool = True) -> MeterFiles:
    files = MeterFiles({}, [])
    daily: list[tuple[Path, Series]] = []
    for path in paths:
        with located(path):
            document = read_document(path, MAX_METER_BYTES)
            found, notes = (
                egd.read_series(document, hints) if is_json(document) else tables.read_series(document, hints)
            )
            if not found:
                raise InputError(f"holds no usable meter data: {'; '.join(notes)}")
            for series in found:
                if series.is_daily:
                    daily.append((path, series))
                elif series.kwh:
                    files.by_ean.setdefault(series.ean, MeterData()).add(series)
        files.notes.extend(f"{path.name}: {note}" for note in notes)
    for path, series in daily:
        with located(path):
            files.by_ean.setdefault(series.ean, MeterData()).add_daily(series)
        files.notes.append(f"{path.name}: it holds daily totals, which tell nothing of the time of day")
    if joins_unnamed:
        files.join_unnamed()
    return files


def _low_kwh(taken: Sequence[Decimal | None], low: Sequence[Decimal | None]) -> Decimal | None:
    """The register decides only on a day that it covers as far as the import does."""
    covered = [part is not None for whole, part in zip(taken, low, strict=False) if whole is not None]
    return total_kwh(low) if covered and all(covered) else None


def _shared_kwh(
    taken: Sequence[Decimal | None], left: Sequence[Decimal | None], quarters: range
) -> list[Decimal]:
    shared = [
        Decimal(0) if before is None or after is None else before - after
        for before, after in zip(taken, left, strict=False)
    ]
    if shared and min(shared) < 0:
        at = quarter_start(quarters[shared.index(min(shared))])
        raise InputError(f"at {rfc3339(at)} the consumption after sharing is above that before it")
    return shared if any(shared) else []
