"""All radios, at any load short of a storm: who is waiting, and which subset of them to invite next (7.2.2).

On a quiet channel every frame is for all. On a busy one, each frame goes to the subset that promises most successes for
each slot, of up to six address bits. Radios that have collided are then a small set of nearly known size, which clears
faster than 1/e, and most newcomers wait in other subsets and do not disturb them.

Two things are remembered. For the radios that have failed, there is a belief for each subset in which they did. For the
newcomers, it is enough to know when each of the smallest subsets was last invited.
"""

from collections import deque
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codec.address import Address
from codec.messages import FRAME_LENGTHS, GTC_FRAME_LENGTHS, Aloha
from tsc.core.air.access import estimate
from tsc.core.air.access.estimate import Belief, Heard
from tsc.core.air.access.population import LEAST_RATE, Arrivals, Frame, Invitation

Table = NDArray[np.float64]

_MOST_BITS = 6
_BUSY = 0.2  # successes for each slot of the frames
_BACKLOG = 6.0  # radios. With more, subsets are used however quiet it has been
# A radio has only eight tries. What a failed one costs, where a success is worth 1, falls as slots become scarce.
_YIELDS, _COSTS_OF_A_TRY = (0.15, 0.28), (0.3, 0.03)
_COST_IN_CLUMPS = 0.1  # at least. Long messages raise WAIT, and release newcomers in clumps
_BONUS_OF_A_FIRST_TRY = 0.3  # among subsets. Most calls then connect sooner, and the slowest a little later
_YIELD_MEMORY = 100  # slots
_COST_OF_LENGTH = 0.003  # for each slot. Of equal frames the shorter is better, as its result is known sooner
_PATIENCE, _CLAIM = 60, 0.0007  # after so many slots without a frame, each adds this much to what a subset is worth
_COST_OF_ALOHA = 0.1  # of holding a message back for one slot, so that an Aloha message can go first
_REMEMBERED = 100  # addresses, which show whether a bit parts the radios that use this site
_LEAST_IN_A_HALF = 3
_STORM, _STORM_IN_A_SUBSET = 32, 4  # radios
# With this chance of a storm, or after so many collisions in a row, a frame for all shows it sooner than subsets would.
_DOUBT, _COLLISIONS_IN_A_STORM = 0.02, 7

# A subset is known by its place in this list: M, and the low bits of the address.
_SUBSETS = [(m, bits) for m in range(_MOST_BITS + 1) for bits in range(1 << m)]
_SMALLEST = np.arange(1 << _MOST_BITS)
_HOLDS = np.array([_SMALLEST % (1 << m) == bits for m, bits in _SUBSETS])  # which of the smallest are in each subset
_PART = _HOLDS / len(_SMALLEST)
_SHARES = _PART.sum(axis=1)
_LENGTHS = np.array(FRAME_LENGTHS[1:])
_BY_GTC = np.isin(_LENGTHS, GTC_FRAME_LENGTHS)
# How much of one subset another reaches: all, a half, a quarter and so on, or none. _OVERLAP gives places in this.
_REACHES = np.array([*(0.5**steps for steps in range(_MOST_BITS + 1)), 0])
_OVERLAP = np.abs((_HOLDS @ _PART.T / _SHARES[:, None])[:, :, None] - _REACHES).argmin(axis=2)
_CHANCES = _REACHES[:, None] / _LENGTHS  # that one of its radios chooses a given slot
_SILENT, _ALONE = estimate.silent_and_alone(_CHANCES)


class Pending(NamedTuple):
    """What else waits for the forward channel. It may mark a frame, but only an Aloha message changes the subset."""

    announced: Invitation | None = None  # by the last Aloha message, if a message that can mark a frame is waiting
    is_gtc: bool = False
    overdue: bool = False  # it cannot let an Aloha message go first
    slots: int = 0  # how many of the next slots such messages will take


class Choice(NamedTuple):
    invitation: Invitation
    length: int
    wanted: bool = False  # the channel is busy, so no slot should be left out of a frame


class _Losers:
    """Radios that have failed in one subset. The tables have a row for each subset and a column for each length."""

    def __init__(self, subset: int, belief: Belief) -> None:
        self.subset = subset
        self.revise(belief)

    def revise(self, belief: Belief) -> None:
        self.belief, self.mean = belief, estimate.mean(belief)
        silent, overlap = np.maximum(_SILENT @ belief, 1e-12), _OVERLAP[self.subset]
        self.silent = silent[overlap]  # the chance that none of them sends in a slot
        self.odds_of_one = (_ALONE @ belief / silent)[overlap]
        self.tries = self.mean * _CHANCES[overlap]


@dataclass
class _Round:
    """A frame whose losers are not all free to try again yet."""

    frame: Frame
    subset: int
    invited: list[_Losers]
    # If it invites half of some losers, it also tells how many the other half has: all of them, and that half.
    whole: Belief | None = None
    left_out: _Losers | None = None

    def tell_the_other_half(self, interference: float) -> None:
        frame = self.frame
        if self.whole is not None and self.left_out and None not in frame.heard:
            besides = _all_of(self.invited[1:], estimate.poisson(frame.newcomers))
            self.left_out.revise(estimate.other_half(self.whole, besides, frame.heard, interference))
            self.left_out = None


def _all_of(losers: list[_Losers], more: Belief = estimate.NOBODY) -> Belief:
    return reduce(estimate.together, (each.belief for each in losers), more)


class Subsets:
    def __init__(self, kind: type[Aloha], slot: int, waiting: Belief | None = None) -> None:
        self.kind, self.arrivals = kind, Arrivals(slot)
        self._losers: list[_Losers] = [] if waiting is None else [_Losers(0, waiting)]
        self._rounds: list[_Round] = []
        self._served_until = np.full(len(_SMALLEST), float(slot))
        self._longest = 4  # frames grow in steps, since a short one shows more cheaply how many are waiting
        self._heard: deque[Address] = deque(maxlen=_REMEMBERED)
        self._useful_bits: int | None = 0  # None until it is worked out again
        self._yield = self._least_cost = 0.0
        self._collisions = 0  # in a row

    def hear(self, radio: Address) -> None:
        self._heard.append(radio)
        self._useful_bits = None

    def observe(self, slot: int, heard: Heard) -> None:
        if heard is not Heard.WITHDRAWN:
            self._yield += ((heard is Heard.SINGLE) - self._yield) / _YIELD_MEMORY
            self._collisions = self._collisions + 1 if heard is Heard.COLLISION else 0
        if heard is Heard.SINGLE:
            self.arrivals.count(slot)

    def restart(self, slot: int) -> None:
        self._served_until[:] = slot

    def gather(self, slot: int, interference: float) -> None:
        """Count in the radios that have become free to try again."""
        for each in self._rounds:
            each.tell_the_other_half(interference)
            if any(each.frame.releases(index, slot) for index in each.frame.outstanding):
                each.frame.waiting = _all_of(each.invited) if each.invited else None
                if (losers := each.frame.release(slot, interference)) is not None:
                    self._losers.append(_Losers(each.subset, losers))
        self._rounds = [each for each in self._rounds if each.frame.outstanding]

    def backlog(self, slot: int) -> float:
        return float(self._held_up(slot)[0]) + sum(losers.mean for losers in self._losers)

    def outgrow_frames(self, slot: int, may_split: bool, most: int) -> bool:
        """`most` is how many radios the longest frame can serve."""
        if not self._losers:
            return False
        if bits := self._bits(slot, may_split):
            return self.backlog(slot) > max(most, _STORM_IN_A_SUBSET << bits)
        return estimate.chance_of_more(_all_of(self._losers), most) > 0.3

    def choose(self, slot: int, lengths: range, pending: Pending) -> Choice:
        may_split = lengths[0] == 1
        bits = self._bits(slot, may_split)
        if not (bits or self._losers) and self._held_up(slot)[0] < 1:
            return Choice(Invitation(self.kind), lengths[0])
        allowed = _LENGTHS.clip(lengths[0], min(max(self._longest, lengths[0]), lengths[-1])) == _LENGTHS
        worth = np.where(allowed, self._worth(slot, _BONUS_OF_A_FIRST_TRY * (bits > 0))[: (2 << bits) - 1], -np.inf)
        if bits:
            overdue = _PART @ np.maximum(slot - self._served_until - _PATIENCE, 0) / _SHARES
            worth += _CLAIM * overdue[: len(worth), None] - _COST_OF_LENGTH * _LENGTHS
        unhindered = worth
        if bits and pending.slots:  # slots after a frame that is too short would be wasted
            worth = np.where(worth > 0, worth * np.minimum(_LENGTHS / (1 + pending.slots), 1), worth)
        if pending.announced and pending.announced.kind is self.kind and pending.announced.m <= bits:
            same = unhindered[_SUBSETS.index((pending.announced.m, pending.announced.bits))]
            same = np.where(_BY_GTC, same, -np.inf) if pending.is_gtc else same
            if same.max() > (-np.inf if pending.overdue else worth.max() - _COST_OF_ALOHA):
                return Choice(pending.announced, int(_LENGTHS[same.argmax()]), bits > 0)
        subset, column = np.unravel_index(worth.argmax(), worth.shape)
        return Choice(Invitation(self.kind, *_SUBSETS[subset]), int(_LENGTHS[column]), bits > 0)

    def mark(self, slot: int, invitation: Invitation, length: int, wait: int) -> Frame:
        subset = _SUBSETS.index((invitation.m, invitation.bits))
        whole = left_out = None
        for m in range(invitation.m):  # those who failed in a larger subset are shared out between its halves
            whole, left_out = self._share_out(m, invitation.bits)
        invited = [each for each in self._losers if _OVERLAP[each.subset, subset] == 0]
        self._losers = [each for each in self._losers if each not in invited]
        newcomers = max(self.arrivals.rate(slot), LEAST_RATE) * invitation.share * length + self._held_up(slot)[subset]
        frame = Frame(slot, length, wait, None, float(newcomers), invitation.share)
        self._rounds.append(_Round(frame, subset, invited, whole, left_out))
        self._served_until[_HOLDS[subset]], self._least_cost = slot + length, _COST_IN_CLUMPS * (wait >= 2)
        self._longest = max(2 * length + 1, self._longest * 2 // 3, 4)
        return frame

    def _share_out(self, m: int, bits: int) -> tuple[Belief | None, _Losers | None]:
        """Halve the losers of the subset of `m` bits. The half that has the next of `bits` is put first."""
        parent = _SUBSETS.index((m, bits % (1 << m)))
        if not (larger := [each for each in self._losers if each.subset == parent]):
            return None, None
        whole, bit = _all_of(larger), bits >> m & 1
        ours, other = (_Losers(parent + (1 << m + each), estimate.halved(whole)) for each in (bit, 1 - bit))
        self._losers = [ours, other, *(each for each in self._losers if each not in larger)]
        return whole, other

    def _held_up(self, slot: int) -> Table:
        """The newcomers in each subset who have had no frame yet."""
        waited: Table = _PART @ np.maximum(slot - self._served_until, 0)
        return self.arrivals.rate(slot) * waited

    def _worth(self, slot: int, bonus: float) -> Table:
        """The successes to expect in each slot of a frame, less the cost of the tries that fail."""
        tries = newcomers = self._held_up(slot)[:, None] / _LENGTHS + self.arrivals.rate(slot) * _SHARES[:, None]
        silent, odds_of_one = np.exp(-tries), tries
        for losers in self._losers:
            silent, odds_of_one, tries = silent * losers.silent, odds_of_one + losers.odds_of_one, tries + losers.tries
        single, cost = silent * odds_of_one, max(np.interp(self._yield, _YIELDS, _COSTS_OF_A_TRY), self._least_cost)
        worth: Table = single + bonus * silent * newcomers - cost * np.minimum(tries - single, 2)
        return worth

    def _bits(self, slot: int, may_split: bool) -> int:
        """How many address bits the next frame may compare."""
        if not may_split or self._collisions >= _COLLISIONS_IN_A_STORM:
            return 0
        if self._yield < _BUSY and not (self._losers and self.backlog(slot) > _BACKLOG):
            return 0
        if any(estimate.chance_of_more(each.belief, _STORM) > _DOUBT for each in self._losers if not each.subset):
            return 0
        if self._useful_bits is None:
            self._useful_bits = next((bit for bit in range(_MOST_BITS) if not self._parts_them(bit)), _MOST_BITS)
        return self._useful_bits

    def _parts_them(self, bit: int) -> bool:
        ones = sum(radio.bits >> bit & 1 for radio in self._heard)
        fewer, more = sorted((ones, len(self._heard) - ones))
        return fewer >= max(_LEAST_IN_A_HALF, more / 3)
