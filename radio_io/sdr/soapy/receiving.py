"""A device's received samples as whole blocks, and the time that they keep."""

import math

import numpy as np

from radio_io.interface import HardwareError
from radio_io.modem.rates import Phasors
from radio_io.sdr.soapy import library
from radio_io.sdr.soapy.device import Stream

STALL_S = 2.0  # longer than the station waits, so a device that only hiccups need not be opened again
_READ_S = 0.1
_MOST_ERRORS = 100  # in a row
_LONGEST_GAP_S = 0.3
_WINDOW_S, _FIRST_WINDOW_S = 0.5, 0.05
_JUMP_S = 0.004
_LONGEST_UNSETTLED_S = 10.0
_LOSSES = (library.OVERFLOW, library.CORRUPTION, library.TIME_ERROR)


class Receiving:
    """Positions count samples. Where timestamps show a gap it is filled with silence, so that the count keeps time.

    A sample can come late but never early, so the promptest of each half second ties the count to the computer's clock.
    """

    def __init__(self, stream: Stream, timestamps: bool) -> None:
        self.count = 0
        self.lost = False
        """Samples have been lost since this was last cleared."""
        self.breaks = 0
        """How often the count has lost its place in time."""
        self.settled = False
        """Whether it has found that place again."""
        self._stream, self._stamped = stream, timestamps
        self._anchor: tuple[int, int] | None = None  # a position, and its timestamp
        self._held = np.zeros((0, 0), np.complex64)
        self._gap = 0  # before what is held
        self._cut_short = False  # samples were lost after it
        self._origin = self._promptest = math.inf  # of position 0, by the computer's clock
        self._window_ends = math.inf
        self._unsettled_since: float | None = None

    @property
    def stamped(self) -> bool:
        return self._anchor is not None

    def time_ns(self, position: int) -> int:
        assert self._anchor
        return self._anchor[1] + round((position - self._anchor[0]) * 1e9 / self._stream.rate)

    def position_now(self) -> float:
        """How far the device has got, whether or not that has been read."""
        return (self._stream.now() - min(self._origin, self._promptest)) * self._stream.rate

    def read(self, block: Phasors) -> None:
        filled = 0
        while filled < block.shape[1]:
            rest = block[:, filled:]
            if not self._held.shape[1]:
                self._fetch(rest.shape)
            if self._gap:
                taken = min(self._gap, rest.shape[1])
                rest[:, :taken], self._gap = 0, self._gap - taken
            else:
                taken = min(self._held.shape[1], rest.shape[1])
                rest[:, :taken], self._held = self._held[:, :taken], self._held[:, taken:]
            filled, self.count = filled + taken, self.count + taken

    def _fetch(self, wanted: tuple[int, ...]) -> None:
        """In whole packets, since only the end of one shows the time."""
        if self._cut_short:
            self._note_loss()
        packet = self._stream.packet
        samples = np.empty((wanted[0], max(1, wanted[1] // packet) * packet), np.complex64)
        count, flags, time_ns = self._read_some(samples)
        self._held = samples[:, :count]
        if self._stamped and flags & library.HAS_TIME:
            self._check_time(time_ns)
        self._note_arrival(self.count + self._gap + count)
        self._cut_short = bool(flags & library.END_ABRUPT)

    def _read_some(self, into: Phasors) -> tuple[int, int, int]:
        began, errors = self._stream.now(), 0
        while (result := self._stream.read(into, _READ_S))[0] <= 0:
            if result[0] in _LOSSES:
                self._note_loss()
            errors += result[0] not in (0, library.TIMEOUT)
            if errors >= _MOST_ERRORS:
                why = library.complaint(result[0])
                raise HardwareError(f"the SDR has failed ({why}); check its cable and its power")
            if self._stream.now() - began > STALL_S:
                raise HardwareError("the SDR has stopped receiving; check its cable and its power")
        return result

    def _check_time(self, time_ns: int) -> None:
        """Each timestamp is held against the last, since a LimeSDR's run at a rate a little off the one it states."""
        if self._anchor:
            gap = round((time_ns - self.time_ns(self.count)) * self._stream.rate / 1e9)
            if 1 < gap <= _LONGEST_GAP_S * self._stream.rate:
                self._gap, self.lost = gap, True
            elif abs(gap) > 1:
                self._break()
        self._anchor = self.count + self._gap, time_ns

    def _note_loss(self) -> None:
        if not self.stamped:
            self._break()

    def _break(self) -> None:
        self.lost, self.breaks, self.settled = True, self.breaks + 1, False
        self._origin = self._promptest = self._window_ends = math.inf

    def _note_arrival(self, position: int) -> None:
        now = self._stream.now()
        origin = now - position / self._stream.rate
        if self._window_ends == math.inf or (not self.settled and origin < self._promptest - _JUMP_S / 4):
            self._window_ends = now + _FIRST_WINDOW_S  # a backlog is still being read
        self._promptest = min(self._promptest, origin)
        if now >= self._window_ends:
            if self.settled and not self.stamped and abs(self._promptest - self._origin) > _JUMP_S:
                self.lost, self.breaks = True, self.breaks + 1  # the driver has lost samples without a word
            self._origin, self._window_ends = self._promptest, now + _WINDOW_S
            self._promptest, self.settled, self._unsettled_since = math.inf, True, None
        elif not self.settled:
            self._check_progress(now)

    def _check_progress(self, now: float) -> None:
        """Nothing is sent until it has settled."""
        if self._unsettled_since is None:
            self._unsettled_since = now
        elif now - self._unsettled_since > _LONGEST_UNSETTLED_S:
            cure = "lower sample_rate, or use a faster USB socket" + ", or set `timestamps: false`" * self.stamped
            raise HardwareError(f"the SDR loses samples all the time; {cure}")
