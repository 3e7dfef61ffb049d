"""How many radios are waiting, by Bayes' rule on the empty, single and collided slots of each frame.

A belief is an array whose entry n is the probability that n radios are waiting. If n radios each choose one of N
slots, the chance of what was heard is n! times the coefficient of x**n in a product with one power series per
slot: 1 for an empty slot, x/N for a single, exp(x/N) for one not heard, and what remains of that for a collision.
"""

import math
from enum import Enum
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from codec.messages import FRAME_LENGTHS

Belief = NDArray[np.float64]

_SIZE = 81  # well above the longest frame; the top of the range stands for "more"
_COUNTS = np.arange(_SIZE)
_FACTORIALS = np.cumprod(np.maximum(_COUNTS, 1.0))
_ANY_CROWD = np.where(_COUNTS >= 2, 1 / np.maximum(_COUNTS, 1), 0)
_ANY_CROWD /= _ANY_CROWD.sum()
NOBODY: Belief = (_COUNTS == 0).astype(np.float64)
_HALVING = np.array([[math.comb(all_, some) / 2**all_ for some in range(_SIZE)] for all_ in range(_SIZE)])
_DIFFERENCES = np.maximum(_COUNTS[:, None] - _COUNTS, 0)

_IN_A_COLLISION = 2.4  # radios, on average
_CORRUPTED = 0.05  # the chance that a lone request sounds like a collision
_LENGTHS = np.array(FRAME_LENGTHS[1:])[:, None]
_EMPTY_SHARE = (1 - 1 / _LENGTHS) ** _COUNTS
_SINGLE_SHARE = _COUNTS / _LENGTHS * (1 - 1 / _LENGTHS) ** np.maximum(_COUNTS - 1, 0)
_FAILED_TRIES = np.minimum(_COUNTS / _LENGTHS - _SINGLE_SHARE, 2)


class Heard(Enum):
    EMPTY = "empty"
    SINGLE = "single"
    COLLISION = "collision"
    WITHDRAWN = "withdrawn"  # those who chose the slot must choose again


def poisson(mean: float, surprise: float = 0.0) -> Belief:
    """About `mean` radios, but with the probability `surprise` any number of them."""
    usual = min(mean, _SIZE / 2) ** _COUNTS.astype(np.float64) / _FACTORIALS
    belief: Belief = (1 - surprise) * usual / usual.sum() + surprise * _ANY_CROWD
    return belief


def together(first: Belief, second: Belief) -> Belief:
    both = np.convolve(first, second)
    both[_SIZE - 1] = both[_SIZE - 1 :].sum()
    return both[:_SIZE]


def halved(belief: Belief) -> Belief:
    """How many of them have a 0 in one more address bit."""
    half: Belief = belief @ _HALVING
    return half


def mean(belief: Belief) -> float:
    return float(belief @ _COUNTS)


def median(belief: Belief) -> int:
    return int(np.searchsorted(np.cumsum(belief), 0.5))


def chance_of_more(belief: Belief, count: int) -> float:
    return float(belief[count + 1 :].sum())


def frame_worth(belief: Belief, newcomers: float, cost_of_a_try: float) -> dict[int, float]:
    """The successes to expect per slot from each frame length, less the cost of the tries that fail.

    `newcomers` is the number of first tries in every slot.
    """
    worth = (_SINGLE_SHARE + newcomers * _EMPTY_SHARE - cost_of_a_try * _FAILED_TRIES) @ belief
    return dict(zip(FRAME_LENGTHS[1:], worth.tolist(), strict=True))


def silent_and_alone(chances: Belief) -> tuple[Belief, Belief]:
    """If each of n radios sends with one of these chances: the chance that none does, and that one does. n is last."""
    each = chances[..., None]
    return (1 - each) ** _COUNTS, _COUNTS * each * (1 - each) ** np.maximum(_COUNTS - 1, 0)


def left_over(prior: Belief, these: list[Heard | None], others: list[Heard | None], interference: float) -> Belief:
    """How many radios failed in `these` slots of a frame, given the `others` too. None is a slot not heard yet.

    `interference` is the chance that a slot sounds like a collision whatever the radios do.
    """
    length, interference = len(these) + len(others), round(interference, 1)
    ours, theirs = (_series(slots, length, interference) for slots in (these, others))
    weights = np.concatenate([prior * _FACTORIALS, np.zeros(_SIZE - 1)])
    chosen = ours * np.correlate(weights, theirs, "valid")
    singles = these.count(Heard.SINGLE)
    failed: Belief = np.concatenate([chosen[singles:], np.zeros(singles)])
    total = failed.sum()
    return failed / total if total > 0 else poisson(_IN_A_COLLISION * these.count(Heard.COLLISION))


def other_half(whole: Belief, besides: Belief, heard: list[Heard | None], interference: float) -> Belief:
    """How many of `whole` were not invited, when one half of them and some radios `besides` gave what was heard."""
    likelihood = _series(heard, len(heard), round(interference, 1)) * _FACTORIALS
    invited = np.correlate(np.concatenate([likelihood, np.zeros(_SIZE - 1)]), besides, "valid")
    rest: Belief = whole @ (_HALVING * invited[_DIFFERENCES])
    total = rest.sum()
    return rest / total if total > 0 else halved(whole)


def _series(slots: list[Heard | None], length: int, interference: float) -> Belief:
    unheard = slots.count(None) + slots.count(Heard.WITHDRAWN)
    return _product(slots.count(Heard.SINGLE), slots.count(Heard.COLLISION), unheard, length, interference)


@lru_cache(maxsize=2048)
def _product(singles: int, collisions: int, unheard: int, length: int, interference: float) -> Belief:
    collision = (1 / length) ** _COUNTS / _FACTORIALS
    collision[:2] *= interference, max(interference, _CORRUPTED)
    series = (unheard / length) ** _COUNTS / _FACTORIALS
    for _ in range(collisions):
        series = np.convolve(series, collision)[:_SIZE]
    return np.concatenate([np.zeros(singles), series[: _SIZE - singles]])  # a constant factor does not matter
