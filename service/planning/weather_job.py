"""Make the store hold a recent forecast for each area that has a site."""

import asyncio
from datetime import datetime, timedelta

import structlog

from connectors.database import weather
from connectors.database.weather import Place
from connectors.http import new_client
from connectors.weather.open_meteo import Weather, fetch_weather
from domain.days import delivery_day
from domain.errors import InputError
from optimizer.forecast.history import HISTORY_DAYS
from optimizer.profiles import PANEL_TILT_DEG
from service.planning.weather_cache import WeatherCache, place_of
from service.runtime.context import Context

log = structlog.get_logger()

REFRESH = timedelta(hours=1)
LOOK_AGAIN = timedelta(minutes=15)


class WeatherJob:
    def __init__(self, context: Context) -> None:
        self._context = context

    async def __call__(self, now: datetime) -> datetime:
        if (url := self._context.settings.open_meteo_url) is None:
            return now + REFRESH
        async with new_client() as http:
            for place in await asyncio.to_thread(self._stale_places, now):
                try:
                    fetched = await fetch_weather(
                        http, url.get_secret_value(), place, PANEL_TILT_DEG, HISTORY_DAYS + 1
                    )
                    if not fetched.has_forecast(now.timestamp()):
                        raise InputError("the reply has no value for any hour to come")
                except InputError as error:
                    log.warning("weather_source_failed", place=place, cause=str(error))
                else:
                    await asyncio.to_thread(self._save, place, fetched, now)
        return now + LOOK_AGAIN

    def _stale_places(self, now: datetime) -> list[Place]:
        with self._context.database.read() as db:
            places = set(map(place_of, self._context.sites.served_on(db, delivery_day(now)).values()))
            cache = WeatherCache(weather.load(db))
        return sorted(place for place in places if cache.get(place, now, REFRESH) is None)

    def _save(self, place: Place, fetched: Weather, now: datetime) -> None:
        with self._context.database.write() as db:
            if older := WeatherCache(weather.load(db)).get(place, now):
                fetched = fetched.filled_from(older, (now - timedelta(days=HISTORY_DAYS + 1)).timestamp())
            weather.save(db, place, fetched, now)
