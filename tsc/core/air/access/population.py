"""The radios that one invitation reaches, and the frames that they were given."""

from dataclasses import dataclass, field
from typing import NamedTuple

from codec.address import Address
from codec.messages import FRAME_LENGTHS, Aloha
from tsc.core.air.access import estimate
from tsc.core.air.access.estimate import NOBODY, Belief, Heard

_RATE_MEMORY = 150  # slots
LEAST_RATE = 0.12  # per slot. Requests come in clumps even on a quiet site, so two at once are no surprise
# What a failed try costs, where a success is worth 1. A radio has only eight tries, so the cost rises with each round.
_COST_IN_CALM, _COST_IN_SUBSET, _COST_PER_ROUND = 0.3, 0.01, 0.04
_COST_NEAR_THE_LIMIT, _NEAR_THE_LIMIT = 0.12, 0.22  # at so many requests per slot, no slot can be spared for caution
_SURPRISE = 0.002  # the chance that far more radios are waiting than we expect


class Invitation(NamedTuple):
    """An Aloha function, for the radios whose `m` low address bits are `bits`."""

    kind: type[Aloha]
    m: int = 0
    bits: int = 0

    @property
    def share(self) -> float:
        return 0.5**self.m

    def covers(self, radio: Address) -> bool:
        return radio.bits & (1 << self.m) - 1 == self.bits

    def halves(self) -> tuple["Invitation", "Invitation"]:
        return self._replace(m=self.m + 1), Invitation(self.kind, self.m + 1, self.bits | 1 << self.m)


class Arrivals:
    """Requests per slot, lately."""

    def __init__(self, slot: int) -> None:
        self._rate, self._slot = 0.0, slot

    def rate(self, slot: int) -> float:
        return float(self._rate * (1 - 1 / _RATE_MEMORY) ** max(slot - self._slot, 0))

    def count(self, slot: int) -> None:
        self._rate, self._slot = self.rate(slot) + 1 / _RATE_MEMORY, slot


@dataclass(eq=False)
class Frame:
    marked_in: int
    length: int
    wait: int
    waiting: Belief | None  # when it was marked; None is nobody
    newcomers: float  # expected beside those
    share: float = 1.0  # of a sudden crowd that it would invite
    heard: list[Heard | None] = field(init=False)
    outstanding: list[int] = field(init=False)  # slots whose losers have not been counted into the next frame

    def __post_init__(self) -> None:
        self.heard, self.outstanding = [None] * self.length, list(range(self.length))

    def releases(self, index: int, slot: int) -> bool:
        """Whether those who failed in a slot may use a marker sent in `slot` (7.3.5, 7.3.8)."""
        heard = self.heard[index]
        retry = self.marked_in + index + 2 + self.wait if heard is Heard.COLLISION else 0
        return heard is not None and slot >= max(retry, self.marked_in + self.length)

    def release(self, slot: int, interference: float) -> Belief | None:
        """How many of its losers have become free to try again. None is nobody."""
        released = [index for index in self.outstanding if self.releases(index, slot)]
        self.outstanding = [index for index in self.outstanding if index not in released]
        if not any(self.heard[index] in (Heard.COLLISION, Heard.WITHDRAWN) for index in released):
            return None
        prior = estimate.poisson(self.newcomers, _SURPRISE * self.share)
        if self.waiting is not None:
            prior = estimate.together(prior, self.waiting)
        others = [heard for index, heard in enumerate(self.heard) if index not in released]
        return estimate.left_over(prior, [self.heard[index] for index in released], others, interference)


class Population:
    """Part of a storm, or of the radios that are invited apart from one that babbles."""

    def __init__(self, invitation: Invitation, slot: int, waiting: Belief | None = None, longest: int = 4) -> None:
        self.invitation, self.arrivals = invitation, Arrivals(slot)
        self.longest = longest  # frames grow in steps, since a short one shows more cheaply how many are waiting
        self.waiting = waiting  # those free to choose a slot at the next marker; None is nobody
        self.frames: list[Frame] = []  # those with outstanding slots
        self.last: Frame | None = None
        self.rounds = 0
        self.served_until = slot

    def gather(self, slot: int, interference: float) -> None:
        """Count in the radios that have become free to try again."""
        for frame in list(self.frames):
            if (losers := frame.release(slot, interference)) is not None:
                self.waiting = losers if self.waiting is None else estimate.together(self.waiting, losers)
            if not frame.outstanding:
                self.frames.remove(frame)

    @property
    def size(self) -> int:
        return 0 if self.waiting is None else estimate.median(self.waiting)

    @property
    def outgrows_frames(self) -> bool:
        return self.waiting is not None and estimate.chance_of_more(self.waiting, FRAME_LENGTHS[-1]) > 0.3

    def rate(self, slot: int) -> float:
        return self.arrivals.rate(slot)

    def count_request(self, slot: int) -> None:
        if not self.invitation.m:
            self.arrivals.count(slot)

    def held_up(self, slot: int) -> float:
        """Newcomers who have had no frame yet."""
        return self.rate(slot) * max(slot - self.served_until, 0)

    def worth(self, slot: int) -> dict[int, float] | None:
        """What each frame length would yield, or None when one slot is plainly enough."""
        held_up = self.held_up(slot)
        if self.waiting is None and held_up < 1:
            return None
        waiting = NOBODY if self.waiting is None else self.waiting
        cost = self._cost_of_a_try(slot)
        worth = estimate.frame_worth(estimate.together(waiting, estimate.poisson(held_up)), self.rate(slot), cost)
        return {length: value for length, value in worth.items() if length <= self.longest}

    def _cost_of_a_try(self, slot: int) -> float:
        if self.invitation.m:
            return _COST_IN_SUBSET + _COST_PER_ROUND * min(self.rounds, 5)
        steady = self.last is None or self.last.wait < 2  # long messages raise WAIT, and release newcomers in clumps
        return _COST_NEAR_THE_LIMIT if steady and self.arrivals.rate(slot) > _NEAR_THE_LIMIT else _COST_IN_CALM

    def mark(self, slot: int, length: int, wait: int) -> Frame:
        rate = max(self.rate(slot), LEAST_RATE * self.invitation.share)
        newcomers = rate * length + self.held_up(slot)
        self.last = Frame(slot, length, wait, self.waiting, newcomers)
        self.frames.append(self.last)
        self.longest = max(2 * length + 1, self.longest * 2 // 3)
        self.waiting, self.served_until, self.rounds = None, slot + length, self.rounds + 1
        return self.last
