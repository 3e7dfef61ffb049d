"""A real `Controller` with simulated radios around it, slot by slot and with no audio.

    world = World(settings, directory, seed=1, lag=0)
    a, b = world.add_radio("20/1"), world.add_radio("20/2")
    assert world.wait(a.call(b)).reply_names == ["AHY", "GTC"]

`tsc.sim.air.cell` describes running, loss and the log, and `tsc.sim.radio.unit` the buttons. A world adds:

    core                        the controller; its orders and events are collected at the next slot
    command(c), call(action)    give it a command, or run `action(core)`, and collect them at once
    events, events_of(CallEvent, state="ended"), on_event     what it reported; `sequence` is the latest number
    calls                       the latest `CallEvent` of each call, by id
    slots                       its `SlotReport`s
    transmitters[n]             `.mode`, `.repeat` and `.call` of a channel; `orders` lists all that was ordered
    open_squelch = True         empty return slots and idle receivers give noise, but messages get through
    jam(channel=None, kind=Activity.NOISE), unjam()     nothing gets through; SIGNAL is a jammer that sounds like FFSK
    fail(channel), fail(channel, None)    a base station neither sends nor hears, and the core is told; it works again
    deaf                        the channels whose receivers give nothing, which the core is not told
    restart(saved=None)         the controller dies without a word and a new one starts
    referee                     raises `Violation` out of `run`; `referee.raises = False` only collects them

With `durable=True`, nothing is acknowledged until `world.call(lambda core: core.confirm_stored(world.sequence))`.
`lag` is the number of whole slots by which the return link is late. Slot numbers in the log are the core's own.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from codec.address import Address
from codec.checkbits import CODEWORD_BITS
from codec.framing import BAUD, SLOT_BITS
from codec.messages import MAINT
from radio_io.modem import Activity, Sound
from tsc.core.controller import Controller
from tsc.model.commands import Command
from tsc.model.directory import Directory
from tsc.model.events import CallEvent, Event
from tsc.model.orders import BIT_REVERSALS, Mode, Order, SendBurst, SetChannel, SlotReport
from tsc.model.saved import SavedState
from tsc.model.tables import keep_newest
from tsc.model.trunking import TrunkingSettings
from tsc.sim.air.cell import Cell, hunt_order
from tsc.sim.air.data_referee import DataReferee
from tsc.sim.air.data_station import DataStation
from tsc.sim.air.referee import EARLIEST_REPLY_BIT, LATEST_REPLY_BIT, Referee
from tsc.sim.clock import NEVER
from tsc.sim.signals import LEAD_BITS, SYNC_BITS, Sent, Transmission, read_forward

_LINK_BITS = 6
_START_UP_BITS = _LINK_BITS + LEAD_BITS

E = TypeVar("E", bound=Event)


@dataclass
class Transmitter:
    """One channel as last ordered."""

    mode: Mode = Mode.IDLE
    repeat: bool = False
    call: str | None = None
    busy_until: int = 0
    last_heard: int = -NEVER
    listening_until: int = -NEVER  # for the answer to a question
    blocked: bool = False  # by a burst that was already under way then, for longer than a reply can wait
    sound: Sound = Sound.QUIET


class World(Cell):
    def __init__(
        self,
        settings: TrunkingSettings,
        directory: Directory | None = None,
        *,
        seed: int = 1,
        lag: int = 0,
        durable: bool = False,
        core: Controller | None = None,
    ) -> None:
        super().__init__(hunt_order(settings), seed)
        self.settings, self.directory, self.lag = settings, directory or Directory(), lag
        self.events: list[Event] = []
        self.calls: dict[str, CallEvent] = {}
        self.orders: list[Order] = []
        self.slots: list[SlotReport] = []
        self.sequence = 0
        self.on_event: list[Callable[[Event], object]] = []
        self.open_squelch = False
        self.deaf: set[int] = set()
        self._dead: set[int] = set()
        self.referee = Referee(settings, self._is_group, partial(self.chart, last=30, alohas=True))
        self._seed, self._durable, self._runs = seed, durable, 0
        self._started = self._disturbed = False
        self._paused_at: int | None = None
        self._jammed: dict[int, Activity] = {}
        self._unreported: deque[tuple[int, Event]] = deque()
        self._install(core or self._new_core())
        self.clock.at(0, self._start)
        self.clock.at(CODEWORD_BITS, self._mid_slot)

    def command(self, command: Command) -> None:
        self.call(lambda core: core.command(command))

    def call(self, action: Callable[[Controller], object]) -> None:
        if self._started:
            self.core.advance((self.clock.now - self._epoch) / BAUD)
        action(self.core)
        self.collect()

    def events_of(self, kind: type[E], **fields: object) -> list[E]:
        chosen = (event for event in self.events if isinstance(event, kind))
        return [event for event in chosen if all(getattr(event, name) == value for name, value in fields.items())]

    def slot_at(self, time: int) -> int:
        """While there is no control channel, the core's slot numbers stand still."""
        return super().slot_at(time) if self._paused_at is None else self._paused_at

    def jam(self, channel: int | None = None, kind: Activity = Activity.NOISE) -> None:
        self._jammed[channel or self._control or next(iter(self.channels))] = kind

    def unjam(self) -> None:
        self._jammed.clear()

    def fail(self, channel: int, reason: str | None = "no audio") -> None:
        (self._dead.add if reason else self._dead.discard)(channel)
        if reason:
            self.delivery(channel).set_carrier(False)
        self._listen(channel)
        self.call(lambda core: core.set_fault(channel, reason))

    def radiate(self, number: int, codeword: int, control: bool, end: int) -> None:
        if number not in self._dead and codeword != BIT_REVERSALS:
            super().radiate(number, codeword, control, end)

    def restart(self, saved: SavedState | None = None) -> None:
        for number in self.channels:
            self.delivery(number).set_carrier(False)
        busy_until = max(transmitter.busy_until for transmitter in self.transmitters.values())
        self._install(self._new_core())
        for transmitter in self.transmitters.values():
            transmitter.busy_until = busy_until
        self.referee.restart()
        if saved:
            self.core.restore(saved)

    def leap(self, seconds: float) -> None:
        """Move the controller's clock on, with no slots in between and unnoticed by the radios. Do it at rest."""
        self._epoch -= round(seconds * BAUD)

    def _start(self) -> None:
        self._started = True
        self.call(lambda core: None)

    def _new_core(self) -> Controller:
        self._runs += 1
        run_id = f"run{self._runs}"
        core = Controller(self.settings, self.directory, run_id=run_id, durable=self._durable, strict=True)
        core.on_slot = lambda report: self.remember(self.slots, report)
        return core

    def _install(self, core: Controller) -> None:
        self.core, self._epoch = core, self.clock.now
        self.transmitters = {number: Transmitter() for number in self.channels}
        self._control: int | None = None
        self._data: dict[int, DataStation] = {}
        self._unclosed: deque[int] = deque()
        self._arrived: defaultdict[int, list[Sent]] = defaultdict(list)
        core.set_lag(self.lag)

    def _is_group(self, address: Address) -> bool:
        return address in self.directory.groups or address in self.members

    def _quality(self, sent: Sent) -> float | None:
        radio = self.radios.get(sent.sender) if sent.sender else None
        return radio.quality_db if radio else None

    # The control channel

    def _mid_slot(self) -> None:
        """The latest moment at which the address codeword of this slot can be chosen."""
        now = self.clock.now
        self.clock.at(now + SLOT_BITS, self._mid_slot)
        self.call(self._close_slots)
        was_disturbed, self._disturbed = self._disturbed, self.open_squelch or bool(self._jammed)
        if was_disturbed or self._disturbed:
            for number in self.transmitters:
                self._listen(number)
        control = self._control
        if control is not None and self.transmitters[control].busy_until <= now:
            slot = self.core.next_slot()
            self._paused_at = None
            self.slot_origin = now - CODEWORD_BITS - slot.number * SLOT_BITS
            self.transmitters[control].busy_until = now + SLOT_BITS
            self._unclosed.append(slot.number)
            for end, word in ((now + CODEWORD_BITS, slot.second_half), (now + SLOT_BITS, slot.next_first_half)):
                self.clock.at(end, partial(self.radiate, control, word, True, end))
            self.referee.check_slot(control, slot)
            self.collect()
        elif self._paused_at is None:
            self._paused_at = self.slot
        for number in list(self._data):
            self._data_slot(number)

    def _data_slot(self, number: int) -> None:
        now, transmitter = self.clock.now, self.transmitters[number]
        if station := self._data.get(number):
            self.call(lambda core: station.close_slots(self._jammed.get(number)))
        if station and self._data.get(number) is station and transmitter.busy_until <= now:
            slot, transmitter.busy_until = station.next_slot(now), now + SLOT_BITS
            for end, word in ((now + CODEWORD_BITS, slot.second_half), (now + SLOT_BITS, slot.next_first_half)):
                self.clock.at(end, partial(self.radiate, number, word, False, end))
            self.collect()

    def _close_slots(self, core: Controller) -> None:
        while len(self._unclosed) > self.lag:
            slot = self._unclosed.popleft()
            arrived = self._arrived.pop(slot, [])
            for sent in arrived:
                if not sent.lost:
                    self.referee.heard_request(sent)
                    core.hear_control(slot, sent.word.encode(), self._quality(sent))
            usual = Activity.SIGNAL if arrived else Activity.NOISE if self.open_squelch else Activity.QUIET
            core.close_slot(slot, self._jammed.get(self._control or 0, usual))

    def reaches_site(self, sent: Sent) -> None:
        if sent.channel in self.deaf or sent.channel in self._dead:
            sent.lost = True
            return
        sent.lost |= sent.channel in self._jammed
        if sent.channel == self._control:
            if sent.control and self._unclosed and sent.slot >= self._unclosed[0]:
                self._arrived[sent.slot].append(sent)
        elif sent.channel in self._data:
            self._data[sent.channel].receive(sent)
        elif not sent.control and not sent.lost and sent.channel in self.transmitters:
            self.clock.at(sent.end, partial(self.call, partial(self._hear_traffic, sent)))

    # The other channels

    def _hear_traffic(self, sent: Sent, core: Controller) -> None:
        if not isinstance(sent.word, MAINT):  # nothing replies to that, and it is most of what is heard
            self.collect()
        transmitter = self.transmitters[sent.channel]
        transmitter.last_heard = sent.end
        transmitter.blocked = transmitter.busy_until + _LINK_BITS + SYNC_BITS >= sent.end + LATEST_REPLY_BIT
        if transmitter.call and not transmitter.blocked and self.referee.heard_in_call(sent):
            self.clock.at(sent.end + LATEST_REPLY_BIT, partial(self.referee.reply_window_closes, sent))
        core.hear_traffic(sent.channel, sent.word.encode(), self._quality(sent))

    def carrier_changes(self, transmission: Transmission) -> None:
        if not transmission.control and transmission.channel in self.transmitters:
            for time in (transmission.start, transmission.end):
                if time != NEVER:
                    self.clock.at(time, partial(self._listen, transmission.channel))

    def _listen(self, number: int) -> None:
        now, transmitter = self.clock.now, self.transmitters[number]
        if number in self._jammed:
            sound = Sound.FFSK if self._jammed[number] is Activity.SIGNAL else Sound.NOISE
        elif (on_air := self.on_air(number, now, now + 1)) and number not in self.deaf | self._dead:
            sound = Sound.FFSK if any(each.messages for each in on_air) else Sound.VOICE
        else:
            sound = Sound.NOISE if self.open_squelch else Sound.QUIET
        if number == self._control:
            sound = Sound.QUIET  # its receiver is judged slot by slot
        if sound is not transmitter.sound:
            transmitter.sound = sound
            self.call(lambda core: core.hear_sound(number, sound))

    # What the core wants

    def collect(self) -> None:
        """Carry out the core's orders and report its events."""
        for order in self.core.take_orders():
            self.remember(self.orders, order)
            if isinstance(order, SetChannel):
                self._set_channel(order)
            else:
                self._send_burst(order)
        self._unreported.extend(self.core.take_events())
        while self._unreported:
            self.sequence, event = self._unreported.popleft()
            self.remember(self.events, event)
            if isinstance(event, CallEvent) and self.log_limit:
                self.calls[event.call] = event
                keep_newest(self.calls, self.log_limit)
            for watcher in self.on_event:
                watcher(event)

    def _set_channel(self, order: SetChannel) -> None:
        number, transmitter = order.channel, self.transmitters[order.channel]
        transmitter.mode, transmitter.repeat, transmitter.call = order.mode, order.repeat, order.call
        begins = max(self.clock.now, transmitter.busy_until)
        if (order.mode is Mode.CONTROL) != (number == self._control):
            self._control = number if order.mode is Mode.CONTROL else None
            self._unclosed.clear()
            self._arrived.clear()
            self.referee.control_stops()
            if order.mode is Mode.CONTROL:
                transmitter.busy_until = begins + _START_UP_BITS
        if order.mode is not Mode.DATA:
            self._data.pop(number, None)
        elif number not in self._data:
            referee = DataReferee(self.settings, self.referee.object)
            self._data[number] = DataStation(self.core.data_port(number), self.lag, referee)
            transmitter.busy_until = begins + _START_UP_BITS
        keyed = order.mode is not Mode.IDLE and number not in self._dead
        self.clock.at(begins, partial(self.delivery(number).set_carrier, keyed))

    def _send_burst(self, burst: SendBurst) -> None:
        number, transmitter = burst.channel, self.transmitters[burst.channel]
        if transmitter.mode is Mode.CONTROL:
            self.referee.object(f"a burst was ordered on control channel {number}")
        end = max(self.clock.now, transmitter.busy_until) + _LINK_BITS
        reply_bit = None
        if burst.reply:
            reply_bit = max(EARLIEST_REPLY_BIT, end + SYNC_BITS - transmitter.last_heard + 1)
            end = transmitter.last_heard + reply_bit - 1 - SYNC_BITS
        else:
            end = max(end, transmitter.listening_until - SYNC_BITS)
        for message in burst.messages:
            end += LEAD_BITS
            self.clock.at(end, partial(self.delivery(number).hear_sync, end + CODEWORD_BITS * len(message)))
            for codeword in message:
                end += CODEWORD_BITS
                self.clock.at(end, partial(self.radiate, number, codeword, False, end))
        transmitter.busy_until = end + 1
        if burst.listen_bits:
            transmitter.listening_until = end + burst.listen_bits
        heads = [read_forward(message[0], None) for message in burst.messages]
        self.referee.check_burst(number, heads, None if transmitter.blocked else reply_bit)
