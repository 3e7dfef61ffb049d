"""The daemon's end of an SDR's helper process. Everything raises `HardwareError`."""

import json
import os
import select
import socket
import subprocess
import sys
from collections import deque
from contextlib import suppress
from typing import Any

from radio_io.interface import HardwareError
from radio_io.modem.rates import Phasors
from radio_io.sdr.soapy.messages import FAILURE, NOTICE, NUMBER, RING_BLOCKS, Request, shared_blocks
from radio_io.sdr.soapy.survey import Found
from radio_io.soundcard.process import helper_environment

EXIT_S = 3.0
_COMMAND = (sys.executable, "-P", "-m", "radio_io.sdr.soapy.helper")
_OPEN_S = 45.0  # some devices are sent their firmware first
_STALL_S = 5.0  # longer than the helper waits, since it knows more of the cause
_PACKET_BYTES = 1 << 12
_HUNG = "the SDR's driver has hung; check the device's cable and its power"


def devices() -> list[Found]:
    found: list[Found] = _ask("list")
    return found


def unkey(device: str) -> None:
    _ask("unkey", device)


def _ask(*arguments: str) -> Any:
    try:
        done = subprocess.run([*_COMMAND, *arguments], env=helper_environment(), capture_output=True, timeout=_OPEN_S)
        answer = json.loads(done.stdout)
    except subprocess.TimeoutExpired:
        raise HardwareError(_HUNG) from None
    except (OSError, ValueError):
        raise HardwareError("a driver of SoapySDR has crashed; `SoapySDRUtil --find` may show which") from None
    if "error" in answer:
        raise HardwareError(answer["error"])
    return answer["found"]


class HelperProcess:
    """Close it whatever happens."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._socket, self._theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._process: subprocess.Popen[bytes] | None = None
        self._notices: deque[tuple[bool, int]] = deque(maxlen=RING_BLOCKS - 2)  # older blocks have been overwritten
        self._number = -1

    def open(self) -> float:
        """Returns the round trip through the buffers."""
        try:
            with open(os.memfd_create("sdr"), "wb") as memory, self._theirs:
                memory.truncate(self._request.shared_bytes)
                self._blocks = shared_blocks(memory.fileno(), self._request)
                passed = self._theirs.fileno(), memory.fileno()
                self._process = subprocess.Popen(
                    [*_COMMAND, "serve", *map(str, passed), json.dumps(self._request)],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    pass_fds=passed,
                    env=helper_environment(),
                    start_new_session=True,  # Ctrl-C must not end it before it has turned the transmitter off
                )
        except OSError as error:
            raise HardwareError(f"the SDR's process cannot start: {error}") from None
        return float(json.loads(self._receive(_OPEN_S))["round_trip"])

    def read(self) -> tuple[Phasors, bool]:
        """The next block, and whether samples were lost before it."""
        while not self._notices or select.select([self._socket], [], [], 0)[0]:
            self._notices.append(NOTICE.unpack(self._receive(_STALL_S)))
        before, (slipped, self._number) = self._number, self._notices.popleft()
        return self._blocks[self._number % RING_BLOCKS], slipped or self._number != before + 1

    def write(self, samples: Phasors) -> None:
        self._blocks[-1] = samples
        with suppress(OSError):  # the next read says why
            self._socket.send(NUMBER.pack(self._number), socket.MSG_DONTWAIT)

    def interrupt(self) -> None:
        """End a wait on another thread. The helper then turns the transmitter off."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> bool:
        """Returns whether the helper has ended by itself, and so has left the transmitter off."""
        self._socket.close()
        self._theirs.close()
        if not self._process:
            return True
        try:
            return self._process.wait(EXIT_S) == 0
        except subprocess.TimeoutExpired:
            self._process.kill()
            with suppress(subprocess.TimeoutExpired):  # stuck in the kernel
                self._process.wait(EXIT_S)
            return False

    def _receive(self, seconds: float) -> bytes:
        if not select.select([self._socket], [], [], seconds)[0]:
            raise HardwareError(_HUNG)
        try:
            packet = self._socket.recv(_PACKET_BYTES)
        except ConnectionResetError:  # it left some answers unread; its last words come after this
            packet = self._socket.recv(_PACKET_BYTES)
        if packet.startswith(FAILURE):
            raise HardwareError(packet.removeprefix(FAILURE).decode(errors="replace"))
        if not packet:
            raise HardwareError("the SDR's driver has crashed; check the device's cable and its power")
        return packet
