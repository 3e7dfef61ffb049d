"""Finds the MPT 1327 channels in an I/Q recording, and reads them all in one pass.

A survey runs one step ahead of the reading. Each carrier that it shows gets a tuner, until the carrier has been gone
for a while. Radios differ in frequency, so one channel may have several tuners, and only the best reading is kept.
"""

import math
from dataclasses import dataclass

import numpy as np

from codec.framing import Link
from radio_io.modem import Heard
from radio_io.modem.iq import IqReceiver
from radio_io.modem.rates import Phasors, Samples
from radio_io.recording.survey import Survey
from radio_io.sdr.channeliser import CHANNEL_RATE, Channeliser

ONE_CHANNEL_RATE = 48000
"""A stream of this rate or less is one channel at its centre."""
MOST_TUNERS = 256

_STEP_S = 0.2
_SERVED_HZ = 1500
_IDLE_S = 5.0
_SAME_CHANNEL_HZ = 5000
_SAME_INSTANT_S = 0.002
_SETTLED_S = 0.11  # after a codeword begins, every tuner has reported it
_GHOST = 0.01  # of the power: the same codeword elsewhere, and so much weaker, is an image that the SDR made
_SPIKE_REACH_HZ = 6000
_SPIKE_MATTERS = 0.002  # of the channel's power
_SPIKE_STEPS = 8  # that it is averaged over


@dataclass(frozen=True)
class Found:
    """A codeword in a recording."""

    seconds: float
    port: int  # the audio channel, or for I/Q the radio channel, in the order in which they were found
    heard: Heard
    offset_hz: float | None = None  # of the carrier, from the centre of an I/Q stream


@dataclass(frozen=True, eq=False)
class _Reading:
    seconds: float
    offset_hz: float
    power: float
    heard: Heard

    def outdoes(self, other: "_Reading") -> bool:
        """Whether the other is only a worse copy of this one."""
        if self.heard.codeword != other.heard.codeword or abs(self.seconds - other.seconds) > _SAME_INSTANT_S:
            return False
        if abs(self.offset_hz - other.offset_hz) > _SAME_CHANNEL_HZ:
            return other.power < _GHOST * self.power
        return (self.heard.quality_db, id(self)) > (other.heard.quality_db, id(other))


class _Tuner:
    """Reads one column of baseband.

    Near the centre of the stream there may be the SDR's own spike, or a carrier that is exactly on frequency. They
    look alike, so the column is read both with that line and without it.
    """

    def __init__(self, offset_hz: float, rate: int, link: Link, began_s: float) -> None:
        self.offset_hz, self.wanted_s = offset_hz, began_s
        self._rate, self._began_s = rate, began_s
        self._receiver = IqReceiver(rate, 2 if abs(offset_hz) < _SPIKE_REACH_HZ else 1, link=link)
        self._spike, self._steps = 0j, 0
        self._powers = 0.0, 0.0

    def feed(self, column: Phasors) -> list[_Reading]:
        if not len(column):
            return []
        self._powers = self._powers[1], float(np.square(np.abs(column)).mean())
        columns = [column] if self._receiver.channels == 1 else [column, self._without_spike(column)]
        began, power = self._began_s, max(self._powers)
        return [
            _Reading(began + each.start / self._rate, self.offset_hz + each.frequency_error_hz, power, each)
            for each in self._receiver.feed(np.stack(columns, axis=1))
        ]

    def _without_spike(self, column: Phasors) -> Phasors:
        """Or silence, which costs little to read, if there is no spike."""
        wave = np.exp(-2j * np.pi * self.offset_hz / self._rate * (self._receiver.position + np.arange(len(column))))
        self._steps = min(self._steps + 1, _SPIKE_STEPS)
        self._spike += (complex(np.vdot(wave, column)) / len(column) - self._spike) / self._steps
        if abs(self._spike) ** 2 < _SPIKE_MATTERS * self._powers[1]:
            return np.zeros_like(column)
        return np.asarray(column - self._spike * wave, np.complex64)


class Scanner:
    """Takes blocks of (frames, 2), and returns codewords in order of time, about half a second late."""

    def __init__(self, sample_rate: int, link: Link) -> None:
        self.crowded = False
        """Whether a carrier was ever passed over for want of a tuner."""
        self._link, self._step = link, math.ceil(_STEP_S * sample_rate)
        self._wide = (Survey(sample_rate), Channeliser(sample_rate, [0])) if sample_rate > ONE_CHANNEL_RATE else None
        self._rate, self._now = (CHANNEL_RATE, -Channeliser.delay) if self._wide else (sample_rate, 0.0)
        self._tuners = [_Tuner(0, self._rate, link, self._now)]  # the one at the centre always stays
        self._filling, self._filled = np.zeros((self._step, 2), np.float32), 0
        self._begun = False
        self._surveyed: Phasors = np.zeros(0, np.complex64)
        self._waiting: list[_Reading] = []
        self._passed: list[_Reading] = []
        self._channels: list[tuple[float, int]] = []  # each one's mean offset, and its codewords so far

    def feed(self, block: Samples) -> list[Found]:
        found = []
        while len(block):
            part, block = np.split(block, [self._step - self._filled])
            self._filling[self._filled : self._filled + len(part)] = part
            self._filled += len(part)
            if self._filled == self._step:
                found += self._advance()
        return found

    def flush(self) -> list[Found]:
        """At the end of the input, return what is still held back."""
        latest = self._filling if self._begun else self._filling[: max(self._filled, 1)]
        silence = np.tile(latest.mean(axis=0, dtype=float).astype(np.float32), (self._step, 1))  # with the same spike
        return self.feed(silence) + self.feed(silence) + self.feed(silence) + self._release(math.inf)

    def _advance(self) -> list[Found]:
        stream, self._filled, self._begun = self._filling.view(np.complex64)[:, 0].copy(), 0, True
        if self._wide:
            survey, channeliser = self._wide
            self._retune(survey.carriers(stream), channeliser)
            columns, self._surveyed = channeliser.feed(self._surveyed), stream
        else:
            columns = stream[:, None]
        for tuner, column in zip(self._tuners, columns.T, strict=True):
            self._waiting += tuner.feed(column)
        self._now += len(columns) / self._rate
        return self._release(self._now - _SETTLED_S)

    def _retune(self, carriers: list[float], channeliser: Channeliser) -> None:
        before = list(self._tuners)
        self._tuners[1:] = [tuner for tuner in before[1:] if self._now - tuner.wanted_s < _IDLE_S]
        offsets = np.array([tuner.offset_hz for tuner in self._tuners], float)
        for hertz in carriers:
            nearest = int(np.abs(offsets - hertz).argmin())
            if abs(offsets[nearest] - hertz) <= _SERVED_HZ:
                self._tuners[nearest].wanted_s = self._now
            elif len(offsets) < MOST_TUNERS:
                self._tuners.append(_Tuner(hertz, self._rate, self._link, self._now))
                offsets = np.append(offsets, hertz)
            else:
                self.crowded = True
        if self._tuners != before:
            channeliser.tune(offsets.tolist())

    def _release(self, until: float) -> list[Found]:
        rivals: dict[int, list[_Reading]] = {}
        for each in self._passed + self._waiting:
            rivals.setdefault(each.heard.codeword, []).append(each)
        self._passed = [each for each in self._waiting if each.seconds < until]
        self._waiting = [each for each in self._waiting if each.seconds >= until]
        best = [each for each in self._passed if not any(other.outdoes(each) for other in rivals[each.heard.codeword])]
        best.sort(key=lambda each: (round(each.seconds, 3), each.offset_hz))
        return [Found(each.seconds, self._port_at(each.offset_hz), each.heard, each.offset_hz) for each in best]

    def _port_at(self, offset_hz: float) -> int:
        for port, (mean, count) in enumerate(self._channels):
            if abs(mean - offset_hz) <= _SAME_CHANNEL_HZ:
                self._channels[port] = mean + (offset_hz - mean) / (count + 1), count + 1
                return port
        self._channels.append((offset_hz, 1))
        return len(self._channels) - 1
