from decimal import Decimal

import pytest

from config.tariffs import BUILT_IN_DIR, load_price_lists
from domain.errors import InputError
from domain.sites import Breaker, SiteHistory
from tests.support.builders import day, site

LISTS = load_price_lists()
TARIFF = LISTS.exact_tariff(site(), day("2026-06-01"))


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
    assert lists.nearest_tariff(site(), day("2027-01-01")).regulated == TARIFF.regulated
    with pytest.raises(InputError, match="no price list gives the regulated prices for 2027-01-01"):
        lists.exact_tariff(site(), day("2027-01-01"))


def test_the_operator_adds_a_year_with_a_file(tmp_path):
    text = (
        (BUILT_IN_DIR / "regulated-2026.toml").read_text().replace("2026-", "2027-").replace("164.24", "170")
    )
    (tmp_path / "2027.toml").write_text(text)
    lists = load_price_lists(tmp_path)
    services = [
        lists.exact_tariff(site(), day(d)).regulated.system_services_czk_mwh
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
        ("valid_through = 2026", "valid_through = 2025", "valid_through 2025-12-31 is before valid_from"),
        ("vat_pct = 21", "vat_pct = 0.21", "give it in per cent"),
        ("vat_pct = 21", "", "vat_pct: Field required"),
        (
            "vt_czk_mwh = 2666.66",
            "vt_czk_mwh = 2.66666",
            "areas.cez.D01d: vt_czk_mwh is 2.66666, which looks like Kč/kWh",
        ),
        ("= 12.87", "= -12.87", "market_operator_czk_month is -12.87"),
        ("= 12.87", "= nan", "market_operator_czk_month"),
        ("[16, 79]", "[10, 79]", "their limits must rise"),
        ("[16, 79]", "[16, 7.9]", "a larger breaker costs less"),
        ("nt_czk_mwh = 116.50", "nt_czk_mwh = 11650", "nt_czk_mwh is above vt_czk_mwh"),
        ("areas.cez.D01d", "areas.cez.d01d", "must be written like D02d"),
        ("areas.cez.D01d", "areas.CEZ.D01d", "lower-case"),
        ("fri 12:00", "fry 12:00", "rate_terms.D61d: low_tariff: 'fry'"),
    ],
)
def test_a_bad_list_names_the_file_and_the_place(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(
        (BUILT_IN_DIR / "regulated-2026.toml").read_text().replace(old, new, 1)
    )
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        load_price_lists(tmp_path)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("bezdodavatele-spot-2026", "fee_czk_mwh = 350", "fee_czk_mwh = 450", "is above trade_fee_czk_mwh"),
        ("bezdodavatele-spot-2026", 'smart_metering = ["A", "B"]', "", "go together"),
        ("bezdodavatele-spot-2026", '"cubee"', '"Cubee"', "lower case"),
        ("bezdodavatele-spot-2026", '= "bezdodavatele-spot"', '= "=cmd()"', "lower-case letters"),
        ("bidli-chytry-spot-2026", "= 0.02", "= 2", "as a part of 1"),
        ("bidli-spot-490-2022", "= 60", "= 30", "price_minutes"),
        ("bidli-gas-garance-2026", "trading_day = 5", "trading_day = 31", "trading_day must be"),
        ("gas-regulated-2026-gasnet", "= 10.55", "= 0.01055", "kWh in 1 m³"),
        ("gas-regulated-2026-gasnet", "= 7.56", "= 1.5", "their limits must rise"),
    ],
)
def test_each_kind_of_list_is_checked(tmp_path, name, old, new, message):
    (tmp_path / "mine.toml").write_text((BUILT_IN_DIR / f"{name}.toml").read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        load_price_lists(tmp_path)


def test_two_own_lists_for_the_same_day_are_refused(tmp_path):
    for name in ("a.toml", "b.TOML"):
        (tmp_path / name).write_text((BUILT_IN_DIR / "bidli-spot-490-2022.toml").read_text())
    with pytest.raises(InputError, match=r"b.TOML: a.toml also prices bidli-spot-490 from 2022-09-19"):
        load_price_lists(tmp_path)


@pytest.mark.parametrize(
    ("on", "year"), [("2021-06-01", 2022), ("2023-06-01", 2022), ("2025-10-22", 2026), ("2030-01-01", 2026)]
)
def test_planning_borrows_a_list_that_has_just_ended_or_else_the_closest(on, year):
    assert LISTS.nearest_tariff(site(area="egd"), day(on)).regulated.valid_from.year == year


def test_a_lost_interval_meter_moves_the_site_that_day():
    history = SiteHistory(((day("2026-01-01"), site()), (day("2026-05-10"), site(metering="C"))))
    assert [(move.day, move.successor.product) for move in LISTS.moves(history)] == [
        (day("2026-05-10"), "bezdodavatele-24-7")
    ]


def test_an_ended_service_contract_moves_the_site_on_the_first_of_the_next_month():
    shop = site(product="bidli-chytry-spot", rate="C02d", service_ends_on=day("2026-05-01"))
    assert LISTS.exact_tariff(shop, day("2026-05-31")).product.trade_fee_czk_mwh == 590
    with pytest.raises(InputError, match="no price list gives bidli-spot-590 for 2026-06-01"):
        LISTS.exact_tariff(shop, day("2026-06-01"))
    assert [move.day for move in LISTS.moves(SiteHistory(((day("2026-01-01"), shop),)))] == [
        day("2026-06-01")
    ]
