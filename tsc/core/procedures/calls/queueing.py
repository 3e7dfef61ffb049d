"""Giving each call in the queue its parties and a channel, and making room for emergencies (9.1.1.10, 10.1.8)."""

from dataclasses import dataclass

from codec.address import EVERYONE
from codec.messages import ACKQ
from tsc.core.air.clock import Clock
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.procedures.common.transaction import Transaction
from tsc.core.state.call import Call
from tsc.core.state.calls import Calls
from tsc.core.state.channel import Channel
from tsc.core.state.channels import Channels
from tsc.core.state.policy import Policy
from tsc.core.state.queue import Queue
from tsc.core.state.requests import Requests
from tsc.core.state.subscribers import Subscribers
from tsc.model.vocabulary import CALL_TRANSITIONS, CallState, Outcome


@dataclass(eq=False)
class Queueing:
    clock: Clock
    policy: Policy
    subscribers: Subscribers
    channels: Channels
    calls: Calls
    queue: Queue
    requests: Requests
    transaction: Transaction
    clearing: Clearing
    _due: bool = False  # a look at the queue has been arranged

    async def turn(self, call: Call, with_channel: bool) -> bool:
        """Wait until the call has its parties to itself, and a channel if asked. False ends the call."""
        place = self.queue.enter(call, with_channel)
        try:
            timeout = self.policy.queue_timeout_s(call.emergency) - call.queue_s
            if not await self.clock.until(call.changed, lambda: place.served, timeout):
                self.clearing.end(call, Outcome.QUEUE_TIMEOUT)
        finally:
            if place in self.queue.places:
                self.queue.places.remove(place)
        return place.served

    def look_again(self) -> None:
        """Look at the queue again, once whatever is changing has settled."""
        if not self._due:
            self._due = True
            self.clock.soon(self._serve)

    def _serve(self) -> None:
        self._due = False
        promised: set[Channel] = set()  # being cleared for emergencies further up
        for place in list(self.queue.places):
            call = place.call
            if call.ended:
                continue
            if not (call.connected or self._get_parties(call)):
                self._hold(call, CallState.WAITING)
                continue
            if place.with_channel and not self._get_channel(call, promised):
                self._hold(call, CallState.QUEUED)
                continue
            if not call.connected:
                self.calls.claim(call)
            place.served = True
            self.queue.places.remove(place)
            self.calls.stop_queue_time(call)
            call.changed.notify()
        new = [place for place in self.queue.places if not place.call.connected]
        for place in reversed(new[self.policy.settings.calls.queue_limit :]):
            if not place.call.emergency:
                self.clearing.end(place.call, Outcome.OVERLOAD)

    def _hold(self, call: Call, state: CallState) -> None:
        if state in CALL_TRANSITIONS[call.state]:  # a call that has only lost its channel stays as it is
            if call.queued_at is None:
                call.queued_at = self.clock.now
            self.calls.move(call, state)
            if call.request:
                self.transaction.tell(call.request, ACKQ, int(state is CallState.WAITING))

    def _get_parties(self, call: Call) -> bool:
        """A call waits for parties that are engaged (9.1.1.11).

        An emergency takes them from a call that is only being set up, and with pre-emption from any other.
        """
        rivals = self.calls.rivals(call)
        if not call.emergency:
            return not rivals and not any(map(self.requests.is_unavailable, call.claims))
        if not all(self._gives_way_to(rival, call) for rival in rivals):
            return False
        if call.request or call.calls_radios:
            rivals += filter(None, [self.channels.control_holder])
        if call.is_group:  # its members would all be listening there
            rivals += filter(None, [self.calls.engaged.get(EVERYONE)])
            rivals += self._keeping_members_from(call)
        for rival in rivals:
            if rival is not call and self._gives_way_to(rival, call):
                self.clearing.end(rival, Outcome.PREEMPTED)
        return True

    def _keeping_members_from(self, call: Call) -> list[Call]:
        """A radio that is waiting for a call of its own ignores its group's GTC (9.2.2.5)."""
        members = self.subscribers.subscriber(call.called).members
        waiting = [other for radio, other in self.calls.alerted.items() if radio in members]
        requests = (request for radio, request in self.requests.open.items() if radio in members)
        waiting += filter(None, (self.calls.all.get(request.call or "") for request in requests))
        return [other for other in waiting if other.called != call.called]

    def _gives_way(self, call: Call) -> bool:
        return not call.holds_emergency and (self.policy.settings.emergency.preempt or not call.connected)

    def _gives_way_to(self, held: Call, call: Call) -> bool:
        return self._gives_way(held) or _is_left_over_from(held, call)

    def has_room_for(self, call: Call) -> bool:
        """Whether a connected call would get another channel at once."""
        channels, emergency = self.channels, call.holds_emergency
        others = [channel for channel in channels.suited(call) if channel is not call.channel]
        holders = filter(None, map(channels.calls.get, others))
        lendable = not channels.dedicated and channels.control is not None and channels.control.free
        return lendable or any(each.free for each in others) or (emergency and any(map(self._gives_way, holders)))

    def _get_channel(self, call: Call, promised: set[Channel]) -> bool:
        channels = self.channels
        call.channel = channels.take(call)
        if call.channel is None and not (call.holds_emergency and self._make_room(call, promised)):
            # Nothing can be heard while the control channel carries a call, so that must not hold up an emergency.
            others = self.requests.open.values()
            if call.holds_emergency or not any(request.emergency for request in others):
                call.channel = channels.lend_control(call)
        return call.channel is not None

    def _make_room(self, call: Call, promised: set[Channel]) -> bool:
        """See that a channel is coming free for an emergency. It is handed over only once its CLEAR is out.

        Whoever is talking on a channel cannot hear CLEAR and drowns the next call, so such a channel is the last
        resort. A data call never gets one, since it would repeat the talker.
        """
        now = self.clock.now
        channels = [channel for channel in self.channels.suited(call) if channel not in promised]
        silent = [channel for channel in channels if not channel.gate.busy(now)]
        for choice in (silent, [] if call.data else channels):
            coming = next((channel for channel in choice if channel.clearing or channel.free), None)
            holders = filter(None, map(self.channels.calls.get, choice))
            calls = [held for held in holders if self._gives_way_to(held, call)]
            if coming is None and calls:
                victim = min(calls, key=lambda call: call.importance)
                coming = victim.channel
                self.clearing.end(victim, Outcome.PREEMPTED)
            if coming:
                promised.add(coming)
                call.channel = None if choice is silent else self.channels.take_from_talker(coming, call)
                return True
        return False


def _is_left_over_from(earlier: Call, call: Call) -> bool:
    """Whether it is an emergency that the same caller has left to others, and has now called again."""
    others = any(leg and leg.emergency and leg is not earlier for leg in earlier.members.values())
    left = earlier.connected and earlier.caller == call.caller and call.caller not in earlier.members
    return earlier.emergency and left and not others
