"""Placing a site's turns on a time-shared control channel on its interface's clock."""

import ctypes
import math
import time
from collections import deque

from codec.decode import decode
from codec.framing import BAUD, Link, Sync
from codec.messages import MARK
from radio_io.audio.ports import AudioInterface
from radio_io.interface import Block, Interface
from radio_io.modem import Receiver
from radio_io.modem.rates import Samples
from tsc.core.controller import Controller
from tsc.model.step import SIGHTING_ERROR_S, Step
from tsc.runtime.station.latency import Latency
from tsc.settings.sections.voting import SiteChannel
from tsc.settings.site_file import SiteFile

_READ_CLOCK_S = 1.0
_LATEST_S = 0.005  # a turn that cannot begin within this of its time is left out
_FAULT_AFTER_S = 20.0  # getting into step takes a few cycles
_TIME_ERROR = 5  # what adjtimex(2) gives while nothing keeps the clock right
_LIBC = ctypes.CDLL(None)


class _Timex(ctypes.Structure):
    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("rest", ctypes.c_byte * 512),
    )


def wall_clock() -> float:
    return time.time()


def wall_clock_error_s() -> float | None:
    """The most by which the kernel thinks that its clock is wrong. None if nothing keeps it right."""
    timex = _Timex()
    return timex.maxerror / 1e6 if 0 <= _LIBC.adjtimex(ctypes.byref(timex)) < _TIME_ERROR else None


class Turns:
    """It runs on the interface's thread."""

    def __init__(
        self, settings: SiteFile, channel: SiteChannel, core: Controller, interface: Interface, latency: Latency
    ) -> None:
        sharing = settings.time_shared
        assert sharing
        self.trouble: str | None = None
        """Why the site has been out of step for long."""
        self._sharing, self._channel, self._core, self._latency = sharing, channel, core, latency
        self._step, self._rate = Step(sharing, settings.site.system_code), interface.rate
        self._left = 0  # slots of this turn
        self._in_step_at: float | None = None
        self._read_at, self._clock_ahead_s = -math.inf, math.inf
        self._marks: deque[tuple[float, int]] = deque(maxlen=16)
        if sharing.listen_port is not None:
            assert isinstance(interface, AudioInterface)
            self._listen_on(interface, sharing.listen_port, settings.site.sync_words)

    def forget(self) -> None:
        """Ticks have been lost."""
        self._step.forget()
        self._marks.clear()
        self._left, self._clock_ahead_s = 0, math.inf

    def watch(self, block: Block) -> None:
        now = block.end / self._rate
        if block.slipped:
            self.forget()
        while self._marks:
            self._step.hear_mark(*self._marks.popleft())
        if self._sharing.step == "clock":
            self._read_clock(now)
        if self._step.next_turn(now, self._tolerance_s) is not None or self._in_step_at is None:
            self._in_step_at = now
        self.trouble = self._why_out_of_step() if now - self._in_step_at > _FAULT_AFTER_S else None

    def bits_to_wait(self, earliest: float, latest: float) -> int | None:
        """If a turn's MARK is due between these ticks of the output, by how many bits it follows the first."""
        earliest_s, latest_s = (tick / self._rate + self._latency.seconds for tick in (earliest, latest))
        due = self._step.next_turn(earliest_s - _LATEST_S, self._tolerance_s)
        return None if due is None or due > latest_s else max(0, round((due - earliest_s) * BAUD))

    def begin(self) -> None:
        self._left = self._sharing.turn_slots
        self._core.begin_turn(self._left)

    def count_slot(self) -> None:
        self._left -= 1

    @property
    def over(self) -> bool:
        return self._left <= 0

    @property
    def _tolerance_s(self) -> float:
        """PTT acts at once, so a transmitter is keyed a round trip before its audio is on the air."""
        lead_s, tail_s = self._channel.keying_s
        return self._sharing.tolerance_s(lead_s + self._latency.seconds, tail_s)

    def _read_clock(self, now: float) -> None:
        """A block may come late but never early, so the least difference of each second is the true one."""
        self._clock_ahead_s = min(self._clock_ahead_s, wall_clock() - now)
        if now - self._read_at >= _READ_CLOCK_S:
            if (error_s := wall_clock_error_s()) is not None:
                self._step.read_clock(now, now + self._clock_ahead_s, error_s)
            self._read_at, self._clock_ahead_s = now, math.inf

    def _listen_on(self, interface: AudioInterface, port: int, sync: Sync) -> None:
        receiver = Receiver(interface.rate, link=Link.FORWARD, syncs=[sync.control])

        def listen(audio: Samples) -> None:
            for heard in receiver.feed(audio):
                word = decode(heard.codeword, Link.FORWARD)
                if isinstance(word, MARK) and word.chan4 == self._channel.number & 0xF:
                    self._marks.append(((heard.start + interface.position - receiver.position) / self._rate, word.sys))

        interface.plain_ports = {**interface.plain_ports, port: listen}

    def _why_out_of_step(self) -> str:
        if self._tolerance_s <= SIGHTING_ERROR_S:
            cause = "its latency and PTT times leave no room between the turns; raise gap_slots at every site"
        elif self._sharing.step == "clock":
            cause = "this computer's clock is not kept right closely enough; check chrony and its source"
        else:
            cause = "it hears no earlier site keeping these turns; check those sites, and the listening receiver"
        return f"out of step with the sites that share it, so it is silent: {cause}"
