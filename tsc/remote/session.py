"""A remote receiver's end of the link. Asks come on the event loop, and reports go out on the air's threads."""

import itertools
import secrets
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import structlog

from tsc.model.rate_limit import RateLimit
from tsc.remote import wire
from tsc.remote.wire import Datagram, Kind, Told
from tsc.runtime.station.voting.feed import Feed, Piece, Report
from tsc.transport.udp import Place

_FORGOTTEN_S = 3.0

log = structlog.get_logger()


@dataclass(frozen=True)
class _Asked:
    site: bytes
    challenge: bytes
    number: int
    place: Place
    channels: frozenset[int]
    asked_at: float  # on the site's clock
    arrived_at: float = field(default_factory=time.monotonic)


class Session:
    """It serves the latest site to prove itself, so the standby of a pair can take over."""

    def __init__(self, key: bytes, feeds: Mapping[int, Feed]) -> None:
        self.send: Callable[[bytes, Place], None] = lambda data, place: None
        self._key, self._feeds = key, feeds
        self._challenge = secrets.token_bytes(wire.NONCE_BYTES)
        self._asked: _Asked | None = None
        self._numbers = itertools.count()
        self._log_rate = RateLimit(1 / 60, burst=1)

    @property
    def site(self) -> str | None:
        """The address of the site that is asking."""
        asked = self._asked
        return asked.place[0] if asked and time.monotonic() - asked.arrived_at < _FORGOTTEN_S else None

    def take(self, data: bytes, place: Place) -> None:
        """What is not signed gets no answer."""
        ask, before = wire.unseal(self._key, data), self._asked
        if ask is None or ask.kind != Kind.ASK:
            if self._log_rate.allows(time.monotonic()):
                log.warning("a request was not signed with this receiver's secret", sender=place[0])
        elif before and (ask.site, ask.challenge) == (before.site, before.challenge):
            if ask.number > before.number:
                self._grant(ask, place)
        elif ask.challenge == self._challenge:
            self._challenge = secrets.token_bytes(wire.NONCE_BYTES)
            log.info("a site is listening", site=place[0])
            self._grant(ask, place)
        else:
            self.send(wire.seal(self._key, Datagram(Kind.CHALLENGE, ask.site, self._challenge, ask.number)), place)

    def report(self, channel: int, slips: int, report: Report, speech: Piece | None) -> None:
        if (asked := self._asked) and channel in asked.channels and self.site:
            told = Told(channel, asked.asked_at, time.monotonic() - asked.arrived_at, slips, report, speech)
            self._tell(asked, Kind.REPORT, wire.write_report(told))

    def _grant(self, ask: Datagram, place: Place) -> None:
        try:
            asked_at, wishes = wire.read_ask(ask.body)
        except ValueError:
            return
        channels = frozenset(wish.channel for wish in wishes)
        asked = self._asked = _Asked(ask.site, ask.challenge, ask.number, place, channels, asked_at)
        for wish in wishes:
            if feed := self._feeds.get(wish.channel):
                feed.wants_speech, feed.slot_end = wish.speech, wish.slot_end
            if trouble := feed.trouble if feed else f"its site file has no channel {wish.channel}":
                self._tell(asked, Kind.TROUBLE, wire.write_trouble(wish.channel, trouble))

    def _tell(self, asked: _Asked, kind: Kind, body: bytes) -> None:
        datagram = Datagram(kind, asked.site, asked.challenge, next(self._numbers), body)
        self.send(wire.seal(self._key, datagram), asked.place)
