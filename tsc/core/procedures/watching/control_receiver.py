"""Finding a control channel that hears nothing.

After a silence, radios that were heard lately are asked (9.2.2.2 C). If none answers they may all be switched off, so
the channel is blamed only if they answer on a standby, and again do not when control has come back.
"""

import math
from dataclasses import dataclass
from itertools import islice

from codec.address import Address
from tsc.core.air.clock import Clock
from tsc.core.air.contacts import Contacts
from tsc.core.air.links import ControlLink
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.control_channel import ControlChannel
from tsc.core.procedures.watching.traffic_channels import TrafficWatch
from tsc.core.state.alarms import Alarms
from tsc.core.state.channel import Channel
from tsc.core.state.channels import SETTLE_S, Channels
from tsc.core.state.policy import Policy
from tsc.core.state.subscribers import Subscribers
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.timers import LONGEST_ITEM_S
from tsc.model.vocabulary import Severity

_TICK_S = 2.0
_MOST_ASKED = 6
_WITNESSES = 3  # so many radios are not all switched off within one interval
_ASK_AGAIN_S = 5.0  # outlasts a fade
_TRY_AGAIN_S = 900.0  # when nobody has answered anywhere
_DAY_S = 86400.0


@dataclass(eq=False)
class ControlWatch:
    clock: Clock
    policy: Policy
    scheduler: Scheduler
    control: ControlLink
    contacts: Contacts
    alarms: Alarms
    subscribers: Subscribers
    whereabouts: Whereabouts
    channels: Channels
    control_channel: ControlChannel
    traffic_watch: TrafficWatch

    async def watch(self) -> None:
        clock, contacts = self.clock, self.contacts
        started_at, failed_at = clock.now, -math.inf
        while True:
            await clock.sleep(_TICK_S)
            control, silence_s = self.channels.control, self.policy.settings.control.silence_s
            if contacts.anything_at > failed_at or not silence_s:
                failed_at = -math.inf
                self.alarms.clear("control_silent")
            if not (silence_s and control) or self.scheduler.fall_back or clock.now < failed_at + _TRY_AGAIN_S:
                continue
            quiet_s = clock.now - max(contacts.anything_at, self.channels.control_since)
            missed = sum(radio in self.subscribers.registered for radio in contacts.unanswered)
            suspicious = quiet_s >= silence_s or missed >= _WITNESSES
            if not suspicious or self._in_group_call() or self._may_be_drowned(control):
                continue
            if not (radios := self._likely_radios()):
                continue
            answered = await self._anyone_answers(radios) or await self._moved_for_good(control, radios)
            if answered or self._in_group_call():
                continue
            failed_at = clock.now
            witnesses = sum(time > contacts.anything_at - 1.5 * silence_s for time in contacts.heard_at.values())
            for_a_day = clock.now - max(contacts.anything_at, started_at) > _DAY_S and len(radios) >= _WITNESSES
            if (witnesses >= _WITNESSES or for_a_day) and self.channels.control is control:
                text = f"control channel {control.number} hears nothing, though {len(radios)} radios have been asked"
                cure = "unless they have all been switched off, check its receiver and the aerial"
                self.alarms.raise_("control_silent", "", Severity.WARNING, f"{text}; {cure}")

    def _in_group_call(self) -> bool:
        """Any radio may then be on a traffic channel, unknown to us."""
        return any(call.groups for call in self.channels.calls.values())

    def _may_be_drowned(self, control: Channel) -> bool:
        """A radio of a call that has just had this channel may still be talking, and no answer gets past it."""
        return control in self.channels.last_calls and self.clock.now - control.freed_at < LONGEST_ITEM_S

    def _has_witness(self, since: float) -> bool:
        """Whether a radio that has been heard since then is in no call, and so can be asked again."""
        heard = (self.contacts.heard_at.get(radio, -math.inf) >= since for radio in self._likely_radios())
        return any(heard) and not self._in_group_call()

    def _likely_radios(self) -> list[Address]:
        subscribers = self.subscribers
        latest = (*reversed(self.contacts.heard_at), *islice(reversed(subscribers.registered), 4 * _MOST_ASKED))
        here = (radio for radio in dict.fromkeys(latest) if not subscribers.gateway_for(radio))
        return [radio for radio in here if self.whereabouts.back_at(radio) <= self.clock.now][:_MOST_ASKED]

    async def _anyone_answers(self, radios: list[Address]) -> bool:
        """Several are asked even when the first answers, so that it is known how many were there."""
        began, answers = self.clock.now, 0
        for pause in (0.0, _ASK_AGAIN_S):
            await self.clock.sleep(pause)
            for radio in radios:
                if answers < _WITNESSES and self.channels.control:
                    answers += await self.control.hears(radio, tries=1)
            if self.contacts.anything_at >= began:
                return True
        return False

    async def _moved_for_good(self, suspect: Channel, radios: list[Address]) -> bool:
        """True also if the suspect turns out to hear after all."""
        standbys = (each for each in self.channels.hearing() if each.may_control and each.free)
        standby = next(standbys, None)
        if standby is None or not await self._move(suspect, standby):
            return False
        moved_at, heard_there = self.clock.now, await self._anyone_answers(radios)
        while self.channels.home is standby and self.clock.now < moved_at + _TRY_AGAIN_S:
            if self.control_channel.can_move_to(suspect) and (not heard_there or self._has_witness(moved_at)):
                break
            await self.clock.sleep(_TICK_S)
        if await self._move(standby, suspect):
            if not heard_there or await self._anyone_answers(self._likely_radios()):
                return heard_there
            if not await self._move(suspect, standby):
                return False
        if heard_there and suspect.heard_at < moved_at and self.channels.home is standby:
            self.traffic_watch.blame(suspect, f"radios answer on {standby.number}, which has taken over control")
        return heard_there

    async def _move(self, source: Channel, target: Channel) -> bool:
        if self.channels.control is not source or not self.control_channel.can_move_to(target):
            return False
        moved = await self.control_channel.move_control(target)
        await self.clock.sleep(SETTLE_S)
        return moved
