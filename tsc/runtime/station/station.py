"""The daemon's driver: a site's interfaces and lines round one core."""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import structlog

from radio_io.audio.ports import AudioInterface
from radio_io.interface import HardwareError, Interface
from radio_io.lines import Keyer, banks_of
from radio_io.system.priority import ask_for_real_time
from tsc.core.controller import Controller
from tsc.model.orders import Mode, Order
from tsc.runtime.hub import Action, EventSink, Hub, StartupError
from tsc.runtime.station.channel.radio_channel import RadioChannel
from tsc.runtime.station.channel.turns import Turns
from tsc.runtime.station.clock import Clock
from tsc.runtime.station.core_lock import CoreLock
from tsc.runtime.station.headsets import Headsets
from tsc.runtime.station.inputs import NamedInput
from tsc.runtime.station.latency import Latency
from tsc.runtime.station.latency_memory import LatencyMemory
from tsc.runtime.station.leaks import watch_for_leaks
from tsc.runtime.station.losses import LossReport
from tsc.runtime.station.rack import Rack
from tsc.runtime.station.voting.assembly import Voting, port_for
from tsc.runtime.station.wiring import inputs_of, lines_of, make_interface, monitor_lines_of
from tsc.settings.sections.hardware import Channel
from tsc.settings.site_file import Site, SiteFile

STALL_S = 1.0
"""An interface that gives no block for this long has failed."""
_WATCH_S = 0.05
_FROZEN_S = 0.5
_DRAIN_S = 1.5
_UNHEALTHY_S = 2.0
_LONGEST_RETRY_S = 60.0  # cards are opened in turn, and one that hangs takes 15 s
_TIMEOUT_MARGIN_S = 60.0

log = structlog.get_logger()
InterfaceFactory = Callable[[str, Sequence[Channel], SiteFile], Interface]


class Station:
    def __init__(
        self, site: Site, core: Controller, sink: EventSink, make_interface: InterfaceFactory = make_interface
    ) -> None:
        self.finished = asyncio.Event()
        self.failure: str | None = None
        """Why there is no more air, if that is a fault."""
        self._lock = CoreLock(core, sink, self._carry_out)
        self._clock = Clock()
        self._site: Callable[[], Site] = lambda: site
        self.racks = [
            self._make_rack(name, site.settings, make_interface)
            for name in dict.fromkeys(channel.interface for channel in site.settings.wired())
        ]
        self._lock.driven = lambda: any(rack.on_air and rack.interface.paced and not rack.fault for rack in self.racks)
        self._channels = {channel.number: channel for rack in self.racks for channel in rack.channels}
        watch_for_leaks(self.racks, self._lock)
        self._latencies = LatencyMemory(site.settings, self.racks)
        shared = {rack.name: rack.interface for rack in self.racks}
        self._headsets = Headsets(
            site.settings, shared, lambda name: make_interface(name, [], site.settings), self._lock
        )
        self._opened: list[Rack] = []
        self._inputs: list[NamedInput] = []
        self.keyers = self._wire_lines(site.settings)
        voted = any(channel.receivers or channel.transmitters for channel in site.settings.channels)
        self.voting = Voting(self.racks, self._lock) if voted else None
        self._timekeeper: Rack | None = None
        self._choose_timekeeper()
        self._slots_seen = (0, time.monotonic())
        self._watched_at = time.monotonic()
        self._stopping = threading.Event()
        self._watchdog = threading.Thread(target=self._keep_watch, name="watchdog", daemon=True)

    def _make_rack(self, name: str, settings: SiteFile, make_interface: InterfaceFactory) -> Rack:
        channels = settings.channels_on(name)
        interface, own = make_interface(name, channels, settings), settings.interfaces[name]
        latency = Latency(interface, own.correct_latency, stated=own.latency_ms is not None)
        wired = [(each, port_for(each, interface, index)) for index, each in enumerate(channels)]
        rack = Rack(name, interface, wired, settings.site.sync_words, self._lock, latency)
        rack.keep_time = self._keep_time
        for index, channel in enumerate(rack.channels):
            channel.default_timeout = lambda: self._site().longest_call_s + _TIMEOUT_MARGIN_S
            if settings.standard_data:
                channel.offer_data(interface, index, latency)
            if settings.time_shared and channel.settings.role == "control":
                channel.sender.turns = Turns(settings, channel.settings, self._lock.core, interface, latency)
        return rack

    def _wire_lines(self, settings: SiteFile) -> list[Keyer]:
        ports = [each for rack in self.racks for each in rack.wired]
        keying = {each.settings.label: each for each in ports if each.settings.ptt}
        sensing = {each.settings.label: each for each in ports if each.settings.cos}
        ptt_lines, cos_lines = lines_of(settings)
        ptt = {line: keying[label] for label, line in ptt_lines.items()}
        cos = {line: sensing[label] for label, line in cos_lines.items()}
        names = {line: name for name, line in inputs_of(settings).items()}
        keyers = [Keyer(bank) for bank in banks_of(ptt, [*cos, *monitor_lines_of(settings).values()], names)]
        for keyer in keyers:
            for line in keyer.bank.ptt:
                ptt[line].ptt = keyer, line
            for line in cos.keys() & keyer.bank.cos:
                cos[line].cos = keyer, line
            for line in keyer.bank.inputs:
                self._inputs.append(NamedInput(names[line], settings.inputs[names[line]], keyer, line, self._is_keyed))
        return keyers

    @property
    def lock(self) -> CoreLock:
        """For whatever else works the channels on the air's threads."""
        return self._lock

    def _is_keyed(self, number: int) -> bool:
        return self._channels[number].own_port.keyed

    # Air

    def call(self, action: Action) -> None:
        self._lock.call(action)

    def submit(self, action: Action) -> None:
        self._lock.submit(action)

    def levels(self) -> dict[int, float]:
        return {
            channel.number: round(level, 1)
            for rack in self.racks
            if not rack.fault and (levels := rack.interface.levels())
            for channel, level in zip(rack.channels, levels, strict=False)  # satellites come last
        }

    def healthy(self) -> bool:
        now = time.monotonic()
        return now - self._slots_seen[1] < _UNHEALTHY_S or any(
            channel.settings.role != "traffic" and channel.sender.between_slots and not channel.fault
            for rack in self.racks
            if now - rack.heard_at < _UNHEALTHY_S
            for channel in rack.channels
        )

    def recovering(self) -> bool:
        now, able = time.monotonic(), self._control_faults()
        racks = [rack for rack in self.racks if any(channel in able for channel in rack.channels)]
        keyers = [channel.ptt[0] for channel in able if channel.ptt]
        retried_at = min([*(rack.alive_at for rack in racks), *(keyer.alive_at for keyer in keyers)])
        return all(able.values()) and now - self._watched_at < _UNHEALTHY_S and now - retried_at < _LONGEST_RETRY_S

    # Driver

    async def open(self, pipes: bool = True) -> None:
        """Open the hardware, and send nothing. One controller of a pair listens like this until its turn comes."""
        loop = asyncio.get_running_loop()

        def finish(rack: Rack, reason: str) -> None:
            self.failure = rack.fault if rack.fault == f"{rack.name}: {reason}" else None
            log.info("no more air", reason=reason)
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(self.finished.set)

        for rack in self.racks:
            rack.finish = partial(finish, rack)
        racks = self._opened = [rack for rack in self.racks if pipes or rack.interface.paced]
        await asyncio.gather(*(asyncio.to_thread(keyer.start) for keyer in self.keyers))
        await asyncio.gather(*(asyncio.to_thread(self._open, rack) for rack in racks))

    async def start(self, hub: Hub) -> None:
        """Hardware that is missing is a fault of its channels, unless that leaves no control channel."""
        self._site = lambda: hub.site
        if self.voting:
            hub.panels["voting"] = self.voting.view
        for rack in self.racks:
            if hub.speech and isinstance(rack.interface, AudioInterface):
                rack.interface.speech = hub.speech.exchange
        await asyncio.to_thread(self._latencies.recall)
        if not self._opened:
            await self.open(pipes=False)
        with self._lock:
            for channel in self._channels.values():
                channel.check_lines()
            self._require_control()
            for rack in self.racks:
                rack.on_air, rack.heard_at = True, time.monotonic()
        # A pipe starts last, so that its very first frame is part of the site's time.
        for rack in self.racks:
            if rack not in self._opened:
                self._open(rack)
        self._require_control()
        self._watchdog.start()
        if hub.speech:  # last, so that a headset's card that is slow to open does not keep the site off the air
            await self._headsets.start(hub.speech)

    async def stop(self) -> None:
        deadline = time.monotonic() + _DRAIN_S
        while self._is_sending() and not self.finished.is_set() and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        self._stopping.set()
        for rack in self.racks:
            rack.on_air = False
        self._lock.run_submitted()
        await asyncio.gather(*(asyncio.to_thread(keyer.stop) for keyer in self.keyers))
        await asyncio.gather(self._headsets.stop(), *(asyncio.to_thread(rack.interface.stop) for rack in self.racks))

    def _open(self, rack: Rack) -> None:
        try:
            rack.interface.start(rack)
        except HardwareError as error:
            rack.fail(str(error))

    def _control_faults(self) -> dict[RadioChannel, str | None]:
        """Each channel that could carry control, and why it cannot."""
        return {channel: channel.fault for channel in self._channels.values() if channel.settings.role != "traffic"}

    def _require_control(self) -> None:
        faults = self._control_faults().values()
        if all(faults):
            raise StartupError("\n".join(dict.fromkeys(filter(None, faults))))

    def _is_sending(self) -> bool:
        """Whether the last CLEAR messages are still on their way out."""
        return any(
            channel.sender.ordered.mode is Mode.IDLE and not channel.sender.drained
            for rack in self.racks
            if rack.on_air and not rack.fault
            for channel in rack.channels
        )

    # Under the lock

    def _carry_out(self, order: Order) -> None:
        self._channels[order.channel].sender.order(order)
        self._choose_timekeeper()

    def _choose_timekeeper(self) -> None:
        live = [rack for rack in self.racks if not rack.fault]
        control = (rack for rack in live if any(each.sender.ordered.mode is Mode.CONTROL for each in rack.channels))
        self._timekeeper = next(control, self._timekeeper if self._timekeeper in live else next(iter(live), None))

    def _keep_time(self, rack: Rack, seconds: float) -> None:
        if self._timekeeper is None or self._timekeeper.fault:
            self._choose_timekeeper()
        if rack is self._timekeeper:
            # The core takes a burst as sent once its time has passed, so time waits for one that a stall has held up.
            held_up = any(channel.sender.held_up for channel in self._channels.values())
            self._lock.core.advance(self._clock.follow(rack, seconds, standing=held_up))

    # The watchdog's thread

    def _keep_watch(self) -> None:
        if any(rack.interface.paced for rack in self.racks):
            ask_for_real_time()  # it takes the lock, and the air would wait if it lost the processor then
        reports = [LossReport(rack) for rack in self.racks]
        now = awake_since = time.monotonic()
        while not self._stopping.wait(_WATCH_S):
            before, now = now, time.monotonic()
            if now - before > _FROZEN_S:  # the whole process stood still, which is no fault of the hardware
                awake_since = now
            with self._lock.surviving("watchdog"):
                self._watch(now, awake_since)
                self._watched_at = now
                self._latencies.update()
            for report in reports:
                report.update(now)

    def _watch(self, now: float, awake_since: float) -> None:
        # A pipe that is the whole site may pause for as long as it likes: time then stands still.
        for rack in self.racks:
            silent = now - max(rack.heard_at, awake_since)
            if (rack.interface.paced or len(self.racks) > 1) and not rack.fault and silent > STALL_S:
                rack.give_up("it has stalled")
        if not self._lock.driven():  # what was left when the last interface failed
            self._lock.run_submitted()
        with self._lock as core:
            for channel in self._channels.values():
                channel.check_lines()
            for rack in self.racks:
                rack.check_warnings()
            for each in self._inputs:
                each.watch(core, now)
            if all(rack.fault for rack in self.racks):
                core.advance(self._clock.follow(self, now))
            if (slots := sum(channel.slots.count for channel in self._channels.values())) != self._slots_seen[0]:
                self._slots_seen = slots, now
