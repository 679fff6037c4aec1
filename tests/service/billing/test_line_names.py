from pathlib import Path

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_the_table_names_each_line(cli):
    files = "--meter", EXAMPLES / "meter.csv", "--prices", EXAMPLES / "prices.csv"
    contract = "--product", "bezdodavatele-spot", "--area", "cez", "--rate", "D02d", "--breaker", "3x25"
    shown = cli.ok("bill", *files, *contract).out
    for name in ("Commodity", "Trade fee", "Standing charge", "Main breaker", "Electricity tax"):
        assert name in shown
