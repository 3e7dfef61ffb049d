"""One interface and its channels: the `Host` that the interface's thread calls."""

import time
from collections.abc import Callable, Sequence
from typing import Protocol

from codec.framing import Sync
from radio_io.audio.ports import AudioInterface
from radio_io.interface import Block, Interface, Port
from tsc.model.commands import ClearAlarm, RaiseAlarm
from tsc.model.vocabulary import Severity
from tsc.runtime.station.channel.radio_channel import RadioChannel
from tsc.runtime.station.channel.wired import SatellitePort, Wired
from tsc.runtime.station.core_lock import CoreLock
from tsc.runtime.station.latency import Latency
from tsc.runtime.station.pacing import Pacing
from tsc.settings.sections.voting import Satellite, SiteChannel

_LONGEST_TEXT = 500
_COMMANDS_S = 0.001  # of each block, so that a flood of them delays only itself


class RackVoting(Protocol):
    """A rack's part in channels that have several receivers or transmitters. The lock is held for each step."""

    def listen(self, block: Block) -> None:
        """Before the channels watch the block."""

    def pass_on(self) -> None:
        """Give the channels the codewords that their receivers have heard."""

    def steer(self, block: Block) -> None:
        """Before the senders fill the block."""

    def set_fault(self, reason: str | None) -> None: ...


class Rack:
    def __init__(
        self,
        name: str,
        interface: Interface,
        wired: Sequence[tuple[SiteChannel, Port]],
        sync: Sync,
        lock: CoreLock,
        latency: Latency,
    ) -> None:
        """`wired` is in the order of the interface's ports: first the channels, and then any satellites."""
        self.name, self.interface, self._lock = name, interface, lock
        self.latency = latency
        self.channels = [
            RadioChannel(each, sync, lock.core, interface, index, self.latency, port)
            for index, (each, port) in enumerate(wired)
            if not isinstance(each, Satellite)
        ]
        self.satellites = [
            SatellitePort(each, lock.core, port, index)
            for index, (each, port) in enumerate(wired)
            if isinstance(each, Satellite)
        ]
        self.wired: Sequence[Wired] = [*self.channels, *self.satellites]
        self.voting: RackVoting | None = None
        for channel in self.channels:
            channel.sender.fetch_orders = lock.flush
        self.fault: str | None = None
        self.heard_at = time.monotonic()
        """When the last block was dealt with."""
        self.alive_at = time.monotonic()
        """When the interface's own thread last brought a block, or reported another failed try."""
        self.keep_time: Callable[[Rack, float], None] = lambda rack, seconds: None
        self.on_block: Callable[[Block], None] = lambda block: None
        self.may_transmit: Callable[[Block], bool] = lambda block: True
        self.finish: Callable[[str], None] = lambda reason: None
        self.on_air = False
        """Until the whole site is ready, blocks are answered with silence."""
        self.slips = 0
        self._pacing = None if interface.paced else Pacing()
        self._warned: dict[str, str | None] = {}
        self._reported: float | None = None

    @property
    def missed(self) -> int:
        """The slots that have gone out from the reserve."""
        return sum(channel.slots.missed for channel in self.channels)

    def exchange(self, block: Block) -> None:
        # A bug in listening is caught separately, so that nothing that is heard can stop the slots.
        try:
            self._listen(block)
        except Exception as error:
            self.report(error)
        try:
            if self.may_transmit(block) and self.on_air:
                self._transmit(block)
        except Exception as error:
            self.report(error)
        self.heard_at = self.alive_at = time.monotonic()

    def report(self, error: Exception) -> None:
        self._lock.report(self.name, error)

    def fail(self, reason: str) -> None:
        self.alive_at = time.monotonic()
        self.give_up(reason)

    def give_up(self, reason: str) -> None:
        """Take the channels out of service until the next block."""
        with self._lock.surviving(self.name), self._lock:
            self._set_fault(f"{self.name}: {reason}")

    def check_warnings(self) -> None:
        """The lock must be held."""
        for name, text in self.interface.warnings.items() if isinstance(self.interface, AudioInterface) else ():
            if text != self._warned.get(name):
                self._warned[name] = text
                self._warn(name, text and f"{self.name}: {text}")

    def _warn(self, name: str, text: str | None) -> None:
        self._lock.core.command(ClearAlarm(alarm_name=name, subject=self.name))
        if text:
            alarm = RaiseAlarm(alarm_name=name, subject=self.name, severity=Severity.WARNING, text=text[:_LONGEST_TEXT])
            self._lock.core.command(alarm)

    def _set_fault(self, reason: str | None) -> None:
        if reason != self.fault:
            self.fault, self.heard_at = reason, time.monotonic()
            self.latency.doubt()
            if self.voting:
                self.voting.set_fault(reason)
            for channel in self.channels:
                channel.set_fault("interface", reason)
                if turns := channel.sender.turns:
                    turns.forget()

    def _listen(self, block: Block) -> None:
        with self._lock:
            self._set_fault(None)
            if not self.on_air:
                return
            self.on_block(block)
            if block.slipped:
                self.slips += 1
                self.latency.doubt()
            if self.voting:
                self.voting.listen(block)
            for index, channel in enumerate(self.channels):
                channel.watch(block.start, block.sounds[index], block.carriers[index] if block.carriers else None)
                if turns := channel.sender.turns:
                    turns.watch(block)
                    channel.set_fault("step", turns.trouble)
            self.keep_time(self, block.end / self.interface.rate)
            for heard in block.heard:
                if isinstance(own := self.wired[heard.channel], RadioChannel) and not own.vote:
                    self._lock.flush()
                    own.hear(heard)
            if self.voting:
                self.voting.pass_on()
            for each in block.transmissions:
                self.wired[each.channel].report(each, self.name)
            if self.latency.measured != self._reported:
                self._report_latency(self.latency.measured)
            self._lock.run_submitted(_COMMANDS_S)

    def _transmit(self, block: Block) -> None:
        if self._pacing and self._slot_is_due(block):
            allowance = self._pacing.allowance(block.end / self.interface.rate)
            if allowance and not self._lock.wait_for_store(allowance):
                self._pacing.timed_out(allowance)
        failure = None
        with self._lock:
            round_trip = self.latency.ticks
            if self.voting:
                self.voting.steer(block)
            for channel in self.channels:
                try:
                    channel.sender.fill(block.start, block.end, round_trip)
                    channel.update_ptt()
                except Exception as error:  # the other channels must still be served
                    failure = error
        if failure:
            raise failure

    def _slot_is_due(self, block: Block) -> bool:
        return any(each.sender.in_slots and each.port.pending < block.end - block.start for each in self.channels)

    def _report_latency(self, measured: float | None) -> None:
        self._reported = measured
        text = None
        if measured is not None:
            own = self.interface.filters_s if isinstance(self.interface, AudioInterface) else 0.0
            shown, stated = (measured - own) * 1000, (self.interface.round_trip - own) * 1000
            text = (
                f"the radios' timing shows a round trip of {shown:.0f} ms on {self.name}, not "
                f"{stated:.0f} ms; set latency_ms: {shown:.0f}"
            )
        self._warn("latency", text)
