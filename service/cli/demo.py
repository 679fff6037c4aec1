"""`spotpilot demo`"""

import asyncio
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from service.cli.common import parse_day
from service.demo.untidy import UNTIDY_PCT


def demo(
    prices: Annotated[
        list[Path] | None, typer.Option(help="Real prices in EUR, in place of synthetic ones; may repeat.")
    ] = None,
    rates: Annotated[
        list[Path] | None, typer.Option(help="Real ČNB rates, in place of synthetic ones; may repeat.")
    ] = None,
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="The day on which it starts, at 11:00.")
    ] = None,
    homes: Annotated[int, typer.Option(min=1, max=90, help="How many homes to simulate.")] = 50,
    hours: Annotated[int, typer.Option(min=2, max=36, help="How many hours to simulate.")] = 36,
    untidy_pct: Annotated[
        int, typer.Option(min=0, max=100, help="The share of homes with sensor faults, in per cent.")
    ] = UNTIDY_PCT,
    stay: Annotated[
        bool | None, typer.Option(help="Keep the dashboard up at the end. On a terminal it does.")
    ] = None,
) -> None:
    """Run the real daemon on a fast clock, with a stand-in market and simulated homes. Needs no network."""
    from service.demo.scenario import build_scenario
    from service.demo.show import run_demo
    from service.runtime.logs import configure_logs

    configure_logs("error")
    scenario = build_scenario(parse_day(day, "--day") if day else None, prices or [], rates or [])
    with suppress(KeyboardInterrupt):
        asyncio.run(
            run_demo(scenario, homes, hours, untidy_pct, sys.stdout.isatty() if stay is None else stay)
        )
