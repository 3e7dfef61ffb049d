"""Any input rate to the receiver's own, for all channels in one small matrix product per hop.

Products this small stay on the calling thread, so no pool of BLAS threads is left spinning.
"""

import math

import numpy as np

from radio_io.modem.history import History, windows
from radio_io.modem.rates import AUDIO_RATE, HOP_RATE, Samples

REACH_SECONDS = 0.001  # of the low-pass filter, to each side
_CUTOFF_HZ = 4000
_KAISER_BETA = 6.0
_HOP = AUDIO_RATE // HOP_RATE
_MOST_PHASES = 50


class Resampler:
    """Output sample n stands for the instant n / AUDIO_RATE of the input: the filter's delay is taken out."""

    def __init__(self, sample_rate: int, channels: int, most_frames: int, cutoff_hz: float = _CUTOFF_HZ) -> None:
        self._rate, self._cutoff = sample_rate, cutoff_hz
        self._reach = math.ceil(REACH_SECONDS * sample_rate)
        self._width = math.ceil((_HOP - 1) * sample_rate / AUDIO_RATE) + 2 * self._reach + 1
        self._input = History(self._width, most_frames, channels, np.float32)
        self._hops = 0
        # A hop may begin between two input samples. There is one matrix for each such phase.
        phases = min(HOP_RATE // math.gcd(sample_rate, HOP_RATE), _MOST_PHASES)
        self._matrices = np.stack([self._matrix(phase / phases) for phase in range(phases)])

    def _matrix(self, phase: float) -> Samples:
        centres = self._reach + phase + np.arange(_HOP)[:, None] * self._rate / AUDIO_RATE
        seconds = (np.arange(self._width) - centres) / self._rate
        inside = np.maximum(1 - (seconds / REACH_SECONDS) ** 2, 0)
        taps = np.sinc(2 * self._cutoff * seconds) * (np.i0(_KAISER_BETA * np.sqrt(inside)) - 1)
        matrix: Samples = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
        return matrix

    def feed(self, block: Samples) -> Samples:
        """The whole hops that this block completes."""
        self._input.add(block)
        first = self._hops
        last_start = self._input.end + self._reach - self._width
        self._hops = max(first, -(-(last_start + 1) * HOP_RATE // self._rate))
        if self._hops == first:
            return block[:0]
        rows = self._input.span(first * self._rate // HOP_RATE - self._reach, self._input.end)
        if len(self._matrices) == 1:
            hops = self._matrices[0] @ windows(rows, self._width, self._rate // HOP_RATE)
        else:
            starts, rest = np.divmod(np.arange(first, self._hops) * self._rate, HOP_RATE)
            matrices = self._matrices[rest * len(self._matrices) // HOP_RATE]
            hops = matrices @ windows(rows, self._width, 1)[starts - starts[0]]
        audio: Samples = hops.reshape(-1, block.shape[1])
        return audio
