"""A radio's request to send a status (13) or short data (14): checking it, and fetching what it has to send."""

import math
from dataclasses import dataclass, field, replace

from codec import messages as m
from codec.address import EVERYONE, IPFIXI, PABXI, PSTNGI, PSTNSI, SDMI, TSCI, Address
from codec.data import DATA
from codec.dialling import Party
from codec.shortdata import Payload
from tsc.core.air.clock import Clock
from tsc.core.air.outgoing import Message
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.common.delivering import Delivering
from tsc.core.procedures.common.message_share import MessageShare
from tsc.core.procedures.common.transaction import Transaction
from tsc.core.procedures.common.waiting import Waiting
from tsc.core.state.deliveries import MAX_REMEMBERED_RADIOS, Deliveries, Delivery, Segment
from tsc.core.state.diversion_table import DiversionTable
from tsc.core.state.requests import Request
from tsc.core.state.subscribers import Subscribers
from tsc.model.tables import keep_newest
from tsc.model.timers import TB_S
from tsc.model.vocabulary import Outcome, Service, Traffic

_OTHER_PARTIES = (IPFIXI, TSCI, EVERYONE.ident, PSTNGI, PABXI, *PSTNSI)
_MAX_SEGMENTS = 4
_FIRST_SEGMENT = 4  # AHYC's DESC; 5 to 7 ask for the later ones, and 0 for a message of plain MPT 1327
_PLAIN_FOR_S = 3600.0  # a radio that knows only DESC 0 is not asked for segments again for so long
# When so many radios have declined and none has sent a segment, a busy channel spends no slots on asking the others.
_PLAIN_FLEET = 20


@dataclass(eq=False)
class Messaging:
    clock: Clock
    scheduler: Scheduler
    subscribers: Subscribers
    diversions: DiversionTable
    deliveries: Deliveries
    transaction: Transaction
    delivering: Delivering
    waiting: Waiting
    message_share: MessageShare
    _plain: dict[Address, float] = field(default_factory=dict)  # radios that declined to send a segment, and when
    _heard_segments: bool = False

    async def serve_status(self, request: Request) -> None:
        assert isinstance(request.word, m.RQQ)
        refused = self._refused(request, self.subscribers.why_not_allowed(request.radio, Service.STATUS))
        if not refused and (recipient := await self.transaction.destination(request)):
            self._accept(request, recipient, status=request.word.status)

    async def serve_short_data(self, request: Request) -> None:
        word, subscribers, radio = request.word, self.subscribers, request.radio
        assert isinstance(word, m.RQC)
        reason = "SLOTS is reserved" if word.slots < 2 else subscribers.why_not_allowed(radio, Service.SHORT_DATA)
        if not (word.ext or word.address1.is_user or word.ident1 in _OTHER_PARTIES):
            reason = f"short data cannot go to ident {word.ident1}"
        if self._refused(request, reason):
            return
        # For a party of another prefix, it is HEAD that gives the address (14.1.3).
        by_head = word.ident1 == IPFIXI and not word.ext
        named = None if by_head else await self.transaction.destination(request)
        if not by_head and (named is None or self._turned_away(self.delivering.new_for(request, named))):
            return
        if self.message_share.keeps_waiting:  # no long message can go out while a reply is still due
            self.transaction.tell(request, m.ACKI, 1)
        if not await self.message_share.turn(request, word.slots):
            self.transaction.refuse(request, "too many messages", Outcome.OVERLOAD)
        elif fetched := await self._fetch(request, word.slots):
            head, segments = fetched
            if not self._refused(request, None if named or head.address1.is_user else "HEAD names no unit or group"):
                self._accept(request, named or head.address1, codewords=segments[0], later=tuple(segments[1:]))

    async def _fetch(self, request: Request, slots: int) -> tuple[m.HEAD, list[Segment]] | None:
        """Ask for each segment in turn (MAP27 appendix 3). With None, the transaction has ended."""
        radio, now = request.radio, self.clock.now

        def is_head(word: object) -> bool:
            return isinstance(word, m.HEAD) and word.address2 == radio

        may_go_on = slots == 3 and now - self._plain.get(radio, -math.inf) > _PLAIN_FOR_S  # a first segment is full
        may_go_on &= self._heard_segments or len(self._plain) < _PLAIN_FLEET or self.scheduler.calm
        reply = await self.transaction.solicit(request, SDMI, slots, _FIRST_SEGMENT, is_head) if may_go_on else ()
        self._heard_segments |= bool(reply and is_head(reply[0]))
        if not (reply and is_head(reply[0])):
            plain_since = now if reply else self._plain.get(radio)
            self._plain.pop(radio, None)
            if not (reply := await self.transaction.invite(request, SDMI, slots, 0, is_head)):
                return None
            may_go_on = False
            if plain_since is not None:
                self._plain[radio] = plain_since
                keep_newest(self._plain, MAX_REMEMBERED_RADIOS)
        head, segments = reply[0], [_segment(reply)]
        assert isinstance(head, m.HEAD)
        may_go_on = may_go_on and Payload.from_codewords(segments[0]).first
        while may_go_on and len(segments) < _MAX_SEGMENTS and Payload.from_codewords(segments[-1]).more:
            reply = await self.transaction.solicit(request, SDMI, slots, _FIRST_SEGMENT + len(segments), is_head)
            if not reply:
                self.transaction.refuse(request, "the radio did not send all of its message", Outcome.UNAVAILABLE)
                return None
            # A radio that sends each segment after a request of its own has no more to give now.
            if not is_head(reply[0]) or Payload.from_codewords(_segment(reply)).first:
                break
            segments.append(_segment(reply))
        return head, segments

    def _refused(self, request: Request, reason: str | None) -> bool:
        if reason:
            self.transaction.refuse(request, reason)
        return reason is not None

    def _turned_away(self, delivery: Delivery) -> bool:
        """Refuse or divert short data before the radio spends slots on sending it."""
        assert delivery.request
        if self._refused(delivery.request, self.delivering.why_not(delivery)):
            return True
        target = self.diversions.destination(delivery.sender, delivery.recipient, Traffic.DATA)
        if target != delivery.recipient:
            self.transaction.divert(delivery.request, delivery.recipient, target)
        return target != delivery.recipient

    def _accept(
        self,
        request: Request,
        recipient: Party,
        status: int | None = None,
        codewords: Segment = (),
        later: tuple[Segment, ...] = (),
    ) -> None:
        """A radio that has had our ACK may not ask again within TB (13.2.2.4), so one that does has missed it.

        After TB, a retry cannot be told from the same message sent on purpose, so it is delivered again.
        """
        delivery = replace(self.delivering.new_for(request, recipient), status=status, codewords=codewords, later=later)
        content, time = self.deliveries.latest.get(request.radio, (None, 0.0))
        last = replace(delivery, codewords=later[-1]) if later else delivery
        if content == last.content and request.began_at - time < TB_S:
            self.transaction.spawn(request, self.delivering.acknowledge(last, Outcome.DONE))
            return
        self.waiting.keep_alive(request)
        self.delivering.start(delivery)


def _segment(message: Message) -> Segment:
    """Bit 2 of the first and third codeword is the sender's; in the others it is each link's own RSA."""
    data = (word for word in message[1:] if isinstance(word, DATA))
    return tuple(replace(word, rsa=word.rsa * (1 - index % 2)) for index, word in enumerate(data))
