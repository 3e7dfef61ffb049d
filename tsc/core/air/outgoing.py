"""A message on its way to the control channel, and the reply that it may demand."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

from codec.address import Address
from codec.decode import MessageReader
from codec.framing import Link
from codec.layout import Codeword
from codec.messages import ACKB, Acknowledgement, Addressed, Paired
from tsc.core.air.clock import Signal

Message = tuple[Codeword, ...]


class Urgency(IntEnum):
    """The order in which waiting messages go out. A reply that has a deadline goes before all of these."""

    EMERGENCY = 0
    PROGRESS = 1
    POLL = 2
    REPEAT = 3
    BACKGROUND = 4


@dataclass(eq=False)
class Question:
    """The reply that a message asks for, and the radio that must send it."""

    radio: Address
    accepts: Callable[[Codeword], bool]
    slots: int = 1
    reply: Message = ()
    quality_db: float | None = None
    closed: bool = False
    _reader: MessageReader | None = None

    @property
    def wants_repeat(self) -> bool:
        """Whether the radio heard the question but not its data codewords (5.5.2.2)."""
        return isinstance(self.reply[0], ACKB) and self.reply[0].qual == 1

    def take(self, codeword: int, word: Codeword, quality_db: float | None) -> bool:
        """Whether the codeword is part of the reply."""
        if self.closed or not (self.accepts(word) if self._reader is None else word.name == "DATA"):
            return False
        self._reader = self._reader or MessageReader(Link.RETURN)
        self._reader.read(codeword)
        self.reply, self.quality_db = self._reader.message, quality_db
        self.closed = bool(self.reply)
        return True


def acknowledging(word: Addressed, ident2: int) -> Callable[[Codeword], bool]:
    """Accepts an acknowledgement with the prefix and idents of `word` (5.5.2.2)."""
    return lambda reply: (
        isinstance(reply, Acknowledgement) and (reply.address1, reply.ident2) == (word.address1, ident2)
    )


@dataclass(eq=False)
class Outgoing:
    words: Message
    urgency: Urgency = Urgency.PROGRESS
    question: Question | None = None
    repeats: int = 0  # sent when there is room, and dropped when there is none
    gap: int = 0  # the least number of slots from one sending to the next
    owner: Address | None = None  # it is withdrawn if this radio makes a new request
    parting: bool = False  # no system codeword follows it, which would catch the radios that are hunting
    queued_in: int = 0
    sent_in: int | None = None  # the slot in which it last went out
    stale_in: int = 0  # no repeat goes after this slot
    finished: bool = False  # sent for the last time, or cancelled
    changed: Signal = field(default_factory=Signal)

    def cancel(self) -> None:
        self.finished = True
        self.changed.notify()

    @property
    def sent(self) -> bool:
        return self.sent_in is not None

    @property
    def span(self) -> int:
        """The forward slots that it takes, with those that keep later reply slots withdrawn (7.2.5)."""
        return len(self.words) // 2 + (self.question.slots if self.question else 1)

    def addresses(self, radio: Address) -> bool:
        head = self.words[0]
        return isinstance(head, Addressed) and (
            head.address1 == radio or (isinstance(head, Paired) and head.address2 == radio)
        )


@dataclass(eq=False)
class DueReply:
    """The reply that a request must have by a given slot (7.2.4)."""

    by: int  # the last slot
    interim: Codeword  # says "more to follow", if the reply proper is not ready in time
    reply: Outgoing | None = None
    settled: bool = False  # the reply or the interim has gone out, or neither is needed now
