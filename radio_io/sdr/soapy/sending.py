"""Puts each block on the air a fixed time after the one that it answers was received."""

import math

import numpy as np

from radio_io.interface import HardwareError
from radio_io.modem.rates import Phasors
from radio_io.sdr.soapy import library
from radio_io.sdr.soapy.device import Stream
from radio_io.sdr.soapy.messages import Request
from radio_io.sdr.soapy.receiving import STALL_S, Receiving

_FADE_S = 0.001
_MARGIN_S = 0.002  # from a write to the air
_WAKING_S = 0.001  # after a wait for the daemon
_REST_S = 0.01
_SETTLING_S = 0.1
_WRITE_S = 0.1
_MOST_ERRORS = 100  # in a row
_HARMLESS_MISSES = 5  # blocks in a row while no carrier is on, as when the daemon starts
_MOST_REPORTS = 64
_MOST_DRIFT_S, _UNKNOWN_DRIFT = 0.005, 2e-6
_TROUBLE = (library.UNDERFLOW, library.TIME_ERROR, library.CORRUPTION)  # the last is a packet that never came


class Sending:
    """Positions are the receiver's. The samples go out in runs, each without a break.

    With timestamps, each write says when it is due. Without, a device sends what it is given as soon as it can, so a
    run begins with as much silence as puts its first block on time. Any trouble ends the run, and another begins.

    The end of each block is held back until the next, so that the carriers can always be faded out.
    """

    def __init__(self, stream: Stream, rx: Receiving, rx_stream: Stream, request: Request) -> None:
        rate, self._block, self._streams = request.sample_rate, request.block, request.streams
        self._stream, self._rx, self._rate = stream, rx, rate
        fade = round(_FADE_S * rate)
        self._rising = (np.sin(np.linspace(0, np.pi / 2, fade)) ** 2).astype(np.float32)
        self._allowed = self._block + rx_stream.packet + round(request.buffer_s * rate)
        self._needed = fade + stream.packet + round(_MARGIN_S * rate)
        self.lead = self._allowed + self._needed + round(_WAKING_S * rate)
        """From a received sample to the one that is sent for it."""
        self.lost = False
        """Something has not gone out since this was last cleared."""
        apart = request.transmits and request.rx.device != request.tx.device
        drift = abs(stream.true_rate / rx_stream.true_rate - 1) + _UNKNOWN_DRIFT
        self._longest_run = _MOST_DRIFT_S / drift * rate if apart else math.inf
        self._tail = self._silence(fade)
        self._sounding = self._running = False
        self._began = self._end = self._breaks = 0  # the run's; `_end` is where the next write goes
        self._rested = -math.inf
        self._missed = 0

    def seconds_left(self, start: int) -> float:
        """To answer the block that was received from `start`."""
        return (start + self._allowed - self._rx.position_now()) / self._rate

    def send(self, start: int, samples: Phasors | None) -> None:
        """Call it for each block in turn, with None for one that has not been answered in time."""
        now, due = self._rx.position_now(), start + self.lead
        late = now + self._needed > due
        self._missed = self._missed + 1 if late or samples is None else 0
        self.lost |= self._missed > _HARMLESS_MISSES
        if self._running and (late or self._in_trouble(now)):
            self.lost = True
            self.end_run()
        elif now - self._began > self._longest_run:
            self.end_run()
        if not self._running:
            if late or now < self._rested or not self._rx.settled:
                return
            self._begin_run(due - len(self._rising), now)
        fade = len(self._rising)
        joined = np.concatenate([self._tail, self._silence(self._block) if samples is None else samples], axis=1)
        if samples is None:
            joined[:, :fade] *= self._rising[::-1]
            self.lost |= bool(self._tail.any())
        elif not self._sounding:
            joined[:, fade : 2 * fade] *= self._rising
        self._tail, self._sounding = joined[:, -fade:], samples is not None
        self._write(joined[:, :-fade])

    def end_run(self) -> None:
        """A device that runs dry may repeat its last sample or packet, so those are silent."""
        if not self._running:
            return
        now, tail = self._rx.position_now(), self._tail * self._rising[::-1]
        self._running, self._sounding, self._tail = False, False, np.zeros_like(tail)
        in_time = now < self._end
        self._write(np.concatenate([tail * in_time, self._silence(self._stream.packet)], axis=1), library.END_BURST)
        queued = self.lead + self._stream.packet  # at most, and a break may have put `_end` out
        self._rested = -math.inf if self._rx.stamped else now + queued + _REST_S * self._rate

    def _begin_run(self, first: int, now: float) -> None:
        self._running, self._breaks, self._began = True, self._rx.breaks, round(now)
        if self._rx.stamped:
            self._end = first
        else:
            self._end = round(now)
            self._write(self._silence(first - self._end))

    def _in_trouble(self, now: float) -> bool:
        reported = False
        for _ in range(_MOST_REPORTS):
            if (status := self._stream.status()) in (library.TIMEOUT, library.NOT_SUPPORTED):
                break
            reported |= status in _TROUBLE
        stale = now < self._began + self.lead + _SETTLING_S * self._rate  # it may be about the end of the last run
        return (reported and not stale) or self._breaks != self._rx.breaks

    def _write(self, samples: Phasors, last_flags: int = 0) -> None:
        began, errors = self._stream.now(), 0
        while samples.shape[1]:
            piece = samples[:, : self._stream.packet] if last_flags else samples
            flags = last_flags if piece.shape == samples.shape else 0
            stamp = (flags | library.HAS_TIME, self._rx.time_ns(self._end)) if self._rx.stamped else (flags, 0)
            if (result := self._stream.write(piece, *stamp, _WRITE_S)) in _TROUBLE:
                result, self._breaks = piece.shape[1], -1
            if result > 0:
                samples, self._end = samples[:, result:], self._end + result
            elif (errors := errors + 1) >= _MOST_ERRORS or self._stream.now() - began > STALL_S:
                raise HardwareError("the SDR has stopped transmitting; check its cable and its power")

    def _silence(self, count: int) -> Phasors:
        return np.zeros((self._streams, count), np.complex64)
