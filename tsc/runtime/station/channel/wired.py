"""What every port with a receiver or a transmitter has: its lines and its alarms."""

from collections.abc import Callable

from radio_io.interface import Port, Transmission
from radio_io.lines import Keyer, Line
from tsc.core.controller import Controller
from tsc.model.commands import ClearAlarm, RaiseAlarm
from tsc.model.vocabulary import Severity
from tsc.settings.sections.voting import Satellite, SiteChannel

_LONGEST_TEXT = 500

KeyedLine = tuple[Keyer, Line]
NoteSent = Callable[[float, int, float | None], None]
"""Told when a codeword begins on an output, the codeword, and its amplitude if it is a radio's that is repeated."""


class Wired:
    """Every method needs the core's lock to be held."""

    def __init__(self, settings: SiteChannel, core: Controller, port: Port, index: int) -> None:
        self.settings, self.index = settings, index
        self.ptt: KeyedLine | None = None
        self.keyed_with: tuple[Wired, ...] = ()
        """A channel's further transmitters on the same interface, whose lines it works too."""
        self.cos: KeyedLine | None = None
        self.note_sent: NoteSent = lambda tick, codeword, received: None
        self.own_port = port
        """That of its own transmitter, which is off while another carries the call."""
        self._core = core

    def warn(self, name: str, text: str | None, place: str | None = None) -> None:
        """Raise a warning, or with None, clear it. It is about this port, or about another `place` of its channel."""
        subject = f"{self.settings.number}/{place}" if place else self.settings.label
        if text:
            text = f"channel {subject} {text}"[:_LONGEST_TEXT]
            self._core.command(RaiseAlarm(alarm_name=name, subject=subject, severity=Severity.WARNING, text=text))
        else:
            self._core.command(ClearAlarm(alarm_name=name, subject=subject))

    def report(self, carrier: Transmission, interface: str) -> None:
        """An SDR has received it on this port."""

    def update_ptt(self) -> None:
        if self.ptt:
            self.ptt[0].key(self.ptt[1], self.own_port.keyed)
        if self.keyed_with:
            for other in self.keyed_with:
                other.update_ptt()


class SatellitePort(Wired):
    """That of a channel's further receiver or transmitter."""

    settings: Satellite
    on_carrier: Callable[[Transmission, str, str], None] | None = None
    """Its channel's `report`, if it has a receiver."""

    def report(self, carrier: Transmission, interface: str) -> None:
        if self.on_carrier:
            self.on_carrier(carrier, interface, self.settings.name)
