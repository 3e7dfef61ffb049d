"""The site's end of the link to one remote. The air's thread works it, on a socket that never blocks."""

import math
import secrets
import socket
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from tsc.remote import wire
from tsc.remote.wire import Datagram, Kind, Told, Wish
from tsc.runtime.station.voting.feed import Feed

_ASK_EVERY_S = 0.25
_SILENT_S = 1.0
_DATAGRAMS_PER_CHANNEL = 8  # in one block; the kernel drops the rest of a flood
_ROUND_TRIPS = 200
_SLOWEST_S = 2.0


@dataclass
class _Channel:
    """How far one channel's reports have been read."""

    number: int = -1
    slips: int | None = None
    heard_until: float = -math.inf
    judged_until: float = -math.inf


class Link:
    def __init__(self, place: str, feeds: Mapping[int, Feed]) -> None:
        """`place` names the remote in alarms."""
        self._place, self._feeds = place, feeds
        self._way: tuple[socket.socket, bytes] | None = None
        self._nonce, self._challenge = secrets.token_bytes(wire.NONCE_BYTES), bytes(wire.NONCE_BYTES)
        self._asks = self._challenged = 0
        self._asked_at = self._answered_at = -math.inf
        self._wanted: list[tuple[bool, bool]] = []
        self._channels = {number: _Channel() for number in feeds}
        self._round_trips: deque[float] = deque(maxlen=_ROUND_TRIPS)
        self._blame(f"{place} has not answered yet")

    @property
    def answers(self) -> bool:
        return time.monotonic() - self._answered_at < _SILENT_S

    def use(self, connected: socket.socket, key: bytes) -> None:
        """On any thread, as is `close`."""
        before, self._way = self._way, (connected, key)
        if before:
            before[0].close()

    def close(self, reason: str) -> None:
        before, self._way = self._way, None
        self._blame(reason)
        if before:
            before[0].close()

    def poll(self) -> None:
        """Take what has arrived, and ask for more."""
        if (way := self._way) is None:
            return
        connected, key = way
        now = time.monotonic()
        with suppress(OSError):  # nothing more has come, or the network has refused the last ask
            for _ in range(_DATAGRAMS_PER_CHANNEL * len(self._feeds)):
                if datagram := wire.unseal(key, connected.recv(wire.MAX_DATAGRAM)):
                    with suppress(ValueError):
                        self._take(datagram, now)
        wishes = [Wish(number, feed.wants_speech, feed.slot_end) for number, feed in self._feeds.items()]
        wanted = [(wish.speech, wish.slot_end is None) for wish in wishes]
        if wanted != self._wanted or now >= self._asked_at + _ASK_EVERY_S:
            if self._answered_at + _SILENT_S < self._asked_at:
                self._blame(f"{self._place} does not answer; check that it runs, the network, and both ends' secret")
            self._wanted, self._asked_at, self._asks = wanted, now, self._asks + 1
            ask = Datagram(Kind.ASK, self._nonce, self._challenge, self._asks, wire.write_ask(now, wishes))
            with suppress(OSError):
                connected.send(wire.seal(key, ask))

    def _take(self, datagram: Datagram, now: float) -> None:
        if datagram.site != self._nonce:
            return
        if datagram.kind == Kind.CHALLENGE and datagram.number > self._challenged:
            self._challenged = datagram.number
            if datagram.challenge != self._challenge:
                self._challenge, self._asked_at = datagram.challenge, -math.inf
                self._channels = {number: _Channel() for number in self._feeds}
        elif datagram.challenge != self._challenge:
            return
        elif datagram.kind == Kind.REPORT:
            told = wire.read_report(datagram.body)
            if self._is_new(told.channel, datagram.number, now):
                self._pass_on(told, now)
        elif datagram.kind == Kind.TROUBLE:
            number, text = wire.read_trouble(datagram.body)
            if self._is_new(number, datagram.number, now):
                self._feeds[number].trouble = f"{self._place} says: {text}"

    def _is_new(self, channel: int, number: int, now: float) -> bool:
        if is_new := channel in self._channels and number > self._channels[channel].number:
            self._channels[channel].number, self._answered_at = number, now
        return is_new

    def _pass_on(self, told: Told, now: float) -> None:
        feed, state, report = self._feeds[told.channel], self._channels[told.channel], told.report
        self._round_trips.append(min(max(now - told.asked_at - told.held_s, 0.0), _SLOWEST_S))
        heard = [each for each in report.heard if each.start > state.heard_until]
        slots = [each for each in report.slots if each[0] > state.judged_until]
        state.heard_until = heard[-1].start if heard else state.heard_until
        state.judged_until = slots[-1][0] if slots else state.judged_until
        slipped, state.slips = told.slips != state.slips, told.slips
        age = report.age + min(self._round_trips) / 2
        feed.trouble = None
        feed.reports.append(replace(report, age=age, heard=heard, slots=slots, slipped=slipped))
        if told.speech:
            feed.pieces.append(told.speech)

    def _blame(self, reason: str) -> None:
        for feed in self._feeds.values():
            feed.trouble = reason
