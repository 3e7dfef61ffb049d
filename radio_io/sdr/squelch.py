"""Carrier detect, and the level and frequency error of each transmission.

An FM carrier has a steady envelope, and noise has not. So it needs no threshold to be set, and a strong neighbour's
splatter does not open it. The measure is the mean of the squared power over the square of the mean power: 1 for a clean
carrier, 1.44 for one that is 5 dB above the noise, and 2 for noise alone.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from codec.checkbits import CODEWORD_BITS
from codec.framing import BAUD
from radio_io.interface import Transmission
from radio_io.modem import Heard
from radio_io.modem.rates import Floats, Phasors, Samples
from radio_io.sdr.channeliser import CHANNEL_RATE, HOP, HOPS_PER_SECOND

_OPENS_AT_ONCE, _OPENS, _CLEAN, _CLOSES, _NOISE = 1.2, 1.45, 1.6, 1.72, 2.0
_SMOOTHING = 0.4
_MOST_ERROR_HZ = 3000
_FILTER_LEAK = 10 ** (-75 / 10)  # of the strongest channel
_NO_POWER = 1e-16
_COLLAPSED = 0.1  # of a carrier's power; below this, the discriminator gives only clicks
_WORD = CODEWORD_BITS * CHANNEL_RATE / BAUD
# In hops.
_FOLLOWING = 20
_SHORTEST = 3
_ANNOUNCED_AFTER = 30
_BRIDGED = 2  # after the squelch has closed
_KEPT = 20


class _Tally:
    """One transmission so far."""

    def __init__(self, hop: int) -> None:
        self.first = self.last = hop
        self.hops, self.power, self.hertz = 0, 0.0, 0.0
        self.codeword: int | None = None
        self.announced = False

    def add(self, hop: int, power: float, hertz: float) -> None:
        self.last, self.hops, self.power, self.hertz = hop, self.hops + 1, self.power + power, self.hertz + hertz

    def report(self, channel: int, *, ended: bool) -> Transmission:
        seconds, level = (self.last + 1 - self.first) / HOPS_PER_SECOND, _decibels(self.power / self.hops)
        return Transmission(channel, ended, seconds, level, self.hertz / self.hops, self.codeword)


class Squelch:
    def __init__(self, channels: int, least_dbfs: float | None = None) -> None:
        self.open = np.zeros(channels, bool)
        self._least = _NO_POWER if least_dbfs is None else 10 ** (least_dbfs / 10)
        self._unsteadiness = np.full(channels, _NOISE)
        self._carrier, self._error = np.full(channels, _NO_POWER), np.zeros(channels)
        self._clean_hops = np.zeros(channels)
        self._powers = deque[Floats]([np.zeros(channels)], maxlen=_KEPT)
        self._hop = 0
        self._tallies: dict[int, _Tally] = {}
        self._reported_until = [-1] * channels

    def levels(self) -> list[float]:
        """The power in each channel over the last 0.2 s, in dBFS."""
        return [_decibels(power) for power in np.mean(list(self._powers), axis=0)]

    def gate(self, baseband: Phasors, hertz: Samples) -> Samples:
        """Take a hop and its discriminator's output. Returns that less its frequency error, or silence."""
        power = np.square(np.abs(baseband))
        mean = power.sum(axis=0) / np.float32(HOP) + np.float32(_NO_POWER)
        shares = power / mean
        error = hertz.sum(axis=0) / HOP
        least = max(2 * _NO_POWER, self._least, mean.max() * _FILTER_LEAK)
        possible = (np.abs(error) < _MOST_ERROR_HZ) & (mean > least)
        now = np.where(possible, np.minimum(np.einsum("fc,fc->c", shares, shares) / HOP, _NOISE), _NOISE)
        smoothed = self._unsteadiness + (now - self._unsteadiness) * _SMOOTHING
        self._unsteadiness = np.where(now < _OPENS_AT_ONCE, now, smoothed)
        self.open = self._unsteadiness < np.where(self.open, _CLOSES, _OPENS)

        clean = self.open & (now < _CLEAN)
        self._clean_hops = (self._clean_hops + clean) * self.open
        self._error += (error - self._error) * clean / self._clean_hops.clip(1, _FOLLOWING)
        self._carrier = np.where(clean, mean, self._carrier)
        self._powers.append(mean)
        self._hop += 1
        means, errors = mean.tolist(), error.tolist()
        for channel in np.flatnonzero(clean).tolist():
            tally = self._tallies.get(channel) or self._tallies.setdefault(channel, _Tally(self._hop))
            tally.add(self._hop, means[channel], errors[channel])

        weights = np.minimum(power * (self.open / (_COLLAPSED * self._carrier)).astype(np.float32), 1)
        return np.asarray((hertz - self._error.astype(np.float32)) * weights, np.float32)

    def transmissions(self, heard: Sequence[Heard], position: int) -> list[Transmission]:
        """Call it after each hop, with the codewords that it completed. It ended at tick `position`."""
        reports = []
        for each in heard:
            if tally := self._tallies.get(each.channel):
                if tally.codeword is None and each.index == 0:
                    tally.codeword = each.codeword
            elif each.index == 0 and (weak := self._below_squelch(each, position)):
                reports.append(weak)
        for channel, tally in list(self._tallies.items()):
            if self.open[channel]:
                self._reported_until[channel] = self._hop
                if not tally.announced and tally.hops >= _ANNOUNCED_AFTER:
                    tally.announced = True
                    reports.append(tally.report(channel, ended=False))
            elif self._hop - self._reported_until[channel] >= _BRIDGED:
                del self._tallies[channel]
                if tally.hops >= _SHORTEST or tally.codeword is not None:
                    reports.append(tally.report(channel, ended=True))
        return reports

    def _below_squelch(self, heard: Heard, position: int) -> Transmission | None:
        """The modem reads bursts that are too weak to open the squelch."""
        first = max(0, len(self._powers) - round((position - heard.start) / HOP))
        if not (powers := [hop[heard.channel] for hop in self._powers][first : first + int(_WORD / HOP)]):
            return None
        level = _decibels(sum(powers) / len(powers))
        return Transmission(heard.channel, True, _WORD / CHANNEL_RATE, level, heard.frequency_error_hz, heard.codeword)


def _decibels(power: float) -> float:
    return 10 * math.log10(max(power, _NO_POWER))
