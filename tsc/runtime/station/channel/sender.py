"""One transmitter: carries out the core's orders in turn, and decides when it is keyed."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

from codec.checkbits import CODEWORD_BITS
from codec.framing import BAUD, PREAMBLE, Sync, bits_of
from radio_io.interface import Interface, Port
from radio_io.modem import burst_bits
from tsc.model.orders import Mode, Order, SendBurst, SetChannel, Slot
from tsc.runtime.station.channel.replies import Replies
from tsc.runtime.station.channel.slots import DataSlots, Slots
from tsc.runtime.station.channel.turns import Turns
from tsc.settings.sections.voting import SiteChannel

MAX_WAITING_ORDERS = 200
_LINK_BITS = 6  # the least link establishment time (3.3.3.1, 6.1.2.2)
_PREAMBLE_BITS = 16
_HEADER_BITS = 32
_HANG_OVER = [0]
_SLOTTED = (Mode.CONTROL, Mode.DATA)
_LONGEST_LINK_BITS = 64  # a reply that is due later than this waits in silence


class Sender:
    """Times are in the interface's ticks."""

    def __init__(self, channel: SiteChannel, interface: Interface, port: Port, slots: Slots, sync: Sync) -> None:
        self.data_slots: DataSlots | None = None
        """At a site with standard data."""
        self.ordered = SetChannel(channel.number, Mode.IDLE)
        """The latest state that the core asked for."""
        self.mode = Mode.IDLE
        """The state in effect."""
        self.replies = Replies(interface.rate / BAUD)
        self.may_seize: Callable[[], bool] = lambda: True
        self.on_sent: Callable[[float, int], None] = lambda tick, codeword: None
        """Told the first codeword of each message or slot, and when it begins."""
        self.fetch_orders: Callable[[], None] = lambda: None
        self.turns: Turns | None = None
        """Of a time-shared control channel, which sends nothing else."""
        self.resting = False
        """After a time-out, only bursts key the transmitter."""
        self.held_off = False
        """For a re-key, nothing new is begun, and the transmitter drops after its tail."""
        self.held_up = False
        """Orders are waiting for the computer to catch up after a stall."""
        self._port, self._control_slots, self._sync = port, slots, sync
        self._rate, self._bit = interface.rate, interface.rate / BAUD
        self._lead, self._tail = (seconds * self._rate for seconds in channel.keying_s)
        self._orders: deque[Order] = deque()
        self._tones: deque[tuple[float, float]] = deque()
        self._in_slots = False
        self._keyed_at = 0
        self._reply_at: float | None = None  # when the preamble of the reply that is next should begin
        self._sent_until = self._needed_until = self._listening_until = -math.inf

    @property
    def in_slots(self) -> bool:
        """Whether this is the control channel, and on the air as such."""
        return self._in_slots and self.mode is self.ordered.mode is Mode.CONTROL

    @property
    def _slots(self) -> Slots | DataSlots:
        return self.data_slots if self.data_slots and self.mode is Mode.DATA else self._control_slots

    @property
    def between_slots(self) -> bool:
        """Whether a control channel has a good reason to send none: a call, Morse, or the other sites' turns."""
        return self.mode is Mode.TRAFFIC or (self.mode is Mode.CONTROL and self.turns is not None)

    @property
    def drained(self) -> bool:
        return not self._orders and not self._port.keyed

    def order(self, order: Order) -> None:
        if self.turns and not (isinstance(order, SetChannel) and order.mode is not Mode.TRAFFIC):
            return
        if len(self._orders) >= MAX_WAITING_ORDERS:
            self.abandon()
        if isinstance(order, SetChannel):
            changed, self.ordered = order.mode is not self.ordered.mode, order
            self._port.repeat, self._port.call = order.repeat and order.mode is Mode.TRAFFIC, order.call
            if order.call or changed:
                self._tones.clear()
            if not changed:
                return
        self._orders.append(order)

    def abandon(self) -> None:
        """Drop what has not been sent yet, because it would be out of date when the transmitter is back."""
        self._orders.clear()
        self._tones.clear()
        self._reply_at = None
        self._port.drop()
        self._port.keyed = self._in_slots = self.held_up = False
        self.mode = self.ordered.mode
        self._needed_until = self._listening_until = -math.inf

    def send_tones(self, tones: list[tuple[float, float]], now: int) -> None:
        """Sound 1200 Hz between these times, in seconds from when the transmitter is free."""
        origin = max(now + self._port.pending, self._keyed_at + self._lead) + 0.1 * self._rate
        self._tones = deque((origin + start * self._rate, end - start) for start, end in tones)

    def fill(self, start: int, end: int, round_trip: float) -> None:
        """See that the port has what it is to send from `start` to `end`. `round_trip` is in ticks."""
        port, self.held_up = self._port, False
        if (self._orders or self._tones or self.mode in _SLOTTED) and not self.held_off:
            while (at := start + port.pending) < end and (bits := self._next_bits(at, end, round_trip)):
                self._key(start)
                port.send(bits)
                self._sent_until = start + port.pending
        if port.pending or (self.mode is Mode.TRAFFIC and not (self.resting or self.held_off)):
            self._key(start)
            self._needed_until = end + round_trip + self._tail
        elif start >= self._needed_until:
            port.keyed = False

    def key_afresh(self, now: int) -> None:
        """Another transmitter has taken the port over, and needs its lead time."""
        self._keyed_at = now

    def _key(self, now: int) -> None:
        if not self._port.keyed:
            self._port.keyed, self._keyed_at = True, now

    def _next_bits(self, at: int, end: int, round_trip: float) -> list[int] | None:
        if self._in_slots and not self._orders and at <= self._sent_until:
            self._slots.close_heard()
            self.fetch_orders()
        if self._in_slots and (self._orders or at > self._sent_until or (self.turns and self.turns.over)):
            in_time = self._write(at, _HANG_OVER)
            if not (in_time or self.turns):
                return self._slot_bits(at, self._slots.filler)
            self._in_slots = False
            return _HANG_OVER if in_time else None
        reserve = self._port.reserve
        late = reserve is not None and reserve.too_late(at)
        if self._in_slots:
            if self.turns:
                self.turns.count_slot()
            if late:
                return self._slot_bits(at, self._slots.missed_slot(at))
            return self._slot_bits(at, self._slots.next_slot(at, partial(self._write_slot, at) if reserve else None))
        if late:
            self.held_up = bool(self._orders)
            return None
        while self._orders:
            order = self._orders[0]
            if isinstance(order, SetChannel):
                self.mode = order.mode
                self._orders.popleft()
            elif self._port.keyed or self.ordered.mode is not Mode.IDLE or self.may_seize():
                return self._burst_bits(at, order, round_trip)
            else:
                return None
        if self.mode in _SLOTTED:
            sync = self._sync.control if self.mode is Mode.CONTROL else self._sync.traffic
            bits = [0] * self._link_bits(at) + bits_of(PREAMBLE << 16 | sync, _HEADER_BITS)
            if self.turns:
                length = len(bits) * self._bit
                if (wait := self.turns.bits_to_wait(at + length, end + length)) is None:
                    return None
                bits = [0] * wait + bits
            if self._write(at, bits, then_filler=True):
                self._in_slots = True
                if self.turns:
                    self.turns.begin()
                self._slots.restart()
                return bits
        elif self._tones and self._tones[0][0] <= at:
            bits = [1] * round(self._tones[0][1] * BAUD)
            if self._write(at, bits):
                self._tones.popleft()
                return bits
        return None

    def _burst_bits(self, at: int, burst: SendBurst, round_trip: float) -> list[int] | None:
        if burst.reply and self._reply_at is None:
            to_synt = round_trip + _PREAMBLE_BITS * self._bit
            self._reply_at = self.replies.place(at + to_synt, after_silence=at > self._sent_until) - to_synt
        if self._reply_at is not None and self._reply_at - at > self._lead + _LONGEST_LINK_BITS * self._bit:
            return None
        place = self._link_bits(at)
        bits = burst_bits(self._sync.traffic, *burst.messages, link_time=place)
        if not self._write(at, bits):
            return None
        self._orders.popleft()
        self._reply_at = None
        for message in burst.messages:
            self.on_sent(at + (place + _HEADER_BITS) * self._bit, message[0])
            place += _HEADER_BITS + len(message) * CODEWORD_BITS
        if burst.listen_bits:
            self._listening_until = at + (len(bits) + burst.listen_bits) * self._bit
        return bits

    def _slot_bits(self, at: int, slot: Slot) -> list[int]:
        self.on_sent(at, slot.second_half)
        return _bits(slot.second_half, slot.next_first_half)

    def _write_slot(self, at: int, slot: Slot) -> bool:
        """A message of several slots goes into the reserve whole, since filler must not interrupt it."""
        return self._write(at, _bits(slot.second_half, slot.next_first_half, *slot.rest), then_filler=True)

    def _write(self, at: int, bits: list[int], *, then_filler: bool = False) -> bool:
        """Whether the bits are in time, as they always are on hardware with no reserve."""
        if (reserve := self._port.reserve) is None:
            return True
        filler = self._slots.filler
        then_filler &= not self.turns  # in a stall it would run on into the other sites' turns
        in_time = reserve.write(at, bits, _bits(filler.second_half, filler.next_first_half) if then_filler else None)
        self.held_up = not in_time and bool(self._orders)
        return in_time

    def _link_bits(self, at: int) -> int:
        """How long to send before a preamble: until the transmitter is up, a reply is due, or a radio hears."""
        keyed_at = self._keyed_at if self._port.keyed else at
        until = keyed_at + self._lead + _LINK_BITS * self._bit
        if self._reply_at is not None:
            until = max(until, self._reply_at)
        else:
            until = max(until, at + _LINK_BITS * self._bit, self._listening_until - _PREAMBLE_BITS * self._bit)
        return max(0, math.ceil((until - at) / self._bit - 1e-6))


def _bits(*codewords: int) -> list[int]:
    return [bit for codeword in codewords for bit in bits_of(codeword, CODEWORD_BITS)]
