"""Keying a call's channel, and sending its radios there with GTC on the control channel (9.1.1.12)."""

from dataclasses import dataclass

from codec.address import Address
from codec.messages import GTC
from tsc.core.air.clock import Clock
from tsc.core.air.links import ControlLink
from tsc.core.air.outgoing import Outgoing
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.calls.strays import Strays
from tsc.core.procedures.control_channel import ControlChannel
from tsc.core.procedures.rotating import Rotating
from tsc.core.state.call import Call
from tsc.core.state.calls import Calls
from tsc.core.state.channel import Channel
from tsc.core.state.channels import Channels
from tsc.core.state.policy import Policy
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.timers import RETURN_S

_CALM_DOWN_S = 4.0
_LAST_GRANTS_IN_EMERGENCY = 8  # when a call takes the control channel, no GTC can follow later


@dataclass(eq=False)
class Granting:
    clock: Clock
    policy: Policy
    scheduler: Scheduler
    control: ControlLink
    whereabouts: Whereabouts
    channels: Channels
    calls: Calls
    control_channel: ControlChannel
    rotating: Rotating
    strays: Strays

    async def grant(self, call: Call, channel: Channel, grants: dict[Address, GTC]) -> bool:
        """Send the GTCs in this order. False means that there was no control channel to send them on."""
        await self.whereabouts.until_back(self.clock, list(grants), RETURN_S)
        if control := self.rotating.give_control_channel(call, grants):
            channel, grants = control, call.first_grants(control.number)
        if channel is self.channels.control:
            return await self._grant_control_channel(call, channel, grants)
        await self.strays.before_grant(call, channel)
        if call.emergency and call.request and (stay := self.whereabouts.stay(call.request.radio)):
            call.caller_left_over = stay.channel == channel.number
        self.open(call, channel, grants)
        call.grants = [Outgoing((word,), call.urgency, repeats=1) for word in dict.fromkeys(grants.values())]
        for earlier in call.grants[:-1]:
            self.control.post(earlier)
        due = call.request.due if call.request and len(call.grants) == 1 else None
        sent = not call.grants or await self.control.send(call.grants[-1], due)
        return sent or call.holds_emergency  # an emergency's GTC is sent again when there is a control channel

    async def _grant_control_channel(self, call: Call, channel: Channel, grants: dict[Address, GTC]) -> bool:
        """Control stops when the call takes its channel, so requests that are under way are answered first."""
        emergency = call.holds_emergency
        if not emergency:  # an emergency may be among radios that are still colliding
            await self.clock.until(self.scheduler.returns.closed, lambda: self.scheduler.calm, _CALM_DOWN_S)
        self.control_channel.stop_inviting()
        sent = False
        try:
            if not emergency:
                await self.control_channel.drained()
            words = [*dict.fromkeys(grants.values())] * (_LAST_GRANTS_IN_EMERGENCY if emergency else 2)
            for count, word in enumerate(words, 1):
                parting = count == len(words) and self.policy.settings.control.rotation.on
                call.grants = [Outgoing((word,), call.urgency, parting=parting)]
                if await self.control.send(call.grants[0]) and not sent:
                    sent = True
                    self._note_sent(call, grants)  # so that no message goes to those who have just left
        finally:
            self.control_channel.invite_again()
            if sent or any(grant.sent for grant in call.grants):  # even if the call has ended, radios have gone
                self.open(call, channel, grants)
        return sent

    def open(self, call: Call, channel: Channel, grants: dict[Address, GTC]) -> None:
        """Key the channel, and note who is being sent there."""
        self.control_channel.key(channel)
        self._note_sent(call, grants)
        self.strays.at_start(call, channel)

    def _note_sent(self, call: Call, grants: dict[Address, GTC]) -> None:
        for address, word in grants.items():
            self.calls.send_to_channel(call, address, word)
