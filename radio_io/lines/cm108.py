"""The GPIO pins and button inputs of a CM108-class sound chip, through its HID reports."""

import errno
import fcntl
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress

from radio_io.interface import HardwareError
from radio_io.soundcard.choice import CardChoice
from radio_io.system import sysfs

VENDORS = {0x0D8C: "C-Media", 0x0C76: "SSS", 0x1209: "AIOC"}
_BUTTONS = {"vol_up": 0x01, "vol_down": 0x02}  # the two mute buttons report a click, never a level
_REPORT_BYTES = 4
_GET_INPUT_REPORT = 3 << 30 | (1 + _REPORT_BYTES) << 16 | ord("H") << 8 | 0x0A  # HIDIOCGINPUT, from Linux 5.11
_MOST_REPORTS = 64  # the kernel's queue


def hidraw_of(choice: CardChoice) -> str:
    """The HID side of a sound card is in the same USB socket."""
    sockets = {card.usb_port for card in choice.cards()} - {None}
    paths = [hidraw.path for hidraw in sysfs.hidraws() if hidraw.usb_port in sockets]
    if len(paths) != 1:
        problem = "several cards fit; give the interface a `usb_port`" if paths else "it is absent, or has none"
        raise HardwareError(
            f"cannot find the CM108 pins of sound card {choice}: {problem}. `mpt-tsc devices` lists them"
        )
    return paths[0]


class Cm108Lines:
    """A button input is high while it is pressed, which is when its pin is pulled to ground."""

    def __init__(self, path: str, idle: Mapping[str, bool], inputs: Sequence[str]) -> None:
        self._fd = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        self._buttons = 0
        try:
            self.write(idle)
        except OSError:
            os.close(self._fd)
            raise
        with suppress(OSError):  # on an older kernel, the state is known from its first change
            self._buttons = fcntl.ioctl(self._fd, _GET_INPUT_REPORT, bytes(1 + _REPORT_BYTES))[1]

    def write(self, levels: Mapping[str, bool]) -> None:
        """One report sets every pin, so `levels` has them all."""
        bits = {1 << int(pin.removeprefix("gpio")) - 1: high for pin, high in levels.items()}
        data, outputs = sum(bit for bit, high in bits.items() if high), sum(bits)
        if outputs:
            os.write(self._fd, bytes([0, 0, data, outputs, 0]))

    def read(self) -> Mapping[str, bool]:
        with suppress(BlockingIOError):
            for _ in range(_MOST_REPORTS):
                if not (report := os.read(self._fd, _REPORT_BYTES)):
                    raise OSError(errno.ENODEV, os.strerror(errno.ENODEV))
                self._buttons = report[0]
        return {pin: bool(self._buttons & bit) for pin, bit in _BUTTONS.items()}

    def close(self) -> None:
        os.close(self._fd)
