"""A connected call: who may talk, what its radios say on the channel, and its time-outs (9.1.2)."""

import math
from dataclasses import dataclass

from codec import messages as m
from codec.address import EVERYONE, Address
from radio_io.sounds import Sound
from tsc.core.air.clock import Clock
from tsc.core.air.journal import Journal
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.calls.fetching import Fetching
from tsc.core.procedures.calls.muting import Muting
from tsc.core.procedures.calls.patching import Patching
from tsc.core.procedures.calls.strays import Strays
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.procedures.common.presence import Presence
from tsc.core.procedures.watching.traffic_channels import TrafficWatch
from tsc.core.state.call import Call
from tsc.core.state.calls import Calls
from tsc.core.state.channel import Channel
from tsc.core.state.channels import Channels
from tsc.core.state.gate import SQUELCH_TAIL_S
from tsc.core.state.policy import Policy
from tsc.core.state.queue import Queue
from tsc.core.state.requests import Requests
from tsc.core.state.subscribers import Subscribers
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.events import Talk
from tsc.model.timers import LONGEST_ITEM_S
from tsc.model.vocabulary import CallType, Outcome

_TICK_S, _CALM_TICK_S = 0.2, 1.0
_DESERTED_S = 60.0  # an emergency is over when none of its radios has talked or answered for so long


@dataclass(eq=False)
class Maintaining:
    clock: Clock
    journal: Journal
    policy: Policy
    scheduler: Scheduler
    subscribers: Subscribers
    whereabouts: Whereabouts
    channels: Channels
    calls: Calls
    queue: Queue
    requests: Requests
    clearing: Clearing
    presence: Presence
    fetching: Fetching
    strays: Strays
    muting: Muting
    patching: Patching
    traffic_watch: TrafficWatch

    def begin(self, call: Call) -> None:
        """The call has connected, or has been moved to another channel."""
        channel = call.channel
        call.active_at = self.clock.now
        if call.former_channel is None:
            call.own_limit_s = self.subscribers.rights(call.caller).time_limit_s
        self.clearing.spawn(call, self._supervise(call, channel))
        if channel:
            self.clearing.spawn(call, self.fetching.fetch_absentees(call))
            self.clearing.spawn(call, self.strays.keep_order(call, channel))
            self.clearing.spawn(call, self.patching.gather(call, channel))
            self.clearing.spawn(call, self.muting.mute_barred(call, channel))
            self.clearing.spawn(call, self.traffic_watch.watch(call, channel))
            self.clearing.spawn(call, self.presence.check_silent_parties(call, channel))

    async def _supervise(self, call: Call, channel: Channel | None) -> None:
        try:
            while True:
                if channel:
                    self.hear_sound(call, channel)
                left = self._time_left(call)
                outcome = min(left, key=left.__getitem__)
                if left[outcome] <= 0:
                    return self.clearing.end(call, outcome)
                await self._wait(call, left[outcome] + 1e-6)
        finally:
            self.show_talker(call, None)

    async def _wait(self, call: Call, longest_s: float) -> None:
        tick = _tick(call)
        await self.clock.until(call.stirred, lambda: _tick(call) < tick, min(longest_s, tick))

    def _time_left(self, call: Call) -> dict[Outcome, float]:
        now, patience = self.clock.now, self.policy.settings.calls.inactivity_s
        if call.channel and any(request.link is call.channel.link for request in self.requests.including.values()):
            call.active_at = now  # its parties are waiting for one more
        if call.holds_emergency:
            # While someone transmits its radios cannot be asked, and with no control channel they cannot be fetched.
            unfetchable = self.channels.control is None and call.channel is not self.channels.home
            if call.channel and (unfetchable or call.channel.gate.busy(now)):
                call.answered_at = now
            only_lines = not call.radios and len(call.members) > len(call.groups)  # their gateways will hang up
            patience = math.inf if only_lines else max(patience, _DESERTED_S)
        active_at = max(call.active_at, call.answered_at) if call.holds_emergency else call.active_at
        return {Outcome.TIME_LIMIT: self._deadline(call) - now, Outcome.INACTIVITY: active_at + patience - now}

    def _deadline(self, call: Call) -> float:
        """The caller's limit holds while it is in the call. Once it has left, so does that of those who remain."""
        assert call.connected_at is not None
        usual_s, emergency_s = self.policy.settings.calls.time_limit_s, self.policy.settings.emergency.time_limit_s
        deadline = call.connected_at + (emergency_s if call.emergency else call.own_limit_s or usual_s)
        included = any(leg and leg.host and not leg.emergency for leg in call.members.values())
        if call.handed_over_at is not None and (included or not call.emergency):
            parties = (party for party in call.members if not self.subscribers.is_group(party))
            limit_s = max(
                (self.subscribers.rights(party).time_limit_s or usual_s for party in parties), default=usual_s
            )
            deadline = min(deadline, call.handed_over_at + limit_s)
        joined_at = (leg.connected_at for leg in call.members.values() if leg and leg.emergency and leg is not call)
        return max([deadline, *(time + emergency_s for time in joined_at if time is not None)])

    def hear_sound(self, call: Call, channel: Channel) -> None:
        now, sound = self.clock.now, channel.sound
        if sound in (Sound.FFSK, Sound.VOICE):
            channel.signal_at = now
        if call.data:  # a modem can sound like anything, even like noise
            sending = sound is not Sound.QUIET and (sound is not Sound.NOISE or not channel.noisy_when_idle)
            call.active_at = now if sending else call.active_at
            sound = Sound.VOICE if sending and sound is not Sound.FFSK else sound
        # Replies to our own questions are no activity, and a whole group's at once can pass for speech.
        channel.gate.listen(now, Sound.QUIET if now < channel.link.replies_until else sound)
        self._follow_gate(call, channel)

    def hear_maint(self, call: Call, channel: Channel, word: m.MAINT) -> None:
        """A radio says that it has pressed, released or hung up (9.1.2.1)."""
        now, label, gate = self.clock.now, word.address1, channel.gate
        if word.oper > m.DISCONNECT:
            return
        here, is_group = word.chan == channel.number, self.subscribers.is_group(label)
        resumed = word.oper in (m.PERIODIC, m.PRESSEL_OFF) and not gate.talking  # its item began before this call did
        if here and resumed and not (is_group or self.calls.on_channel(label)):
            self.whereabouts.name_stray(label, channel.number, now)
        ours = here and self.is_party(call, label)
        if ours and not is_group:
            if label not in call.members and not self.whereabouts.was_heard_on(label, channel.number):
                self.strays.doubt_newcomer(call, label)
            self.whereabouts.hear_on_channel(label, channel.number, now)
        if word.oper == m.DISCONNECT:
            if here and not is_group:
                gate.hung_up(now, label)
                if not self.calls.on_channel(label) or ours:
                    self.whereabouts.forget(label)
                waits = call.caller_left_over and call.request and now < call.request.gives_up_at
                if ours and label == call.caller and waits:
                    self.clearing.spawn(call, self.fetching.fetch_left_over_caller(call, label))
                elif ours:
                    call.hung_up = True
                    self.clearing.leave(call, label)
        elif ours and self.may_talk(call, label):
            if word.oper == m.PRESSEL_OFF:
                gate.released(now)
            else:
                gate.pressed(now, label)
                self.strays.before_speech(call, channel)
        else:
            if word.oper == m.PRESSEL_OFF:
                gate.stranger_released(now)
            else:
                gate.stranger(now, label)
            if here:
                self.strays.note_offender(call, channel, label, is_party=ours)
        if not call.ended:
            self._follow_gate(call, channel)

    def is_party(self, call: Call, label: Address) -> bool:
        """Who is in a group is not known (9.1.1.11), so any radio that names itself in a group call is a member."""
        if label in call.members:
            return label != EVERYONE
        return self.policy.settings.calls.members_identify and self._may_be_member(call, label)

    def _may_be_member(self, call: Call, radio: Address) -> bool:
        """A member's prefix need not be its group's. But one that talked through the last call's CLEAR is none."""
        if not (call.groups and radio.is_user) or self.subscribers.is_group(radio):
            return False
        stay = self.whereabouts.stay(radio)
        left_over = stay and (stay.talking or (stay.talked and call.channel and stay.channel == call.channel.number))
        return not (left_over or self.calls.on_channel(radio))

    def may_talk(self, call: Call, label: Address) -> bool:
        leg = call.members.get(label)
        if not self.subscribers.is_group(label) and not (leg and leg.emergency):
            unnamed = label not in call.members
            if self.subscribers.why_not_admitted(label) if unnamed else self.subscribers.is_barred(label):
                return False
        one_way = call.type in (CallType.ANNOUNCEMENT, CallType.SYSTEM_WIDE)
        return not one_way or label == call.caller or leg not in (None, call)

    def may_include(self, call: Call, radio: Address) -> bool:
        return (radio in call.members or self._may_be_member(call, radio)) and self.may_talk(call, radio)

    def _follow_gate(self, call: Call, channel: Channel) -> None:
        gate = channel.gate
        call.active_at = max(call.active_at, gate.active_at)
        if (repeat := call.data or gate.open) != channel.repeat:
            channel.repeat = repeat
            self.channels.publish(channel)
        named = gate.talker if gate.talker and not self.subscribers.is_group(gate.talker) else None
        talk = Talk(call=call.id, channel=channel.number, talking=True, radio=named)
        if gate.talking and call.talk is None and gate.talker is None:
            self.strays.before_speech(call, channel)
        if gate.talking and talk != call.talk and call.holds_emergency:
            self.calls.note_speech(call, gate.talker)
        self.show_talker(call, talk if gate.talking and not call.data else None)
        call.stirred.notify()

    def show_talker(self, call: Call, talk: Talk | None) -> None:
        if talk != call.talk:
            before, call.talk = call.talk, talk
            if talk:
                self.journal.report(talk)
            elif before:
                self.journal.report(Talk(call=call.id, channel=before.channel, talking=False, radio=before.radio))
                self.queue.wake()  # an emergency may be waiting for a channel on which nobody talks

    def hear_straggler(self, channel: Channel, word: m.MAINT) -> None:
        """A radio that was talking when its call was cleared could not hear CLEAR, so it gets another."""
        last, label, now = self.channels.last_calls.get(channel), word.address1, self.clock.now
        if last is None or word.chan != channel.number or word.oper > m.DISCONNECT or self.scheduler.fall_back:
            return
        known = any(stay.address == label for stay in self.whereabouts.strays(channel.number))
        recent = channel.clearing or now - channel.freed_at < LONGEST_ITEM_S
        if not (known or (recent and self.is_party(last, label))) or (channel.keyed and not known):
            return
        if word.oper == m.DISCONNECT:
            channel.gate.hung_up(now, label)
            if known and not self.subscribers.is_group(label):
                self.whereabouts.hear_on_control(label)
            return self.queue.wake()
        self.whereabouts.hear_stray(label, channel.number, now)
        if word.oper == m.PRESSEL_OFF:
            channel.gate.released(now)
            channel.gate.stranger_released(now)
        else:
            (channel.gate.stranger if channel.keyed else channel.gate.pressed)(now, label)
        if not (channel.call_id or channel.clearing or channel.held or channel is self.channels.control):
            self.clearing.await_talker(channel)
        channel.needs_clear |= channel.held


def _tick(call: Call) -> float:
    """How soon the gate needs another look. Steady speech or silence needs little watching."""
    channel = call.channel
    if channel is None or (not call.data and channel.sound is (Sound.VOICE if channel.gate.talking else Sound.QUIET)):
        return _CALM_TICK_S
    if channel.sound is Sound.NOISE and not call.data:
        return SQUELCH_TAIL_S / 3 + 1e-3 if channel.gate.open else _TICK_S if channel.gate.talking else _CALM_TICK_S
    return _TICK_S
