"""A call whose channel fails or is taken away goes on on another (9.1.2.4).

While the old transmitter works, the radios are sent a GTC there. Otherwise they leave when TN runs out, and are
fetched from the control channel.
"""

from dataclasses import dataclass, replace

from codec.address import Address
from codec.messages import GTC
from tsc.core.air.clock import Clock
from tsc.core.air.journal import Journal
from tsc.core.air.links import ControlLink
from tsc.core.air.outgoing import Outgoing, Urgency
from tsc.core.procedures.calls.granting import Granting
from tsc.core.procedures.calls.maintaining import Maintaining
from tsc.core.procedures.calls.queueing import Queueing
from tsc.core.procedures.calls.strays import Strays
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.state.call import Call
from tsc.core.state.channel import Channel
from tsc.core.state.channels import Channels
from tsc.core.state.queue import Place, Queue
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.events import CallMoved
from tsc.model.timers import LONGEST_ITEM_S, LONGEST_TN_S
from tsc.model.vocabulary import Outcome

_TICK_S = 0.1
_PAUSE_S = 10.0  # an ordinary call waits so long for its talker to let go, since a talker cannot hear the GTC
_SETTLE_S = 0.2  # channels that fail together are then all known, so that emergencies go first
_HANDOVER_S = 2.0  # for another call to be cleared out of the way, while the radios stay on the old channel
_WAIT_S, _WAIT_IN_EMERGENCY_S = 20.0, 120.0  # for a channel
_BACK_ON_CONTROL_S = LONGEST_TN_S + 2  # for radios to leave a dead channel, and find the control channel


@dataclass(eq=False)
class Moving:
    clock: Clock
    journal: Journal
    control: ControlLink
    whereabouts: Whereabouts
    channels: Channels
    queue: Queue
    clearing: Clearing
    strays: Strays
    maintaining: Maintaining
    queueing: Queueing
    granting: Granting

    async def keep_on_a_channel(self, call: Call) -> None:
        """Run for as long as the call is connected."""
        while call.channel and not call.ended:
            old = call.channel
            if not await self._ready_to_leave(call, old):
                continue
            if await self._move(call, old):
                self.journal.report(CallMoved(call=call.id, from_channel=old.number, channel=call.channel.number))
                self.maintaining.begin(call)
                call.changed.notify()
            elif not call.ended:
                await self.clock.sleep(_HANDOVER_S)

    async def _ready_to_leave(self, call: Call, old: Channel) -> bool:
        """Wait until the call must leave, and for a good moment. False if it can stay after all."""
        clock = self.clock
        await clock.until(call.changed, lambda: old.turns_call_out)
        began = clock.now
        while old.turns_call_out and not old.fault:
            paused = old.all_can_hear(clock.now)
            impatient = clock.now - began > (LONGEST_ITEM_S if call.holds_emergency else _PAUSE_S)
            if (paused or impatient) and (self.queueing.has_room_for(call) or not _may_stay(call, old)):
                break
            await clock.sleep(_TICK_S)
        return old.turns_call_out

    async def _move(self, call: Call, old: Channel) -> bool:
        """False means that the call has ended, or has stayed because another took the room that there was."""
        clock, left_at, former = self.clock, self.clock.now, call.former_channel
        outcome = Outcome.CLEARED if not old.in_service and not old.fault else Outcome.CHANNEL_FAULT
        self.clearing.break_off(call, outcome)
        call.channel, call.former_channel = None, old
        place: Place | None = None
        try:
            try:
                if not old.fault:
                    place = self.queue.enter(call, with_channel=True)
                    if await self._served(place, _HANDOVER_S) and await self._tell(call, old):
                        return True
                    if not place.served and _may_stay(call, old):
                        call.channel, call.former_channel = old, former
                        self.maintaining.begin(call)
                        return False
            finally:
                if call.channel is not old:
                    self.maintaining.show_talker(call, None)
                    self.clearing.release(old)
            back_at = left_at + _BACK_ON_CONTROL_S * bool(old.fault)
            if place is None:
                await clock.sleep(_SETTLE_S)
                place = self.queue.enter(call, with_channel=True)
            wait_s = _WAIT_IN_EMERGENCY_S if call.holds_emergency else _WAIT_S
            if await self._served(place, wait_s) and await self._fetch(call, back_at):
                return True
        finally:
            if place in self.queue.places:
                self.queue.places.remove(place)
        self.clearing.end(call, outcome)
        return False

    async def _served(self, place: Place, timeout: float) -> bool:
        """A site whose every other channel is out of service has nothing to wait for."""
        call = place.call
        others = (each for each in self.channels.all.values() if each is not self.channels.control)
        if self.channels.dedicated and not any(each.in_service for each in others):
            return place.served
        return await self.clock.until(call.changed, lambda: place.served, timeout)

    async def _tell(self, call: Call, old: Channel) -> bool:
        """Send GTC on the old channel. CLEAR follows it, for any radio that has missed it."""
        new = call.channel
        assert new
        if new is self.channels.control:
            return False
        await self.strays.before_grant(call, new)
        if old.fault:
            return False
        grants = _grants_to(call, new)
        self.granting.open(call, new, grants)
        call.grants = [old.link.post(Outgoing((word,), repeats=1)) for word in dict.fromkeys(grants.values())]
        self.clearing.spawn(call, self._keep_fetching(call, self.clock.now + _HANDOVER_S))
        return True

    async def _fetch(self, call: Call, back_at: float) -> bool:
        new = call.channel
        assert new
        if new is self.channels.control:  # no GTC can follow once the call has taken it
            await self.clock.sleep(back_at - self.clock.now)
        call.grants = []
        self.clearing.spawn(call, self._keep_fetching(call, back_at))
        return await self.granting.grant(call, new, _grants_to(call, new))

    async def _keep_fetching(self, call: Call, until: float) -> None:
        """The radios come back to the control channel one by one, and the call is not idle until they have."""
        waiting: list[Outgoing] = []
        while self.clock.now < until:
            await self.clock.sleep(1.0)
            call.active_at = self.clock.now
            channel, control = call.channel, self.channels.control
            if channel and channel.keyed and control and all(grant.finished for grant in waiting):
                missing = [each for each in call.granted if each in call.groups or self.whereabouts.is_unheard(each)]
                urgency = Urgency.PROGRESS if call.holds_emergency else Urgency.REPEAT
                waiting = [Outgoing((word,), urgency) for word in dict.fromkeys(call.granted[each] for each in missing)]
                for grant in waiting:
                    call.note_repeat(self.control.post(grant))


def _may_stay(call: Call, old: Channel) -> bool:
    """Only a failure, or an operator's clearing the call, leaves an emergency without a channel."""
    return old.usable or (call.holds_emergency and not old.fault)


def _grants_to(call: Call, channel: Channel) -> dict[Address, GTC]:
    return {address: replace(grant, chan=channel.number) for address, grant in call.granted.items()}
