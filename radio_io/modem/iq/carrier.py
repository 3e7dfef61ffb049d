"""The carrier of an FM signal: where it is, how it fades, and whether there is one.

FFSK at 1.5 kHz of deviation turns the phase by only about a radian, so half of the power stays in a line at the
radio's own frequency. That line is the phase reference, and it can be found far below a discriminator's threshold.
"""

import numpy as np
from numpy.typing import NDArray

from codec.framing import BAUD
from radio_io.modem.history import History
from radio_io.modem.rates import AUDIO_RATE, Floats, Phasors, Samples

MOST_ERROR_HZ = 2200
"""How far from the middle of its channel a carrier is looked for."""
BIT = AUDIO_RATE // BAUD
TINY = 1e-30

_STEP = 24 * BIT
_MARGIN = _STEP // 2
LAG = _STEP + _MARGIN
"""The most samples by which `PhaseDetector` is behind the baseband."""
_SIZE = 512
_WINDOW = np.hanning(_STEP + 2 * _MARGIN + 2)[1:-1].astype(np.float32)
_REACH = MOST_ERROR_HZ * _SIZE // AUDIO_RATE
_BINS = np.arange(-_REACH, _REACH + 1)
_NEAR = np.arange(-3, 4)  # bins: enough to follow a fade

_FINE_SIZE = 2048
_FINE_REACH = MOST_ERROR_HZ * _FINE_SIZE // AUDIO_RATE
_STEADY = 1.7  # the mean of the power squared, against the square of its mean: 1 for a carrier and 2 for noise


def _waves(bins: NDArray[np.int_]) -> Phasors:
    return np.asarray(np.exp(2j * np.pi * np.outer(bins, _MARGIN + np.arange(_STEP)) / _SIZE), np.complex64)


_WAVES = _waves(_BINS)
_NEAR_WAVES = _waves(_NEAR) * np.hanning(len(_NEAR) + 2)[1:-1, None].astype(np.float32)


class PhaseDetector:
    """Turns baseband into `audio`: the part of the signal at right angles to its carrier.

    That is FFSK again, with noise that is only added to it, so the search for audio headers serves for it too.
    """

    def __init__(self, channels: int, most_added: int) -> None:
        self.audio = History(4 * BIT, most_added + _STEP, channels, np.float32)
        self._rows = np.arange(channels)[:, None]

    def advance(self, baseband: History[np.complex64]) -> bool:
        """Catch up with the baseband, in steps of 20 ms. Returns whether there is new audio."""
        starts = range(self.audio.end, baseband.end - LAG + 1, _STEP)
        if starts:
            frames = [baseband.span(start - _MARGIN, start + LAG).T for start in starts]
            self.audio.add(np.concatenate([self._detect(frame).T for frame in frames]))
        return bool(starts)

    def _detect(self, frame: Phasors) -> Samples:
        windowed = np.multiply(frame, _WINDOW, order="C")
        # The scale does not matter here, but numpy is four times slower without one.
        spectrum = np.fft.fft(windowed, _SIZE, norm="forward").astype(np.complex64, copy=False)
        peak = np.abs(spectrum[:, _BINS]).argmax(axis=1)
        carrier = spectrum[self._rows, _BINS[peak, None] + _NEAR] @ _NEAR_WAVES * _WAVES[peak]
        audio: Samples = (frame[:, _MARGIN:-_MARGIN] * carrier.conj()).imag / (np.abs(carrier) + np.float32(TINY))
        return audio


def find_carriers(rows: Phasors) -> Floats:
    """The frequency of the strongest line in each row, in hertz, to about 2 Hz."""
    bins = np.arange(-_FINE_REACH - 4, _FINE_REACH + 5)
    power = np.square(np.abs(np.fft.fft(rows, _FINE_SIZE, norm="forward")[:, bins]))
    spread = power[:, :-8] + power[:, 8:] + 2 * (power[:, 2:-6] + power[:, 6:-2]) + 3 * power[:, 4:-4]  # by fading
    hertz: Floats = bins[4 + spread.argmax(axis=1)] * AUDIO_RATE / _FINE_SIZE
    return hertz


def is_steady(baseband: Phasors) -> NDArray[np.bool_]:
    """Which columns hold one carrier, of any modulation, a few decibels or more above the noise."""
    power = np.square(np.abs(baseband)).astype(float)
    steady: NDArray[np.bool_] = np.square(power).mean(axis=0) < _STEADY * np.square(power.mean(axis=0))
    return steady
