"""A trunk joins two sites for one call. This keeps both ends in step, and ends it when one falls silent."""

import itertools
import math
from dataclasses import dataclass
from typing import Protocol

from codec.dialling import Party
from tsc.gateways.network.protocol import wire
from tsc.gateways.network.protocol.context import (
    FIRST_ANSWER_S,
    NAME,
    REFRESH_S,
    RETRY_S,
    SILENCE_S,
    CloseSpeech,
    Context,
    OpenSpeech,
    Signal,
)
from tsc.gateways.network.protocol.peers import Peer, Peers
from tsc.model.commands import ClearAlarm, LineActivity, PlaceCall, RaiseAlarm
from tsc.model.events import CallEvent
from tsc.model.tables import keep_newest
from tsc.model.vocabulary import CallState, CallType, Outcome, Step

MAX_TRUNKS = 4000
MAX_ENDED = 5000  # an offer that is older than these is stale anyway
NO_SPEECH = "network_speech"
_HEARING_S = 2.5
_ACTIVITY_S = 0.4  # below the shortest inactivity time that a site can have
_NO_SPEECH_S = 10.0


class Owner(Protocol):
    def trunk_changed(self, trunk: "Trunk") -> None: ...

    def trunk_ended(self, trunk: "Trunk", end: wire.End) -> None:
        """The other site has ended it, or has stopped answering."""


@dataclass(eq=False, kw_only=True)
class Trunk:
    site: str
    place: tuple[str, int]
    outgoing: bool
    offer: wire.Offer
    answer: wire.Answer | None = None
    call: str  # its id at this site, which differs from the offer's when two calls to a group have merged
    owner: Owner
    heard_at: float
    sent_at: float = -math.inf
    needs_refresh: bool = False  # the other end gets no RTP from here, so it must hear through the broker
    opened_at: float | None = None  # when its speech path was opened
    rtp_at: float = -math.inf
    signalled_at: float = -math.inf
    active_at: float = -math.inf
    talked_at: float = -math.inf
    both_connected_at: float | None = None

    @property
    def key(self) -> tuple[str, str]:
        return self.site, self.offer.trunk

    @property
    def far_state(self) -> CallState | None:
        return self.answer.state if self.answer else None

    @property
    def joined(self) -> bool:
        return self.answer is not None and self.answer.joined


class Trunks:
    def __init__(self, context: Context, peers: Peers) -> None:
        self._context, self._peers = context, peers
        self.all: dict[tuple[str, str], Trunk] = {}
        self._ended: dict[tuple[str, str], wire.End] = {}
        self._numbers = itertools.count(1)
        self._audible: dict[str, bool] = {}  # by site, as last told to the alarms

    def full(self, emergency: bool) -> bool:
        return len(self.all) >= MAX_TRUNKS * (1 + emergency)

    # The origin

    def open(self, peer: Peer, event: CallEvent, allowed: Step, began: int, owner: Owner) -> Trunk:
        context = self._context
        offer = wire.Offer(
            trunk=f"{context.run}-{next(self._numbers)}",
            to_run=peer.run,
            call=event.call,
            kind=event.type,
            sender=event.sender,
            to=event.recipient,
            emergency=event.emergency,
            priority=event.priority,
            data=event.data,
            joins=event.joins,
            began=began,
            key=context.new_key().hex(),
            srtp=peer.profile is not None and peer.profile.srtp,
            allowed=allowed,
        )
        trunk = self._add(peer, offer, owner, outgoing=True)
        self._say(trunk)
        return trunk

    def allow(self, trunk: Trunk, step: Step) -> None:
        if step > trunk.offer.allowed:
            trunk.offer = trunk.offer.model_copy(update={"allowed": step})
            self._say(trunk)

    # The far end

    def knows(self, site: str, trunk: str) -> bool:
        return (site, trunk) in self.all or (site, trunk) in self._ended

    def accept(self, peer: Peer, offer: wire.Offer, owner: Owner) -> Trunk:
        return self._add(peer, offer, owner, outgoing=False)

    def place(self, trunk: Trunk) -> None:
        """Ask the core for the call. An include shares the channel of its host, if that is here too."""
        offer, host = trunk.offer, self._context.calls.get(trunk.offer.joins or "")
        joined = host is not None and host.state is CallState.CONNECTED and host.channel is not None
        trunk.answer = wire.Answer(trunk=offer.trunk, number=0, state=CallState.REQUESTED, joined=joined)
        self._context.post(
            PlaceCall(
                gateway=NAME,
                call=offer.call,
                sender=offer.sender,
                to=offer.to,
                emergency=offer.emergency,
                priority=offer.priority,
                data=offer.data,
                announcement=offer.kind is CallType.ANNOUNCEMENT,
                allowed=offer.allowed,
                joins=offer.joins if joined else None,
                follows_lists=False,
            )
        )

    def report(self, trunk: Trunk, state: CallState) -> None:
        if state not in (trunk.far_state, CallState.REQUESTED):
            number = trunk.answer.number + 1 if trunk.answer else 1
            trunk.answer = wire.Answer(trunk=trunk.offer.trunk, number=number, state=state, joined=trunk.joined)
            self._say(trunk)

    def decline(self, site: str, offer: wire.Offer, outcome: Outcome, leader: str | None = None) -> None:
        self._say_end(site, wire.End(trunk=offer.trunk, outcome=outcome, leader=leader))

    # Both

    def connect_speech(self, trunk: Trunk, event: CallEvent) -> None:
        if trunk.opened_at is None and not trunk.joined:
            trunk.opened_at, key = self._context.now, bytes.fromhex(trunk.offer.key)
            call, srtp = event.joins or event.call, trunk.offer.srtp
            self._context.post(OpenSpeech(trunk.key, call, trunk.place, key, trunk.outgoing, event.data, srtp))
            self._signal(trunk)

    def end(self, trunk: Trunk, outcome: Outcome, diverted_to: Party | None = None, leader: str | None = None) -> None:
        end = wire.End(trunk=trunk.offer.trunk, outcome=outcome, diverted_to=diverted_to, leader=leader)
        if trunk.opened_at is not None:
            self._context.post(Signal(trunk.key, self._context.encode(end)))
        self._remove(trunk)
        self._say_end(trunk.site, end)

    def receive(self, site: str, message: wire.Offer | wire.Answer | wire.End) -> None:
        key = site, message.trunk
        trunk = self.all.get(key)
        if isinstance(message, wire.End):
            self._remember(key, message)
            if trunk:
                self._remove(trunk)
                trunk.owner.trunk_ended(trunk, message)
        elif trunk is None:
            self._say_end(site, self._ended.get(key) or wire.End(trunk=message.trunk, outcome=Outcome.FAILED))
        elif trunk.outgoing == isinstance(message, wire.Answer):
            trunk.heard_at = now = self._context.now
            trunk.needs_refresh |= not message.hearing and (trunk.opened_at is None or now - trunk.opened_at > RETRY_S)
            if isinstance(message, wire.Offer) and message.allowed > trunk.offer.allowed:
                trunk.offer = trunk.offer.model_copy(update={"allowed": message.allowed})
                trunk.owner.trunk_changed(trunk)
            elif isinstance(message, wire.Answer) and (trunk.answer is None or message.number > trunk.answer.number):
                trunk.answer = message
                trunk.owner.trunk_changed(trunk)

    def hear_rtp(self, key: tuple[str, str], talking: bool) -> None:
        if trunk := self.all.get(key):
            trunk.heard_at = trunk.rtp_at = self._context.now
            if talking:
                self._keep_active(trunk, talking=True)
            if not self._audible.get(trunk.site):
                self._audible[trunk.site] = True
                self._context.post(ClearAlarm(alarm_name=NO_SPEECH, subject=trunk.site))

    def tick(self) -> None:
        now = self._context.now
        for trunk in list(self.all.values()):
            if trunk.key not in self.all:
                continue
            unanswered = trunk.outgoing and trunk.answer is None
            if now - trunk.heard_at >= (FIRST_ANSWER_S if unanswered else SILENCE_S):
                self._give_up(trunk)
                continue
            needed = trunk.needs_refresh or now - trunk.rtp_at > _HEARING_S
            if needed and now - trunk.sent_at >= (RETRY_S if unanswered else REFRESH_S):
                self._say(trunk)
            if not trunk.outgoing and trunk.far_state is CallState.CONNECTED:
                self._keep_active(trunk, talking=False)  # the origin alone judges when a call has gone quiet
            if trunk.opened_at is not None:
                self._watch_speech(trunk)

    def _watch_speech(self, trunk: Trunk) -> None:
        now = self._context.now
        if now - trunk.signalled_at >= RETRY_S:
            self._signal(trunk)
        if trunk.outgoing and trunk.far_state is CallState.CONNECTED:
            trunk.both_connected_at = trunk.both_connected_at or now
            deaf = now - max(trunk.both_connected_at, trunk.rtp_at) >= _NO_SPEECH_S
            if deaf and self._audible.get(trunk.site, True):
                self._audible[trunk.site], (host, port) = False, trunk.place
                text = (
                    f"No speech arrives from {trunk.site}, which says that it is at {host}, UDP port {port}. "
                    "Check the firewalls, and network.public_host at both sites."
                )
                self._context.post(RaiseAlarm(alarm_name=NO_SPEECH, subject=trunk.site, text=text))

    def _give_up(self, trunk: Trunk) -> None:
        event = self._context.calls.get(trunk.call)
        outcome = Outcome.FAILED if event and event.state is CallState.CONNECTED else Outcome.UNAVAILABLE
        self.end(trunk, outcome)
        self._peers.doubt(trunk.site)
        trunk.owner.trunk_ended(trunk, self._ended[trunk.key])

    def _add(self, peer: Peer, offer: wire.Offer, owner: Owner, outgoing: bool) -> Trunk:
        assert peer.profile
        place, now = (str(peer.profile.speech_host), peer.profile.speech_port), self._context.now
        trunk = Trunk(
            site=peer.name, place=place, outgoing=outgoing, offer=offer, call=offer.call, owner=owner, heard_at=now
        )
        self.all[trunk.key] = trunk
        return trunk

    def _remove(self, trunk: Trunk) -> None:
        del self.all[trunk.key]
        if trunk.opened_at is not None:
            self._context.post(CloseSpeech(trunk.key))

    def _say(self, trunk: Trunk) -> None:
        now, message = self._context.now, trunk.offer if trunk.outgoing else trunk.answer
        if message:
            trunk.sent_at, trunk.needs_refresh = now, False
            self._context.send(trunk.site, message.model_copy(update={"hearing": now - trunk.rtp_at <= _HEARING_S}))

    def _say_end(self, site: str, end: wire.End) -> None:
        self._remember((site, end.trunk), end)
        self._context.send(site, end)

    def _remember(self, key: tuple[str, str], end: wire.End) -> None:
        self._ended.setdefault(key, end)
        keep_newest(self._ended, MAX_ENDED)

    def _signal(self, trunk: Trunk) -> None:
        trunk.signalled_at = self._context.now
        self._context.post(Signal(trunk.key))

    def _keep_active(self, trunk: Trunk, talking: bool) -> None:
        now = self._context.now
        if now - (trunk.talked_at if talking else trunk.active_at) >= _ACTIVITY_S:
            trunk.active_at, trunk.talked_at = now, now if talking else trunk.talked_at
            self._context.post(LineActivity(gateway=NAME, call=trunk.call, talking=talking))
