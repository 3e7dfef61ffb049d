"""The serial port of a modem adapter. No read or write waits for the device."""

import errno
import os
import select
import termios
import time
from contextlib import suppress

import serial

from radio_io.interface import HardwareError
from radio_io.serial_modem.protocol import LINE_BAUD
from radio_io.system.permissions import explain

_READ_SIZE = 4096
_DRAIN_S = 0.05


class Wire:
    """pyserial only sets the port up: its `write` spins for as long as the kernel's buffer is full."""

    def __init__(self, path: str) -> None:
        self._path = path
        try:
            self._port = serial.Serial(path, LINE_BAUD, exclusive=True)
        except (OSError, termios.error) as error:
            number = getattr(error, "errno", None) or errno.ENOTTY
            number = errno.EBUSY if number == errno.EAGAIN else number  # the lock is taken
            raise HardwareError(explain(path, OSError(number, os.strerror(number)))) from None
        with suppress(ValueError):  # few drivers have it; FTDI's otherwise holds bytes back for 16 ms
            self._port.set_low_latency_mode(True)
        self._fd = self._port.fileno()
        self._readable = select.poll()
        self._readable.register(self._fd, select.POLLIN)

    def read(self, seconds: float) -> bytes:
        """What has come, or what comes within that time."""
        if not self._readable.poll(seconds * 1000):
            return b""
        try:
            if data := os.read(self._fd, _READ_SIZE):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        raise HardwareError(f"{self._path} has been unplugged")

    def write(self, data: bytes) -> None:
        """What does not fit is dropped, since it would come too late. A device that has gone is noticed by reading."""
        with suppress(OSError):
            os.write(self._fd, data)

    def close(self) -> None:
        with suppress(OSError, termios.error):
            if self._port.out_waiting:
                time.sleep(_DRAIN_S)
            if self._port.out_waiting:  # closing would wait half a minute for these
                self._port.reset_output_buffer()
        with suppress(OSError):
            self._port.close()
