"""`spotpilot profiles`"""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from domain.errors import located
from service.cli.common import AsJson
from service.runtime.clock import SystemClock
from service.runtime.terminal import note, print_json, print_table

if TYPE_CHECKING:
    from connectors.controllers.profile import Profile
    from connectors.controllers.registry import ProfileRegistry

app = typer.Typer(help="Payload profiles, which map a controller's JSON to our sample.", no_args_is_help=True)


class Sign(StrEnum):
    CHARGE = "charge"
    DISCHARGE = "discharge"


BatterySign = Annotated[
    Sign | None, typer.Option(help="What a positive battery power means. Else the profile's.")
]
ProfileName = Annotated[
    str, typer.Option("--payload-profile", metavar="NAME", help="A profile's name, or its TOML file.")
]


@app.command("list")
def list_profiles(as_json: AsJson = False) -> None:
    """List the profiles, and fail on one that is faulty."""
    registry = _registry()
    rows = [
        {"name": name, "description": registry.get(name).description, "file": path}
        for name, path in sorted(registry.paths().items())
    ]
    if as_json:
        print_json(rows)
    else:
        print_table(("Name", "Description", "File"), (list(row.values()) for row in rows))


@app.command("try")
def try_profile(
    payload: Annotated[
        Path, typer.Argument(metavar="FILE", help="A controller's JSON: one entry, or a list.")
    ],
    profile: ProfileName,
    battery_sign: BatterySign = None,
    as_json: AsJson = False,
) -> None:
    """Print the samples that a profile makes of a payload, and name dropped fields. Nothing is stored."""
    from connectors.files.text import parse_json, read_text
    from connectors.mqtt.telemetry import parse_sample
    from domain.telemetry import WRONG_BATTERY_SIGN, balanced_battery_sign

    mapping, samples = find_profile(profile), []
    with located(payload):
        content = parse_json(read_text(payload))
        for number, entry in enumerate(content if isinstance(content, list) else [content], 1):
            with located(f"sample {number}"):
                translated = mapping.translate(entry, SystemClock().now(), battery_sign)
                sample, faults = parse_sample(translated)
            # As intake reads it: with no field that is dropped, and the charge within its range.
            read = translated | sample._asdict() | {"at": translated["at"]}
            samples.append({name: read[name] for name in translated if read[name] is not None})
            for fault in faults:
                note(f"sample {number}: dropped {fault.reason}")
            if balanced_battery_sign(sample) == -1:
                note(f"sample {number}: {WRONG_BATTERY_SIGN}")
    if as_json:
        print_json(samples)
    else:
        typer.echo(json.dumps(samples, indent=2))


def find_profile(name: str) -> "Profile":
    from connectors.controllers.registry import read_profile

    return read_profile(Path(name)) if name.lower().endswith(".toml") else _registry().get(name.lower())


def _registry() -> "ProfileRegistry":
    from config.settings import load_settings
    from connectors.controllers.registry import ProfileRegistry

    return ProfileRegistry(load_settings().profiles_dir)
