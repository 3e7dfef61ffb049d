"""The slots of a control channel or a data channel, placed on an interface's clock."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from codec.checkbits import CODEWORD_BITS
from codec.framing import BAUD, SLOT_BITS
from radio_io.interface import Interface
from radio_io.modem import Activity, Heard
from tsc.core.controller import Controller
from tsc.core.data_port import DataPort
from tsc.model.orders import Slot
from tsc.runtime.station.latency import Latency

# In bits from the start of a return slot (6.2.1.3). A preamble starts between 29 and 42, and its codeword 32 later.
_USUAL_START = 67.5
ALWAYS_FILLED = (42, 125)
_LATEST_END = 138
_SPARE_BITS = 3


def lag_for(seconds: float) -> int:
    """How many slots later than the next one a reply comes, if a codeword takes this long to be heard."""
    known_at = _LATEST_END + _SPARE_BITS + seconds * BAUD
    return max(0, math.ceil((known_at - SLOT_BITS - CODEWORD_BITS) / SLOT_BITS))


class _Sent(NamedTuple):
    number: int
    start: float  # the tick of the output at which its first bit began


Core = TypeVar("Core", Controller, DataPort)


class _Slots(Generic[Core]):
    """Each slot remembers its own start, so nothing drifts, at any rate or after any break."""

    def __init__(self, core: Core, interface: Interface, index: int, latency: Latency) -> None:
        self._core: Core = core
        self._interface, self._latency = interface, latency
        self.activity: Callable[[float, float], Activity] = partial(interface.activity, index)
        self.lateness: Callable[[], float] = lambda: 0.0
        """The seconds by which the channel's latest receiver lags behind its own."""
        self._bit = interface.rate / BAUD
        self._open: deque[_Sent] = deque()
        self._lag: int | None = None
        self.count = 0
        """The slots sent so far."""
        self.missed = 0
        """Those of them that the computer was too late for."""

    def restart(self) -> None:
        """A start-up sequence is going out. The core closes the slots that were open before it."""
        self._open.clear()
        self._lag = None

    def close_heard(self) -> None:
        """Call it before each `next_slot`. The core may answer by ending control here, and then wants no more slots."""
        lag = lag_for(self._latency.seconds + self._interface.delay + self.lateness())
        if lag != self._lag:
            self._lag = lag
            self._core.set_lag(lag)
        while len(self._open) > lag:
            number, start = self._open.popleft()
            first, last = (start + self._latency.ticks + bit * self._bit for bit in ALWAYS_FILLED)
            self._core.close_slot(number, self.activity(first, last))

    @property
    def filler(self) -> Slot:
        return self._core.filler

    def next_slot(self, at: int, send: Callable[[Slot], bool] | None = None) -> Slot:
        """The next 128 bits, from the middle of a slot at tick `at`."""
        return self._note(at, self._core.next_slot(send) if send else self._core.next_slot())

    def missed_slot(self, at: int) -> Slot:
        """The same, when the hardware has had to send them from its reserve."""
        self.missed += 1
        return self._note(at, self._core.missed_slot())

    def _note(self, at: int, slot: Slot) -> Slot:
        self.count += 1
        self._open.append(_Sent(slot.number, at - CODEWORD_BITS * self._bit))
        return slot

    def _place(self, heard: Heard) -> tuple[int, float]:
        """The slot, and by how many bits the message is later in it than usual."""
        latest = self._open[-1]
        start = (heard.start - self._latency.ticks - latest.start) / self._bit - heard.index * CODEWORD_BITS
        slots = round((start - _USUAL_START) / SLOT_BITS)
        return latest.number + slots + (heard.index + 1) // 2, start - _USUAL_START - slots * SLOT_BITS


class Slots(_Slots[Controller]):
    """The control channel's. They also teach the interface its latency."""

    def _note(self, at: int, slot: Slot) -> Slot:
        self._latency.note_sent(slot.number, slot.second_half)
        return super()._note(at, slot)

    def hear(self, heard: Heard, quality_db: float | None, timed: bool = True) -> None:
        """Place a message by its address codeword, which leaves the most room for an error in the latency.

        One that is not `timed` is from a receiver whose own delay is a guess, so it says nothing of that latency.
        """
        if not self._open:
            return
        if heard.index == 0 and timed:
            self._latency.note_heard(*self._place(heard), heard.codeword)
        number, _ = self._place(heard)  # by the latency that this very message may have corrected
        # Pass it on even if its slot has closed, as with a wrong latency: an emergency must get an answer.
        self._core.hear_control(number, heard.codeword, quality_db)


class DataSlots(_Slots[DataPort]):
    @property
    def in_message(self) -> bool:
        return self._core.in_message

    def hear(self, heard: Heard) -> None:
        if self._open:
            self._core.hear(self._place(heard)[0], heard.index, heard.codeword)
