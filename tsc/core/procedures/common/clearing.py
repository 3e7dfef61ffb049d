"""The one way in which a call ends, or a party leaves it, and the clear-down of its channel (9.1.2.6)."""

import math
from dataclasses import dataclass

from codec import messages as m
from codec.address import Address
from codec.dialling import Party
from codec.messages import CLEAR
from radio_io.sounds import Sound
from tsc.core.air.clock import Clock, Procedure, Task
from tsc.core.air.outgoing import Outgoing
from tsc.core.procedures.common.releasing import Releasing
from tsc.core.procedures.common.transaction import Transaction
from tsc.core.state.call import Call
from tsc.core.state.calls import Calls
from tsc.core.state.channel import Channel
from tsc.core.state.channels import Channels
from tsc.core.state.policy import Policy
from tsc.core.state.queue import Queue
from tsc.core.state.requests import Request, Requests
from tsc.core.state.subscribers import Subscribers
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.timers import LONGEST_WAIT_S, TURN_ROUND_S
from tsc.model.vocabulary import CallState, Outcome

FEW_CLEARS = 3  # at least two (9.1.2.6)
CLEAR_AGAIN_S = 1.0
_TICK_S = 0.1
_CALLED_KNOWS = (Outcome.AMALGAMATED, Outcome.REFUSED, Outcome.BUSY, Outcome.CALL_BACK)
_UNANSWERED = (Outcome.UNAVAILABLE, Outcome.NO_ANSWER, Outcome.BUSY, Outcome.REFUSED, Outcome.FAILED)


def _goes_on(call: Call, outcome: Outcome) -> bool:
    """Whether the next on its list of destinations is tried."""
    if not call.untried or call.connected_at is not None or (call.request and call.request.abandoned):
        return False
    is_allowed = bool(call.tried) or call.state is not CallState.REQUESTED  # so it is a destination that refuses
    return outcome in _UNANSWERED or (is_allowed and outcome in (Outcome.DENIED, Outcome.OVERLOAD))


@dataclass(eq=False)
class Clearing:
    clock: Clock
    policy: Policy
    subscribers: Subscribers
    whereabouts: Whereabouts
    channels: Channels
    calls: Calls
    queue: Queue
    requests: Requests
    transaction: Transaction
    releasing: Releasing

    def spawn(self, call: Call, procedure: Procedure) -> Task:
        """Run something for as long as the call lasts. Should it fail, the call ends rather than hang."""
        call.tasks = [task for task in call.tasks if not task.done]
        call.tasks.append(self.clock.spawn(procedure, on_failure=lambda: self.end(call, Outcome.FAILED)))
        return call.tasks[-1]

    def leave(self, call: Call, party: Party, outcome: Outcome = Outcome.COMPLETED) -> None:
        """A party has gone. The call lasts while enough remain who will signal its end (9.1.2.6, 11.1.9)."""
        if party not in call.members:
            return None
        is_group = self.subscribers.is_group
        rest = {member: by for member, by in call.members.items() if member != party}
        individuals = sum(by is not None and not is_group(member) for member, by in rest.items())
        if individuals < (1 if any(map(is_group, rest)) else 2):
            return self.end(call, outcome)
        return self.drop(call, party, outcome)

    def drop(self, call: Call, party: Party, outcome: Outcome = Outcome.COMPLETED) -> None:
        """Go on without a party. If it is still listening, it is now a stray."""
        brought_by, now = call.members.pop(party), self.clock.now
        if party == call.caller:
            call.handed_over_at = now
            self._release_caller(call)
        if isinstance(party, Address):
            if request := call.also_serves.pop(party, None):
                self.clock.spawn_aside(self.releasing.release_caller(request))
            call.groups = [group for group in call.groups if group != party]
            if call.granted.pop(party, None):
                self.whereabouts.dismiss(party, now)
                call.stop_naming(party)
                call.stirred.notify()
        self.calls.unclaim(call, [party])
        if brought_by and brought_by is not call:
            self.end(brought_by, outcome)

    def end(self, call: Call, outcome: Outcome, diverted_to: Party | None = None) -> None:
        if call.ended:
            return
        if call.unanswered and outcome.succeeded:
            outcome = Outcome.CANCELLED
        told = Outcome.BUSY if outcome is Outcome.QUEUE_TIMEOUT and call.state is CallState.WAITING else outcome
        call.outcome, call.diverted_to = outcome, diverted_to
        call.goes_on = _goes_on(call, told)
        self.calls.stop_queue_time(call)
        self.calls.move(call, CallState.ENDED)
        del self.calls.all[call.id]
        for task in call.tasks:
            task.cancel()
        self._stop_signalling(call)
        for included in [other for other in self.calls.all.values() if other.host is call]:
            self.end(included, outcome)
        if call.request and not call.goes_on:
            self._tell_caller(call, told)
        self._release_radios(call, outcome)
        self.calls.unclaim(call)
        call.changed.notify()
        if call.host and call.host.members.get(call.newcomer) is call:
            self.leave(call.host, call.newcomer, outcome)
        if call.channel:
            self.release(call.channel)

    def end_all(self, outcome: Outcome) -> None:
        for call in list(self.calls.all.values()):
            self.end(call, outcome)

    def break_off(self, call: Call, outcome: Outcome) -> None:
        """Stop all that goes on on a call's channel, but for the task that is moving it to another."""
        for task in call.tasks:
            if task is not self.clock.current:
                task.cancel()
        self._stop_signalling(call)
        for include in [other for other in self.calls.all.values() if other.host is call and not other.connected]:
            self.end(include, outcome)
        call.offenders, call.regrouped = {}, True

    def _stop_signalling(self, call: Call) -> None:
        for grant in (*call.grants, *call.repeats):
            grant.cancel()
        for request in list(self.requests.including.values()):
            if call.channel and request.link is call.channel.link:
                self.transaction.close(request)  # CLEAR tells the radio (11.2.7)

    def _release_radios(self, call: Call, outcome: Outcome) -> None:
        called = call.called
        if isinstance(called, Address) and call.calls_radios and not (call.is_group or call.enters_late):
            alerted = self.calls.forget_alert(call) and outcome not in _CALLED_KNOWS
            if alerted or (self._connected_lately(call) and self.whereabouts.is_unheard(called)):
                self.clock.spawn_aside(self.releasing.release_called(call, called))
        if call.handed_over_at is None:
            self._release_caller(call)
        for request in call.also_serves.values():  # it may have missed its GTC, or obeyed the one for the other party
            self.clock.spawn_aside(self.releasing.release_caller(request))

    def _release_caller(self, call: Call) -> None:
        request = call.request
        if request and request.on_control and self._connected_lately(call):
            unsure = call.redirected or call.caller_left_over
            if unsure or self.whereabouts.is_unheard(request.radio):
                self.clock.spawn_aside(self.releasing.release_caller(request))

    def _connected_lately(self, call: Call) -> bool:
        return call.connected_at is not None and self.clock.now - call.connected_at < LONGEST_WAIT_S

    def _tell_caller(self, call: Call, outcome: Outcome) -> None:
        request = call.request
        assert request
        if request.abandoned or outcome is Outcome.AMALGAMATED:
            self.transaction.close(request)
        elif call.diverted_to is not None:
            self.transaction.divert(request, call.called, call.diverted_to)
        else:
            self.transaction.conclude(request, outcome)

    def note_return(self, request: Request) -> None:
        """A radio that asks on the control channel after its last GTC is not in that call: its Disconnect was lost.

        But an emergency goes on. A radio that has only restarted, or never arrived, is fetched to it again.
        """
        radio = request.radio
        call = self.calls.on_channel(radio)
        if call is None:
            return
        crossed = not all(grant.finished and (grant.sent_in or 0) < request.slot for grant in call.grants)
        if crossed and not request.emergency and self.whereabouts.is_unheard(radio):
            return
        leg = call.members[radio]
        if call.holds_emergency and (leg is not None or not call.groups):
            replaced = request.emergency and leg is not None and leg.caller == radio
            calls_again = isinstance(request.word, m.RQS | m.RQE) and not self.whereabouts.is_unheard(radio)
            if not (replaced or calls_again):
                return self.whereabouts.doubt(radio, self.clock.now)
        if call.holds_emergency and call.groups and not request.emergency:  # a new one may need this channel
            self.drop(call, radio)
        else:
            self.leave(call, radio)
        self.whereabouts.forget(radio)

    # The channel

    def release(self, channel: Channel) -> None:
        """Take a channel from its call, and clear it if radios were sent there."""
        call, channel.call_id = self.channels.calls.pop(channel), None
        channel.link.tenancy += 1
        if channel.keyed:
            self.channels.last_calls[channel] = call
            self.clear(channel, hurried=call.outcome is Outcome.PREEMPTED)
        elif self.whereabouts.has_stranded(channel.number):
            channel.needs_clear = True
        self.clock.soon(self.channels.unsettled.notify)

    def clear(self, channel: Channel, hurried: bool = False) -> None:
        """Send CLEAR and unkey. A failed channel may not have sent it, so it is cleared again when it is back."""
        channel.repeat, channel.clearing = False, True
        self.channels.publish(channel)
        channel.keyed, channel.needs_clear = False, channel.fault is not None
        count = self.policy.settings.control.style.clear_messages
        self._clear_once(channel, min(count, FEW_CLEARS) if hurried else count)
        self.channels.publish(channel)

    def clear_again(self, channel: Channel) -> None:
        """Send another CLEAR on an idle channel, for a radio that may have missed the last one in a fade."""
        rested = self.clock.now - channel.freed_at > CLEAR_AGAIN_S
        if channel.free and channel is not self.channels.control and rested:
            self.clear(channel, hurried=True)

    def hear_idle(self, channel: Channel) -> None:
        """Speech on a channel that has just been cleared is most likely from a radio that missed CLEAR."""
        idle = not (channel.call_id or channel.clearing or channel.held or channel is self.channels.control)
        missed = idle and channel.sound is Sound.VOICE and channel.usable and self.channels.strays(channel)
        channel.gate.listen(self.clock.now, channel.sound)
        if missed:
            self.await_talker(channel)

    def await_talker(self, channel: Channel) -> None:
        """A radio of the last call is transmitting on an idle channel. It gets another CLEAR when it lets go."""
        channel.clearing = True
        self._watch_talker(channel, -math.inf, was_talking=True)
        self.channels.publish(channel)

    def send_clear(self, channel: Channel, count: int) -> None:
        resumes_here = self.channels.control is None and channel.may_control and channel.usable
        control = channel if resumes_here else self.channels.home
        channel.link.post(Outgoing((CLEAR(chan=channel.number, cont=control.number),), repeats=count - 1))

    def _clear_once(self, channel: Channel, count: int) -> None:
        now, gate = self.clock.now, channel.gate
        talking = gate.busy(now) and channel.usable
        self.send_clear(channel, count)
        self.whereabouts.clear(channel.number, now, talking, gate.talker)
        self.channels.later(channel, channel.link.quiet_at - now, lambda: self._watch_talker(channel, now, talking))

    def _watch_talker(self, channel: Channel, cleared_at: float, was_talking: bool) -> None:
        """The channel is free once CLEAR has gone out while nobody was transmitting. Each pause is tried."""
        gate, now = channel.gate, self.clock.now
        gate.listen(now, channel.sound)
        talking = gate.busy(now)
        if not channel.usable or not (talking or was_talking or gate.signal_at > cleared_at - _TICK_S):
            if not channel.usable:
                self.whereabouts.clear(channel.number, now, False, None)
            channel.clearing, channel.awaits_talker, channel.freed_at = False, False, now
            return self.channels.unsettled.notify()
        if talking:
            self.whereabouts.hear_stray(gate.talker, channel.number, now)
        if now - gate.signal_at >= TURN_ROUND_S and (not talking or gate.signal_at > cleared_at - TURN_ROUND_S):
            self._clear_once(channel, FEW_CLEARS)
            return self.queue.wake()
        self.channels.later(channel, _TICK_S, lambda: self._watch_talker(channel, cleared_at, True))
        channel.awaits_talker = True
        return self.queue.wake()
