"""A channel's several transmitters, as one `Port` for its sender."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from radio_io.audio.ports import AudioInterface, AudioPort
from radio_io.interface import Block, Reserve
from radio_io.modem.rates import Samples
from tsc.runtime.station.channel.wired import NoteSent
from tsc.runtime.station.latency import Latency
from tsc.runtime.station.voting.feed import Piece
from tsc.runtime.station.voting.track import Player, Tap, Track

_MOST_WAITING = 100
_JITTER_S, _MOST_BACKLOG_S = 0.02, 0.06


@dataclass(frozen=True)
class Near:
    """A transmitter on the home's own interface, whose port is worked directly."""

    index: int
    port: AudioPort
    delay: float  # ticks
    note_sent: NoteSent


class _Bits(NamedTuple):
    bits: Sequence[int] | None  # None drops what is pending
    codewords: Sequence[tuple[float, int]] = ()  # each with its seconds from the first bit


class Far:
    """A transmitter on another interface. The home leaves it bits and speech, and its own thread sends them."""

    def __init__(
        self, interface: AudioInterface, index: int, latency: Latency, tail_s: float, note_sent: NoteSent
    ) -> None:
        self.index, self.port = index, interface.ports[index]
        self.wanted = False
        self.waiting: deque[_Bits] = deque(maxlen=_MOST_WAITING)
        self.pieces: deque[Piece] = deque(maxlen=_MOST_WAITING)
        self.repeated: deque[tuple[int, float]] = deque(maxlen=_MOST_WAITING)
        self._rate, self._latency, self._tail_s, self._note_sent = interface.rate, latency, tail_s, note_sent
        self._track, self._player = Track(interface.rate), Player(interface.rate)
        self._needed_until = -math.inf

    def send(self, block: Block) -> None:
        """Call it during its interface's `Host.exchange`."""
        port = self.port
        while self.waiting:
            bits, codewords = self.waiting.popleft()
            if bits is None:
                port.drop()
                self._needed_until = -math.inf
                continue
            for seconds, codeword in codewords:
                self._note_sent(block.start + port.pending + seconds * self._rate, codeword, None)
            port.send(bits)
        while self.repeated:
            self._note_sent(block.start, *self.repeated.popleft())
        if port.pending:
            self._needed_until = block.end + self._latency.ticks + self._tail_s * self._rate
        port.keyed = self.wanted or block.start < self._needed_until

    def abandon(self) -> None:
        """Unkey, and drop what has not been sent yet. The core's lock must be held."""
        self.waiting.clear()
        self.waiting.append(_Bits(None))
        self.port.keyed = False

    def speech(self, start: int, frames: int) -> Samples:
        """The clocks drift apart, so now and then it fades over to a little earlier or later."""
        track, player, fresh = self._track, self._player, bool(self.pieces)
        while self.pieces:
            track.add(self.pieces.popleft())
        tap, most = player.tap, _MOST_BACKLOG_S * self._rate
        if fresh and not (tap and 0 <= track.end - start - tap.shift - frames - player.fade <= most):
            tap = Tap(track, track.end - start - frames - player.fade - round(_JITTER_S * self._rate))
        return player.play(tap if tap and player.can_play(tap, start, frames) else None, start, frames)


class _Reserves:
    """In a stall, each goes out to the nearest whole sample of its delay."""

    def __init__(self, reserves: Sequence[tuple[Reserve, int]]) -> None:
        self._reserves = sorted(reserves, key=lambda each: each[1])

    def too_late(self, at: int) -> bool:
        return self._reserves[0][0].too_late(at)

    def write(self, at: int, bits: Sequence[int], filler: Sequence[int] | None = None) -> bool:
        (first, delay), *others = self._reserves
        if in_time := first.write(at + delay, bits, filler):
            for reserve, delay in others:
                reserve.write(at + delay, bits, filler)
        return in_time

    def forget(self) -> None:
        for reserve, _ in self._reserves:
            reserve.forget()


class Transmitters:
    """The main port keeps the time and has the call, also while another transmitter is on the air in its place."""

    def __init__(self, home: AudioInterface, index: int) -> None:
        self._home, self._index, self._main = home, index, home.ports[index]
        self._keyed = False
        self._near: Sequence[Near] = ()
        self._far: Far | None = None
        self._noted: list[tuple[float, int]] = []
        self.block_start = 0
        """Of the block that is being made."""

    def use(self, near: Sequence[Near], far: Far | None = None) -> None:
        """From now on, these are on the air."""
        keyed, self.keyed = self._keyed, False
        if self._main.pending:  # the main port has the same bits, and goes on with them
            self._drop_further()
        self._near, self._far = near, far
        self.keyed = keyed

    @property
    def keyed(self) -> bool:
        return self._keyed

    @keyed.setter
    def keyed(self, keyed: bool) -> None:
        self._keyed = self._main.relayed = keyed
        for each in self._near:
            each.port.keyed = keyed
        if self._far:
            self._far.wanted = keyed

    @property
    def repeat(self) -> bool:
        return self._main.repeat

    @repeat.setter
    def repeat(self, repeat: bool) -> None:
        self._main.repeat = repeat

    @property
    def call(self) -> str | None:
        return self._main.call

    @call.setter
    def call(self, call: str | None) -> None:
        self._main.call = call

    @property
    def reserve(self) -> Reserve | None:
        reserves = [(each.port.reserve, round(each.delay)) for each in self._near if each.port.reserve]
        return _Reserves(reserves) if reserves else None

    @property
    def pending(self) -> int:
        return self._main.pending

    def send(self, bits: Sequence[int]) -> None:
        if self._far:
            begins, rate = self.block_start + self.pending, self._home.rate
            self._far.waiting.append(_Bits(bits, [((tick - begins) / rate, word) for tick, word in self._noted]))
        self._noted = []
        for port in self._ports():
            port.send(bits)

    def drop(self) -> None:
        self._main.drop()
        self._drop_further()

    def _drop_further(self) -> None:
        if self._far:
            self._far.abandon()
        for port in self._ports()[1:]:
            port.drop()

    def note_sent(self, tick: float, codeword: int, received: float | None) -> None:
        """Tell the leak guard where this codeword goes out. It comes just before `send`.

        Transmitters that send together cannot be told apart by their codewords, so the main one stands for them all.
        """
        for each in self._near[:1]:
            each.note_sent(tick + each.delay, codeword, received)
        if self._far and received is None:
            self._noted.append((tick, codeword))
        elif self._far and received is not None:
            self._far.repeated.append((codeword, received))

    def spread(self, speech: Samples, ffsk: dict[int, Samples], start: int) -> None:
        """Put the main port's speech on each that is on the air, and silence the main one if it is not."""
        for each in self._near:
            speech[:, each.index] = speech[:, self._index]
        if self._far and self._keyed:
            self._far.pieces.append(Piece(start / self._home.rate, speech[:, self._index].copy(), self._home.rate))
        if not self._main.keyed:
            speech[:, self._index] = 0
            ffsk.pop(self._index, None)

    def _ports(self) -> list[AudioPort]:
        return [self._main, *(each.port for each in self._near if each.port is not self._main)]
