"""Group and system-wide calls. The origin connects at once and leads; each other site joins when it has a channel.

When two sites start the same group, the earlier call leads. A site that already has the later call on the air keeps
it on its channel, and joins it to the earlier one. Data calls are never joined: each waits its turn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from codec.dialling import Party
from tsc.gateways.network.protocol import wire
from tsc.gateways.network.protocol.calls.privacy import may_call
from tsc.gateways.network.protocol.calls.trunks import Trunk, Trunks
from tsc.gateways.network.protocol.context import NAME, REFRESH_S, Context
from tsc.gateways.network.protocol.peers import Peer, Peers
from tsc.model.commands import HangUp
from tsc.model.events import CallEvent
from tsc.model.vocabulary import CallState, CallType, Outcome, Step

GROUP_TYPES = (CallType.GROUP, CallType.ANNOUNCEMENT, CallType.SYSTEM_WIDE)
_REJOIN_S = 3.0
# A site that left for one of these reasons is not asked again.
_FOR_GOOD = (Outcome.CLEARED, Outcome.DENIED, Outcome.DIVERTED, Outcome.TIME_LIMIT)


@dataclass(eq=False)
class _Part:
    """This site's part in a group call."""

    call: str
    kind: tuple[Party, CallType, bool] | None  # calls of one kind merge; an include or data call never does
    began: int
    leads: bool
    upstream: Trunk | None = None  # from the leader
    orphaned_at: float | None = None  # its leader has given way, and the new one should be in touch soon
    trunks: dict[str, Trunk] = field(default_factory=dict)  # of a leader, by site
    also: set[str] = field(default_factory=set)  # sites to tie in beside the group's own
    rests_until: dict[str, float] = field(default_factory=dict)
    spread_at: float = -math.inf

    @property
    def rank(self) -> tuple[float, str]:
        """Of two calls to one group, the one with the lower rank leads."""
        if self.upstream:
            return self.upstream.offer.began, self.upstream.offer.call
        return self.began if self.leads else math.inf, self.call


class Groups:
    def __init__(self, context: Context, peers: Peers, trunks: Trunks, sites_of: Callable[[Party], set[str]]) -> None:
        self._context, self._peers, self._trunks, self._sites_of = context, peers, trunks, sites_of
        self.parts: dict[str, _Part] = {}

    def on_event(self, event: CallEvent) -> None:
        part = self.parts.get(event.call)
        if part is None:
            if event.state is CallState.CONNECTED and event.from_gateway != NAME:
                self._begin(event)
        elif event.state is CallState.ENDED:
            del self.parts[event.call]
            self._untie(part, event.outcome or Outcome.FAILED)
        elif part.upstream:
            self._follow(part, part.upstream)

    def call_in(self, peer: Peer, offer: wire.Offer) -> None:
        kind = None if offer.joins or offer.data else (offer.to, offer.kind, offer.emergency)
        part = self._of_kind(kind)
        if part and part.rank < (offer.began, offer.call):
            if part.leads:
                part.also.add(peer.name)
                part.rests_until.pop(peer.name, None)
                self._spread(part)
            leader = part.upstream.site if part.upstream else None
            self._trunks.decline(peer.name, offer, Outcome.AMALGAMATED, leader)
        elif part:
            self._untie(part, Outcome.AMALGAMATED, peer.name)
            self._follow(part, self._trunks.accept(peer, offer, self))
        elif offer.call not in self._context.calls and offer.call not in self.parts:
            trunk = self._trunks.accept(peer, offer, self)
            self.parts[offer.call] = _Part(offer.call, kind, offer.began, leads=False, upstream=trunk)
            self._trunks.place(trunk)

    def trunk_changed(self, trunk: Trunk) -> None:
        event = self._context.calls.get(trunk.call)
        if event and trunk.outgoing and trunk.far_state is CallState.CONNECTED:
            self._trunks.connect_speech(trunk, event)

    def trunk_ended(self, trunk: Trunk, end: wire.End) -> None:
        part, now = self.parts[trunk.call], self._context.now
        if trunk.outgoing:
            del part.trunks[trunk.site]
            part.rests_until[trunk.site] = math.inf if end.outcome in _FOR_GOOD else now + _REJOIN_S
            if end.leader:  # which may not know of this site
                part.also.add(end.leader)
                self._spread(part)
        elif end.outcome is Outcome.AMALGAMATED:
            part.upstream, part.orphaned_at = None, now
        else:
            part.upstream = None
            self._close(part, end.outcome)

    def tick(self) -> None:
        now = self._context.now
        for part in list(self.parts.values()):
            if part.orphaned_at is not None and now - part.orphaned_at >= _REJOIN_S:
                self._close(part, Outcome.AMALGAMATED)
            elif part.leads and now - part.spread_at >= REFRESH_S:
                self._spread(part)  # members may have moved, and sites come back

    def _begin(self, event: CallEvent) -> None:
        host = self._context.calls.get(event.joins or "")
        if host and host.recipient == event.recipient:  # a line's late entry to a call that has spread already
            return
        kind = None if event.joins or event.data else (event.recipient, event.type, event.emergency)
        queued = self._of_kind(kind)
        part = self.parts[event.call] = _Part(event.call, kind, self._context.stamp(), leads=True)
        if queued and (trunk := queued.upstream):  # a radio here was ahead of it in the queue
            queued.upstream = None
            self._close(queued, Outcome.AMALGAMATED)
            self._follow(part, trunk)
        else:
            self._spread(part)

    def _of_kind(self, kind: tuple[Party, CallType, bool] | None) -> _Part | None:
        return next((part for part in self.parts.values() if kind and part.kind == kind), None)

    def _spread(self, part: _Part) -> None:
        event, now = self._context.calls[part.call], self._context.now
        part.spread_at = now
        for site in sorted((self._sites_of(event.recipient) | part.also) - part.trunks.keys()):
            peer = self._peers.online.get(site)
            if peer is None or not (may_call(self._context, peer) and _can_carry(peer, event)):
                continue
            if now >= part.rests_until.get(site, now) and not self._trunks.full(event.emergency):
                part.trunks[site] = self._trunks.open(peer, event, Step.CONNECT, part.began, self)

    def _follow(self, part: _Part, trunk: Trunk) -> None:
        part.leads, part.upstream, part.orphaned_at, trunk.call = False, trunk, None, part.call
        if event := self._context.calls.get(part.call):
            self._trunks.report(trunk, event.state)
            if event.state is CallState.CONNECTED:
                self._trunks.connect_speech(trunk, event)

    def _untie(self, part: _Part, outcome: Outcome, leader: str | None = None) -> None:
        for trunk in part.trunks.values():
            self._trunks.end(trunk, outcome)
        if part.upstream:
            self._trunks.end(part.upstream, outcome, leader=leader)
        part.trunks, part.upstream = {}, None

    def _close(self, part: _Part, outcome: Outcome) -> None:
        del self.parts[part.call]
        self._context.post(HangUp(gateway=NAME, call=part.call, outcome=outcome, everyone=True))


def _can_carry(peer: Peer, event: CallEvent) -> bool:
    """The first release refuses a system-wide call, and would join a group's data call to its speech call."""
    plain = not event.data and event.type is not CallType.SYSTEM_WIDE
    return plain or (peer.profile is not None and peer.profile.all_group_calls)
