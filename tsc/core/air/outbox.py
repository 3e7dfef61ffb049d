"""The messages that wait for a slot of the control channel, in order of urgency."""

from collections import deque
from collections.abc import Iterator
from itertools import islice

from codec.address import Address
from codec.messages import Acknowledgement
from tsc.core.air.outgoing import Outgoing, Urgency

_REPEAT_LIFE, _REPEATS_LIFE = 12, 16  # slots, from the last sending and from the first; within TB (9.1.1.4)
_STARVED = 6  # slots that a message may wait behind replies


class Outbox:
    def __init__(self) -> None:
        self._queues: list[deque[Outgoing]] = [deque() for _ in Urgency]

    def add(self, outgoing: Outgoing, slot: int) -> None:
        outgoing.queued_in = slot
        queue = self._queues[outgoing.urgency]
        while queue and queue[0].finished:  # while no slots go out, nothing else takes them away
            queue.popleft()
        queue.append(outgoing)

    def waiting(self, slot: int) -> Iterator[Outgoing]:
        """All that may still go out, the most urgent first. Repeats that would come too late are dropped."""
        for urgency, queue in enumerate(self._queues):
            if not queue:
                continue
            for outgoing in queue:
                if outgoing.sent_in is not None and slot > min(outgoing.sent_in + _REPEAT_LIFE, outgoing.stale_in):
                    outgoing.cancel()
            live = self._queues[urgency] = deque(out for out in queue if not out.finished and out.urgency == urgency)
            yield from live

    def first_few(self) -> Iterator[Outgoing]:
        """The head of each queue, short of polls and repeats."""
        return (each for queue in self._queues[: Urgency.POLL] for each in islice(queue, 8))

    @property
    def has_emergency(self) -> bool:
        return bool(self._queues[Urgency.EMERGENCY])

    def is_starved(self, slot: int) -> bool:
        heads = (queue[0] for queue in self._queues[: Urgency.POLL] if queue and not queue[0].finished)
        return any(slot - outgoing.queued_in > _STARVED for outgoing in heads)

    def withdraw(self, owner: Address, slot: int) -> None:
        for outgoing in self.waiting(slot):
            if outgoing.owner == owner:
                outgoing.cancel()

    def drop_repeated_acknowledgements(self) -> None:
        for repeat in self._queues[Urgency.REPEAT]:
            if repeat.sent and isinstance(repeat.words[0], Acknowledgement):
                repeat.cancel()

    def note_sent(self, outgoing: Outgoing, slot: int) -> None:
        if outgoing.sent_in is None:
            outgoing.stale_in = slot + _REPEATS_LIFE
        outgoing.sent_in = slot
        if outgoing.repeats and outgoing.urgency is not Urgency.REPEAT:
            outgoing.urgency = Urgency.REPEAT
            self._queues[Urgency.REPEAT].append(outgoing)
        outgoing.finished = not outgoing.repeats
        outgoing.repeats -= not outgoing.finished
        outgoing.changed.notify()

    def take_back(self, outgoing: Outgoing, before: Outgoing) -> None:
        """Undo `note_sent`, given a copy from before it: the message did not go out after all."""
        if outgoing.urgency is not before.urgency:
            self._queues[outgoing.urgency].remove(outgoing)
        outgoing.urgency, outgoing.repeats, outgoing.finished = before.urgency, before.repeats, before.finished
        outgoing.sent_in, outgoing.stale_in = before.sent_in, before.stale_in
