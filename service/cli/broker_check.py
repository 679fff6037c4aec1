"""`spotpilot broker-check`"""

import asyncio
import re
import socket
import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

from domain.errors import InputError
from service.cli.common import AsJson
from service.runtime.terminal import note, print_json, print_text

if TYPE_CHECKING:
    from connectors.mqtt.broker import BrokerAddress
    from connectors.mqtt.check.findings import Finding

_STYLES = {"ok": None, "warning": "yellow", "failure": "red"}
_INDENT = " " * 18
# Our Mosquitto takes a user's name as its client id, so logging in as one of these would end its session.
_USERS_WITH_A_SESSION = re.compile(r"spotpilot-(intake|publisher|requests).*|\d{18}(\..*)?")


def broker_check(
    queue: Annotated[
        int,
        typer.Option(min=1, max=1_000_000, metavar="MESSAGES", help="How long a queue to try."),
    ] = 20_000,
    as_json: AsJson = False,
) -> None:
    """Try the broker for what SpotPilot needs, and say what to change. The daemon can keep running."""
    from config.settings import load_settings
    from connectors.mqtt.broker import open_broker

    settings = load_settings()
    if settings.mqtt_url is None:
        note(
            "SPOTPILOT_MQTT_URL is not set, so this tries a copy of the embedded broker, which is for trials"
        )
        settings = settings.model_copy(update={"embedded_mqtt_port": _free_port()})
    with open_broker(settings) as address:
        if _USERS_WITH_A_SESSION.fullmatch(address.username or ""):
            raise InputError(
                f"SPOTPILOT_MQTT_URL: logging in as {address.username} could end that client's session. "
                "Leave the user out, as in mqtts://:PASSWORD@host, or use another"
            )
        if not as_json:
            print_text(f"Trying {address}\n", "bold")
        findings = asyncio.run(_collect(address, queue, is_shown=not as_json))
    is_fit = all(finding.verdict != "failure" for finding in findings)
    if as_json:
        print_json({"broker": str(address), "ok": is_fit, "findings": findings})
    else:
        print_text(
            "\nSpotPilot can use this broker." if is_fit else "\nMend each failure, and check again.", "bold"
        )
    raise typer.Exit(int(not is_fit))


async def _collect(address: "BrokerAddress", queue_messages: int, is_shown: bool) -> list["Finding"]:
    from connectors.mqtt.check.findings import check_broker

    findings = []
    async for finding in check_broker(address, queue_messages):
        findings.append(finding)
        if is_shown:
            _print_finding(finding)
    return findings


def _print_finding(finding: "Finding") -> None:
    print_text(f"{finding.check:<9}{finding.verdict:<9}{finding.found}", _STYLES[finding.verdict])
    lines = textwrap.wrap(finding.advice or "", 62, break_on_hyphens=False)
    for line in lines + [f"  {broker}: {setting}" for broker, setting in finding.settings.items()]:
        print_text(_INDENT + line)


def _free_port() -> int:
    """The daemon may hold the usual one."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
