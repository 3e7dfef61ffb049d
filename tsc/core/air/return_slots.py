"""The return slots of the control channel that are not yet closed: who may use each, and what was heard in it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from codec.address import Address
from codec.decode import decode
from codec.framing import Link
from codec.layout import Codeword
from codec.messages import Aloha
from radio_io.sounds import Activity
from tsc.core.air.access.control import AccessControl
from tsc.core.air.access.estimate import Heard
from tsc.core.air.clock import Signal
from tsc.core.air.outgoing import Message, Outgoing, Question
from tsc.model.orders import SlotReport

_MOST_HEARD = 4  # codewords of one slot that are kept for its report


@dataclass(slots=True)
class SlotRecord:
    open: bool = False  # to random access
    due: int | None = None  # the last slot for the reply to a request that is heard in this one
    asked: Outgoing | None = None  # the message whose reply is expected in it
    last_for_reply: bool = False
    channel: int = 0
    sent: Message = ()  # in the forward slot of the same number
    frame: int = 0
    heard: list[Codeword] = field(default_factory=list)

    @property
    def question(self) -> Question | None:
        return self.asked.question if self.asked else None


class ReturnSlots:
    def __init__(self, access: AccessControl) -> None:
        self.records: dict[int, SlotRecord] = {0: SlotRecord()}  # in order; the last has not begun
        self.on_slot: Callable[[SlotReport], None] | None = None
        self.closed = Signal()
        self._access = access

    def invited_alone(self, slot: int) -> type[Aloha] | None:
        """The kind of Aloha message that named one radio, if the slot is for the reply to one."""
        record = self.records.get(slot)
        word = record.asked.words[0] if record and record.asked else None
        return type(word) if isinstance(word, Aloha) else None

    def awaits(self, radio: Address) -> bool:
        """Whether a question to it has gone out, and its reply may still come."""
        return any(record.question and record.question.radio == radio for record in self.records.values())

    def hear(self, slot: int, codeword: int, quality_db: float | None) -> Codeword | None:
        """Gives the codeword back, decoded, unless it was the reply to a question."""
        word, record = decode(codeword, Link.RETURN), self.records.get(slot)
        if record and len(record.heard) < _MOST_HEARD:
            record.heard.append(word)
        if record and record.asked and record.question and record.question.take(codeword, word, quality_db):
            record.asked.changed.notify()
            if not isinstance(record.asked.words[0], Aloha):  # the reply to that may be a request (7.4.1)
                return None
        return word

    def close(self, slot: int, activity: Activity) -> None:
        if slot in self.records and self.records[slot].sent:
            self.close_through(slot - 1)
            self._close(slot, activity)

    def close_through(self, last: int) -> None:
        """Close slots of which the receiver has said nothing."""
        while self.records and (slot := next(iter(self.records))) <= last:
            self._close(slot, None)

    def _close(self, slot: int, activity: Activity | None) -> None:
        record = self.records.pop(slot)
        if record.asked and record.question and record.last_for_reply:
            record.question.closed = True
            record.asked.changed.notify()
        if record.asked or activity is None or (not record.open and self._access.frames(slot)):
            heard = Heard.WITHDRAWN
        elif record.heard:
            heard = Heard.SINGLE
        else:
            heard = Heard.COLLISION if activity is Activity.SIGNAL else Heard.EMPTY
        self._access.observe(slot, heard)
        if self.on_slot and record.sent:
            words, backlog = tuple(record.heard), self._access.backlog
            activity = activity or Activity.QUIET
            self.on_slot(
                SlotReport(slot, record.channel, record.sent, words, activity, record.open, record.frame, backlog)
            )
        self.closed.notify()
