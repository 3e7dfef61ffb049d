"""Chooses the receiver with the best signal to noise, block by block.

Speech has peaks in its spectrum and noise has none, so the median of the voice band measures the noise, also under
speech. All receivers hear the same speech, so the best is the one that adds least to it, and lacks none of it.
"""

from collections.abc import Mapping

import numpy as np

from radio_io.modem.rates import Floats
from tsc.runtime.station.voting.track import Tap

_WINDOW_S = 0.02
_BAND_HZ = 300, 3200
_PEAK_OF_NOISE = 8.0  # its mean to its median, even when it is tilted
_ALIKE = 4.0
_MUTED = 1e-3  # a receiver that has less than this of the speech has closed its squelch
_LEVEL_SMOOTHING, _SMOOTHING = 0.02, 0.8
_BETTER = 2.0  # 3 dB
_GOOD_ENOUGH = 1e-9  # noise at about -85 dBFS


class Judge:
    """Receivers go by their names. Powers are for one bin of the spectrum."""

    def __init__(self, rate: int) -> None:
        self.speaking = False
        """Whether the last block held speech, and not only a carrier."""
        self._length = round(_WINDOW_S * rate)
        window = np.hanning(self._length + 2)[1:-1]
        self._window = (window / window.sum()).astype(np.float32)
        self._band = slice(*(round(hertz * _WINDOW_S) for hertz in _BAND_HZ))
        self._levels: dict[str, float] = {}  # of each one's speech, to that of the loudest
        self._errors: dict[str, float] = {}

    def choose(self, taps: Mapping[str, Tap], end: int, present: str | None) -> str:
        """The best of those that have a carrier, by their audio up to `end`. `present` stays unless it is beaten."""
        audio = np.stack([track.read(end + shift - self._length, end + shift) for track, shift in taps.values()])
        spectra: Floats = np.square(np.abs(np.fft.rfft(audio * self._window)[:, self._band]))
        powers = spectra.mean(axis=1).tolist()
        noises = np.partition(spectra, spectra.shape[1] // 2, axis=1)[:, spectra.shape[1] // 2].tolist()
        peaks = [power / (noise + _GOOD_ENOUGH) for power, noise in zip(powers, noises, strict=True)]
        speech = max((power for power, peak in zip(powers, peaks, strict=True) if peak > _PEAK_OF_NOISE), default=0.0)
        alike = min(peaks) > max(_PEAK_OF_NOISE, max(peaks) / _ALIKE)  # so they differ only in their gain
        self.speaking, errors = speech > 0, {}
        for name, power, noise in zip(taps, powers, noises, strict=True):
            level = self._levels.get(name, 1.0)
            if alike:
                self._levels[name] = level + _LEVEL_SMOOTHING * (power / speech - level)
            error = speech if power < _MUTED * speech else noise / level + _GOOD_ENOUGH
            before = self._errors.get(name, error)
            errors[name] = before + _SMOOTHING * (error - before)
        self._errors = errors
        best = min(errors, key=errors.__getitem__)
        return present if present in errors and errors[present] <= _BETTER * errors[best] else best

    def rest(self) -> None:
        """No receiver has a carrier, so the next transmission is judged afresh."""
        self.speaking, self._errors = False, {}
