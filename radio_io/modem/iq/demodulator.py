"""Coherent detection of whole codewords in an FM signal, for any number of channels in one go.

The signal is a slowly changing gain times exp(j × phase), and the phase is a sum of one pulse for each symbol. The
pulse depends on the radio's deviation, polarity, emphasis and filters, so it is fitted to each codeword afresh. The
gain, the pulse and the symbols are each estimated in turn from the other two.

Arrays have a row for each codeword, then the bit after each of its symbols, then the samples of a bit.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from codec.framing import BAUD
from radio_io.modem.demodulator import LEAD, SYMBOLS, TICKS_BEFORE, Reading
from radio_io.modem.iq.carrier import BIT, TINY, find_carriers
from radio_io.modem.iq.discriminator import FULL_SCALE_HZ
from radio_io.modem.iq.fading import gains, rough_gains
from radio_io.modem.rates import AUDIO_RATE, CENTRE_HZ, SAMPLES_PER_TICK, WORD_TICKS, Floats, Phasors, Samples

_BITS = SYMBOLS  # the last symbol reaches into the bit after the codeword
_FIRST = TICKS_BEFORE * SAMPLES_PER_TICK - LEAD * BIT  # the sample at which the first symbol is expected
_OFFSETS = np.arange(-6, 7)  # samples
_ROUNDS = 2
_FIRST_FIT = 0.82  # against the bare carrier, which is weaker than the whole signal, the phase looks too large
_IMPULSE = 2.2  # times the usual power of a bit's error, which noise alone seldom reaches
_BAND = slice(*(hertz * (_BITS - 1) // BAUD for hertz in (900, 2100)))  # where noise matters
_LEAST_NOISE = 1e-4
_SURE = 7.0

_AROUND = np.arange(-BIT, BIT) / BIT  # the two bits about a symbol
_ENVELOPE, _TONE = np.pi / 2 * _AROUND, 2 * np.pi * CENTRE_HZ / BAUD * _AROUND
_MATCHED = (np.cos(_ENVELOPE) * [np.cos(_TONE), np.sin(_TONE)]).T.astype(np.float32, order="C")


def _shapes() -> Samples:
    """What pulses are made of, as (half, sample of the codeword, shape). A symbol's second half comes first."""
    tones = np.cos(_ENVELOPE) * [np.cos(_TONE), np.sin(_TONE)]  # without emphasis, and with it
    tilts = np.sin(_ENVELOPE) * np.sin(_TONE) - 1, np.sin(_ENVELOPE) * np.cos(_TONE)
    halves = np.array([*tones, *tilts, np.cos(_ENVELOPE)]).T.reshape(2, BIT, -1)[::-1]
    steady = np.tile(halves, (1, _BITS, 1))
    drifting = steady[:, :, :2] * np.linspace(-1, 1, _BITS * BIT)[:, None]  # the sender's clock is a little off
    return np.concatenate([steady, drifting], axis=2).astype(np.float32)


_SHAPES = _shapes()
_SOLVABLE = 1e-3 * np.eye(_SHAPES.shape[2], dtype=np.float32)


def demodulate(baseband: Phasors, known: Floats) -> tuple[list[Reading], Samples]:
    """Each has a row per codeword, as for audio. Also returns what the readings leave unexplained, as audio."""
    known = np.concatenate([np.nan_to_num(known), np.zeros((len(known), 1))], axis=1)
    hertz = find_carriers(baseband)
    level = np.sqrt(np.square(np.abs(baseband)).mean(axis=1, keepdims=True)) + np.float32(TINY)
    turns = np.outer(hertz / AUDIO_RATE, np.arange(baseband.shape[1])) % 1
    centred = baseband / level * _phasors((-2 * np.pi * turns).astype(np.float32))

    rough = rough_gains(centred.reshape(len(centred), -1, BIT).mean(axis=2)).repeat(BIT, axis=1)
    offset, between, symbols = _find_timing((centred * rough.conj()).imag, known)
    taken = np.arange(len(centred))[:, None], _FIRST + offset[:, None] + np.arange(_BITS * BIT)
    signal = centred[taken].reshape(-1, _BITS, BIT)
    gain = rough[taken][:, BIT // 2 :: BIT, None]

    pulse = _FIRST_FIT * _fit_pulse(_design(symbols), signal, gain)
    for _ in range(_ROUNDS):
        design = _design(symbols)
        bare = signal * _phasors(-(design @ pulse).reshape(signal.shape))
        gain = gains(bare.mean(axis=2))[:, :, None]
        pulse += _fit_pulse(design, bare, gain)
        noise, surges, errors = _measure_noise(bare, gain)
        odds = _odds(signal * (gain.conj() / (noise[:, None, None] * surges)), pulse, known)
        symbols = np.copysign(1, odds + _SURE * known).astype(np.float32)

    odds, known, symbols = odds[:, :SYMBOLS], known[:, :SYMBOLS], symbols[:, :SYMBOLS]
    # The odds of a symbol average 4 Eb/N0, as they do in audio.
    ratio = np.maximum((odds * symbols)[:, LEAD:].mean(axis=1) / 4, _LEAST_NOISE)
    amplitude = np.hypot(pulse[:, 0, 0], pulse[:, 1, 0]) * CENTRE_HZ / FULL_SCALE_HZ
    hertz += np.angle((gain[:, 8:] * gain[:, :-8].conj()).sum(axis=(1, 2))) * BAUD / (16 * np.pi)
    shift, length = (offset + between) / SAMPLES_PER_TICK, np.full(len(odds), WORD_TICKS)
    figures = np.stack([shift, length, amplitude, 1 / ratio, 10 * np.log10(ratio), hertz], axis=1).tolist()
    steps = odds[:, 1:] * odds[:, :-1]
    errors *= (amplitude * np.sqrt(BIT / (2 * ratio * noise)))[:, None]
    return [Reading(odds[k], steps[k], known[k], *figures[k]) for k in range(len(odds))], errors[:, LEAD * BIT :]


def _phasors(angles: Samples) -> Phasors:
    """Several times quicker than the exponential."""
    phasors = np.empty(angles.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
    return phasors


def _find_timing(audio: Samples, known: Floats) -> tuple[NDArray[np.int_], Samples, Samples]:
    """The offset in samples at which the symbols line up best, the fraction beyond it, and those symbols."""
    filtered = (sliding_window_view(audio, 2 * BIT, axis=1) @ _MATCHED).view(np.complex64)[:, :, 0]
    trials = filtered[:, _FIRST - BIT + _OFFSETS[:, None] + BIT * np.arange(_BITS + 1)]
    fixed = known.astype(np.float32)[:, None]
    symbols, free = fixed, np.float32(1) - np.abs(fixed)
    for _ in range(2):
        phase = (trials * symbols).sum(axis=2, keepdims=True)
        symbols = fixed + np.copysign(free, (trials * phase.conj()).real)
    fits, row = np.abs((trials * symbols).sum(axis=2)), np.arange(len(audio))
    best = fits[:, 1:-1].argmax(axis=1) + 1
    early, peak, late = (fits[row, best + side] for side in (-1, 0, 1))
    between = np.clip((late - early) / (2 * np.maximum(2 * peak - early - late, TINY)), -1, 1)
    return _OFFSETS[best], between, symbols[row, best]


def _design(symbols: Samples) -> Samples:
    """The phase that each shape alone would give to these symbols."""
    held = symbols.repeat(BIT, axis=1)[:, :, None]
    design: Samples = held[:, :-BIT] * _SHAPES[0] + held[:, BIT:] * _SHAPES[1]
    return design


def _fit_pulse(design: Samples, signal: Phasors, gain: Phasors) -> Samples:
    """How much of each shape explains the phase that is left in the signal."""
    across = design.transpose(0, 2, 1)
    weights = np.square(np.abs(gain)).repeat(BIT, axis=1)
    left = (signal * gain.conj()).imag.reshape(len(signal), -1, 1)
    return np.asarray(np.linalg.solve(across @ (design * weights) + _SOLVABLE, across @ left), np.float32)


def _measure_noise(bare: Phasors, gain: Phasors) -> tuple[Samples, Samples, Samples]:
    """The noise's variance in each part of a sample, how many times larger it is in each bit, and the phase's share."""
    errors = (bare - gain) * (gain.conj() / (np.abs(gain) + np.float32(TINY)))
    powers = np.square(np.abs(errors)).sum(axis=2, keepdims=True)
    usual = np.partition(powers, _BITS // 2, axis=1)[:, _BITS // 2, None] + 2 * BIT * _LEAST_NOISE
    surges = np.maximum(powers / (_IMPULSE * usual), 1)
    errors = (errors / np.sqrt(surges))[:, :-1].reshape(len(bare), -1)
    parts = np.stack([errors.real, errors.imag])
    along, across = np.square(np.abs(np.fft.rfft(parts)[:, :, _BAND])).mean(axis=2) / errors.shape[1]
    # Speech and distortion move only the phase, which is where most of the symbol lies.
    noise = np.maximum(across, (along + across) / 2) + _LEAST_NOISE
    return noise.astype(np.float32), surges, parts[1]


def _odds(weighted: Phasors, pulse: Samples, known: Floats) -> Floats:
    """Each symbol's log-likelihood ratio. `weighted` is the signal times the gain's conjugate, over the noise.

    What lies at right angles to the carrier tells each symbol's sign. What lies along it tells a one from a zero,
    and so ties each symbol to its neighbours.
    """
    leaving, coming = (_SHAPES[:, None] @ pulse).reshape(2, *weighted.shape)
    phases = np.stack([leaving + coming, leaving - coming])  # of a one and a zero that start from +1
    one, zero = (weighted.imag * np.sin(phases)).sum(axis=3, dtype=float)
    same, differ = (weighted.real * np.cos(phases)).sum(axis=3, dtype=float)
    alone = np.zeros(known.shape)
    alone[:, :-1] = (one + zero) / 2
    alone[:, 1:] += (one - zero) / 2

    ties, believed = np.tanh(np.clip((same - differ) / 2, -_SURE, _SURE)), alone + 2 * _SURE * known
    from_before, from_after = np.zeros((2, *known.shape))
    for _ in range(3):
        from_before[:, 1:] = np.arctanh(ties * np.tanh(believed + from_before)[:, :-1])
        from_after[:, :-1] = np.arctanh(ties * np.tanh(believed + from_after)[:, 1:])
    odds: Floats = 2 * (alone + from_before + from_after)
    return odds
