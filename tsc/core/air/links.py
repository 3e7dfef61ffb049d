"""Saying and asking things, on the control channel or on a traffic channel. Procedures need know nothing of slots."""

from abc import ABC, abstractmethod

from codec.address import DUMMYI, Address
from codec.framing import BAUD, SLOT_SECONDS
from codec.layout import Codeword
from codec.messages import AHY
from tsc.core.air.clock import Clock
from tsc.core.air.contacts import Contacts
from tsc.core.air.journal import Journal
from tsc.core.air.outgoing import DueReply, Message, Outgoing, Question, Urgency, acknowledging
from tsc.core.air.scheduler import Scheduler
from tsc.model.events import RadioHeard
from tsc.model.orders import SendBurst
from tsc.model.timers import REQUEST_REPEAT_BITS

TRIES = 4
_SEND_TIMEOUT_S = 10.0  # only an interrupted control channel takes so long
_FADE_S = 0.3  # between later tries, to outlast a fade or the radio's own transmission
_BURST_LEAD_BITS, _BITS_PER_MESSAGE = 7, 32  # LET and hang-over bit; preamble and sync
_REPLY_BITS = 49 + 32 + 64 + 40  # the latest reply of one codeword (6.2.2.2.1), and a margin
_REPLY_WINDOW_S = 103 / BAUD
_DEAF_BITS, _DEAF_BITS_PER_SLOT = 183, 128  # of a radio that answers, and for each slot of data (6.2.2.2.1)
_BITS_BEFORE_SYNC = 6 + 16  # LET and preamble


class ChannelLink(ABC):
    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.tenancy = 0  # counts the calls that have ended here, so that no question is repeated in the next call

    @abstractmethod
    def post(self, outgoing: Outgoing, due: DueReply | None = None) -> Outgoing:
        """Send a message when it can go."""

    async def send(self, outgoing: Outgoing, due: DueReply | None = None) -> bool:
        """Wait until a message has gone out once. Its repeats follow by themselves."""
        self.post(outgoing, due)
        try:
            await self.clock.until(outgoing.changed, lambda: outgoing.sent or outgoing.finished, _SEND_TIMEOUT_S)
        finally:
            if not outgoing.sent:
                outgoing.cancel()
        return outgoing.sent

    async def ask(
        self,
        words: Message,
        question: Question,
        *,
        due: DueReply | None = None,
        tries: int = TRIES,
        urgency: Urgency = Urgency.PROGRESS,
    ) -> Message:
        """Ask until a reply comes. An empty one means that none did."""
        tenancy = self.tenancy
        for attempt in range(tries):
            if attempt > 1:
                await self.clock.sleep(_FADE_S)
            if tenancy != self.tenancy:
                break
            asked = Question(question.radio, question.accepts, question.slots)
            outgoing = Outgoing(words, urgency, asked)
            if not await self.send(outgoing, due):
                break
            await self._await_reply(outgoing, asked)
            if asked.reply and not asked.wants_repeat:
                return asked.reply
        return ()

    async def hears(self, radio: Address, tries: int = TRIES, data: bool = False) -> bool:
        """Whether a radio answers the "no-call" availability check on this channel (9.2.2.2 C, 9.2.3.2)."""
        ahoy = AHY(pfix=radio.prefix, ident1=radio.ident, ident2=DUMMYI, d=data)
        return bool(await self.ask((ahoy,), Question(radio, acknowledging(ahoy, DUMMYI)), tries=tries))

    @abstractmethod
    async def _await_reply(self, outgoing: Outgoing, question: Question) -> None: ...


class ControlLink(ChannelLink):
    def __init__(self, clock: Clock, journal: Journal, scheduler: Scheduler, contacts: Contacts) -> None:
        super().__init__(clock)
        self._journal, self._scheduler, self._contacts = journal, scheduler, contacts

    def post(self, outgoing: Outgoing, due: DueReply | None = None) -> Outgoing:
        return self._scheduler.post(outgoing, due)

    async def _await_reply(self, outgoing: Outgoing, question: Question) -> None:
        await self.clock.until(outgoing.changed, lambda: question.closed, _SEND_TIMEOUT_S)
        if question.reply:
            name = question.reply[0].name
            self._journal.report(RadioHeard(radio=question.radio, codeword=name, quality_db=question.quality_db))
            self._contacts.hear(question.radio)
        else:
            self._contacts.miss(question.radio)


class TrafficLink(ChannelLink):
    """Messages on a traffic channel go as bursts, and each reply has its window (6.1.2)."""

    def __init__(self, clock: Clock, journal: Journal, scheduler: Scheduler, channel: int) -> None:
        super().__init__(clock)
        self.quiet_at = 0.0  # when the last burst will be out
        self.replies_until = 0.0  # until then, what is heard may be the answer to a question
        self._journal, self._scheduler, self.channel = journal, scheduler, channel
        self._asked: list[Outgoing] = []
        self._audible_at = 0.0  # the earliest start of a burst that the radio last asked would hear

    def post(self, outgoing: Outgoing, due: DueReply | None = None) -> Outgoing:
        """A burst goes, with its repeats, as soon as a radio that was asked something can hear again.

        If it answers a request that has had no reply yet (`due`), it is timed as that reply instead.
        """
        reply = due is not None and not due.settled
        if due:
            due.settled = True
        messages = (tuple(word.encode() for word in outgoing.words),) * (1 + outgoing.repeats)
        listen_bits = _DEAF_BITS + _DEAF_BITS_PER_SLOT * (outgoing.question.slots - 1) if outgoing.question else 0
        self._journal.orders.append(SendBurst(self.channel, messages, reply, listen_bits))
        bits = _BURST_LEAD_BITS + len(messages) * (_BITS_PER_MESSAGE + 64 * len(outgoing.words))
        kept_s = REQUEST_REPEAT_BITS / BAUD if self._scheduler.lag else 0  # for the window of the radio's repeat
        earliest = self.clock.now + _REPLY_WINDOW_S + kept_s if reply else max(self.clock.now, self._audible_at)
        self.quiet_at = max(self.quiet_at, earliest) + bits / BAUD
        if listen_bits:
            self._audible_at = self.quiet_at + (listen_bits - _BITS_BEFORE_SYNC) / BAUD
        outgoing.sent_in, outgoing.finished = self._scheduler.number, True
        return outgoing

    def take(self, codeword: int, word: Codeword) -> bool:
        """Whether a codeword that was heard answers one of our questions."""
        for outgoing in self._asked:
            if outgoing.question and outgoing.question.take(codeword, word, None):
                outgoing.changed.notify()
                return True
        return False

    @property
    def round_trip_s(self) -> float:
        """From now until the latest reply to what was last posted has been heard."""
        return self.quiet_at - self.clock.now + _REPLY_BITS / BAUD + (self._scheduler.lag + 0.5) * SLOT_SECONDS

    async def _await_reply(self, outgoing: Outgoing, question: Question) -> None:
        self._asked.append(outgoing)
        try:
            timeout = self.round_trip_s + (question.slots - 1) * SLOT_SECONDS
            self.replies_until = self.clock.now + timeout
            await self.clock.until(outgoing.changed, lambda: question.closed, timeout)
        finally:
            self._asked.remove(outgoing)
        if question.reply:  # the radio needs this long to turn round (6.2.2.2.1)
            self.quiet_at = self.clock.now + 2 / BAUD
            await self.clock.sleep(40 / BAUD)
