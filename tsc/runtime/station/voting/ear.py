"""One of a channel's receivers, on the thread of its own interface."""

import math
from collections import deque
from dataclasses import replace

from codec.framing import BAUD, SLOT_SECONDS
from radio_io.audio.ports import AudioInterface
from radio_io.interface import Block, Interface
from radio_io.modem import Activity, Sound
from radio_io.modem.combining import Miss
from radio_io.modem.rates import Samples
from tsc.runtime.station.channel.carrier import Squelch
from tsc.runtime.station.channel.slots import ALWAYS_FILLED
from tsc.runtime.station.channel.wired import KeyedLine
from tsc.runtime.station.voting.feed import CosState, Feed, Piece, Report
from tsc.settings.sections.hardware import Cos

_JUDGED_S = (ALWAYS_FILLED[1] - ALWAYS_FILLED[0]) / BAUD
_MOST_MISSES = 16


class Ear:
    def __init__(self, interface: Interface, index: int, cos: Cos | None = None, line: KeyedLine | None = None) -> None:
        """With `cos` and no `line`, the carrier is on the interface's own input."""
        self.feed = Feed()
        self.index = index
        self._interface, self._line = interface, line
        self._audio = interface if isinstance(interface, AudioInterface) else None
        self._squelch = Squelch(cos) if cos else None
        self._misses: deque[Miss] = deque(maxlen=_MOST_MISSES)  # off the air, nobody takes them
        self._judged_until = -math.inf

    def keep_misses(self) -> None:
        """Pass on the soft decisions of what cannot be read. Only a voter in the same process can use them."""
        if audio := self._audio:
            audio.tell_misses(self.index, self._misses.append)
            self.feed.look = lambda miss, start: audio.look(miss, self.index, start * audio.rate)
            self.feed.is_ours = lambda miss, codeword: self._interface.is_ours(replace(miss.heard, codeword=codeword))

    def listen(self, block: Block) -> None:
        """Call it during `Host.exchange`."""
        feed, rate = self.feed, self._interface.rate
        now = block.end / rate
        if self._audio:
            self._audio.ports[self.index].overheard = feed.wants_speech
            while feed.found:
                self._audio.adopt(*feed.found.popleft())
        heard = [replace(each, start=each.start / rate) for each in block.heard if each.channel == self.index]
        misses = [(miss.heard.start / rate, miss) for miss in self._misses]
        self._misses.clear()
        sound, cos = self._sound(now, block)
        age = self._interface.round_trip / 2
        feed.reports.append(Report(now, age, sound, cos, heard, misses, self._slots(now), block.slipped))

    def overhear(self, audio: Samples, start: int) -> None:
        """`audio` is the speech of all the interface's ports."""
        if self.feed.wants_speech:
            rate = self._interface.rate
            self.feed.pieces.append(Piece(start / rate, audio[:, self.index].copy(), rate))

    def _sound(self, now: float, block: Block) -> tuple[Sound, CosState]:
        sound = block.sounds[self.index]
        if self._squelch is None:
            return sound, CosState.NONE
        if self._line and self._line[0].error:
            return sound, CosState.LOST
        own = block.carriers[self.index] if block.carriers else None
        self._squelch.update(now, bool(self._line[0].carrier(self._line[1]) if self._line else own))
        return self._squelch.judge(sound), CosState.STUCK if self._squelch.stuck else CosState.WORKING

    def _slots(self, now: float) -> list[tuple[float, Activity]]:
        """Slots follow each other without a gap, so each is judged unasked, as soon as it has passed."""
        if (known := self.feed.slot_end) is None:
            return []
        end = now - (now - known) % SLOT_SECONDS
        if end < self._judged_until + SLOT_SECONDS / 2:
            return []
        self._judged_until, rate = end, self._interface.rate
        return [(end, self._interface.activity(self.index, (end - _JUDGED_S) * rate, end * rate))]
