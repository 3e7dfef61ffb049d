"""A site with a console on simulated air, and a desk that speaks the page's side of `/api/speech`."""

import asyncio
import secrets
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import aiohttp
import numpy as np

from tests.support.daemons.pipe_site import write_site
from tests.support.programs import free_port
from tests.support.signals.tones import strength, tone
from tests.support.web import TOKEN, WITH_TOKEN, client_of, eventually
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site
from tsc.speech.g711 import PCMU

DESK, SECOND_DESK, CREWS = "20/100", "20/101", "20/6000"
VOICE_HZ = 1200
SECTIONS = {
    "fleets": {"rescue": {"interfleet": True}, "quarry": {"interfleet": True}},
    "units": [
        {"address": "20/1", "fleet": "rescue", "name": "Ambulance 1"},
        {"address": "20/2", "fleet": "rescue", "name": "<img src=x onerror=a()>"},
        {"address": "20/3-4", "fleet": "quarry"},
        {"address": DESK, "fleet": "rescue", "name": "Control room"},
    ],
    "groups": [{"address": CREWS, "fleet": "rescue", "name": "All crews"}],
    "console": {"addresses": [DESK]},
    "recording": {},
    "calls": {"inactivity_s": 3600, "time_limit_s": 3600},
    "emergency": {"time_limit_s": 3600},
}


class Desk:
    def __init__(self, socket, world):
        self.socket, self.world, self.state, self.frames = socket, world, {}, []
        self.reader = asyncio.create_task(self._read())

    async def _read(self):
        async for message in self.socket:
            if message.type is aiohttp.WSMsgType.TEXT:
                self.state = message.json()
            else:
                self.frames += [message.data[start + 2 : start + 162] for start in range(0, len(message.data), 162)]

    async def do(self, what, until=None, **details):
        """`until` is asked about the desk's state while the air moves on."""
        await self.socket.send_json({"do": what, **details})
        if until:
            await self.shows(until)

    async def shows(self, condition):
        await self.world.until(lambda: self.state and condition(self.state))

    async def press(self, **target):
        await self.do("press", lambda state: state["sending"], **target)

    async def refused(self, what, **details):
        before = self.state["notice"]
        await self.do(what, lambda state: state["notice"] not in (None, before), **details)
        return self.state["notice"].get("error") or self.state["notice"]["outcome"]

    async def is_heard_by(self, radio):
        await self.world.until(lambda: radio.in_call)
        radio.ear.clear()
        async with asyncio.timeout(30):
            while radio.ear.seconds_of(VOICE_HZ) < 0.2:
                for frame in tone(VOICE_HZ, 0.4).reshape(-1, 160):
                    await self.socket.send_bytes(PCMU.encode(frame))
                await asyncio.sleep(0.1)
                await self.world.sleep(0.4)
        return True

    def seconds_of(self, hertz):
        frames = [PCMU.decode(frame) for frame in self.frames]
        return sum(strength(frame, hertz) > 0.15 for frame in frames if np.any(frame)) / 50


class Bench:
    def __init__(self, stack, hub, world, api):
        self._stack, self.hub, self.world, self.api = stack, hub, world, api
        self.radios = [
            world.add_radio(f"20/{ident}", groups=[CREWS] * (ident < 3), tone_hz=300 + 200 * ident)
            for ident in range(1, 5)
        ]

    async def desk(self, headers=WITH_TOKEN):
        desk = Desk(await self.api.session.ws_connect("/api/speech", headers=headers), self.world)
        self._stack.push_async_callback(_close, desk)
        await desk.shows(bool)
        return desk

    async def audited(self):
        """Who has done what. The log is stored in order, so it is whole once a command that is sent now shows in it."""

        async def with_the_mark():
            rows = (await self.api.get("/api/audit", WITH_TOKEN))[1]["audit"]
            return any(mark in str(row) for row in rows) and rows

        await self.api.command("clear_call", {"call": (mark := secrets.token_hex(8))})
        return [(row["user"], row["action"]) for row in await eventually(with_the_mark)]

    async def talk(self, radio, seconds=1.0):
        """Pressel On takes the first 0.2 s."""
        await self.world.sleep(0.5)
        assert radio.talk(seconds)
        await self.world.sleep(seconds + 0.5)


async def _close(desk):
    desk.reader.cancel()
    with suppress(asyncio.CancelledError):
        await desk.reader
    await desk.socket.close()


@asynccontextmanager
async def console_site(folder, speed=20, **sections):
    """The air moves only while a test waits for it."""
    site = load_site(write_site(folder, web={"port": free_port(), "token": TOKEN}, **SECTIONS | sections))
    async with AsyncExitStack() as stack:
        hub, world = await stack.enter_async_context(simulated_site(site, speed))
        world.pacer.paused = True
        bench = Bench(stack, hub, world, await stack.enter_async_context(client_of(hub)))
        await world.until(lambda: all(radio.idle for radio in bench.radios))
        yield bench
