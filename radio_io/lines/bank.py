"""All the lines of one device, which is opened once for them."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Protocol

from radio_io.interface import HardwareError
from radio_io.lines.cm108 import Cm108Lines, hidraw_of
from radio_io.lines.gpio import GpioLines
from radio_io.lines.rigctld import RigctldLines
from radio_io.lines.serial_port import SerialLines
from radio_io.soundcard.choice import CardChoice
from radio_io.system.permissions import explain


@dataclass(frozen=True)
class Line:
    kind: str  # serial, cm108, gpio or rigctld
    device: str | CardChoice
    pin: str
    invert: bool = False


class _Device(Protocol):
    def write(self, levels: Mapping[str, bool]) -> None: ...
    def read(self) -> Mapping[str, bool]: ...
    def close(self) -> None: ...


# Each takes a path, the idle level of every output, and the inputs. It writes those levels as it opens.
_DEVICES: dict[str, Callable[[str, Mapping[str, bool], Sequence[str]], _Device]] = {
    "serial": SerialLines,
    "cm108": Cm108Lines,
    "gpio": GpioLines,
    "rigctld": RigctldLines,
}


class Bank:
    """Any method but `close` may block, or raise `HardwareError`; it has then tried to unkey, and has closed."""

    def __init__(self, ptt: Sequence[Line], cos: Sequence[Line], inputs: Sequence[Line] = ()) -> None:
        self.ptt, self.cos, self.inputs = ptt, cos, inputs
        self._read = [*cos, *inputs]
        self._first = [*ptt, *self._read][0]
        self._path = str(self._first.device)
        self.name = f"rigctld at {self._path}" if self._first.kind == "rigctld" else self._path
        self._device: _Device | None = None

    def open(self) -> None:
        """Leaves every transmitter unkeyed."""
        self._opened()

    def key(self, keyed: Collection[Line]) -> None:
        """Key these lines, and no others."""
        with self._failing_safe():
            self._opened().write(self._levels(keyed))

    def carriers(self) -> dict[Line, bool]:
        """Whether each COS line and named input is active."""
        with self._failing_safe():
            levels = self._opened().read()
        return {line: levels[line.pin] != line.invert for line in self._read}

    def close(self) -> None:
        device, self._device = self._device, None
        if device:
            with suppress(OSError, HardwareError):
                device.write(self._levels(()))
            with suppress(OSError):
                device.close()

    def _levels(self, keyed: Collection[Line]) -> dict[str, bool]:
        return {line.pin: (line in keyed) != line.invert for line in self.ptt}

    def _opened(self) -> _Device:
        if self._device is None:
            device = self._first.device
            self._path = device if isinstance(device, str) else hidraw_of(device)
            with self._failing_safe():
                pins = [line.pin for line in self._read]
                self._device = _DEVICES[self._first.kind](self._path, self._levels(()), pins)
        return self._device

    @contextmanager
    def _failing_safe(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.close()
            raise HardwareError(explain(self._path, error)) from None
        except HardwareError:
            self.close()
            raise


def banks_of(ptt: Iterable[Line], cos: Iterable[Line] = (), inputs: Iterable[Line] = ()) -> list[Bank]:
    """Group lines by their device, under whichever of its names.

    Each use of a `rigctld` has a connection of its own, so that a radio that cannot show its squelch is still keyed.
    """
    groups: dict[object, tuple[list[Line], list[Line], list[Line]]] = {}
    for side, lines in enumerate((ptt, cos, inputs)):
        for line in lines:
            device = os.path.realpath(line.device) if isinstance(line.device, str) else line.device
            key = (line.device, side) if line.kind == "rigctld" else (line.kind, device)
            groups.setdefault(key, ([], [], []))[side].append(line)
    return [Bank(*group) for group in groups.values()]
