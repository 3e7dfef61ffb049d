"""Registration (8.2), also on demand (8.3), serial numbers (15), and other questions that are put to one radio."""

from dataclasses import dataclass

from codec import messages as m
from codec.address import TSCI, Address
from codec.layout import Codeword
from codec.serial_number import label_of, matches
from tsc.core.air.clock import Clock
from tsc.core.air.journal import Journal
from tsc.core.air.links import TRIES, ChannelLink, ControlLink
from tsc.core.air.outgoing import DueReply, Message, Question, Urgency, acknowledging
from tsc.core.procedures.common.presence import Presence
from tsc.core.procedures.common.transaction import Transaction
from tsc.core.state.alarms import Alarms
from tsc.core.state.calls import Calls
from tsc.core.state.policy import Policy
from tsc.core.state.requests import Request, Requests, RequestWord, sender_of
from tsc.core.state.subscribers import Subscribers
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.events import Registration
from tsc.model.vocabulary import Outcome, Severity

_EMERGENCY_TRIES = 25  # about 12 s, to outlast a fade


@dataclass(eq=False)
class Registering:
    clock: Clock
    journal: Journal
    policy: Policy
    control: ControlLink
    alarms: Alarms
    subscribers: Subscribers
    whereabouts: Whereabouts
    calls: Calls
    requests: Requests
    transaction: Transaction
    presence: Presence

    async def serve_registration(self, request: Request, quality_db: float | None) -> None:
        self.subscribers.register(request.radio)
        self.whereabouts.arrive(request.radio, self.clock.now)
        self.journal.report(Registration(radio=request.radio, quality_db=quality_db))
        await self.journal.stored()
        self.transaction.conclude(request, Outcome.DONE)

    async def is_genuine(self, request: Request) -> bool:
        """Check the serial number where the settings ask for it. False has ended the transaction."""
        radio, when = request.radio, self.policy.settings.registration.serial_check
        expected = self.subscribers.subscriber(radio).serial
        known = radio in self.subscribers.registered and not isinstance(request.word, m.RQR)
        if expected is None or when == "never" or (when == "registration" and known):
            return True
        if request.demanded and radio in self.requests.open:  # it was checked for the request that led to the demand
            return True
        if not request.demanded:
            self.transaction.tell(request, m.ACKI, 1)
        tries = _EMERGENCY_TRIES if request.emergency else TRIES
        reply = await ask_serial(request.link, radio, request.due if request.demanded else None, tries)
        if not reply:
            self.transaction.refuse(request, "no reply to the serial number check", Outcome.UNAVAILABLE)
            return False
        serial = reply[0].serial_number if isinstance(reply[0], m.SAMIS) else None
        genuine = serial is not None and matches(expected, serial)
        if not genuine:
            gave = "no serial number"
            if serial is not None:
                gave = f"the wrong serial number, {serial:#012x} ({label_of(serial)} on its label)"
            self.alarms.raise_("clone", str(radio), Severity.WARNING, f"a radio that calls itself {radio} gave {gave}")
            self.transaction.refuse(request, "wrong serial number")
        return genuine

    async def in_contact(self, radio: Address) -> bool:
        if radio in self.whereabouts.on_data_channel:  # it is polled there, and its link ends if it falls silent
            return True
        call = self.calls.on_channel(radio)
        if call and call.channel and not call.between_channels:
            return await self.presence.is_present(call, call.channel, radio)
        return await self.control.hears(radio)

    async def invite(
        self, radio: Address, kind: type[m.Aloha], tries: int = TRIES, urgency: Urgency = Urgency.PROGRESS
    ) -> Message:
        """An individually addressed Aloha message (7.4.1). A request in reply is served like any other."""

        def from_radio(word: Codeword) -> bool:
            if isinstance(word, RequestWord):
                return sender_of(word) == radio
            return isinstance(word, m.ACKX) and (word.ident1, word.address2) == (TSCI, radio)

        aloha = kind(pfix=radio.prefix, ident1=radio.ident, m=m.ONE_ADDRESS, n=1)
        return await self.control.ask((aloha,), Question(radio, from_radio), tries=tries, urgency=urgency)


async def ask_serial(link: ChannelLink, radio: Address, due: DueReply | None = None, tries: int = TRIES) -> Message:
    """The reply is SAMIS, or ACKX from a radio that cannot tell."""
    ahoy = m.AHYC(pfix=radio.prefix, ident1=radio.ident, ident2=TSCI, slots=1)
    declining = acknowledging(ahoy, TSCI)
    question = Question(radio, lambda word: declining(word) or (isinstance(word, m.SAMIS) and word.desc == 0))
    return await link.ask((ahoy,), question, due=due, tries=tries)
