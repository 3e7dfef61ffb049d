"""Sending one message to a group, on a link of its own (17.1.1.1.10, 17.2.3.1.1)."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from codec.address import CONTROLLER, DNI, IPFIXI
from codec.data import CallerAddress
from codec.dataitems import Dataitem
from codec.framing import SLOT_SECONDS
from codec.layout import Codeword
from codec.standard_data import AHYD, DAHYX, DALG, DRQG, GTT, GroupSITH
from tsc.core.air.clock import Clock
from tsc.core.air.data_slots import WAIT_FRAMES
from tsc.core.air.journal import Journal
from tsc.core.air.links import ControlLink
from tsc.core.air.outgoing import Message, Outgoing, Urgency
from tsc.core.state.data_calls import DataCall, DataCalls, DataChannel, DataLink, ItemInFlight
from tsc.model.vocabulary import Outcome

ALL_DONE = 1  # TOC
_MOST_SENDINGS = 4
_TDN_S = 54.0  # members stay for at least so long after GTT, and every sending must have ended by then
_FRAMES, _FRAME_SLOTS = 3, 3  # in which members may ask for a repeat
_RETUNE_S = 0.2
_RETURN_S = 1.0  # for members to find the control channel again, before the next message


def ahoy_for(call: DataCall, interactive: bool = False) -> Message:
    called, caller = call.recipient, call.sender
    foreign = caller != CONTROLLER and caller.prefix != called.prefix
    ahoy = AHYD(
        pfix=called.prefix,
        ident1=called.ident,
        ident2=DNI if caller == CONTROLLER else IPFIXI if foreign else caller.ident,
        port=call.port,
        inter=interactive,
        hadt=call.hadt,
        e=call.emergency,
        ad=foreign,
    )
    return (ahoy, CallerAddress(pfix2=caller.prefix, ident2=caller.ident)) if foreign else (ahoy,)


def grant_for(link: DataLink) -> GTT:
    prefix, ident = link.address
    return GTT(pfix=prefix, ident1=ident, chan=link.on.channel.number, o_r=link.calling, trans=link.trans)


@dataclass(eq=False)
class GroupSending:
    clock: Clock
    journal: Journal
    control: ControlLink
    data_calls: DataCalls

    def begin(self, call: DataCall, on: DataChannel, bits: str) -> None:
        """Groups take turns. Members wait for only TDN, and a radio may belong to several groups.

        An emergency waits only for a message that is on its way, or that is for its own group.
        """
        earlier = [
            other
            for other in self.data_calls.all.values()
            for link in other.links
            if link.is_group and (not call.emergency or link.announced_at is not None or link.address == call.recipient)
        ]
        link = self.data_calls.add_link(call, call.recipient, on, is_group=True)
        link.down.add(bits, more=False)
        self.clock.spawn_aside(self._announce(link, earlier))

    def forward(self, source: DataLink, bits: str) -> None:
        """A radio's message to the group that it has called."""
        first = source.call
        call = DataCall(
            self.journal.new_id("d"), first.sender, first.recipient, first.port, first.hadt, first.emergency
        )
        self.begin(self.data_calls.add(call), source.on, bits)
        first.forwarding += 1
        self.clock.spawn_aside(self._hold_back(first, call))

    async def _hold_back(self, first: DataCall, call: DataCall) -> None:
        await self._end_of(call)
        await self.clock.sleep(_RETURN_S)
        first.forwarding, first.active_at = first.forwarding - 1, self.clock.now

    async def _end_of(self, call: DataCall) -> None:
        await self.clock.until(call.changed, lambda: call.ended)

    async def _announce(self, link: DataLink, earlier: list[DataCall]) -> None:
        """No member replies, so each message goes twice. Members that are on the data channel are told there."""
        call = link.call
        for other in earlier:
            await self._end_of(other)
        if earlier:
            await self.clock.sleep(_RETURN_S)
        link.announced_at = self.clock.now
        urgency = Urgency.EMERGENCY if call.emergency else Urgency.PROGRESS
        company = any(not each.is_group and each.address != call.sender for each in link.on.links.values())
        for way in [self.control, link.on.slots] if company else [self.control]:
            for words in 2 * [ahoy_for(call)] + 2 * [(grant_for(link),)]:
                if link.open and not await way.send(Outgoing(words, urgency)) and way is self.control:
                    self.data_calls.drop(link, Outcome.FAILED)
        await self.clock.sleep(_RETUNE_S)
        link.granted = True
        self.data_calls.connect(call)

    async def take_turn(self, link: DataLink, answer: Callable[[list[Codeword]], Awaitable[None]]) -> None:
        """Send the message once. The link stays open for another turn if a member asks for that.

        `answer` is given the requests that are heard meanwhile, since an emergency may use any frame.
        """
        call, slots, down = link.call, link.on.slots, link.down
        if down.sending is None:
            bits, _ = down.outbox.take(down.outbox.size)
            down.sending = ItemInFlight(Dataitem.of(bits, call.hadt), len(bits), more=False, wanted=[])
        item = down.sending.item
        ends_at = self.clock.now + (len(item.words) // 2 + 2) * SLOT_SECONDS
        if not link.abandoned and ends_at < (link.announced_at or 0) + _TDN_S:
            head = GroupSITH(trans=link.trans, user_data=item.head, lastbit=item.lastbit, fragl=len(item.words))
            await slots.exchange((head,), user_data=item.words)
            link.sendings, call.bits_sent = link.sendings + 1, down.sending.size
            if link.sendings < _MOST_SENDINGS and await self._is_wanted_again(link, answer):
                return
        prefix, ident = link.address
        closing = DAHYX(pfix=prefix, ident1=ident, i_t=1, toc=ALL_DONE if link.sendings else 0, trans=link.trans)
        for _ in range(2):
            await slots.exchange((closing,))
        self.data_calls.drop(link, Outcome.SENT if link.sendings else Outcome.FAILED)

    async def _is_wanted_again(self, link: DataLink, answer: Callable[[list[Codeword]], Awaitable[None]]) -> bool:
        marker = DALG(rtrans=link.trans, w_f=WAIT_FRAMES, dn=_FRAME_SLOTS)
        for _ in range(_FRAMES):
            frame = await link.on.slots.exchange((marker,), _FRAME_SLOTS)
            await answer(frame.requests)
            if frame.collisions or any(isinstance(word, DRQG) and word.trans == link.trans for word in frame.requests):
                return True
        return False
