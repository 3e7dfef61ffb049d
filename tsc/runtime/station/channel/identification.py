"""Morse identification."""

from collections import deque

from radio_io import morse
from tsc.core.controller import Controller
from tsc.model.orders import Mode
from tsc.runtime.station.channel.sender import Sender
from tsc.settings.sections.voting import SiteChannel

_FIRST_S = 30.0  # radios have had time to find the site and register
_ASK_AGAIN_S = 10.0
_MARGIN_S = 0.4  # for the signalling before it to end, and a pause on each side
_LONGEST_PIECE_S = 1.0
_SLOWEST_CONTROL_WPM = 16  # the longest character, 0, then takes 1.4 s
_BETWEEN_PIECES_S = 3.0  # radios read the system code again, and a request that waited is served

_Tones = list[tuple[float, float]]


class Identification:
    """Borrows a channel from the core when it is due, and keys 1200 Hz, which any FFSK modem can send.

    Radios leave a control channel that is silent for 5 s (TS), so there it goes out a character or two at a time.
    """

    def __init__(self, channel: SiteChannel, core: Controller, sender: Sender) -> None:
        assert channel.morse
        self._number, self._core, self._sender = channel.number, core, sender
        self._whole, self._interval = channel.morse.tones, channel.morse.interval_s
        self._split = morse.pieces(channel.morse.text, max(channel.morse.wpm, _SLOWEST_CONTROL_WPM), _LONGEST_PIECE_S)
        self._margin = _MARGIN_S + channel.keying_s[0]
        self._unsent: deque[_Tones] = deque()
        self._due = min(_FIRST_S, self._interval)
        self._began_at = self._asked_until = self._sending_until = 0.0
        self._used = self._on_control = False

    def busy(self, now: float) -> bool:
        """Whether it has asked for the channel, or is using it."""
        return now < max(self._asked_until, self._sending_until)

    def watch(self, now: float, tick: int, keyed: bool, occupied: bool) -> None:
        ordered = self._sender.ordered
        if now < self._sending_until and keyed and ordered.call is None:
            return
        self._sending_until = 0.0
        self._used |= ordered.mode is not Mode.IDLE
        if now < self._asked_until:
            if ordered.mode is Mode.TRAFFIC and ordered.call is None and keyed:
                self._send(now, tick)
        elif self._used and now >= self._due and self._borrow(now, ordered.mode, occupied):
            self._asked_until = now + _ASK_AGAIN_S

    def _borrow(self, now: float, mode: Mode, occupied: bool) -> bool:
        if mode is Mode.CONTROL:
            if not (self._unsent and self._on_control):
                self._unsent, self._began_at, self._on_control = deque(self._split), now, True
            self._core.pause_control(self._seconds(self._unsent[0]))
            return True
        if mode is Mode.IDLE and not occupied and self._core.hold_channel(self._number, self._seconds(self._whole)):
            self._unsent, self._began_at, self._on_control = deque([self._whole]), now, False
            return True
        return False

    def _send(self, now: float, tick: int) -> None:
        tones = self._unsent.popleft()
        self._sender.send_tones(tones, tick)
        ends_at = now + self._seconds(tones)
        self._asked_until, self._sending_until, self._used = 0.0, ends_at + _MARGIN_S, bool(self._unsent)
        self._due = max(ends_at + _BETWEEN_PIECES_S, 0 if self._unsent else self._began_at + self._interval)

    def _seconds(self, tones: _Tones) -> float:
        return tones[-1][1] + self._margin
