"""What passes between one receiver and its channel's voter. Times are seconds on that receiver's own clock."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from radio_io.modem import Activity, Heard, Sound
from radio_io.modem.combining import Miss
from radio_io.modem.rates import Samples

_MOST_WAITING = 100  # a second of blocks; anything older is of no use


class CosState(IntEnum):
    NONE = 0
    WORKING = 1
    STUCK = 2
    LOST = 3


@dataclass(frozen=True)
class Report:
    """What a receiver has heard up to `end`."""

    end: float
    age: float  # as far as is known, how long it takes from the air to the feed
    sound: Sound  # with the COS taken into account
    cos: CosState = CosState.NONE
    heard: Sequence[Heard] = ()  # with `start` in seconds
    misses: Sequence[tuple[float, Miss]] = ()  # each with its start
    slots: Sequence[tuple[float, Activity]] = ()  # each with the end of the time that was judged
    slipped: bool = False  # the clock has jumped


class Piece(NamedTuple):
    """Some speech."""

    start: float
    audio: Samples
    rate: int


class Feed:
    """Each queue and each field has one writer, so it needs no lock."""

    def __init__(self) -> None:
        # From the receiver
        self.reports: deque[Report] = deque(maxlen=_MOST_WAITING)
        self.pieces: deque[Piece] = deque(maxlen=_MOST_WAITING)
        self.trouble: str | None = None
        """Why nothing comes, if that is known."""
        self.is_ours: Callable[[Miss, int], bool] = lambda miss, codeword: False
        """Whether that codeword, where it was missed, would be a leak of the site's own."""
        self.look: Callable[[Miss, float], Miss | None] = lambda miss, start: None
        """What it has at a time at which another receiver has just missed a codeword. Only for its own thread."""
        # From the voter
        self.wants_speech = False
        self.slot_end: float | None = None
        """While there are slots, when the time to be judged in one of them ends."""
        self.found: deque[tuple[Miss, int]] = deque(maxlen=_MOST_WAITING)
        """What the receiver missed, and the codeword that it was."""
