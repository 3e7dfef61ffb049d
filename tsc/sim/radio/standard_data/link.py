"""One transaction on a data channel, as the radio's user sees it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

from codec import standard_data as sd
from codec.dialling import Party
from codec.layout import Codeword
from tsc.sim.clock import Timer
from tsc.sim.radio.standard_data.access import DataAccess
from tsc.sim.radio.standard_data.receiver import Words
from tsc.sim.radio.state import RadioState
from tsc.sim.radio.tuner import Tuner

RESET, FIRST_SPARE = 0, 6  # SX
CLOSED, PAUSE = 0, 1  # DACKD's REASON
ALLCLR, ALLDONE = 0, 1  # TOC


class LinkEnding(StrEnum):
    """Why a link ended."""

    CLOSED = "closed"  # by its user
    COMPLETED = "completed"  # DAHYX(ALLDONE), or a group's message has arrived
    CLEARED = "cleared"  # any other DAHYX, or CLEAR
    INCONSISTENT = "inconsistent"  # a fragment was longer than allowed, or out of sequence
    INCOMPLETE = "incomplete"  # a group's message was still faulty after NDG transmissions
    NO_ACCESS = "no_access"  # NDR or TDC
    TIMED_OUT = "timed_out"  # TDX, TDN or TDG
    NO_SIGNAL = "no_signal"  # TDL
    ABANDONED = "abandoned"  # for an emergency, or by switching off


class Expedited(NamedTuple):
    sx: int
    cause: int


class Terms(NamedTuple):
    """What RQD or AHYD said of a call."""

    party: Party | None = None  # the other one
    port: int = 0
    hadt: bool = False
    emergency: bool = False


class DataLink(ABC):
    """What individual and group links have in common."""

    def __init__(
        self, radio: RadioState, tuner: Tuner, gtt: sd.GTT, terms: Terms, on_end: Callable[[LinkEnding], None]
    ) -> None:
        self.radio, self.tuner, self.address = radio, tuner, gtt.address1
        self.trans, self.channel, self.is_caller = gtt.trans, gtt.chan, bool(gtt.o_r)
        self.party, self.port, self.hadt, self.emergency = terms
        self.received: list[str] = []  # the whole messages that have arrived, as bits
        self.expedited: list[Expedited] = []  # resets too; one that the controller repeated is there twice
        self.ending: LinkEnding | None = None
        self.access = DataAccess(radio, tuner, self._access_failed)
        self._on_end = on_end
        self._lifetime = Timer()
        self._begin()

    def __repr__(self) -> str:
        return f"DataLink(channel={self.channel}, trans={self.trans}, party={self.party}, ending={self.ending})"

    def send(self, bits: str) -> None:
        """Queue one message, written as in "0110"."""
        raise ValueError("a called group cannot send")

    def send_expedited(self, cause: int, sx: int = FIRST_SPARE) -> None:
        """Send eight bits ahead of all data. The standard leaves SX 6 and 7 to each system."""
        raise ValueError("a called group cannot send")

    def reset(self, cause: int = 0) -> None:
        """Discard what is under way in both directions."""
        self.send_expedited(cause, RESET)

    def close(self) -> None:
        """End the link, without waiting for what is unsent."""
        self.end(LinkEnding.CLOSED)

    @property
    def sending(self) -> bool:
        """Whether the controller has yet to acknowledge something."""
        return False

    def end(self, ending: LinkEnding) -> None:
        if self.ending is None:
            self.ending = ending
            self._stop()
            self._on_end(ending)

    @abstractmethod
    def receive(self, word: Codeword, data: Words, end: int) -> None:
        """A message on its channel has ended."""

    @abstractmethod
    def _begin(self) -> None:
        """Set up its state, and start its timer."""

    def _stop(self) -> None:
        self.access.stop()
        self._lifetime.cancel()

    def _live_for(self, seconds: float) -> None:
        self._lifetime.cancel()
        self._lifetime = self.radio.clock.after(seconds, lambda: self.end(LinkEnding.TIMED_OUT))

    def _access_failed(self) -> None:
        self.end(LinkEnding.NO_ACCESS)
