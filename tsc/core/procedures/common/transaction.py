"""Answering one radio's request, and asking that radio for more, up to the last acknowledgement."""

from collections.abc import Callable
from dataclasses import dataclass

from codec import dialling
from codec import messages as m
from codec.address import ALLI, CONTROLLER, EVERYONE, IPFIXI, PABXI, PSTNGI, PSTNSI, REGI, TSCI, Address
from codec.data import DiversionAddress
from codec.dialling import Party, Telephone
from codec.standard_data import RQD
from tsc.core.air.clock import Clock, Procedure
from tsc.core.air.journal import Journal
from tsc.core.air.links import TRIES
from tsc.core.air.outgoing import DueReply, Message, Outgoing, Question, Urgency, acknowledging
from tsc.core.air.scheduler import Scheduler
from tsc.core.state.calls import Calls
from tsc.core.state.queue import Queue
from tsc.core.state.requests import Request, Requests
from tsc.core.state.subscribers import Subscribers
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.events import Refusal
from tsc.model.timers import TB_S
from tsc.model.vocabulary import Outcome

SPREAD_SLOTS = 5  # between repeats that are meant to outlast a fade
_QUICK_RETRY_SLOTS = 6
_EMERGENCY_ROUNDS = 30  # of about a second each; TW ends them too
_DESCRIPTORS = {PSTNGI: dialling.DESC_PSTN, PABXI: dialling.DESC_PABX}
_FINAL: dict[Outcome, tuple[type[m.Acknowledgement], int]] = {
    Outcome.DONE: (m.ACK, 0),
    Outcome.DELIVERED: (m.ACK, 0),
    Outcome.SENT: (m.ACK, 0),
    Outcome.DENIED: (m.ACKX, 0),
    Outcome.REFUSED: (m.ACKX, 0),
    Outcome.OVERLOAD: (m.ACKX, 1),
    Outcome.BUSY: (m.ACKV, 1),
    Outcome.PREEMPTED: (m.ACKV, 1),
    Outcome.CALL_BACK: (m.ACKB, 0),
}  # anything else is ACKV(QUAL=0): not in contact, or abandoned


@dataclass(eq=False)
class Transaction:
    clock: Clock
    journal: Journal
    scheduler: Scheduler
    subscribers: Subscribers
    whereabouts: Whereabouts
    calls: Calls
    queue: Queue
    requests: Requests

    def spawn(self, request: Request, procedure: Procedure) -> None:
        """Run something for as long as the transaction is open."""
        request.tasks.append(self.clock.spawn(procedure, on_failure=lambda: self.conclude(request, Outcome.FAILED)))

    def heard(self, request: Request, slot: int, again: bool = False) -> None:
        """Note that the request was heard. If it is heard `again`, the radio missed our reply, so we repeat it."""
        if request.due:
            request.due.settled = True
        request.slot, request.heard_at = slot, self.clock.now
        interim = request.interim
        invitation = self.scheduler.returns.invited_alone(slot) if request.on_control else None
        request.polled = invitation is m.ALHS and isinstance(request.word, m.RQC)
        if isinstance(request.word, m.RQR) and invitation is m.ALHR:
            request.demanded, interim, again = True, request.ack(m.ACK, 0), False  # it takes no ACKI (8.3.2.2)
        request.due = self.scheduler.promise(slot, interim) if request.on_control else DueReply(0, interim)
        if request.emergency:  # until it has ACKE, the radio ignores every other acknowledgement (10)
            request.link.post(Outgoing((interim,), request.urgency, owner=request.radio), request.due)
            request.due = None
        if again and not (request.emergency and request.progress == interim):
            self._say(request, request.progress)

    def tell(self, request: Request, kind: type[m.Acknowledgement], qual: int) -> None:
        """Report progress, unless that is what the radio was last told."""
        if request.open and (request.ack(kind, qual) != request.progress or request.unanswered):
            request.progress = request.ack(kind, qual)
            self._say(request, request.progress)

    def _say(self, request: Request, word: m.Acknowledgement) -> None:
        if request.telling:
            request.telling.cancel()
        request.telling = request.link.post(Outgoing((word,), request.urgency, owner=request.radio), request.due)

    def conclude(self, request: Request, outcome: Outcome) -> None:
        kind, qual = _FINAL.get(outcome, (m.ACKV, 0))
        if kind is m.ACKV and request.ident1 in (REGI, TSCI) and not isinstance(request.word, m.RQC | m.RQS | m.RQE):
            kind, qual = m.ACKX, 1  # the only failure that these may be told (8.2.1.2, 13.1.1.2)
        self._finish(request, (request.ack(kind, qual),))

    def refuse(self, request: Request, reason: str, outcome: Outcome = Outcome.DENIED) -> None:
        self.journal.report(Refusal(radio=request.radio, request=request.word.name, reason=reason))
        self.conclude(request, outcome)

    def divert(self, request: Request, called: Party, target: Party) -> None:
        """Tell the radio where to try instead (9.1.1.4)."""
        is_group = self.subscribers.is_group
        appended: Message
        if isinstance(target, Telephone):
            ident1, appended = target.gateway_ident, dialling.diversion_words(target)
        elif target.prefix == request.radio.prefix and is_group(target) == is_group(called):
            ident1, appended = target.ident, ()
        else:
            address = DiversionAddress(gf=is_group(target), pfixt=target.prefix, identt=target.ident)
            ident1, appended = IPFIXI, (address,)
        self._finish(request, (m.ACKT(pfix=request.radio.prefix, ident1=ident1, ident2=request.radio.ident), *appended))

    def _finish(self, request: Request, words: Message) -> None:
        """Send the last answer, or hold it until the radio is back if a call has taken it to a traffic channel."""
        if request.open and not request.ending:
            request.ending = True
            if not request.unanswered and self.calls.holds_away(request):
                self.spawn(request, self._finish_on_return(request, words))
            else:
                self._say_last(request, words)

    async def _finish_on_return(self, request: Request, words: Message) -> None:
        await self.whereabouts.until_back(self.clock, [request.radio], request.patience_s)
        self._say_last(request, words)

    def _say_last(self, request: Request, words: Message) -> None:
        # A radio that has had no reply yet asks again if it misses this one. Any other needs a repeat.
        repeats = int(not request.unanswered or len(words) > 1)
        # Behind the next polls, the ACK of a report often gets the slot that would else hold filler.
        urgency = Urgency.POLL if request.polled and request.supplied else request.urgency
        last = Outgoing(words, urgency, repeats=repeats, owner=request.radio)
        # A message that is asked for again later than TB is taken for a new one, so its ACK must not be missed.
        slow = isinstance(request.word, m.RQQ | m.RQC) and self.scheduler.retry_slots > _QUICK_RETRY_SLOTS
        if request.emergency or slow:
            last.repeats, last.gap = 3, SPREAD_SLOTS
        request.link.post(last, request.due)
        # Should it be held up until the radio has given up, the radio could take it for the reply to a new request.
        self.clock.later(max(request.gives_up_at - self.clock.now, TB_S), last.cancel)
        self.close(request)

    def close(self, request: Request) -> None:
        """End the transaction. If the request has had no reply yet, the scheduler still sends the interim one."""
        if request.open:
            request.open = False
            del self.requests.table_for(request.word, request.on_control)[request.radio]
            if request.timer:
                request.timer.cancel()
            if request.telling:
                request.telling.cancel()
            for task in request.tasks:
                task.cancel()
            if request.emergency:  # calls to this radio have been waiting
                self.queue.wake()

    async def destination(self, request: Request) -> Party | None:
        """Whom the request names, by extended addressing if need be (9.1.1.2, 9.1.1.3). None ends the transaction."""
        word = request.word
        assert not isinstance(word, m.RQR | m.RQX | RQD)
        if isinstance(word, m.RQS | m.RQE | m.RQC) and word.ext:
            return Telephone("pabx", str(word.ident1), word.flag1 << 1 | word.flag2)
        if word.ident1 in PSTNSI:
            rights = self.subscribers.rights(request.radio)
            number = dict(rights.short_codes).get(word.ident1 - PSTNSI.start + 1)
            if number is None and request.emergency and rights.emergency_to:
                return CONTROLLER  # whose emergencies go to that destination
            if number is None:
                self.refuse(request, "no such prearranged number")
            return Telephone("pstn", number) if number else None
        if word.ident1 not in (IPFIXI, PSTNGI, PABXI):
            return {ALLI: EVERYONE, TSCI: CONTROLLER}.get(word.ident1, word.address1)
        long_number = word.ident1 == PSTNGI and not isinstance(word, m.RQQ) and word.flag1
        return await self.ask_address(request, word.ident1, 2 if long_number else 1)

    async def ask_address(self, request: Request, ident1: int, slots: int = 1) -> Party | None:
        desc = _DESCRIPTORS.get(ident1, dialling.DESC_ADDRESS)
        reply = await self.invite(
            request, ident1, slots, desc, lambda word: isinstance(word, m.SAMIS) and word.desc == desc
        )
        if not reply:
            return None
        assert isinstance(reply[0], m.SAMIS)
        party = dialling.solicited_party(reply[0], reply[1:])
        if isinstance(party, Address) and not party.is_user:
            self.refuse(request, f"{party.ident} is no unit or group")
            return None
        return party

    async def invite(
        self, request: Request, ident1: int, slots: int, desc: int, wanted: Callable[[object], bool]
    ) -> Message:
        """Send AHYC for an address or for data. With no reply, the transaction has ended."""
        reply = await self.solicit(request, ident1, slots, desc, wanted)
        # A radio that missed ACKE declines AHYC (10.2.4), and one in a fade hears neither.
        declined = 0
        for _ in range(_EMERGENCY_ROUNDS if request.emergency else 0):
            if (reply and wanted(reply[0])) or (declined := declined + bool(reply)) > TRIES:
                break
            await request.link.send(Outgoing((request.ack(m.ACKE, 0),), request.urgency))
            reply = await self.solicit(request, ident1, slots, desc, wanted)
        if not (reply and wanted(reply[0])):
            self.refuse(request, "the radio did not send what it was asked for", Outcome.UNAVAILABLE)
            return ()
        return reply

    async def solicit(
        self, request: Request, ident1: int, slots: int, desc: int, wanted: Callable[[object], bool]
    ) -> Message:
        """The reply to AHYC: what is `wanted`, the ACKX with which the radio declines, or nothing."""
        ahoy = m.AHYC(pfix=request.radio.prefix, ident1=ident1, ident2=request.radio.ident, slots=slots, desc=desc)
        declining = acknowledging(ahoy, ahoy.ident2)
        question = Question(request.radio, lambda word: wanted(word) or declining(word), slots)
        reply = await request.link.ask((ahoy,), question, due=request.due, urgency=request.urgency)
        if reply and wanted(reply[0]):
            request.heard_at, request.supplied = self.clock.now, True
        return reply


def outcome_of(reply: Message) -> Outcome:
    """What a called radio means by its reply to an ahoy or HEAD (5.5.2.2)."""
    match reply:
        case (m.ACK() | m.ACKI(),):
            return Outcome.DELIVERED
        case (m.ACKX(qual=qual),):
            return Outcome.OVERLOAD if qual else Outcome.REFUSED
        case (m.ACKV(qual=1),):
            return Outcome.BUSY
        case (m.ACKB(),):
            return Outcome.CALL_BACK
    return Outcome.UNAVAILABLE
