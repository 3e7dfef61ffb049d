"""Opens the sound cards, listens to every receiver, and then looks for leaks. No PTT line is touched."""

import statistics
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

import numpy as np

from radio_io.calibration import Measurement
from radio_io.interface import Block, HardwareError, Host
from radio_io.leak_survey import Survey
from radio_io.modem import Heard, Sound
from radio_io.modem.rates import Samples
from radio_io.soundcard.interface import SoundCard
from tsc.cli.doctor.findings import Finding, Verdict, from_message
from tsc.runtime.station.advice import STRONG_LEAK_DB, advice, clips, for_measuring, leak_advice
from tsc.runtime.station.wiring import make_interface
from tsc.settings.sections.hardware import MAX_LATENCY_MS
from tsc.settings.sections.voting import Satellite, SiteChannel
from tsc.settings.site_file import SiteFile

_DEAD = 1.5 / 32768  # a live input has more noise than this
_SETTLING_S = 0.2  # a card may click as it starts
_RATE_TOLERANCE = 0.005  # a few seconds show no finer error for certain
_TRY_IT = "see `mpt-tsc devices`, and try another socket or cable"


class _Listener:
    """The host of one card. After `seconds` of listening, it passes the blocks on to `then`."""

    def __init__(self, name: str, card: SoundCard, channels: Sequence[SiteChannel], seconds: float) -> None:
        self.name, self.card, self.channels = name, card, channels
        self.done = threading.Event()
        self.error: str | None = None
        self.then: Host | None = None
        self.slips = 0
        self.peaks = [0.0] * len(channels)
        self.levels: Sequence[float] | None = None
        self.heard: list[list[Heard]] = [[] for _ in channels]
        self.arrivals: list[tuple[float, float]] = []  # of each block: the card's time, and the computer's
        self._seconds = seconds
        card.speech = self._speech
        for index, port in enumerate(card.ports):
            port.call = str(index)

    def exchange(self, block: Block) -> None:
        if self.then:
            self.then.exchange(block)
        if not self.done.is_set():
            self.slips += block.slipped
            self.levels = self.card.levels()
            self.arrivals.append((block.end / self.card.rate, time.monotonic()))
            for heard in block.heard:
                self.heard[heard.channel].append(heard)
            if block.end >= self._seconds * self.card.rate:
                self.done.set()

    def fail(self, reason: str) -> None:
        self.error = reason
        self.done.set()
        if self.then:
            self.then.fail(reason)

    def report(self, error: Exception) -> None:
        self.fail(f"{type(error).__name__}: {error}")

    def finish(self, reason: str) -> None:
        self.fail(reason)

    def _speech(self, call: str, heard: Samples, rate: int, repeating: bool, sound: Sound) -> None:
        if not self.done.is_set() and self.card.position > _SETTLING_S * rate:
            self.peaks[int(call)] = max(self.peaks[int(call)], float(np.abs(heard).max()))


def check(settings: SiteFile, names: Sequence[str], seconds: float) -> Iterator[Finding]:
    listeners = []
    for name in names:
        channels = settings.channels_on(name)
        card = make_interface(name, list(map(for_measuring, channels)), settings)
        assert isinstance(card, SoundCard)
        listeners.append(_Listener(name, card, channels, seconds))
    with ExitStack() as stack:
        for listener in listeners:
            stack.callback(listener.card.stop)
            try:
                listener.card.start(listener)
            except HardwareError:  # the listener has the reason
                listener.card.stop()
        for listener in listeners:
            listener.done.wait()
        working = [listener for listener in listeners if not listener.error]
        leaks = list(_leaks(settings, working)) if working else []
    for listener in listeners:
        if listener.error:
            yield from_message(Verdict.FAULT, "sound card", f"{listener.name}: {listener.error}", _TRY_IT)
        else:
            yield from _card(listener)
            for index, each in enumerate(listener.channels):
                if not isinstance(each, Satellite) or each.receives:
                    yield from _levels(listener, index)
    yield from leaks


def _card(listener: _Listener) -> Iterator[Finding]:
    name = listener.name
    if problem := listener.card.warnings["mixer"]:
        cure = "correct `mixer` by the controls that `mpt-tsc devices` lists"
        yield Finding(Verdict.WARNING, "levels", f"{name}: the mixer is not as the site file says: {problem}", cure)
    if problem := listener.card.warnings["no_reserve"]:
        yield Finding(Verdict.WARNING, "sound card", f"{name}: {problem}", "use another card, or raise `buffer_ms`")
    if listener.slips:
        cure = "raise `buffer_ms`, and plug the card straight into the computer"
        yield Finding(Verdict.WARNING, "stalls", f"{name} lost audio {listener.slips} times", cure)
    else:
        yield rate_finding(name, listener.arrivals)


def rate_finding(name: str, arrivals: Sequence[tuple[float, float]]) -> Finding:
    """A block can come late but never early, so the promptest of the first third and of the last are compared."""
    third = len(arrivals) // 3
    (card_0, own_0), (card_1, own_1) = (
        min(part, key=lambda times: times[1] - times[0]) for part in (arrivals[:third], arrivals[-third:])
    )
    error = (card_1 - card_0) / (own_1 - own_0) - 1
    if abs(error) <= _RATE_TOLERANCE:
        return Finding(Verdict.OK, "clock", f"{name} keeps its sample rate to within {_RATE_TOLERANCE:.1%}")
    text = f"{name} runs {abs(error):.1%} {'fast' if error > 0 else 'slow'}, and so would the signalling"
    return Finding(Verdict.WARNING, "clock", text, "try `sample_rate: 48000` or 44100, or else another card")


def _levels(listener: _Listener, index: int) -> Iterator[Finding]:
    channel, heard, peak = listener.channels[index], listener.heard[index], listener.peaks[index]
    place = f"channel {channel.label}"
    if heard:
        amplitude = statistics.median(each.amplitude for each in heard)
        quality_db = statistics.median(each.quality_db for each in heard)
        found = Measurement(peak=peak, codewords=len(heard), ffsk=amplitude, quality_db=quality_db)
        for tip in (tips := list(advice(found, channel))):
            text, _, cure = tip.partition(". ")
            yield Finding(Verdict.WARNING, "levels", f"{place}: {text}", cure)
        if not tips:
            yield Finding(Verdict.OK, "levels", f"{place}: a radio's signalling came at {amplitude:.0%} of full scale")
    elif peak < _DEAD * 10 ** (channel.rx_gain_db / 20):
        cure = "check the cable and `port`, and give the interface `mixer: {}` to turn capture on"
        yield Finding(Verdict.WARNING, "levels", f"{place}: the input is dead, without even noise", cure)
    elif clips(peak, channel):
        cure = "unless that is only squelch noise, lower `capture_db` under `mixer`"
        yield Finding(Verdict.WARNING, "levels", f"{place}: the input reaches full scale", cure)
    else:
        level = f"at {listener.levels[index]:.0f} dBFS" if listener.levels else "live"
        yield Finding(Verdict.OK, "levels", f"{place}: the input is {level}, and no radio was heard")


def _leaks(settings: SiteFile, listeners: Sequence[_Listener]) -> Iterator[Finding]:
    """A transmitter with no PTT line may be on, or be keyed by its audio, so nothing is sent to it."""
    channels = [channel for listener in listeners for channel in listener.channels]
    for channel in channels:
        if channel.transmits and not (channel.ptt or settings.remote_receiver):
            text = f"channel {channel.label} has no `ptt`, and might transmit; `mpt-tsc calibrate leak` measures it"
            yield Finding(Verdict.SKIPPED, "leak", text)
    if not (sources := [index for index, channel in enumerate(channels) if channel.ptt]):
        return
    cards = [listener.card for listener in listeners]
    survey = Survey(cards, settings.site.sync_words, sources, MAX_LATENCY_MS / 1000)
    for listener, host in zip(listeners, survey.hosts, strict=True):
        listener.then = host
    survey.begun.set()
    survey.done.wait()
    if survey.error:
        return
    strong = [each for each in survey.findings() if (each.level_db or 0) >= STRONG_LEAK_DB]
    for leak in strong:
        text = f"channel {channels[leak.into].label} {leak_advice(channels[leak.source].label, leak.level_db)}"
        yield from_message(Verdict.WARNING, "leak", text, "")
    if not strong:
        yield Finding(Verdict.OK, "leak", f"no output reaches an input at {STRONG_LEAK_DB:.0f} dB or more")
