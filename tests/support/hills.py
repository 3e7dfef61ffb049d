"""The real station and core in this process, with simulated radios that several receivers hear.

    async with hills({"receivers": {"north": {"interface": "rack", "port": 2}}}, {}) as cell:
        cell.paths["101/main"] = deaf

A path takes a block of what the radios send, and gives what that receiver puts out. By default it changes nothing.
`cell.sent_by["102/north"]` has the blocks of a transmitter. The radios hear the mean of a channel's keyed ones, or what
`cell.reception` makes of them. The interface `far` has another rate, a clock that is 330 ppm fast, and more latency.
"""

from collections import defaultdict
from contextlib import asynccontextmanager
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from radio_io.lines import bank
from tests.support.bench import HandFed, Wires, site_of, started
from tests.support.signals.iq_paths import noise
from tests.support.signals.radio_paths import IF_HZ
from tsc.core.controller import Controller
from tsc.model.events import Alarm
from tsc.runtime.station import station as station_module
from tsc.runtime.station.wiring import wiring_of
from tsc.settings.sections.voting import MAIN, Satellite
from tsc.sim.air.audio import AudioCell
from tsc.speech.resampler import SpeechResampler

RATE = 8000
INTERFACES = {
    "rack": {"backend": "soundcard", "device": "rack", "sample_rate": RATE, "latency_ms": 20},
    "far": {"backend": "soundcard", "device": "far", "sample_rate": 12000, "latency_ms": 60},
}
_FAST = 1 + 1 / 3000
_FULL_SCALE_HZ = 2500


def deaf(audio):
    return np.zeros_like(audio)


def hissing(level, gain=1.0, seed=1):
    rng = np.random.default_rng(seed)
    return lambda audio: gain * audio + rng.normal(0, level, len(audio))


def _place(wired):
    return f"{wired.number}/{wired.name if isinstance(wired, Satellite) else MAIN}"


class _Wire:
    """Resamples, and holds back."""

    def __init__(self, from_rate, to_rate, seconds):
        self._resampler, self.held = SpeechResampler(from_rate, to_rate), np.zeros(round(seconds * to_rate), np.float32)

    def put(self, audio):
        self.held = np.concatenate([self.held, self._resampler.feed(np.asarray(audio, np.float32))])

    def take(self, frames):
        block, self.held = self.held[:frames], self.held[frames:]
        return np.pad(block, (0, frames - len(block)))


class Hills(AudioCell):
    def __init__(self, site, station, far_late_s, seed):
        numbers = [channel.number for channel in site.settings.channels]
        rate = station.racks[0].interface.rate
        super().__init__(site.settings, rate, 0.02, ports={number: n for n, number in enumerate(numbers)}, seed=seed)
        self.station, self.paths, self.hung = station, {}, set()
        self.catching_up = 1000
        """The most blocks that an interface which has `hung` makes up in one step."""
        self.sent_by, self.keyed = defaultdict(list), defaultdict(list)
        self.reception = lambda number, sent: np.mean(list(sent.values()), axis=0)
        self._wires = {}
        for rack in station.racks:
            own, late_s = (round(rack.interface.rate * _FAST), far_late_s) if rack.name == "far" else (rate, 0)
            for each in rack.wired:
                self._wires[each] = (
                    _Wire(rate, own, 0),
                    _Wire(own, rate, 0.02 * bool(late_s)),
                    _Wire(rate, rate, late_s),
                )

    def step(self):
        size = self.sample_rate // 100
        heard, on_air = self.speak(size), defaultdict(dict)
        for rack in self.station.racks:
            for each in rack.wired:
                inward, _, line = self._wires[each]
                audio = heard[:, self.ports[each.settings.number]]
                line.put(self.paths.get(_place(each.settings), np.asarray)(audio))
                inward.put(line.take(size))
            waiting = 0 if rack.name in self.hung else len(inward.held) // rack.interface.block_frames
            for _ in range(min(waiting, self.catching_up)):
                self._exchange_block(rack)
            for each in rack.wired:
                place, keyed = _place(each.settings), rack.interface.ports[each.index].keyed
                self.sent_by[place].append(self._wires[each][1].take(size))
                self.keyed[place].append(keyed)
                if keyed:
                    on_air[each.settings.number][place] = self.sent_by[place][-1]
        forward = np.zeros((size, self.width), np.float32)
        for number, sent in on_air.items():
            forward[:, self.ports[number]] = self.reception(number, sent)
        self.hear(forward)

    def _exchange_block(self, rack):
        frames = np.zeros((rack.interface.block_frames, rack.interface.frame_bytes // 2), "<i2")
        for each in rack.wired:
            frames[:, each.settings.port] = np.rint(self._wires[each][0].take(len(frames)).clip(-1, 1) * 32767)
        sent = np.frombuffer(rack.interface.process(frames.tobytes(), rack), "<i2").reshape(frames.shape)
        for each in rack.wired:
            self._wires[each][1].put(sent[:, each.settings.port] / 32768)

    def alarms(self):
        """The text of each that is active, by its name and subject."""
        latest = {(alarm.name, alarm.subject): alarm for alarm in self.events(Alarm)}
        return {key: alarm.text for key, alarm in latest.items() if alarm.active}

    def voting(self, number):
        return self.station.voting.view()[number]


def _hand_fed(name, channels, settings):
    own, wirings = settings.interfaces[name], [wiring_of(channel) for channel in channels]
    width = 1 + max(settings.ports_used(name))
    return HandFed(own.sample_rate, width, wirings, settings.site.sync_words, own.latency_ms / 1000)


@asynccontextmanager
async def hills(*channels, far_late_s=0.02, interfaces=INTERFACES, seed=1, **sections):
    """Each argument holds one channel's further settings, as for `site_of`."""
    site, events, wires = site_of(*channels, interfaces=interfaces), [], Wires()
    site = replace(site, settings=site.settings.model_copy(update=sections))
    core = Controller(site.settings, site.directory, strict=True)
    with patch.object(station_module, "STALL_S", 600), patch.dict(bank._DEVICES, serial=wires):
        async with started(site, core, _hand_fed, sink=lambda new: events.extend(each for _, each in new)) as station:
            cell = Hills(site, station, far_late_s, seed)
            cell.events = lambda kind: [event for event in events if isinstance(event, kind)]
            cell.slots, cell.wires, cell.core = [], wires, core
            core.on_slot = cell.slots.append
            yield cell
            assert not [key for key in cell.alarms() if key[0] == "internal_error"]


class Overlap:
    """A `reception`: an FM radio that hears a channel's two transmitters, whose carriers are 20 Hz apart."""

    def __init__(self, rate, weaker_db, cnr_db=30, seed=1):
        self._rate, self._cnr_db, self._rng = rate, cnr_db, np.random.default_rng(seed)
        self._levels, self._phases = np.array([[1], [10 ** (-weaker_db / 20)]]), np.zeros((2, 1))
        times = np.arange(-rate // 2000, rate // 2000 + 1) / rate
        self._filters = [np.sinc(2 * hertz * times) * np.hamming(len(times)) for hertz in (IF_HZ / 2, 3200)]
        self._held, self._last = [np.zeros(len(times) - 1)] * 2, 1

    def __call__(self, number, sent):
        hertz = np.array(list(sent.values())) * _FULL_SCALE_HZ + [[0], [20]]
        self._phases = self._phases[:, -1:] % 1 + np.cumsum(hertz, axis=1) / self._rate
        signal = (self._levels * np.exp(2j * np.pi * self._phases)).sum(axis=0)
        signal = self._filtered(0, signal + noise(self._rng, len(signal), self._cnr_db, self._rate))
        turned, self._last = np.angle(signal / np.append(self._last, signal[:-1])), signal[-1]
        return self._filtered(1, turned * self._rate / (2 * np.pi * _FULL_SCALE_HZ))

    def _filtered(self, which, block):
        taps, known = self._filters[which], np.append(self._held[which], block)
        self._held[which] = known[len(block) :]
        return np.convolve(known, taps / taps.sum(), "valid")
