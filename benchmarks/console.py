"""The delay of speech between Chromium and the air, and what many consoles and vehicles cost.

python -m benchmarks.console

The real daemon runs on an ALSA card that does not wait, as in `benchmarks.stalls`, with a radio talking on every
traffic channel and recording on. One console is Chromium: it listens to all, breaks into one call, and in the second
half drags its map. The others are a program that asks for all that the page asks for, and decodes no speech.
Once a second the radio and the microphone each change their tone, and the other end notes when that arrives.
"""

import asyncio
import multiprocessing
import os
import random
import sys
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

import aiohttp
import click
import numpy as np
from playwright.sync_api import expect, sync_playwright

from benchmarks.full_site import cpu_seconds
from benchmarks.stalls import BLOCK_S, RATE, RealTimeCell, running_daemon
from tests.support.alsa.card import SOCKET, Card
from tests.support.alsa.site import SlotCounter
from tests.support.daemons.pipe_site import write_site
from tests.support.programs import free_port, require
from tests.support.web import TOKEN
from tsc.settings.loader import load_site
from tsc.sim.radio.ear import SPEECH_LEVEL, tone
from tsc.store.schema import FILE_NAME, STORE

RADIO_HZ, DESK_HZ = 800, 2600
LIMIT_S = 0.3
PROBES = f"""
window.marks = {{ said: [], heard: [], frames: [] }};
navigator.mediaDevices.getUserMedia = async () => {{
  const context = new AudioContext();
  const [voice, microphone] = [new OscillatorNode(context), context.createMediaStreamDestination()];
  voice.connect(new GainNode(context, {{ gain: 0.3 }})).connect(microphone);
  voice.start();
  setInterval(() => {{
    voice.frequency.setValueAtTime({DESK_HZ}, context.currentTime).setValueAtTime(440, context.currentTime + 0.2);
    marks.said.push(Date.now() / 1000);
  }}, 1000);
  return microphone.stream;
}};
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function (when) {{
  const [samples, {{ currentTime, baseLatency, outputLatency }}] = [this.buffer.getChannelData(0), this.context];
  const along = (wave) => samples.reduce((sum, each, at) => sum + each * wave(Math.PI * at * {RADIO_HZ} / 8000), 0);
  const share = Math.hypot(along(Math.sin), along(Math.cos)) / 160 / {SPEECH_LEVEL};
  const sounds = Date.now() / 1000 + when - currentTime + baseLatency + outputLatency;
  if (share > 0.4) marks.heard.push(sounds + 0.02 * Math.max(0, 1 - share));
  start.call(this, when);
}};
window.drag = () => {{
  let last = performance.now();
  const step = (now) => {{
    const key = marks.frames.push(now - last) % 2 ? "ArrowLeft" : "ArrowRight";
    document.getElementById("map").dispatchEvent(new KeyboardEvent("keydown", {{ key }}));
    last = now;
    requestAnimationFrame(step);
  }};
  requestAnimationFrame(step);
}};
"""


def dispatcher(port, seconds):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=require("chromium", "chromium"))
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.add_init_script(PROBES)
        page.goto(f"http://127.0.0.1:{port}/#token={TOKEN}")
        expect(page.locator("#ptt")).to_contain_text("Hold to talk", timeout=60_000)
        page.get_by_role("button", name="Listen to all").click()
        page.locator("#on-air .choice").first.click()
        page.keyboard.down("t")
        expect(page.locator("#ptt")).to_contain_text("You are on the air", timeout=60_000)
        page.wait_for_timeout(500 * seconds)
        dragged_from = time.time()
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        page.evaluate("drag()")
        page.wait_for_timeout(500 * seconds)
        marks = page.evaluate("marks")
        work = {each["name"]: each["value"] for each in tools.send("Performance.getMetrics")["metrics"]}
        marks["cpu_s"] = work["TaskDuration"] / len(marks["frames"])
        vehicles = page.locator("#vehicles-head").text_content()
        page.close()
        return marks | {"dragged": dragged_from, "vehicles": vehicles, "closed": time.time()}


def other_consoles(count, port, seconds):
    """They have a process of their own, and yield the processor, as another machine's would."""

    async def run():
        connector = aiohttp.TCPConnector(limit=0)
        async with aiohttp.ClientSession(f"http://127.0.0.1:{port}", connector=connector) as session:
            return await listeners(count, session, seconds)

    os.nice(5)
    return asyncio.run(run())


async def listeners(count, session, seconds):
    """The seconds of speech that each got."""
    got = [0.0] * count

    async def listen(index):
        async with session.ws_connect("/api/speech") as socket:
            await socket.send_json({"do": "listen", "all": True})
            async for message in socket:
                got[index] += len(message.data) / 162 / 50 if isinstance(message.data, bytes) else 0

    async def follow():
        async with session.get("/api/live") as response:
            async for _ in response.content.iter_any():
                pass

    async def poll(cursor=""):
        while True:
            async with session.get("/api/positions", params={"after": cursor}, raise_for_status=True) as response:
                cursor = (await response.json())["cursor"]
            await asyncio.sleep(1)

    with suppress(TimeoutError):
        jobs = (job for index in range(count) for job in (listen(index), follow(), poll()))
        await asyncio.wait_for(asyncio.gather(*jobs), seconds)
    return got


def place_vehicles(folder, count):
    chance, columns = random.Random(1), "time, radio, lat, lon, speed_kmh, course, clock"
    rows = (
        (time.time(), f"30/{1 + index}", 51 + chance.random() / 3, chance.random() / 2, 30, chance.randrange(360))
        for index in range(count)
    )
    folder.mkdir()
    with closing(STORE.open_to_write(folder / FILE_NAME)) as db, db:
        db.executemany(f"INSERT INTO positions ({columns}) VALUES (?, ?, ?, ?, ?, ?, 0)", rows)


class Probe:
    """The radio's end, at the card's sockets."""

    def __init__(self, cell, channel):
        self.said, self.heard = [], []
        self._cell, self._port, self._speak, cell.speak = cell, cell.ports[channel], cell.speak, self._mark
        self._wave = np.exp(2j * np.pi * DESK_HZ / RATE * np.arange(round(BLOCK_S * RATE)))
        cell.on_heard.append(self._hear)

    def _mark(self, frames):
        first, block = self._cell.spoken, self._speak(frames)
        if first % RATE < RATE / 5 and np.abs(block[:, self._port]).max() < 1.1 * SPEECH_LEVEL:  # and not a burst
            block[:, self._port] = SPEECH_LEVEL * tone(RADIO_HZ, first, frames, RATE)
            self.said += [time.time() - BLOCK_S] * (first % RATE < frames)
        return block

    def _hear(self, forward):
        samples = forward[:, self._port]
        if np.abs(samples @ self._wave[: len(samples)]) ** 2 > 0.2 * len(samples) * (samples @ samples) + 1:
            self.heard.append(time.time())


def delays(said, heard, since, until):
    firsts = (next((each - at for each in heard if 0 < each - at < 0.9), None) for at in said if since < at < until - 1)
    return [delay for delay in firsts if delay is not None]


def keep_talking(cell, radio):
    radio.talk(25)
    cell.after(25.5, lambda: keep_talking(cell, radio))


@click.command(help=__doc__)
@click.option("--seconds", default=60, show_default=True)
@click.option("--traffic", default=4, show_default=True, help="Traffic channels, each with a radio talking.")
@click.option("--consoles", default=20, show_default=True)
@click.option("--vehicles", default=2000, show_default=True)
def main(seconds, traffic, consoles, vehicles):
    port = free_port()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        clients = stack.enter_context(multiprocessing.Pool(2))
        card = stack.enter_context(closing(Card(folder / "card", RATE, 1 + traffic, 1 + traffic)))
        interface = {"backend": "soundcard", "sample_rate": RATE, "latency_ms": None, "usb_port": SOCKET}
        sections = {"web": {"port": port, "token": TOKEN}, "console": {"addresses": ["20/100"]}, "recording": {}}
        config = write_site(folder, traffic, interface=interface, calls={"time_limit_s": 3600}, **sections)
        place_vehicles(folder / "state", vehicles)
        daemon = stack.enter_context(running_daemon(config, card))
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(30))
        cell = RealTimeCell(load_site(config).settings, card)
        cell.log_limit = 1000
        radios = cell.add_radios(2 * traffic, tone_hz=500)
        cell.wait(lambda: all(radio.on_control and radio.idle for radio in radios), 120)
        cell.run(2)
        for caller, called in zip(radios[::2], radios[1::2], strict=True):
            assert cell.wait(caller.call(called)).outcome == "connected"
            cell.after(0.5, partial(keep_talking, cell, caller))
        probe, counter = Probe(cell, radios[0].channel), SlotCounter(cell)
        began, cpu = time.time(), cpu_seconds(daemon.pid)
        others = clients.apply_async(other_consoles, (consoles - 1, port, seconds + 10))
        page = clients.apply_async(dispatcher, (port, seconds))
        cell.wait(lambda: page.ready() and others.ready(), seconds + 300)
        share, marks, got = (cpu_seconds(daemon.pid) - cpu) / (time.time() - began), page.get(), others.get()

    print(f"{counter.broken} of {counter.slots} slots broken; the daemon took {share:.0%} of one core")
    if got:
        print(f"each of {len(got)} other consoles got {min(got):.0f} to {max(got):.0f} s of speech")
    medians, ways = (
        [],
        {"air to loudspeaker": (probe.said, marks["heard"]), "microphone to air": (marks["said"], probe.heard)},
    )
    for phase, span in (
        ("", (marks["said"][0], marks["dragged"])),
        (", map moving", (marks["dragged"], marks["closed"])),
    ):
        for name, way in ways.items():
            found = delays(*way, *span)
            medians.append(np.median(found))
            print(f"{name}{phase}: median {1000 * medians[-1]:.0f} ms, most {1000 * max(found):.0f}, of {len(found)}")
    median, slow = np.percentile(marks["frames"], [50, 95])
    print(f"the moving map, with {marks['vehicles']}: {median:.0f} ms a frame, and 95 % under {slow:.0f} ms")
    print(f"a frame takes {1000 * marks['cpu_s']:.1f} ms of the page's own processor time")
    sys.exit(bool(counter.broken or max(medians) > LIMIT_S))


if __name__ == "__main__":
    main()
