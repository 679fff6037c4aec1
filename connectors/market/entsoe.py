"""ENTSO-E's day-ahead price document, type A44."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from xml.etree.ElementTree import Element

from connectors.files.text import child_text
from connectors.files.values import FIRST_YEAR, LAST_YEAR, parse_decimal, parse_whole
from connectors.market.ote import parse_resolution
from domain.days import ONE_DAY, delivery_day, prague_time
from domain.errors import InputError, located
from domain.prices import PriceRow

CZECH_ZONE = "10YCZ-CEPS-----N"
# An A44 document can hold intraday auctions too, which have another contract type.
_CONTRACT_TYPE, _DAY_AHEAD = "contract_MarketAgreement.type", "A01"
_MAX_PERIOD = timedelta(days=370)


def build_query(day: date, token: str) -> dict[str, str]:
    return {
        "securityToken": token,
        "documentType": "A44",
        _CONTRACT_TYPE: _DAY_AHEAD,
        "in_Domain": CZECH_ZONE,
        "out_Domain": CZECH_ZONE,
        "periodStart": f"{prague_time(day):%Y%m%d%H%M}",
        "periodEnd": f"{prague_time(day + ONE_DAY):%Y%m%d%H%M}",
    }


def foreign_zones(document: Element) -> list[str]:
    zones = {child_text(series, "in_Domain.mRID") for series in document.iterfind("TimeSeries")}
    return sorted(zones - {CZECH_ZONE})


def parse_reply(document: Element) -> list[PriceRow]:
    if document.tag == "Acknowledgement_MarketDocument":
        reason = child_text(document, "Reason/text")
        if reason.lower().startswith("no matching data"):
            return []
        raise InputError(f"ENTSO-E refused the query: {reason[:200]}")
    if document.tag != "Publication_MarketDocument" or child_text(document, "type") != "A44":
        raise InputError("is not an ENTSO-E document of day-ahead prices (A44)")
    ranked = []
    for number, series in enumerate(document.iterfind("TimeSeries"), 1):
        # Older documents name no contract type, and hold day-ahead prices only.
        if child_text(series, _CONTRACT_TYPE) not in ("", _DAY_AHEAD):
            continue
        with located(f"time series {number}"):
            auction = parse_whole(
                child_text(series, "classificationSequence_AttributeInstanceComponent.position") or "1"
            )
            ranked += [(auction, row) for row in _series_rows(series)]
    # A zone can have several auctions for a day. The first is the coupled European one.
    first_auction = {row.day: auction for auction, row in sorted(ranked, key=lambda pair: -pair[0])}
    return [row for auction, row in ranked if auction == first_auction[row.day]]


def _series_rows(series: Element) -> Iterator[PriceRow]:
    if (currency := child_text(series, "currency_Unit.name")) != "EUR":
        raise InputError(f"its currency is {currency!r}, not EUR")
    repeats_omitted = child_text(series, "curveType") == "A03"
    for period in series.iterfind("Period"):
        minutes = parse_resolution(child_text(period, "resolution"))
        step = timedelta(minutes=minutes)
        start, end = (_instant(child_text(period, f"timeInterval/{edge}")) for edge in ("start", "end"))
        if not start < end <= start + _MAX_PERIOD:
            raise InputError(f"a period from {start} to {end} is not believable")
        points = {
            parse_whole(child_text(point, "position")): parse_decimal(child_text(point, "price.amount"))
            for point in period.iterfind("Point")
        }
        price = None
        for offset in range((end - start) // step):
            price = points.get(offset + 1, price if repeats_omitted else None)
            at = start + step * offset
            day = delivery_day(at)
            yield PriceRow(day, minutes, (at - prague_time(day)) // step + 1, price)


def _instant(text: str) -> datetime:
    try:
        at = datetime.fromisoformat(text)
    except ValueError:
        at = None
    if at is None or at.tzinfo is None or not FIRST_YEAR <= at.year <= LAST_YEAR:
        raise InputError(f"{text!r} is not a time such as 2026-01-31T23:00Z")
    return at
