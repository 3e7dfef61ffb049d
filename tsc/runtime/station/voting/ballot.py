"""Counts each codeword once, whichever receivers heard it. Times are seconds on the home's clock."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from codec.framing import BAUD
from radio_io.modem import Heard
from radio_io.modem.combining import Miss, combine
from tsc.runtime.station.voting.feed import Feed
from tsc.runtime.station.voting.timing import LATEST_S, SAME_BURST_S

_UNSURE_S = 0.2  # how wrong a receiver's timing may be until a codeword has confirmed it
_OPEN_S = LATEST_S + _UNSURE_S + 0.1  # from a codeword's start until every copy of it has come
_SAME_INSTANT_S = 2 / BAUD
_MOST_VOTES, _MOST_MISSES = 256, 32


class Copy(NamedTuple):
    """A codeword, as one receiver heard it."""

    heard: Heard
    own_start: float  # on that receiver's clock
    sure: bool  # of its timing


@dataclass(eq=False)
class Vote:
    first: Copy
    copies: dict[str, Copy] = field(default_factory=dict)  # by receiver; none if it was read from several together

    @property
    def timed(self) -> Copy:
        """The one that best says when it was."""
        return next((copy for copy in self.copies.values() if copy.sure), self.first)

    @property
    def best(self) -> str | None:
        return max(self.copies, key=lambda name: _quality(self.copies[name].heard), default=None)

    @property
    def heard(self) -> Heard:
        best = self.first if self.best is None else self.copies[self.best]
        return replace(best.heard, start=self.timed.heard.start, index=self.first.heard.index)


class _Unread(NamedTuple):
    name: str
    feed: Feed
    miss: Miss
    start: float
    sure: bool


class Ballot:
    def __init__(self) -> None:
        self._open: deque[Vote] = deque(maxlen=_MOST_VOTES)
        self._closed: deque[Vote] = deque(maxlen=_MOST_VOTES // 8)
        self._unread: list[_Unread] = []
        self._counted_at = -math.inf

    def count(self, name: str, copy: Copy) -> tuple[Vote, bool]:
        """The vote that the codeword belongs to, and whether it is news."""
        if vote := self._vote_for(name, copy):
            vote.copies[name] = copy
            return vote, False
        vote = Vote(copy, {name: copy})
        return vote, self._add(vote)

    def count_miss(self, name: str, feed: Feed, miss: Miss, start: float, sure: bool) -> Vote | None:
        """News, if what other receivers missed at that time makes a codeword with it."""
        new = _Unread(name, feed, miss, start, sure)
        if vote := next((vote for vote in self._open if _is_of(new, vote.timed.heard)), None):
            feed.found.append((miss, vote.first.heard.codeword))
            return None
        others: dict[str, _Unread] = {}
        for other in sorted(self._unread, key=lambda each: each.miss.attempt.score):
            if other.name != name and _is_of(other, replace(miss.heard, start=start)):
                others[other.name] = other
        self._unread = [*self._unread[-_MOST_MISSES:], new]
        pairs = [[other] for other in others.values()]
        for partners in [list(others.values()), *pairs] if len(others) > 1 else pairs:
            if vote := _read_together([*partners, new]):
                return vote if self._add(vote) else None
        return None

    def is_outvoted(self, vote: Vote) -> bool:
        """One receiver had to correct it, and another has read something else more clearly at the very same time."""
        heard = vote.heard
        rivals = (other.heard for other in self._open if other is not vote)
        return (len(vote.copies) == 1 and heard.corrected > 0) and any(
            abs(rival.start - heard.start) <= _SAME_INSTANT_S and _quality(rival) > _quality(heard) for rival in rivals
        )

    def awaits(self, name: str, miss: Miss, start: float) -> bool:
        """Whether a codeword that was missed is still unread, and that receiver has said nothing of it."""
        there = [each for each in self._unread if _is_of(each, replace(miss.heard, start=start))]
        return bool(there) and all(each.name != name for each in there)

    def close(self, now: float) -> Iterator[tuple[Vote, dict[str, Copy]]]:
        """The votes that no copy can still come for. With each, the copies that surely are of one transmission."""
        while self._open and self._open[0].first.heard.start < now - _OPEN_S:
            vote = self._open.popleft()
            heard = vote.first.heard
            alike = [
                other
                for other in (*self._closed, vote, *self._open)
                if other.first.heard.codeword == heard.codeword
                and abs(other.first.heard.start - heard.start) <= _UNSURE_S + SAME_BURST_S
            ]
            self._closed.append(vote)
            copies = {name: copy for other in alike for name, copy in other.copies.items()}
            once = alike[0] is vote and len(copies) == sum(len(other.copies) for other in alike)
            yield vote, copies if once else {}

    def forget(self, name: str) -> None:
        """That receiver's clock has jumped."""
        for vote in (*self._open, *self._closed):
            vote.copies.pop(name, None)

    def _vote_for(self, name: str, copy: Copy) -> Vote | None:
        """A radio may send the same codeword several times in a row, but no receiver hears one of them twice."""
        heard = copy.heard
        apart = {
            vote: abs(vote.timed.heard.start - heard.start)
            for vote in self._open
            if vote.first.heard.codeword == heard.codeword and vote.first.heard.sync == heard.sync
            if name not in vote.copies
        }
        near = (vote for vote, seconds in apart.items() if seconds <= SAME_BURST_S)
        maybe = (
            vote for vote, seconds in apart.items() if seconds <= _UNSURE_S and not (copy.sure and vote.timed.sure)
        )
        return next(near, None) or next(maybe, None)

    def _add(self, vote: Vote) -> bool:
        """Two receivers may each catch one of two requests in a slot. But data codewords count only in their order."""
        heard = vote.first.heard
        self._open.append(vote)
        for unread in [each for each in self._unread if _is_of(each, heard)]:
            self._unread.remove(unread)
            unread.feed.found.append((unread.miss, heard.codeword))
        if heard.index > 0 and heard.start <= self._counted_at + SAME_BURST_S:
            return False
        self._counted_at = heard.start
        return True


def _read_together(group: list[_Unread]) -> Vote | None:
    if not (found := combine([each.miss for each in group])):
        return None
    codeword, quality_db = found
    if any(each.feed.is_ours(each.miss, codeword) for each in group):
        return None
    timed = max(group, key=lambda each: each.sure)
    heard = replace(timed.miss.heard, start=timed.start, codeword=codeword, quality_db=quality_db)
    return Vote(Copy(heard, math.nan, timed.sure))


def _is_of(unread: _Unread, heard: Heard) -> bool:
    own = unread.miss.heard
    return abs(unread.start - heard.start) <= SAME_BURST_S and (own.sync, own.index) == (heard.sync, heard.index)


def _quality(heard: Heard) -> float:
    """A modem adapter gives none."""
    return 0.0 if math.isnan(heard.quality_db) else heard.quality_db
