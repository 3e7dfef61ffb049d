"""FM on each channel's baseband. Arrays are one hop of (frames, channels), and audio of 1.0 is the full deviation."""

import numpy as np
from numpy.typing import NDArray

from radio_io.modem.history import windows
from radio_io.modem.rates import Phasors, Samples
from radio_io.sdr.channeliser import CHANNEL_RATE, HOP

DEVIATION_HZ = 2500
VOICE_DELAY_S = 0.00075

_LOW_HZ, _HIGH_HZ = 250, 3500  # 3 dB down at the first, and 6 dB at the second
_PIECE = HOP // 10
_LIMIT = 0.93  # the combiner's filter makes clipped speech overshoot by up to 7 %
_RAMP = round(0.003 * CHANNEL_RATE)  # within the 5 ms that every transmission allows before its preamble


class VoiceFilter:
    """A Butterworth high-pass and a linear-phase low-pass, as one matrix that is small enough to stay in the cache."""

    def __init__(self, channels: int) -> None:
        seconds = np.arange(-VOICE_DELAY_S * CHANNEL_RATE, VOICE_DELAY_S * CHANNEL_RATE + 1) / CHANNEL_RATE
        low_pass = np.sinc(2 * _HIGH_HZ * seconds) * np.kaiser(len(seconds), 4)
        s = 1j * np.fft.rfftfreq(8 * HOP, 1 / CHANNEL_RATE) / _LOW_HZ
        taps = np.fft.irfft(np.fft.rfft(low_pass / low_pass.sum(), 8 * HOP) * s**2 / (s**2 + np.sqrt(2) * s + 1))
        age = HOP + np.arange(_PIECE)[:, None] - np.arange(HOP + _PIECE)
        self._matrix = np.where((age >= 0) & (age <= HOP), taps[age], 0).astype(np.float32)
        self._held = np.zeros((2 * HOP, channels), np.float32)

    def apply(self, audio: Samples) -> Samples:
        self._held = np.concatenate([self._held[HOP:], audio])
        return (self._matrix @ windows(self._held, HOP + _PIECE, _PIECE)).reshape(audio.shape)


class Discriminator:
    def __init__(self, channels: int) -> None:
        self._last = np.zeros((1, channels), np.complex64)

    def hertz(self, baseband: Phasors) -> Samples:
        before, self._last = np.concatenate([self._last, baseband[:-1]]), baseband[-1:]
        return np.asarray(np.angle(baseband * before.conj()) * np.float32(CHANNEL_RATE / (2 * np.pi)), np.float32)


class Exciter:
    """Each channel's transmitter: the voice-band filter, the deviation limiter, the modulator and shaped keying."""

    def __init__(self, channels: int, amplitude: float) -> None:
        self._filter, self._amplitude = VoiceFilter(channels), np.float32(amplitude)
        self._phases = np.zeros(channels, np.float32)
        self._keyed = np.zeros(channels, bool)
        rising = np.sin(np.minimum(np.arange(1, HOP + 1) / _RAMP, 1) * np.pi / 2) ** 2
        self._rising = rising[:, None].astype(np.float32)

    def modulate(self, audio: Samples, keyed: NDArray[np.bool_]) -> Phasors:
        limited = self._filter.apply(audio).clip(-_LIMIT, _LIMIT)
        phases = self._phases + np.cumsum(limited, axis=0) * np.float32(2 * np.pi * DEVIATION_HZ / CHANNEL_RATE)
        self._phases = phases[-1] % np.float32(2 * np.pi)
        before, self._keyed = self._keyed * self._amplitude, keyed
        envelope = before + (keyed * self._amplitude - before) * self._rising
        baseband = np.empty(audio.shape, np.complex64)
        baseband.real, baseband.imag = np.cos(phases) * envelope, np.sin(phases) * envelope
        return baseband
