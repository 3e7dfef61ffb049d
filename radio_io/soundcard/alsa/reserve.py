"""What one port of a card will send if the computer stops now: the rest of its message, then filler or silence."""

from collections.abc import Callable, Sequence

import numpy as np

from radio_io.audio.ports import AudioPort
from radio_io.modem import Modulator
from radio_io.modem.rates import Samples
from radio_io.soundcard.alsa.duplex import Duplex
from radio_io.soundcard.alsa.pcm import Frames

Shaper = Callable[[Samples], Frames]


class _Filler:
    """The same bits again and again. A codeword has an even number of zeros, so any other in its place ends in the
    same phase, and real slots can replace these one by one without a seam."""

    def __init__(self, tick: int, bits: Sequence[int], modulator: Modulator, shape: Shaper) -> None:
        self.tick = tick
        self._bits, self._modulator, self._shape = bits, modulator, shape

    def take(self, count: int) -> Frames:
        while self._modulator.pending_frames < count:
            self._modulator.push(self._bits)
        self.tick += count
        return self._shape(self._modulator.pull(count))


class CardReserve:
    """The `Reserve` of one port. All but `forget` is called on the interface's thread."""

    def __init__(self, duplex: Duplex, port: AudioPort, column: int, new_shaper: Callable[[], Shaper]) -> None:
        self._duplex, self._port, self._column, self._new_shaper = duplex, port, column, new_shaper
        self._filler: _Filler | None = None
        self._unwanted = False  # the card holds something that has been dropped
        self._run = duplex.runs

    def too_late(self, at: int) -> bool:
        return at < self._duplex.first_free()

    def write(self, at: int, bits: Sequence[int], filler: Sequence[int] | None = None) -> bool:
        self._tidy(at)
        modulator, shape = self._port.modulator.fork(), self._new_shaper()
        modulator.push(bits)
        samples = shape(modulator.pull(modulator.pending_frames))
        if not self._duplex.overwrite(at, self._column, samples):
            return False
        if filler and not self._filler:
            self._filler = _Filler(at + len(samples), filler, modulator, shape)
        elif self._filler and not filler:
            self._silence(at + len(samples))
        return True

    def forget(self) -> None:
        self._unwanted = True

    def top_up(self, now: int) -> None:
        """Call it after each block. `now` is the block's end."""
        self._tidy(now)
        if self._filler and (count := self._duplex.end - self._filler.tick) > 0:
            self._duplex.overwrite_rest(self._filler.tick, self._column, self._filler.take(count))

    def _tidy(self, now: int) -> None:
        if self._run != self._duplex.runs:
            self._run, self._filler = self._duplex.runs, None
        if self._unwanted:
            self._unwanted = False
            self._silence(now)

    def _silence(self, since: int) -> None:
        self._filler = None
        self._duplex.overwrite_rest(since, self._column, np.zeros(max(0, self._duplex.end - since), np.int16))
