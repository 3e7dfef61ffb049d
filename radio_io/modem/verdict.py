"""Whether a reading is a codeword that somebody sent. Every correction allowed is also a chance to invent one."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from codec.checkbits import CODEWORD_BITS, is_address, is_valid
from codec.framing import BAUD
from radio_io.modem.correction import hard_word, likeliest, number_of
from radio_io.modem.demodulator import LEAD, Reading
from radio_io.modem.framing import Attempt, Role
from radio_io.modem.rates import AUDIO_RATE, Floats, Samples
from radio_io.modem.spectrum import Spectrum

# All in nats. A wrong word fits the check bits at a cost of about 10.4, so every budget stays well below that.
_CHECK_BITS = 15 * math.log(2)
_BUDGET = {Role.ADDRESS: 8.0, Role.DATA: 8.0, Role.SYSTEM: 5.0, Role.EXTRA: 3.0}
_COLLISION_BUDGET = 4.5
_LEAD_OVER_NEXT = 5.5
_EVIDENCE = 22.0  # against random bits: 4e9 to one, which a clean sync and codeword reach with no preamble
_FORGIVEN = 2.0  # of the surprise at symbols that were known beforehand
SUREST = 12.0  # no symbol is trusted further, since real noise is not quite Gaussian
_CERTAIN = 1000.0

_EXPLAINED_BY_NOISE = 2.0
_OPEN_EYE = 0.1


class Verdict(NamedTuple):
    codeword: int
    corrected: int  # bits


def judge(attempt: Attempt, reading: Reading, audio: Samples) -> Verdict | None:
    """`audio` is the codeword's own."""
    coherent = weigh(attempt.role, reading.known, reading.odds, lambda: has_interference(reading, audio))
    return coherent or _differential(attempt, reading)


def weigh(role: Role, known: Floats, odds: Floats, disturbed: Callable[[], bool]) -> Verdict | None:
    """By the odds of the symbols. Less is corrected if `disturbed` says that another radio may have been sending."""
    odds = np.clip(odds, -SUREST, SUREST)
    fixed = known != 0
    surprise = np.logaddexp(0, -np.where(fixed, odds * known, np.abs(odds)))
    doubt = float(surprise[LEAD:].sum()) - min(float(surprise[LEAD:] @ fixed[LEAD:]), _FORGIVEN)
    budget = _BUDGET[role]
    if role is Role.ADDRESS:
        support = (math.log(2) - surprise) * fixed
        preamble = max(support[15::-1].cumsum().max(), 0)  # as much of it as there is
        budget = min(budget, float(preamble + support[16:].sum()) + _CHECK_BITS - _EVIDENCE)
    if doubt > budget:
        return None
    guess = likeliest(np.where(fixed, known * _CERTAIN, odds)[LEAD:])
    if guess is None or doubt + guess.cost > budget or guess.lead < _LEAD_OVER_NEXT:
        return None
    if doubt + guess.cost > _COLLISION_BUDGET and disturbed():
        return None
    return Verdict(guess.codeword, (guess.codeword ^ hard_word(odds[LEAD:])).bit_count())


def has_interference(reading: Reading, audio: Samples) -> bool:
    """Noise also fills the spectrum on either side of the signal. Another radio's FFSK does not."""
    [shape] = Spectrum(audio[None]).shapes()
    within = reading.amplitude**2 * reading.noise * AUDIO_RATE / (4 * BAUD)
    return within > _EXPLAINED_BY_NOISE * max(shape.lower_null, shape.upper_null)


def _differential(attempt: Attempt, reading: Reading) -> Verdict | None:
    """For audio whose phase wanders or jumps: hard decisions, which must all be clear and all be right."""
    ends_in_sync = attempt.role is Role.SYSTEM
    steps = reading.steps[LEAD if ends_in_sync else LEAD - 16 :]
    sizes = np.abs(steps)
    if sizes.min() < _OPEN_EYE * sizes.mean():
        return None
    before, word = divmod(number_of(steps > 0), 1 << CODEWORD_BITS)
    framed = word & 0xFFFFFFFF == attempt.context if ends_in_sync else before == attempt.context & 0xFFFF
    if framed and is_valid(word) and is_address(word) == (attempt.role is Role.ADDRESS):
        return Verdict(word, 0)
    return None
