"""One stream of speech from any sample rate to any other."""

import math
from functools import lru_cache

import numpy as np

from radio_io.modem.rates import Samples

REACH_S = 0.002  # of the low-pass filter to each side, and so its delay
_CUTOFF_HZ = 3800
_KAISER_BETA = 6.5
_MOST_PHASES = 512


@lru_cache(maxsize=16)
def _filters(rate: int, phases: int) -> Samples:
    """A row of taps for each place between two input samples at which an output sample can fall."""
    reach = math.ceil(REACH_S * rate)
    seconds = (np.arange(2 * reach + 1) - reach - np.arange(phases)[:, None] / phases) / rate
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (seconds / REACH_S) ** 2, 0))) - 1
    taps = np.sinc(2 * _CUTOFF_HZ * seconds) * window
    filters: Samples = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
    return filters


class SpeechResampler:
    """After n samples in, ceil(n × to_rate / from_rate) have come out, however they were cut into blocks."""

    def __init__(self, from_rate: int, to_rate: int) -> None:
        common = math.gcd(from_rate, to_rate)
        self._step, self._scale = from_rate // common, to_rate // common
        self._filters = _filters(from_rate, min(self._scale, _MOST_PHASES))
        self._width = self._filters.shape[1]
        self._tail: Samples = np.zeros(self._width - 1, np.float32)
        self._next = 0  # where the next output falls in the next block, in 1/scale of a sample

    def feed(self, block: Samples) -> Samples:
        if self._step == self._scale:
            return block
        places = np.arange(self._next, len(block) * self._scale, self._step)
        self._next += len(places) * self._step - len(block) * self._scale
        known = np.concatenate((self._tail, block), dtype=np.float32)
        self._tail = known[len(block) :]
        if not known.any():
            return np.zeros(len(places), np.float32)
        starts, fractions = np.divmod(places, self._scale)
        windows = np.ndarray((len(block), self._width), np.float32, known, strides=known.strides * 2)
        taps = self._filters[fractions * len(self._filters) // self._scale]
        resampled: Samples = np.einsum("ij,ij->i", windows[starts], taps)
        return resampled
