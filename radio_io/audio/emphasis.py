"""Pre-emphasis and de-emphasis: 6 dB an octave across the voice band, and no change at 1 kHz."""

import cmath
import math

import numpy as np

from radio_io.modem.rates import Samples

_LOW_HZ, _HIGH_HZ, _UNITY_HZ = 200.0, 8000.0, 1000.0
_PIECE_SECONDS = 0.01  # keeps the powers of the pole within the range of a double


class Emphasis:
    """A first-order filter over several channels. The rising and the falling one undo each other exactly."""

    def __init__(self, sample_rate: int, channels: int, *, rising: bool) -> None:
        low, high = (math.exp(-2 * math.pi * corner / sample_rate) for corner in (_LOW_HZ, _HIGH_HZ))
        self._rate = sample_rate
        self._zero, self._pole = (low, high) if rising else (high, low)
        self._scale = 1.0
        self._scale /= self.gain(_UNITY_HZ)
        self._powers = (self._pole ** np.arange(1, int(_PIECE_SECONDS * sample_rate) + 1))[:, None]
        self._last_in, self._last_out = np.zeros((1, channels)), np.zeros(channels)

    def gain(self, hz: float) -> float:
        turn = cmath.exp(-2j * math.pi * hz / self._rate)
        return self._scale * abs((1 - self._zero * turn) / (1 - self._pole * turn))

    def apply(self, block: Samples) -> Samples:
        """Filter the next (frames, channels)."""
        result = np.empty_like(block)
        for start in range(0, len(block), len(self._powers)):
            piece = np.concatenate([self._last_in, block[start : start + len(self._powers)]])
            driven = self._scale * (piece[1:] - self._zero * piece[:-1])
            powers = self._powers[: len(driven)]
            # The recursion y[n] = x[n] + pole × y[n - 1] in closed form, as numpy has no recursive filter.
            filtered = powers * (self._last_out + np.cumsum(driven / powers, axis=0))
            self._last_in, self._last_out = piece[-1:], filtered[-1]
            result[start : start + len(filtered)] = filtered
        return result
