"""Between a device's 16-bit frames and each channel's audio: ports, gain, polarity and emphasis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Flag, auto

import numpy as np
from numpy.typing import NDArray

from radio_io.audio.delay import Delay
from radio_io.audio.emphasis import Emphasis
from radio_io.modem.rates import CENTRE_HZ, Samples

HIGHER_TONE_HZ = 1800
_SAMPLE_BYTES = 2
_FULL_SCALE = 32768


class Emphasised(Flag):
    """What an emphasis filter applies to."""

    NOTHING = 0
    SPEECH = auto()
    FFSK = auto()
    BOTH = SPEECH | FFSK


@dataclass(frozen=True)
class Wiring:
    """One channel's audio. A negative gain inverts it."""

    port: int
    rx_gain: float = 1.0
    tx_gain: float = 1.0
    de_emphasis: Emphasised = Emphasised.NOTHING
    pre_emphasis: Emphasised = Emphasised.NOTHING
    ffsk_level: float = 0.6
    speech_gain: float = 1.0  # of received speech, on top of `rx_gain`
    speech_delay_s: float = 0.0
    tx_delay_s: float | None = None  # for a transmitter that sends together with others


class _Filter:
    """Emphasis on the chosen channels of a block, in place."""

    def __init__(self, sample_rate: int, chosen: Sequence[bool], *, rising: bool) -> None:
        self._chosen = chosen
        self._channels = [index for index, each in enumerate(chosen) if each]
        self._emphasis = Emphasis(sample_rate, len(self._channels), rising=rising)

    def gain(self, index: int, hz: float) -> float:
        return self._emphasis.gain(hz) if self._chosen[index] else 1.0

    def apply(self, audio: Samples) -> Samples:
        if self._channels:
            audio[:, self._channels] = self._emphasis.apply(audio[:, self._channels])
        return audio


class Conditioner:
    """Channels are the columns of its arrays, in the order of `wirings`, with a full scale of 1.0."""

    def __init__(self, sample_rate: int, width: int, wirings: Sequence[Wiring]) -> None:
        self.frame_bytes = width * _SAMPLE_BYTES
        self._width, self._rate, self._wirings = width, sample_rate, wirings
        ports = [wiring.port for wiring in wirings]
        self._ports: slice | list[int] = slice(None) if ports == list(range(width)) else ports
        self._rx_gains = np.array([wiring.rx_gain for wiring in wirings], np.float32)
        self._speech_gains = np.array([wiring.rx_gain * wiring.speech_gain for wiring in wirings], np.float32)
        self._tx_gains = np.array([wiring.tx_gain * _FULL_SCALE for wiring in wirings], np.float32)
        kinds = Emphasised.FFSK, Emphasised.SPEECH
        self._ffsk_in, self._speech_in = (
            _Filter(sample_rate, [kind in wiring.de_emphasis for wiring in wirings], rising=False) for kind in kinds
        )
        self._ffsk_out, self._speech_out = (
            _Filter(sample_rate, [kind in wiring.pre_emphasis for wiring in wirings], rising=True) for kind in kinds
        )
        self._ffsk_amplitudes = np.array(
            [each.ffsk_level / self._ffsk_out.gain(index, HIGHER_TONE_HZ) for index, each in enumerate(wirings)],
            np.float32,
        )
        delays = [None if each.tx_delay_s is None else Delay(sample_rate, each.tx_delay_s) for each in wirings]
        self._delays = [(index, delay) for index, delay in enumerate(delays) if delay]

        self.tx_delays = [delay.frames if delay else 0.0 for delay in delays]
        """By how many frames each output is held back."""
        self.sent_amplitudes: list[float] = []
        """Of each channel's own FFSK on the wire."""
        self.heard_gains: list[float] = []
        """Of FFSK from the wire to the modem."""
        self.repeated_gains: list[float] = []
        """Of a radio's FFSK from wire to wire, when it is repeated with the speech."""
        for index, each in enumerate(wirings):
            sent = each.tx_gain * float(self._ffsk_amplitudes[index]) * self._ffsk_out.gain(index, CENTRE_HZ)
            slopes = self._speech_in.gain(index, CENTRE_HZ) * self._speech_out.gain(index, CENTRE_HZ)
            self.sent_amplitudes.append(abs(sent))
            self.heard_gains.append(abs(each.rx_gain) * self._ffsk_in.gain(index, CENTRE_HZ))
            self.repeated_gains.append(abs(each.rx_gain * each.speech_gain * each.tx_gain) * slopes)

    def unpack(self, frames: bytes) -> Samples:
        """The audio as it is on the wire."""
        wire: Samples = np.frombuffer(frames, "<i2").reshape(-1, self._width)[:, self._ports].astype(np.float32, "C")
        wire *= np.float32(1 / _FULL_SCALE)
        return wire

    def for_modem(self, wire: Samples) -> Samples:
        return self._ffsk_in.apply(wire * self._rx_gains)

    def for_speech(self, wire: Samples) -> Samples:
        return self._speech_in.apply(wire * self._speech_gains)

    def mix(self, speech: Samples, ffsk: dict[int, Samples]) -> NDArray[np.int16]:
        """Uses up `speech`. A channel's FFSK, at unit amplitude, replaces as much of it. Loud audio is clipped."""
        audio, signalling = self._speech_out.apply(speech), np.zeros_like(speech)
        for index, samples in ffsk.items():
            signalling[: len(samples), index] = samples * self._ffsk_amplitudes[index]
        self._ffsk_out.apply(signalling)
        for index, samples in ffsk.items():
            audio[: len(samples), index] = signalling[: len(samples), index]
        for index, delay in self._delays:
            audio[:, index] = delay.apply(audio[:, index])
        audio *= self._tx_gains
        return _whole(audio)

    def ffsk_shaper(self, index: int) -> Callable[[Samples], NDArray[np.int16]]:
        """Does what `mix` does, to a stream of one channel's FFSK that is made ahead of its time."""
        emphasised = Emphasised.FFSK in self._wirings[index].pre_emphasis
        emphasis = Emphasis(self._rate, 1, rising=True) if emphasised else None
        gain = self._ffsk_amplitudes[index] * self._tx_gains[index]
        return lambda ffsk: _whole((emphasis.apply(ffsk[:, None])[:, 0] if emphasis else ffsk) * gain)

    def pack(self, samples: NDArray[np.int16]) -> bytes:
        """Ports with no channel are silent."""
        frames = np.zeros((len(samples), self._width), "<i2")
        frames[:, self._ports] = samples
        return frames.tobytes()


def _whole(audio: Samples) -> NDArray[np.int16]:
    return np.rint(audio, out=audio).clip(-_FULL_SCALE, _FULL_SCALE - 1, out=audio).astype(np.int16)
