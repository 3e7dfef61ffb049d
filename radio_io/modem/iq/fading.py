"""Follows a carrier's amplitude and phase through a codeword, as quickly as they change and no quicker."""

from functools import cache

import numpy as np

from codec.framing import BAUD
from radio_io.modem.rates import Phasors, Samples

# The spread of the carrier in hertz, and the signal to noise ratio in one bit, that each smoother is made for.
_MADE_FOR = [(1.5, 4), (4, 4), (9, 4), (9, 40), (20, 8), (20, 100), (50, 40)]
_HANDICAP = 1 + 0.004 * np.arange(len(_MADE_FOR))  # the slower one wins a close contest
_FOR_A_START = 2


@cache
def _smoothers(bits: int) -> Samples:
    """Wiener filters that estimate each bit's gain from all the other bits, so that no guess confirms itself."""
    apart = (np.arange(bits)[:, None] - np.arange(bits)) / BAUD
    matrices = []
    for spread, ratio in _MADE_FOR:
        inverse = np.linalg.inv(ratio * np.exp(-2 * (np.pi * spread * apart) ** 2) + np.eye(bits))
        matrices.append(np.eye(bits) - inverse / np.diag(inverse)[:, None])
    return np.array(matrices, np.float32)


def _apply(matrices: Samples, seen: Phasors) -> Phasors:
    parts = np.ascontiguousarray(seen).view(np.float32).reshape(len(seen), 1, -1, 2)
    return (matrices @ parts).view(np.complex64)[..., 0]


def rough_gains(seen: Phasors) -> Phasors:
    """`seen` has a row for each codeword, and the mean of each bit, with its modulation still on."""
    return _apply(_smoothers(seen.shape[1])[_FOR_A_START], seen)[:, 0]


def gains(seen: Phasors) -> Phasors:
    """With the modulation taken off, use whichever smoother foretells the bits best."""
    trials = _apply(_smoothers(seen.shape[1]), seen)
    errors = np.square(np.abs(trials - seen[:, None])).sum(axis=2)
    best: Phasors = trials[np.arange(len(seen)), (errors * _HANDICAP).argmin(axis=1)]
    return best
