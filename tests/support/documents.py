"""Synthetic replies in the shapes of OTE's chart and of ENTSO-E."""

import json
import re
from pathlib import Path

from domain.days import ONE_DAY, prague_time


def chart_reply(market):
    def line(title, values):
        return {"title": title, "point": [{"x": str(x), "y": float(y)} for x, y in enumerate(values, 1)]}

    count = len(market.prices_mwh)
    lines = [
        line("Volume (MWh)", [800] * count),
        line("60min price reference (EUR/MWh)", [1] * count),
        line("15min price (EUR/MWh)", market.prices_mwh),
    ]
    title = f"Day-Ahead Market Results - {market.day:%d.%m.%Y}"
    return json.dumps({"data": {"dataLine": lines}, "graph": {"title": title}})


def entsoe_reply(market, curve="A03", zone="10YCZ-CEPS-----N"):
    start, end = (f"{prague_time(day):%Y-%m-%dT%H:%MZ}" for day in (market.day, market.day + ONE_DAY))
    points = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, price in enumerate(market.prices_mwh, 1)
        if price is not None
    )
    return (
        '<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">'
        f"<type>A44</type><TimeSeries><in_Domain.mRID>{zone}</in_Domain.mRID>"
        f"<currency_Unit.name>EUR</currency_Unit.name><curveType>{curve}</curveType><Period>"
        f"<timeInterval><start>{start}</start><end>{end}</end></timeInterval><resolution>PT15M</resolution>"
        f"{points}</Period></TimeSeries></Publication_MarketDocument>"
    )


def code_blocks(page, language):
    text = (Path(__file__).parents[2] / "docs" / page).read_text()
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
