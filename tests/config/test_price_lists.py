import re
from decimal import Decimal

import pytest

from config.tariffs import BUILT_IN_DIR, load_price_lists
from domain.errors import InputError
from domain.prices import round_half_up
from domain.sites import Breaker
from tests.support.builders import day
from tests.support.shared import shared_path

PRODUCT = "bezdodavatele-spot"
TARIFF = load_price_lists().exact_tariff(PRODUCT, day("2026-06-01"))
RATES = ["D01d", "D02d", "D25d", "D26d", "D27d", "D35d", "D45d", "D56d", "D57d", "D61d"]


def printed():
    return shared_path("price-lists/bezdodavatele-spot-2026.txt").read_text()


def test_every_table_row_is_in_the_printed_list_beside_its_price_with_vat():
    def pair(price):
        return (
            "- -"
            if price is None
            else f"{price:.2f} {round_half_up(price * Decimal('1.21'))}".replace(".", ",")
        )

    lines = {" ".join(re.sub(r"Distribuce .T", "", line).split()) for line in printed().splitlines()}
    ours = set()
    for rates in TARIFF.regulated.areas.values():
        assert list(rates) == RATES
        for name in ("vt_czk_mwh", "nt_czk_mwh", "three_phase_czk_amp_month", "one_phase_czk_amp_month"):
            ours.add(" ".join(pair(getattr(rate, name)) for rate in rates.values()))
        for amps in (10, 16, 20, 25, 32, 40, 50, 63, 80, 100, 125, 160):
            ours.add(" ".join(pair(dict(rate.breaker_bands_czk_month).get(amps)) for rate in rates.values()))
    assert len(ours) == 48
    assert ours - lines == set()


def test_the_single_prices_are_in_the_printed_list():
    product, regulated = TARIFF.product, TARIFF.regulated
    for price in (
        product.trade_fee_czk_mwh,
        product.smart_trade_fee_czk_mwh,
        *product.standing_czk_day.values(),
        regulated.electricity_tax_czk_mwh,
        regulated.system_services_czk_mwh,
        regulated.market_operator_czk_month,
    ):
        assert (
            f"{price} Kč bez DPH ({round_half_up(price * Decimal('1.21'))} Kč s DPH)".replace(".", ",")
            in printed()
        )


@pytest.mark.parametrize(
    ("area", "low", "first_band", "three_phase", "one_phase"),
    [
        ("cez", "116.50", 50, "4.95", "1.65"),
        ("egd", "224.30", 48, "4.80", "1.60"),
        ("pre", "175.20", 44, "4.38", "1.46"),
    ],
)
def test_each_table_belongs_to_its_area(area, low, first_band, three_phase, one_phase):
    rates = TARIFF.regulated.areas[area]
    assert rates["D25d"].nt_czk_mwh == Decimal(low)
    assert rates["D01d"].breaker_czk_month(Breaker(3, 10)) == first_band
    assert rates["D01d"].breaker_czk_month(Breaker(3, 100)) == Decimal(three_phase) * 100
    assert rates["D01d"].breaker_czk_month(Breaker(1, 100)) == Decimal(one_phase) * 100


@pytest.mark.parametrize(
    ("rate", "breaker", "expected"),
    [
        ("D02d", "1x25", "102"),
        ("D02d", "1x32", "109.12"),
        ("D02d", "3x25", "256"),
        ("D02d", "3x26", "327"),
        ("D02d", "3x80", "818.40"),
        ("D57d", "3x80", "3093"),
        ("D57d", "3x200", "24498"),
    ],
)
def test_a_breaker_pays_its_band_or_by_the_ampere(rate, breaker, expected):
    assert TARIFF.regulated.areas["cez"][rate].breaker_czk_month(Breaker.parse(breaker)) == Decimal(expected)


def test_a_day_with_no_list_is_estimated_for_plans_and_refused_for_statements():
    lists = load_price_lists()
    assert lists.nearest_tariff(PRODUCT, day("2027-01-01")).estimated
    with pytest.raises(InputError, match="no price list gives the regulated prices for 2027-01-01"):
        lists.exact_tariff(PRODUCT, day("2027-01-01"))


def test_the_operator_adds_a_year_with_a_file(tmp_path):
    text = (
        (BUILT_IN_DIR / "regulated-2026.toml").read_text().replace("2026-", "2027-").replace("164.24", "170")
    )
    (tmp_path / "2027.toml").write_text(text)
    lists = load_price_lists(tmp_path)
    services = [
        lists.exact_tariff(PRODUCT, day(d)).regulated.system_services_czk_mwh
        for d in ("2026-12-31", "2027-01-01")
    ]
    assert services == [Decimal("164.24"), 170]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("vt_czk_mwh = 2666.66", 'vt_czk_mwh = "dear"', "areas.cez.D01d.vt_czk_mwh"),
        ("nt_czk_mwh", "low_czk_mwh", "low_czk_mwh"),
        ("= 28.30", "= 28,30", "line 7"),
        ('kind = "regulated"', "", "kind must be"),
    ],
)
def test_a_bad_list_names_the_file_and_the_place(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(
        (BUILT_IN_DIR / "regulated-2026.toml").read_text().replace(old, new, 1)
    )
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        load_price_lists(tmp_path)
