"""The whole fleet's energy for a day, by area: the latest sums, and the forecast as it was frozen."""

from datetime import date

from pydantic import TypeAdapter
from sqlalchemy import Connection, select

from connectors.database import upserts
from connectors.database.schema import fleet_days
from domain.position import AreaSums, Forecast

_SUMS: TypeAdapter[dict[str, AreaSums]] = TypeAdapter(dict[str, AreaSums])
_FORECAST = TypeAdapter(Forecast)


def save_sums(db: Connection, day: date, sums: dict[str, AreaSums]) -> None:
    upserts.put(
        db, fleet_days, [{"day": day, "kind": "sums", "document": _SUMS.dump_python(sums, mode="json")}]
    )


def load_sums(db: Connection, day: date) -> dict[str, AreaSums]:
    return _SUMS.validate_python(_load(db, day, "sums") or {})


def freeze(db: Connection, day: date, forecast: Forecast) -> None:
    """If the day has one already, that one is kept."""
    document = _FORECAST.dump_python(forecast, mode="json")
    upserts.add_new(db, fleet_days, [{"day": day, "kind": "forecast", "document": document}])


def load_forecast(db: Connection, day: date) -> Forecast | None:
    document = _load(db, day, "forecast")
    return None if document is None else _FORECAST.validate_python(document)


def _load(db: Connection, day: date, kind: str) -> object:
    return db.scalar(select(fleet_days.c.document).where(fleet_days.c.day == day, fleet_days.c.kind == kind))
