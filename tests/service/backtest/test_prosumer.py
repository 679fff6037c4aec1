"""One home in several layouts: 0.8 kW from the grid, but 3.2 kW into it from 9:00 to 16:00."""

from datetime import datetime, timedelta

import pytest

STARTS = [datetime(2026, 5, 12) + timedelta(minutes=15 * at) for at in range(192)]  # noqa: DTZ001
QUARTER = timedelta(minutes=15)
KW = {"+A": lambda at: 0 if 9 <= at.hour < 16 else 0.8, "-A": lambda at: 3.2 if 9 <= at.hour < 16 else 0}


def cez(*channels):
    header = "".join(f'"Datum";"{one}/10000001 [kW]";"Status";' for one in channels)
    rows = (
        "".join(f'"{at + QUARTER:%d.%m.%Y %H:%M:%S}";{KW[one](at)};"naměřená data OK";' for one in channels)
        for at in STARTS
    )
    return "\n".join([header, *rows])


def edc():
    taking, feeding = "859182400400000018-O", "859182400400000025-D"
    rows = (
        f"{at:%d.%m.%Y;%H:%M};{at + QUARTER:%H:%M};"
        + f"{-KW['+A'](at) / 4};" * 2
        + f"{KW['-A'](at) / 4};" * 2
        for at in STARTS
    )
    return "\n".join([f"Datum;Cas od;Cas do;IN-{taking};OUT-{taking};IN-{feeding};OUT-{feeding}", *rows])


def inverter_export():
    return "\n".join(["Time,Feed-in (W)", *(f"{at},{1000 * KW['-A'](at)}" for at in STARTS)])


@pytest.mark.parametrize(
    "texts",
    [[cez("+A", "-A")], [cez("-A"), cez("+A")], [edc()], [cez("+A"), inverter_export()]],
    ids=["one file", "two files", "two EANs", "meter and inverter"],
)
def test_the_export_is_never_dropped(cli, tmp_path, texts):
    czk_mwh = [2500] * 36 + [500] * 28 + [2500] * 8 + [4000] * 16 + [2500] * 8
    prices = "".join(f"2026-05-{day},{at},{czk}\n" for day in (12, 13) for at, czk in enumerate(czk_mwh, 1))
    (tmp_path / "prices.csv").write_text("delivery_date,period_index,price_czk_mwh\n" + prices)
    options = ["--prices", tmp_path / "prices.csv", "--area", "cez", "--rate", "D02d", "--export-fee", 500]
    for number, text in enumerate(texts):
        (tmp_path / f"{number}.csv").write_text(text)
        options += ["--meter", tmp_path / f"{number}.csv"]
    result = cli.json("backtest", *options, "--battery-kwh", 10, "--battery-kw", 5)
    assert result["total"]["self_consumption_czk"] == 76.34
