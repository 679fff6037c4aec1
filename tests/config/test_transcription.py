"""Every price in our lists stands in its own place in the supplier's text, beside its twin with VAT."""

import re
from decimal import ROUND_HALF_UP, Decimal

import pytest

from config.tariffs import BUILT_IN_DIR, load_files
from tests.support.shared import shared_path

D_RATES = ["D01d", "D02d", "D25d", "D26d", "D27d", "D35d", "D45d", "D56d", "D57d", "D61d"]
C_RATES = ["C01d", "C02d", "C03d", "C25d", "C26d", "C27d", "C35d", "C45d", "C46d", "C55d", "C62d"]
AMPS = (10, 16, 20, 25, 32, 40, 50, 63, 80, 100, 125, 160)
# (price, what the list prints for it with VAT). docs/price-lists.md tells of them.
MISPRINTS = {"bidli-spot-490-2022": {(Decimal("1833.72"), Decimal("2219.00")), (Decimal(99), Decimal(120))}}


def ours(name):
    return load_files([BUILT_IN_DIR / f"{name}.toml"])[0].prices


def text_of(name):
    return shared_path(f"price-lists/{name}.txt").read_text()


def with_vat(price):
    return price and (price * Decimal("1.21")).quantize(Decimal("0.01"), ROUND_HALF_UP)


def number(text):
    return None if text.strip() in ("-", "—") else Decimal(text.replace(" ", "").replace(",", "."))


def numbers(text):
    return [number(word) for word in text.split()]


def pairs(prices):
    return [figure for price in prices for figure in (price, with_vat(price))]


def table_rows(rates):
    """VT, NT, the twelve bands, and the prices by the ampere for three phases and for one."""

    def row(pick):
        return [rate and pick(rate) for rate in rates]

    return [
        row(lambda rate: rate.vt_czk_mwh),
        row(lambda rate: rate.nt_czk_mwh),
        *(row(lambda rate, amps=amps: dict(rate.breaker_bands_czk_month).get(amps)) for amps in AMPS),
        row(lambda rate: rate.three_phase_czk_amp_month),
        row(lambda rate: rate.one_phase_czk_amp_month),
    ]


def assert_printed(text, pattern, *prices):
    found = re.search(pattern.replace("#", r"(\d+(?:,\d+)?)"), " ".join(text.split()))
    assert [number(figure) for figure in found.groups()] == pairs(prices), pattern


@pytest.mark.parametrize(
    ("area", "positions"),
    [
        ("cez", range(16)),
        ("egd", [16, 17, *range(20, 32), 44, 46]),
        ("pre", [18, 19, *range(32, 44), 45, 47]),
    ],
)
def test_bezdodavatele_tables(area, positions):
    lines = [re.sub("Distribuce .T", "", line) for line in text_of("bezdodavatele-spot-2026").splitlines()]
    printed = [numbers(line) for line in lines if re.fullmatch(r"(\s+(-|\d+,\d\d)){20}", line)]
    rates = ours("regulated-2026").areas[area]
    assert (list(rates), len(printed)) == (D_RATES, 48)
    assert [pairs(row) for row in table_rows(list(rates.values()))] == [printed[at] for at in positions]


def test_bezdodavatele_single_prices():
    text, product, regulated = (
        text_of("bezdodavatele-spot-2026"),
        ours("bezdodavatele-spot-2026"),
        ours("regulated-2026"),
    )
    pair = r"# Kč bez DPH \(# Kč s DPH\)"
    assert_printed(text, f"obchodu Kč/MWh {pair}", product.trade_fee_czk_mwh)
    assert_printed(text, f"nebo {pair} pro odběry s průběhovým", product.smart_trade_fee_czk_mwh)
    assert list(product.standing_czk_day) == D_RATES
    for rate, price in product.standing_czk_day.items():
        whose = "distribuční sazby D01d, D02d" if rate in ("D01d", "D02d") else "ostatní"
        assert_printed(text, f"{pair} pro {whose}", price)
    assert_printed(text, f"Daň z elektřiny {pair}", regulated.electricity_tax_czk_mwh)
    assert_printed(text, f"Systémové služby {pair}", regulated.system_services_czk_mwh)
    assert_printed(text, f"infrastruktury {pair}", regulated.market_operator_czk_month)
    assert_printed(text, f"podle jističe: {pair}", regulated.poze_czk_amp_month)
    assert_printed(text, f"podle spotřeby: {pair}", regulated.poze_czk_mwh)


@pytest.mark.parametrize(("page", "area"), list(enumerate(["cez", "egd", "pre"])))
def test_chytry_spot_tables(page, area):
    lines = [line.split("\t") for line in text_of("bidli-chytry-spot-2026").splitlines()]
    net, gross = (
        [[number(cell) for cell in line[2:13]] for line in lines if line[1:2] == [label]][
            17 * page : 17 * page + 17
        ]
        for label in ("bez DPH", "vč. DPH")
    )
    rates = ours("regulated-2026-business").areas[area]
    assert (set(rates), rates["C56d"]) == ({*C_RATES, "C56d"} - {"C55d"}, rates["C45d"])
    vt, nt, *bands, three_phase, one_phase = table_rows([rates.get(name) for name in C_RATES])
    rows = [vt, nt, bands[0], one_phase, *bands, three_phase]
    assert rows == net
    assert [[with_vat(price) for price in row] for row in rows] == gross


def test_chytry_spot_single_prices():
    text, product, regulated = (
        text_of("bidli-chytry-spot-2026"),
        ours("bidli-chytry-spot-2026"),
        ours("regulated-2026-business"),
    )
    assert_printed(text, r"ve výši # Kč/MWh bez DPH \(# Kč", product.trade_fee_czk_mwh)
    assert_printed(text, "Stálý plat # #", *set(product.standing_czk_month.values()))
    assert_printed(text, r"Systémové služby \(Kč/MWh\) # #", regulated.system_services_czk_mwh)
    assert_printed(text, r"místo/měsíc\) # #", regulated.market_operator_czk_month)
    assert_printed(text, r"Daň z elektřiny \(Kč/MWh\) # #", regulated.electricity_tax_czk_mwh)
    assert ("nebude účtováno" in text, regulated.poze_czk_mwh, regulated.poze_czk_amp_month) == (True, 0, 0)


def test_spot_490():
    name = "bidli-spot-490-2022"
    text, product, regulated = text_of(name), ours(name), ours("regulated-2022")
    rates = regulated.areas["egd"]
    vt, nt, *bands, three_phase, one_phase = table_rows(list(rates.values()))
    singles = (
        "system_services_czk_mwh",
        "market_operator_czk_month",
        "poze_czk_amp_month",
        "poze_czk_mwh",
        "electricity_tax_czk_mwh",
    )
    added = product.trade_fee_czk_mwh + regulated.system_services_czk_mwh + regulated.electricity_tax_czk_mwh
    rows = [
        list(product.standing_czk_month.values())[:5],
        vt,
        nt,
        *bands,
        one_phase,
        three_phase,
        *([getattr(regulated, key)] * 10 for key in singles),
        *([price and price + added for price in row] for row in (vt, nt)),
    ]
    lines = re.findall(r"Kč/\S+ ([-\d][-\d, ]{20,})$", text, re.MULTILINE)
    # A space also groups thousands, so only a known price tells where a pair ends.
    misprints = set()
    for row, line in zip(rows, lines, strict=True):
        left = line.replace(" ", "")
        for price in row:
            forms = ["--"] if price is None else [f"{price:.2f}".replace(".", ","), f"{price.normalize():f}"]
            left = left.removeprefix(next(form for form in forms if left.startswith(form)))
            if price is not None:
                twin = re.match(r"\d{3}" if row is rows[0] else r"\d+,\d\d", left)[0]
                left = left.removeprefix(twin)
                misprints |= {(price, number(twin))} - {(price, with_vat(price))}
        assert left == ""
    assert (list(rates), list(product.standing_czk_month), set(product.standing_czk_month.values())) == (
        D_RATES,
        D_RATES,
        {99},
    )
    assert misprints == MISPRINTS[name]
    assert_printed(text, r"ve výši # Kč/MWh \(# Kč", product.trade_fee_czk_mwh)


def test_gas_spot_390():
    text = text_of("bidli-gas-spot-390-2022")
    product, regulated = ours("bidli-gas-spot-390-2022"), ours("gas-regulated-2022-ppd")
    printed = [numbers(line) for line in text.splitlines() if re.fullmatch(r"([\d,]+ ?){16,}", line)]
    for band, row in zip(regulated.bands, printed, strict=True):
        supply = product.bands[band.up_to_mwh > 63]
        own, theirs = (one.czk_month + one.capacity_czk_m3_year for one in (supply, band))
        household = supply.czk_mwh + band.czk_mwh + regulated.market_operator_czk_mwh
        assert row[:10] == pairs(
            [own, band.czk_mwh, theirs, regulated.market_operator_czk_mwh, regulated.gas_tax_czk_mwh]
        )
        assert (row[10], row[-2:]) == (household, pairs([own + theirs]))
        assert bool(band.czk_month) == bool(supply.czk_month) == (band.up_to_mwh <= 63)
        assert_printed(text, r"ve výši # Kč/MWh \(# Kč", supply.czk_mwh)
    limits = re.findall(r"^(?:nad \S+ )?do ([\d,]+)$", text, re.MULTILINE)
    assert [band.up_to_mwh for band in regulated.bands] == [number(limit) for limit in limits]
    assert f"1 m3 = {regulated.kwh_per_m3} kWh".replace(".", ",") in text
    assert f"m3/{regulated.capacity_days} " in text


def test_gas_garance():
    text = text_of("bidli-gas-garance-2026")
    product, regulated = ours("bidli-gas-garance-2026"), ours("gas-regulated-2026-gasnet")
    for letter, prices in (
        ("D", [band.czk_mwh for band in regulated.bands]),
        ("E", [band.czk_month + band.capacity_czk_m3_year for band in regulated.bands]),
    ):
        net, gross = map(numbers, re.findall(rf"DPH ([\d, ]+) {letter}$", text, re.MULTILINE))
        assert (prices, [with_vat(price) for price in prices]) == (net, gross)
    assert [bool(band.capacity_czk_m3_year) for band in regulated.bands] == [False] * 6 + [True]
    assert [band.up_to_mwh for band in regulated.bands] == [
        band.up_to_mwh for band in ours("gas-regulated-2022-ppd").bands
    ]
    (band,) = product.bands
    assert_printed(text, r"ve výši # Kč bez DPH \(# Kč", band.czk_mwh)
    assert_printed(text, r"\(Kč/měsíc\) # # B", band.czk_month)
    assert_printed(text, r"\(Kč/MWh\) # # F", regulated.market_operator_czk_mwh)
    assert_printed(text, r"\(Kč/MWh\) # # H", regulated.gas_tax_czk_mwh)
    for fact in (
        f"koeficientem {product.month_future.factor}",
        f"{product.allowance.tonnes_per_mwh} t CO",
        f"{regulated.kwh_per_m3} kWh za 1 m3",
    ):
        assert fact.replace(".", ",") in text
