"""Calls between two parties at different sites.

The site whose name sorts first reserves its channel and its party first, and then the other site does. Every call keeps
to that order, so calls cannot wait for each other in a ring. Nothing is held while a radio or a telephone rings.
"""

from dataclasses import dataclass

from tsc.gateways.network.protocol import wire
from tsc.gateways.network.protocol.calls.privacy import may_call
from tsc.gateways.network.protocol.calls.trunks import Trunk, Trunks
from tsc.gateways.network.protocol.context import NAME, REFRESH_S, Context
from tsc.gateways.network.protocol.peers import Peer
from tsc.model.commands import HangUp, Proceed, ReportProgress
from tsc.model.events import CallEvent
from tsc.model.vocabulary import CallState, Outcome, Step


@dataclass
class _Leg:
    trunk: Trunk
    allowed: Step  # what the core here has been told
    since: float  # its latest event
    eager: bool = False  # it takes its channel while the called radio is checked, which saves a round trip


class Calls:
    def __init__(self, context: Context, trunks: Trunks) -> None:
        self._context, self._trunks = context, trunks
        self.legs: dict[str, _Leg] = {}

    def call_out(self, event: CallEvent, peer: Peer | None) -> None:
        """The core offers a call. `peer` has the called party, and is in touch."""
        context = self._context
        if peer is None or event.from_gateway == NAME:  # the radio has moved on
            self._hang_up(event.call, Outcome.UNAVAILABLE)
        elif not may_call(context, peer):
            self._hang_up(event.call, Outcome.DENIED)
        elif self._trunks.full(event.emergency):
            self._hang_up(event.call, Outcome.OVERLOAD)
        else:
            allowed = Step.RESERVE if peer.name < context.name else Step.CHECK
            trunk = self._trunks.open(peer, event, allowed, context.stamp(), self)
            patient = event.emergency or peer.profile is None or peer.profile.rings  # as within one site
            self.legs[event.call] = _Leg(trunk, Step.CHECK, context.now, eager=allowed is Step.CHECK and not patient)

    def call_in(self, peer: Peer, offer: wire.Offer) -> None:
        trunk = self._trunks.accept(peer, offer, self)
        self.legs[offer.call] = _Leg(trunk, offer.allowed, self._context.now)
        self._trunks.place(trunk)

    def on_event(self, event: CallEvent) -> None:
        if (leg := self.legs.get(event.call)) is None:
            return
        leg.since = self._context.now
        if event.state is CallState.ENDED:
            del self.legs[event.call]
            self._trunks.end(leg.trunk, event.outcome or Outcome.FAILED, event.diverted_to)
            return
        if not leg.trunk.outgoing:
            self._trunks.report(leg.trunk, event.state)
        self._steer(leg, event)

    def trunk_changed(self, trunk: Trunk) -> None:
        state = trunk.far_state
        if trunk.outgoing and (state is CallState.RINGING or state is CallState.QUEUED or state is CallState.WAITING):
            self._context.post(ReportProgress(call=trunk.call, state=state))
        if event := self._context.calls.get(trunk.call):
            self._steer(self.legs[trunk.call], event)

    def trunk_ended(self, trunk: Trunk, end: wire.End) -> None:
        del self.legs[trunk.call]
        self._context.post(HangUp(gateway=NAME, call=trunk.call, outcome=end.outcome, diverted_to=end.diverted_to))

    def tick(self) -> None:
        """A telephone connects when it is answered, out of that order. If the party here is engaged, end the call."""
        for call, leg in self.legs.items():
            event, answered = self._context.calls.get(call), leg.trunk.far_state is CallState.CONNECTED
            if answered and event and event.state is CallState.WAITING and self._context.now - leg.since > REFRESH_S:
                self._hang_up(call, Outcome.BUSY)

    def _steer(self, leg: _Leg, event: CallEvent) -> None:
        trunk, far = leg.trunk, leg.trunk.far_state
        if event.state is CallState.CONNECTED:
            self._trunks.connect_speech(trunk, event)
        elif not trunk.outgoing:
            if event.to_gateway is None:  # else that gateway says when its party has answered
                self._allow(leg, trunk.offer.allowed)
        elif far is CallState.CONNECTED:
            self._allow(leg, Step.CONNECT)
        elif event.state is CallState.RESERVED:
            self._trunks.allow(trunk, Step.CONNECT if far is CallState.RESERVED else Step.RESERVE)
            if far is CallState.RESERVED:
                self._allow(leg, Step.CONNECT)
        elif far in (CallState.READY, CallState.RESERVED) or (far is CallState.CHECKING and leg.eager):
            self._allow(leg, Step.RESERVE)

    def _allow(self, leg: _Leg, step: Step) -> None:
        if step > leg.allowed:
            leg.allowed = step
            self._context.post(Proceed(call=leg.trunk.call, allowed=step))

    def _hang_up(self, call: str, outcome: Outcome) -> None:
        self._context.post(HangUp(gateway=NAME, call=call, outcome=outcome))
