"""The site as it is now, kept from the events so that no reader has to touch the core."""

import time
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from codec.address import Address
from codec.dialling import Party
from tsc.model.events import (
    Alarm,
    Attempt,
    Barring,
    CallEvent,
    CallMoved,
    Carrier,
    ChannelEvent,
    Diversion,
    Event,
    MessageEvent,
    MessageHeld,
    Overrides,
    RadioHeard,
    Registration,
    Talk,
)
from tsc.model.orders import SlotReport
from tsc.model.saved import SavedState
from tsc.model.tables import keep_newest
from tsc.model.vocabulary import CallState, Traffic
from tsc.runtime.shelves import Shelves

MAX_RADIOS = 200_000
RECENT_SLOTS = 600


@dataclass(frozen=True)
class Stamped:
    """An event with its place in this run and the wall-clock time."""

    id: str  # unique across runs and sites, so that a duplicate shows
    sequence: int
    time: float
    event: Event
    names: Mapping[str, str] = field(default_factory=dict)  # of its parties, as `names_of` gives them

    def to_json(self) -> dict[str, Any]:
        stamp = {"id": self.id, "time": round(self.time, 3), "kind": self.event.kind}
        return {**stamp, **self.event.to_json(), **self.names}


@dataclass(slots=True)
class RadioState:
    registered: bool = False
    heard_at: float | None = None  # None when it was last heard in an earlier run
    quality_db: float | None = None


class LiveState:
    """Read it on the event loop. `slots` grows on the air's thread, so copy it with `list` before a loop."""

    def __init__(self) -> None:
        self.started_at = time.time()
        self.channels: dict[int, ChannelEvent] = {}
        self.calls: dict[str, CallEvent] = {}  # those that have not ended
        self.since: dict[str, float] = {}  # when each of them entered its state, by the monotonic clock
        self.talkers: dict[int, Talk] = {}  # by channel
        self.carriers: dict[int, Carrier] = {}  # the latest on each channel of an SDR
        self.alarms: dict[str, Stamped] = {}  # the active ones, as last changed
        self.radios: dict[Address, RadioState] = {}  # the latest heard comes last
        self.diversions: dict[tuple[Address, Traffic], Party] = {}
        self.barred: set[Address] = set()
        self.bar_reasons: dict[Address, str] = {}
        self.held: dict[str, Stamped] = {}  # messages, by their ids
        self.overrides: Stamped | None = None
        self.shelves = Shelves()
        self.slots: deque[SlotReport] = deque(maxlen=RECENT_SLOTS)
        self.slot_counts: Counter[str] = Counter(sent=0, open=0, heard=0, collision=0)

    def restore(self, saved: SavedState) -> None:
        self.radios = {radio: RadioState(registered=True) for radio in saved.registered[-MAX_RADIOS:]}
        self.diversions, self.barred = dict(saved.diversions), set(saved.barred)
        self.bar_reasons = dict(saved.bar_reasons)
        self.shelves.restore(saved.entries)

    @property
    def off_air(self) -> bool:
        """Whether an operator has taken every transmitter off the air."""
        return bool(self.overrides and isinstance(event := self.overrides.event, Overrides) and event.off_air)

    def add_slot(self, slot: SlotReport) -> None:
        self.slots.append(slot)
        counts = self.slot_counts
        counts["sent"] += 1
        counts["open"] += slot.open
        counts["heard"] += bool(slot.heard)
        counts["collision"] += slot.collision

    def apply(self, stamped: Stamped) -> None:
        match event := stamped.event:
            case ChannelEvent():
                self.channels[event.channel] = event
            case CallEvent(state=CallState.ENDED):
                self.calls.pop(event.call, None)
                self.since.pop(event.call, None)
            case CallEvent():
                self.calls[event.call], self.since[event.call] = event, time.monotonic()
            case CallMoved():
                for call in [call for call in self.calls.values() if event.call in (call.call, call.joins)]:
                    self.calls[call.call] = replace(call, channel=event.channel)
            case Talk(talking=True):
                self.talkers[event.channel] = event
            case Talk():
                self.talkers.pop(event.channel, None)
            case Carrier():
                self.carriers[event.channel] = event
            case Alarm(active=True):
                self.alarms[event.alarm] = stamped
            case Alarm():
                self.alarms.pop(event.alarm, None)
            case RadioHeard() | Registration() | Attempt(reason="barred"):
                self._hear(event, stamped.time)
            case Diversion() if event.recipient is not None:
                self.diversions[event.radio, event.traffic] = event.recipient
            case Diversion():
                self.diversions.pop((event.radio, event.traffic), None)
            case Barring():
                (self.barred.add if event.barred else self.barred.discard)(event.radio)
                self.bar_reasons.pop(event.radio, None)
                if event.barred and event.reason:
                    self.bar_reasons[event.radio] = event.reason
            case MessageHeld():
                self.held[event.message] = stamped
            case MessageEvent():
                self.held.pop(event.message, None)
            case Overrides():
                self.overrides = stamped

    def _hear(self, event: RadioHeard | Registration | Attempt, when: float) -> None:
        radio = self.radios[event.radio] = self.radios.pop(event.radio, RadioState())
        radio.registered |= isinstance(event, Registration)
        radio.heard_at, radio.quality_db = when, event.quality_db
        keep_newest(self.radios, MAX_RADIOS)
