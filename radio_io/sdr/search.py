"""Finds a carrier that is too far from its channel for the squelch, as it is until a cheap SDR's `ppm` is set."""

import numpy as np

from radio_io.modem.rates import Phasors
from radio_io.sdr.channeliser import HOPS_PER_SECOND
from radio_io.sdr.interface import Layout

_EVERY = 10  # blocks
_SPIKE_HZ = 1000  # to each side of the centre
_ABOVE_NOISE = 100


class CarrierSearch:
    """About the first port's frequency."""

    def __init__(self, layout: Layout, reach_hz: float) -> None:
        size, place = layout.sample_rate // HOPS_PER_SECOND, layout.places[0]
        hertz = np.fft.fftfreq(size, 1 / layout.sample_rate)
        self._bins = np.flatnonzero((np.abs(hertz - place.rx_offset_hz) <= reach_hz) & (np.abs(hertz) > _SPIKE_HZ))
        self._errors = hertz[self._bins] - place.rx_offset_hz
        self._stream, self._window = place.stream, np.hanning(size)
        self._power, self._blocks = np.zeros(len(self._bins)), 0

    def feed(self, heard: Phasors) -> None:
        if self._blocks % _EVERY == 0:
            self._power = self._power + np.abs(np.fft.fft(heard[self._stream] * self._window)[self._bins]) ** 2
        self._blocks += 1

    @property
    def error_hz(self) -> float | None:
        """Of the strongest carrier so far, to the nearest 100 Hz."""
        power = self._power
        if len(power) and power.max() > _ABOVE_NOISE * np.median(power):
            return float(self._errors[power.argmax()])
        return None
