"""The seam between the station and one piece of hardware, whether that carries samples or bits.

An interface has one clock, which counts *ticks*: frames on a sound card, bits on a modem adapter. It works on its
own thread, a block of about 10 ms at a time:

1. It reads and decodes the ticks from `Block.start` to `Block.end`.
2. It calls `Host.exchange`. The host queues bits on the ports and sets their switches, during that call only.
3. It sends the same number of ticks from each port, and whatever was not sent stays `pending`.

Both directions are counted in step, and `round_trip` ties them together: tick n of the output is on the air while
tick n + `round_trip` × `rate` of the input is heard. An adapter that wants its bits early stamps them that much later.

The count never goes back. An interface that breaks calls `Host.fail` and keeps trying by itself; its next
`Host.exchange` ends the fault. The host also notices one that merely falls silent.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from radio_io.modem import Activity, Heard, Sound


class HardwareError(Exception):
    """A device cannot be used. The text is for the installer, and names the cure."""


class Reserve(Protocol):
    """Hardware that does not wait for the computer, but holds a port's signalling far ahead.

    After a stall its blocks come late, and the ticks that they ask for have gone out already. So the host writes
    bits here first, and queues them on the port only if they were in time. `at` is where the pending bits end.
    """

    def too_late(self, at: int) -> bool: ...

    def write(self, at: int, bits: Sequence[int], filler: Sequence[int] | None = None) -> bool:
        """Whether all the bits will go out; otherwise none will. Then comes silence, or `filler` over and over.

        While there is filler, each write must take the place of a whole number of its turns.
        """

    def forget(self) -> None:
        """Silence the port from the next block."""


class Port(Protocol):
    """One channel's transmitter. Queued bits take the place of speech; with neither, it is silent."""

    keyed: bool  # includes the lead and tail times
    repeat: bool  # pass the receiver's audio to the transmitter
    call: str | None  # whose speech that is

    @property
    def reserve(self) -> Reserve | None: ...

    @property
    def pending(self) -> int:
        """The ticks that the queued bits will take."""

    def send(self, bits: Sequence[int]) -> None:
        """Queue bits straight after those that are pending, or else from the start of this block."""

    def drop(self) -> None:
        """Forget the pending bits."""


@dataclass(frozen=True)
class Transmission:
    """A carrier that an SDR has received. One that lasts is reported once while it does, too."""

    channel: int
    ended: bool
    seconds: float
    level_dbfs: float
    frequency_error_hz: float  # NaN if that is not known
    codeword: int | None  # the first address codeword that it carried


@dataclass(frozen=True)
class Block:
    """What some ticks of input held. Channels are counted by their place in `Interface.ports`."""

    start: int
    end: int
    heard: Sequence[Heard]  # with `start` in ticks
    sounds: Sequence[Sound]  # as far as the interface can tell without COS
    carriers: Sequence[bool | None] | None = None  # from COS inputs on the interface itself, after any inversion
    slipped: bool = False  # ticks were lost, so the round trip may have changed
    transmissions: Sequence[Transmission] = ()


class Host(Protocol):
    """The station, as one interface sees it. No method raises."""

    def exchange(self, block: Block) -> None: ...

    def fail(self, reason: str) -> None:
        """The hardware is gone or broken, for a reason that the operator will read."""

    def report(self, error: Exception) -> None:
        """A bug was caught, and the interface carries on."""

    def finish(self, reason: str) -> None:
        """There will never be another block, so the daemon should stop. After `fail`, it stops with an error."""


class Interface(Protocol):
    rate: int  # ticks per second
    round_trip: float  # seconds; the host adds what it learns from the radios' timing
    delay: float  # the most seconds from the end of a codeword to the `Block.end` that reports it
    paced: bool  # False if the blocks come as fast, or as slowly, as another program supplies them
    is_ours: Callable[[Heard], bool]  # the host may set it, and our own codewords are then left out of each block

    @property
    def ports(self) -> Sequence[Port]: ...

    def start(self, host: Host) -> None:
        """Open the hardware and start the thread; this may block for some seconds.

        If that fails, raise `HardwareError`, and leave the thread trying again.
        """

    def stop(self) -> None:
        """Unkey, close and end the thread. It follows every `start`, and may block for a moment."""

    def activity(self, channel: int, start: float, end: float) -> Activity:
        """What filled some ticks of the last half second. Called during `Host.exchange`."""

    def levels(self) -> Sequence[float] | None:
        """Each channel's return audio in dBFS, if that is known. Called on any thread."""
