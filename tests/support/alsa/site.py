"""The real station and core on the test card, with simulated radios on its far side.

The card moves a block and then waits for the station, unless a test stalls, so the computer's speed plays no part.
"""

import asyncio
import math
import os
import threading
import time
from contextlib import asynccontextmanager, closing, contextmanager
from types import SimpleNamespace
from unittest.mock import patch

from codec.checkbits import CODEWORD_BITS
from codec.framing import SLOT_BITS
from radio_io import reopening
from radio_io.soundcard.alsa import duplex
from radio_io.system import sysfs
from tests.support.air.world import CONTROL
from tests.support.alsa.card import SOCKET, Card
from tests.support.daemons.pipe_site import write_site
from tsc.core.controller import Controller
from tsc.runtime.station import station as station_module
from tsc.settings.loader import load_site
from tsc.sim.air.audio import AudioCell

PATIENCE_S = 60


class SlotCounter:
    """A slot is broken if a codeword of it is missing, or comes at the wrong time."""

    def __init__(self, cell):
        self.first = self.last = None
        self.broken = 0
        self._radiate, cell.radiate = cell.radiate, self._count

    @property
    def slots(self):
        return (self.last - self.first) // SLOT_BITS

    def _count(self, channel, codeword, control, end):
        if channel == CONTROL:
            if self.last is not None and abs(end - self.last - CODEWORD_BITS) > 1:
                self.broken += max(1, math.ceil((end - self.last - CODEWORD_BITS - 1) / SLOT_BITS))
            self.first, self.last = self.first or end, end
        self._radiate(channel, codeword, control, end)


class CardCell(AudioCell):
    def __init__(self, settings, card, delay_s=0.0):
        """`delay_s` is what the base station adds to the card's own round trip."""
        super().__init__(settings, card.rate, delay_s, width=card.capture.channels)
        self.card, self.played = card, []
        self.station = self.core = None
        self.reported, self.moving = [], threading.RLock()

    def events(self, kind):
        return [event for event in self.reported if isinstance(event, kind)]

    def move(self, blocks=1):
        """The card and the radios go on, whatever the station does."""
        with self.moving:
            for _ in range(blocks):
                self.played.append(self.card.exchange(self.speak(self.sample_rate // 100)))
                self.hear(self.played[-1])

    def stall(self, seconds):
        """The air's thread is not woken for this long."""
        with self.card.not_waking():
            self.move(round(seconds * 100) - 1)
        self.step()

    def step(self):
        self.move()
        self.until(lambda: self.card.caught_up or self.station.racks[0].fault)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.0001)


@contextmanager
def card_in(folder, **kind):
    with (
        closing(Card(folder / "card", **kind)) as card,
        patch.dict(os.environ, card.environment),
        patch.object(sysfs, "ROOT", card.root),
    ):
        yield card


@asynccontextmanager
async def on_card(folder, card, *, settings=None, channel=None, delay_s=0.0, warm_up_s=1.5, **sections):
    """`settings` adds to the interface's, and `channel` to each channel's."""
    own = {"backend": "soundcard", "usb_port": SOCKET, "sample_rate": card.rate, "latency_ms": None} | (settings or {})
    site = load_site(write_site(folder, card.capture.channels - 1, interface=own, **sections))
    site.settings.channels[:] = [each.model_copy(update=channel) for each in site.settings.channels]
    cell = CardCell(site.settings, card, delay_s)
    cell.core = Controller(site.settings, site.directory, strict=True)
    with (
        patch.object(station_module, "STALL_S", PATIENCE_S),
        patch.object(duplex, "_SILENT_S", PATIENCE_S),
        patch.object(duplex, "_WAIT_S", PATIENCE_S),
        patch.object(reopening, "RETRY_S", 0.01),
    ):
        station = station_module.Station(site, cell.core, lambda new: cell.reported.extend(each for _, each in new))
        hub = SimpleNamespace(site=site, speech=None, panels={})
        cell.station, starting = station, asyncio.create_task(station.start(hub))
        try:
            while not starting.done():
                await asyncio.sleep(0.001)
                # Only until the card counts as open, so that every run goes on the air at the same frame.
                if card.caught_up and station.racks[0].interface._outcome:
                    cell.move()
            await starting
            cell.until(lambda: card.caught_up)
            cell.run(warm_up_s)
            yield cell
        finally:
            station.finished.set()
            stopping = asyncio.create_task(station.stop())
            while not stopping.done():
                await asyncio.sleep(0.001)
                cell.move()
