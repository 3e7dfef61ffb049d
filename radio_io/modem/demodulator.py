"""Coherent detection of whole codewords, for any number of channels in one go.

A codeword is read together with the 32 bits before it: 97 symbols, of which some are known beforehand. Those give a
first phase. The sender's clock, the timing and a short equaliser are then fitted to all the symbols.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codec.checkbits import CODEWORD_BITS
from radio_io.modem.equaliser import equalise
from radio_io.modem.rates import (
    AUDIO_RATE,
    CENTRE_HZ,
    SAMPLES_PER_TICK,
    TICK_RATE,
    TICKS_PER_BIT,
    Floats,
    Phasors,
    Samples,
)

LEAD = 32  # symbols before the codeword's first
SYMBOLS = LEAD + CODEWORD_BITS + 1
TICKS_BEFORE = (LEAD + 2) * TICKS_PER_BIT  # what is needed of the matched filter, around the codeword's start
TICKS_AFTER = (CODEWORD_BITS + 3) * TICKS_PER_BIT

_CLOCK_ERRORS = np.linspace(-0.012, 0.012, 25)
_CLOCK_PRIOR = 1 - 0.01 * np.minimum(np.abs(_CLOCK_ERRORS) / 0.0015, 1)  # most clocks are right
_PIVOT = LEAD - 12  # the middle of the header, where the search found the timing
_DRIFT = _CLOCK_ERRORS[:, None] * (np.arange(SYMBOLS) - _PIVOT) * TICKS_PER_BIT
_TICKS = TICKS_BEFORE + (np.arange(SYMBOLS) - LEAD) * TICKS_PER_BIT + np.rint(_DRIFT).astype(int)
_TURNS = np.exp(2j * np.pi * CENTRE_HZ / TICK_RATE * (_DRIFT - np.rint(_DRIFT))).astype(np.complex64)

_TIMINGS = np.arange(-2, 3)
_TAPS = np.array([0, -4, -2, 2, 4])  # ticks; each tap gives a real and an imaginary input
_TINY = 1e-30

# A click from the discriminator shows below the FFSK band, where there is otherwise little noise.
_CLICK_SAMPLES = np.arange(-14, 15)
_CLICK_WINDOW = np.cos(np.pi * _CLICK_SAMPLES / 32) ** 2
_CLICK_WAVE = np.exp(-2j * np.pi * 250 * _CLICK_SAMPLES / AUDIO_RATE)
_CLICK_TAPS = _CLICK_WINDOW * (_CLICK_WAVE - np.average(_CLICK_WAVE, weights=_CLICK_WINDOW)) / 2.2
_CLICK_MATRIX = np.stack([_CLICK_TAPS.real, _CLICK_TAPS.imag], axis=1).astype(np.float32)


@dataclass(frozen=True)
class Reading:
    """One codeword's worth of signal."""

    odds: Floats  # for each symbol, the log-likelihood ratio of +1 to -1, from the signal alone
    steps: Floats  # for each bit, positive for a one, from neighbouring symbols and with no use of phase
    known: Floats  # what was known, less any part of the preamble that did not arrive
    shift: float  # ticks from the presumed start of the codeword to the true one
    length: float  # of the codeword, in ticks
    amplitude: float
    noise: float  # N0/Eb between clicks
    quality_db: float  # Eb/N0 over all
    frequency_error_hz: float = math.nan


def demodulate(audio: Samples, filtered: Phasors, known: Floats) -> list[Reading]:
    """Each has a row per codeword. `known` holds +1 or -1, 0 for a symbol to find, and NaN for one to ignore."""
    row = np.arange(len(filtered))
    known, used = _drop_missing_preamble(filtered[:, _TICKS[len(_TICKS) // 2]], known)
    free = used - np.abs(known)

    clock, symbols = _find_clock(filtered, known, free)
    ticks, turns = _TICKS[clock][:, :, None], _TURNS[clock][:, :, None]
    fits = (symbols[:, :, None] * filtered[row[:, None, None], ticks + _TIMINGS] * turns).sum(axis=1)
    timing = np.abs(fits[:, 1:-1]).argmax(axis=1) + 1
    gain = fits[row, timing] / used.sum(axis=1) + _TINY
    early, peak, late = (np.abs(fits[row, timing + side]) for side in (-1, 0, 1))
    between = np.clip((late - early) / (2 * np.maximum(2 * peak - early - late, _TINY)), -1, 1)

    taps = filtered[row[:, None, None], ticks + (_TIMINGS[timing][:, None, None] + _TAPS)] * turns / gain[:, None, None]
    below = audio[row[:, None, None], ticks * SAMPLES_PER_TICK + _CLICK_SAMPLES] @ _CLICK_MATRIX
    rumble = np.square(below / np.abs(gain)[:, None, None]).sum(axis=2)
    odds, noise, total = equalise(taps.view(np.float64), rumble, known, free)
    steps = (taps[:, 1:, 0] * taps[:, :-1, 0].conj()).real
    shift = _TIMINGS[timing] + between + _DRIFT[clock, LEAD]
    length = CODEWORD_BITS * TICKS_PER_BIT * (1 + _CLOCK_ERRORS[clock])
    figures = np.stack([shift, length, np.abs(gain), 2 * noise, -10 * np.log10(2 * total)], axis=1).tolist()
    return [Reading(odds[k], steps[k], known[k], *figures[k]) for k in range(len(row))]


def _drop_missing_preamble(symbols: Phasors, known: Floats) -> tuple[Floats, Floats]:
    """Ignore each half of the preamble that does not agree with the rest. Returns what is known and what is used."""
    used = np.isfinite(known) * 1.0
    known = np.where(used, known, 0)
    agreed = symbols * known
    rest = agreed[:, 16:].sum(axis=1) / np.abs(known[:, 16:]).sum(axis=1)
    halves = agreed[:, :16].reshape(-1, 2, 8).mean(axis=2)
    present = (halves * rest.conj()[:, None]).real > 0.4 * np.abs(rest[:, None]) ** 2
    present[:, 0] &= present[:, 1]
    used[:, :16] *= np.repeat(present, 8, axis=1)
    return known * used, used


def _find_clock(filtered: Phasors, known: Floats, free: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Try every clock error. Returns the one under which the symbols line up best, and those symbols."""
    trials = filtered[:, _TICKS] * _TURNS
    fixed, unknown = known.astype(np.float32)[:, None], free.astype(np.float32)[:, None]
    phase = (trials * fixed).sum(axis=2, keepdims=True)
    symbols = fixed + np.copysign(unknown, (trials * phase.conj()).real)
    clock = (np.abs((trials * symbols).sum(axis=2)) * _CLOCK_PRIOR).argmax(axis=1)
    return clock, symbols[np.arange(len(clock)), clock].astype(np.float64)
