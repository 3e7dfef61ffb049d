"""What a radio does to a channel: an IF filter, and a discriminator that gives audio."""

import numpy as np

from radio_io.modem.history import History
from radio_io.modem.rates import AUDIO_RATE, Phasors, Samples
from radio_io.modem.resampler import Resampler

FULL_SCALE_HZ = AUDIO_RATE / 2
"""The deviation that gives audio of amplitude 1.0."""
_IF_CUTOFF_HZ = 4400


class Discriminator:
    """Keeps the filtered signal in `baseband`, whose rows are those of the audio."""

    def __init__(self, sample_rate: int, channels: int, most_frames: int, baseband: History[np.complex64]) -> None:
        self._filter = Resampler(sample_rate, 2 * channels, most_frames, _IF_CUTOFF_HZ)
        self._baseband = baseband

    def feed(self, block: Phasors) -> Samples:
        """The audio of the whole hops that this block completes."""
        first = self._baseband.end
        self._baseband.add(self._filter.feed(np.ascontiguousarray(block).view(np.float32)).view(np.complex64))
        rows = self._baseband.span(first - 1, self._baseband.end)
        turns = rows[1:] * rows[:-1].conj()
        # Adding zero turns the -0.0 of a silent channel into 0.0, whose angle is not half a turn.
        audio: Samples = np.arctan2(turns.imag.copy(), turns.real + np.float32(0)) / np.float32(np.pi)
        return audio
