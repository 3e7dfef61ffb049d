"""Server-sent events. Each message is encoded once for all readers, and a reader that falls behind is dropped."""

import asyncio
from collections import deque
from collections.abc import Iterable

from aiohttp import web

from tsc.model.events import (
    Attempt,
    CallEvent,
    Carrier,
    ChannelEvent,
    CommandResult,
    DataExpedited,
    DataMessage,
    Event,
    ForGateway,
    Position,
    RadioHeard,
    Talk,
    Telemetry,
)
from tsc.model.orders import SlotReport
from tsc.model.vocabulary import CallState, ChannelState
from tsc.runtime.hub import Hub
from tsc.runtime.live import Stamped
from tsc.transport.waiting import wait_for
from tsc.web.api.commands import key_prefix
from tsc.web.api.reach import sees_event
from tsc.web.api.views import Json, Views, slot_json
from tsc.web.server.connections import PATIENCE_S, Connection
from tsc.web.server.replies import Parameters, Refused, encode
from tsc.web.server.users import User, still_allowed, user_of

MAX_READERS = 32  # of each stream
MAX_BACKLOG = 512 * 1024  # bytes that may wait for one reader
_FRAME_S = 0.25
_QUIET_S = 5.0
_RECENT_SLOTS, _RECENT_EVENTS, _RECENT_RESULTS = 120, 100, 500
_ROUTINE = (ChannelState.IDLE, ChannelState.RESERVED, ChannelState.CALL, ChannelState.DATA, ChannelState.CLEARING)


class _Reader:
    def __init__(self, connection: Connection, user: User) -> None:
        self.connection, self.user = connection, user
        self.backlog = bytearray()
        self.woken = asyncio.Event()


class Broadcast:
    def __init__(self) -> None:
        self.readers: set[_Reader] = set()

    def audiences(self) -> list[User]:
        """One user for each set of fleets. Those with the same fleets get the same messages."""
        return list({reader.user.fleets: reader.user for reader in self.readers}.values())

    def send(self, audience: User, message: bytes) -> None:
        for reader in [reader for reader in self.readers if reader.user.fleets == audience.fleets]:
            reader.backlog += message
            reader.woken.set()
            if len(reader.backlog) > MAX_BACKLOG:
                self.readers.discard(reader)
                reader.connection.abort()

    async def serve(self, request: web.Request, first: bytes) -> web.StreamResponse:
        Parameters(request)
        if len(self.readers) >= MAX_READERS:
            raise Refused(503, f"{MAX_READERS} readers have this stream open already")
        reader = _Reader(Connection.of(request), user_of(request))
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
        self.readers.add(reader)
        try:
            await response.prepare(request)
            waiting = bytearray(first)
            while still_allowed(request):
                await response.write(waiting or b":\n\n")
                reader.connection.allow(_QUIET_S + PATIENCE_S)
                await wait_for(reader.woken, _QUIET_S)
                reader.woken.clear()
                waiting, reader.backlog = reader.backlog, bytearray()
        except ConnectionError:
            pass
        finally:
            self.readers.discard(reader)
        return response


class EventStream:
    """`/api/events`: every event, in the form that MQTT carries."""

    def __init__(self, hub: Hub) -> None:
        self._hub, self._broadcast = hub, Broadcast()

    def add(self, stamped: Stamped) -> None:
        for user in self._broadcast.audiences():
            if not isinstance(stamped.event, ForGateway) and _sees(user, self._hub, stamped.event):
                self._broadcast.send(user, _message(stamped.to_json()))

    async def handle(self, request: web.Request) -> web.StreamResponse:
        return await self._broadcast.serve(request, b":\n\n")


class PageStream:
    """`/api/live`: the whole state, then four times a second what has changed."""

    def __init__(self, hub: Hub, views: Views) -> None:
        self._hub, self._views = hub, views
        self._broadcast = Broadcast()
        self._sent: dict[frozenset[str] | None, Json] = {}  # by the fleets of the readers
        self._events: deque[Stamped] = deque(maxlen=_RECENT_EVENTS)
        self._results: deque[CommandResult] = deque(maxlen=_RECENT_RESULTS)
        self._last_event = self._last_slot = -1
        self._unusual: set[int] = set()  # channels whose return to routine is worth a line

    def add(self, stamped: Stamped) -> None:
        match event := stamped.event:
            case CommandResult():
                if self._broadcast.readers:
                    self._results.append(event)
            case ForGateway() | RadioHeard() | Talk() | CallEvent(state=CallState.REQUESTED | CallState.CHECKING):
                pass
            case Position() | Telemetry() | Carrier():  # the map and the channels' tiles show them
                pass
            case DataMessage() | DataExpedited():  # for programs; the page shows their call
                pass
            case Attempt():  # its refusal is shown
                pass
            case ChannelEvent():
                routine = event.state in _ROUTINE
                if not routine or event.channel in self._unusual:
                    self._events.append(stamped)
                (self._unusual.discard if routine else self._unusual.add)(event.channel)
            case _:
                self._events.append(stamped)

    async def handle(self, request: web.Request) -> web.StreamResponse:
        self._send_changes()  # so that the newcomer and the others go on from the same state
        slots = [slot for slot in self._slots() if slot.number <= self._last_slot]
        if (user := user_of(request)).fleets not in self._sent:
            self._sent[user.fleets] = self._views.sections(user)
        return await self._broadcast.serve(request, self._frame(user, self._sent[user.fleets], slots, self._events))

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_FRAME_S)
            if self._broadcast.readers:
                self._send_changes()

    def _send_changes(self) -> None:
        slots = [slot for slot in self._slots() if slot.number > self._last_slot]
        events = [stamped for stamped in self._events if stamped.sequence > self._last_event]
        earlier, self._sent = self._sent, {}
        for user in self._broadcast.audiences():
            before, sections = (
                earlier.get(user.fleets, {}),
                self._sent.setdefault(user.fleets, self._views.sections(user)),
            )
            changed = {name: value for name, value in sections.items() if before.get(name, ...) != value}
            results = [each for each in self._results if _sees(user, self._hub, each)]
            changed["results"] = [each.to_json() | {"ok": each.outcome.succeeded} for each in results]
            self._broadcast.send(user, self._frame(user, changed, slots, events))
        self._last_slot = slots[-1].number if slots else self._last_slot
        self._last_event = events[-1].sequence if events else self._last_event
        self._results.clear()

    def _slots(self) -> list[SlotReport]:
        return list(self._hub.live.slots)[-_RECENT_SLOTS:]

    def _frame(self, user: User, sections: Json, slots: list[SlotReport], events: Iterable[Stamped]) -> bytes:
        news = {
            "slots": [slot_json(slot, user) for slot in slots],
            "events": [stamped.to_json() for stamped in events if _sees(user, self._hub, stamped.event)],
        }
        return _message(self._views.pulse() | sections | news)


def _sees(user: User, hub: Hub, event: Event) -> bool:
    if user.limited and isinstance(event, CommandResult):
        return event.command.startswith(key_prefix(user))
    return sees_event(user, hub.live, event)


def _message(value: Json) -> bytes:
    return f"data: {encode(value)}\n\n".encode()
