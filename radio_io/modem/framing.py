"""Where on one channel a codeword is worth looking for.

The code is cyclic, so a window that is a few bits off often passes the check. A codeword is therefore sought only
after a sync, straight after another codeword, or, for a CCSC, where it would end in a sync.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache

import numpy as np

from codec.decode import MessageReader
from codec.framing import PREAMBLE, Link, Sync
from radio_io.modem.demodulator import LEAD, SYMBOLS, TICKS_AFTER
from radio_io.modem.rates import TICKS_PER_BIT, WORD_TICKS, Floats
from radio_io.modem.search import Hit, symbols_before

_SAME_PLACE = 2 * TICKS_PER_BIT
_SIDELOBES = 20 * TICKS_PER_BIT  # how far from a header its own bits can look like another
_OUTSHONE = 0.85
_UNKNOWN = -1  # the context after a codeword that was lost
_CONTROL_SYNCS = {sync.control for sync in Sync}


class Role(Enum):
    ADDRESS = auto()  # follows a sync
    DATA = auto()  # announced by the codewords before it
    EXTRA = auto()  # follows a codeword, but nothing announced it
    SYSTEM = auto()  # ends in a sync


@dataclass(frozen=True)
class Attempt:
    channel: int
    role: Role
    tick: int  # of the first bit
    sync: int
    context: int  # the 32 bits before the codeword, or the last 32 of a system codeword
    score: float = 0.0

    @property
    def due(self) -> int:
        return self.tick + TICKS_AFTER

    @property
    def known(self) -> Floats:
        return _known_symbols(self.role, self.context)


@lru_cache(maxsize=64)
def _known_symbols(role: Role, context: int) -> Floats:
    known = np.zeros(SYMBOLS)
    known[LEAD] = known[-1] = 1  # even parity brings the symbol back to where it began
    known[LEAD + 1] = 1 if role is Role.ADDRESS else -1
    if role is Role.SYSTEM:
        known[:LEAD], known[-33:-1] = np.nan, symbols_before(context, 32)
    elif context == _UNKNOWN:
        known[:LEAD] = np.nan
    else:
        known[:LEAD] = symbols_before(context, LEAD)
    return known


class Framer:
    """Turns one channel's hits, and the codewords accepted so far, into attempts in order of time."""

    def __init__(self, channel: int, link: Link) -> None:
        self._channel, self._link = channel, link
        self._attempts: list[Attempt] = []
        self._hits: list[Hit] = []
        self._reader = MessageReader(link)
        self._taken_until = -math.inf
        self._index = 0
        self._goes_on_at = -math.inf  # the message, after a codeword that was lost

    @property
    def due(self) -> float:
        """The tick that the matched filter must reach before the next attempt can be made."""
        return min((attempt.due for attempt in self._attempts), default=math.inf)

    def notice(self, hit: Hit) -> None:
        """Keep the best of each run of hits."""
        for other in self._hits:
            if other.sync == hit.sync and abs(hit.tick - other.tick) <= _SAME_PLACE:
                if hit.score <= other.score:
                    return
                self._hits.remove(other)
                stale = self._attempts_at(other)
                self._attempts = [attempt for attempt in self._attempts if attempt not in stale]
                break
        self._hits.append(hit)
        self._attempts += self._attempts_at(hit)

    def _attempts_at(self, hit: Hit) -> list[Attempt]:
        header = PREAMBLE << 16 | hit.sync
        attempts = [Attempt(self._channel, Role.ADDRESS, hit.tick, hit.sync, header, hit.score)]
        if self._link is Link.FORWARD:
            attempts.append(Attempt(self._channel, Role.SYSTEM, hit.tick - WORD_TICKS, hit.sync, header, hit.score))
        return attempts

    def next_attempt(self, now: int) -> Attempt | None:
        """Take the earliest attempt that is due and still makes sense."""
        while self.due <= now:
            attempt = min(self._attempts, key=lambda each: (each.tick, each.role.value, each.sync))
            self._attempts.remove(attempt)
            self._hits = [hit for hit in self._hits if hit.tick >= attempt.tick - _SIDELOBES]
            if attempt.tick >= self._taken_until - _SAME_PLACE and not self._is_sidelobe(attempt):
                return attempt
        return None

    def _is_sidelobe(self, attempt: Attempt) -> bool:
        return attempt.role is Role.ADDRESS and any(
            abs(hit.tick - attempt.tick) <= _SIDELOBES and hit.score * _OUTSHONE > attempt.score for hit in self._hits
        )

    def index_of(self, attempt: Attempt) -> int:
        """The place in its message that the next codeword would have."""
        if attempt.role is Role.ADDRESS:
            return 0
        return self._index + 1 if self._follows_on(attempt) else -1

    def _follows_on(self, attempt: Attempt) -> bool:
        return attempt.tick <= max(self._taken_until, self._goes_on_at) + _SAME_PLACE

    def adopt(self, attempt: Attempt, codeword: int, end: float, now: int) -> None:
        """A codeword that was missed has been read elsewhere. Look for the rest of its message, if there is time."""
        passed = max(self._taken_until, self._goes_on_at) > attempt.tick + _SAME_PLACE
        if not passed and now <= end + WORD_TICKS:
            self.accept(attempt, codeword, end)

    def accept(self, attempt: Attempt, codeword: int, end: float) -> int:
        """Note a codeword that ended at tick `end`, plan for the next, and return its index in its message."""
        self._index = self.index_of(attempt)
        if attempt.role is not Role.ADDRESS and not self._follows_on(attempt):
            self._reader.reset()
        self._taken_until = end
        self._reader.read(codeword)
        if role := self._role_after(codeword, attempt.sync):
            self._attempts.append(Attempt(self._channel, role, round(end), attempt.sync, codeword & 0xFFFFFFFF))
        return self._index

    def miss(self, attempt: Attempt) -> None:
        """A fragment of standard data goes on after a lost codeword, since only that one is asked for again."""
        if attempt.role is Role.DATA and self._reader.skip():
            self._index, self._goes_on_at = self._index + 1, attempt.tick + WORD_TICKS
            self._attempts.append(Attempt(self._channel, Role.DATA, attempt.tick + WORD_TICKS, attempt.sync, _UNKNOWN))

    def _role_after(self, codeword: int, sync: int) -> Role | None:
        if self._reader.expects_data:
            return Role.DATA
        if codeword & 0xFFFFFFFF == PREAMBLE << 16 | sync:
            return None  # the search finds the address codeword after a CCSC
        needs_filler = self._link is Link.FORWARD and sync in _CONTROL_SYNCS and self._index % 2 == 1  # 3.3.3.2
        return Role.DATA if needs_filler else Role.EXTRA
