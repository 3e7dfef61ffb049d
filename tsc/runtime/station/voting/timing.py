"""How one receiver's clock lies to that of its channel's home. Times are seconds.

When its reports arrive gives a first figure, which also follows the drift between the clocks. A codeword that both it
and the main receiver have heard gives the exact one.
"""

import math
import statistics
from collections import deque

from codec.framing import BAUD
from tsc.runtime.station.voting.feed import Report

SAME_BURST_S = 24 / BAUD
"""Two receivers whose timing is sure place one codeword no further apart than this."""
LATEST_S = 0.4
"""Nothing waits for a receiver that is further behind than this."""
_ARRIVALS = 100
_EVERY = 10  # arrivals
_BLOCK_S = 0.012  # arrivals are only seen from block to block, so a smaller change means nothing
_CATCHING_UP_S = 0.03
_AGREEING_S = 0.004
_SECONDS_JUDGED = 5
_EASING_S = 0.015


class Timing:
    def __init__(self, delay_s: float, same_clock: bool, is_main: bool) -> None:
        self.sure = is_main
        """Whether a codeword has confirmed `offset`."""
        self.lateness = 0.0
        """How far the receiver's reports lag behind the home's time, at the most, unless its link is in trouble."""
        self.heard_until = -math.inf
        """On the receiver's clock."""
        self.same_clock = same_clock
        self._by_arrivals = self._followed = 0.0
        self._trim = -delay_s
        self._arrivals: deque[float] = deque(maxlen=_ARRIVALS)
        self._count = 0
        self._arrived_at = -math.inf
        self._stray: float | None = None
        self._peaks: deque[float] = deque([0.0], maxlen=_SECONDS_JUDGED)
        self._second: int | None = None

    @property
    def offset(self) -> float:
        """Add it to the receiver's time to get the home's."""
        return self._followed + self._trim

    @property
    def settled(self) -> bool:
        """After a break, old reports may come first, and faster than usual. Until they are over, `offset` is wrong."""
        return self.same_clock or self._count > _EVERY

    def behind(self, now: float) -> float:
        return now - self.heard_until - self.offset

    def note_jump(self) -> None:
        """One of the two clocks has lost some time."""
        self._arrived_at = -math.inf

    def note_report(self, now: float, report: Report, home_age: float) -> bool:
        """The newest report that has arrived. Returns whether times that were noted before still count."""
        self.heard_until, before, self._arrived_at = report.end, self._arrived_at, now
        if self.same_clock:
            return True
        arrival, broken = now - report.end - report.age + home_age, now - before > LATEST_S
        if broken or (not self.settled and arrival < self._arrivals[0] - _CATCHING_UP_S):
            self._arrivals.clear()
            self._count, self.sure = 0, False
        self._arrivals.append(arrival)
        self._count += 1
        if self._count > _EVERY and self._count % _EVERY:
            return True
        self._by_arrivals = sorted(self._arrivals)[len(self._arrivals) // 4]  # it may come late, but hardly early
        change = abs(self._by_arrivals - self._followed)
        if change > _BLOCK_S or (self._count <= _EVERY and not self.sure):
            self._followed = self._by_arrivals
            self.sure &= change <= SAME_BURST_S
        return not broken

    def note_pair(self, offset: float) -> None:
        """What one codeword has shown. A radio may repeat itself, so a large change needs a second witness."""
        agreed = self._stray is not None and abs(offset - self._stray) <= _AGREEING_S
        if agreed or abs(offset - self.offset) <= SAME_BURST_S:
            self._followed, self._trim = self._by_arrivals, offset - self._by_arrivals
            self.sure, self._stray = True, None
        else:
            self.sure, self._stray = False, offset

    def note_block(self, now: float) -> None:
        """`lateness` is the peak of most seconds, so that a link that hangs for a moment does not change it."""
        if (behind := self.behind(now)) > LATEST_S:
            return
        if int(now) != self._second:
            if self._second is not None:
                self._peaks.append(0.0)
            self._second = int(now)
        elif behind <= self._peaks[-1]:
            return
        self._peaks[-1] = max(behind, 0.0)
        usual = statistics.median_low(list(self._peaks)[:-1] or self._peaks)
        if not self.lateness - _EASING_S <= usual <= self.lateness:
            self.lateness = usual
