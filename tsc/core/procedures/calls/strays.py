"""Keeping a call to its own parties: sending other radios away (9.1.2.5) and disabling listeners (9.1.2.3)."""

from dataclasses import dataclass

from codec import messages as m
from codec.address import Address
from tsc.core.air.clock import Clock
from tsc.core.air.links import ControlLink
from tsc.core.air.outgoing import Outgoing
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.procedures.common.presence import Presence
from tsc.core.state.call import Call
from tsc.core.state.calls import Calls
from tsc.core.state.channel import Channel
from tsc.core.state.channels import Channels
from tsc.core.state.policy import Policy
from tsc.core.state.queue import Queue
from tsc.core.state.whereabouts import Stay, Whereabouts
from tsc.model.timers import LONGEST_ITEM_S, LONGEST_TN_S, RETUNE_S, RETURN_S, TURN_ROUND_S
from tsc.model.vocabulary import CallType

_TICK_S = 0.1
_INTERVAL_S = 1.0  # between messages to strays, while one may still come out of a fade
_MAKING_SURE_S = 1.2
_MOST_OFFENDERS, _MOST_ASKED = 8, 2


@dataclass(eq=False)
class Strays:
    clock: Clock
    policy: Policy
    scheduler: Scheduler
    control: ControlLink
    whereabouts: Whereabouts
    channels: Channels
    calls: Calls
    queue: Queue
    clearing: Clearing
    presence: Presence

    async def before_grant(self, call: Call, channel: Channel) -> None:
        """A call with no label, as between two prefixes, can only have the channel cleared again before it begins.

        That is repeated for a moment, until the radios of the last call have answered on the control channel.
        """
        clock, give_up_at = self.clock, self.clock.now + _MAKING_SURE_S
        while labels_against(call, self.channels.strays(channel)) is None:
            self.clearing.send_clear(channel, 2)
            await clock.sleep(channel.link.quiet_at - clock.now)
            doubtful = self._unremovable(call, channel)
            if call.emergency or not doubtful or clock.now > give_up_at or not self.scheduler.calm:
                return
            await clock.sleep(RETUNE_S)
            for radio in doubtful:
                if await self.control.hears(radio, tries=1):
                    self.whereabouts.hear_on_control(radio)

    def _unremovable(self, call: Call, channel: Channel) -> list[Address]:
        """Radios that may have missed CLEAR, and that no label would send away."""
        stays = (stay for stay in self.whereabouts.strays(channel.number) if not stay.is_group)
        return [stay.address for stay in stays if labels_against(call, [stay]) is None][:_MOST_ASKED]

    def at_start(self, call: Call, channel: Channel) -> None:
        if count := self.policy.settings.control.style.label_messages:
            for label in call.labels()[:1]:
                _send(channel, label, m.CLEAR_STRAYS, count)
        self._send_away(call, channel)
        if (strays := self.whereabouts.strays(channel.number)) and not (call.data or call.ended):
            self.clearing.spawn(call, self._repeat_label(call, channel, strays))

    async def _repeat_label(self, call: Call, channel: Channel, strays: list[Stay]) -> None:
        """A stray that was talking in a fade has heard nothing so far, and its TN has not run either.

        The label waits for a pause, unless someone is known to have talked through CLEAR. It is also sent when the
        talker falls silent without a Pressel Off: that may have been lost in a fade, and the next Pressel On too.
        """
        clock, gate, until = self.clock, channel.gate, self.clock.now + LONGEST_ITEM_S
        urgent = any(stay.talking or stay.talked for stay in strays)

        def send() -> None:
            for label in labels_against(call, strays) or call.labels()[:1]:
                _send(channel, label, m.CLEAR_STRAYS, 1)

        while clock.now < until:
            await clock.sleep(LONGEST_TN_S + _INTERVAL_S)
            sent_in_gap = False
            while not channel.all_can_hear(clock.now):
                if clock.now >= channel.link.replies_until:
                    if urgent and gate.talking:
                        break
                    if gate.is_silent(clock.now) and not sent_in_gap:
                        send()
                        sent_in_gap = True
                await clock.sleep(_TICK_S)
            send()

    def before_speech(self, call: Call, channel: Channel) -> None:
        """An item begins, or its talker sends MAINT in it. One message at this moment costs the least speech."""
        if self.clock.now - call.labelled_at > TURN_ROUND_S and not call.data:
            self._send_away(call, channel)

    def note_offender(self, call: Call, channel: Channel, label: Address, is_party: bool) -> None:
        """Someone who may not talk has sent MAINT. It is corrected when it has let go, and can hear."""
        if not is_party:
            self.whereabouts.hear_stray(label, channel.number, self.clock.now)
        if len(call.offenders) < _MOST_OFFENDERS and not call.data:
            call.offenders[label] = is_party
        call.stirred.notify()

    def doubt_newcomer(self, call: Call, radio: Address) -> None:
        """A radio that names itself in a group call may be left from an earlier one. A label does a member no harm."""
        if len(call.offenders) < _MOST_OFFENDERS and not call.data:
            call.offenders.setdefault(radio, False)

    async def keep_order(self, call: Call, channel: Channel) -> None:
        clock, gate = self.clock, channel.gate
        disabled_after = -1  # the slot of the last GTC whose listeners have been disabled

        announcement = call.type is CallType.ANNOUNCEMENT and call.calls_radios

        def newcomers() -> bool:
            return announcement and call.last_grant_slot > disabled_after

        def has_work() -> bool:
            granting = any(not grant.finished for grant in (*call.grants, *call.repeats))
            strays = not call.data and self.whereabouts.strays(channel.number)
            return bool(call.offenders or strays or newcomers() or (announcement and granting))

        while True:
            await clock.until(call.stirred, has_work)
            await clock.sleep(_TICK_S)
            if newcomers():  # this cannot wait for a pause: the announcement may have none
                disabled_after = call.last_grant_slot
                await clock.sleep(RETUNE_S)
                assert isinstance(call.called, Address)
                _send(channel, call.called, m.DISABLE_TRANSMISSION, 1 if gate.talking else 2)
            paused = clock.now >= max(gate.signal_at + TURN_ROUND_S, channel.link.replies_until)
            if gate.busy(clock.now) or not paused:
                # A stray that was talking may have stopped unnoticed, and must not overhear the party who talks next.
                due = clock.now - call.labelled_at >= _INTERVAL_S / 2 and self.whereabouts.has_stranded(channel.number)
                if due and (gate.talking or paused):
                    self._send_away(call, channel)
                continue
            offenders, call.offenders = call.offenders, {}
            for label in (label for label, is_party in offenders.items() if is_party):
                _send(channel, label, m.DISABLE_TRANSMISSION, 2)
            known = [stay for stay in self.whereabouts.strays(channel.number) if stay.talking]
            if labels_against(call, known) is None and self.channels.control:
                await self._regroup(call, channel)
            elif not all(offenders.values()):
                for label in call.labels():
                    _send(channel, label, m.CLEAR_STRAYS, 2)
            elif clock.now - call.labelled_at < _INTERVAL_S or await self._finds_a_stray(call, channel):
                continue
            else:
                self._send_away(call, channel)
            call.labelled_at = clock.now
            self.whereabouts.send_away(self.whereabouts.strays(channel.number), clock.now)
            self.queue.wake()

    async def _finds_a_stray(self, call: Call, channel: Channel) -> bool:
        """Ask for those that only a regrouping would remove. True also if someone began to talk meanwhile."""
        for radio in () if call.groups else self._unremovable(call, channel):
            if await self.presence.answers(call, channel, radio, tries=1) or channel.gate.busy(self.clock.now):
                return True
        return False

    async def _regroup(self, call: Call, channel: Channel) -> None:
        """No label would part a stray from this call, so everyone is cleared and the parties are fetched back."""
        call.regrouped = True
        self.clearing.send_clear(channel, 2)
        await self.clock.sleep(RETURN_S)
        for address, word in list(call.granted.items()):
            self.calls.send_to_channel(call, address, word)
        words = dict.fromkeys(call.granted.values())
        call.add_grants(*(self.control.post(Outgoing((word,), call.urgency, repeats=1)) for word in words))

    def _send_away(self, call: Call, channel: Channel) -> None:
        strays = self.whereabouts.strays(channel.number)
        removable = [stay for stay in strays if labels_against(call, [stay])]
        for label in labels_against(call, removable) or ():
            call.labelled_at = self.clock.now
            _send(channel, label, m.CLEAR_STRAYS, 1)


def labels_against(call: Call, strays: list[Stay]) -> list[Address] | None:
    """The fewest labels that send all these away. None if no label would, or if it would send a party away too.

    Which GTC a member of a group obeyed is not known, so it needs a label that was in none of its call's, or all.
    """
    chosen: list[Address] = []
    for stay in (stay for stay in strays if stay.address not in call.addressed()):
        possible = [label for label in call.labels() if label not in stay.labels]
        sure = [label for label in possible if label not in stay.company]
        if not possible:
            return None
        if not any(label in chosen for label in sure):
            chosen += sure[:1] or (call.labels() if stay.is_group or stay.grant is None else possible[:1])
    return list(dict.fromkeys(chosen))


def _send(channel: Channel, address: Address, oper: int, count: int) -> None:
    word = m.MAINT(pfix=address.prefix, ident1=address.ident, chan=channel.number, oper=oper)
    channel.link.post(Outgoing((word,), repeats=count - 1))
