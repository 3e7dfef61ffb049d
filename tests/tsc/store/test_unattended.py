"""The real daemon, through audio, with all that can go wrong around it."""

import asyncio
import json
import math
import subprocess
import time
from itertools import pairwise

import pytest

from codec.framing import SLOT_BITS
from tests.support.air.world import CONTROL
from tests.support.daemons.crashes import Faults, kill_repeatedly
from tests.support.daemons.pipe_site import pipe_site
from tests.support.peers.mosquitto import Mosquitto
from tests.support.programs import MPT_TSC

pytestmark = pytest.mark.mqtt


def records(folder, *arguments):
    command = [*MPT_TSC, "records", "--store", folder / "state", "--format", "json", *arguments]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


async def test_kills_under_traffic_lose_nothing_that_was_acknowledged(tmp_path):
    acknowledged, lost = await kill_repeatedly(tmp_path, ["random", "registration", "status", "emergency"], seed=1)
    assert acknowledged.total() >= 10
    assert lost == set()


async def test_after_a_kill_the_will_is_published_the_call_recorded_and_the_diversion_in_force(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with broker.watching() as watcher:
            with pipe_site(tmp_path, mqtt=broker.section()) as site:
                a, b, c, d = site.add_radios(4)
                assert site.wait(c.divert(a)).outcome == "accepted"
                assert site.wait(a.call(b)).outcome == "connected"
                await watcher.expect("mpt1327/bench/state", online=True, calls=1)
                site.kill()
                await watcher.expect("mpt1327/bench/state", online=False, reason="lost")
                await asyncio.to_thread(site.start)
                site.run(2)
                assert site.wait(d.call(c)).diverted_to == a.address
                await watcher.expect("mpt1327/bench/event/call", outcome="interrupted")
    (cut,) = records(tmp_path, "--outcome", "interrupted")
    assert (cut["from"], cut["to"], cut["channel"]) == ("20/1", "20/2", a.calls[0].channel)


async def test_a_channel_that_was_taken_out_of_service_stays_so_after_a_kill(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with broker.watching() as watcher:
            with pipe_site(tmp_path, mqtt=broker.section(commands=True)) as site:
                caller, called = site.add_radios(2)
                await watcher.expect("mpt1327/bench/state", online=True)
                order = {"id": "off", "time": time.time(), "channel": 102, "in_service": False}
                await watcher.publish("mpt1327/bench/command/set_service", order)
                await watcher.expect("mpt1327/bench/reply", ok=True)
                site.kill()
                await asyncio.to_thread(site.start)
                began = site.slot
                site.run(2)
                assert site.wait(caller.call(called)).outcome == "connected"
                assert caller.calls[0].channel == 103
                assert site.sent(link="forward", channel=102, since=began) == []


async def test_a_frozen_broker_a_hung_disk_and_a_jumping_clock_cost_no_slot_and_no_record(tmp_path):
    faults = Faults(tmp_path)
    with Mosquitto(tmp_path) as broker:
        async with broker.watching() as watcher:
            with pipe_site(tmp_path, mqtt=broker.section(), environment=faults.environment) as site:
                a, b, c = site.add_radios(3)
                await watcher.expect("mpt1327/bench/state", online=True)
                began = site.slot
                broker.freeze()
                faults.set(disk_delay_s=math.inf)
                assert site.wait(a.call(b), 60).outcome == "connected"
                for number, error in enumerate((3e8, -1e9), 1):
                    faults.set(clock_error_s=error)
                    assert site.wait(c.send_status("controller", number), 60).outcome == "accepted"
                    site.run(1)
                ends = [sent.end for sent in site.sent(link="forward", channel=CONTROL, since=began)]
                assert len(ends) > 20
                assert {round((later - earlier) / SLOT_BITS) for earlier, later in pairwise(ends)} == {1}
                await asyncio.to_thread(site.run, 600, lambda: "store_failing" in site.daemon_log())
                faults.set(disk_delay_s=0, clock_error_s=0)
                broker.thaw()
                await watcher.expect("mpt1327/bench/event/status", status=2)
                await watcher.expect("mpt1327/bench/event/alarm", name="store_failing")
    assert [message["status"] for message in records(tmp_path, "messages")] == [1, 2]
