"""Real ptys and sockets, with the test in place of the core."""

import asyncio
import os
import socket
from contextlib import asynccontextmanager, suppress

import pytest

from tests.support.bare_hub import BareHub, until
from tests.support.map27_bench import DESK, RADIO
from tests.support.peers.map27_pty import plugged_in
from tests.support.peers.map27_terminal import LiveTerminal, frame, octets
from tests.support.programs import free_port
from tsc.gateways import map27
from tsc.gateways.map27 import wires
from tsc.model.events import MessageOffer
from tsc.model.vocabulary import Outcome
from tsc.runtime.hub import StartupError


class RoutingHub(BareHub):
    def add_router(self, router):
        self.router, self.answering = router, False

    async def outcome_of_a_status(self):
        self.emit(MessageOffer(gateway=self.router(DESK), message="m", sender=RADIO, recipient=DESK, status=5))
        await until(lambda: self.commands)
        return self.commands.pop().outcome

    def state(self):
        return self.panels["map27"]()["20/100"]


@asynccontextmanager
async def serving(folder, **port):
    hub = RoutingHub(folder, map27={"ports": [{"address": "20/100", **port}]})
    async with map27.running(hub):
        yield hub


async def reply_to(port, request=b""):
    """All that a client is sent until it is turned away."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(request)
    try:
        return await asyncio.wait_for(reader.read(), 30)
    except ConnectionError:
        return b""
    finally:
        writer.close()


async def test_a_serial_port_is_opened_when_it_appears_and_again_after_it_vanishes(tmp_path, monkeypatch):
    monkeypatch.setattr(wires, "REOPEN_S", 0.02)
    async with serving(tmp_path, device=tmp_path / "tty") as hub:
        for _ in range(2):
            alarm = await until(lambda: hub.alarm("map27_port"))
            assert "is it plugged in?" in alarm.text
            assert await hub.outcome_of_a_status() is Outcome.UNAVAILABLE
            with plugged_in(tmp_path / "tty") as master:
                async with LiveTerminal().attached(master) as terminal:
                    assert await hub.outcome_of_a_status() is Outcome.DELIVERED
                    assert await terminal.next() == octets("80 14 03E9 00 05")
                    assert hub.alarm("map27_port") is None


async def test_a_file_that_is_no_serial_port_raises_the_alarm(tmp_path):
    (tmp_path / "file").touch()
    async with serving(tmp_path, device=tmp_path / "file") as hub:
        assert str(tmp_path / "file") in (await until(lambda: hub.alarm("map27_port"))).text


async def test_a_pty_that_nobody_reads_does_not_stall_the_daemon(tmp_path):
    with plugged_in(tmp_path / "tty") as master:
        stuffer = os.open(tmp_path / "tty", os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY)
        for _ in range(3):
            with suppress(BlockingIOError):
                while True:
                    os.write(stuffer, b"\0")
            await asyncio.sleep(0.02)  # the kernel makes room by moving the first part along
        os.close(stuffer)
        async with serving(tmp_path, device=tmp_path / "tty") as hub:
            await asyncio.sleep(0.2)
            async with LiveTerminal().attached(master):
                assert hub.state().startswith("ready")


async def test_tcp_serves_one_terminal_and_is_unavailable_as_soon_as_it_leaves(tmp_path):
    port = free_port()
    async with serving(tmp_path, port=port) as hub:
        assert hub.router(RADIO) is None
        with socket.create_connection(("127.0.0.1", port)), socket.create_connection(("127.0.0.1", port)) as second:
            async with LiveTerminal().attached(second.fileno()):  # it replaces the first, which says nothing
                assert await reply_to(port) == b""
                assert await hub.outcome_of_a_status() is Outcome.DELIVERED
                assert hub.state().startswith(f"ready on 127.0.0.1:{port}; 0 sent, 1 received, 0 damaged frames")
        await until(lambda: hub.state().startswith("no link"))
        assert await hub.outcome_of_a_status() is Outcome.UNAVAILABLE


async def test_only_allowed_addresses_may_connect(tmp_path):
    port = free_port()
    async with serving(tmp_path, port=port, allow=["127.0.0.2"]) as hub:
        assert await reply_to(port) == b""
        with socket.create_connection(("127.0.0.1", port), source_address=("127.0.0.2", 0)) as allowed:
            async with LiveTerminal().attached(allowed.fileno()):
                assert hub.state().startswith("ready")


async def test_frames_in_a_web_request_are_not_obeyed(tmp_path):
    port, frames = free_port(), frame(2, 1, 1, 0) + frame(4, 1, 1, 0, *octets("80 14 03E9 00 05"))
    async with serving(tmp_path, port=port) as hub:
        await reply_to(port, b"POST / HTTP/1.1\r\n\r\n" + frames)
        assert hub.commands == []


async def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(StartupError, match=f"127.0.0.1:{port}: Address already in use"):
            async with serving(tmp_path, port=port):
                pass
