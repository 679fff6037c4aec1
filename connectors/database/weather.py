"""The latest weather for each place, so that every process plans with the same."""

from datetime import datetime

import numpy as np
from sqlalchemy import Connection, select

from connectors.database import upserts
from connectors.database.engine import from_unix
from connectors.database.schema import weather
from connectors.weather.open_meteo import Weather

Place = tuple[float, float]


def save(db: Connection, place: Place, fetched: Weather, now: datetime) -> None:
    packed = np.array([fetched.at_s, fetched.irradiance_w_m2, fetched.outdoor_c], dtype="<f8").tobytes()
    row = {
        "latitude_deg": place[0],
        "longitude_deg": place[1],
        "fetched_at_s": int(now.timestamp()),
        "packed": packed,
    }
    upserts.put(db, weather, [row])


def load(db: Connection) -> dict[Place, tuple[datetime, Weather]]:
    return {
        (row.latitude_deg, row.longitude_deg): (
            from_unix(row.fetched_at_s),
            Weather(*np.frombuffer(row.packed, "<f8").reshape(3, -1)),
        )
        for row in db.execute(select(weather))
    }
