"""Where each radio and group probably is, and whether it can hear.

A radio is deaf while it transmits and in a fade, so a message that was sent may not have been heard. This is the one
account of what was sent and of what has been heard since. A radio that it does not mention is on the control channel,
switched off, or an unnamed listener in a group call.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field

from codec.address import Address
from codec.messages import GTC
from tsc.core.air.clock import Clock, Signal
from tsc.model.timers import LONGEST_ITEM_S, LONGEST_TN_S, RETURN_S

MAX_STAYS = 1000  # on one channel; beyond that, further members who name themselves are not noted
MAX_ARRIVALS = 200
_JUST_NOW_S = 2.0  # longer than any run of CLEAR messages


@dataclass(eq=False)
class Stay:
    """The time that one radio, or the members of one group, spend on a traffic channel."""

    address: Address
    channel: int
    grant: GTC | None  # what sent it there; None for a member of a group that has named itself there
    sent_at: float
    is_group: bool = False
    heard_at: float | None = None  # on that channel; None if it may never have arrived, or may have gone
    cleared_at: float | None = None  # when it was last told to leave
    talking: bool = False  # it may have been transmitting then, and so not have heard
    talked: bool = False  # it was, and has been told again since. It may have begun another item just then
    earlier: "tuple[Stay, ...]" = ()  # of a group, in calls that a member may have talked on in, the oldest first
    gone: bool = False  # it is known to have left, or everything has been tried
    company: set[Address] = field(default_factory=set)  # every address in the GTCs of its call

    @property
    def labels(self) -> set[Address]:
        """The addresses that MAINT (OPER=110) can carry without sending it away (9.2.3.7)."""
        return {self.grant.address1, self.grant.address2} if self.grant else set()

    def may_talk_on(self, now: float) -> bool:
        """A talker may be noticed only once the CLEAR messages have ended."""
        just_cleared = self.cleared_at is not None and now - self.cleared_at < _JUST_NOW_S
        return not self.gone and (self.talking or just_cleared)

    @property
    def left_talking(self) -> "list[Stay]":
        return [each for each in self.earlier if each.talking and not each.gone]


class Whereabouts:
    def __init__(self) -> None:
        self.changed = Signal()  # somebody may be able to hear the control channel sooner than was thought
        self.arrivals: deque[tuple[float, Address]] = deque(maxlen=MAX_ARRIVALS)  # on the control channel
        self.hunting_until = -math.inf  # any radio may still be looking for the control channel
        self.on_data_channel: set[Address] = set()
        self._latest: dict[Address, Stay] = {}
        self._on_channel: defaultdict[int, list[Stay]] = defaultdict(list)
        self._company: defaultdict[int, set[Address]] = defaultdict(set)  # of the call on each channel

    # What was sent

    def send(self, address: Address, grant: GTC, now: float, is_group: bool = False) -> None:
        """A GTC sends a radio or a group to a traffic channel."""
        if self.is_stranded(address) and self._latest[address].channel != grant.chan:
            del self._latest[address]  # it cannot hear this GTC yet, so it is still a stray where it is
        elif not is_group:
            self.forget(address)
        earlier: tuple[Stay, ...] = ()
        if last := self._latest.get(address):
            earlier = tuple(stay for stay in (*last.earlier, last) if stay.may_talk_on(now))
            last.earlier = ()
        if len(self._company[grant.chan]) < MAX_STAYS:
            self._company[grant.chan].update((grant.address1, grant.address2))
        self._add(Stay(address, grant.chan, grant, now, is_group, earlier=earlier))

    def clear(self, channel: int, now: float, transmitting: bool, talker: Address | None) -> None:
        """CLEAR is being sent. If somebody is `transmitting` there, `talker` is the address in its MAINT, if any."""
        stays, company = self._on_channel[channel], self._company.pop(channel, set())
        for stay in stays:
            if not stay.gone and (stay.cleared_at is None or stay.talking):
                stay.company = stay.company or company
                stay.cleared_at = now
                stay.talking = transmitting and (stay.is_group or talker in (None, stay.address))
                self.arrivals.append((now + RETURN_S, stay.address))
        for stay in stays:
            if stay.cleared_at is not None and now - stay.cleared_at > LONGEST_ITEM_S:
                self._drop(stay)
        self._on_channel[channel] = [stay for stay in stays if not stay.gone]
        self.changed.notify()

    def dismiss(self, address: Address, now: float) -> None:
        """It no longer belongs in a call that goes on, but has not said that it has left."""
        if (stay := self._latest.get(address)) and stay.cleared_at is None:
            stay.cleared_at = now
            self.changed.notify()

    def send_away(self, strays: list[Stay], now: float) -> None:
        """They have been told to leave at a moment when nobody was transmitting."""
        for stay in strays:
            if stay.talking:
                stay.talking, stay.talked, stay.cleared_at = False, True, now
                self.arrivals.append((now + RETURN_S, stay.address))
                self.changed.notify()
            elif stay.cleared_at is not None and now - stay.cleared_at > LONGEST_TN_S:
                self._drop(stay)  # one that had heard nothing for so long would have left by itself

    # What was heard

    def hear_on_channel(self, address: Address, channel: int, now: float) -> None:
        """A radio that belongs on the channel has named itself there."""
        stay = self._latest.get(address)
        if stay is None or stay.channel != channel or stay.cleared_at is not None:
            if len(self._on_channel[channel]) >= MAX_STAYS:
                return
            self.forget(address)
            self._add(stay := Stay(address, channel, None, now))
        stay.heard_at = now

    def hear_stray(self, talker: Address | None, channel: int, now: float) -> None:
        """A radio that was told to leave the channel is transmitting there. With None, it has not named itself."""
        for stay in self.strays(channel):
            assert stay.cleared_at is not None
            if stay.address == talker or ((talker is None or stay.is_group) and now - stay.cleared_at < _JUST_NOW_S):
                stay.cleared_at, stay.talking = now, True

    def name_stray(self, radio: Address, channel: int, now: float) -> None:
        """The member of a group who talked through CLEAR has given its address."""
        if not self.is_stranded(radio) and any(stay.talking and stay.is_group for stay in self.strays(channel)):
            self.forget(radio)
            self._add(Stay(radio, channel, None, now, heard_at=now, cleared_at=now, talking=True))

    def hear_on_control(self, radio: Address) -> None:
        """A party of a call keeps its stay, since what was heard may have crossed with its GTC."""
        if (stay := self._latest.get(radio)) and (stay.cleared_at is not None or stay.grant is None):
            self.forget(radio)

    def doubt(self, radio: Address, now: float) -> None:
        """A party of a call seems not to be on its channel, and should be sent there again."""
        if (stay := self._latest.get(radio)) and stay.heard_at is not None:
            stay.heard_at, stay.sent_at = None, now

    def arrive(self, radio: Address, now: float) -> None:
        """It has been switched on, or has come from another site."""
        self.arrivals.append((now, radio))

    def leave_data_channel(self, radio: Address, now: float) -> None:
        self.on_data_channel.discard(radio)
        self.arrive(radio, now)
        self.changed.notify()

    def forget(self, address: Address) -> None:
        """It has left its traffic channel."""
        if stay := self._latest.get(address):
            self._drop(stay)
            self.changed.notify()

    # What follows from it

    def stay(self, address: Address) -> Stay | None:
        return self._latest.get(address)

    def is_unheard(self, radio: Address) -> bool:
        """Whether it was sent to a channel and has shown no sign of being there."""
        stay = self._latest.get(radio)
        return stay is not None and stay.heard_at is None

    def was_heard_on(self, radio: Address, channel: int) -> bool:
        """Whether it has named itself in the call that is on this channel now."""
        stay = self._latest.get(radio)
        return stay is not None and stay.channel == channel and stay.cleared_at is None

    def back_at(self, address: Address) -> float:
        """From when it can probably hear the control channel. That is infinitely far off while it is in a call."""
        if address in self.on_data_channel:
            return math.inf
        stay = self._latest.get(address)
        if stay is None or (stay.grant is None and stay.cleared_at is None):  # a member may leave without a word
            return self.hunting_until
        if stay.cleared_at is None or stay.talking or stay.left_talking:
            return math.inf
        cleared_at = max([stay.cleared_at, *(each.cleared_at or 0 for each in stay.earlier)])
        return max(cleared_at + RETURN_S, self.hunting_until)

    async def until_back(self, clock: Clock, addresses: list[Address], timeout: float) -> bool:
        """Wait until all of these can probably hear the control channel. False means that time ran out."""
        deadline = max(clock.now, self.hunting_until) + timeout

        def back_at() -> float:
            return max(map(self.back_at, addresses), default=-math.inf)

        while (expected := back_at()) > clock.now:
            if clock.now >= deadline:
                return False
            await clock.until(self.changed, lambda: back_at() != expected, min(expected, deadline) - clock.now + 1e-6)
        return True

    def is_stranded(self, radio: Address) -> bool:
        """Whether it is talking on, unaware that its call has been cleared."""
        stay = self._latest.get(radio)
        return stay is not None and stay.talking and not stay.is_group

    def may_be_stranded(self, radio: Address) -> bool:
        """The same, but it may also be the unnamed member of a group who is doing that."""
        stays = (stay for stays in self._on_channel.values() for stay in stays)
        return any(stay.talking and not stay.gone and (stay.is_group or stay.address == radio) for stay in stays)

    def strays(self, channel: int) -> list[Stay]:
        """Those who were told to leave a channel, and may not have heard."""
        return [stay for stay in self._on_channel[channel] if stay.cleared_at is not None and not stay.gone]

    def has_stranded(self, channel: int) -> bool:
        return any(stay.talking for stay in self.strays(channel))

    def rest(self, channel: int, silent_s: float) -> None:
        """The channel's transmitter has been off for so long. After TN, every radio has left by itself (9.2.3.6)."""
        if silent_s > LONGEST_TN_S:
            for stay in self.strays(channel):
                if not stay.talking:
                    self._drop(stay)

    def _add(self, stay: Stay) -> None:
        stays = self._on_channel[stay.channel]
        if len(stays) >= MAX_STAYS // 2:
            stays[:] = [each for each in stays if not each.gone]
        stays.append(stay)
        self._latest[stay.address] = stay

    def _drop(self, stay: Stay) -> None:
        stay.gone = True
        if self._latest.get(stay.address) is stay:
            del self._latest[stay.address]
            if talking := stay.left_talking:
                self._latest[stay.address], talking[-1].earlier = talking[-1], tuple(talking[:-1])
