"""FM signals as an SDR hears them: off frequency, fading and in noise."""

import numpy as np

from codec.framing import Link
from radio_io.modem.iq import IqReceiver
from tests.support.signals.radio_paths import IF_HZ, burst_train, filtered, pre_emphasis, voice_band

RATE = 24000
AUDIO_PATHS = {
    "flat": lambda hertz: np.ones(len(hertz)),
    "filtered": voice_band,
    "pre-emphasised": lambda hertz: pre_emphasis(hertz) * voice_band(hertz),
}


def hear(baseband, rate=RATE, link=Link.RETURN, block=None, **settings):
    """Everything that a fresh receiver finds in the signal."""
    baseband = np.asarray(baseband, np.complex64).reshape(len(baseband), -1)
    receiver, block = IqReceiver(rate, baseband.shape[1], link=link, **settings), block or len(baseband)
    heard = [each for at in range(0, len(baseband), block) for each in receiver.feed(baseband[at : at + block])]
    return heard + receiver.flush()


def carrier(hertz, rate=RATE):
    """A signal of unit power whose frequency at each sample is given."""
    return np.exp(2j * np.pi * (np.cumsum(hertz) - hertz / 2) / rate)


def noise(rng, frames, cnr_db, rate=RATE):
    """Noise that leaves a carrier of unit power at that ratio in the IF bandwidth."""
    return rng.standard_normal(2 * frames).view(complex) * np.sqrt(10 ** (-cnr_db / 10) * rate / IF_HZ / 2)


def fading(rng, frames, doppler_hz=10, rate=RATE):
    """Flat Rayleigh fading of unit mean power: rays from all round."""
    coarse = np.arange(0, frames + 24, 24)
    shifts = doppler_hz * np.cos(rng.uniform(0, np.pi, 32))
    rays = np.exp(2j * np.pi * (np.outer(coarse / rate, shifts) + rng.random(32)))
    return np.interp(np.arange(frames), coarse, rays.sum(axis=1) / np.sqrt(32))


def bursts(rng, words, path="flat", deviation_hz=(1200, 1800), error_hz=(-1500, 1500), rate=RATE):
    """A train of bursts, each with its own deviation and frequency error from those ranges."""
    audio, keyed = burst_train(rng, words, rate)
    audio = filtered(audio, lambda hertz: AUDIO_PATHS[path](hertz) / abs(AUDIO_PATHS[path](np.array([1500]))), rate)
    deviation, error = (
        rng.uniform(*span, len(words)).repeat(len(audio) // len(words)) for span in (deviation_hz, error_hz)
    )
    return keyed * carrier(deviation * audio + error, rate)


def collisions(rng, senders, spread_db=6, **radios):
    """Overlapping trains: `senders` has the words of each radio."""
    total = 0
    for words in senders:
        signal = bursts(rng, words, **radios)
        total = total + signal * np.repeat(
            10 ** (rng.uniform(-spread_db, 0, len(words)) / 20), len(signal) // len(words)
        )
    return total
