"""What `mpt-tsc calibrate leak` does: each output sends in turn, and every input listens."""

import math
import statistics
import threading
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from codec.framing import BAUD, Sync
from codec.messages import MAINT, PERIODIC
from radio_io.audio.ports import AudioInterface
from radio_io.interface import Block, Interface
from radio_io.modem import Heard, burst_bits

_PROBES = 4
_LINK_BITS = 60
_PROBE_BITS = 32 + 64
_TURN_S = 0.6


class Finding(NamedTuple):
    """Ports are counted over all the interfaces, from 0."""

    source: int
    into: int
    level_db: float | None  # None if either end carries bits
    delay_s: float | None  # None between two interfaces, which share no clock


class _Probe(NamedTuple):
    host: "_Host"
    port: int
    tick: float
    amplitude: float


class Survey:
    """Give each interface its own of `hosts`. The codewords name no channel, so radios ignore them."""

    def __init__(self, interfaces: Sequence[Interface], sync: Sync, sources: Sequence[int], wait_s: float) -> None:
        """`sources` are the ports that send, and `wait_s` the longest delay beyond the round trip."""
        self.sync, self.sources = sync, sources
        self.seconds = len(sources) * _TURN_S + wait_s
        self.begun, self.done = threading.Event(), threading.Event()
        """Set `begun` once the interfaces are open."""
        self.error: str | None = None
        self.probes: dict[int, _Probe] = {}
        self.echoes: dict[tuple[int, int], list[tuple[float, float]]] = defaultdict(list)
        self.hosts: list[_Host] = []
        for interface in interfaces:
            self.hosts.append(_Host(self, interface, sum(len(host.interface.ports) for host in self.hosts)))

    def findings(self) -> list[Finding]:
        found = []
        for (source, into), echoes in sorted(self.echoes.items()):
            level_db, delay_s = (statistics.median(column) for column in zip(*echoes, strict=True))
            found.append(Finding(source, into, *(None if math.isnan(each) else each for each in (level_db, delay_s))))
        return found


class _Host:
    def __init__(self, survey: Survey, interface: Interface, first_port: int) -> None:
        self.interface, self.finished = interface, False
        self._survey, self._first = survey, first_port
        self._conditioner = interface.conditioner if isinstance(interface, AudioInterface) else None
        own = range(first_port, first_port + len(interface.ports))
        self._turns = [(turn * _TURN_S, port) for turn, port in enumerate(survey.sources) if port in own]
        self._origin: int | None = None

    def exchange(self, block: Block) -> None:
        if not self._survey.begun.is_set():
            return
        self._origin = block.start if self._origin is None else self._origin
        seconds = (block.start - self._origin) / self.interface.rate
        for heard in block.heard:
            self._hear(heard)
        if self._turns and seconds >= self._turns[0][0]:
            self._send(self._turns.pop(0)[1], block.start)
        for port in self.interface.ports:
            port.keyed = bool(port.pending)
        if seconds >= self._survey.seconds + self.interface.round_trip:
            self.finish("all was sent")

    def fail(self, reason: str) -> None:
        self._survey.error = reason
        self._survey.done.set()

    def report(self, error: Exception) -> None:
        self.fail(f"{type(error).__name__}: {error}")

    def finish(self, reason: str) -> None:
        self.finished = True
        if all(host.finished for host in self._survey.hosts):
            self._survey.done.set()

    def _send(self, port: int, now: int) -> None:
        index = port - self._first
        amplitude = self._conditioner.sent_amplitudes[index] if self._conditioner else math.nan
        words = [MAINT(ident1=1 + port * _PROBES + count, oper=PERIODIC).encode() for count in range(_PROBES)]
        for count, word in enumerate(words):
            tick = now + (_LINK_BITS + 32 + count * _PROBE_BITS) * self.interface.rate / BAUD
            self._survey.probes[word] = _Probe(self, port, tick, amplitude)
        bits = burst_bits(self._survey.sync.traffic, *([word] for word in words), link_time=_LINK_BITS)
        self.interface.ports[index].send(bits)

    def _hear(self, heard: Heard) -> None:
        if probe := self._survey.probes.get(heard.codeword):
            gain = self._conditioner.heard_gains[heard.channel] if self._conditioner else math.nan
            level_db = 20 * math.log10(heard.amplitude / gain / probe.amplitude)
            delay_s = (heard.start - probe.tick) / self.interface.rate if probe.host is self else math.nan
            self._survey.echoes[probe.port, self._first + heard.channel].append((level_db, delay_s))
