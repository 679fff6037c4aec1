"""Small synthetic inputs."""

from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal

from domain.days import PRAGUE, quarters_of_day
from domain.ean import check_digit
from domain.prices import MarketDay
from domain.sites import Breaker, Site

EAN = "859182400400000018"
SITES_HEADER = "ean,category,metering,controller,product,area,rate,breaker,battery_kwh,battery_kw,pv_kwp"
SITE_ROW = f"{EAN},household,B,infigy,bezdodavatele-spot,cez,D02d,3x25,10,5,8"
_SITE = Site(EAN, "household", "B", "infigy", "bezdodavatele-spot", "cez", "D02d", Breaker(3, 25), 10, 5, 8)


def site(**changes):
    return replace(_SITE, **changes)


def ean(number):
    digits = f"8591824004{number:07}"
    return digits + check_digit(digits)


def at(text):
    """Prague time, unless the text has an offset."""
    parsed = datetime.fromisoformat(text)
    return (parsed if parsed.tzinfo else parsed.replace(tzinfo=PRAGUE)).astimezone(UTC)


def day(text):
    return date.fromisoformat(text)


def numbered_day(of_day):
    """Each price tells its day of the month and its period: 21.05 is the 21st, period 5."""
    count = len(quarters_of_day(of_day))
    return MarketDay(of_day, tuple(of_day.day + Decimal(index) / 100 for index in range(1, count + 1)))
