"""One base station: its receiver, its transmitter, its lines, and the time-outs that guard them."""

import math
import random
from collections.abc import Callable

from codec.decode import decode
from codec.framing import BAUD, Link, Sync
from codec.messages import MAINT
from radio_io.interface import Interface, Port, Transmission
from radio_io.modem import Heard, Sound
from tsc.core.controller import Controller
from tsc.model.events import Carrier
from tsc.model.orders import Mode
from tsc.runtime.station.channel.carrier import ForeignCarrier, Onset, Squelch, cos_of
from tsc.runtime.station.channel.identification import Identification
from tsc.runtime.station.channel.rekeying import Rekeying
from tsc.runtime.station.channel.sender import Sender
from tsc.runtime.station.channel.sharing import Observer, observer
from tsc.runtime.station.channel.slots import DataSlots, Slots
from tsc.runtime.station.channel.wired import Wired
from tsc.runtime.station.latency import Latency, sender_of
from tsc.settings.sections.voting import MAIN, SiteChannel

REST_S = 10.0
"""How long a transmitter that timed out is kept out of service."""
_CAUSES = ("interface", "ptt", "cos", "step", "timeout")


class RadioChannel(Wired):
    """Every method needs the core's lock to be held. Seconds and ticks are the interface's."""

    def __init__(
        self,
        settings: SiteChannel,
        sync: Sync,
        core: Controller,
        interface: Interface,
        index: int,
        latency: Latency,
        port: Port,
    ) -> None:
        """`port` is the interface's own, or stands for several transmitters."""
        super().__init__(settings, core, interface.ports[index], index)
        self.number, self.port = settings.number, port
        self.slots = Slots(core, interface, index, latency)
        self.sender = Sender(settings, interface, self.port, self.slots, sync)
        self.sender.on_sent = self._on_sent
        self.vote: Callable[[Sound, bool], tuple[Sound, bool]] | None = None
        """From its own receiver's sound, and whether that is by COS, to the same of all its receivers."""
        self.on_control: Callable[[int], None] | None = None
        """Told the address codeword of each slot."""
        self.default_timeout: Callable[[], float] = lambda: math.inf
        self.fault: str | None = None
        self._sync, self._rate = sync, interface.rate
        self._faults: dict[str, str | None] = dict.fromkeys(_CAUSES)
        cos = cos_of(interface, settings.cos)
        self._squelch = Squelch(cos) if cos else None
        self._identification = Identification(settings, core, self.sender) if settings.morse else None
        ptt = settings.ptt
        self._rekeying = Rekeying(ptt, core, self.sender, self.port, latency) if ptt and ptt.rekey_every_s else None
        self._sound, self._onset = Sound.QUIET, Onset()
        self._occupied = self._seizable = self._cos_lost = False
        self._observer: Observer = ForeignCarrier(has_cos=cos is not None)
        self._use: tuple[str | None, float] | None = None
        self._rested_at = 0.0
        if settings.shared:
            self._observer = observer(settings.shared, random.Random())
            self.sender.may_seize = lambda: self._seizable

    def offer_data(self, interface: Interface, index: int, latency: Latency) -> None:
        self.sender.data_slots = DataSlots(self._core.data_port(self.number), interface, index, latency)

    def set_fault(self, cause: str, reason: str | None) -> None:
        self._faults[cause] = reason
        fault = next(filter(None, self._faults.values()), None)
        if fault == self.fault:
            return
        if cause != "timeout":
            self.sender.abandon()
            self.update_ptt()
        if self.settings.shared:  # what was observed before a break no longer counts
            self._observer, self._seizable = observer(self.settings.shared, random.Random()), False
        self.fault = fault
        self._core.set_fault(self.number, fault)

    def check_lines(self) -> None:
        """Without its COS a channel can still go by the audio, unless it is shared."""
        if self.ptt:
            error = self.ptt[0].error
            self.set_fault("ptt", error and f"PTT: {error}")
        if self.cos:
            error = self.cos[0].error
            if self.settings.shared:
                self.set_fault("cos", error and f"COS: {error}")
            elif bool(error) != self._cos_lost:
                self._cos_lost = bool(error)
                self.warn("cos_fault", error and f"has lost its COS, and goes by the audio: {error}")

    def note_repeated(self, tick: float, heard: Heard) -> None:
        """A radio's address codeword goes out again with its speech, at this tick."""
        if self.port.repeat and not self.settings.speech_delay_ms:
            self.note_sent(tick, heard.codeword, heard.amplitude)

    def _on_sent(self, tick: float, codeword: int) -> None:
        self.note_sent(tick, codeword, None)
        if self.on_control and self.sender.mode is Mode.CONTROL:
            self.on_control(codeword)

    def hear(self, heard: Heard, timed: bool = True) -> None:
        quality_db = None if math.isnan(heard.quality_db) else round(heard.quality_db, 1)
        control = self.sender.ordered.mode is Mode.CONTROL
        if self.sender.ordered.mode is Mode.DATA:
            if self.sender.data_slots and heard.sync == self._sync.traffic:
                self.sender.data_slots.hear(heard)
        elif heard.sync == self._sync.traffic and not control:
            if self.sender.replies.hear(heard.codeword, heard.start + 64 * self._rate / BAUD):
                self._core.hear_traffic(self.number, heard.codeword, quality_db)
        elif heard.sync == self._sync.control and self.sender.in_slots:
            self.slots.hear(heard, quality_db, timed)

    def report(self, carrier: Transmission, interface: str, receiver: str = MAIN) -> None:
        named = carrier.codeword is not None and self.sender.ordered.mode is not Mode.DATA
        word = decode(carrier.codeword or 0, Link.RETURN) if named else None
        error = carrier.frequency_error_hz
        event = Carrier(
            channel=self.number,
            interface=interface,
            receiver=receiver if self.settings.receivers else None,
            present=not carrier.ended,
            duration_s=round(carrier.seconds, 2),
            level_dbfs=round(carrier.level_dbfs, 1),
            frequency_error_hz=None if math.isnan(error) else round(error),
            radio=word.address1 if isinstance(word, MAINT) else sender_of(word),
        )
        self._core.hear_carrier(event)

    def watch(self, tick: int, sound: Sound, carrier: bool | None) -> None:
        """Call it for each block. `carrier` is from the interface's own COS input."""
        now, mode = tick / self._rate, self.sender.ordered.mode
        if self._squelch:
            sound = self._with_cos(self._squelch, now, sound, carrier)
        by_cos = self._squelch is not None and not (self._squelch.stuck or self._cos_lost)
        if self.vote:
            sound, by_cos = self.vote(sound, by_cos)
        if (steady := self._onset.steady(now, sound, by_cos)) is not self._sound:
            self._sound = steady
            self._core.hear_sound(self.number, steady)
        in_use = mode is not Mode.IDLE or (self.port.keyed and self.settings.shared is not None)
        occupied = self._observer.occupied(now, sound, in_use)
        self._seizable = not occupied
        if occupied != self._occupied:
            self._occupied = occupied
            self._core.set_occupied(self.number, occupied)
        if self._use or mode is Mode.TRAFFIC or self.sender.resting:
            self._time_transmitter(now)
        if self._rekeying:
            lent = self._identification is not None and self._identification.busy(now)
            self._rekeying.watch(now, sound not in (Sound.VOICE, Sound.FFSK), lent)
        if self._identification and not self.fault and not (self._rekeying and self._rekeying.busy(now)):
            self._identification.watch(now, tick, self.port.keyed, occupied)

    def _with_cos(self, squelch: Squelch, now: float, sound: Sound, carrier: bool | None) -> Sound:
        was_stuck = squelch.stuck
        squelch.update(now, bool(self.cos[0].carrier(self.cos[1]) if self.cos else carrier))
        if squelch.stuck != was_stuck:
            cure = "the COS wire" if self.settings.cos else "see `squelch_dbfs`"
            text = f"shows a carrier that never drops; check for interference, and {cure}"
            self.warn("stuck_cos", text if squelch.stuck else None)
        # On a shared channel, a carrier that may be real must still be respected.
        if squelch.stuck and self.settings.shared and self.sender.ordered.mode is Mode.IDLE:
            return Sound.VOICE
        return sound if self._cos_lost else squelch.judge(sound)

    def _time_transmitter(self, now: float) -> None:
        ordered = self.sender.ordered
        if self.sender.resting:
            if now >= self._rested_at:
                self.sender.resting = False
                self.set_fault("timeout", None)
        elif ordered.mode is not Mode.TRAFFIC:
            self._use = None
        elif self._use is None or ordered.call not in (None, self._use[0]):
            self._use = ordered.call, now + (self.settings.tx_timeout_s or self.default_timeout())
        elif now >= self._use[1]:
            self._use, self._rested_at, self.sender.resting = None, now + REST_S, True
            self.set_fault("timeout", "the transmitter was on for longer than tx_timeout_s")
