"""A leader that is cut off from PostgreSQL or the broker steps down before another process can lead."""

import asyncio
import os
from contextlib import closing

from connectors.database import node_locks
from service.daemon import membership
from tests.support.builders import EAN, site
from tests.support.proxy import Proxy
from tests.support.rig import until


def test_the_lease_ends_well_before_the_server_frees_the_lock():
    # The server's TCP keepalive can free it a second before its time-out for silence does.
    assert node_locks.LEASE_S + 3 < node_locks.SILENCE_S - 1


async def test_a_leader_whose_connection_goes_silent_steps_down_first_and_comes_back(
    on_postgres, postgres, rig, monkeypatch
):
    monkeypatch.setattr(node_locks, "LEASE_S", 4)
    monkeypatch.setattr(node_locks, "SILENCE_S", 7)
    rig.enrol(site())
    with closing(Proxy(postgres.port)) as proxy:
        url = os.environ["SPOTPILOT_DATABASE_URL"].replace(f":{postgres.port}/", f":{proxy.port}/")
        await rig.start(database_url=url)
        member = rig.daemon._node
        with closing(rival := node_locks.NodeLocks(rig.database)):
            assert member.leader is not None
            proxy.is_silent = True
            for _ in range(1500):
                if is_leader := rival.try_to_lead():
                    break
                await asyncio.sleep(0.02)
            assert is_leader
            assert (member.leader, member.publisher.is_connected) == (None, False)
            assert all(task.done() for task in member._tasks)
            assert rig.last("status") == {"status": "offline"}

            proxy.is_silent = False
            await until(lambda: rival.try_to_lead() and rig.daemon.is_listening, "its return as a follower")
            assert rig.daemon._node.leader is None
        await until(lambda: rig.daemon._node.leader, "it to lead again")
        await rig.send({"at": rig.clock.now().isoformat(), "grid_kw": 1, "seq": 1})
        await rig.wait_for(f"sites/{EAN}/receipt", lambda receipt: receipt["stored_through_seq"] == 1)
        await rig.stop()


async def test_a_leader_without_the_broker_gives_way_only_to_a_node_that_has_it(
    on_postgres, rig, monkeypatch
):
    monkeypatch.setattr(membership, "LOCK_CHECK_S", 0.05)
    monkeypatch.setattr(membership, "GIVE_WAY_AFTER_S", 0.2)
    await rig.start()
    node = rig.daemon._node
    with closing(rival := node_locks.NodeLocks(rig.database)):
        await until(rival.is_another_listening, "it to say that it listens")
        rig.broker.kill()
        await until(lambda: not rival.is_another_listening(), "it to say that it does not")
        await asyncio.sleep(5 * membership.GIVE_WAY_AFTER_S)
        assert not rival.try_to_lead()

        # The clock stands still, so this cannot come from the other node's heartbeat in the database.
        await until(lambda: rival.set_listening(True) or rival.try_to_lead(), "it to give way")
        assert node.leader is None
