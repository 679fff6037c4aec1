"""The documents that we publish. The command line prints the same ones."""

from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from math import ceil
from typing import Any

from pydantic_core import to_json

from domain.alerts import Alert
from domain.days import quarter_start, quarters_of_day, rfc3339
from domain.fee import FeeTag
from domain.prices import PricedDay, round_half_up
from domain.receipts import Ledger
from domain.site_prices import SiteDayPrices
from domain.telemetry import Fault

Document = dict[str, Any]

# 0.00001 Kč/kWh is 0.01 Kč/MWh, the precision of the price document.
KWH_PRICE_PLACES = 5


def encode(document: object) -> bytes:
    return to_json(document)


def number(amount: Decimal | None, places: int | None = None) -> int | float | None:
    """A float of so few digits prints as exactly the decimal that it came from."""
    if amount is None:
        return None
    if places is not None:
        return float(round_half_up(amount, places))
    return int(amount) if amount == amount.to_integral_value() else float(amount)


def price_document(prices: PricedDay) -> Document:
    market, fixing = prices.market, prices.fixing
    periods = []
    for position, quarter in enumerate(quarters_of_day(prices.day)):
        price = market.prices_mwh[position]
        period: Document = {
            "start": rfc3339(quarter_start(quarter)),
            "eur_mwh": number(price, 2) if market.currency == "EUR" else None,
            "czk_mwh": number(prices.czk_mwh[position], 2),
        }
        if price is None:
            period["flag"] = "emergency" if position in market.emergency_positions else "missing"
        periods.append(period)
    return {
        "date": prices.day.isoformat(),
        "status": _status(prices.is_final),
        "czk_per_eur": number(fixing.czk_per_eur) if fixing else None,
        "rate_date": fixing.day.isoformat() if fixing else None,
        "source": prices.source,
        "revision": prices.revision,
        "resolution_minutes": market.resolution_minutes,
        "missing_periods": market.missing_periods,
        "periods": periods,
    }


def site_prices_document(days: Sequence[SiteDayPrices], has_export_contract: bool) -> Document:
    return {
        "export_contract": has_export_contract,
        "days": [
            {
                "date": prices.day.isoformat(),
                "status": _status(prices.is_final),
                "estimated": prices.estimated,
                "trade_fee_czk_mwh": number(prices.trade_fee_czk_mwh),
            }
            for prices in days
        ],
        "periods": [
            {
                "start": rfc3339(quarter_start(quarter)),
                "buy_czk_kwh": number(buy, KWH_PRICE_PLACES),
                "sell_czk_kwh": number(sell, KWH_PRICE_PLACES),
            }
            for prices in days
            for quarter, buy, sell in zip(
                quarters_of_day(prices.day), prices.buy_czk_kwh, prices.sell_czk_kwh, strict=True
            )
        ],
    }


def fee_document(tag: FeeTag) -> Document:
    return {
        "date": tag.day.isoformat(),
        "eligible": tag.eligible,
        "trade_fee_czk_mwh": number(tag.trade_fee_czk_mwh),
        "reasons": list(tag.reasons),
        "reason_codes": list(tag.reason_codes),
        "provisional": tag.provisional,
        "tagged_at": rfc3339(tag.tagged_at),
    }


def receipt_document(ledger: Ledger, doubts: Sequence[Fault], now: datetime) -> Document:
    whole = ledger.whole
    return {
        "stored_through_seq": whole.last,
        "stored_through_at": rfc3339(datetime.fromtimestamp(ceil(whole.latest_s), UTC))
        if whole.latest_s
        else None,
        "highest_seq": ledger.highest_seq,
        "seq_run": ledger.run,
        "refused": ledger.refused,
        "doubted": doubts,
        "requests": ledger.answers,
        "at": rfc3339(now),
    }


def alert_document(alert: Alert, state: str, at: datetime) -> Document:
    return {
        "id": alert.id,
        "kind": alert.kind,
        "severity": alert.severity,
        "state": state,
        "message": alert.message,
        "at": rfc3339(at),
    }


def _status(is_final: bool) -> str:
    return "final" if is_final else "provisional"
