"""What is done with each request on the control channel: turning it away, or passing it to its procedure."""

from dataclasses import dataclass, field

from codec import messages as m
from codec.address import TSCI, Address
from codec.layout import Codeword
from codec.standard_data import RQD
from tsc.core.air.clock import Clock
from tsc.core.air.contacts import Contacts
from tsc.core.air.journal import Journal
from tsc.core.air.links import ControlLink
from tsc.core.air.outgoing import Outgoing
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.attempts import Attempts
from tsc.core.procedures.call_diversion import Diverting
from tsc.core.procedures.calls.placing import Placing
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.procedures.common.message_share import MessageShare
from tsc.core.procedures.common.transaction import Transaction
from tsc.core.procedures.common.waiting import Waiting
from tsc.core.procedures.messaging import Messaging
from tsc.core.procedures.registration import Registering
from tsc.core.procedures.standard_data.connecting import Connecting
from tsc.core.procedures.watching.outstations import OutstationWatch
from tsc.core.state.alarms import Alarms
from tsc.core.state.call import Call
from tsc.core.state.calls import Calls
from tsc.core.state.channels import Channels
from tsc.core.state.policy import Policy
from tsc.core.state.requests import Request, Requests, RequestWord, ident1_of, sender_of
from tsc.core.state.subscribers import Subscribers
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.events import RadioHeard
from tsc.model.rate_limit import RateLimit
from tsc.model.vocabulary import Outcome, Severity

MAX_TRANSACTIONS = 4000
_REQUESTS_PER_SECOND, _REQUESTS_AT_ONCE = 1.0, 20  # of one radio; more than any user could make


@dataclass(eq=False)
class Admitting:
    clock: Clock
    journal: Journal
    policy: Policy
    scheduler: Scheduler
    control: ControlLink
    contacts: Contacts
    alarms: Alarms
    subscribers: Subscribers
    whereabouts: Whereabouts
    channels: Channels
    calls: Calls
    requests: Requests
    transaction: Transaction
    clearing: Clearing
    waiting: Waiting
    outstations: OutstationWatch
    registration: Registering
    placing: Placing
    message_share: MessageShare
    messaging: Messaging
    diverting: Diverting
    attempts: Attempts
    data_connecting: Connecting
    _limit: RateLimit = field(default_factory=lambda: RateLimit(_REQUESTS_PER_SECOND, _REQUESTS_AT_ONCE, overdraft=3))

    def hear(self, word: Codeword, slot: int, quality_db: float | None) -> None:
        if not isinstance(word, RequestWord) or not (radio := sender_of(word)).is_user:
            return None
        self.whereabouts.hear_on_control(radio)
        self.scheduler.access.hear_from(radio)
        self.data_connecting.hear_on_control(radio)
        self.message_share.note_request(is_call=isinstance(word, m.RQS | m.RQE))
        self.contacts.hear(radio)
        self.outstations.hear(radio)
        unwelcome = self.subscribers.why_not_admitted(radio)
        if unwelcome:
            self.subscribers.note_if_barred(radio)
            self.attempts.note(radio, word.name, unwelcome, quality_db)
        else:
            self.journal.report(RadioHeard(radio=radio, codeword=word.name, quality_db=quality_db))
        urgent = isinstance(word, m.RQE) or (isinstance(word, RQD) and word.e)
        if not urgent and self._is_babbling(radio):
            return self._reply(word, slot, m.ACK if isinstance(word, m.RQX) else m.ACKX, 1)
        if isinstance(word, m.RQX):
            return self._cancel(word, slot)
        if isinstance(word, m.RQQ) and self._is_hook_signal(word):
            return self._reply(word, slot, m.ACK, 0)
        table = self.requests.table_for(word, on_control=True)
        earlier = table.get(radio)
        if earlier and earlier.word == word and not earlier.supplied:
            return self.transaction.heard(earlier, slot, again=True)
        if earlier:
            self.waiting.abandon(earlier)
        if table is self.requests.open:
            self.scheduler.withdraw(radio)  # nothing more about its last request (10.1.3)
        request = self.waiting.begin(word, self.control, slot)
        return self._begin(request, unwelcome, quality_db)

    def _begin(self, request: Request, unwelcome: str | None, quality_db: float | None) -> None:
        if request.emergency:
            self._raise_emergency(request, unwelcome)
            if (call := self.calls.on_channel(request.radio)) and not call.holds_emergency:
                self.clearing.note_return(request)  # nothing more may be sent for that call (10.1.3)
            holder = self.channels.control_holder
            if holder and not holder.connected and not holder.emergency:  # it is about to take the control channel
                self.clearing.end(holder, Outcome.PREEMPTED)
            unwelcome = unwelcome if self.policy.settings.emergency.unauthorised == "refuse" else None
        if unwelcome:
            self.transaction.refuse(request, unwelcome)
        elif isinstance(request.word, RQD) and not self.policy.settings.standard_data:
            self.transaction.refuse(request, "standard data is not offered")  # nor invited (17)
        elif len(self.requests.open) + len(self.requests.registering) > MAX_TRANSACTIONS and not request.emergency:
            self.transaction.refuse(request, "too many requests", Outcome.OVERLOAD)
        else:
            self.transaction.spawn(request, self._serve(request, quality_db))

    async def _serve(self, request: Request, quality_db: float | None) -> None:
        word = request.word
        if not request.emergency:
            if not await self.registration.is_genuine(request):
                return None
            unknown = request.radio not in self.subscribers.registered and not isinstance(word, m.RQR)
            if unknown and self.policy.settings.registration.on_demand:
                self.transaction.tell(request, m.ACKI, 1)
                await self.registration.invite(request.radio, m.ALHR)
        if isinstance(word, m.RQS | m.RQE):
            return await self.placing.serve_call_request(request)
        self.clearing.note_return(request)
        match word:
            case m.RQR():
                await self.registration.serve_registration(request, quality_db)
            case m.RQT():
                await self.diverting.serve_diversion(request)
            case m.RQQ():
                await self.messaging.serve_status(request)
            case m.RQC():
                await self.messaging.serve_short_data(request)
            case RQD():
                await self.data_connecting.serve(request)

    def _raise_emergency(self, request: Request, unwelcome: str | None) -> None:
        radio = request.radio
        call = self.calls.on_channel(radio)
        leg = call.members[radio] if call else None
        again = leg and leg.emergency and leg.request and leg.request.word == request.word
        if again and self.whereabouts.is_unheard(radio):
            return  # it only missed its GTC
        remark = f", which is refused other services: {unwelcome}" if unwelcome else ""
        if request.special_code is not None:
            remark = f", with the special code {request.special_code}{remark}"
        self.alarms.raise_emergency(radio, self.subscribers.named(radio), remark)
        if again and leg:
            self.calls.tell_alarm(leg, is_new=True)

    def _is_babbling(self, radio: Address) -> bool:
        """A radio may ask as often as it likes while that costs the others nothing."""
        scheduler = self.scheduler
        if self._limit.allows(self.clock.now, radio) or not scheduler.access.contended(scheduler.number):
            return False
        self.alarms.raise_("babbling_radio", str(radio), Severity.WARNING, f"{radio} is flooding the control channel")
        scheduler.access.shun(radio, scheduler.number)
        return True

    def _reply(self, word: RequestWord, slot: int, kind: type[m.Acknowledgement], qual: int) -> None:
        """An answer that needs no transaction."""
        radio = sender_of(word)
        ack = kind(pfix=radio.prefix, ident1=ident1_of(word), ident2=radio.ident, qual=qual)
        if due := self.scheduler.promise(slot, ack):
            self.control.post(Outgoing((ack,)), due)

    def _cancel(self, word: m.RQX, slot: int) -> None:
        """9.1.1.8. The answer is the same when there is nothing to cancel."""
        radio = word.address2
        request, call = self.requests.open.get(radio), self.calls.on_channel(radio)
        if request and request.ident1 == word.ident1:
            self.waiting.abandon(request)
        elif call and call.request and (call.caller, call.request.ident1) == (radio, word.ident1):
            self.clearing.leave(call, radio, Outcome.CANCELLED)  # it crossed with the GTC
        elif word.ident1 == TSCI and (ringing := self.calls.alerted.get(radio)) and ringing.off_hook:
            self.clearing.end(ringing, Outcome.BUSY)  # the user takes back the answer (13.1.2.1)
        if radio not in self.requests.open:
            self.scheduler.withdraw(radio)
        self._reply(word, slot, m.ACK, 1)

    def _is_hook_signal(self, word: m.RQQ) -> bool:
        """The called user has answered or declined (9.1.1.5)."""
        if word.ident1 != TSCI or word.status not in (m.OFF_HOOK, m.ON_HOOK):
            return False
        calls = self.calls
        call = calls.alerted.get(word.address2)
        if call is None:
            if connected := calls.on_channel(word.address2):
                self._hook_after_grant(connected, word)
            return connected is not None
        if call.checked_at is not None and not call.emergency:  # before that, it could be meant for an older call
            if word.status == m.ON_HOOK:
                self.clearing.end(call, Outcome.BUSY)
            call.off_hook = True
            call.changed.notify()
        return True

    def _hook_after_grant(self, call: Call, word: m.RQQ) -> None:
        radio = word.address2
        leg = call.members[radio]
        if word.status == m.ON_HOOK:
            self.clearing.leave(call, radio)
        elif leg and leg.called == radio and radio in call.granted and not call.between_channels:
            call.add_grants(self.control.post(Outgoing((call.granted[radio],), repeats=1)))
