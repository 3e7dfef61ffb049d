"""Finding the radio that an emergency wants, when it does not answer on the control channel (10.1.6)."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from codec.address import Address
from codec.messages import ACKQ
from tsc.core.air.clock import Clock, Task
from tsc.core.air.outgoing import Message
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.procedures.common.presence import Presence
from tsc.core.procedures.common.transaction import Transaction
from tsc.core.state.call import Call
from tsc.core.state.calls import Calls
from tsc.core.state.channel import Channel
from tsc.core.state.channels import Channels
from tsc.core.state.policy import Policy
from tsc.core.state.subscribers import Subscribers
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.timers import TURN_ROUND_S
from tsc.model.vocabulary import CallState, Outcome

_SEARCH_S = 10.0  # outlasts a fade, and TN for a radio that missed its CLEAR
_MOST_RESTARTS = 2  # of the search, so that it ends on a busy site too
_RETURN_S = 3.0  # for a radio that has just been cleared to come back and answer
_PATIENCE_S = 3.0  # then the caller is told to wait, and a listed member's call is cleared without a pause
_GAP_S, _GAP_WHILE_WAITING_S = 0.3, 0.7
_LOOK_AGAIN_S = 1.5
_TICK_S = 0.05
_SPOILT_LOOKS = 2  # then the call is too lively to ask in


@dataclass(eq=False)
class _Place:
    """A call whose channel the radio may be on."""

    call: Call
    channel: Channel
    possible: bool = True  # False once it has been asked there in a pause, and has not answered
    asked_after: int = -1  # the slot of the call's last GTC at that time

    @property
    def left(self) -> bool:
        """Whether the call has ended, or moved to another channel."""
        return self.call.ended or self.call.channel is not self.channel


@dataclass(eq=False)
class Searching:
    clock: Clock
    policy: Policy
    subscribers: Subscribers
    whereabouts: Whereabouts
    channels: Channels
    calls: Calls
    transaction: Transaction
    clearing: Clearing
    presence: Presence

    async def search(self, call: Call, radio: Address, ask: Callable[[], Awaitable[Message]]) -> Message:
        """Keep asking for it, and look among the members of group calls. No reply means that it is out of range."""
        clock, began_at, restarts = self.clock, self.clock.now, 0
        looking_until = deadline = began_at + _SEARCH_S
        places: dict[tuple[Call, Channel], _Place] = {}
        looks: list[Task] = []
        try:
            while clock.now < deadline or any(place.possible for place in places.values()):
                if clock.now < looking_until:
                    looks += (
                        self.clearing.spawn(call, self._look_in(place, radio)) for place in self._add(places, radio)
                    )
                for place in [place for place in places.values() if place.possible and place.left]:
                    place.possible, deadline = False, max(deadline, clock.now + _RETURN_S)
                    looks.append(self.clearing.spawn(call, self._keep_clearing(place.channel)))
                    if clock.now > began_at + _PATIENCE_S and restarts < _MOST_RESTARTS:  # it may go on to another call
                        looking_until, deadline, restarts = clock.now + _SEARCH_S, clock.now + _SEARCH_S, restarts + 1
                if deaf := self.whereabouts.may_be_stranded(radio) or self.channels.control is None:
                    in_range = self.whereabouts.is_stranded(radio)  # so it is worth a whole search once it has let go
                    deadline = max(deadline, clock.now + (_SEARCH_S if in_range else _RETURN_S))
                    looking_until = max(looking_until, deadline)
                waiting = deaf or any(place.possible for place in places.values())
                if waiting and clock.now > began_at + _PATIENCE_S:
                    self.calls.move(call, CallState.WAITING)
                    if call.request:
                        self.transaction.tell(call.request, ACKQ, 1)
                if left_on := self._cleared_from(radio):
                    self.clearing.clear_again(left_on)
                await clock.sleep(_GAP_WHILE_WAITING_S if waiting else _GAP_S)
                if self.channels.control and (reply := await ask()):
                    return reply
            return ()
        finally:
            for look in looks:
                look.cancel()

    def _cleared_from(self, radio: Address) -> Channel | None:
        """The channel of its last call, whose CLEAR it may have missed."""
        stay = self.whereabouts.stay(radio)
        return self.channels.all[stay.channel] if stay and stay.cleared_at is not None else None

    def _add(self, places: dict[tuple[Call, Channel], _Place], radio: Address) -> list[_Place]:
        """The calls that have not been looked in yet. One whose group has been sent another GTC is possible again."""
        for place in places.values():
            place.possible |= not place.left and place.call.last_grant_slot > place.asked_after
        left_on = self._cleared_from(radio)
        new = [
            _Place(other, channel)
            for channel, other in self.channels.calls.items()
            if other.connected and not other.between_channels and (other.groups or channel is left_on)
            if (other, channel) not in places
        ]
        places.update(((place.call, place.channel), place) for place in new)
        return new

    async def _keep_clearing(self, channel: Channel) -> None:
        for _ in range(3):
            await self.clock.sleep(_LOOK_AGAIN_S)
            self.clearing.clear_again(channel)

    async def _look_in(self, place: _Place, radio: Address) -> None:
        """Whoever talks on a channel drowns a reply there, so the radio is asked in the pauses."""
        clock, other, gate, spoilt = self.clock, place.call, place.channel.gate, 0
        listed = any(radio in self.subscribers.subscriber(group).members for group in other.groups)
        likely = not other.groups or any(self.subscribers.may_belong(radio, group) for group in other.groups)
        patient_until = clock.now + _PATIENCE_S if listed else math.inf
        while not place.left:
            found = gate.talking and gate.talker == radio
            clears = self.policy.settings.emergency.preempt and not other.holds_emergency
            if not found and clock.now - gate.signal_at < TURN_ROUND_S:
                if clears and place.possible and clock.now > patient_until:
                    return self.clearing.end(other, Outcome.PREEMPTED)
                await clock.sleep(_TICK_S)
                continue
            began, was_free, last_grant = clock.now, not gate.busy(clock.now), other.last_grant_slot
            found = found or await self.presence.answers(other, place.channel, radio, tries=1)
            spoilt += was_free and gate.busy(clock.now) and place.possible
            if clears and (found or (likely and spoilt >= _SPOILT_LOOKS)):
                return self.clearing.end(other, Outcome.PREEMPTED)
            if found:
                place.possible = True
                await clock.until(other.changed, lambda: place.left, math.inf if other.groups else _LOOK_AGAIN_S)
            elif (was_free and gate.signal_at < began) or (not likely and spoilt >= _SPOILT_LOOKS):
                place.possible, place.asked_after = False, last_grant  # it is asked again, since it may be in a fade
                await clock.until(other.changed, lambda: place.left, _LOOK_AGAIN_S)
            else:
                await clock.sleep(_TICK_S)
