"""When data calls and data channels must end: for speech, for an operator, for a fault, or for lack of use."""

from dataclasses import dataclass

from codec.address import EVERYONE, Address
from tsc.core.air.clock import Clock
from tsc.core.air.scheduler import Scheduler
from tsc.core.state.call import Call
from tsc.core.state.calls import Calls
from tsc.core.state.channels import Channels
from tsc.core.state.data_calls import DataCall, DataCalls, DataChannel, DataLink
from tsc.core.state.policy import Policy
from tsc.core.state.subscribers import Subscribers
from tsc.model.vocabulary import CallState, Outcome

_LOST_S, _LOST_AFTER = 60.0, 8  # the least TDX, and replies missed
_STUCK_S = 180.0  # with data waiting, and none getting through
_IDLE_IF_WANTED_S = 5.0


@dataclass(eq=False)
class GivingWay:
    clock: Clock
    policy: Policy
    scheduler: Scheduler
    subscribers: Subscribers
    channels: Channels
    calls: Calls
    data_calls: DataCalls

    def why_stop_now(self, on: DataChannel) -> Outcome | None:
        if self.policy.stopping:
            return Outcome.SHUTDOWN
        return Outcome.CHANNEL_FAULT if on.channel.fault else Outcome.CLEARED if on.channel.silenced else None

    def why_close(self, on: DataChannel) -> Outcome | None:
        channel, channels = on.channel, self.channels
        if self.scheduler.fall_back or not (channel.in_service or channel.draining):
            return Outcome.CLEARED
        if channel.may_control and channels.control is None and not channels.lent:
            return Outcome.PREEMPTED
        if any(call.emergency and call.state is CallState.QUEUED for call in self.calls.all.values()):
            coming = any(each.clearing for each in channels.all.values())
            coming |= any(each.closing for each in self.data_calls.channels.values())
            if not (coming or any(link.call.emergency for link in on.links.values())) and self._may_preempt:
                return Outcome.PREEMPTED
        return None

    def may_move(self) -> bool:
        """Whether the links of a channel that must close may have another."""
        return not (self.scheduler.fall_back or any(call.state is CallState.QUEUED for call in self.calls.all.values()))

    @property
    def _may_preempt(self) -> bool:
        return self.policy.settings.emergency.preempt

    def look_at_calls(self, on: DataChannel) -> None:
        speech = [call for call in self.calls.all.values() if call.emergency or not call.connected]
        for link in list(on.links.values()):
            call = link.call
            if link.abandoned or call.connected_at is None or not link.open:
                continue
            if link.is_group:
                if self._may_preempt and not call.emergency and any(self._needs_members(each, link) for each in speech):
                    self.data_calls.close(call, Outcome.PREEMPTED, abandon=True)
            elif link.misses >= _LOST_AFTER and self.clock.now - link.heard_at > _LOST_S:
                link.abandoned = True
                self.data_calls.close(call, Outcome.UNAVAILABLE)
            elif outcome := self._why_end(call, link.address, speech):
                self.data_calls.close(call, outcome, abandon=True)

    def _why_end(self, call: DataCall, radio: Address, speech: list[Call]) -> Outcome | None:
        if not call.emergency:
            if self.subscribers.is_barred(radio):
                return Outcome.CLEARED
            if self._may_preempt and any(each.emergency and self._is_for(each, radio) for each in speech):
                return Outcome.PREEMPTED
        settings, idle_s = self.policy.settings.standard_data, self.clock.now - call.active_at
        if call.forwarding or any(each.down.waiting or each.up.offered is not None for each in call.links):
            return Outcome.FAILED if idle_s > _STUCK_S else None
        wanted = any(each.state is CallState.QUEUED or each.called == radio for each in speech)
        if idle_s > (settings.idle_s if settings else 0) or (wanted and idle_s > _IDLE_IF_WANTED_S):
            return Outcome.INACTIVITY
        return None

    def _needs_members(self, call: Call, link: DataLink) -> bool:
        """Whether it is an emergency for radios that a group's message keeps away."""
        if not (call.emergency and isinstance(call.called, Address)):
            return False
        if call.is_group:
            return call.called == link.address or EVERYONE in (call.called, link.address)
        return call.calls_radios and not call.connected and self.subscribers.may_belong(call.called, link.address)

    def _is_for(self, call: Call, radio: Address) -> bool:
        if call.is_group and isinstance(call.called, Address):
            return self.subscribers.may_belong(radio, call.called)
        return call.called == radio
