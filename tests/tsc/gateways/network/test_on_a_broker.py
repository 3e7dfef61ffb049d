"""The gateway's shell: whole sites in this process, on a real Mosquitto with the project's ACL."""

import asyncio
import socket
from contextlib import AsyncExitStack

import pytest

from codec.address import Address
from tests.support.bare_hub import until
from tests.support.daemons.network import ACL, NAMES, OPERATOR, network_broker, write_member
from tests.support.peers.telephone import EXTENSION, Phone, sip_section
from tsc.gateways.network import connection, gateway
from tsc.model.commands import Bar, ReadSerial
from tsc.runtime.hub import StartupError
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site
from tsc.transport.udp import UdpPort

pytestmark = pytest.mark.multisite


@pytest.fixture
def broker(tmp_path):
    with network_broker(tmp_path) as broker:
        yield broker


def member(tmp_path, broker, name, **sections):
    return simulated_site(load_site(write_member(tmp_path, broker, name, **sections)), speed=1)


def online(hub):
    return {site["name"] for site in hub.panels["network"]()["sites"] if site["online"]}


async def test_a_site_publishes_only_as_itself_and_reads_only_its_own_keys(broker):
    async with AsyncExitStack() as stack:
        east, north, west, operator = [
            await stack.enter_async_context(broker.watching(user=name)) for name in (*NAMES, OPERATOR)
        ]
        for topic in (
            "north/net/to/west",
            "north/net/all",
            "north/event/status",
            "west/command/bar",
            "east/command/bar",
        ):
            await east.publish(f"mpt1327/{topic}", {"forged": True})
        await east.publish("mpt1327/east/net/to/west", {"key": "k"})
        await east.publish("mpt1327/east/net/all", {"last": True})
        await east.publish("mpt1327/east/event/status", {"last": True})
        for watcher in (north, west, operator):
            await watcher.expect("#", last=True)
        assert not any(watcher.seen("#", forged=True) for watcher in (east, north, west, operator))
        assert [bool(watcher.seen("#", key="k")) for watcher in (north, west, operator)] == [False, True, False]


async def test_one_sites_pbx_serves_a_radio_at_another(tmp_path, broker):
    fleets = {"crew": {"units": "20/1-3", "pabx": ["."]}}
    with Phone() as phone:
        sip = sip_section(phone.port, media_timeout_s=600)
        phone.site_port = sip["port"]
        async with (
            member(tmp_path, broker, "north", sip=sip, fleets=fleets) as (north, _),
            member(tmp_path, broker, "east", fleets=fleets) as (east, world),
        ):
            await until(lambda: online(east) == online(north) == {"east", "north"})
            radio = world.add_radio("20/1")
            request = radio.call(EXTENSION)
            await phone.answer()
            assert (await world.until(request)).outcome == "connected"
            phone.hum(800)
            await world.until(lambda: radio.ear.seconds_of(800) > 0.2)
            radio.talk()  # over the telephone, which holds no floor
            await phone.hears(radio.tone_hz)
            radio.hang_up()
            await phone.expect("BYE")
            assert north.panels["locations"]() == {radio.address: "east"}
            await until(lambda: not north.panels["trunks"]()["speech_paths"])


async def test_a_site_says_goodbye_and_remembers_its_radios_and_the_rules(tmp_path, broker):
    stolen = Address(20, 9)
    async with member(tmp_path, broker, "west") as (west, _):
        async with member(tmp_path, broker, "east") as (east, world):
            await world.until(world.add_radio("20/1").register())
            await west.execute(Bar(radio=stolen))
            await until(lambda: stolen in east.live.barred)
        await until(lambda: online(west) == {"west"})
    async with member(tmp_path, broker, "east"), member(tmp_path, broker, "north") as (north, _):
        await until(lambda: north.panels["locations"]() == {Address(20, 1): "east"} and stolen in north.live.barred)


@pytest.mark.parametrize("behind", ["network.db", "store.sqlite3"])
async def test_whichever_file_a_crash_leaves_behind_the_later_change_stands(tmp_path, broker, behind):
    stolen, found, path = Address(20, 9), Address(20, 8), tmp_path / "east" / "state" / behind
    async with member(tmp_path, broker, "east") as (east, _):
        for command in (Bar(radio=stolen), Bar(radio=stolen, barred=False), Bar(radio=found)):
            await east.execute(command)
    older = path.read_bytes()
    async with member(tmp_path, broker, "east") as (east, _):
        for command in (Bar(radio=stolen), Bar(radio=found, barred=False)):
            await east.execute(command)
    path.write_bytes(older)
    async with member(tmp_path, broker, "east") as (east, _), member(tmp_path, broker, "west") as (west, _):
        await until(lambda: east.live.barred == west.live.barred == {stolen})


async def test_an_acl_that_shuts_the_network_out_is_named_in_an_alarm(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "ALARM_AFTER_S", 0)
    monkeypatch.setattr(connection, "_ECHO_S", 0.3)
    with network_broker(tmp_path, ACL.replace("pattern read mpt1327/+/net/to/%u", "")) as broker:
        async with member(tmp_path, broker, "east") as (hub, _):
            alarms = await until(lambda: [each.event for each in hub.live.alarms.values()])
            assert alarms[0].name == "network_cut_off" and "check its ACL" in alarms[0].text
            assert not hub.panels["network"]()["connected"]


async def test_a_speech_port_in_use_stops_the_start(tmp_path, broker):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        with pytest.raises(StartupError, match=r"network\.port"):
            async with member(tmp_path, broker, "east", network={"port": taken.getsockname()[1]}):
                await asyncio.sleep(0)


async def test_a_site_that_listens_everywhere_gives_the_address_that_faces_the_broker(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(gateway, "UdpPort", lambda place, *more: UdpPort(("127.0.0.1", place[1]), *more))
    async with broker.watching("mpt1327/east/net/all", "west") as watcher:
        async with member(tmp_path, broker, "east", network={"host": "0.0.0.0"}):
            await until(lambda: len(watcher.seen("#")) > 0)
        assert watcher.seen("#")[0]["body"]["profile"]["speech_host"] == "127.0.0.1"


async def test_an_operator_reads_the_serial_number_of_a_radio_at_another_site(tmp_path, broker):
    async with member(tmp_path, broker, "north") as (north, _), member(tmp_path, broker, "east") as (east, world):
        await until(lambda: online(east) == online(north) == {"east", "north"})
        radio = world.add_radio("20/1", serial=5)
        await world.until(radio.register())
        await until(lambda: north.panels["locations"]().get(radio.address) == "east")
        result = await north.execute(ReadSerial(radio=radio.address))
        assert result.outcome == "done", result
        assert result.detail == (await east.execute(ReadSerial(radio=radio.address))).detail
