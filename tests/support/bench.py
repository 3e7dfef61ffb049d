"""A station on a bench: a core that only does as a test tells it, and audio that the test feeds by hand."""

import asyncio
import errno
import os
from collections import defaultdict
from contextlib import asynccontextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import yaml

from codec.framing import BAUD, SLOT_BITS, Link, Sync
from codec.messages import ALH, CLEAR
from codec.system import ccsc
from radio_io.audio.ports import AudioInterface
from radio_io.lines import bank
from radio_io.modem import Receiver, burst_bits, modulate
from tsc.model.orders import Mode, SendBurst, SetChannel, Slot
from tsc.runtime.station import Station
from tsc.runtime.station.wiring import wiring_of
from tsc.settings.loader import parse_site

SYSTEM = 0x3201
CLEARS = SendBurst(102, ((CLEAR(chan=102).encode(),),) * 2)
TALKING = SetChannel(102, Mode.TRAFFIC, repeat=True, call="c1")
IDLE = SetChannel(102, Mode.IDLE)


def site_of(*channels, interfaces=None, inputs=None, **interface):
    """Channel 101 is control and the rest carry traffic. Each argument holds one channel's further settings."""
    listed = [
        {"number": 101 + port, "role": "traffic" if port else "control", "interface": "rack", "port": port} | extra
        for port, extra in enumerate(channels or ({}, {}))
    ]
    settings = {
        "site": {"name": "bench", "system_code": SYSTEM, "access": "open"},
        "interfaces": interfaces or {"rack": {"backend": "pipe", "sample_rate": 12000} | interface},
        "channels": listed,
        "inputs": inputs or {},
    }
    return parse_site(yaml.safe_dump(settings), Path())


class ScriptedCore:
    """Sends ALH, or the codewords in `script`, and notes in `told` the time and arguments of all other calls."""

    storing = False

    def __init__(self):
        self.orders = [SetChannel(101, Mode.CONTROL)]
        self.script = {}
        self.told = defaultdict(list)
        self.now, self.slot = 0.0, -1

    def advance(self, now):
        assert now >= self.now
        self.now = now

    def next_slot(self):
        self.slot += 1
        self.told["next_slot"].append((self.now, self.slot))
        return Slot(self.slot, self.script.get(self.slot, ALH(n=1)).encode(), ccsc(SYSTEM).encode())

    def take_orders(self):
        orders, self.orders = self.orders, []
        return orders

    def take_events(self):
        return []

    def __getattr__(self, name):
        return lambda *arguments: self.told[name].append((self.now, *arguments)) or True

    def said(self, name):
        return [call[1:] for call in self.told[name]]


class Wires:
    """Stands in for the device that has a site's PTT and COS lines."""

    def __init__(self):
        self.written, self.high = [], defaultdict(bool)
        self.broken, self.open = False, 0

    def __call__(self, path, idle, inputs):
        self.write(idle)
        self.open += 1
        return self

    def write(self, levels):
        self.read()
        self.written.append(dict(levels))

    def read(self):
        if self.broken:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return self.high

    def close(self):
        self.open -= 1


def tone(hz, seconds, rate=12000):
    return 0.3 * np.sin(2 * np.pi * hz * np.arange(round(seconds * rate)) / rate)


class HandFed(AudioInterface):
    paced = False

    def start(self, host):
        self.host = host

    def stop(self):
        pass


def hand_fed(name, channels, settings):
    interface, wirings = settings.interfaces[name], [wiring_of(channel) for channel in channels]
    return HandFed(interface.sample_rate, len(channels), wirings, Sync.STANDARD, interface.latency_ms / 1000)


class Bench:
    """Times are seconds of input. `sent` is each frame as it leaves, `latency` before it is on the air."""

    def __init__(self, station, core, rack=0, wires=None):
        self.station, self.core, self.wires = station, core, wires
        self.interface = station.racks[rack].interface
        self.rate, self.latency = self.interface.rate, self.interface.round_trip
        self.width = len(self.interface.ports)
        self.frame = 0
        self.keyed = []
        self.leaks = []
        """Each is an output's port, an input's port and a gain."""
        self._blocks, self._sounds = [], []

    @property
    def now(self):
        return self.frame / self.rate

    @property
    def sent(self):
        return np.frombuffer(b"".join(self._blocks), "<i2").reshape(-1, self.width) / 32768

    def order(self, *orders):
        self.station.call(lambda core: core.orders.extend(orders))

    def play(self, port, audio, at=None):
        self._sounds.append((port, self.frame if at is None else round(at * self.rate), audio))

    def burst(self, port, *messages, at=None, sync=Sync.STANDARD.traffic):
        self.play(port, 0.4 * modulate(burst_bits(sync, *messages), self.rate), at)

    def answer(self, slot, *codewords, bit=35):
        """A radio's message in a return slot of the first run of slots, with its preamble at `bit`."""
        at = self.latency + (38 - 64 + slot * SLOT_BITS + bit - 6) / BAUD
        self.burst(0, codewords, at=at, sync=Sync.STANDARD.control)

    def run(self, seconds):
        size = self.interface.block_frames
        for _ in range(round(seconds * self.rate / size)):
            block = np.zeros((size, self.width))
            for port, start, audio in self._sounds:
                low, high = max(start, self.frame), min(start + len(audio), self.frame + size)
                if low < high:
                    block[low - self.frame : high - self.frame, port] += audio[low - start : high - start]
            for source, into, gain in self.leaks:
                if len(self._blocks) >= (back := round(self.latency * self.rate / size)):
                    block[:, into] += gain * np.frombuffer(self._blocks[-back], "<i2")[source :: self.width] / 32768
            frames = np.rint(block * 32768).clip(-32768, 32767).astype("<i2").tobytes()
            self._blocks.append(self.interface.process(frames, self.interface.host))
            self.keyed.append([port.keyed for port in self.interface.ports])
            self.frame += size

    async def run_until(self, condition):
        await eventually(lambda: self.run(0.01) or condition())

    def keyed_times(self, port):
        """When the transmitter went on and off, in turn."""
        changes = np.flatnonzero(np.diff([False, *(keyed[port] for keyed in self.keyed)]))
        return (changes * self.interface.block_frames / self.rate).tolist()

    def decoded(self, port):
        receiver = Receiver(self.rate, link=Link.FORWARD)
        return receiver.feed(self.sent[:, port]) + receiver.flush()


@asynccontextmanager
async def started(site, core, *factory, speech=None, sink=lambda events: None):
    station = Station(site, core, sink, *factory)
    try:
        await station.start(SimpleNamespace(site=site, speech=speech, panels={}))
        yield station
    finally:
        station.finished.set()
        await station.stop()


@asynccontextmanager
async def bench(*channels, speech=None, **interface):
    core, wires = ScriptedCore(), Wires()
    with patch.dict(bank._DEVICES, serial=wires):
        async with started(site_of(*channels, **interface), core, hand_fed, speech=speech) as station:
            yield Bench(station, core, wires=wires)


async def eventually(condition, seconds=20):
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.01)
