"""An operator's commands about channels: out of service, draining, moving control, and going off the air."""

from dataclasses import dataclass

from codec.address import Address
from codec.messages import MOVE
from tsc.core.air.clock import Clock
from tsc.core.air.links import ControlLink
from tsc.core.air.outgoing import Outgoing
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.commands.fall_back import FallBack
from tsc.core.procedures.commands.overrides import Overriding
from tsc.core.procedures.common.results import DONE, Result, cut_off, describe
from tsc.core.procedures.control_channel import ControlChannel
from tsc.core.procedures.watching.traffic_channels import TrafficWatch
from tsc.core.state.alarms import Alarms
from tsc.core.state.call import Call
from tsc.core.state.calls import Calls
from tsc.core.state.channel import Channel
from tsc.core.state.channels import Channels
from tsc.core.state.data_calls import DataCalls
from tsc.core.state.policy import Policy
from tsc.model.vocabulary import Outcome, Severity

_LOOK_AGAIN_S = 0.5
_EMERGENCY_MOVE_S = 15.0  # then the operator is told that the emergency is still on the channel


@dataclass(eq=False)
class ChannelCommands:
    clock: Clock
    policy: Policy
    scheduler: Scheduler
    control: ControlLink
    alarms: Alarms
    channels: Channels
    calls: Calls
    data_calls: DataCalls
    control_channel: ControlChannel
    traffic_watch: TrafficWatch
    overrides: Overriding
    fall_back: FallBack

    async def move_control(self, channel: Channel) -> Result:
        channels = self.channels
        if channel is channels.control:
            return self._choose(channel)
        if not channel.may_control:
            cure = "give it the role standby"
            return Outcome.DENIED, f"radios do not look for control on channel {channel.number}; {cure}"
        if not channel.usable:
            return Outcome.DENIED, f"channel {channel.number} is {channel.trouble or 'out of service'}"
        await self.clock.until(channels.changed, lambda: not channel.clearing, 2)
        if not self.control_channel.can_move_to(channel):
            return Outcome.BUSY, f"channel {channel.number} or the control channel is in use"
        moved = await self.control_channel.move_control(channel)
        return self._choose(channel) if moved else (Outcome.FAILED, "the channel failed")

    async def move_radios(self, radio: Address, bits: int, channel: int) -> Result:
        """MOVE for a part of the population (7.4.2). This site has one control channel, so they go to another's."""
        listed = {each.channel for each in self.policy.settings.control.neighbours}
        neighbours = sorted(listed | {number for _, number in self.policy.neighbours})
        if channel not in neighbours:
            known = f"they have {', '.join(map(str, neighbours))}" if neighbours else "none is known"
            return Outcome.DENIED, f"channel {channel} is no neighbour's control channel; {known}"
        move = MOVE(pfix=radio.prefix, ident1=radio.ident, cont=channel, m=bits)
        sent = await self.control.send(Outgoing((move,), repeats=2))
        return (Outcome.SENT, "") if sent else (Outcome.FAILED, "there is no control channel")

    def _choose(self, channel: Channel) -> Result:
        self.channels.chosen = channel
        self.overrides.report()
        return DONE

    async def set_service(self, channel: Channel, in_service: bool, drain: bool) -> Result:
        """With `drain`, a call that is on the channel stays there until it ends."""
        channels = self.channels
        if not in_service and channel.may_control:
            others = [each for each in channels.all.values() if each.may_control and each is not channel]
            others = [each for each in others if each.in_service and not each.fault]
            if not others and channel.in_service and not channel.fault:
                return Outcome.DENIED, "no standby channel could take over control"
            if channel is channels.control:
                result = await self.move_control(max(others, key=lambda other: other.free))
                if result != DONE:
                    return result
        call = channels.calls.get(channel)
        channel.in_service, channel.draining = in_service, drain
        if in_service:
            self.traffic_watch.trust(channel)
        self.fall_back.repeat_plainly(channel)
        self.control_channel.update()
        self.overrides.report()
        if channel.carries_data and not in_service:
            return await self._drained(channel)
        if in_service or call is None or not (drain or call.connected):
            return DONE
        return await (self._drained(channel) if drain else self._moved(call, channel))

    async def _drained(self, channel: Channel) -> Result:
        changed = self.channels.changed
        await self.clock.until(changed, lambda: channel.in_service or not (channel.call_id or channel.carries_data))
        return (Outcome.CANCELLED, "the channel was put back in service") if channel.in_service else DONE

    async def _moved(self, call: Call, channel: Channel) -> Result:
        began = self.clock.now
        while not call.ended and (call.channel is None or not call.channel.keyed or call.channel is channel):
            if call.channel is channel and not channel.turns_call_out:
                return Outcome.CANCELLED, "a later command has left the call on its channel"
            if call.channel is channel and call.holds_emergency and self.clock.now - began > _EMERGENCY_MOVE_S:
                why = "someone is talking" if channel.gate.busy(self.clock.now) else "no other channel can be had"
                then = "it moves as soon as it can, and the channel takes no new call"
                return Outcome.BUSY, f"{describe(call)} is still on channel {channel.number}, since {why}; {then}"
            await self.clock.until(call.changed, lambda: call.ended, _LOOK_AGAIN_S)
        if call.channel and not call.ended:
            return Outcome.DONE, f"moved {describe(call)} to channel {call.channel.number}"
        return cut_off([call] if call.outcome in (Outcome.CLEARED, Outcome.CHANNEL_FAULT) else [])

    async def drain_site(self, enabled: bool) -> Result:
        """Only emergencies are taken on. The result comes when the last call has ended."""
        self.policy.draining = enabled
        if not enabled:
            self.alarms.clear("draining")
            return DONE
        text = "the site takes no new calls but emergencies, until `mpt-tsc send drain-site off` or a restart"
        self.alarms.raise_("draining", "", Severity.WARNING, text)
        while (self.calls.all or self.data_calls.all) and self.policy.draining:
            await self.clock.sleep(_LOOK_AGAIN_S)
        return DONE if self.policy.draining else (Outcome.CANCELLED, "the site takes calls again")
