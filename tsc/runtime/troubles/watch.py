"""Notices radios that are refused, that keep asking, or that cannot be read. Time is counted in slots."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import structlog

from codec.address import Address
from codec.framing import SLOT_SECONDS
from tsc.model.directory import Directory
from tsc.model.events import CallEvent, Diversion, MessageEvent, RadioHeard, Refusal, Registration
from tsc.model.naming import with_names
from tsc.model.rate_limit import RateLimit
from tsc.model.tables import keep_newest
from tsc.model.vocabulary import CallState
from tsc.runtime.live import LiveState, Stamped
from tsc.runtime.troubles.refusals import explained

MAX_TROUBLES = 100
KEPT_S = 600.0  # after the last time that it happened
_MAX_RADIOS_WATCHED = 4096
_REPEATS, _REPEAT_GAP_S = 4, 10.0  # a radio tries 8 times before it gives up (7.3.8)
_REGISTRATIONS, _REGISTRATION_GAP_S = 5, 60.0
_UNREADABLE_SLOTS, _UNREADABLE_FOR_S = 8, 30.0  # even in a storm of requests, one gets through sooner
_LOOK_INTERVAL_S = 2.0
_LINES_PER_SECOND, _LINES_AT_ONCE = 0.2, 20

Cause = Literal["refused", "retrying", "registering", "unreadable"]
_TEXTS: dict[Cause, str] = {
    "retrying": "It keeps repeating its request, so it does not hear the site's answer. If other radios work, look at "
    "its own reception. Otherwise check the transmitter's deviation and `latency_ms`, and try `control.profile: "
    "classic`.",
    "registering": "It registers again and again, so it keeps losing the control channel or its power. Check its "
    "signal, its supply, and its settings against `mpt-tsc programming`.",
    "unreadable": "Something transmits to the control channel, but no radio has been understood since the start. "
    "Check the receiver's frequency, squelch and `de_emphasis`, and its level with `mpt-tsc calibrate listen`.",
}

log = structlog.get_logger()


@dataclass(frozen=True)
class Trouble:
    cause: Cause
    text: str
    times: int
    time: float  # by the wall clock
    air_time: float
    unlisted: bool = False  # it is refused for that alone


class _Runs:
    """How often each radio has done something, with never more than `gap_s` in between."""

    def __init__(self, gap_s: float) -> None:
        self._gap_s = gap_s
        self._runs: dict[Address, tuple[int, float]] = {}

    def add(self, radio: Address, now: float) -> int:
        count, last = self._runs.pop(radio, (0, now))
        count = count + 1 if now - last <= self._gap_s else 1
        self._runs[radio] = count, now
        keep_newest(self._runs, _MAX_RADIOS_WATCHED)
        return count

    def count(self, radio: Address) -> int:
        return self._runs.get(radio, (0, 0))[0]

    def end(self, radio: Address) -> None:
        self._runs.pop(radio, None)


class Troubles:
    """A radio has one trouble at a time. That is logged once, and ends when something works for the radio."""

    def __init__(self, live: LiveState, directory: Callable[[], Directory]) -> None:
        self._live, self._directory = live, directory
        self._troubles: dict[Address | None, Trouble] = {}  # the latest comes last
        self._requests, self._registrations = _Runs(_REPEAT_GAP_S), _Runs(_REGISTRATION_GAP_S)
        self._lines = RateLimit(_LINES_PER_SECOND, _LINES_AT_ONCE)
        self._first_signal_at: float | None = None
        self._signals = 0

    @property
    def _now(self) -> float:
        return self._live.slot_counts["sent"] * SLOT_SECONDS

    def note(self, stamped: Stamped) -> None:
        match event := stamped.event:
            case Refusal():
                self._requests.end(event.radio)
                self._add(event.radio, "refused", explained(event, self._directory()))
                if event.reason == "not listed":
                    self._troubles[event.radio] = replace(self._troubles[event.radio], unlisted=True)
            case RadioHeard() if event.codeword.startswith("RQ"):
                if self._requests.add(event.radio, self._now) >= _REPEATS:
                    self._add(event.radio, "retrying", _TEXTS["retrying"])
            case Registration():
                self._registered(event.radio)
            case CallEvent(sender=Address() as radio, state=CallState.REQUESTED):
                self._requests.end(radio)
            case CallEvent(sender=Address() as radio, state=CallState.CONNECTED, emergency=False):
                self._troubles.pop(radio, None)
            case MessageEvent(sender=Address() as radio):
                self._requests.end(radio)
                if event.outcome.succeeded:
                    self._troubles.pop(radio, None)
            case Diversion():
                self._requests.end(event.radio)

    async def watch_slots(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_INTERVAL_S)
            self.look_at_slots()

    def look_at_slots(self) -> None:
        counts = self._live.slot_counts
        if counts["heard"]:
            self._troubles.pop(None, None)
        elif counts["collision"] > self._signals:
            self._signals = counts["collision"]
            if self._first_signal_at is None:
                self._first_signal_at = self._now
            if self._signals >= _UNREADABLE_SLOTS and self._now - self._first_signal_at >= _UNREADABLE_FOR_S:
                self._add(None, "unreadable", _TEXTS["unreadable"])

    def latest(self, limit: int) -> list[dict[str, Any]]:
        """As JSON, the newest first."""
        current = [(radio, each) for radio, each in self._troubles.items() if self._now - each.air_time < KEPT_S]
        units = self._directory().units  # a radio may have been added since, at any site
        current = [(radio, each) for radio, each in current if not (each.unlisted and radio in units)]
        return [
            self._about(radio)
            | {"cause": each.cause, "text": each.text, "times": each.times, "time": each.time}
            | ({"unlisted": True} if each.unlisted else {})
            for radio, each in reversed(current[-limit:])
        ]

    def _registered(self, radio: Address) -> None:
        if self._requests.count(radio) > 1:  # it missed our answer, and so this is still the same registration
            return
        if self._registrations.add(radio, self._now) >= _REGISTRATIONS:
            self._add(radio, "registering", _TEXTS["registering"])
        else:
            self._troubles.pop(radio, None)

    def _add(self, radio: Address | None, cause: Cause, text: str) -> None:
        earlier, trouble = self._troubles.pop(radio, None), Trouble(cause, text, 1, round(time.time(), 3), self._now)
        if earlier and earlier.text == text and self._now - earlier.air_time < KEPT_S:
            trouble = replace(trouble, times=earlier.times + 1)
        elif self._lines.allows(self._now):
            log.warning("a radio is in trouble", **(self._about(radio) if radio else {}), cause=cause, advice=text)
        self._troubles[radio] = trouble
        keep_newest(self._troubles, MAX_TROUBLES)

    def _about(self, radio: Address | None) -> dict[str, Any]:
        return with_names({"radio": radio and str(radio)}, self._directory())
