"""Two arbiters on one channel, with the air, the link and the computers reduced to their timing.

    duel = Duel(seed=1)
    duel.run(5)
    duel.active.kill()
    duel.run(3)
    assert duel.longest_gap < 2 and not duel.overlap

A monitor reports the control channel once it has come from one transmitter alone for as long as decoding takes.
"""

import heapq
import itertools
import random
from collections import deque

from tsc.standby.arbiter import Arbiter, Phase, Sign

STEP_S = 0.02
_REPORT_S = 0.2
_DECODING_STEPS = 9
_STALE_S = 2.0


class Computer:
    """`radiates`, `monitor_works` and `able` are its hardware. With `services_hung`, only its audio runs."""

    def __init__(self, duel, role):
        self.duel, self.role, self.arbiter = duel, role, None
        self.radiates = self.monitor_works = self.able = self.wants_to_send = True
        self.hung = self.services_hung = self.keyed = False
        self.head, self.starts_at, self.turns = 0, None, 0
        self._output = deque([False] * duel.rng.randint(1, 6))

    def start(self):
        self.arbiter, self.starts_at = Arbiter(self.role, ["card"], self.duel.now), None
        self.arbiter.head, self.hung, self.services_hung = self.head, False, False
        self.inbox, self._partner_clock, self._report_at, self._said = [], None, 0, None
        self._up_at = self._stopped_at = None

    def kill(self, restart_after=None):
        self.arbiter, self.keyed, self.hung = None, False, False
        self.starts_at = None if restart_after is None else self.duel.now + restart_after

    @property
    def phase(self):
        return self.arbiter and self.arbiter.phase

    def step(self, now, sign):
        """Returns whether its signal is on the air."""
        if self.starts_at is not None and now >= self.starts_at:
            self.start()
        running = self.arbiter and not self.hung
        if running and not self.services_hung:
            self._serve(now)
        if running and self.arbiter:
            self._audio(now, sign)
        self._output.append(bool(running and self.keyed and self.radiates))
        return self._output.popleft()

    def _audio(self, now, sign):
        arbiter = self.arbiter
        arbiter.listen("card", now, STEP_S, sign if self.monitor_works else Sign.NOTHING)
        if self._up_at is None and arbiter.phase is Phase.ACTIVE:
            self._up_at, self.turns = now + self.duel.rng.uniform(0.05, 0.6), self.turns + 1
        wanted = self._up_at is not None and (self.wants_to_send if now >= self._up_at else arbiter.hold)
        self.keyed = arbiter.may_send(now) and wanted and self.able
        if self.keyed:
            arbiter.note_sent(now, STEP_S)

    def _serve(self, now):
        arbiter = self.arbiter
        while self.inbox and self.inbox[0][0] <= now:
            _, _, report, self._partner_clock, echo = heapq.heappop(self.inbox)
            if echo is not None and now - echo <= _STALE_S:
                arbiter.hear_partner(now, report, echo)
        arbiter.tend(now, self.able)
        report = arbiter.report(now)
        if now >= self._report_at or report != self._said:
            self._report_at, self._said = now + _REPORT_S, report
            self.duel.send(self, report, self._partner_clock)
        if arbiter.phase in (Phase.YIELDED, Phase.BEATEN):
            self._stopped_at = self._stopped_at or now
            if now - self._stopped_at >= 0.5:
                self.kill(restart_after=self.duel.rng.uniform(0.5, 3))


class Duel:
    """With `cos`, the monitors show a carrier, and one that a hung computer has left on counts as a transmitter."""

    def __init__(self, seed=1, linked=True, cos=False, start=True):
        self.rng, self.now, self.linked, self.cos = random.Random(seed), 0.0, linked, cos
        self.delay = self.rng.uniform(0.002, 0.1)
        self.primary, self.standby = self.both = Computer(self, "primary"), Computer(self, "standby")
        self._order, self._clear_steps, self._carrier = itertools.count(), 0, False
        self.forget()
        if start:
            self.primary.start()
            self.run(4)
            self.standby.start()
            self.run(1 + self.rng.random())
            self.forget()

    def forget(self):
        self.overlap = self.longest_gap = self.gap = 0.0

    @property
    def active(self):
        (one,) = (each for each in self.both if each.phase is Phase.ACTIVE and not each.hung)
        return one

    def other(self, computer):
        return self.standby if computer is self.primary else self.primary

    def send(self, sender, report, echo):
        if self.linked and (recipient := self.other(sender)).arbiter:
            heapq.heappush(recipient.inbox, (self.now + self.delay, next(self._order), report, self.now, echo))

    def run(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self.now += STEP_S
            decoded = self._clear_steps >= _DECODING_STEPS
            sign = Sign.CONTROL if decoded else Sign.CARRIER if self.cos and self._carrier else Sign.NOTHING
            signals = [each.step(self.now, sign) for each in self.both]
            carriers = [
                on or (self.cos and each.hung and each.keyed) for on, each in zip(signals, self.both, strict=True)
            ]
            clear, self._carrier = any(signals) and not all(carriers), any(carriers)
            self._clear_steps = self._clear_steps + 1 if clear else 0
            self.overlap += STEP_S * all(carriers)
            self.gap = 0.0 if clear else self.gap + STEP_S
            self.longest_gap = max(self.longest_gap, self.gap)
