"""The streaming receiver: blocks of samples in, framed codewords out, for all the channels of an interface."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from codec.framing import Link
from radio_io.modem.classifier import KEPT, Classifier
from radio_io.modem.combining import Miss
from radio_io.modem.demodulator import TICKS_AFTER, TICKS_BEFORE, Reading, demodulate
from radio_io.modem.framing import Attempt, Framer, Role
from radio_io.modem.heard import Heard, chosen_syncs
from radio_io.modem.history import History
from radio_io.modem.rates import (
    AUDIO_RATE,
    HOP_RATE,
    RECEIVED_RATES,
    SAMPLES_PER_TICK,
    TICK_RATE,
    TICKS_PER_BIT,
    WORD_TICKS,
    Floats,
    Samples,
    Signal,
    check_sample_rate,
)
from radio_io.modem.resampler import REACH_SECONDS, Resampler
from radio_io.modem.search import Hit, Search
from radio_io.modem.verdict import Verdict, has_interference, judge
from radio_io.sounds import Activity, Sound

_PIECE_SECONDS = 0.25  # a longer block is worked through in pieces, so that memory stays constant
MOST_SECONDS = _PIECE_SECONDS + 2 / HOP_RATE  # that one piece can add
_SLACK_TICKS = 10  # the matched filter's reach, and a codeword that ends sooner than it was expected to
_LOOK_TICKS = -3, 24 * TICKS_PER_BIT  # how far back from the latest codeword another can be looked for
_WILDEST_SAMPLE = 1e6  # above any scale that audio is stored in


class Receiver:
    """Hears FFSK at any level, in either polarity and on any DC offset."""

    sample_type: type[np.float32 | np.complex64] = np.float32

    def __init__(
        self,
        sample_rate: int,
        channels: int = 1,
        *,
        link: Link,
        syncs: Sequence[int] | None = None,
        ignore: Callable[[Heard], bool] = lambda heard: False,
    ) -> None:
        """A codeword that `ignore` picks is not reported, and its level is not taken for that of a radio."""
        check_sample_rate(sample_rate, RECEIVED_RATES)
        if channels < 1:
            raise ValueError(f"a receiver needs at least one channel, not {channels}")
        self.sample_rate, self.channels = sample_rate, channels
        self.position = 0
        """The number of frames fed so far."""
        self.delay = (TICKS_AFTER - WORD_TICKS + _SLACK_TICKS) / TICK_RATE + 1 / HOP_RATE + REACH_SECONDS
        """The most seconds from the end of a codeword to the frame whose block reports it."""
        self.on_miss: Mapping[int, Callable[[Miss], None]] = {}
        """For the channels that have other receivers too, told of each codeword that could not be read."""
        self._piece = int(_PIECE_SECONDS * sample_rate)
        self._resampler = Resampler(sample_rate, channels, self._piece)
        self._audio = History(KEPT, int(MOST_SECONDS * AUDIO_RATE), channels, np.float32)
        self._search = Search(chosen_syncs(syncs), channels, int(MOST_SECONDS * TICK_RATE))
        self._framers = [Framer(channel, link) for channel in range(channels)]
        self._classifier = Classifier(self._audio, channels)
        self._due: dict[int, float] = {}
        self._ignore = ignore

    def feed(self, block: Signal) -> list[Heard]:
        """Take (frames, channels) at a full scale of 1.0. Returns the codewords that it completes, oldest first."""
        block = cast(Signal, np.asarray(block, self.sample_type))
        if block.ndim == 1 and self.channels == 1:
            block = block[:, None]
        if block.ndim != 2 or block.shape[1] != self.channels:
            raise ValueError(f"a block must have the shape (frames, {self.channels}), not {block.shape}")
        self.position += len(block)
        heard = []
        for start in range(0, len(block), self._piece):
            heard += self._take(block[start : start + self._piece])
        return sorted(heard, key=lambda each: (each.start, each.channel))

    def flush(self) -> list[Heard]:
        """At the end of the input, return what is still held back. It feeds a few milliseconds of silence."""
        return self.feed(np.zeros((math.ceil(self.delay * self.sample_rate), self.channels), np.float32))

    def _take(self, block: Signal) -> list[Heard]:
        if not np.abs(block).max() <= _WILDEST_SAMPLE:
            block = np.where(np.abs(block) <= _WILDEST_SAMPLE, block, np.float32(0))
        audio = self._to_audio(block)
        if not len(audio):
            return []
        self._audio.add(audio)
        hits = self._find_headers()
        for hit in hits:
            self._framers[hit.channel].notice(hit)
            self._classifier.note_hit(hit)
        self._due.update({channel: self._framers[channel].due for channel in {hit.channel for hit in hits}})

        heard: list[Heard] = []
        now = self._search.filtered.end
        while channels := [channel for channel, due in self._due.items() if due <= now]:
            attempts = [attempt for channel in channels if (attempt := self._framers[channel].next_attempt(now))]
            if attempts := list(filter(self._is_worth_reading, attempts)):
                heard += self._read(attempts)
            self._due.update({channel: self._framers[channel].due for channel in channels})
        return heard

    def _to_audio(self, block: Signal) -> Samples:
        return self._resampler.feed(np.asarray(block, np.float32))

    def _find_headers(self) -> list[Hit]:
        return self._search.advance(self._audio)

    def _read(self, attempts: list[Attempt]) -> list[Heard]:
        """Read one codeword on each of several channels."""
        readings = self._demodulate(attempts)
        return [heard for pair in zip(attempts, readings, strict=True) if (heard := self._decide(*pair))]

    def _demodulate(self, attempts: list[Attempt]) -> list[Reading]:
        spans = [(each.channel, each.tick - TICKS_BEFORE, each.due) for each in attempts]
        filtered = np.array([self._search.filtered.span(first, last)[:, channel] for channel, first, last in spans])
        audio = np.array([self._audio_at(*span) for span in spans])
        return demodulate(audio, filtered, np.array([each.known for each in attempts]))

    def _audio_at(self, channel: int, first_tick: int, last_tick: int) -> Samples:
        return self._audio.span(first_tick * SAMPLES_PER_TICK, last_tick * SAMPLES_PER_TICK)[:, channel]

    def _is_worth_reading(self, attempt: Attempt) -> bool:
        """Most codewords are the last of their burst. What follows them is seldom at the same level."""
        if attempt.role is not Role.EXTRA:
            return True
        filtered = self._search.filtered.span(attempt.tick - WORD_TICKS // 2, attempt.tick + WORD_TICKS)
        before, *after = np.square(np.abs(filtered[:, attempt.channel])).reshape(3, -1).sum(axis=1).tolist()
        return all(before / 2 < power < before * 2 for power in after)

    def _decide(self, attempt: Attempt, reading: Reading) -> Heard | None:
        audio = self._audio_at(attempt.channel, attempt.tick, attempt.tick + WORD_TICKS)
        return self._settle(attempt, reading, audio, judge(attempt, reading, audio))

    def _settle(self, attempt: Attempt, reading: Reading, audio: Samples, verdict: Verdict | None) -> Heard | None:
        channel = attempt.channel
        if verdict is None:
            if channel in self.on_miss:
                self.on_miss[channel](self._missed(attempt, reading, audio))
            self._framers[channel].miss(attempt)
            return None
        start, end = attempt.tick + reading.shift, attempt.tick + reading.shift + reading.length
        index = self._framers[channel].accept(attempt, verdict.codeword, end)
        frame = start * self.sample_rate / TICK_RATE
        figures = reading.quality_db, verdict.corrected, reading.amplitude, reading.frequency_error_hz
        heard = Heard(channel, frame, verdict.codeword, attempt.sync, index, *figures)
        if self._ignore(heard):
            return None
        self._classifier.note_codeword(channel, start, end, reading.amplitude)
        return heard

    def _missed(self, attempt: Attempt, reading: Reading, audio: Samples) -> Miss:
        start, index = attempt.tick + reading.shift, self._framers[attempt.channel].index_of(attempt)
        frame = start * self.sample_rate / TICK_RATE
        figures = reading.quality_db, 0, reading.amplitude, reading.frequency_error_hz
        unread = Heard(attempt.channel, frame, 0, attempt.sync, index, *figures)
        disturbed = has_interference(reading, audio)
        return Miss(attempt, reading.odds, reading.known, disturbed, start + reading.length, unread)

    def look(self, miss: Miss, channel: int, start: float) -> Miss | None:
        """What a channel holds at that frame, where another has just missed a codeword. Its header may have faded."""
        latest, tick = self._search.filtered.end - TICKS_AFTER, round(start * TICK_RATE / self.sample_rate)
        if not _LOOK_TICKS[0] <= latest - tick <= _LOOK_TICKS[1]:
            return None
        attempt = replace(miss.attempt, channel=channel, tick=min(tick, latest), score=0.0)
        return self._missed(attempt, *self._read_alone(attempt))

    def _read_alone(self, attempt: Attempt) -> tuple[Reading, Samples]:
        """With the audio to judge it by."""
        return self._demodulate([attempt])[0], self._audio_at(attempt.channel, attempt.tick, attempt.tick + WORD_TICKS)

    def adopt(self, miss: Miss, codeword: int) -> None:
        """Go on as if that codeword had been read here, so that the rest of its message is looked for."""
        framer = self._framers[miss.attempt.channel]
        framer.adopt(miss.attempt, codeword, miss.end, self._search.filtered.end)
        self._due[miss.attempt.channel] = framer.due

    def take_bursts(self, channel: int) -> list[tuple[int, int]]:
        """The frames of the signalling found since the last call, read or not. One may end in the future."""
        scale = self.sample_rate / AUDIO_RATE
        return [(round(start * scale), round(end * scale)) for start, end in self._classifier.take_bursts(channel)]

    def activity(self, channel: int, start: float, end: float) -> Activity:
        """What filled the frames from `start` to `end`. They must lie within the last 2 s.

        It is made for bits 45 to 125 of a return slot, and also listens to the pause between slots before them.
        """
        scale = AUDIO_RATE / self.sample_rate
        return self._classifier.activity(channel, round(start * scale), round(end * scale))

    def sounds(self) -> list[Sound]:
        """What each channel carried over the last 80 ms."""
        return self._classifier.sounds()

    def sound(self, channel: int) -> Sound:
        return self.sounds()[channel]

    def levels(self) -> Floats:
        """Each channel's RMS level over the last 100 ms in dBFS, without DC and what lies above 4 kHz."""
        return self._classifier.levels()
