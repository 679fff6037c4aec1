"""OTE's SOAP service, and its day-ahead prices."""

from datetime import date
from xml.etree.ElementTree import Element

from connectors.files.text import child_text
from connectors.files.values import parse_date, parse_decimal, parse_whole
from domain.errors import InputError, located
from domain.prices import FIRST_QUARTER_HOUR_DAY, Currency, PriceRow

NAMESPACE = "http://www.ote-cr.cz/schema/service/public"
SOAP_NAMESPACE = "http://schemas.xmlsoap.org/soap/envelope/"
QUARTER_HOUR_OPERATION, HOURLY_OPERATION = "GetDamPricePeriodE", "GetDamPriceE"
RESOLUTION_MINUTES = {"PT15M": 15, "PT60M": 60}


def build_request(first: date, last: date) -> tuple[dict[str, str], str]:
    """Headers and body. The days must lie on one side of the change to quarter-hours."""
    if first >= FIRST_QUARTER_HOUR_DAY:
        return soap_request(QUARTER_HOUR_OPERATION, StartDate=first, EndDate=last, PeriodResolution="PT15M")
    return soap_request(HOURLY_OPERATION, StartDate=first, EndDate=last, InEur="true")


def soap_request(operation: str, **fields: object) -> tuple[dict[str, str], str]:
    """The service wants the fields in its own order."""
    body = "".join(f"<pub:{name}>{value}</pub:{name}>" for name, value in fields.items())
    headers = {"Content-Type": "text/xml; charset=utf-8", "SOAPAction": f'"{NAMESPACE}/{operation}"'}
    return headers, (
        f'<soapenv:Envelope xmlns:soapenv="{SOAP_NAMESPACE}" xmlns:pub="{NAMESPACE}">'
        f"<soapenv:Header/><soapenv:Body><pub:{operation}>{body}</pub:{operation}></soapenv:Body>"
        "</soapenv:Envelope>"
    )


def is_hourly_reply(envelope: Element) -> bool:
    """Such a reply is in EUR or CZK, as it was asked for, and does not say which."""
    return envelope.find(f"Body/{HOURLY_OPERATION}Response") is not None


def items(envelope: Element, operations: tuple[str, ...], wanted: str) -> list[Element]:
    if envelope.find("Body/Fault") is not None:
        raise InputError(f"OTE answered with a fault: {child_text(envelope, 'Body/Fault/faultstring')[:200]}")
    found = envelope.find("Body/*")
    if found is None or found.tag.removesuffix("Response") not in operations:
        raise InputError(f"holds {envelope.tag if found is None else found.tag}, not {wanted}")
    return found.findall("Result/Item")


def parse_reply(envelope: Element, hourly_currency: Currency = "EUR") -> list[PriceRow]:
    is_hourly, rows = is_hourly_reply(envelope), []
    found = items(envelope, (QUARTER_HOUR_OPERATION, HOURLY_OPERATION), "day-ahead electricity prices")
    for number, item in enumerate(found, 1):
        with located(f"item {number}"):
            rows.append(_hourly_row(item, hourly_currency) if is_hourly else _period_row(item))
    return rows


def parse_resolution(text: str) -> int:
    if text not in RESOLUTION_MINUTES:
        raise InputError(f"the resolution {text!r} is not one of {', '.join(RESOLUTION_MINUTES)}")
    return RESOLUTION_MINUTES[text]


def _period_row(item: Element) -> PriceRow:
    minutes = parse_resolution(child_text(item, "PeriodResolution"))
    price = child_text(item, "Price") or (child_text(item, "HourlyPrice") if minutes == 60 else "")
    return _row(item, minutes, "PeriodIndex", price, "EUR", "EmergencyState")


def _hourly_row(item: Element, currency: Currency) -> PriceRow:
    return _row(item, 60, "Hour", child_text(item, "Price"), currency, "Emerg")


def _row(
    item: Element, minutes: int, index_tag: str, price: str, currency: Currency, flag_tag: str
) -> PriceRow:
    emergency = child_text(item, flag_tag) in ("1", "true")
    return PriceRow(
        day=parse_date(child_text(item, "Date")),
        minutes=minutes,
        index=parse_whole(child_text(item, index_tag)),
        price_mwh=parse_decimal(price) if price and not emergency else None,
        currency=currency,
        emergency=emergency,
    )
