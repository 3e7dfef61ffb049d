"""Standard data calls, their links, and the channels that carry them (17).

A call has one link for each radio or group in it. The site stores what comes in on one link, and forwards it.
"""

import math
from collections import deque
from dataclasses import dataclass, field

from codec.address import Address
from codec.dataitems import LONGEST_ITEM, NO_ITEM, Dataitem, capacity, words_for
from tsc.core.air.clock import Clock, Signal, Task
from tsc.core.air.data_slots import DataSlots
from tsc.core.air.journal import Journal
from tsc.core.state.channel import Channel
from tsc.core.state.policy import Policy
from tsc.core.state.queue import Queue
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.events import DataCallEvent
from tsc.model.timers import RETURN_S
from tsc.model.vocabulary import CallState, Outcome

MAX_LINKS = 50  # on one channel. With more, a radio's turn would not come round within a minute, the least TDX
MAX_EXPEDITED = 16  # waiting for one radio
BACKLOG_BITS = 3 * capacity(LONGEST_ITEM, False)  # with more waiting for a radio, its sender is held back
RESET = 0  # SX
_TRANS = range(1, 1024)


class Outbox:
    """User data that waits to be sent on a link."""

    def __init__(self) -> None:
        self.size = 0
        self._messages: deque[str] = deque()
        self._unfinished = False  # more of the last message will come

    def __bool__(self) -> bool:
        return bool(self._messages)

    def add(self, bits: str, more: bool) -> None:
        self._messages.append(self._messages.pop() + bits if self._unfinished and self._messages else bits)
        self._unfinished = more
        self.size += len(bits)

    def take(self, most: int) -> tuple[str, bool]:
        """The bits of the next dataitem, and its MORE."""
        message = self._messages.popleft()
        if len(message) > most:
            self._messages.appendleft(message[most:])
        self.size -= min(len(message), most)
        return message[:most], len(message) > most or (self._unfinished and not self._messages)

    def tnitel(self, hadt: bool) -> int:
        if self._unfinished and len(self._messages) <= 1:
            return LONGEST_ITEM
        return min(words_for(len(self._messages[0]), hadt), LONGEST_ITEM) if self._messages else NO_ITEM


@dataclass(eq=False)
class ItemInFlight:
    item: Dataitem
    size: int
    more: bool
    wanted: list[int]  # the data codewords of the next fragment
    in_doubt: bool = False  # the last fragment's acknowledgement was not heard


@dataclass(eq=False)
class Downlink:
    """From the site to the radio. A reset replaces it."""

    outbox: Outbox = field(default_factory=Outbox)
    sending: ItemInFlight | None = None
    itenum: int = 0
    allowed: int | None = None  # the radio's RNITEL
    queued: int = 0  # bits so far, with one for the end of each message
    delivered: int = 0

    @property
    def waiting(self) -> bool:
        return bool(self.sending or self.outbox)

    def add(self, bits: str, more: bool) -> None:
        self.outbox.add(bits, more)
        self.queued += len(bits) + (not more)


@dataclass(eq=False)
class Uplink:
    """From the radio to the site. A reset replaces it."""

    itenum: int = 0
    offered: int | None = None  # the radio's TNITEL
    invited: int | None = None  # our RNITEL, which stays the same until the dataitem is whole
    words: list[int | None] | None = None  # of a dataitem that has gaps
    ack: tuple[int, int] | None = None  # P/N and ITENUM of the last DACK
    ack_with_go: bool = False  # the next GO carries it
    message: str = ""  # so far, if it is passed on only when it is whole


@dataclass(eq=False)
class DataChannel:
    channel: Channel
    slots: DataSlots
    links: dict[int, "DataLink"] = field(default_factory=dict)  # by TRANS; the one whose turn is next comes first
    closing: Outcome | None = None
    closing_since: float | None = None
    tasks: list[Task] = field(default_factory=list)


@dataclass(eq=False)
class DataCall:
    id: str
    sender: Address
    recipient: Address
    port: int = 0
    hadt: bool = False
    emergency: bool = False
    service: str | None = None
    links: list["DataLink"] = field(default_factory=list)  # those that are open
    channel: int | None = None
    answered: bool = False  # by the service
    alerted: bool = False  # the called radio may be waiting for GTT on the control channel
    connected_at: float | None = None
    active_at: float = 0.0  # when user data last got through
    bits_sent: int = 0  # by the caller
    bits_received: int = 0
    resets: int = 0
    forwarding: int = 0  # messages on their way to a group
    outcome: Outcome | None = None  # once it is closing
    ended: bool = False
    changed: Signal = field(default_factory=Signal)


@dataclass(eq=False)
class DataLink:
    call: DataCall
    address: Address
    on: DataChannel
    trans: int
    is_group: bool = False
    granted: bool = False  # its GTT has gone out
    announced_at: float | None = None  # when a group's first AHYD was due
    sendings: int = 0  # of a group's message
    arrived_at: float | None = None
    down: Downlink = field(default_factory=Downlink)
    up: Uplink = field(default_factory=Uplink)
    expedited: deque[tuple[int, int]] = field(default_factory=deque)  # SX and CAUSE, for the radio
    heard_at: float = -math.inf
    misses: int = 0  # replies in a row that did not come
    rests_until: float = 0.0
    sent_last: bool = False  # so the other direction has the next turn
    abandoned: bool = False  # what waits for the radio is not to be sent any more

    @property
    def calling(self) -> bool:
        return self.address == self.call.sender and not self.is_group

    @property
    def open(self) -> bool:
        return self in self.call.links

    @property
    def peer(self) -> "DataLink | None":
        return next((link for link in self.call.links if link is not self), None)


class DataCalls:
    def __init__(self, clock: Clock, journal: Journal, policy: Policy, whereabouts: Whereabouts, queue: Queue) -> None:
        self._clock, self._journal, self._policy = clock, journal, policy
        self._whereabouts, self._queue = whereabouts, queue
        self.all: dict[str, DataCall] = {}
        self.channels: dict[int, DataChannel] = {}  # those that are open
        self._slots: dict[int, DataSlots] = {}
        self._by_radio: dict[Address, list[DataLink]] = {}
        self._last_trans = 0

    def slots(self, channel: int) -> DataSlots:
        if channel not in self._slots:
            site = self._policy.settings.site
            self._slots[channel] = DataSlots(self._clock, site.system_code, site.sync_words)
        return self._slots[channel]

    def links_of(self, radio: Address) -> list[DataLink]:
        return list(self._by_radio.get(radio, ()))

    def add(self, call: DataCall) -> DataCall:
        self.all[call.id] = call
        return call

    def add_link(self, call: DataCall, address: Address, on: DataChannel, is_group: bool = False) -> DataLink:
        """The numbers go round, so that none is used again while a radio may still hold it (17.2.5.1)."""
        trans = self._last_trans % len(_TRANS) + 1
        while trans in on.links:
            trans = trans % len(_TRANS) + 1
        link = on.links[trans] = DataLink(call, address, on, trans, is_group)
        self._last_trans, call.channel = trans, on.channel.number
        call.links.append(link)
        if not is_group:
            self._by_radio.setdefault(address, []).append(link)
            self._whereabouts.on_data_channel.add(address)
        return link

    def connect(self, call: DataCall) -> None:
        if call.connected_at is None and not call.ended:
            call.connected_at = call.active_at = self._clock.now
            self._report(call)
            call.changed.notify()

    def close(self, call: DataCall, outcome: Outcome, abandon: bool = False) -> None:
        """Its links are closed in their turn, after what waits on them has been sent, unless that is abandoned."""
        if call.outcome is None or (abandon and call.outcome.succeeded and call.links):
            call.outcome = outcome
        for link in list(call.links):
            link.abandoned |= abandon
            if not link.granted and (link.abandoned or not link.is_group):
                self._remove(link)
        if not (call.links or call.ended):
            call.ended = True
            del self.all[call.id]
            self._report(call)
        call.changed.notify()

    def drop(self, link: DataLink, outcome: Outcome) -> None:
        """The link has gone, and with it goes its call."""
        if link.open:
            self._remove(link)
            if link.down.waiting and link.call.outcome is Outcome.COMPLETED:
                link.call.outcome = outcome
            self.close(link.call, outcome)

    def _remove(self, link: DataLink) -> None:
        link.call.links.remove(link)
        del link.on.links[link.trans]
        if not link.is_group:
            self._by_radio[link.address].remove(link)
            if not self._by_radio[link.address]:
                del self._by_radio[link.address]
                self._clock.later(RETURN_S, lambda: self._note_return(link.address))

    def _note_return(self, radio: Address) -> None:
        if radio not in self._by_radio:
            self._whereabouts.leave_data_channel(radio, self._clock.now)
            self._queue.wake()

    def _report(self, call: DataCall) -> None:
        began = self._clock.now if call.connected_at is None else call.connected_at
        event = DataCallEvent(
            call=call.id,
            state=CallState.ENDED if call.ended else CallState.CONNECTED,
            sender=call.sender,
            recipient=call.recipient,
            port=call.port,
            emergency=call.emergency,
            channel=call.channel,
            duration_s=round(self._clock.now - began, 3),
            bits_sent=call.bits_sent,
            bits_received=call.bits_received,
            outcome=call.outcome if call.ended else None,
        )
        self._journal.report(event)
