"""An Infigy box's local socket.io feed, as two public hobby bridges read it. We only listen."""

import asyncio
from collections.abc import Callable
from typing import Any

import aiohttp
import socketio
import structlog

from connectors.mqtt.broker import retry_delay_s

log = structlog.get_logger()

SOCKET_PATH = "/core/socket.io"
MAX_KEYS = 20_000

Store = dict[str, Any]


async def follow_store(url: str, on_change: Callable[[Store | None], None]) -> None:
    """Calls back with all that the box has said, in flat keys, and with None when the box is lost."""
    failures = 0
    while True:
        try:
            async with aiohttp.ClientSession() as session:
                await _listen(url, session, on_change)
            failures = 0
            log.warning("box_disconnected")
        except socketio.exceptions.ConnectionError as error:
            log.warning("box_unreachable", cause=str(error))
        on_change(None)
        failures += 1
        await asyncio.sleep(retry_delay_s(failures))


async def _listen(url: str, session: aiohttp.ClientSession, on_change: Callable[[Store], None]) -> None:
    store: Store = {}
    lost = asyncio.Event()

    def take(key: str, event: object) -> None:
        if isinstance(event, dict) and isinstance(event.get(key), dict) and len(store) < MAX_KEYS:
            merge_change(store, event[key])
            on_change(store)

    client = socketio.AsyncClient(reconnection=False, handle_sigint=False, http_session=session)
    client.on("store:snapshot", lambda event=None, *_: take("store", event))
    client.on("store:change", lambda event=None, *_: take("payload", event))
    client.on("disconnect", lambda *_: lost.set())
    try:
        await client.connect(url, socketio_path=SOCKET_PATH, wait_timeout=10)
        log.info("box_connected")
        await lost.wait()
    finally:
        await client.disconnect()


def merge_change(store: Store, change: dict[str, Any]) -> None:
    """Where a list turns into one value, such as "unavailable", or back, the old keys go."""
    flat = _flat(change)
    if new := flat.keys() - store.keys():
        parents = {parent for key in new for parent in _parents(key)}
        for key in [key for key in store if key in parents or not new.isdisjoint(_parents(key))]:
            del store[key]
    store.update(flat)


def _parents(key: str) -> list[str]:
    return [key[:position] for position, char in enumerate(key) if char == "."]


def _flat(value: Any, path: str = "") -> Store:
    """The box may send a list whole, and then change one item of it as `KEY.0`."""
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {
        key: leaf
        for name, part in items
        for key, leaf in _flat(part, f"{path}.{name}" if path else str(name)).items()
    }
