"""Puts the arbiter between the station and its transmitters."""

import asyncio
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from radio_io.audio.ports import AudioInterface
from radio_io.interface import Block, HardwareError, Interface
from radio_io.system import right_of_way
from tsc.runtime.station import Station
from tsc.runtime.station.channel.carrier import Squelch
from tsc.runtime.station.channel.radio_channel import RadioChannel
from tsc.runtime.station.rack import Rack
from tsc.runtime.station.wiring import make_interface, monitor_lines_of
from tsc.settings.sections.pair import Monitor, PairSettings
from tsc.settings.site_file import SiteFile
from tsc.standby.arbiter import Arbiter, Phase, Sign
from tsc.standby.holding import hold_radios
from tsc.standby.monitor import Monitors

_STALLED_S = 0.5


def uptime() -> float:
    """Unlike `time.monotonic`, it goes on while the machine is suspended, as the other controller's does."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class _ListeningCard:
    """The `Host` of an interface that has monitors and no channel."""

    def __init__(self, name: str, interface: Interface, on_error: Callable[[Exception], None]) -> None:
        self.name, self.interface, self.report = name, interface, on_error
        self.fault: str | None = None

    def exchange(self, block: Block) -> None:
        self.fault = None

    def fail(self, reason: str) -> None:
        self.fault = f"{self.name}: {reason}"

    finish = fail

    def open(self) -> None:
        try:
            self.interface.start(self)
        except HardwareError as error:
            self.fail(str(error))


class Gate:
    """The air's threads ask it before each block. Everything else runs on the event loop."""

    def __init__(self, station: Station, settings: SiteFile, pair: PairSettings, wake: Callable[[], object]) -> None:
        """`wake` is called, on any thread, when the partner should be told of a change."""
        self._station, self._settings, self._pair, self._wake = station, settings, pair, wake
        names = list(dict.fromkeys(monitor.interface for monitor in pair.monitors))
        self._arbiter, self._lock = Arbiter(pair.role, names, uptime()), threading.Lock()
        self._told = self._arbiter.phase, self._arbiter.sending
        self._heard_on: int | None = None
        self._served_at = dict.fromkeys(station.racks, -math.inf)
        self._squelches = {index: Squelch(each.cos) for index, each in enumerate(pair.monitors) if each.cos}
        lines = monitor_lines_of(settings).items()
        self._lines = {index: (each, line) for index, line in lines for each in station.keyers if line in each.bank.cos}
        self._cards: list[_ListeningCard] = []
        for rack in station.racks:
            rack.may_transmit = partial(self._may_transmit, rack)
            if isinstance(rack.interface, AudioInterface):
                rack.interface.may_sound = self.may_send
        for name in names:
            self._tap(name, [monitor for monitor in pair.monitors if monitor.interface == name])

    def _tap(self, name: str, monitors: list[Monitor]) -> None:
        interface = next((rack.interface for rack in self._station.racks if rack.name == name), None)
        if interface is None:
            interface = make_interface(name, [], self._settings)
            self._cards.append(_ListeningCard(name, interface, self._station.racks[0].report))
        assert isinstance(interface, AudioInterface)
        ears = Monitors(monitors, self._settings, interface.rate, interface.frame_bytes // 2)
        interface.tap = partial(self._listen, name, ears, interface.rate * interface.frame_bytes)

    async def open(self) -> None:
        await asyncio.gather(self._station.open(), *(asyncio.to_thread(card.open) for card in self._cards))

    async def close(self) -> None:
        await asyncio.gather(self._station.stop(), *(asyncio.to_thread(card.interface.stop) for card in self._cards))

    @contextmanager
    def deciding(self) -> Iterator[tuple[Arbiter, float]]:
        """The arbiter and the time, on any thread."""
        if not self._lock.acquire(blocking=False):
            with right_of_way.suspended():
                self._lock.acquire()
        try:
            yield self._arbiter, uptime()
            before, self._told = self._told, (self._arbiter.phase, self._arbiter.sending)
            changed = before != self._told
        finally:
            self._lock.release()
        if changed:
            self._wake()

    @property
    def phase(self) -> Phase:
        return self._arbiter.phase

    @property
    def reason(self) -> str:
        return self._arbiter.reason

    def may_send(self) -> bool:
        with self.deciding() as (arbiter, now):
            return arbiter.may_send(now)

    def can_send_control(self) -> bool:
        now = uptime()
        return any(
            now - served_at < _STALLED_S and any(map(_can_carry_control, rack.channels))
            for rack, served_at in self._served_at.items()
        )

    def troubles(self) -> Iterator[str]:
        """What is wrong with the monitors."""
        yield from (card.fault for card in self._cards if card.fault)
        if self._arbiter.deaf:
            yield "its monitor does not hear the control channel; check that receiver, its wiring, and the transmitter"
        for index, (keyer, _) in self._lines.items():
            name = f"the COS of its monitor for channel {self._pair.monitors[index].channel}"
            if keyer.error:
                yield f"{name} cannot be read: {keyer.error}"

    @property
    def carrier(self) -> bool:
        """A control channel's carrier never drops, so it counts as stuck only while nothing else is heard."""
        return any(squelch.open and not squelch.stuck for squelch in self._squelches.values())

    # On the air's threads

    def _listen(self, name: str, monitors: Monitors, bytes_per_second: int, frames: bytes) -> None:
        channel = monitors.feed(frames)
        self._heard_on = channel or self._heard_on
        with self.deciding() as (arbiter, now):
            for index, (keyer, line) in self._lines.items():
                self._squelches[index].update(now, bool(keyer.carrier(line)))
                if channel:
                    self._squelches[index].start_timeout(now)
            sign = Sign.CONTROL if channel else Sign.CARRIER if self.carrier else Sign.NOTHING
            arbiter.listen(name, now, len(frames) / bytes_per_second, sign)

    def _may_transmit(self, rack: Rack, block: Block) -> bool:
        keyed = [channel for channel in rack.channels if channel.port.keyed]
        with self.deciding() as (arbiter, now):
            self._served_at[rack], allowed, holding = now, arbiter.may_send(now), arbiter.hold
            if allowed and any(channel.settings.role != "traffic" for channel in keyed):
                arbiter.note_sent(now, (block.end - block.start) / rack.interface.rate)
        if not allowed and (keyed or rack.on_air):
            with self._station.lock:
                for channel in rack.channels:
                    channel.sender.abandon()
                    channel.update_ptt()
        elif allowed and holding and not rack.on_air:
            for channel in rack.channels:
                if channel.number == self._heard_on:
                    with self._station.lock:
                        hold_radios(channel, block, self._settings.site)
        return allowed


def _can_carry_control(channel: RadioChannel) -> bool:
    return channel.settings.role != "traffic" and not channel.fault and not (channel.ptt and channel.ptt[0].error)
