"""One receiver, as its channel's voter knows it. Times are seconds on the home's clock."""

import math
from collections import deque

from codec.framing import SLOT_SECONDS
from radio_io.modem import Activity, Sound
from tsc.runtime.station.voting.feed import CosState, Feed, Report
from tsc.runtime.station.voting.health import Health
from tsc.runtime.station.voting.timing import LATEST_S, Timing
from tsc.runtime.station.voting.track import Track

SIGNALS = (Sound.VOICE, Sound.FFSK)
_LOST_AFTER_S, _FIRST_REPORT_S = 2.0, 5.0
_BACK_AFTER_S = 2.0  # so that a link which comes and goes raises one alarm
_HICCUP_S = 0.1
_PAUSE_S = 1.5  # without COS, a carrier is presumed for so long after speech
_KEPT_SLOTS, _MOST_HELD = 8, 32


class Candidate:
    def __init__(self, name: str, feed: Feed, timing: Timing, health: Health, rate: int) -> None:
        self.name, self.feed, self.timing, self.health = name, feed, timing, health
        self.track = Track(rate)
        self.sound, self.cos = Sound.QUIET, CosState.NONE
        self.live = False
        """Whether its reports come in time."""
        self.trouble: str | None = None
        """Why it has dropped out."""
        self._slots: deque[tuple[float, Activity]] = deque(maxlen=_KEPT_SLOTS)
        self._held: deque[Report] = deque(maxlen=_MOST_HELD)
        self._signal_at = self._live_at = -math.inf
        self._lost_at: float | None = None
        self._lost: str | None = None

    @property
    def trusted(self) -> bool:
        return self.live and not self.trouble

    def take_reports(self, now: float, home_age: float, slipped: bool) -> tuple[list[Report], bool]:
        """Those that can now be placed in time, and whether what it reported before is still on the same clock."""
        reports = [self.feed.reports.popleft() for _ in range(len(self.feed.reports))]
        jumps = [place for place, report in enumerate(reports) if report.slipped]
        reports, steady = reports[jumps[-1] :] if jumps else reports, True
        if slipped or jumps:
            self.timing.note_jump()
        if reports:
            steady = self.timing.note_report(now, reports[-1], home_age)
            self.sound, self.cos = reports[-1].sound, reports[-1].cos
            reports = self._once_settled(reports, steady)
            self._slots.extend((end + self.timing.offset, found) for each in reports for end, found in each.slots)
        self.timing.note_block(now)
        behind = self.timing.behind(now)
        self.live = behind <= LATEST_S and not self.feed.trouble
        if behind > self.timing.lateness + _HICCUP_S:  # what it last heard must not keep a call's gate open
            self.sound = Sound.QUIET
        return reports, steady

    def watch(self, now: float, seconds: float, alone: bool, in_call: bool) -> None:
        """One block, after the voter has settled `sound`."""
        if self.sound in SIGNALS:
            self._signal_at = now
        if self.live:
            self.health.watch(seconds, self.sound, self.is_busy(now), alone, in_call)
        self._watch_link(now)
        self.trouble = self._lost or self.health.trouble

    def is_busy(self, now: float) -> bool:
        return self.sound in SIGNALS or self.activity(now - self.timing.lateness, SLOT_SECONDS) is Activity.SIGNAL

    def has_carrier(self, now: float) -> bool:
        return self.sound in SIGNALS or (self.cos is not CosState.WORKING and now - self._signal_at < _PAUSE_S)

    def activity(self, end: float, within: float = SLOT_SECONDS / 3) -> Activity | None:
        """What filled the slot that was judged up to `end`. None if its report has not come."""
        return next((found for at, found in reversed(self._slots) if abs(at - end) <= within), None)

    def _once_settled(self, reports: list[Report], steady: bool) -> list[Report]:
        """A codeword that was put at the wrong time would count a second time."""
        if not steady:
            self._held.clear()
        if not self.timing.settled:
            self._held += (report for report in reports if report.heard)
            return []
        return [self._held.popleft() for _ in range(len(self._held))] + reports

    def _watch_link(self, now: float) -> None:
        if self.live:
            self._lost_at = None
            if now >= self._live_at:
                self._lost = None
            return
        if self._lost_at is None:
            self._lost_at = now + (_FIRST_REPORT_S if self.timing.heard_until == -math.inf else _LOST_AFTER_S)
        if self._lost or now >= self._lost_at:
            late = f"its reports do not come within {LATEST_S:g} s"
            self._lost, self._live_at = f"is lost: {self.feed.trouble or late}", now + _BACK_AFTER_S
