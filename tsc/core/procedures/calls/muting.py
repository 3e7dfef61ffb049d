"""Keeping a barred radio out of its groups' calls.

No message stops a member from obeying its group's GTC. But on the traffic channel, a GTC for a data call that names it
alone mutes its audio (9.2.3.4), and MAINT then disables its pressel (9.2.3.3). It leaves with the others.
"""

from dataclasses import dataclass

from codec import messages as m
from codec.address import DUMMYI, Address
from tsc.core.air.clock import Clock
from tsc.core.air.outgoing import Outgoing
from tsc.core.state.call import Call
from tsc.core.state.channel import Channel
from tsc.core.state.subscribers import Subscribers
from tsc.model.timers import RETUNE_S

MOST_MUTED = 3  # in one call, since each takes 0.16 s of the channel
_TICK_S = 0.1
_DEAF_AFTER_GTC_S = 0.035
_PATIENCE_S = 3.0  # a repeat waits so long for a pause in the speech


@dataclass(eq=False)
class Muting:
    clock: Clock
    subscribers: Subscribers

    async def mute_barred(self, call: Call, channel: Channel) -> None:
        """Do so after every GTC on the control channel, since any of them may have brought the radio."""
        clock = self.clock
        muted: tuple[int, list[Address]] = (-1, [])  # after the GTC in that slot
        while True:
            await clock.until(call.stirred, lambda: self._barred(call))
            await clock.sleep(_TICK_S)
            barred = self._barred(call)
            if call.last_grant_slot < 0 or (call.last_grant_slot, barred) == muted:
                continue
            patient_until = clock.now + RETUNE_S + _PATIENCE_S * (barred == muted[1])
            muted = call.last_grant_slot, barred
            await clock.sleep(RETUNE_S)
            while clock.now < channel.link.replies_until or (
                clock.now < patient_until and not channel.all_can_hear(clock.now)
            ):
                await clock.sleep(_TICK_S)
            await self._mute(channel, self._barred(call))

    async def _mute(self, channel: Channel, radios: list[Address]) -> None:
        link, number = channel.link, channel.number
        for prefix, ident in radios:
            link.post(Outgoing((m.GTC(pfix=prefix, ident1=ident, ident2=DUMMYI, d=1, chan=number),)))
        await self.clock.sleep(link.quiet_at - self.clock.now + _DEAF_AFTER_GTC_S)
        for prefix, ident in radios:
            link.post(Outgoing((m.MAINT(pfix=prefix, ident1=ident, chan=number, oper=m.DISABLE_TRANSMISSION),)))

    def _barred(self, call: Call) -> list[Address]:
        """The barred radios that may be listening, latest first. One that has called an emergency stays."""
        subscribers = self.subscribers
        if call.data or not call.groups or not subscribers.barred_nearby:
            return []
        outsiders = (radio for radio in reversed(subscribers.barred_nearby) if not call.members.get(radio))
        barred = (radio for radio in outsiders if subscribers.is_barred(radio))
        members = [radio for radio in barred if any(subscribers.may_belong(radio, group) for group in call.groups)]
        return members[:MOST_MUTED]
