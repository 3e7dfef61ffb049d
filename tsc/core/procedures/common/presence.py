"""Asking on a traffic channel whether a radio or a group is there (9.1.2.2)."""

from dataclasses import dataclass

from codec import messages as m
from codec.address import TSCI, Address
from tsc.core.air.clock import Clock
from tsc.core.air.links import TRIES
from tsc.core.air.outgoing import Question, acknowledging
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.state.call import Call
from tsc.core.state.channel import Channel
from tsc.core.state.policy import Policy
from tsc.core.state.subscribers import Subscribers
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.vocabulary import Outcome

_EMERGENCY_INTERVAL_S = 5.0
_DATA_EMERGENCY_INTERVAL_S = 25.0  # a question may spoil data that is just beginning (9.1.2)
_LOOK_AGAIN_S = 4.0  # at the settings, and for an emergency that has joined
_ON_ITS_WAY_S = 5.0


@dataclass(eq=False)
class Presence:
    clock: Clock
    policy: Policy
    subscribers: Subscribers
    whereabouts: Whereabouts
    clearing: Clearing

    async def check_silent_parties(self, call: Call, channel: Channel) -> None:
        clock, checked_at = self.clock, self.clock.now
        while True:
            interval = 0.0 if call.data else self.policy.settings.calls.presence_check_s
            if call.holds_emergency:
                interval = _DATA_EMERGENCY_INTERVAL_S if call.data else _EMERGENCY_INTERVAL_S
            left = max(checked_at, call.active_at) + interval - clock.now
            due = interval and left <= 0
            if not due or channel.gate.busy(clock.now) or self.whereabouts.has_stranded(channel.number):
                await clock.sleep(min(max(left + 1e-6, 0.2), _LOOK_AGAIN_S) if interval else _LOOK_AGAIN_S)
                continue
            await (self._check_emergency if call.holds_emergency else self._check_everyone)(call, channel)
            checked_at = clock.now

    async def _check_emergency(self, call: Call, channel: Channel) -> None:
        """Silence does not end an emergency: its caller may be unable to speak. A radio that is missing is fetched."""
        for radio in [radio for radio in call.radios if radio not in call.patched]:
            if await self.answers(call, channel, radio, tries=1):
                call.answered_at = self.clock.now
            elif channel.gate.busy(self.clock.now):
                return
            else:
                self.whereabouts.doubt(radio, self.clock.now)

    async def _check_everyone(self, call: Call, channel: Channel) -> None:
        """A group call lasts while any radio is there, and any other while enough of its parties are."""
        if not call.groups:
            for radio in call.radios:
                if not await self.is_present(call, channel, radio) and not self._is_on_its_way(radio):
                    self.clearing.leave(call, radio, Outcome.INACTIVITY)
                if call.ended:
                    return
        elif not self.subscribers.routers:  # otherwise its talkers may all be at other sites
            for address in [*call.groups, *call.radios]:
                if await self.is_present(call, channel, address):
                    return
            if not call.holds_emergency:
                self.clearing.end(call, Outcome.INACTIVITY)

    def _is_on_its_way(self, radio: Address) -> bool:
        """A radio that was sent to the channel only just now may have missed its GTC, and is being sent more."""
        stay = self.whereabouts.stay(radio)
        return stay is not None and stay.heard_at is None and self.clock.now - stay.sent_at < _ON_ITS_WAY_S

    async def answers(self, call: Call, channel: Channel, radio: Address, tries: int = TRIES) -> bool:
        answered = await channel.link.hears(radio, tries, call.data)
        if answered and not call.ended and (call.groups or radio in call.members):
            self.whereabouts.hear_on_channel(radio, channel.number, self.clock.now)
        elif answered and not call.ended:  # it missed the CLEAR of an earlier call
            self.whereabouts.hear_stray(radio, channel.number, self.clock.now)
        return answered

    async def is_present(self, call: Call, channel: Channel, address: Address) -> bool:
        """A radio that starts to talk would drown the reply, so its speech counts as the reply."""
        began = self.clock.now
        if not self.subscribers.is_group(address):
            return await self.answers(call, channel, address) or channel.gate.active_at >= began
        # All members reply at once, so any signal will do.
        probe = m.AHYP(pfix=address.prefix, ident1=address.ident, ident2=TSCI)
        for _ in range(3):
            reply = await channel.link.ask((probe,), Question(address, acknowledging(probe, TSCI)), tries=1)
            if reply or channel.signal_at >= began:
                return True
        return False
