"""`spotpilot bridge`"""

from contextlib import closing
from importlib.util import find_spec
from typing import Annotated

import typer

from domain.errors import InputError, located
from service.cli.profiles import BatterySign, ProfileName, find_profile
from service.cli.run import run_until_signal

app = typer.Typer(help="Send a box's readings as telemetry, from the home's network.", no_args_is_help=True)


@app.command()
def infigy(
    box: Annotated[str, typer.Option(metavar="URL", help="The box, such as http://192.168.1.20.")],
    ean: Annotated[
        str | None, typer.Option(metavar="EAN", help="Else the user in SPOTPILOT_MQTT_URL.")
    ] = None,
    battery_sign: BatterySign = None,
    profile: ProfileName = "infigy",
    every: Annotated[int, typer.Option(min=1, max=600, metavar="SECONDS", help="Between samples.")] = 60,
) -> None:
    """Read an Infigy box's feed, and write nothing to it. SPOTPILOT_MQTT_URL holds the site's login."""
    if not (find_spec("socketio") and find_spec("aiohttp")):
        raise InputError("the bridge is an extra; in SpotPilot's folder run: pip install '.[infigy]'")
    from config.settings import check_url, load_settings
    from connectors.controllers.link import Link
    from connectors.controllers.outbox import Outbox
    from connectors.mqtt.broker import parse_url
    from connectors.private_files import protect_data_folder
    from domain.ean import parse_ean
    from service.controller.bridge import Bridge
    from service.runtime.clock import SystemClock
    from service.runtime.logs import configure_logs

    settings = load_settings()
    if settings.mqtt_url is None:
        raise InputError("set SPOTPILOT_MQTT_URL to mqtts://EAN:password@broker")
    address = parse_url(settings.mqtt_url.get_secret_value(), settings)
    with located("--ean"):
        # The user is not quoted, in case a password was typed in its place.
        if ean is None and not (address.username or "").isdigit():
            raise InputError("is needed, since the user in SPOTPILOT_MQTT_URL is not an EAN")
        ean = parse_ean(ean or address.username or "")
    with located("--box"):
        url = check_url(box if "://" in box else f"http://{box}", "http", "https")
    mapping = find_profile(profile)
    configure_logs(settings.log_level)
    protect_data_folder(settings.data_dir)
    with closing(Outbox(settings.data_dir / f"outbox-{ean}.db")) as outbox:
        bridge = Bridge(Link(ean, address, outbox), mapping, battery_sign, SystemClock())
        run_until_signal(lambda: bridge.run(url, every))
