"""The live state as JSON, with names and numbers beside addresses."""

import heapq
import math
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from itertools import islice
from typing import Any

from codec.address import Address
from codec.layout import Codeword
from codec.messages import ALHF
from codec.numbering import parse_address
from tsc.model.commands import SendShortData, SendStatus
from tsc.model.directory import Directory
from tsc.model.events import Alarm, CallEvent, Event, MessageHeld
from tsc.model.naming import with_names
from tsc.model.orders import SlotReport
from tsc.model.vocabulary import CallState, ChannelState, Severity
from tsc.runtime.hub import Hub
from tsc.runtime.live import Stamped
from tsc.runtime.troubles.watch import MAX_TROUBLES
from tsc.store import MAX_PAGE, Filter, Store, StoreError
from tsc.web.api.reach import sees_call, sees_event
from tsc.web.server.users import User

MAX_LISTED = 100  # calls, queued calls, alarms and sites; the counts are always whole
MAX_TROUBLES_LISTED = 10
SILENCE_DBFS = -120
QUEUED = (CallState.QUEUED, CallState.WAITING)
_URGENCY = {Severity.EMERGENCY: 0, Severity.FAULT: 1, Severity.WARNING: 2}
_SHOWN_ELSEWHERE = ("network", "locations", "voting")
_NEAR_IDENTS = 100
_FALLBACK_SLOTS = 4  # a broadcast may come between two ALHFs
_MAX_PANEL_FIELDS, _MAX_PANEL_TEXT = 40, 200

Json = dict[str, Any]


class Views:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._started = time.monotonic()
        self._version = version("mpt1327-tsc")
        self._raised: dict[str, float] = {}  # by alarm; its own time is that of its latest change
        self._reported: dict[str, float] = {}  # when it was last raised again, if that was in this run
        self._seen = {key: each.event for key, each in hub.live.alarms.items() if isinstance(each.event, Alarm)}

    def note(self, stamped: Stamped) -> None:
        if not isinstance(alarm := stamped.event, Alarm):
            return
        key, before = alarm.alarm, self._seen.get(alarm.alarm)
        if not alarm.active:
            for table in (self._raised, self._reported, self._seen):
                table.pop(key, None)
            return
        self._raised.setdefault(key, stamped.time)
        self._seen[key] = alarm
        if before and _is_repeat(before, alarm):
            self._reported[key] = stamped.time

    async def recall_alarms(self, store: Store) -> None:
        """An emergency from before a restart must not look as if it had just happened."""
        with suppress(StoreError):
            page = await store.alarms(Filter(active=True), limit=MAX_PAGE)
            self._raised |= {row["alarm"]: row["time"] for row in page.rows}

    @property
    def uptime_s(self) -> float:
        """Durations on the page count by this, so that neither machine's wall clock can upset them."""
        return round(time.monotonic() - self._started, 2)

    @property
    def directory(self) -> Directory:
        return self._hub.site.directory

    def named(self, fields: Json) -> Json:
        return with_names(fields, self._hub.site.directory)

    def pulse(self) -> Json:
        """What changes all the time."""
        levels = {
            number: round(max(SILENCE_DBFS, level)) if math.isfinite(level) else SILENCE_DBFS
            for number, level in self._hub.air.levels().items()
        }
        healthy = self._hub.air.healthy()
        pulse = {"time": round(time.time(), 3), "uptime_s": self.uptime_s, "healthy": healthy, "levels_dbfs": levels}
        return pulse | {"voting": self._hub.panels["voting"]()} if "voting" in self._hub.panels else pulse

    def sections(self, user: User) -> Json:
        """What changes now and then."""
        live, site = self._hub.live, self._hub.site.settings.site
        seen = [call for call in live.calls.values() if user.sees(call.sender, call.recipient)]
        queue = [call for call in seen if call.state in QUEUED]
        calls = [call for call in seen if call.state not in QUEUED]
        alarms = [alarm for alarm in live.alarms.values() if sees_event(user, live, alarm.event)]
        troubles = [each for each in self._hub.troubles.latest(MAX_TROUBLES) if user.sees_row(each)]
        counts = {"calls": len(calls), "queue": len(queue), "alarms": len(alarms)}
        if not user.limited:
            counts |= {"radios": len(live.radios), "barred": len(live.barred)}
        urgency = partial(_urgency, {str(call.sender) for call in seen if call.emergency})
        return {
            "site": {
                "name": site.name,
                "title": site.title or site.name,
                "system_code": site.system_code,
                "access": site.access,
                "version": self._version,
                "run": self._hub.run_id,
            },
            "counts": counts,
            "channels": self._channels(user),
            "calls": self._calls(calls),
            "queue": self._calls(queue),
            "alarms": [self._alarm(alarm) for alarm in heapq.nsmallest(MAX_LISTED, alarms, urgency)],
            "troubles": [self._trouble(each) for each in troubles[:MAX_TROUBLES_LISTED]],
            "waiting": self._waiting(user),
            "incidents": [self._incident(each, user) for each in self.directory.incidents if user.sees(each)],
            "fallback": self._falling_back(),
            "network": None if user.limited else self._network(),
            "gateways": {} if user.limited else self.gateways(),
        }

    def gateways(self) -> dict[str, Json]:
        return {name: _flat(self._panel(name)) for name in self._hub.panels if name not in _SHOWN_ELSEWHERE}

    def locations(self) -> Mapping[Address, str]:
        """The site of each radio in the network."""
        return self._hub.panels["locations"]() if "locations" in self._hub.panels else {}

    def _alarm(self, stamped: Stamped) -> Json:
        fields = self.named(stamped.to_json())
        raised = round(self._raised.get(fields["alarm"], stamped.time), 3)
        return fields | {"raised": raised, "reported": round(self._reported.get(fields["alarm"], raised), 3)}

    def _trouble(self, trouble: Json) -> Json:
        """An unlisted radio most likely belongs to the fleet of the listed one that is nearest to it."""
        if not trouble.get("unlisted"):
            return trouble
        prefix, ident = parse_address(trouble["radio"])
        near = (Address(prefix, ident + step * sign) for step in range(1, _NEAR_IDENTS) for sign in (-1, 1))
        return trouble | {
            "likely_fleet": next((each.fleet for each in map(self.directory.units.get, near) if each), None)
        }

    def _waiting(self, user: User) -> list[Json]:
        """Operators' messages that have not ended, the oldest first."""
        rows: list[Json] = []
        for stamped in islice(
            (each for each in self._hub.live.held.values() if _goes_to(user, each.event)), MAX_LISTED
        ):
            held = stamped.event.to_json()
            about = {key: held.get(key) for key in ("to", "status", "text", "format", "hex")}
            rows.append(about | {"key": held["message"], "time": stamped.time, "until": stamped.time + held["hold_s"]})
        for key, (command, since) in self._hub.unfinished.items():
            if isinstance(command, SendStatus | SendShortData) and user.sees(command.to) and len(rows) < 2 * MAX_LISTED:
                about = command.model_dump(mode="json", include={"to", "status", "text", "format", "hex"})
                rows.append(about | {"key": key, "time": since, "until": None})
        return [self.named(row) for row in sorted(rows, key=lambda row: row["time"])]

    def _incident(self, address: Address, user: User) -> Json:
        members = self.directory.groups[address].members
        own = [self.named({"radio": str(each)}) for each in members if user.sees(each)]
        return self.named({"radio": str(address)}) | {"members": own, "others": len(members) - len(own)}

    def _falling_back(self) -> bool:
        latest = list(self._hub.live.slots)[-_FALLBACK_SLOTS:]
        announced = any(isinstance(word, ALHF) for slot in latest for word in slot.sent)
        return announced or ChannelState.REPEATER in count_channels(self._hub)

    def _channels(self, user: User) -> list[Json]:
        live, channels = self._hub.live, []
        for plan in self._hub.site.settings.channels:
            event, talk = live.channels.get(plan.number), live.talkers.get(plan.number)
            fields: Json = {
                "channel": plan.number,
                "role": plan.role,
                "state": event.state if event else ChannelState.IDLE,
                "reason": event.reason if event else None,
                "call": event.call if event else None,
                "talking": talk is not None,
                "talker": str(talk.radio) if talk and talk.radio else None,
            }
            if not sees_call(user, live, event.call if event else None):
                fields |= {"call": None, "talking": False, "talker": None}
            if carrier := live.carriers.get(plan.number):
                fields["carrier"] = {
                    key: getattr(carrier, key) for key in ("present", "level_dbfs", "frequency_error_hz")
                }
            channels.append(self.named(fields))
        return channels

    def _calls(self, calls: list[CallEvent]) -> list[Json]:
        since = self._hub.live.since

        def importance(call: CallEvent) -> tuple[bool, bool, bool, float]:
            return call.channel is None, not call.emergency, not call.priority, since[call.call]

        return [
            self.named(call.to_json()) | {"since_s": round(since[call.call] - self._started, 2)}
            for call in heapq.nsmallest(MAX_LISTED, calls, importance)
        ]

    def _network(self) -> Json | None:
        if "network" not in self._hub.panels:
            return None
        panel = self._panel("network")
        return {"connected": False} | panel | {"sites": [_flat(site) for site in panel.get("sites", ())[:MAX_LISTED]]}

    def _panel(self, name: str) -> Json:
        """A gateway's fault must not blank the page that shows emergencies."""
        try:
            return dict(self._hub.panels[name]())
        except Exception as error:
            return {"error": f"its status failed with {type(error).__name__}"}


def count_channels(hub: Hub) -> Counter[ChannelState]:
    return Counter(event.state for event in hub.live.channels.values())


def slot_json(slot: SlotReport, user: User) -> Json:
    return {
        "slot": slot.number,
        "channel": slot.channel,
        "sent": [_word(word, user) for word in slot.sent],
        "heard": [_word(word, user) for word in slot.heard],
        "n": slot.frame,
        "open": slot.open,
        "collision": slot.collision,
        "activity": slot.activity,
        "backlog": round(slot.backlog, 1),
    }


def _word(word: Codeword, user: User) -> Json:
    """The fields hold every fleet's addresses, texts and positions."""
    return {"name": word.name, "fields": {} if user.limited else word.fields}


def _goes_to(user: User, held: Event) -> bool:
    return isinstance(held, MessageHeld) and user.sees(held.recipient)


def _is_repeat(before: Alarm, now: Alarm) -> bool:
    """Not a mere acknowledgement, or news of how an emergency's call is going."""
    if now.acknowledged:
        return False
    return now == before or (before.call is None and now.call is None) or before.call not in (None, now.call)


def _urgency(in_a_call: set[str], stamped: Stamped) -> tuple[bool, int, bool, int]:
    """Of the emergencies, those whose call goes on come first, and the newest before the rest."""
    alarm = stamped.event
    assert isinstance(alarm, Alarm)
    if alarm.severity is Severity.EMERGENCY:
        return alarm.acknowledged, 0, alarm.subject not in in_a_call, -stamped.sequence
    return alarm.acknowledged, _URGENCY[alarm.severity], True, stamped.sequence


def _flat(fields: Mapping[str, Any]) -> Json:
    def plain(value: object) -> object:
        if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        return str(value)[:_MAX_PANEL_TEXT]

    return {str(name): plain(value) for name, value in islice(fields.items(), _MAX_PANEL_FIELDS)}
