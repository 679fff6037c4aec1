"""The JSON behind the chart on OTE's web page. It is undocumented."""

import re
from decimal import Decimal

from pydantic import AliasPath, BaseModel, Field, ValidationError

from config.validation import describe
from connectors.files.text import parse_json
from connectors.files.values import parse_date
from domain.errors import InputError
from domain.prices import PriceRow, period_count


class _Point(BaseModel):
    x: int
    y: Decimal | None = None


class _Line(BaseModel):
    title: str
    point: list[_Point]


class _Chart(BaseModel):
    title: str = Field(validation_alias=AliasPath("graph", "title"))
    lines: list[_Line] = Field(validation_alias=AliasPath("data", "dataLine"))


def parse_reply(text: str) -> list[PriceRow]:
    try:
        chart = _Chart.model_validate(parse_json(text, Decimal))
    except ValidationError as error:
        raise InputError(f"is not OTE's chart data: {describe(error)[0]}") from None
    if not (named_day := re.search(r"\d\d?\. ?\d\d?\. ?\d{4}", chart.title)):
        raise InputError(f"the chart's title {chart.title!r} names no day")
    day = parse_date(named_day[0])
    if not chart.lines:
        return []
    # Only the title tells the lines apart. The 60min one is a reference derived from the quarters.
    priced = [
        line for line in chart.lines if "EUR/MWh" in line.title and not re.search("60 ?min", line.title)
    ]
    if len(priced) != 1:
        raise InputError(f"cannot tell the price among the lines {[line.title for line in chart.lines]}")
    minutes = 15 if re.search("15 ?min", priced[0].title) else 60
    rows = [PriceRow(day, minutes, point.x, point.y) for point in priced[0].point]
    # In a state of emergency the chart leaves points out, with no flag.
    absent = set(range(1, period_count(day, minutes) + 1)) - {row.index for row in rows}
    return rows + [PriceRow(day, minutes, index, None) for index in sorted(absent)]
