"""A terminal on a pty or a socket, the real core, and simulated radios."""

import random
import socket
from contextlib import asynccontextmanager, contextmanager
from unittest.mock import patch

import pytest

from codec.shortdata import Format, Payload
from tests.support.bare_hub import until
from tests.support.daemons.pipe_site import pipe_site, write_site
from tests.support.map27_bench import AT_DESK, AT_GROUP, AT_OTHER, AT_RADIO, DESK, GROUP, OTHER, RADIO
from tests.support.peers.map27_pty import plugged_in
from tests.support.peers.map27_terminal import LiveTerminal, noisy, octets
from tests.support.programs import free_port
from tsc.gateways import map27
from tsc.gateways.map27.segments import split
from tsc.gateways.map27.unit import LineUnit
from tsc.gateways.map27.userdata import to_air
from tsc.settings.loader import load_site
from tsc.sim.air.cell import as_condition
from tsc.sim.air.live import simulated_site
from tsc.sim.air.pacer import Pacer

pytestmark = pytest.mark.map27

PATIENT = {"inactivity_s": 3600, "time_limit_s": 3600, "answer_timeout_s": 300, "queue_timeout_s": 3600}


class Desk:
    """A site with a terminal. The air moves only while something is awaited here."""

    def __init__(self, hub, world, terminal, units):
        self.hub, self.world, self.terminal, self._units = hub, world, terminal, units
        self.radio, self.other = (world.add_radio(address, groups=[GROUP]) for address in (RADIO, OTHER))

    async def until(self, goal):
        """The air stands still while anything is on its way, so each message has the same slot on any machine."""
        condition, end = as_condition(goal), self.world.now + 60
        while await until(self._is_at_rest) and not condition():
            assert self.world.now < end, self.world.chart(last=40)
            await self.world.sleep(0.01)
        return goal

    def _is_at_rest(self):
        links = (unit._line.link for unit in self._units)
        on_a_wire = self.terminal.unsent or any(link.backlog or link._outstanding for link in links)
        return not (on_a_wire or self.world.core.storing)

    async def hears(self, text, *rest, at=None):
        terminal = at or self.terminal
        await self.until(lambda: any(message[0] >> 4 != 0xD for message in terminal.received))
        assert (await terminal.next()).hex(" ") == octets(text, *rest).hex(" ")

    async def ask(self, request, answer):
        self.terminal.send(request)
        await self.hears(answer)

    async def outcome(self, request):
        return (await self.until(request)).outcome


@contextmanager
def noting_units():
    units = []
    with patch.object(map27, "LineUnit", lambda *given: units.append(LineUnit(*given)) or units[-1]):
        yield units


@asynccontextmanager
async def desk_at(folder, *more_ports, **sections):
    ports = [{"address": str(DESK), "device": "tty", "groups": [str(GROUP)]}, *more_ports]
    site = load_site(write_site(folder, calls=PATIENT, map27={"ports": ports}, **sections))
    with plugged_in(folder / "tty") as master, noting_units() as units:
        async with simulated_site(site, speed=40) as (hub, world):
            world.pacer.paused = True
            async with LiveTerminal(length=11, retry_s=0.03).attached(master) as terminal:
                yield Desk(hub, world, terminal, units)


@pytest.fixture
async def desk(tmp_path):
    async with desk_at(tmp_path) as desk:
        yield desk


async def test_status_and_short_data_cross_the_daemon_a_pty_and_the_audio_both_ways(tmp_path):
    ports = [{"address": str(DESK), "device": "tty"}]
    with plugged_in(tmp_path / "tty") as master, pipe_site(tmp_path, traffic=1, map27={"ports": ports}) as site:
        radio = site.add_radio(RADIO)
        async with LiveTerminal().attached(master) as terminal, Pacer(site, speed=8) as air:
            assert await terminal.ask(f"80 {AT_RADIO} 00 09") == octets(f"C0 {AT_RADIO} 00 00")
            assert await terminal.ask(f"81 {AT_RADIO} 00 B7", b"Go to depot") == octets(f"C0 {AT_RADIO} 00 00")
            assert [(got.sender, got.status) for got in radio.inbox] == [(DESK, 9), (DESK, None)]
            assert radio.inbox[1].text == "Go to depot"
            assert (await air.until(radio.send_status(DESK, 4), 60)).outcome == "accepted"
            assert (await air.until(radio.send_short_data(DESK, "On my way"), 60)).outcome == "accepted"
            assert list(terminal.received) == [
                octets(f"80 {AT_RADIO} 00 04"),
                octets(f"81 {AT_RADIO} 00 B7", b"On my way\0\0\0"),
            ]


async def test_damaged_frames_on_the_pty_neither_lose_nor_double_a_message(desk):
    rng, count = random.Random(27), iter(range(10**6))
    always = noisy(rng, 1)
    desk.terminal.damage = lambda data: always(data) if data and next(count) % 7 == 3 else data
    for status in range(1, 6):
        await desk.ask(f"80 {AT_RADIO} 00 {status:02X}", f"C0 {AT_RADIO} 00 00")
        assert await desk.outcome(desk.other.send_status(DESK, status)) == "accepted"
        await desk.hears(f"80 {AT_OTHER} 00 {status:02X}")
    assert [got.status for got in desk.radio.inbox] == [1, 2, 3, 4, 5]
    assert not desk.terminal.received


@pytest.mark.parametrize("text", [bytes(range(0x1C, 0x80)), b"A" * 100], ids=["varied", "alike"])
async def test_a_message_of_four_segments_each_way(desk, text):
    await desk.ask(f"82 {AT_RADIO} 00 B7" + text.hex(), f"C0 {AT_RADIO} 00 00")
    assert "".join(got.text for got in desk.radio.inbox) == text.decode()
    for payload in split(*to_air(b"\xb7" + text, multiple=True)):
        assert await desk.outcome(desk.radio.send_short_data(DESK, payload)) == "accepted"
    await desk.hears(f"82 {AT_RADIO} 00 B7", text)


async def test_a_group_message_each_way_and_a_radio_that_is_off(desk):
    await desk.ask(f"81 {AT_GROUP} 00 17 3132", f"C0 {AT_GROUP} 00 00")
    await desk.until(lambda: desk.other.inbox)
    assert desk.other.inbox[0].text == "12"
    await desk.until(desk.radio.send_short_data(GROUP, Payload.from_text("STOP", Format.TELEX)))
    await desk.hears(f"81 {AT_RADIO} 00 27", b"STOP    ")
    await desk.ask("80 14 0007 00 01", "E0 14 0007 00 04")


async def test_a_call_to_a_radio_with_an_include(desk):
    await desk.ask(f"A4 {AT_RADIO} 00 08", f"C4 {AT_RADIO} 00 00")
    await desk.ask(f"A4 {AT_OTHER} 00 48", f"C4 {AT_OTHER} 00 00")
    await desk.until(lambda: desk.radio.in_call and desk.other.in_call)
    await desk.ask(f"86 {AT_RADIO} 07", f"86 {AT_RADIO} 0B")
    await desk.world.sleep(1)
    assert desk.radio.in_call and desk.other.in_call


async def test_an_emergency_call_is_answered_and_the_radio_hangs_up(desk):
    request = desk.radio.emergency(DESK)
    await desk.hears(f"A5 {AT_RADIO} 00 08")
    assert await desk.terminal.ask("B2 02") == octets("B2 06 00 FF")
    await desk.hears(f"C5 {AT_RADIO} 00 00")
    assert await desk.outcome(request) == "connected"
    desk.radio.hang_up()
    await desk.hears(f"86 {AT_RADIO} 0B")


async def test_being_included_and_leaving_again(desk):
    await desk.until(desk.radio.call(desk.other))
    await desk.world.sleep(1)
    request = desk.radio.include(DESK)
    await desk.hears(f"A4 {AT_RADIO} 00 48")
    await desk.terminal.ask("B2 02")
    await desk.hears(f"C5 {AT_RADIO} 00 00")
    assert await desk.outcome(request) == "accepted"
    await desk.ask(f"86 {AT_RADIO} 07", f"86 {AT_RADIO} 0B")
    assert [call.recipient for call in desk.hub.live.calls.values()] == [OTHER]


async def test_entering_a_groups_call_late_and_including_a_radio_in_it(desk):
    outsider = desk.world.add_radio("20/7")
    await desk.until(desk.radio.call(GROUP))
    await desk.hears(f"A4 {AT_RADIO} 00 20")
    await desk.ask(f"A4 {AT_GROUP} 00 08", f"C4 {AT_GROUP} 00 00")
    await desk.ask("A4 14 0007 00 48", "C4 14 0007 00 00")
    await desk.until(lambda: outsider.in_call)
    await desk.ask(f"86 {AT_GROUP} 07", f"86 {AT_GROUP} 0B")
    assert [call.recipient for call in desk.hub.live.calls.values()] == [GROUP, outsider.address]


async def test_diversion_and_rights(tmp_path):
    async with desk_at(tmp_path, units=[{"address": str(DESK), "services": ["diversion"]}]) as desk:
        await desk.ask(f"87 {AT_OTHER} 00 00", f"C7 {AT_OTHER} 00 00")
        assert (await desk.until(desk.radio.call(DESK))).diverted_to == OTHER
        await desk.ask("A7 000000 00 00", "C7 000000 00 00")
        assert desk.hub.live.diversions == {}
        await desk.ask(f"87 {AT_DESK} 00 01 {AT_RADIO}", f"E7 {AT_DESK} 00 03")
        await desk.ask(f"80 {AT_RADIO} 00 01", f"E0 {AT_RADIO} 00 03")
        await desk.ask("A4 00 1FA5 12 0123 08", "E4 14 1FA5 00 03")


async def test_a_second_port_is_unavailable_until_connected_and_frees_its_channel_on_leaving(tmp_path):
    port = free_port()
    async with desk_at(tmp_path, {"address": "20/101", "port": port, "auto_answer": True}) as desk:
        assert await desk.outcome(desk.radio.send_status("20/101", 1)) == "unavailable"
        assert await desk.outcome(desk.other.call("20/101")) == "unavailable"
        with socket.create_connection(("127.0.0.1", port)) as connection:
            async with LiveTerminal().attached(connection.fileno()) as second:
                await desk.ask("80 14 0065 00 07", "C0 14 0065 00 00")
                await desk.hears(f"80 {AT_DESK} 00 07", at=second)
                assert await desk.outcome(desk.radio.call("20/101")) == "connected"
        await until(lambda: not desk.hub.live.calls)
        await desk.until(lambda: not desk.radio.in_call)


@pytest.mark.parametrize("kind", ["A4", "A5"], ids=["ordinary", "emergency"])
async def test_a_radio_that_calls_again_rings_a_terminal_that_has_left_their_first_call(desk, kind):
    async def ring_and_answer():
        request = desk.radio.emergency(DESK) if kind == "A5" else desk.radio.call(DESK)
        await desk.hears(f"{kind} {AT_RADIO} 00 08")
        await desk.terminal.ask("B2 02")
        await desk.hears(f"C5 {AT_RADIO} 00 00")
        assert await desk.outcome(request) == "connected"

    await ring_and_answer()
    await desk.ask(f"A4 {AT_OTHER} 00 48", f"C4 {AT_OTHER} 00 00")
    await desk.ask(f"86 {AT_RADIO} 07", f"86 {AT_RADIO} 0B")
    desk.radio.switch_off()
    desk.radio.switch_on()
    await ring_and_answer()
