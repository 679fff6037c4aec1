"""The latest weather for each site. Each reply repeats the last two weeks, so no older one is kept."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np

from connectors.database.weather import Place
from connectors.weather.open_meteo import Weather
from domain.sites import Site
from optimizer.model import Floats

CELL_DEG = 0.5
MAX_AGE = timedelta(hours=12)
_MIDDLE_OF_AREA = {"pre": (50.0, 14.5), "egd": (49.0, 16.0)}
_MIDDLE_OF_COUNTRY = (50.0, 15.5)


def place_of(site: Site) -> Place:
    """The middle of its cell, so that the service learns no home's position."""
    if site.latitude_deg is None or site.longitude_deg is None:
        return _MIDDLE_OF_AREA.get(site.area, _MIDDLE_OF_COUNTRY)
    return round(site.latitude_deg / CELL_DEG) * CELL_DEG, round(site.longitude_deg / CELL_DEG) * CELL_DEG


class WeatherCache:
    def __init__(self, latest: Mapping[Place, tuple[datetime, Weather]]) -> None:
        self._latest = latest

    def get(self, place: Place, now: datetime, max_age: timedelta = MAX_AGE) -> Weather | None:
        latest = self._latest.get(place)
        return latest[1] if latest and abs(now - latest[0]) < max_age else None

    def of_sites(self, sites: Sequence[Site], quarters: range, now: datetime) -> Floats:
        """Irradiance in W/m² and temperature, as (2, quarters, sites). NaN where unknown."""
        places = [place_of(site) for site in sites]
        unknown = np.full((2, len(quarters)), np.nan)
        by_place = {
            place: weather.by_quarter(quarters) if (weather := self.get(place, now)) else unknown
            for place in set(places)
        }
        return np.stack([by_place[place] for place in places], axis=-1)
