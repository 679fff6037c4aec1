"""Whether a home's load and PV can be true. The impossible is refused, and the unlikely gets a note."""

import numpy as np

from connectors.files.profile import Profile
from domain.days import quarter_start, rfc3339
from domain.errors import InputError
from domain.sites import Site

# A breaker holds 1.45 times its current for up to an hour, but never twice for a quarter of one.
_TRIPS_AT = 2
_USUAL_YEAR_KWH = (300, 60_000)
_SOLAR_NOON_UTC_HOUR = 11
_CHECK_UNITS = "check each unit and counter, which --read-as sets"


def doubts(site: Site, profile: Profile) -> list[str]:
    is_known = np.isfinite(profile.load_kw + profile.pv_kw)
    if not is_known.any():
        raise InputError("no quarter-hour has a reading of every flow; give files of the same days")
    quarters = np.array(profile.quarters)[is_known]
    load_kw, pv_kw = profile.load_kw[is_known], profile.pv_kw[is_known]
    grid_kw, limit_kw = np.abs(load_kw - pv_kw), site.breaker.limit_kw
    over_breaker = (
        f"at {rfc3339(quarter_start(int(quarters[grid_kw.argmax()])))} the grid carries "
        f"{grid_kw.max():.1f} kW, but a {site.breaker} breaker holds {limit_kw:.1f} kW; "
        f"give the real --breaker, or {_CHECK_UNITS}"
    )
    if grid_kw.max() > _TRIPS_AT * limit_kw:
        raise InputError(over_breaker)
    year_kwh, days = load_kw.mean() * 8760, len(quarters) / 96
    utc_hours = (quarters % 96 + 0.5) / 4
    is_night = (utc_hours < 2) | (utc_hours > 20)
    noon_hours = np.average(utc_hours, weights=pv_kw) - _SOLAR_NOON_UTC_HOUR if pv_kw.any() else 0
    is_pv_at_night = pv_kw[is_night].sum() > 0.05 * pv_kw.sum()
    notes = {
        over_breaker: grid_kw.max() > limit_kw,
        f"the PV reaches {pv_kw.max():.1f} kW, more than --pv-kwp {site.pv_kwp:g} can give; {_CHECK_UNITS}": (
            0 < 1.2 * site.pv_kwp < pv_kw.max()
        ),
        f"the PV never passes {pv_kw.max():.2f} kW, little for --pv-kwp {site.pv_kwp:g}; {_CHECK_UNITS}": (
            days >= 7 and pv_kw.max() < 0.02 * site.pv_kwp
        ),
        f"the load comes to {year_kwh:,.0f} kWh a year, which is unlike a home; {_CHECK_UNITS}": (
            not _USUAL_YEAR_KWH[0] <= year_kwh <= _USUAL_YEAR_KWH[1]
        ),
        "there is PV or export at night, so flows are swapped or a battery exports; --read-as names them": (
            is_pv_at_night
        ),
        f"the PV's day is centred {noon_hours:+.1f} hours from the sun's noon. Unless the roof faces east or "
        "west, the times are in another zone; --read-as COLUMN=utc reads them as UTC": (
            days >= 3 and abs(noon_hours) > 1.25 and not is_pv_at_night
        ),
        "the home takes next to nothing on many nights, as with a battery. The result holds only without "
        "one; add the battery's flows or the load itself with another --meter": (
            pv_kw.any() and is_night.any() and (load_kw[is_night] < 0.03).mean() > 0.25
        ),
        f"only phase {' and '.join(sorted(profile.phases))} of {site.breaker.phases} was given, so this "
        "is part of the home; add each other phase with another --meter": 0
        < len(profile.phases)
        < site.breaker.phases,
    }
    return [note for note, applies in notes.items() if applies]
