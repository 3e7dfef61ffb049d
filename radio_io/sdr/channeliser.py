"""Between one wide I/Q stream and a column of baseband for each of the channels in it.

Both directions work in hops of 10 ms, by fast convolution: one large FFT serves the stream, and a small one each
channel. So a further channel costs little, and the way in which the input is cut up cannot change the output.
Every FFT here divides by its length, since numpy works one that does not in double precision, five times as slowly.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from radio_io.modem.rates import Floats, Phasors

CHANNEL_RATE = 24_000
HOPS_PER_SECOND = 100
HOP = CHANNEL_RATE // HOPS_PER_SECOND
RATE_STEP = 400
"""A stream's rate must be a multiple of this for `Combiner`. `Channeliser` takes any, but is quickest with these."""
STREAM_RATES = range(8000, 64_000_001)
SKIRT_HZ = 1000
"""The filters are flat until this far inside their cut-off, and some 80 dB down from this far outside it."""
DELAY_S = 0.00125

_SPAN = round(2 * DELAY_S * CHANNEL_RATE)
_WINDOW = HOP + _SPAN
_KAISER_BETA = 8.0


class Channeliser:
    """Splits a stream. Frame n of the output stands for the instant n / CHANNEL_RATE - `delay` of the input.

    `offsets_hz` are the channels' frequencies less the stream's centre. A carrier keeps its amplitude.
    """

    delay = DELAY_S

    def __init__(self, sample_rate: int, offsets_hz: Sequence[float], cutoff_hz: float = 5000) -> None:
        _check(sample_rate, offsets_hz, cutoff_hz)
        self._rate, self._cutoff_hz = sample_rate, cutoff_hz
        self._whole = sample_rate % RATE_STEP == 0  # hops and windows are whole samples at both rates
        size = sample_rate * _WINDOW // CHANNEL_RATE
        self._size = size if self._whole else _quick_size(size + 2)
        self._bins = _bins(cutoff_hz, sample_rate / self._size)
        self._held = np.zeros(self._size, np.complex64)  # the last window, and what has come since
        self._hops = 0
        self.tune(offsets_hz)

    def tune(self, offsets_hz: Sequence[float]) -> None:
        """Change the channels. One whose offset stays goes on without a break."""
        _check(self._rate, offsets_hz, self._cutoff_hz)
        self._offsets, spacing = np.array(offsets_hz, float)[:, None], self._rate / self._size
        nearest = np.rint(self._offsets / spacing).astype(int)
        self._places = (nearest + self._bins) % self._size
        self._hertz = (nearest + self._bins) * spacing
        self._gains = _low_pass(self._hertz - self._offsets, self._cutoff_hz)
        seconds = np.arange(HOP) / CHANNEL_RATE
        self._rest = _turned((nearest * spacing - self._offsets) * seconds)
        if self._whole:
            self._gains *= _turned(self._hertz * _SPAN / CHANNEL_RATE) * _WINDOW
        else:
            self._inverse = _turned(self._bins[:, None] * spacing * seconds)

    def feed(self, stream: Phasors) -> Phasors:
        """Take any number of samples. Returns (frames, channels) for the whole hops that they complete."""
        held = np.concatenate([self._held, stream], dtype=np.complex64)
        hops = [np.zeros((0, len(self._offsets)), np.complex64)]
        while len(held) - self._size >= (step := self._end_of(self._hops + 1) - self._end_of(self._hops)):
            held = held[step:]
            hops.append(self._split(held[: self._size]).T)
            self._hops += 1
        self._held = held
        return np.ascontiguousarray(np.concatenate(hops))

    def flush(self) -> Phasors:
        """At the end of the input, return what is still held back. It feeds a few milliseconds of silence."""
        return self.feed(np.zeros(math.ceil((1 / HOPS_PER_SECOND + 2 * DELAY_S) * self._rate), np.complex64))

    def _end_of(self, hops: int) -> int:
        return -(-hops * self._rate // HOPS_PER_SECOND)

    def _split(self, window: Phasors) -> Phasors:
        parts = np.fft.fft(window, norm="forward")[self._places] * self._gains
        parts *= _turned(-self._offsets * self._hops / HOPS_PER_SECOND)
        if self._whole:
            spectra = np.zeros((len(parts), _WINDOW), np.complex64)
            spectra[:, self._bins] = parts
            rows = np.fft.ifft(spectra)[:, :HOP]
        else:
            into_window = self._hops / HOPS_PER_SECOND - (self._end_of(self._hops + 1) - self._size) / self._rate
            rows = (parts * _turned(self._hertz * into_window)) @ self._inverse
        return np.asarray(rows * self._rest, np.complex64)


class Combiner:
    """Joins channels into a stream, `delay` later. It also filters each, so that none can spill into the next."""

    delay = DELAY_S

    def __init__(self, sample_rate: int, offsets_hz: Sequence[float], cutoff_hz: float = 5750) -> None:
        _check(sample_rate, offsets_hz, cutoff_hz)
        if sample_rate % RATE_STEP:
            raise ValueError(f"a stream's sample rate must be a multiple of {RATE_STEP}, and {sample_rate} is not")
        self._size, self._hop = sample_rate * _WINDOW // CHANNEL_RATE, sample_rate // HOPS_PER_SECOND
        self._offsets, spacing = np.array(offsets_hz, float)[:, None], CHANNEL_RATE / _WINDOW
        self._bins = _bins(cutoff_hz, spacing)
        nearest = np.rint(self._offsets / spacing).astype(int)
        self._places = (nearest + self._bins) % self._size
        left_over = self._offsets - nearest * spacing
        self._rest = _turned(left_over * np.arange(_WINDOW) / CHANNEL_RATE)
        self._gains = _low_pass(self._bins * spacing - left_over, cutoff_hz) * self._size
        self._window = np.zeros((len(self._offsets), _WINDOW), np.complex64)
        self._hops = 0

    def feed(self, columns: Phasors) -> Phasors:
        """Take one hop, as (HOP, channels). Returns 10 ms of the stream."""
        self._window = np.concatenate([self._window[:, HOP:], columns.T], axis=1, dtype=np.complex64)
        begins = (self._hops * HOP - _SPAN) / CHANNEL_RATE
        self._hops += 1
        live = np.flatnonzero(self._window.any(axis=1))
        if not len(live):
            return np.zeros(self._hop, np.complex64)
        parts = np.fft.fft(self._window[live] * self._rest[live], norm="forward")[:, self._bins]
        parts *= self._gains[live] * _turned(self._offsets[live] * begins)
        spectrum = np.zeros(self._size, np.complex64)
        np.add.at(spectrum, self._places[live].ravel(), parts.ravel())
        return np.asarray(np.fft.ifft(spectrum)[-self._hop :], np.complex64)


def _check(sample_rate: int, offsets_hz: Sequence[float], cutoff_hz: float) -> None:
    if sample_rate not in STREAM_RATES:
        raise ValueError(f"a stream has {STREAM_RATES[0]} to {STREAM_RATES[-1]} samples a second, not {sample_rate}")
    if not 0 < cutoff_hz <= CHANNEL_RATE / 2 - 2 * SKIRT_HZ:
        raise ValueError(f"a channel cannot reach {cutoff_hz:g} Hz to each side")
    if not len(offsets_hz):
        raise ValueError("a stream needs at least one channel")
    for offset in offsets_hz:
        if not abs(offset) <= sample_rate / 2:
            raise ValueError(f"{offset:+g} Hz lies outside a stream of {sample_rate} samples a second")


def _bins(cutoff_hz: float, spacing: float) -> NDArray[np.int_]:
    reach = math.ceil((cutoff_hz + 1.5 * SKIRT_HZ) / spacing)
    return np.arange(-reach, reach + 1)


def _low_pass(hertz: Floats, cutoff_hz: float) -> Phasors:
    """The response of a windowed sinc that lasts twice DELAY_S."""
    seconds = np.linspace(-DELAY_S, DELAY_S, 2 * _SPAN + 1)
    taps = np.sinc(2 * cutoff_hz * seconds) * np.kaiser(len(seconds), _KAISER_BETA)
    gains = np.array([np.cos(2 * np.pi * np.outer(row, seconds)) @ taps for row in hertz]) / taps.sum()
    return np.asarray(gains * _turned(-hertz * DELAY_S), np.complex64)


def _turned(turns: Floats) -> Phasors:
    return np.asarray(np.exp(2j * np.pi * (turns % 1)), np.complex64)


def _quick_size(least: int) -> int:
    """The first size from `least` that has only small factors."""
    odd = (threes * fives for threes in (1, 3, 9, 27, 81) for fives in (1, 5, 25, 125))
    return min(each << max(0, math.ceil(math.log2(least / each))) for each in odd)
