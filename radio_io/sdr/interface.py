"""What every SDR shares: the way from I/Q through each channel's FM to the modem and the repeater, and back."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from codec.framing import Sync
from radio_io.audio.conditioning import Wiring
from radio_io.audio.ports import AudioInterface
from radio_io.interface import Block, Host
from radio_io.leaks.outputs import Outputs
from radio_io.modem.iq.receiver import IqReceiver
from radio_io.modem.rates import Phasors, Samples
from radio_io.sdr.channeliser import CHANNEL_RATE, DELAY_S, HOP, HOPS_PER_SECOND, Channeliser, Combiner
from radio_io.sdr.fm import DEVIATION_HZ, VOICE_DELAY_S, Discriminator, Exciter, VoiceFilter
from radio_io.sdr.squelch import Squelch

_PEAK = 0.9  # of all the carriers in phase; the rest is for the ripple that filtering gives their envelopes
_FULL_SCALE = 32768
_CLIPPED, _WILDEST_SAMPLE = 0.98, 1e3
_LEVEL_HOPS, _SILENT = 10, 1e-12
_OVERLOAD_HOPS, _CALM_HOPS = 10, 60 * HOPS_PER_SECOND
_OVERLOAD = "the receiver is overloaded, so weak radios are lost; lower rx_gain_db, and check the duplexer"


@dataclass(frozen=True)
class Place:
    """Where one port lies: its frequencies less the centres, which need not be whole hertz, and its stream."""

    rx_offset_hz: float
    tx_offset_hz: float
    stream: int = 0


@dataclass(frozen=True)
class Layout:
    """A device's streams share one clock and the same centres. Each has its own aerial socket."""

    sample_rate: int
    places: Sequence[Place]  # in the order of the ports
    carriers: int  # the most that one stream sends; each gets this share of its amplitude
    streams: int = 1
    squelch_dbfs: float | None = None


class SdrInterface(AudioInterface):
    """All of an `Interface` but its thread, which passes each 10 ms of I/Q through `process_iq`."""

    receiver_type = IqReceiver
    filters_s = 2 * DELAY_S + VOICE_DELAY_S
    detects_carrier = True

    def __init__(self, layout: Layout, wirings: Sequence[Wiring], sync: Sync, round_trip: float) -> None:
        """`round_trip` is that of the I/Q."""
        count, rate, places = len(wirings), layout.sample_rate, layout.places
        wirings = [replace(wiring, port=index) for index, wiring in enumerate(wirings)]
        super().__init__(CHANNEL_RATE, count, wirings, sync, round_trip + self.filters_s)
        self.layout = layout
        self.warnings = {"overload": None, "samples_lost": None}
        self.squelch = Squelch(count, layout.squelch_dbfs)
        self.peak = 0.0
        """The largest I or Q of the last block."""
        self.iq_tap: Callable[[Phasors], None] | None = None
        """It is shown each block that is heard."""
        self._streams = [
            (
                stream,
                ports,
                Channeliser(rate, [places[port].rx_offset_hz for port in ports]),
                Combiner(rate, [places[port].tx_offset_hz for port in ports]),
            )
            for stream in range(layout.streams)
            if (ports := [port for port, place in enumerate(places) if place.stream == stream])
        ]
        self._discriminator, self._voice = Discriminator(count), VoiceFilter(count)
        self._exciter = Exciter(count, _PEAK / layout.carriers)
        self._audio = deque[Samples]([np.zeros((HOP, count), np.float32)], maxlen=_LEVEL_HOPS)
        self._clipped_hops = self._calm_hops = 0

    def guard_against_leaks(self, outputs: Outputs, own: slice) -> None:
        """There are no audio wires to leak between."""

    def levels(self) -> list[float]:
        """Of the audio after the squelch."""
        powers = np.square(np.concatenate(list(self._audio)) / _FULL_SCALE).mean(axis=0)
        return [10 * math.log10(power + _SILENT) for power in powers.tolist()]

    def process_iq(self, heard: Phasors, host: Host, *, slipped: bool = False) -> Phasors:
        """Hear one block of (streams, samples), and return the one to send."""
        with self.right_of_way:
            frames = self.process(self._demodulate(heard), _WithCarriers(host, self.squelch), slipped=slipped)
            audio = np.frombuffer(frames, "<i2").reshape(HOP, -1) * np.float32(1 / _FULL_SCALE)
            keyed = np.array([port.keyed for port in self.ports]) & self.may_sound()
            baseband = self._exciter.modulate(audio, keyed)
            sent = np.zeros_like(heard)
            for stream, ports, _, combiner in self._streams:
                sent[stream] = combiner.feed(baseband[:, ports])
        return sent

    def _demodulate(self, heard: Phasors) -> bytes:
        self.peak = float(np.abs(heard.view(np.float32)).max())
        if not self.peak <= _WILDEST_SAMPLE:
            heard = np.where(np.abs(heard) <= _WILDEST_SAMPLE, heard, np.complex64(0))
        self._watch_overload()
        if self.iq_tap:
            self.iq_tap(heard)
        self._baseband = np.empty((HOP, len(self.ports)), np.complex64)
        for stream, ports, channeliser, _ in self._streams:
            self._baseband[:, ports] = channeliser.feed(heard[stream])
        hertz = self.squelch.gate(self._baseband, self._discriminator.hertz(self._baseband))
        audio = self._voice.apply(hertz) * (_FULL_SCALE / DEVIATION_HZ)
        self._audio.append(audio)
        return audio.clip(-_FULL_SCALE, _FULL_SCALE - 1).astype("<i2").tobytes()

    def _for_modem(self, wire: Samples) -> Phasors:
        return self._baseband

    def _watch_overload(self) -> None:
        """A click is no overload, and the warning lasts until a minute has passed without one."""
        if self.peak >= _CLIPPED:
            self._clipped_hops, self._calm_hops = self._clipped_hops + 1, 0
        elif (calm := self._calm_hops + 1) < _CALM_HOPS:
            self._calm_hops = calm
        else:
            self._clipped_hops = 0
        self.warnings["overload"] = _OVERLOAD if self._clipped_hops >= _OVERLOAD_HOPS else None


class _WithCarriers:
    """A `Host` that adds to each block what only I/Q can tell."""

    def __init__(self, host: Host, squelch: Squelch) -> None:
        self._host, self._squelch = host, squelch

    def exchange(self, block: Block) -> None:
        transmissions = self._squelch.transmissions(block.heard, block.end)
        self._host.exchange(replace(block, carriers=self._squelch.open.tolist(), transmissions=transmissions))

    def fail(self, reason: str) -> None:
        self._host.fail(reason)

    def report(self, error: Exception) -> None:
        self._host.report(error)

    def finish(self, reason: str) -> None:
        self._host.finish(reason)
