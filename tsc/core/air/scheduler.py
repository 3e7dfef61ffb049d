"""The control channel, slot by slot. It chooses what each slot carries, and marks the frames.

Each Aloha message tells radios, in WT, how many slots they must wait for a reply before they try again (WAIT, 7.2.4).
A return slot holds at most one request and a reply takes one forward slot. So if replies always go first, WAIT can be
as small as the audio latency allows. A message of several slots would delay replies. It goes out only when every
request that may still be heard can be answered in time, and WT is raised for a while to make room for it.
"""

import sys
from collections import deque
from collections.abc import Callable
from copy import copy
from dataclasses import replace

from codec import messages as m
from codec.address import Address
from codec.broadcast import VoteNow
from codec.framing import Sync
from codec.layout import Codeword
from codec.system import ccsc, mark
from tsc.core.air.access.control import AccessControl, FrameChoice
from tsc.core.air.access.population import Invitation
from tsc.core.air.access.subsets import Pending
from tsc.core.air.outbox import Outbox
from tsc.core.air.outgoing import DueReply, Message, Outgoing, Urgency
from tsc.core.air.return_slots import ReturnSlots, SlotRecord
from tsc.core.air.withdrawing import KEEP_WITHDRAWN, further_slots, leaves_open
from tsc.model.orders import BIT_REVERSALS, Slot

MAX_DUE_REPLIES = 64  # more than honest radios can cause; beyond it a request is answered in turn, with no deadline
_LONG_MESSAGE_SLACK = 2  # slots of WAIT
_SLACK_HOLD = 100  # slots
_LONGEST_GAP = 8  # slots between frames, when polls and broadcasts want them all
_SHORTEST_FRAME_IN_TURN = 3
_OVERDUE = 3  # slots that a message may wait behind Aloha messages
# What radios hear while the computer stands still. It invites nobody, so no radio spends a try on a site that cannot
# answer, and unlike an Aloha message it changes nothing that they remember (7.2.5, 7.3.6).
_FILLER = KEEP_WITHDRAWN
_FALL_BACK = Invitation(m.ALHF)


class Scheduler:
    def __init__(self, system_code: int, sync: Sync) -> None:
        self.access = AccessControl()
        self.channel = 0
        self.number = 0  # of the next forward slot
        self.lag = 0
        self.least_wait = 0
        self.inviting = True  # False marks no new frames
        self.fall_back = False
        self.returns = ReturnSlots(self.access)
        self._ccsc = ccsc(system_code, sync).encode()
        self.filler = Slot(-1, _FILLER.encode(), self._ccsc)
        self._outbox = Outbox()
        self._due_replies: list[DueReply] = []
        self._rest: deque[tuple[Codeword | None, Codeword]] = deque()  # further slots of the message being sent
        self._current: Outgoing | None = None
        self._unsent: Outgoing | None = None  # that message as it was before this sending
        self._answered: DueReply | None = None  # by that message
        self._frame_end = self._frame_length = 0
        self._announced: Invitation | None = None
        self._wait = 0
        self._slack_until = 0
        self._blocked = False  # a long message is waiting for its chance
        self._starting = True  # no Aloha message has been sent on this channel yet
        self._voting_in = -1
        self._system_code, self._sync = system_code, sync
        self._turn = range(-1, sys.maxsize)  # its slots; a channel that is not shared has one endless turn

    def start(self, channel: int) -> None:
        """Begin afresh on a channel, or after a break. Waiting messages are kept."""
        self.channel, self._announced, self._frame_end = channel, None, self.number
        self._starting = True
        self.returns.close_through(self.number)
        self.access.restart(self.number)
        self._outbox.drop_repeated_acknowledgements()  # they could come later than TB (9.1.1.4)
        self._rest.clear()
        self.returns.records = {self.number: SlotRecord()}

    def begin_turn(self, slots: int) -> None:
        """On a time-shared channel, all that a turn invites or asks must be heard and answered within it (6.1.1).

        It begins with MARK. No system codeword comes before the first address codeword (3.3.3.1), so the radios of the
        site that sent last could take any other message for their own.
        """
        self.start(self.channel)
        self.access.most_in_a_frame = slots
        self._turn, self._voting_in, self._due_replies = range(self.number, self.number + slots), -1, []

    def post(self, outgoing: Outgoing, due: DueReply | None = None) -> Outgoing:
        """Queue a message. Give `due` only if the radio that awaits a reply will take this message as one."""
        self._outbox.add(outgoing, self.number)
        if due:
            due.reply = outgoing
        if outgoing.span > 1 or isinstance(outgoing.words[0], m.AHYC):  # AHYC often leads to a long message
            self._slack_until = self.number + _SLACK_HOLD
        return outgoing

    def promise(self, slot: int, interim: Codeword) -> DueReply | None:
        """Note that the request heard in `slot` must be answered. One that was not invited has no deadline."""
        record = self.returns.records.get(slot)
        by = record.due if record and record.due is not None else self.number + m.WAIT_SLOTS[-1]
        if len(self._due_replies) >= MAX_DUE_REPLIES:
            return None
        due = DueReply(by, interim)
        self._due_replies.append(due)
        self._due_replies.sort(key=lambda due: due.by)
        return due

    def withdraw(self, owner: Address) -> None:
        self._outbox.withdraw(owner, self.number)

    @property
    def calm(self) -> bool:
        """Whether radios have lately been getting through at the first try."""
        return not self.access.contended(self.number)

    @property
    def has_slots_to_spare(self) -> bool:
        """Whether questions that are most likely needless can be afforded."""
        return self.calm and not self.access.loaded(self.number)

    @property
    def retry_slots(self) -> int:
        """About how long a radio that has missed its reply waits before it asks again."""
        return self._wait + self._frame_length

    @property
    def drained(self) -> bool:
        """Whether no request can still come, and none awaits its reply."""
        unheard = any(record.due is not None or record.asked for record in self.returns.records.values())
        return self.number > self._frame_end and not unheard and all(due.settled for due in self._due_replies)

    @property
    def idle(self) -> bool:
        """Whether nothing but broadcasts and polls is waiting."""
        return not self._due_replies and all(
            out.urgency in (Urgency.POLL, Urgency.BACKGROUND) for out in self._outbox.waiting(self.number)
        )

    def next_slot(self, send: Callable[[Slot], bool] | None = None, missed: bool = False) -> Slot:
        """A slot that was `missed`, or that `send` refuses, holds the rest of its message or else filler."""
        number, starting = self.number, self._starting
        self.returns.close_through(number - self.lag - 2)  # in case whoever drives the core has not
        record, following = self.returns.records[number], SlotRecord()
        record.channel = self.channel
        if self._rest:
            first, second = self._rest.popleft()
            record.sent = (first, second) if first else (second,)
            slot = self._slot(second)
            if second is KEEP_WITHDRAWN and not missed and (spare := self._in_place_of_filler(record, send)):
                slot, record.sent = spare
            elif send:
                send(slot)
        else:
            self._current = None
            second = _FILLER if missed else self._begin_message(record)
            slot = self._slot(second)
            if send and not send(slot):
                self._take_back(record)
                second, slot, self._starting = _FILLER, self._slot(_FILLER), starting
            record.sent = (second,)
        question = self._current.question if self._current else None
        if question and len(self._rest) < question.slots:
            following.asked, following.last_for_reply = self._current, not self._rest
        following.open = not following.asked and number < self._frame_end and leaves_open(second)
        if not following.open:
            self.access.withdraw(number + 1)
        if following.open or (question and isinstance(second, m.Aloha)):
            following.due = self._reply_by(number + 1)
        self.number += 1
        self.returns.records[self.number] = following
        return slot

    def _in_place_of_filler(
        self, record: SlotRecord, send: Callable[[Slot], bool] | None
    ) -> tuple[Slot, Message] | None:
        """Outside a frame no slot needs withdrawing (7.2.5), so an acknowledgement for another radio can go instead."""
        replying = record.question.radio if record.question else None
        for outgoing in self._outbox.waiting(self.number) if replying and self.number >= self._frame_end else ():
            plain = isinstance(outgoing.words[0], m.Acknowledgement) and outgoing.span == 1 and not outgoing.sent
            if plain and replying and not outgoing.addresses(replying):
                if any(due.reply is outgoing and not due.settled for due in self._due_replies):
                    continue
                slot = self._slot(outgoing.words[0])
                if send and not send(slot):
                    return self._slot(KEEP_WITHDRAWN), record.sent
                self._outbox.note_sent(outgoing, self.number)
                return slot, outgoing.words
        return None

    def _slot(self, second: Codeword) -> Slot:
        further = [word.encode() if word else self._ccsc for halves in self._rest for word in halves]
        first, *rest = *further, BIT_REVERSALS if self._current and self._current.parting else self._ccsc
        return Slot(self.number, second.encode(), first, tuple(rest))

    def _take_back(self, record: SlotRecord) -> None:
        """Undo `_begin_message`. No procedure has run since, so none has taken the message as sent."""
        if self._current and self._unsent:
            self._outbox.take_back(self._current, self._unsent)
        if self._answered:
            self._answered.settled = False
        if record.frame:
            self.access.unmark(self.number, record.frame)
            self._frame_end, record.frame = self.number, 0
        self._rest.clear()
        self._current = self._announced = None
        self._voting_in = -1

    def _begin_message(self, record: SlotRecord) -> Codeword:
        self._due_replies = [due for due in self._due_replies if not due.settled]
        marking = self.number >= self._frame_end and self.inviting and not self.fall_back
        if self.number == self._turn.start:
            self._answered = None
            return mark(self._system_code, self.channel, self._sync)
        choice = self._frame_that_fits(record) if marking else None
        self._current = outgoing = self._choose(choice, record)
        if outgoing is None:
            return self._aloha(choice, record)
        self._unsent = copy(outgoing)
        self._outbox.note_sent(outgoing, self.number)
        head = outgoing.words[0]
        self._rest.extend(further_slots(outgoing))
        if isinstance(head, m.Aloha):  # to one radio, whose address now subdivides the population
            self._announced = None
            self._advertise_wait()
            return replace(head, chan4=self.channel & 0xF, wt=m.WAIT_SLOTS.index(self._wait))
        if isinstance(head, VoteNow):
            self._voting_in = self.number + 1
        if choice and _can_mark(outgoing, choice) and choice.invitation == self._announced and not self._holding_back():
            if isinstance(head, m.Acknowledgement):
                return replace(head, n=m.FRAME_LENGTHS.index(self._mark(choice, choice.length, record)))
            if isinstance(head, m.GTC):
                return replace(head, n=m.GTC_FRAME_LENGTHS.index(self._mark(choice, choice.gtc_length, record)))
        return head

    def _reply_by(self, slot: int) -> int:
        """The last slot for the reply to a request that is heard in `slot`."""
        return min(slot + 1 + self._wait, self._turn.stop - 1)

    @property
    def _room(self) -> int:
        """How many return slots, from the next on, can still be heard and answered in this turn."""
        return self._turn.stop - self.number - self.lag - 2

    def _frame_that_fits(self, record: SlotRecord) -> FrameChoice | None:
        """Requests gather between turns, and a radio has only eight tries, so a turn wastes none in a tiny frame."""
        room = self._room
        choice = self.access.choose_frame(self.number, self._pending(record)) if room > 0 else None
        if choice is None or self._turn.start < 0:
            return choice
        first = self._frame_end <= self._turn.start
        least = _SHORTEST_FRAME_IN_TURN if (first or not self.calm) and not self.access.subdivided else 1
        wanted = self.access.fixed_length or max(choice.length, least)
        if room < min(wanted, _SHORTEST_FRAME_IN_TURN) and not first:
            return None
        length = max(length for length in m.FRAME_LENGTHS if length <= min(room, wanted))
        return choice._replace(length=length, gtc_length=length if length in m.GTC_FRAME_LENGTHS else 0)

    def _pending(self, record: SlotRecord) -> Pending:
        """A reply that is coming in now will most likely lead to a message as long as itself."""
        waiting = self._pressing()
        slots = sum(each.span - bool(each.question) for each in waiting[:2] if leaves_open(each.words[0]))
        if not slots and record.question:
            slots = max(record.question.slots - 1, 1)
        if not (waiting and waiting[0].span == 1 and isinstance(waiting[0].words[0], m.Acknowledgement | m.GTC)):
            return Pending(slots=slots)
        first = waiting[0]
        overdue = self.number - first.queued_in > _OVERDUE or first.urgency is Urgency.EMERGENCY
        overdue |= bool(self._due_replies) and not self._can_spare(1)
        return Pending(self._announced, isinstance(first.words[0], m.GTC), overdue, slots)

    def _pressing(self) -> list[Outgoing]:
        """The next few messages, short of polls and repeats, in about the order in which they will go."""
        replies = [due.reply or Outgoing((due.interim,), queued_in=self.number) for due in self._due_replies[:2]]
        others = (each for each in self._outbox.first_few() if each not in replies)
        return [each for each in (*replies, *others) if not (each.finished or each.sent)]

    def _needs_aloha(self, choice: FrameChoice) -> bool:
        """Whether an Aloha message should go before the messages that are waiting."""
        if self._may_put_off(choice):
            return False
        if self.access.subdivided or not choice.wanted or not (waiting := self._pressing()):
            return choice.invitation != self._announced
        if not leaves_open(waiting[0].words[0]):  # between frames, it withdraws nothing
            return False
        return choice.invitation != self._announced or not _can_mark(waiting[0], choice)

    def _choose(self, choice: FrameChoice | None, record: SlotRecord) -> Outgoing | None:
        """The message for this slot, or None for an Aloha message."""
        self._blocked, self._answered = False, None
        if self._starting and not self._due_replies:
            first = next(self._outbox.waiting(self.number), None)
            if first is None or not (isinstance(first.words[0], m.MARK) or first.urgency is Urgency.EMERGENCY):
                return None
        can_spare = not self._due_replies or self._can_spare(1)
        needs_aloha = choice is not None and self._needs_aloha(choice)
        if can_spare and needs_aloha and not self._outbox.has_emergency and not self._holding_back():
            return None
        for due in self._due_replies:
            reply = due.reply
            if reply and not reply.finished and reply.sent_in is None and self._fits(reply, due):
                due.settled, self._answered = True, due
                return reply
            if not can_spare:
                due.settled, self._answered = True, due
                return Outgoing((due.interim,))
        if self.number == self._voting_in:
            return None
        replying = record.question.radio if record.question else None
        for outgoing in self._outbox.waiting(self.number):
            if (
                outgoing.urgency >= Urgency.POLL
                and choice
                and not (self._may_put_off(choice) or _can_mark(outgoing, choice))
            ):
                continue
            if outgoing.sent_in is not None and self.number < outgoing.sent_in + outgoing.gap:
                continue
            if not (replying and outgoing.addresses(replying)) and self._fits(outgoing, None):
                return outgoing
        return None

    def _may_put_off(self, choice: FrameChoice) -> bool:
        """Whether a frame can wait a slot for something else: nobody is known to want it, and one came lately."""
        return choice.length == 1 and not choice.wanted and self.number - self._frame_end < _LONGEST_GAP

    def _fits(self, outgoing: Outgoing, answering: DueReply | None) -> bool:
        if outgoing.span > (self._room if outgoing.question else self._turn.stop - self.number):
            return False
        if outgoing.span == 1:
            return True
        opened = len(outgoing.words) // 2 + (0 if outgoing.question else 1)
        fits = self._can_spare(outgoing.span, min(opened, self._frame_end - self.number), answering)
        self._blocked |= not fits
        return fits

    def _can_spare(self, slots: int, opened: int = 1, answering: DueReply | None = None) -> bool:
        """Whether every request can still be answered in time if the next `slots` forward slots answer none.

        `opened` is how many more return slots they leave open. Any slot that is not yet heard may hold a request.
        """
        dues = [due.by for due in self._due_replies if due is not answering]
        dues += [record.due for record in self.returns.records.values() if record.due is not None and not record.heard]
        dues += [self._reply_by(self.number + 1 + index) for index in range(opened)]
        return all(due >= self.number + slots + place for place, due in enumerate(sorted(dues)))

    def _holding_back(self) -> bool:
        """Whether to mark no frame, so that the forward channel catches up."""
        return self._blocked or self._outbox.is_starved(self.number)

    def _advertise_wait(self) -> None:
        """Choose the smallest WAIT within which we can reply (7.2.4). It is not lowered while any reply is due."""
        slack = max(self.access.slack, _LONG_MESSAGE_SLACK * (self.number < self._slack_until))
        least = max(self.lag + slack, self.least_wait)
        wait = next((wait for wait in m.WAIT_SLOTS if wait >= least), m.WAIT_SLOTS[-1])
        if wait > self._wait or not self._due_replies:
            self._wait = wait

    def _aloha(self, choice: FrameChoice | None, record: SlotRecord) -> Codeword:
        self._advertise_wait()
        self._starting = False
        if self.fall_back:
            self._announced = _FALL_BACK
        elif choice:
            self._announced = choice.invitation
        elif self._announced in (None, _FALL_BACK):
            self._announced = self.access.latest or self.access.every_request
        assert self._announced
        kind, qualifier, bits = self._announced
        pfix, ident1 = Address.from_bits(bits)
        n = m.FRAME_LENGTHS.index(self._mark(choice, choice.length, record)) if choice else 0
        return kind(
            pfix=pfix, ident1=ident1, chan4=self.channel & 0xF, wt=m.WAIT_SLOTS.index(self._wait), m=qualifier, n=n
        )

    def _mark(self, choice: FrameChoice, length: int, record: SlotRecord) -> int:
        self.access.mark(self.number, choice, length, self._wait)
        self._frame_end, self._frame_length, record.frame = self.number + length, length, length
        return length


def _can_mark(outgoing: Outgoing, choice: FrameChoice) -> bool:
    head = outgoing.words[0]
    return outgoing.span == 1 and (
        isinstance(head, m.Acknowledgement) or (isinstance(head, m.GTC) and choice.gtc_length > 0)
    )
