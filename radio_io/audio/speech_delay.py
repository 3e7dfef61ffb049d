"""Holds one channel's speech back, so that what turns out not to be speech is never repeated."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from codec.framing import BAUD
from radio_io.modem import Sound
from radio_io.modem.rates import CENTRE_HZ, MIN_SAMPLE_RATE, Samples

_PIECE_S = 0.0025
_NOISE_LAG_S = 0.13  # the most from the start of noise until the receiver has said so
_LIKE_NOISE = 1 / 12  # of the treble in the loudest piece of the noise
_LEAST_LINK_S, _MOST_LINK_S = 6 / BAUD, 0.06  # what a radio sends before its preamble
_FFSK_HALF_BAND_HZ = 650


@dataclass
class _Piece:
    start: int
    audio: Samples
    treble: float
    sound: Sound
    open: bool
    burst: bool = False
    noise: bool = False
    tail: bool = False  # noise that silence followed, while the gate stayed open

    @property
    def end(self) -> int:
        return self.start + len(self.audio)


class SpeechDelay:
    """The gate and the receiver both tell of a change some time after it. Here that is applied where it happened.

    Positions are frames of the input.
    """

    def __init__(self, sample_rate: int, seconds: float) -> None:
        self._rate, self._frames = sample_rate, round(seconds * sample_rate)
        self._piece, self._step = round(_PIECE_S * sample_rate), sample_rate // MIN_SAMPLE_RATE
        self._pieces: deque[_Piece] = deque()
        self._call: str | None = None
        self._end = self._burst_until = 0
        self._open, self._sound = False, Sound.QUIET

    def add(self, audio: Samples, start: int, call: str | None, gate_open: bool, sound: Sound) -> None:
        if call != self._call or start != self._end:  # nothing of one call may come out in the next
            self._pieces.clear()
        self._call, self._end = call, start + len(audio)
        step = self._step
        treble = np.pad(np.square(audio[2 * step :] - 2 * audio[step:-step] + audio[: -2 * step]), step)
        for first in range(0, len(audio), self._piece):
            part = slice(first, first + self._piece)
            in_burst = start + first < self._burst_until
            self._pieces.append(
                _Piece(start + first, audio[part].copy(), float(treble[part].sum()), sound, self._open, in_burst)
            )
        if sound is Sound.NOISE:
            self._mark_noise()
        # Noise that ends an item is a squelch tail. Noise that speech follows was a weak radio or a consonant.
        if gate_open and not self._open:
            for piece in takewhile(lambda piece: not (piece.burst or piece.noise), reversed(self._pieces)):
                piece.open = True
        elif self._open and not gate_open:
            for piece in self._since_speech():
                piece.open &= not piece.noise
        elif sound is Sound.QUIET and self._sound is Sound.NOISE:
            for piece in self._since_speech():
                piece.tail = piece.noise
        elif sound is Sound.VOICE and self._sound is not Sound.VOICE:
            for piece in self._pieces:
                piece.tail = False
        self._open, self._sound = gate_open, sound

    def cut_burst(self, start: int, end: int) -> None:
        """Leave out a radio's signalling, from its preamble to an end that may be yet to come."""
        self._burst_until = max(self._burst_until, end)
        start -= round(_LEAST_LINK_S * self._rate)
        inside = [piece for piece in self._pieces if piece.end > start and piece.start < end]
        for piece in inside:
            piece.burst = True
        if inside:
            level = float(np.median([np.square(piece.audio).mean() for piece in inside]))
            earlier = (piece for piece in reversed(self._pieces) if piece.end <= start)
            for piece in earlier:
                if piece.burst or piece.end < start - _MOST_LINK_S * self._rate:
                    break
                piece.burst = True  # also the first that is not FFSK, since it may hold the edge
                if not self._is_ffsk(piece.audio, level):
                    break

    def take(self, frames: int) -> tuple[Samples, bool, Sound]:
        """The block that is due after the latest `add`, whether the gate was open in it, and its sound."""
        block, was_open, sound = np.zeros(frames, np.float32), False, Sound.QUIET
        end = self._end - self._frames
        start = end - frames
        for piece in takewhile(lambda piece: piece.start < end, self._pieces):
            first, last = max(piece.start, start), min(piece.end, end)
            was_open, sound = was_open or piece.open, piece.sound
            if piece.open and not (piece.burst or piece.tail):
                block[first - start : last - start] = piece.audio[first - piece.start : last - piece.start]
        while self._pieces and self._pieces[0].end <= end:
            self._pieces.popleft()
        return block, was_open, sound

    def _since_speech(self) -> Iterator[_Piece]:
        return takewhile(lambda piece: piece.noise or piece.sound is not Sound.VOICE, reversed(self._pieces))

    def _mark_noise(self) -> None:
        pieces = [piece for piece in self._pieces if piece.end > self._end - _NOISE_LAG_S * self._rate]
        least = _LIKE_NOISE * max(piece.treble for piece in pieces)
        noisy = [place for place, piece in enumerate(pieces) if piece.treble >= least]
        for piece in pieces[max(noisy[0] - 1, 0) : noisy[-1] + 2]:
            piece.noise = True

    def _is_ffsk(self, audio: Samples, level: float) -> bool:
        power = np.abs(np.fft.rfft(audio)) ** 2
        band = np.abs(np.fft.rfftfreq(len(audio), 1 / self._rate) - CENTRE_HZ) < _FFSK_HALF_BAND_HZ
        return bool(level / 2 < np.square(audio).mean() < 2 * level and power[band].sum() > 0.7 * power.sum())
