"""The matched filter, and the search for preamble and sync in its output.

FFSK is minimum-shift keying. At every bit boundary the wave crosses zero, upwards or downwards, and that direction
is a *symbol* of +1 or -1. A one keeps the symbol and a zero turns it over. The matched filter spans the two bits
around a boundary, and there its output is the symbol times a complex gain.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codec.framing import PREAMBLE, bits_of
from radio_io.modem.history import History, T, windows
from radio_io.modem.rates import (
    AUDIO_RATE,
    CENTRE_HZ,
    HOP_BITS,
    SAMPLES_PER_TICK,
    TICKS_PER_BIT,
    Floats,
    Phasors,
    Samples,
)

_BIT = SAMPLES_PER_TICK * TICKS_PER_BIT
_HOP_TICKS = HOP_BITS * TICKS_PER_BIT
_SEARCHED = 24  # symbols: sync and half the preamble, since a slow squelch may cut off the rest
# The share of the power that must fit those symbols, or the sync alone. A clean header reaches about 0.8.
_THRESHOLDS = {_SEARCHED: 0.38, 16: 0.6}
_LEAK = 0.01
_KEPT_TICKS = 144 * TICKS_PER_BIT
_NOTHING = 1e-18  # far below the last bit of any sound card


class Hit(NamedTuple):
    """Something like a header, which ended at `tick`."""

    tick: int
    channel: int
    sync: int
    score: float


def symbols_before(bits: int, count: int) -> Floats:
    """The symbols at the start of each of `count` bits, given that the one at their end is +1."""
    turns = np.array(bits_of(bits, count)) * 2.0 - 1
    return np.cumprod(turns[::-1])[::-1]


def _banded(taps: NDArray[T], rows: int, step: int) -> NDArray[T]:
    """The matrix that applies a filter at `rows` positions, `step` apart."""
    return np.stack([np.pad(taps, (row * step, (rows - 1 - row) * step)) for row in range(rows)])


def _for_each_bit(filters: list[Floats]) -> Samples:
    """The matrix that applies each filter at each bit of a hop."""
    return np.concatenate([_banded(taps, HOP_BITS, 1) for taps in filters]).astype(np.float32)


def _matched_taps() -> Phasors:
    offsets = np.arange(-_BIT, _BIT + 1)
    pulse = np.cos(np.pi * offsets / (2 * _BIT))
    taps = pulse * np.exp(-2j * np.pi * CENTRE_HZ * offsets / AUDIO_RATE)
    taps -= pulse * taps.sum() / pulse.sum()  # deaf to a DC offset
    scaled: Phasors = (taps * 2 / _BIT).astype(np.complex64)  # the gain is then the wave's amplitude
    return scaled


class Search:
    """Filters all channels at once, keeps the result in `filtered`, and reports where a header may be."""

    def __init__(self, syncs: Sequence[int], channels: int, most_ticks: int) -> None:
        self._syncs, self._channels = syncs, channels
        self.filtered = History(_KEPT_TICKS, most_ticks, channels, np.complex64, end=-TICKS_PER_BIT)
        self._power = History(_SEARCHED * TICKS_PER_BIT, most_ticks, channels, np.float32, end=-TICKS_PER_BIT)
        self._matched = _banded(_matched_taps(), _HOP_TICKS, SAMPLES_PER_TICK)
        headers = [np.append(symbols_before(PREAMBLE << 16 | sync, _SEARCHED - 1), 1) for sync in syncs]
        tails = {count: 1.0 * (np.arange(_SEARCHED) >= _SEARCHED - count) for count in _THRESHOLDS}
        self._headers = _for_each_bit([header * tail for tail in tails.values() for header in headers])
        self._sums = _for_each_bit([tail * count * _THRESHOLDS[count] for count, tail in tails.items()])

    def advance(self, audio: History[np.float32]) -> list[Hit]:
        """Catch up with the audio. Each channel's hits for one sync come in order of time."""
        first = self.filtered.end
        rows = audio.span(first * SAMPLES_PER_TICK - _BIT, audio.end)
        fresh = self._matched @ windows(rows, self._matched.shape[1], _HOP_TICKS * SAMPLES_PER_TICK)
        fresh = fresh.reshape(-1, self._channels)
        self.filtered.add(fresh)
        # On a silent channel, the little that a CTCSS tone leaks through would pass for a preamble. So count it too.
        swing = (
            rows[3 * _BIT // 2 : -_BIT // 2 : SAMPLES_PER_TICK] - rows[_BIT // 2 : -3 * _BIT // 2 : SAMPLES_PER_TICK]
        )
        self._power.add(np.square(np.abs(fresh)) + _LEAK * np.square(swing))
        return self._find_headers(first)

    def _find_headers(self, first: int) -> list[Hit]:
        # With one bit to a row, each column holds the symbols of one channel at one of the four timings.
        start, end, columns = first - (_SEARCHED - 1) * TICKS_PER_BIT, self.filtered.end, TICKS_PER_BIT * self._channels
        length = _SEARCHED + HOP_BITS - 1
        parts = self.filtered.span(start, end).view(np.float32).reshape(-1, 2 * columns)
        fit = np.square(np.abs((self._headers @ windows(parts, length, HOP_BITS)).view(np.complex64)))
        needed = self._sums @ windows(self._power.span(start, end).reshape(-1, columns), length, HOP_BITS) + _NOTHING
        shape = (len(fit), len(_THRESHOLDS), -1, _HOP_TICKS, self._channels)
        ratio = fit.reshape(shape) / needed.reshape(shape)
        if ratio.max() <= 1:
            return []
        ratio = ratio.max(axis=1)
        hop, sync, tick, channel = where = np.nonzero(ratio > 1)
        ticks, scores = first + hop * _HOP_TICKS + tick, _THRESHOLDS[_SEARCHED] * ratio[where]
        found = zip(ticks.tolist(), channel.tolist(), sync.tolist(), scores.tolist(), strict=True)
        return [Hit(when, port, self._syncs[which], score) for when, port, which, score in found]
