"""Plays a channel's speech from the best of its receivers. Positions are frames of the home."""

import math
from collections import deque
from collections.abc import Mapping

from radio_io.audio.ports import BLOCKS_PER_SECOND
from radio_io.modem import Sound
from radio_io.modem.rates import Samples
from tsc.runtime.station.voting.candidate import Candidate
from tsc.runtime.station.voting.judge import Judge
from tsc.runtime.station.voting.timing import LATEST_S
from tsc.runtime.station.voting.track import FADE_S, Player, Tap
from tsc.settings.sections.voting import MAIN, FurtherReceiver

_JITTER_S = 0.012  # allowed for on top of a receiver's usual lateness, if it has a clock of its own
_ADRIFT_S = 0.003  # a receiver is played on from where it was until it is this far out of step
_BETWEEN_ITEMS_S = 0.3
_FORGETTING = 1 - 1 / BLOCKS_PER_SECOND  # of the blocks that each receiver has carried
_OUTWEIGHS, _LEAST_BLOCKS = 3, 5


class Selector:
    """All speech is held back for as long as that of the latest receiver takes, so that they can be compared."""

    def __init__(
        self, candidates: Mapping[str, Candidate], rate: int, home: str, further: Mapping[str, FurtherReceiver]
    ) -> None:
        self.chosen = MAIN
        """The receiver whose speech is played."""
        self.latest = MAIN
        """The one that last gave speech, or else heard a codeword best. In a pause, any may be `chosen`."""
        self.best = MAIN
        """The one that hears the latest radio best. A transmitter follows it, so within an item it changes slowly."""
        self._candidates, self._rate = candidates, rate
        self._margins = {name: _JITTER_S * (name in further and further[name].interface != home) for name in candidates}
        self._judge, self._player = Judge(rate), Player(rate)
        self.lag = self._player.fade
        """By how much speech is held back."""
        self._carried = dict.fromkeys(candidates, 0.0)
        self._spoken_at = -math.inf
        self._in_item = False
        self._past: deque[tuple[bool, Sound]] = deque(maxlen=round((LATEST_S + 0.1) * BLOCKS_PER_SECOND))

    def voting(self) -> list[Candidate]:
        """Those that have not dropped out. If all have, the channel goes by its own, as one with no others would."""
        return [each for each in self._candidates.values() if each.trusted] or [self._candidates[MAIN]]

    def note_codeword(self, name: str, now: float) -> None:
        if now - self._spoken_at > _BETWEEN_ITEMS_S:
            self.best = self.latest = name

    def rest(self) -> None:
        """Call it for each block in which the channel has no speech to pass."""
        if self._past:
            self._past.clear()
            self._judge.rest()
            self._player.stop()
            self._in_item = False

    def play(self, start: int, frames: int, gate: bool, sound: Sound) -> tuple[Samples, bool, Sound]:
        """A block of speech, with the gate and the sound as they were when that speech was heard."""
        now, voting = (start + frames) / self._rate, self.voting()
        for each in self._candidates.values():
            while each.feed.pieces:
                each.track.add(each.feed.pieces.popleft())
        lateness = {each.name: each.timing.lateness + self._margins[each.name] for each in voting}
        self.lag = math.ceil((max(lateness.values()) + FADE_S) * self._rate)
        taps = {each.name: tap for each in voting if (tap := self._tap(each, start, frames))}
        audio = self._player.play(taps.get(self._choose(taps, start + frames, now)), start, frames)
        self._past.append((gate, sound))
        early = self.lag / self._rate - FADE_S - self._candidates[self.chosen].timing.lateness
        return audio, *self._past[max(len(self._past) - 1 - max(round(early * BLOCKS_PER_SECOND), 0), 0)]

    def _tap(self, each: Candidate, start: int, frames: int) -> Tap | None:
        exact, playing = Tap(each.track, -self.lag - math.ceil(each.timing.offset * self._rate)), self._player.tap
        near = playing and playing.track is each.track and abs(playing.shift - exact.shift) <= _ADRIFT_S * self._rate
        taps = (playing, exact) if near else (exact,)
        return next((tap for tap in taps if tap and self._player.can_play(tap, start, frames)), None)

    def _choose(self, taps: dict[str, Tap], end: int, now: float) -> str:
        carriers = [each.name for each in self.voting() if each.has_carrier(now)]
        if heard := {name: taps[name] for name in carriers if name in taps}:
            present = self.chosen if self._in_item else None
            self.chosen, self._in_item = self._judge.choose(heard, end + self._player.fade, present), True
            if self._judge.speaking and self._candidates[self.chosen].sound is Sound.VOICE:
                self._note_speech(now)
        elif not carriers:  # if there is one, its speech is late, and silence is better than another's noise
            self._judge.rest()
            self._in_item = False
            opened = (name for name in taps if _has_opened(self._candidates[name]))
            self.chosen = next(opened, self.chosen if self.chosen in taps else next(iter(taps), self.chosen))
        return self.chosen

    def _note_speech(self, now: float) -> None:
        kept = _FORGETTING if now - self._spoken_at < _BETWEEN_ITEMS_S else 0.0
        self._spoken_at, self.latest = now, self.chosen
        self._carried = {name: blocks * kept + (name == self.chosen) for name, blocks in self._carried.items()}
        if self._carried[self.chosen] > _OUTWEIGHS * self._carried[self.best] + _LEAST_BLOCKS:
            self.best = self.chosen


def _has_opened(each: Candidate) -> bool:
    """A modem in a data call can sound like noise."""
    return each.sound is Sound.NOISE and each.health.idle_sound is Sound.QUIET
