"""Making test tones, and finding them again."""

import numpy as np


def tone(hertz, seconds, rate=8000, level=0.3):
    return (level * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)).astype(np.float32)


def strength(samples, hertz, rate=8000):
    """The amplitude within 30 Hz of a frequency."""
    window = np.hanning(len(samples))
    power = np.abs(np.fft.rfft(samples * window)) ** 2
    near = np.abs(np.fft.rfftfreq(len(samples), 1 / rate) - hertz) <= 30
    return 2 * np.sqrt(power[near].sum() / len(samples) / np.sum(window**2))
