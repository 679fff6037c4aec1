"""`spotpilot broker-config` and `spotpilot sites credentials`"""

import shlex
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from domain.days import rfc3339
from domain.errors import InputError, located
from service.cli.common import AsJson, find_served_site, open_store
from service.runtime.terminal import note, print_json

if TYPE_CHECKING:
    from service.runtime.context import Context
    from service.sites.access import Issued


class Role(StrEnum):
    SERVICE = "service"
    DESK = "desk"
    OPS = "ops"


class Purpose(StrEnum):
    CONTROLLER = "controller"
    EVCC = "evcc"
    HOME_ASSISTANT = "home-assistant"
    FEED = "feed"


def broker_config(
    host: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A name that clients reach it by; may repeat. At first, localhost."
        ),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="For MQTT over TLS. At first, 8883.")
    ] = None,
    cert: Annotated[
        Path | None, typer.Option(help="Your own PEM certificate chain. Else one is made.")
    ] = None,
    key: Annotated[Path | None, typer.Option(help="The key of --cert.")] = None,
    renew: Annotated[
        list[Role] | None, typer.Option(metavar="ROLE", help="A new password for service, desk or ops.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write Mosquitto's configuration, certificate, passwords and ACL. Options left out stay as they were."""
    from connectors.mosquitto.certificates import check_pair, host_name
    from connectors.mosquitto.folder import BrokerOptions
    from service.sites.access import broker_folder, configure_broker, sync_broker

    if (cert is None) != (key is None):
        raise InputError("--cert and --key go together")
    # Before the database is opened, so that a first run that is refused leaves no empty one behind.
    if cert and key:
        check_pair(cert, key)
    with located("--host"):
        for name in host or ():
            host_name(name)
    given = {"hosts": host, "port": port, "cert": cert and cert.absolute(), "key": key and key.absolute()}
    with open_store(create=True) as context:
        folder = broker_folder(context)
        before = folder.options() or BrokerOptions()
        options = before.model_copy(update={name: value for name, value in given.items() if value})
        issued = _describe(context, configure_broker(context, options, renew or (), note))
        if as_json:
            print_json(
                {"config_file": folder.config_file, "service_file": folder.service_file, "logins": issued}
            )
        else:
            typer.echo(f"Start the broker:   mosquitto -c {shlex.quote(str(folder.config_file))}")
            typer.echo(
                f"Start the service:  set -a; . {shlex.quote(str(folder.service_file))}; spotpilot run"
            )
            _print_logins(issued)
        if sync_broker(context):
            moved = (before.port, before.is_local, before.cert) != (
                options.port,
                options.is_local,
                options.cert,
            )
            note("restart the broker to use the new listener" if moved else "the running broker has reloaded")


def credentials(
    ean: Annotated[str | None, typer.Argument(metavar="EAN", help="The site's 18 digits.")] = None,
    purpose: Annotated[
        Purpose, typer.Option("--for", help="Only the controller may send. A feed token is for HTTP.")
    ] = Purpose.CONTROLLER,
    renew: Annotated[bool, typer.Option("--renew", help="Replace the one that it has.")] = False,
    revoke: Annotated[bool, typer.Option("--revoke", help="Take it away.")] = False,
    missing: Annotated[bool, typer.Option("--missing", help="For every site that has none.")] = False,
    as_json: AsJson = False,
) -> None:
    """Issue or revoke a site's password. It is shown once, and only its hash is kept."""
    from connectors.database import logins
    from connectors.database.sites import load_sites
    from service.sites.access import issue, login_name
    from service.sites.revocations import changing_logins

    if (ean is None) != missing or renew + revoke + missing > 1:
        raise InputError("give an EAN, with at most one of --renew and --revoke; or give --missing alone")
    with open_store() as context:
        with changing_logins(context, note) as db:
            if ean is None:
                have = {login.ean for login in logins.load(db) if login.purpose == purpose}
                eans = sorted(
                    ean for ean, site in load_sites(db).items() if not site.is_removed and ean not in have
                )
            else:
                eans = [ean := find_served_site(db, ean).ean]
                if revoke and not logins.revoke(db, login_name(ean, purpose)):
                    raise InputError(f"{ean} has no {purpose} password to revoke")
                if not renew and (old := logins.find(db, login_name(ean, purpose))):
                    raise InputError(
                        f"{ean} has had a {purpose} password since {rfc3339(old.issued_at)}, which cannot be "
                        "shown again; --renew replaces it, and cuts off whoever uses it"
                    )
            issued = [] if revoke else issue(db, ((one, purpose.value) for one in eans), context.clock.now())
        hand_over(context, issued, as_json, "Revoked." if revoke else f"Passwords issued: {len(issued)}.")


def hand_over(context: "Context", issued: Sequence["Issued"], as_json: bool, headline: str) -> None:
    """The secrets are shown first, so that trouble with the broker's files cannot lose them."""
    from service.sites.access import FEED

    described = _describe(context, issued)
    if as_json:
        print_json(described)
    else:
        typer.echo(headline)
        _print_logins(described)
    if not issued or issued[0].purpose != FEED:
        tell_broker(context)


def tell_broker(context: "Context") -> None:
    from service.sites.access import broker_folder, sync_broker

    if broker_folder(context).options() is None:
        note("no broker knows of this yet; `spotpilot broker-config` writes its files")
        return
    with located(
        "the change is stored, but the broker does not know it until `spotpilot broker-config` works"
    ):
        if not sync_broker(context):
            note("no running broker was found here; one elsewhere needs a SIGHUP to see this change")


def _describe(context: "Context", issued: Sequence["Issued"]) -> list[dict[str, Any]]:
    from service.sites.access import FEED, broker_folder

    folder, broker = broker_folder(context), {}
    if options := folder.options():
        broker = {
            "host": options.hosts[0],
            "port": options.port,
            "ca_file": None if options.cert else folder.ca_file,
        }
    return [
        vars(one) | ({"username": one.ean, "path": f"/feed/v1/{one.ean}/"} if one.purpose == FEED else broker)
        for one in issued
    ]


def _print_logins(described: Sequence[dict[str, Any]]) -> None:
    for login in described:
        lines = (
            f"  {name:<9} {value}"
            for name, value in login.items()
            if value and name not in ("ean", "purpose")
        )
        typer.echo("\n".join(["", f"For {login['purpose']}, shown only now:", *lines]))
