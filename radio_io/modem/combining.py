"""Reading a codeword from several receivers together, when none of them could read it alone.

Their noise and their fades are independent, so the log-likelihood ratios of each symbol add up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from radio_io.modem.demodulator import LEAD
from radio_io.modem.framing import Attempt
from radio_io.modem.heard import Heard
from radio_io.modem.rates import Floats
from radio_io.modem.verdict import SUREST, weigh


@dataclass(frozen=True, eq=False)
class Miss:
    """A codeword that a receiver looked for, and could not read."""

    attempt: Attempt
    odds: Floats  # as in `Reading`
    known: Floats
    disturbed: bool  # by another radio's signalling
    end: float  # in the receiver's own ticks
    heard: Heard  # what it would have reported, with 0 for the codeword


def combine(misses: Sequence[Miss]) -> tuple[int, float] | None:
    """The codeword that these misses of one burst hold together, and its Eb/N0 in decibels."""
    known = np.sign(np.sum([miss.known for miss in misses], axis=0))
    odds = np.zeros(len(known))
    for miss in misses:
        own = np.clip(miss.odds, -SUREST, SUREST)
        own[:LEAD] *= miss.known[:LEAD] != 0  # a receiver may have lost a part of the preamble
        odds += own
    verdict = weigh(misses[0].attempt.role, known, odds, lambda: any(miss.disturbed for miss in misses))
    if verdict is None:
        return None
    return verdict.codeword, float(10 * np.log10(sum(10 ** (miss.heard.quality_db / 10) for miss in misses)))
