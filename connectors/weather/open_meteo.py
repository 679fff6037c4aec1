"""Open-Meteo's forecast API: https://open-meteo.com/en/docs"""

from dataclasses import dataclass
from typing import Annotated, Self

import httpx
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, ValidationError, model_validator

from config.validation import describe
from connectors.http import fetch_text
from domain.days import QUARTER_S
from domain.errors import InputError

_HOUR_S = 3600
# Open-Meteo corrects the temperature to this height, by 0.65 °C for 100 m. Without it, it takes the height
# of the point asked for, which may be a mountain top while the homes around it are in the valleys.
_HOMES_ELEVATION_M = 350


@dataclass(frozen=True)
class Weather:
    """By the hour, NaN where unknown."""

    at_s: NDArray[np.float64]
    irradiance_w_m2: NDArray[np.float64]
    """On a south-facing roof, as the mean of the hour before `at_s`."""
    outdoor_c: NDArray[np.float64]

    def filled_from(self, older: "Weather", since_s: float) -> "Weather":
        """What this reply lacks, from `since_s` on, is taken from an older one."""
        at_s = np.union1d(self.at_s, older.at_s[older.at_s >= since_s])
        series = np.full((2, len(at_s)), np.nan)
        for source in (older, self):
            _, here, there = np.intersect1d(at_s, source.at_s, return_indices=True)
            values = np.array([source.irradiance_w_m2, source.outdoor_c])[:, there]
            series[:, here] = np.where(np.isnan(values), series[:, here], values)
        return Weather(at_s, *series)

    def has_forecast(self, now_s: float) -> bool:
        return not np.isnan([self.irradiance_w_m2, self.outdoor_c])[:, self.at_s > now_s].all()

    def by_quarter(self, quarters: range) -> NDArray[np.float64]:
        """Irradiance and temperature, as (2, quarters)."""
        middle_s = (np.array(quarters) + 0.5) * QUARTER_S
        return np.array(
            [
                np.interp(middle_s, self.at_s - _HOUR_S / 2, self.irradiance_w_m2, np.nan, np.nan),
                np.interp(middle_s, self.at_s, self.outdoor_c, np.nan, np.nan),
            ]
        )


class _Hourly(BaseModel):
    time: list[Annotated[int, Field(ge=0, le=2**33)]] = Field(min_length=2)
    global_tilted_irradiance: list[Annotated[float, Field(le=2000, allow_inf_nan=False)] | None]
    temperature_2m: list[Annotated[float, Field(ge=-50, le=55)] | None]

    @model_validator(mode="after")
    def _is_hour_by_hour(self) -> Self:
        if len({len(self.time), len(self.global_tilted_irradiance), len(self.temperature_2m)}) > 1:
            raise ValueError("the series differ in length")
        if (np.diff(self.time) != _HOUR_S).any():
            raise ValueError("the times are not an hour apart")
        return self


class _Reply(BaseModel):
    hourly: _Hourly


async def fetch_weather(
    http: httpx.AsyncClient, url: str, place_deg: tuple[float, float], tilt_deg: int, past_days: int
) -> Weather:
    query = {
        "latitude": place_deg[0],
        "longitude": place_deg[1],
        "elevation": _HOMES_ELEVATION_M,
        "hourly": "global_tilted_irradiance,temperature_2m",
        "tilt": tilt_deg,
        "azimuth": 0,
        "past_days": past_days,
        # Its days are UTC days, so just after Prague's midnight tomorrow is the third.
        "forecast_days": 3,
        "timeformat": "unixtime",
    }
    _, text = await fetch_text(http, "GET", url, {name: str(value) for name, value in query.items()})
    return parse_reply(text)


def parse_reply(text: str) -> Weather:
    try:
        hourly = _Reply.model_validate_json(text).hourly
    except ValidationError as error:
        raise InputError("; ".join(describe(error)[:3])) from None
    return Weather(
        np.array(hourly.time, dtype=float),
        # The service is known to give negative values around sunset.
        np.maximum(np.array(hourly.global_tilted_irradiance, dtype=float), 0),
        np.array(hourly.temperature_2m, dtype=float),
    )
