"""The fleet's net energy against its forecast. Import is positive."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import NamedTuple

import numpy as np

from domain.days import ONE_DAY, QUARTER_HOURS, QUARTER_S, prague_time
from domain.rollup import Floats, Records

AUCTION_CLOSE = time(12)
Series = list[float | None]


@dataclass(frozen=True)
class AreaSums:
    sites: int
    planned_kwh: Series
    measured_kwh: Series
    """With an estimate for what is silent. None until the period is over."""
    reporting: list[int]


@dataclass(frozen=True)
class Forecast:
    frozen_at: datetime
    sites: int
    kwh_by_area: dict[str, Series]

    def is_late(self, day: date) -> bool:
        return self.frozen_at >= prague_time(day - ONE_DAY, AUCTION_CLOSE)


class Figures(NamedTuple):
    """For one period."""

    forecast_kwh: float | None
    planned_kwh: float | None
    measured_kwh: float | None
    deviation_kwh: float | None
    reporting_pct: float | None


def sum_area(chunks: Iterable[tuple[Floats, Records]], periods_over: int) -> AreaSums:
    """From the planned power and the measurements of its sites, each as (sites, periods).

    What a site did not report is taken from its plan. A site with neither counts as the mean of the others.
    """
    sites, parts = 0, []
    for planned_kw, measured in chunks:
        sites += len(measured)
        planned_kwh, share = planned_kw.astype(float) * QUARTER_HOURS, measured["known_s"] / QUARTER_S
        net_kwh = np.nan_to_num(measured["import_kwh"]) - np.nan_to_num(measured["export_kwh"])
        rest_kwh = np.where(np.isnan(planned_kwh), net_kwh / np.where(share > 0, share, np.nan), planned_kwh)
        whole_kwh = net_kwh + (1 - share) * rest_kwh
        sums = [
            total
            for kwh in (planned_kwh, whole_kwh)
            for total in (np.nansum(kwh, 0), np.isfinite(kwh).sum(0))
        ]
        parts.append([*sums, ((share > 0) | (measured["samples"] > 0)).sum(axis=0)])
    planned, with_plan, whole, with_whole, reporting = np.sum(parts, axis=0)
    with_whole[periods_over:] = 0
    return AreaSums(
        sites,
        _scaled(planned, with_plan, sites),
        _scaled(whole, with_whole, sites),
        reporting.astype(int).tolist(),
    )


def fill_from_others(sums: Mapping[str, AreaSums]) -> dict[str, AreaSums]:
    """Where nothing is known of an area, its sites count as the mean of the others, so that totals stand."""

    def filled(own: AreaSums, name: str) -> Series:
        series: Series = list(getattr(own, name))
        for period in [period for period, kwh in enumerate(series) if kwh is None]:
            if known := [
                (kwh, one.sites) for one in sums.values() if (kwh := getattr(one, name)[period]) is not None
            ]:
                series[period] = round(
                    own.sites * sum(kwh for kwh, _ in known) / sum(sites for _, sites in known), 3
                )
        return series

    return {
        area: AreaSums(one.sites, filled(one, "planned_kwh"), filled(one, "measured_kwh"), one.reporting)
        for area, one in sums.items()
    }


def with_unasked_needs(planned_kwh: Series, asked_kw: Floats, usual_kw: Floats) -> Series:
    """Cars and boilers ask on the day.

    Their usual energy, less what is planned already, goes where it usually does.
    """
    lacking_kw = np.maximum(usual_kw - asked_kw, 0)
    share = max(usual_kw.sum() - asked_kw.sum(), 0) / max(lacking_kw.sum(), 1e-9)
    return [
        None if kwh is None else round(kwh + QUARTER_HOURS * share * kw, 3)
        for kwh, kw in zip(planned_kwh, lacking_kw.tolist(), strict=True)
    ]


def figures_at(
    period: int, sums: Mapping[str, AreaSums], forecast: Forecast | None, areas: Sequence[str]
) -> Figures:
    """For those areas together. An area that had no sites when the forecast was frozen is forecast as 0."""
    present = [sums[area] for area in areas if area in sums]
    forecast_kwh = None
    if forecast is not None:
        forecast_kwh = _total(
            [0.0, *(kwh[period] for area, kwh in forecast.kwh_by_area.items() if area in areas)]
        )
    measured_kwh = _total([one.measured_kwh[period] for one in present])
    reporting = sum(one.reporting[period] for one in present)
    return Figures(
        forecast_kwh,
        _total([one.planned_kwh[period] for one in present]),
        measured_kwh,
        None if measured_kwh is None or forecast_kwh is None else round(measured_kwh - forecast_kwh, 3),
        None if measured_kwh is None else round(100 * reporting / sum(one.sites for one in present), 1),
    )


def _total(parts: Series) -> float | None:
    return None if not parts or None in parts else round(sum(part or 0.0 for part in parts), 3)


def _scaled(total_kwh: Floats, counted: Floats, sites: int) -> Series:
    return [
        round(kwh * sites / count, 3) if count else None
        for kwh, count in zip(total_kwh.tolist(), counted.tolist(), strict=True)
    ]
