"""Real replies and real price series."""

from collections import defaultdict
from dataclasses import replace
from decimal import Decimal
from xml.etree.ElementTree import SubElement

import pytest

from connectors.files.text import parse_xml
from connectors.market import entsoe, ote
from connectors.market.cnb import parse_rates, read_rates
from connectors.market.price_files import read_prices
from domain.errors import InputError
from domain.prices import PricedDay, assemble_day
from domain.rates import Fixing, best_fixing
from tests.support.builders import day, numbered_day
from tests.support.documents import entsoe_reply
from tests.support.shared import market, reply


def days_of(path):
    by_day = defaultdict(list)
    for row in read_prices(path).rows:
        by_day[row.day].append(row)
    return {one: assemble_day(one, rows) for one, rows in by_day.items()}


def test_all_366_days_of_2024_convert_to_otes_own_czk_figures():
    in_eur = days_of(market("dam_hourly_eur_2024-01-01_2025-09-30.csv"))
    in_czk = days_of(market("dam_hourly_czk_2024.csv"))
    fixings = read_rates(market("cnb_eur_czk.csv"))
    assert len(in_czk) == 366
    for one, theirs in in_czk.items():
        ours = PricedDay(in_eur[one], best_fixing(one, fixings), "file")
        assert ours.is_final
        # OTE prints three places, and rounds an exact half either way.
        assert max(abs(a - b) for a, b in zip(ours.czk_mwh, theirs.prices_mwh, strict=True)) <= Decimal(
            "0.0005"
        ), one


@pytest.mark.parametrize(
    ("name", "days"),
    [
        ("dam_15min_eur_2025-10-01_2026-05-27.csv", 239),
        ("dam_15min_eur_2026-06-15_2026-08-22.csv", 69),
        ("dam_hourly_czk_2022.csv", 365),
    ],
)
def test_every_real_day_passes_the_checks(name, days):
    assert sum(map(bool, days_of(market(name)).values())) == days


def test_the_100_period_reply_agrees_with_the_series():
    autumn = day("2025-10-26")
    from_reply = days_of(reply("ote-soap-2025-10-26-dst100.rebuilt.xml"))[autumn]
    assert from_reply == days_of(market("dam_15min_eur_2025-10-01_2026-05-27.csv"))[autumn]
    assert len(from_reply.prices_mwh) == 100


def test_the_emergency_chart_agrees_with_the_series():
    emergency = day("2025-07-04")
    from_chart = days_of(reply("chart-data-2025-07-04-emergency.json"))[emergency]
    assert from_chart == days_of(market("dam_hourly_eur_2024-01-01_2025-09-30.csv"))[emergency]
    assert from_chart.missing_periods == 48


def test_an_unpublished_chart_has_no_day():
    assert days_of(reply("chart-data-2026-10-30-not-published.json")) == {}


def test_gas_is_not_taken_for_electricity():
    with pytest.raises(InputError, match="holds GetImPriceGResponse, not day-ahead electricity prices"):
        read_prices(reply("ote-gas-2025-10-22.xml"))


def test_entsoe_repeats_omitted_points_and_mixes_resolutions():
    days = days_of(reply("entsoe-A44-BE_60M_15M_mix.xml"))
    assert [(one.resolution_minutes, one.missing_periods) for one in days.values()] == [
        (15, 0),
        (15, 0),
        (60, 0),
    ]
    assert days[day("2024-10-06")].prices_mwh[:5] == (Decimal("55.35"),) * 4 + (Decimal("44.22"),)


def test_of_two_entsoe_auctions_the_coupled_one_is_taken():
    path = reply("entsoe-A44-DE_60M_15M_overlap.xml")
    assert days_of(path)[day("2024-10-06")].prices_mwh[:4] == (Decimal("67.04"),) * 4
    assert "not Czechia" in read_prices(path).notes[0]


@pytest.mark.parametrize(("curve", "last"), [("A03", Decimal("26.98")), ("A01", None)])
def test_entsoe_on_the_100_period_day_with_its_last_points_omitted(curve, last):
    whole = numbered_day(day("2025-10-26"))
    text = entsoe_reply(replace(whole, prices_mwh=(*whole.prices_mwh[:98], None, None)), curve)
    assert assemble_day(whole.day, entsoe.parse_reply(parse_xml(text))).prices_mwh == (
        *whole.prices_mwh[:98],
        last,
        last,
    )


def test_entsoe_is_asked_for_the_day_ahead_auction_and_an_intraday_one_is_never_taken():
    def series(market_day, contract_type):
        (one,) = parse_xml(entsoe_reply(market_day)).iterfind("TimeSeries")
        SubElement(one, "contract_MarketAgreement.type").text = contract_type
        return one

    ahead = numbered_day(day("2026-02-11"))
    assert entsoe.build_query(ahead.day, "token")["contract_MarketAgreement.type"] == "A01"
    document = parse_xml(entsoe_reply(ahead))
    document.remove(document.find("TimeSeries"))
    document.append(series(replace(ahead, prices_mwh=(Decimal(999),) * 96), "A07"))
    assert entsoe.parse_reply(document) == []
    document.append(series(ahead, "A01"))
    assert assemble_day(ahead.day, entsoe.parse_reply(document)).prices_mwh == ahead.prices_mwh


def test_entsoe_with_no_data_is_not_a_failure_but_a_refusal_is():
    template = (
        "<Acknowledgement_MarketDocument><Reason><text>{}</text></Reason></Acknowledgement_MarketDocument>"
    )
    assert entsoe.parse_reply(parse_xml(template.format("No matching data found for Data item"))) == []
    with pytest.raises(InputError, match="refused the query: Bad period"):
        entsoe.parse_reply(parse_xml(template.format("Bad period")))


def test_a_soap_fault_gives_its_text():
    fault = "<Envelope><Body><Fault><faultstring>Too long</faultstring></Fault></Body></Envelope>"
    with pytest.raises(InputError, match="fault: Too long"):
        ote.parse_reply(parse_xml(fault))


def test_xml_entities_are_refused():
    with pytest.raises(InputError, match="not valid XML"):
        parse_xml('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')


@pytest.mark.parametrize(
    ("first", "operation", "fields"),
    [
        ("2025-10-01", "GetDamPricePeriodE", ["StartDate", "EndDate", "PeriodResolution"]),
        ("2025-09-30", "GetDamPriceE", ["StartDate", "EndDate", "InEur"]),
    ],
)
def test_the_request_fits_the_day(first, operation, fields):
    headers, body = ote.build_request(day(first), day(first))
    assert headers["SOAPAction"] == f'"http://www.ote-cr.cz/schema/service/public/{operation}"'
    assert [field.tag for field in parse_xml(body).find(f"Body/{operation}")] == fields


@pytest.mark.parametrize(
    "text",
    [
        "30.10.2025 #211\nzemě|měna|množství|kód|kurz\nDánsko|koruna|1|DKK|3,265\nEMU|euro|1|EUR|24,380\n",
        "30 Oct 2025 #211\nCountry|Currency|Amount|Code|Rate\nEMU|euro|1|EUR|24.380\n",
        "Datum|1 EUR|1 USD\nDatum|1 DKK|1 EUR\n30.10.2025|3,265|24,380\n",
        "Datum;Kurz\n30. 10. 2025;24,38\n",
        '{"rates": [{"validFor": "2025-10-30", "currencyCode": "EUR", "amount": 100, "rate": 2438}]}',
    ],
)
def test_rates_in_each_form(text):
    assert parse_rates(text) == [Fixing(day("2025-10-30"), Decimal("24.38"))]


def test_a_rate_that_lost_its_decimal_mark_is_refused():
    with pytest.raises(InputError, match="line 2: 24380 CZK per EUR"):
        parse_rates("fixing_date,czk_per_eur\n2025-10-30,24380")
