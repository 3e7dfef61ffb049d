"""Holds one transmitter's audio back by any time, whole samples or not, so that several can be brought into step."""

import numpy as np

from radio_io.modem.rates import Samples

_REACH = 12  # samples to each side; at 8 kHz that is true up to 3.2 kHz
_KAISER_BETA = 7.0


class Delay:
    """Each adds the same few samples to what is asked for, also one of no time at all."""

    def __init__(self, sample_rate: int, seconds: float) -> None:
        self.frames = seconds * sample_rate + _REACH
        """All that it adds."""
        whole, fraction = divmod(seconds * sample_rate, 1)
        places = np.arange(2 * _REACH + 1) - _REACH - fraction
        window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (places / (_REACH + 1)) ** 2, 0)))
        taps = np.sinc(places) * window
        self._taps: Samples = (taps / taps.sum()).astype(np.float32)
        self._held: Samples = np.zeros(int(whole) + 2 * _REACH, np.float32)

    def apply(self, block: Samples) -> Samples:
        known = np.concatenate([self._held, block])
        self._held = known[len(block) :]
        return np.asarray(np.convolve(known[: len(block) + 2 * _REACH], self._taps, "valid"), np.float32)
