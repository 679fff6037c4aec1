"""Issue logins, and keep the broker's files equal to them."""

import shlex
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import Connection

from connectors.database import logins
from connectors.database.logins import Login
from connectors.mosquitto.acl import ROLE_RIGHTS, reader_rights
from connectors.mosquitto.folder import BrokerFolder, BrokerOptions
from connectors.mosquitto.passwords import hash_secret, is_secret_of, new_secret
from connectors.mqtt import clients
from connectors.mqtt.check import RECEIVER_ID, SENDER_ID
from service.runtime.context import Context
from service.sites.revocations import changing_logins

CONTROLLER, FEED, SERVICE = "controller", "feed", "service"
ROLES = (SERVICE, "desk", "ops")


@dataclass(frozen=True)
class Issued:
    ean: str | None
    purpose: str
    username: str
    password: str = field(repr=False)


def login_name(ean: str | None, purpose: str) -> str:
    """A broker allows one connection a user, so each program of a home has its own."""
    if ean is None:
        return purpose
    return ean if purpose == CONTROLLER else f"{ean}.{purpose}"


def issue(db: Connection, wanted: Iterable[tuple[str | None, str]], now: datetime) -> list[Issued]:
    """A new secret for each EAN and purpose, in place of any that it had."""
    issued = [Issued(ean, purpose, login_name(ean, purpose), new_secret()) for ean, purpose in wanted]
    logins.save(
        db, [Login(one.username, one.ean, one.purpose, hash_secret(one.password), now) for one in issued]
    )
    return issued


def is_valid(db: Connection, name: str, secret: str) -> bool:
    login = logins.find(db, name) if name.isprintable() else None
    return login is not None and is_secret_of(login.secret_hash, secret)


def broker_folder(context: Context) -> BrokerFolder:
    return BrokerFolder(context.settings.broker_files_dir)


def configure_broker(
    context: Context, options: BrokerOptions, renew: Collection[str], note: Callable[[str], None]
) -> list[Issued]:
    """Returns the new logins of the desk and ops. The service's goes to a file."""
    folder, now = broker_folder(context), context.clock.now()
    with changing_logins(context, note) as db:
        folder.write_config(options, now)
        due = [role for role in ROLES[1:] if role in renew or logins.find(db, role) is None]
        password = _kept_service_password(db, folder) if SERVICE not in renew else None
        password = password or issue(db, [(None, SERVICE)], now)[0].password
        # A certificate of ours is good for loopback too, and the service runs beside the broker.
        host = options.hosts[0] if options.cert else "localhost"
        lines = [f"SPOTPILOT_MQTT_URL=mqtts://:{password}@{host}:{options.port}"]
        if not options.cert:
            lines.append(f"SPOTPILOT_MQTT_CA_FILE={shlex.quote(str(folder.ca_file))}")
        folder.write_service_settings(lines)
        return issue(db, [(None, role) for role in due], now)


def sync_broker(context: Context) -> bool:
    """Whether a running broker was told."""
    folder = broker_folder(context)
    hashes, rights = {}, {}
    # Under the write lock, so that of two commands the later one writes last.
    with context.database.write() as db:
        for login in logins.load(db):
            for user, granted in _broker_users(login):
                hashes[user] = login.secret_hash
                if granted:
                    rights[user] = granted
        folder.write_access(hashes, rights)
    return folder.reload()


def _broker_users(login: Login) -> list[tuple[str, tuple[str, ...]]]:
    if login.purpose == SERVICE:
        slots = (clients.ALONE, *clients.NODE_NUMBERS)
        return [
            *((clients.publisher_id(slot), ROLE_RIGHTS["publisher"]) for slot in slots),
            *((user, ROLE_RIGHTS["intake"]) for user in (*map(clients.intake_id, slots), clients.REQUESTS)),
            *((user, ROLE_RIGHTS["check"]) for user in (SENDER_ID, RECEIVER_ID)),
        ]
    if login.purpose == FEED:
        return []
    if login.ean is None:
        return [(login.name, ROLE_RIGHTS[login.purpose])]
    return [(login.name, () if login.purpose == CONTROLLER else reader_rights(login.ean))]


def _kept_service_password(db: Connection, folder: BrokerFolder) -> str | None:
    if not folder.service_file.is_file():
        return None
    password = folder.service_file.read_text(errors="replace").partition("://:")[2].partition("@")[0]
    return password if is_valid(db, SERVICE, password) else None
