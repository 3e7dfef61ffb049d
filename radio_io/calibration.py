"""What `mpt-tsc calibrate` does to one channel. Each class is the `Host` of that channel's interface."""

import math
import random
import statistics
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from codec.checkbits import CODEWORD_BITS
from codec.framing import BAUD, Sync, bits_of
from codec.messages import MAINT, PERIODIC
from radio_io.audio.ports import AudioInterface
from radio_io.interface import Block, Interface, Transmission
from radio_io.modem import Heard, Sound, burst_bits
from radio_io.modem.rates import Samples

PATTERNS: dict[str, Callable[[], list[int]]] = {
    "ones": lambda: [1] * 64,
    "zeros": lambda: [0] * 64,
    "reversals": lambda: [1, 0] * 32,
    "random": lambda: bits_of(random.getrandbits(64), 64),
}
_KEPT_BLOCKS = 30
_AVERAGED_CODEWORDS = 16
_PROBE_LINK_BITS = 120
_PROBE_INTERVAL_S = 0.25


@dataclass(frozen=True)
class Measurement:
    """Amplitudes are shares of full scale, after the channel's gain and de-emphasis."""

    level_db: float | None = None  # at present
    peak: float = 0.0  # the highest so far
    carrier: bool | None = None
    codewords: int = 0
    without_carrier: int = 0  # codewords that came while COS showed none
    carrier_dropped: bool = False  # whether COS has ever shown none
    ffsk: float | None = None  # the amplitude of the stronger tone
    twist_db: float | None = None  # 1800 Hz against 1200 Hz
    quality_db: float | None = None
    transmission: Transmission | None = None  # the latest, on an SDR


class Meter:
    """Listens to a channel for some seconds. Its subclasses transmit as well."""

    def __init__(self, interface: Interface, seconds: float) -> None:
        self.measurement = Measurement()
        self.done = threading.Event()
        self.error: str | None = None
        self.key: Callable[[bool], None] = lambda keyed: None
        self.read_cos: Callable[[], bool | None] = lambda: None
        self._interface, self._port, self._seconds = interface, interface.ports[0], seconds
        self._audio: deque[Samples] = deque(maxlen=_KEPT_BLOCKS)
        self._tones: deque[tuple[float, float]] = deque(maxlen=_AVERAGED_CODEWORDS)
        self._carrier_at = -math.inf
        if isinstance(interface, AudioInterface):
            self._port.call, interface.speech = "calibration", self._speech

    def exchange(self, block: Block) -> None:
        carrier = block.carriers[0] if block.carriers and self.read_cos() is None else self.read_cos()
        self._carrier_at = block.end if carrier else self._carrier_at
        levels, last = self._interface.levels(), self.measurement
        dropped = last.carrier_dropped or carrier is False
        self.measurement = replace(
            last, level_db=levels[0] if levels else None, carrier=carrier, carrier_dropped=dropped
        )
        for each in block.transmissions:
            if each.channel == 0:
                self.measurement = replace(self.measurement, transmission=each)
        for heard in block.heard:
            self._hear(heard, block.start)
        if block.end >= self._seconds * self._interface.rate:
            self.done.set()
        if self.done.is_set():
            self._port.keyed = False
            self._port.drop()
        else:
            self._transmit(block)
        self.key(self._port.keyed)

    def fail(self, reason: str) -> None:
        self.error = reason
        self.done.set()

    def report(self, error: Exception) -> None:
        self.fail(f"{type(error).__name__}: {error}")

    def finish(self, reason: str) -> None:
        self.done.set()

    def _transmit(self, block: Block) -> None:
        """Only listen."""

    def _speech(self, call: str, heard: Samples, rate: int, repeating: bool, sound: Sound) -> Samples | None:
        self._audio.append(heard.copy())
        self.measurement = replace(self.measurement, peak=max(self.measurement.peak, float(np.abs(heard).max())))
        return None

    def _hear(self, heard: Heard, kept_until: int) -> None:
        last = self.measurement
        unnoticed = last.carrier is not None and self._carrier_at < heard.start
        quality = None if math.isnan(heard.quality_db) else heard.quality_db
        last = replace(last, codewords=last.codewords + 1, without_carrier=last.without_carrier + unnoticed)
        if self._audio:
            audio = np.concatenate(self._audio)
            start = heard.start - (kept_until - len(audio))
            if powers := tone_powers(audio, start, heard.codeword, self._interface.rate):
                self._tones.append(powers)
        if self._tones:
            low, high = (statistics.median(column) for column in zip(*self._tones, strict=True))
            last = replace(last, ffsk=math.sqrt(2 * max(low, high)), twist_db=10 * math.log10(high / low))
        self.measurement = replace(last, quality_db=quality)


def tone_powers(audio: Samples, start: float, codeword: int, rate: int) -> tuple[float, float] | None:
    """The mean squares of 1200 and 1800 Hz in a codeword, from the bits that repeat the one before them.

    Filters smear each change of tone into the bit that follows it.
    """
    bits = np.array(bits_of(codeword, CODEWORD_BITS))
    place = np.floor((np.arange(len(audio)) - start) * BAUD / rate).astype(int)
    inside = (place >= 1) & (place < CODEWORD_BITS)
    samples, place = audio[inside], place[inside]
    steady = bits[place] == bits[place - 1]
    ones, zeros = samples[steady & (bits[place] == 1)], samples[steady & (bits[place] == 0)]
    if min(len(ones), len(zeros)) < 3 * rate / BAUD or not ones.any() or not zeros.any():
        return None
    offset = samples.mean()
    return float(np.mean((ones - offset) ** 2)), float(np.mean((zeros - offset) ** 2))


class ToneSender(Meter):
    """A steady tone on the speech path of an interface that carries audio."""

    def __init__(self, interface: Interface, seconds: float, hz: float, amplitude: float) -> None:
        super().__init__(interface, seconds)
        self._hz, self._amplitude, self._frames = hz, amplitude, 0

    def _transmit(self, block: Block) -> None:
        self._port.keyed = True

    def _speech(self, call: str, heard: Samples, rate: int, repeating: bool, sound: Sound) -> Samples | None:
        super()._speech(call, heard, rate, repeating, sound)
        times = (self._frames + np.arange(len(heard))) / rate
        self._frames += len(heard)
        return (self._amplitude * np.sin(2 * np.pi * self._hz * times)).astype(np.float32)


class PatternSender(Meter):
    """Bits through the modem, at the signalling level."""

    def __init__(self, interface: Interface, seconds: float, bits: Callable[[], list[int]]) -> None:
        super().__init__(interface, seconds)
        self._bits = bits

    def _transmit(self, block: Block) -> None:
        self._port.keyed = True
        while self._port.pending < block.end - block.start:
            self._port.send(self._bits())


class LatencyProbe(Meter):
    """Sends numbered codewords, and times those that come back. Radios ignore them: they name no channel."""

    def __init__(self, interface: Interface, seconds: float, sync: Sync, wanted: int) -> None:
        super().__init__(interface, seconds)
        self.round_trips: list[float] = []
        self._sync, self._wanted = sync, wanted
        self._sent: dict[int, float] = {}
        self._next_at = 0.0

    def _transmit(self, block: Block) -> None:
        self._port.keyed, rate = True, self._interface.rate
        if block.start >= self._next_at and not self._port.pending:
            codeword = MAINT(ident1=1 + len(self._sent) % 8000, oper=PERIODIC).encode()
            self._port.send(burst_bits(self._sync.traffic, [codeword], link_time=_PROBE_LINK_BITS))
            self._sent[codeword] = block.start + (_PROBE_LINK_BITS + 32) * rate / BAUD
            self._next_at = block.start + _PROBE_INTERVAL_S * rate

    def _hear(self, heard: Heard, kept_until: int) -> None:
        super()._hear(heard, kept_until)
        if heard.codeword in self._sent:
            self.round_trips.append((heard.start - self._sent[heard.codeword]) / self._interface.rate)
            if len(self.round_trips) >= self._wanted:
                self.done.set()
