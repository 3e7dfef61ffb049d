"""Measuring what a site transmits."""

import numpy as np


def forward_audio(cell, seconds):
    """Run a cell, and return what the site sent meanwhile as (frames, ports)."""
    blocks = []
    cell.on_heard.append(blocks.append)
    cell.run(seconds)
    cell.on_heard.remove(blocks.append)
    return np.concatenate(blocks)


def tone_amplitude(audio, hz, rate):
    window = np.blackman(len(audio))
    return 2 * abs((audio * window) @ np.exp(2j * np.pi * hz / rate * np.arange(len(audio)))) / window.sum()
