"""One interface of a remote receiver, and the reports of its channels."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import structlog

from radio_io.audio.ports import AudioInterface
from radio_io.interface import Block, HardwareError, Interface
from radio_io.modem import Activity, Heard, Sound
from radio_io.modem.rates import Samples
from tsc.model.rate_limit import RateLimit
from tsc.remote.wire import MOST_HEARD, SPEECH_RATE
from tsc.runtime.station.voting.ear import Ear
from tsc.runtime.station.voting.feed import Piece, Report
from tsc.speech.resampler import REACH_S, SpeechResampler

_REPORT_EVERY_S = 0.018  # every second block
_REPEATED_S = 0.2  # from a codeword's start
_REPEATED_SLOTS = 2

log = structlog.get_logger()
Send = Callable[[int, int, Report, Piece | None], None]


class _Reporter:
    """Gathers one ear's blocks into reports. A codeword does not wait for the next."""

    def __init__(self, channel: int, ear: Ear, rate: int, send: Send) -> None:
        self._channel, self._feed, self._send = channel, ear.feed, send
        self._resampler, self._lag = SpeechResampler(rate, SPEECH_RATE), REACH_S * (rate != SPEECH_RATE)
        self._heard: deque[Heard] = deque(maxlen=MOST_HEARD)
        self._slots: deque[tuple[float, Activity]] = deque(maxlen=_REPEATED_SLOTS)
        self._sent_until, self._slips = -math.inf, 0

    def after_block(self) -> None:
        feed = self._feed
        while feed.reports:
            report = feed.reports.popleft()
            self._heard += report.heard
            self._slots += report.slots
            self._slips += report.slipped
            if report.heard or report.slots or report.end >= self._sent_until + _REPORT_EVERY_S:
                self._sent_until = report.end
                heard = [each for each in self._heard if each.start > report.end - _REPEATED_S]
                whole = replace(report, heard=heard, slots=list(self._slots))
                self._send(self._channel, self._slips, whole, self._speech())

    def _speech(self) -> Piece | None:
        pieces = [self._feed.pieces.popleft() for _ in range(len(self._feed.pieces))]
        if not pieces:
            return None
        audio = self._resampler.feed(np.concatenate([piece.audio for piece in pieces]))
        return Piece(pieces[0].start - self._lag, audio, SPEECH_RATE)


class Card:
    """The interface's `Host` and its `Router`. It keys nothing and sends nothing on the air."""

    def __init__(
        self, name: str, interface: Interface, ears: Mapping[int, Ear], send: Send, finish: Callable[[str], None]
    ) -> None:
        """`ears` are by channel number."""
        self.name, self.interface, self.finish = name, interface, finish
        self.fault: str | None = None
        self.alive_at = time.monotonic()
        """When its thread last brought a block, or reported another failed try."""
        self._ears = list(ears.values())
        self._reporters = [_Reporter(number, ear, interface.rate, send) for number, ear in ears.items()]
        self._log_rate = RateLimit(0.1, burst=1)
        if isinstance(interface, AudioInterface):
            interface.router = self

    def open(self) -> None:
        try:
            self.interface.start(self)
        except HardwareError as error:
            self.fail(str(error))

    def exchange(self, block: Block) -> None:
        try:
            self._set_fault(None)
            for ear in self._ears:
                ear.listen(block)
            if not isinstance(self.interface, AudioInterface):
                self._report()
        except Exception as error:
            self.report(error)

    def fail(self, reason: str) -> None:
        self._set_fault(f"{self.name}: {reason}")

    def report(self, error: Exception) -> None:
        if self._log_rate.allows(time.monotonic()):
            log.error("a fault in the receiver", interface=self.name, exc_info=error)

    def vote(self, audio: Samples, start: int, gates: list[bool], sounds: list[Sound]) -> None:
        for ear in self._ears:
            ear.overhear(audio, start)
        self._report()

    def bursts(self, index: int, own: list[tuple[int, int]]) -> list[tuple[int, int]]:
        return own

    def spread(self, speech: Samples, ffsk: dict[int, Samples], start: int) -> None:
        """There is nothing to send."""

    def _report(self) -> None:
        for reporter in self._reporters:
            reporter.after_block()

    def _set_fault(self, reason: str | None) -> None:
        self.alive_at = time.monotonic()
        if reason != self.fault:
            self.fault = reason
            if reason:
                log.warning("the interface has failed", reason=reason)
            else:
                log.info("the interface works again", interface=self.name)
            for ear in self._ears:
                ear.feed.trouble = reason
