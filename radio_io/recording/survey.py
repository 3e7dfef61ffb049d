"""Where the carriers are in a wide I/Q stream. FFSK leaves half of a carrier's power in one narrow line."""

import math

import numpy as np

from radio_io.modem.rates import Phasors

_SHORTEST_FRAME_S = 0.035  # and under twice that, so that a single burst fills a frame
_CELL_HZ = 500
_OWN_HZ = 4000  # a line that is this close to a stronger one is its sideband
_AROUND_HZ = 8000
_STANDS_OUT = 9.0  # times the lower quartile of the cells around it; noise does so about once in 100 s and megahertz
_RANGE = 1e-8  # of the strongest line; what is weaker comes from rounding


class Survey:
    def __init__(self, sample_rate: int) -> None:
        size = 1 << math.ceil(math.log2(sample_rate * _SHORTEST_FRAME_S))
        self._window = np.hanning(size).astype(np.float32)
        self._bin_hz = sample_rate / size
        self._cell = 1 << round(math.log2(_CELL_HZ / self._bin_hz))
        own, around = (round(hertz / self._bin_hz / self._cell) for hertz in (_OWN_HZ, _AROUND_HZ))
        self._own, self._around = own, np.arange(-around, around + 1)
        self._held = np.zeros(size // 2, np.complex64)

    def carriers(self, stream: Phasors) -> list[float]:
        """Take the next samples, and return the offset in hertz of each carrier, once for each frame that it is in.

        A line at the very centre is left out, since most SDRs make one of their own.
        """
        held, size = np.concatenate([self._held, stream - stream.mean()]), len(self._window)
        starts = range(0, len(held) - size + 1, size // 2)
        self._held = held[len(starts) * size // 2 :].copy()
        lines = [line for start in starts for line in self._lines(held[start : start + size])]
        return [hertz for _, hertz in sorted(lines, reverse=True)]

    def _lines(self, frame: Phasors) -> list[tuple[float, float]]:
        spectrum = np.fft.fftshift(np.fft.fft(frame * self._window, norm="forward"))
        power = np.square(np.abs(spectrum)).reshape(-1, self._cell)
        cells = power.max(axis=1)
        nearby = np.max([np.roll(cells, shift) for shift in range(-self._own, self._own + 1)], axis=0)
        peaks = np.flatnonzero((cells == nearby) & (cells > _RANGE * cells.max()))
        around = np.sort(cells[(peaks[:, None] + self._around) % len(cells)], axis=1)
        peaks = peaks[cells[peaks] > _STANDS_OUT * around[:, len(self._around) // 4]]
        hertz = (peaks * self._cell + power[peaks].argmax(axis=1) - len(frame) // 2) * self._bin_hz
        return list(zip(cells[peaks].tolist(), hertz.tolist(), strict=True))
