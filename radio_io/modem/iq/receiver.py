"""The streaming receiver for complex baseband: one 12.5 kHz channel to a column, framed codewords out."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from codec.framing import Link
from radio_io.modem.classifier import KEPT
from radio_io.modem.demodulator import LEAD, TICKS_BEFORE, Reading
from radio_io.modem.framing import Attempt, Role
from radio_io.modem.heard import Heard, chosen_syncs
from radio_io.modem.history import History
from radio_io.modem.iq.carrier import BIT, LAG, PhaseDetector, is_steady
from radio_io.modem.iq.demodulator import demodulate
from radio_io.modem.iq.discriminator import FULL_SCALE_HZ, Discriminator
from radio_io.modem.rates import AUDIO_RATE, SAMPLES_PER_TICK, WORD_TICKS, Phasors, Samples, Signal
from radio_io.modem.receiver import MOST_SECONDS, Receiver
from radio_io.modem.search import Hit, Search
from radio_io.modem.verdict import judge
from radio_io.sounds import Activity, Sound

_BEYOND_DOUBT = 50.0  # nats: with every symbol so clear, a second opinion could only be wrong
_CARRIER_GONE = 0.1  # of its power
_SOUND = 96 * BIT
# A span begins at bit 45 of its slot, and no radio is on the air from bit 15 to 21 (6.2.1.3).
_AROUND_PAUSE, _PAUSE = (-40 * BIT, -12 * BIT), 6 * BIT
_KEYED = 3.0  # times the power of the quietest pause


class IqReceiver(Receiver):
    """Hears FFSK on an FM carrier that is up to 2.2 kHz off, at any level.

    It has a discriminator too, and whatever `Receiver` would read from that is not lost. Levels and amplitudes are
    those of the discriminator's audio, where 1.0 is a deviation of `FULL_SCALE_HZ`.
    """

    sample_type = np.complex64

    def __init__(
        self,
        sample_rate: int,
        channels: int = 1,
        *,
        link: Link,
        syncs: Sequence[int] | None = None,
        ignore: Callable[[Heard], bool] = lambda heard: False,
    ) -> None:
        super().__init__(sample_rate, channels, link=link, syncs=syncs, ignore=ignore)
        if link is Link.FORWARD:
            self.delay += LAG / AUDIO_RATE  # a weak CCSC is found by the sync at its end
        most = int(MOST_SECONDS * AUDIO_RATE)
        self._baseband = History(KEPT, most, channels, np.complex64)
        self._discriminator = Discriminator(sample_rate, channels, self._piece, self._baseband)
        self._detector = PhaseDetector(channels, most)
        self._weak_search = Search(chosen_syncs(syncs), channels, (most + LAG) // SAMPLES_PER_TICK)

    def _to_audio(self, block: Signal) -> Samples:
        return self._discriminator.feed(np.asarray(block, np.complex64))

    def _find_headers(self) -> list[Hit]:
        """The second search is up to 31 ms late, which is still well before the codeword's end."""
        hits = super()._find_headers()
        if self._detector.advance(self._baseband):
            hits += self._weak_search.advance(self._detector.audio)
        return hits

    def _baseband_at(self, channel: int, first_tick: int, last_tick: int) -> Phasors:
        return self._baseband.span(first_tick * SAMPLES_PER_TICK, last_tick * SAMPLES_PER_TICK)[:, channel]

    def _is_worth_reading(self, attempt: Attempt) -> bool:
        """Most codewords are the last of their burst, and then the carrier goes."""
        if attempt.role is not Role.EXTRA:
            return True
        baseband = self._baseband_at(attempt.channel, attempt.tick - WORD_TICKS // 2, attempt.tick + WORD_TICKS)
        before, *after = np.square(np.abs(baseband)).reshape(3, -1).sum(axis=1).tolist()
        return bool(after[-1] > _CARRIER_GONE * before) or super()._is_worth_reading(attempt)

    def _read(self, attempts: list[Attempt]) -> list[Heard]:
        baseband = np.array([self._baseband_at(each.channel, each.tick - TICKS_BEFORE, each.due) for each in attempts])
        readings, errors = demodulate(baseband, np.array([each.known for each in attempts]))
        heard = []
        for attempt, reading, error in zip(attempts, readings, errors, strict=True):
            verdict = judge(attempt, reading, error)
            if verdict is None and np.abs(reading.odds[LEAD:]).min() < _BEYOND_DOUBT:
                [plain] = self._demodulate([attempt])
                audio = self._audio_at(attempt.channel, attempt.tick, attempt.tick + WORD_TICKS)
                if verdict := judge(attempt, plain, audio):
                    reading = replace(plain, frequency_error_hz=float(audio.mean()) * FULL_SCALE_HZ)
            heard.append(self._settle(attempt, reading, error, verdict))
        return [each for each in heard if each]

    def _read_alone(self, attempt: Attempt) -> tuple[Reading, Samples]:
        baseband = self._baseband_at(attempt.channel, attempt.tick - TICKS_BEFORE, attempt.due)
        readings, errors = demodulate(np.array([baseband]), attempt.known[None])
        return readings[0], errors[0]

    def activity(self, channel: int, start: float, end: float) -> Activity:
        """`SIGNAL` for FFSK or for carriers that came with the slot, `NOISE` for one that was there before it."""
        if super().activity(channel, start, end) is Activity.SIGNAL:
            return Activity.SIGNAL
        first, last = (round(frame * AUDIO_RATE / self.sample_rate) for frame in (start, end))
        first, last = max(first, self._baseband.end - KEPT - _AROUND_PAUSE[0]), min(last, self._baseband.end)
        if last - first < 2 * _PAUSE:
            return Activity.QUIET
        during = self._baseband.span(first, last)[:, channel]
        before = self._baseband.span(first + _AROUND_PAUSE[0], first + _AROUND_PAUSE[1])[:, channel]
        pause = np.convolve(np.square(np.abs(before)), np.full(_PAUSE, 1 / _PAUSE), "valid").min()
        if np.square(np.abs(during)).mean() > _KEYED * pause:
            return Activity.SIGNAL
        return Activity.NOISE if is_steady(during) else Activity.QUIET

    def sounds(self) -> list[Sound]:
        """With no carrier a discriminator roars, but the channel is quiet."""
        sounds = super().sounds()
        if Sound.NOISE not in sounds:
            return sounds
        steady = is_steady(self._baseband.span(self._baseband.end - _SOUND, self._baseband.end))
        return [
            Sound.QUIET if sound is Sound.NOISE and not carrier else sound
            for sound, carrier in zip(sounds, steady.tolist(), strict=True)
        ]
