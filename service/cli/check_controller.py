"""`spotpilot check-controller`"""

import time
from contextlib import suppress
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from domain.days import delivery_day, rfc3339
from service.cli.common import AsJson, Ean, find_served_site, open_store
from service.runtime.terminal import note, print_json, print_text

if TYPE_CHECKING:
    from service.runtime.context import Context
    from service.sites.controller_check import Report

POLL_S = 0.5


def check_controller(
    ean: Ean,
    watch: Annotated[
        int,
        typer.Option(min=0, metavar="SECONDS", help="Wait so long for messages first. Ctrl-C ends the wait."),
    ] = 70,
    minutes: Annotated[
        int, typer.Option(min=0, max=7 * 24 * 60, help="Judge so many earlier minutes too.")
    ] = 360,
    as_json: AsJson = False,
) -> None:
    """Watch a site, and say what is wrong with its messages and whether it will earn the lower fee."""
    from connectors.mqtt.documents import fee_document
    from service.sites.controller_check import check_site

    with open_store() as context:
        with context.database.read() as db:
            ean = find_served_site(db, ean).ean
        since = context.clock.now().replace(microsecond=0) - timedelta(minutes=minutes)
        if watch:
            with suppress(KeyboardInterrupt):
                _watch(context, ean, watch)
        with context.database.read() as db:
            report = check_site(db, context, find_served_site(db, ean), since)
    if as_json:
        print_json(
            {
                "ean": ean,
                "since": rfc3339(since),
                "samples": len(report.samples),
                "findings": report.findings,
                "fee": fee_document(report.fee),
                "lower_fee_from": report.lower_fee_from,
            }
        )
    else:
        print_text(f"Samples from {ean} since {rfc3339(since)}: {len(report.samples)}\n", "bold")
        _print_report(report)
    raise typer.Exit(int(any(finding.is_error for finding in report.findings)))


def _watch(context: "Context", ean: str, for_s: int) -> None:
    from connectors.database import dead_letters, samples

    note(f"watching {ean} for {for_s} s")
    deadline_s, seen = time.monotonic() + for_s, None
    while time.monotonic() < deadline_s:
        with context.database.read() as db:
            latest = [
                f"a sample at {rfc3339(one.last_at)}" for one in samples.load_states(db, [ean]).values()
            ]
            latest += [
                f"refused at {rfc3339(one.received_at)}: {one.reason}"
                for one in dead_letters.latest(db, 1, ean)
            ]
        for news in latest:
            if seen is not None and news not in seen:
                note(news)
        seen = latest
        time.sleep(POLL_S)


def _print_report(report: "Report") -> None:
    from domain.diagnosis import CHECKS

    for check in CHECKS:
        findings = [finding for finding in report.findings if finding.check == check]
        for finding in findings:
            word, style = ("error", "red") if finding.is_error else ("warning", "yellow")
            print_text(f"{check:<9} {word}: {finding.message}", style)
        if not findings:
            print_text(
                f"{check:<9} {'nothing found' if len(report.samples) >= 3 else 'too few samples to tell'}"
            )
    tag, first = report.fee, report.lower_fee_from
    print_text(f"\nTrade fee today, as it stands: {tag.trade_fee_czk_mwh} Kč/MWh", "bold")
    print_text("\n".join(f"  {reason}" for reason in tag.reasons))
    if first is None:
        print_text("It is not on course for the lower fee, whatever it sends.")
    else:
        when = "today" if first == delivery_day(tag.tagged_at) else first
        print_text(f"If it sends in every quarter-hour from now on, it has the lower fee from {when}.")
