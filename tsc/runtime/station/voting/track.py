"""Speech that comes in pieces on another clock, and playing from one such stream after another without a click."""

from collections import deque
from typing import NamedTuple

import numpy as np

from radio_io.modem.history import History
from radio_io.modem.rates import Samples
from tsc.runtime.station.voting.feed import Piece
from tsc.speech.resampler import REACH_S, SpeechResampler

FADE_S = 0.005
_KEPT_S, _LONGEST_PIECE_S = 1.0, 0.25
_JOINED_S = 0.001
_MOST_GAPS = 16


class Track:
    """Positions are frames at the listener's rate, counted on the clock that the pieces come by."""

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._restart(0)
        self._resampler, self._their_rate = SpeechResampler(rate, rate), rate

    @property
    def end(self) -> int:
        return self._audio.end

    def add(self, piece: Piece) -> None:
        rate, longest = self._rate, round(_LONGEST_PIECE_S * self._rate)
        if piece.rate != self._their_rate:
            self._resampler, self._their_rate = SpeechResampler(piece.rate, rate), piece.rate
        start = round((piece.start - (REACH_S if piece.rate != rate else 0)) * rate)
        gap = start - self.end
        if not -_JOINED_S * rate <= gap <= longest:
            self._restart(start)
        elif gap > _JOINED_S * rate:
            self._gaps.append((self.end, start))
            self._audio.add(np.zeros((gap, 1), np.float32))
        self._audio.add(self._resampler.feed(piece.audio)[:longest, None])

    def has(self, start: int, end: int) -> bool:
        within = max(self._first, self.end - _KEPT_S * self._rate / 2) <= start and end <= self.end
        return within and not any(first < end and start < last for first, last in self._gaps)

    def read(self, start: int, end: int) -> Samples:
        """A view of what it `has`, which may begin a little before that."""
        return self._audio.span(start, end)[:, 0]

    def _restart(self, start: int) -> None:
        kept, longest = (round(seconds * self._rate) for seconds in (_KEPT_S, _LONGEST_PIECE_S))
        self._audio = History(kept, longest, 1, np.float32, end=start)
        self._first = start
        self._gaps: deque[tuple[int, int]] = deque(maxlen=_MOST_GAPS)


class Tap(NamedTuple):
    """A track, and what to add to a position of the listener to get one of that track."""

    track: Track
    shift: int


class Player:
    """It plays a block only from a tap that goes on beyond it, so whatever happens there is something to fade out."""

    def __init__(self, rate: int) -> None:
        self.tap: Tap | None = None
        self.fade = round(FADE_S * rate)
        self._rising: Samples = (np.sin(np.pi / 2 * (np.arange(self.fade) + 0.5) / self.fade) ** 2).astype(np.float32)
        self._next: Samples = np.zeros(self.fade, np.float32)

    def can_play(self, tap: Tap, start: int, frames: int) -> bool:
        return tap.track.has(start + tap.shift, start + tap.shift + frames + self.fade)

    def stop(self) -> None:
        self.tap, self._next = None, np.zeros_like(self._next)

    def play(self, tap: Tap | None, start: int, frames: int) -> Samples:
        """The next block, from a tap that it `can_play`, or with None, silence."""
        if tap:
            audio = tap.track.read(start + tap.shift, start + tap.shift + frames + self.fade).copy()
        else:
            audio = np.zeros(frames + self.fade, np.float32)
        if tap != self.tap:
            audio[: self.fade] = self._next + (audio[: self.fade] - self._next) * self._rising
        self.tap, self._next = tap, audio[frames:].copy()
        return audio[:frames]
