"""Sending GTC again (9.1.1.12): to parties that may have missed it, and to the members of a group who come late."""

from dataclasses import dataclass

from codec import messages as m
from codec.address import DUMMYI, Address
from tsc.core.air.clock import Clock, Task
from tsc.core.air.links import ControlLink
from tsc.core.air.outgoing import Outgoing, Question, Urgency, acknowledging
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.state.call import Call
from tsc.core.state.channels import Channels
from tsc.core.state.policy import Policy
from tsc.core.state.subscribers import Subscribers
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.timers import RETURN_S, TW_S

_FIRST_S, _INTERVAL_S = 0.7, 1.0
_EAGER_S, _EAGER_IN_EMERGENCY_S = 5.0, 10.0  # for so long, a party that has not been heard is tried every second
_LOOK_INTERVAL_S, _LOOK_INTERVAL_IN_EMERGENCY_S = 4.0, 2.0  # and then at this interval
_EMERGENCY_LATE_ENTRY_S = 2.0


@dataclass(eq=False)
class Fetching:
    clock: Clock
    policy: Policy
    scheduler: Scheduler
    control: ControlLink
    subscribers: Subscribers
    whereabouts: Whereabouts
    channels: Channels
    clearing: Clearing

    async def fetch_absentees(self, call: Call) -> None:
        """A GTC also fetches back a radio that has hung up unheard, so a party is looked for before it is sent one.

        That is left out at the very start, in an emergency, and when the control channel has no slots for it.
        """
        clock, waiting, looks = self.clock, list[Outgoing](), list[Task]()
        looked_at = announced_at = clock.now
        next_at = clock.now + _FIRST_S
        while True:
            await clock.sleep(next_at - clock.now)
            next_at = max(next_at + _INTERVAL_S, clock.now)
            if self.channels.control and all(grant.finished for grant in waiting):
                emergency, unheard = call.holds_emergency, self._unheard(call)
                eager_s = _EAGER_IN_EMERGENCY_S if emergency else _EAGER_S
                unasked_s = eager_s if emergency or not self.scheduler.calm else _INTERVAL_S
                words = [call.granted[radio] for radio, seconds in unheard.items() if seconds < unasked_s]
                if late := [group for group in call.groups if self._wants_late_entry(call, group, announced_at)]:
                    words, announced_at = [call.granted[group] for group in late] + words, clock.now
                urgency = Urgency.PROGRESS if emergency else Urgency.REPEAT
                waiting = [self._send(call, word, urgency) for word in dict.fromkeys(words)]
                due = clock.now - looked_at >= (_LOOK_INTERVAL_IN_EMERGENCY_S if emergency else _LOOK_INTERVAL_S)
                wanted = [
                    radio
                    for radio, seconds in unheard.items()
                    if seconds >= unasked_s and (due or seconds < eager_s) and (emergency or seconds < TW_S)
                ]
                if wanted and (emergency or self.scheduler.calm) and all(look.done for look in looks):
                    looked_at = clock.now
                    looks = [self.clearing.spawn(call, self._look_on_control(call, radio)) for radio in wanted]

    def _unheard(self, call: Call) -> dict[Address, float]:
        """The radios that have shown no sign of being on the channel, each with the time since it was sent there."""
        stays = (stay for radio in call.radios if radio not in call.patched and (stay := self.whereabouts.stay(radio)))
        return {stay.address: self.clock.now - stay.sent_at for stay in stays if stay.heard_at is None}

    def _send(self, call: Call, word: m.GTC, urgency: Urgency, repeats: int = 0) -> Outgoing:
        grant = self.control.post(Outgoing((word,), urgency, repeats=repeats))
        call.note_repeat(grant)
        return grant

    async def _look_on_control(self, call: Call, radio: Address) -> None:
        """A caller is asked whether it is still waiting (9.1.1.7), and any other gets the "no-call" check (9.2.2.2 C).

        A radio that is on its traffic channel, as it should be, hears neither.
        """
        grant, emergency = call.granted.get(radio), call.holds_emergency
        if grant and grant.address2 == radio and not (emergency or call.redirected):
            ahoy = m.AHY(pfix=grant.pfix, ident1=grant.ident1, ident2=grant.ident2, d=call.data, point=1)
        else:
            ahoy = m.AHY(pfix=radio.prefix, ident1=radio.ident, ident2=DUMMYI, d=call.data)
        question = Question(radio, acknowledging(ahoy, ahoy.ident2))
        urgency = Urgency.PROGRESS if emergency else Urgency.POLL
        reply = await self.control.ask((ahoy,), question, tries=1, urgency=urgency)
        if not (reply and radio in call.granted and self.whereabouts.is_unheard(radio)):
            return
        hung_up = ahoy.point and isinstance(reply[0], m.ACKX)
        if hung_up and not (call.holds_emergency or call.regrouped):
            self.whereabouts.forget(radio)
            self.clearing.leave(call, radio)
        else:
            self._send(call, call.granted[radio], Urgency.PROGRESS, repeats=1)

    async def fetch_left_over_caller(self, call: Call, radio: Address) -> None:
        """An emergency's caller has hung up, but most likely on the earlier call, and still waits for this one.

        It is not asked, since a radio could take that AHY for the answer to a new emergency (10.2.2).
        """
        await self.clock.sleep(RETURN_S)  # Disconnect is sent several times
        if call.caller_left_over and (grant := call.granted.get(radio)):
            call.caller_left_over = False
            self.whereabouts.send(radio, grant, self.clock.now)
            self._send(call, grant, Urgency.PROGRESS, repeats=1)

    def _wants_late_entry(self, call: Call, group: Address, announced_at: float) -> bool:
        """Every member on the control channel obeys the group's GTC, those who have hung up too.

        So after the first seconds it is sent only when a radio that may be a member has just arrived there.
        """
        now, settings, stay = self.clock.now, self.policy.settings.calls, self.whereabouts.stay(group)
        waited_s, age_s = now - announced_at + _INTERVAL_S / 2, now - stay.sent_at if stay else 0
        if call.holds_emergency:
            speaks = call.talk is not None and call.talk.radio in call.radios
            if age_s < _EAGER_IN_EMERGENCY_S or (waited_s >= _EMERGENCY_LATE_ENTRY_S and (speaks or age_s < TW_S)):
                return True
        elif not settings.late_entry_s or waited_s < settings.late_entry_s:
            return False
        elif age_s < settings.late_entry_for_s + _INTERVAL_S and not call.hung_up:
            return True
        arrivals = (address for time, address in self.whereabouts.arrivals if announced_at < time <= now)
        return any(self.subscribers.may_belong(address, group) for address in arrivals)
