"""When this process runs a node, and when that node leads.

On SQLite there is one process, which always leads. On PostgreSQL each process locks a node number, and one
also holds the leader's lock. The server frees the locks of a process that goes silent. So a process that gets
no answer stops its node before that can happen, and two never lead at once.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable

import structlog
from sqlalchemy.exc import DBAPIError

from connectors.database import node_locks
from connectors.database.engine import cause_of
from connectors.database.node_locks import NodeLocks
from connectors.mqtt import clients
from connectors.mqtt.broker import MAX_RETRY_S
from domain.errors import InputError
from service.daemon.node import Node
from service.runtime.context import Context

log = structlog.get_logger()

LOCK_CHECK_S = 1.0
# A node gives way once others have reached the broker for this long while it has not. After a restart of the
# broker, that leaves every node time for its next try to connect.
GIVE_WAY_AFTER_S = MAX_RETRY_S + 1
# Long enough for the others to take over its work.
STAY_AWAY_S = 10.0

NewNode = Callable[[int, str], Node]
"""Takes the node number, and the name of the shared subscription that deals out the telemetry."""


class Membership(ABC):
    def __init__(self, new_node: NewNode) -> None:
        self._new_node = new_node
        self.node: Node | None = None

    @abstractmethod
    async def run(self) -> None:
        """Ends only with the error of a part that has died."""

    async def leave(self) -> None:
        if self.node is not None:
            await self.node.stop()
            self.node = None


class Alone(Membership):
    async def run(self) -> None:
        self.node = self._new_node(clients.ALONE, "")
        self.node.start(as_leader=True)
        await self.node.failure


class AmongOthers(Membership):
    def __init__(self, context: Context, new_node: NewNode) -> None:
        super().__init__(new_node)
        self._context = context

    async def run(self) -> None:
        """Join, work until the database or the broker is lost, leave, and join again."""
        while True:
            locks, pause_s = None, LOCK_CHECK_S
            # Each answer from the server moves this deadline on. When it passes, the block is interrupted.
            lease = asyncio.timeout(node_locks.LEASE_S)
            try:
                async with lease:
                    locks = await asyncio.to_thread(NodeLocks, self._context.database)
                    if node := await self._join(locks, lease):
                        await self._work(node, locks, lease)
                    pause_s = STAY_AWAY_S
            except DBAPIError as error:
                log.warning("database_lost", cause=cause_of(error))
            except TimeoutError:
                if not lease.expired():
                    raise
                if self.node is not None:
                    await self.node.step_down()
                log.warning("database_lost", cause=f"no answer in {node_locks.LEASE_S} s")
                self._context.database.cut_connections()
            finally:
                # The work ends before the locks are freed for another process.
                try:
                    await self.leave()
                finally:
                    if locks is not None:
                        locks.close()
            await asyncio.sleep(pause_s)

    async def _join(self, locks: NodeLocks, lease: asyncio.Timeout) -> Node | None:
        """Start a node, unless every node number is taken."""
        # Another process could not reach our embedded broker, so with that one we must be alone.
        number_and_group: tuple[int, str] | None = clients.ALONE, ""
        if self._context.settings.mqtt_url is not None:
            number_and_group = await asyncio.to_thread(locks.take_node_number)
        elif not await _renew_lease_and_try_to_lead(locks, lease):
            raise InputError(
                "another `spotpilot run` is using the database; several need one SPOTPILOT_MQTT_URL"
            )
        if number_and_group is None:
            log.warning("no_free_slot", slots=len(clients.NODE_NUMBERS))
            return None
        self.node = node = self._new_node(*number_and_group)
        node.start(as_leader=await _renew_lease_and_try_to_lead(locks, lease))
        return node

    async def _work(self, node: Node, locks: NodeLocks, lease: asyncio.Timeout) -> None:
        """Returns if this node alone has lost the broker. Raises the error of a part that dies."""
        draining: dict[int, asyncio.Task[None]] = {}
        cut_off_s = 0.0
        while not (await asyncio.wait([node.failure], timeout=LOCK_CHECK_S))[0]:
            if await _renew_lease_and_try_to_lead(locks, lease) and node.leader is None:
                node.lead()
            await asyncio.to_thread(locks.set_listening, is_listening := node.is_listening)
            if is_listening:
                cut_off_s = 0.0
            elif await asyncio.to_thread(locks.is_another_listening):
                cut_off_s += LOCK_CHECK_S
            if cut_off_s >= GIVE_WAY_AFTER_S:
                # The broker still queues a share of the telemetry for us. Once we leave, the leader reads it.
                log.warning("giving_way", cause="other processes reach the broker, and this one does not")
                return
            await _drain_gone_nodes(node, locks, draining)
        await node.failure


async def _renew_lease_and_try_to_lead(locks: NodeLocks, lease: asyncio.Timeout) -> bool:
    # We count from before the question and the server from after it, so our lease always ends first.
    asked_s = asyncio.get_running_loop().time()
    is_leader = await asyncio.to_thread(locks.try_to_lead)
    lease.reschedule(asked_s + node_locks.LEASE_S)
    return is_leader


async def _drain_gone_nodes(node: Node, locks: NodeLocks, draining: dict[int, "asyncio.Task[None]"]) -> None:
    """The leader stores what the broker has queued for a node that is gone, and then frees its number."""
    for number in [number for number, task in draining.items() if task.done()]:
        await draining.pop(number)
        await asyncio.to_thread(locks.release_node_number, number)
    # Draining ends that node's subscription. Ours must be up by then, or the broker would queue for nobody.
    can_drain = node.leader is not None and node.is_listening and node.number != clients.ALONE
    if can_drain and (gone := await asyncio.to_thread(locks.adopt_node_number)) is not None:
        draining[gone] = node.drain(gone)
