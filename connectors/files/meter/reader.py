"""Read meter files of any layout, and join them by supply point."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

from connectors.files.meter import egd, tables
from connectors.files.meter.series import Channel, Hints, Series
from connectors.files.text import is_json, read_document
from domain.billing.usage import Basis, DayUsage
from domain.days import day_of_quarter, days_through, quarter_start, quarters_of_day, rfc3339
from domain.errors import InputError, located

MAX_METER_BYTES = 64 * 2**20
# More than this between the first row and the last is a mistyped year.
MAX_SPAN_DAYS = 3660


@dataclass
class MeterData:
    """One supply point's quarter-hours."""

    channels: dict[Channel, dict[int, Decimal | None]] = field(default_factory=dict)
    temporary: set[int] = field(default_factory=set)
    spread: set[int] = field(default_factory=set)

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

    def one(self, ean: str | None, needs_import: bool = True) -> tuple[str | None, MeterData]:
        """The supply point that was asked for, or the only one that takes energy."""
        named = [name for name in self.by_ean if name]
        taking = [name for name, data in self.by_ean.items() if "import" in data.channels]
        if ean and named and ean not in named:
            raise InputError(f"the meter data is for {', '.join(named[:5])}, not for {ean}")
        if len(taking) > 1 and ean not in named:
            raise InputError(
                f"the meter data is for {len(taking)} supply points, such as "
                f"{' and '.join(name or 'an unnamed one' for name in taking[:2])}; --ean settles it"
            )
        name = ean if ean and named else next(iter(taking or self.by_ean))
        if needs_import and name not in taking:
            raise InputError(
                "the meter data holds only export; add the file of the import with another --meter"
            )
        return ean or name, self.by_ean[name]


def read_meters(paths: Sequence[Path], hints: Hints, joins_unnamed: bool = True) -> MeterFiles:
    files = MeterFiles({}, [])
    for path in paths:
        with located(path):
            document = read_document(path, MAX_METER_BYTES)
            found, notes = (
                egd.read_series(document, hints) if is_json(document) else tables.read_series(document, hints)
            )
            for series in found:
                if series.kwh:
                    files.by_ean.setdefault(series.ean, MeterData()).add(series)
        files.notes.extend(f"{path.name}: {note}" for note in notes)
    # A file that names no supply point belongs with the one that the others name.
    if joins_unnamed and None in files.by_ean and len(files.by_ean) == 2:
        unnamed, (ean, data) = files.by_ean.pop(None), next(iter(files.by_ean.items()))
        for channel, kwh in unnamed.channels.items():
            data.add(Series(ean, channel, kwh, unnamed.temporary))
        data.spread |= unnamed.spread
    return files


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
