"""Learns an interface's round trip from when the radios' messages arrive."""

import statistics
from collections import deque

from codec.address import Address
from codec.decode import decode
from codec.framing import BAUD, SLOT_BITS, SLOT_SECONDS, Link
from codec.messages import ACK, ACKI, AHY, RQR, Paired
from radio_io.interface import Interface
from tsc.settings.sections.hardware import MAX_LATENCY_MS

_IN_TIME_BITS = 10  # radios may differ from the middle of their window by 6.5 bits; filters add a little
_AGREEING_BITS = 18
_WITNESSES, _WITNESSES_AFTER_SLIP = 4, 2
_ASKED_SLOTS = round(MAX_LATENCY_MS / 1000 / SLOT_SECONDS) + 2
_REPLY_WITNESSES = 2
_DRIVER_ERROR_S = 0.02  # the most by which a driver is thought to overstate the round trip

_Parties = tuple[int, int, int]


class Latency:
    """A message's place in its slot shows errors of less than a slot. The slot of a reply shows larger ones.

    One radio with a bad clock cannot move a round trip that other radios have confirmed.
    """

    def __init__(self, interface: Interface, correcting: bool, stated: bool) -> None:
        """Unless the figure is `stated` in the site file, it is only a guess, and the first radio is believed."""
        self._interface, self._correcting = interface, correcting
        self.automatic = correcting and not stated
        self.settled: float | None = None
        """What an automatic round trip adds to the interface's own figure, as last confirmed by a radio."""
        self._slot_is_guess = self.automatic
        self._correction = 0.0
        self.measured: float | None = None
        """The round trip in seconds, while the radios show that a figure which is not automatic is wrong."""
        self._confirmed = self._slot_confirmed = False
        self._needed = _WITNESSES
        self._strays: deque[tuple[float, object]] = deque(maxlen=_WITNESSES)
        self._asked: deque[tuple[int, int]] = deque(maxlen=2 * _ASKED_SLOTS)
        self._slot_errors: set[int] = set()
        self._repliers: deque[object] = deque(maxlen=_REPLY_WITNESSES)

    @property
    def seconds(self) -> float:
        return max(0.0, self._interface.round_trip + self._correction)

    @property
    def ticks(self) -> float:
        return self.seconds * self._interface.rate

    def recall(self, settled: float) -> None:
        self.settled = self._correction = settled
        self._slot_is_guess = False

    def doubt(self) -> None:
        """Audio was lost or the device was opened anew, so less evidence of a change will do."""
        self._needed = _WITNESSES_AFTER_SLIP
        self._forget()

    def note_sent(self, slot: int, codeword: int) -> None:
        self._asked.append((slot, codeword))

    def note_heard(self, slot: int, late_bits: float, codeword: int) -> None:
        """An address codeword was placed in `slot`, this far from the middle of the time allowed."""
        word = decode(codeword, Link.RETURN)
        if abs(late_bits) > _IN_TIME_BITS:
            self._note_stray(late_bits, sender_of(word))
            return
        self._strays.clear()
        self._confirmed, self._needed = True, _WITNESSES
        if self.automatic:
            self.settled = self._correction
        if isinstance(word, ACK | ACKI):
            self._note_reply(slot, late_bits, _parties(word))

    def _note_stray(self, late_bits: float, sender: object) -> None:
        if self.automatic and self.settled is None:
            # Base stations add to what the driver knows of, so a message that looks early is rather late by a slot.
            added = (self._correction + late_bits / BAUD + _DRIVER_ERROR_S) % SLOT_SECONDS - _DRIVER_ERROR_S
            self._learn((added - self._correction) * BAUD)
            return
        if self._strays:  # an error of half a slot shows as early for some radios and as late for others
            late_bits -= SLOT_BITS * round((late_bits - self._strays[0][0]) / SLOT_BITS)
        self._strays.append((late_bits, sender))
        errors = [error for error, _ in self._strays]
        if len(errors) < self._needed or max(errors) - min(errors) > _AGREEING_BITS:
            return
        if not self._confirmed or len({sender for _, sender in self._strays}) > 1:
            self._learn(statistics.median(errors))

    def _note_reply(self, slot: int, late_bits: float, parties: _Parties) -> None:
        """A question may have been repeated, so a reply fits several errors. The true one fits every reply."""
        asked = ((number, decode(codeword, Link.FORWARD)) for number, codeword in self._asked)
        due = (number + 1 + word.ad for number, word in asked if isinstance(word, AHY) and _parties(word) == parties)
        errors = {slot - number for number in due if abs(slot - number) <= _ASKED_SLOTS}
        if not errors:
            return
        if not errors & self._slot_errors:
            self._slot_errors = errors
            self._repliers.clear()
        self._slot_errors &= errors
        self._repliers.append(parties[:2])
        if self._slot_errors == {0}:
            self._slot_confirmed, self._slot_is_guess = True, False
            self.measured = self.measured if self._correcting else None
        elif len(self._slot_errors) == 1:
            witnesses = set(self._repliers) if self._slot_confirmed else self._repliers
            if self._slot_is_guess or len(witnesses) == _REPLY_WITNESSES:
                self._learn(min(self._slot_errors) * SLOT_BITS + late_bits)

    def _learn(self, late_bits: float) -> None:
        seconds = self.seconds + late_bits / BAUD
        if seconds < 0:
            seconds += SLOT_SECONDS
        seconds = min(max(seconds, 0.0), MAX_LATENCY_MS / 1000)
        error = seconds - self._interface.round_trip
        if self.automatic or abs(error) <= _IN_TIME_BITS / BAUD:
            self.measured = None
        elif self.measured is None or abs(seconds - self.measured) > _IN_TIME_BITS / BAUD:
            self.measured = seconds
        if self._correcting:
            self._correction = error
        self._forget()

    def _forget(self) -> None:
        self._confirmed = self._slot_confirmed = False
        self._strays.clear()
        self._slot_errors = set()


def _parties(word: Paired) -> _Parties:
    return word.pfix, word.ident1, word.ident2


def sender_of(word: object) -> Address | None:
    if isinstance(word, RQR | ACK | ACKI):
        return word.address1
    return word.address2 if isinstance(word, Paired) else None
