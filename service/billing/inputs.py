"""What a statement rests on, in the form that is kept with it.

Prices and price lists are the same for many sites, so they are stored once and named by their digest.
Meter data is never overwritten, so a day's energies are named by their row.
"""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import asdict
from datetime import date

from pydantic_core import to_json
from sqlalchemy import Connection

from connectors.database import meter_days, statements
from domain.billing.commodity import Market
from domain.billing.electricity_days import DaySums
from domain.days import quarters_of_day
from domain.sites import Site
from domain.tariffs import Tariff
from service.billing.documents import Document, plain

SHARED = ("prices", "imbalance", "product_list", "regulated_list")
# Those that decide a price or a fee tag, or are printed.
_FACTS = (
    "customer_name",
    "category",
    "metering",
    "controller",
    "product",
    "area",
    "rate",
    "export_fee_czk_mwh",
    "service_ends_on",
)


class InputRecorder:
    def __init__(self, market: Market) -> None:
        self._market = market
        self._digests: dict[Hashable, str] = {}
        self.shared: dict[str, bytes] = {}
        """By digest, packed."""

    def record(self, db: Connection, sums: Sequence[DaySums]) -> Document:
        """Each day names its facts by their place in `facts`."""
        first, last = sums[0].given, sums[-1].given
        rows = meter_days.newest_rows(db, first.site.ean, first.usage.day, last.usage.day)
        sites = {id(one.given.site): one.given.site for one in sums}
        places = {key: place for place, key in enumerate(sites)}
        days = {
            one.given.usage.day.isoformat(): {
                "facts": places[id(one.given.site)],
                "is_smart": one.given.is_smart,
                "meter_row": rows.get(one.given.usage.day),
                **self._market_of(one),
                **self._lists_of(one.given.site, one.tariff),
            }
            for one in sums
        }
        return {"facts": [_facts(site) for site in sites.values()], "days": days}

    def _market_of(self, sums: DaySums) -> Document:
        day, market = sums.given.usage.day, self._market
        found: Document = {"prices": self._digest(("prices", day), lambda: _prices(market, day))}
        if sums.prices.czk_per_eur:
            found["czk_per_eur"] = float(sums.prices.czk_per_eur)
        if sums.tariff.product.imbalance_share is not None:
            found["imbalance"] = self._digest(("imbalance", day), lambda: _imbalance(market, day))
        if "emergency_price" in sums.prices.remarks:
            found["emergency_czk_mwh"] = plain(market.emergency_czk_mwh)
        return found

    def _lists_of(self, site: Site, tariff: Tariff) -> Document:
        return {
            "product_list": self._digest(id(tariff.product), lambda: asdict(tariff.product)),
            "regulated_list": self._digest(
                (id(tariff.regulated), site.area, site.rate), lambda: _regulated(tariff, site.rate)
            ),
        }

    def _digest(self, key: Hashable, make: Callable[[], object]) -> str:
        if key not in self._digests:
            content = plain(make())
            self._digests[key] = digest = hashlib.sha256(to_json(content)).hexdigest()[:24]
            self.shared[digest] = statements.pack(content)
        return self._digests[key]


def spelled_out(db: Connection, ean: str, inputs: Document) -> list[Document]:
    """Each day with all that it rests on, in place of the references to it."""
    return [
        {
            "date": day,
            **of_day,
            "facts": inputs["facts"][of_day["facts"]],
            **{name: statements.shared_input(db, of_day[name]) for name in SHARED if name in of_day},
            "meter": _meter(db, ean, date.fromisoformat(day), of_day["meter_row"]),
        }
        for day, of_day in inputs["days"].items()
    ]


def _meter(db: Connection, ean: str, day: date, row_id: int | None) -> Document | None:
    usage = meter_days.load_row(db, ean, day, row_id)
    return dict(plain(asdict(usage))) if usage else None


def _facts(site: Site) -> Document:
    facts = {name: plain(getattr(site, name)) for name in _FACTS}
    return facts | {"breaker": str(site.breaker), "low_tariff": site.low_tariff and str(site.low_tariff)}


def _prices(market: Market, day: date) -> Document:
    if (priced := market.days.get(day)) is None:
        return {}
    prices = priced.market
    return asdict(prices) | {"emergency_positions": sorted(prices.emergency_positions)}


def _imbalance(market: Market, day: date) -> list[Document | None]:
    return [asdict(one) if (one := market.imbalance.get(at)) else None for at in quarters_of_day(day)]


def _regulated(tariff: Tariff, rate: str) -> Document:
    """Without other areas and rates, whose changes are not this site's."""
    whole = asdict(tariff.regulated)
    terms = whole.pop("rate_terms").get(rate, {})
    del whole["areas"]
    return whole | asdict(tariff.distribution) | {"low_tariff": terms.get("low_tariff", "")}
