"""The daemon's end of one helper process."""

import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress

from radio_io.interface import HardwareError
from radio_io.soundcard.choice import Candidate
from radio_io.soundcard.messages import FAILURE, HEADER, STALLED, Request

_COMMAND = (sys.executable, "-P", "-m", "radio_io.soundcard.helper")
_OPEN_S = 15.0
_STALL_S = 2.0  # longer than the station waits, so a card that only hiccups need not be opened again
_EXIT_S = 0.5
_GREETING_BYTES = 1 << 16
_REASON_BYTES = 1 << 10

# PortAudio opens every card as it starts, so whoever opened one meanwhile would find it busy.
one_at_a_time = threading.Lock()


class IsHardwareError(Exception):
    """The settings mean one of the kernel's cards, which needs no helper."""

    def __init__(self, name: str) -> None:
        self.name = name


def candidates() -> list[Candidate]:
    """What PortAudio can open now. There are none if it is not installed, or aborts, as it can while it looks."""
    try:
        listing = subprocess.run(_COMMAND, env=helper_environment(), capture_output=True, timeout=_OPEN_S, check=True)
        return [Candidate.of(*each) for each in json.loads(listing.stdout)]
    except (OSError, ValueError, subprocess.SubprocessError):
        return []


def helper_environment() -> dict[str, str]:
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


class HelperProcess:
    """Its methods raise `HardwareError`. Close it whatever happens."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._size = HEADER.size + request.block_frames * request.frame_bytes
        self._socket, self._theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._process: subprocess.Popen[bytes] | None = None

    def open(self) -> float:
        """Returns the round trip that the driver expects."""
        arguments = [str(self._theirs.fileno()), json.dumps(self._request)]
        with one_at_a_time, self._theirs:
            try:
                self._process = subprocess.Popen(
                    [*_COMMAND, *arguments],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    pass_fds=[self._theirs.fileno()],
                    env=helper_environment(),
                )
            except OSError as error:
                raise HardwareError(f"the sound card's process cannot start: {error}") from None
            self._theirs.close()
            self._socket.settimeout(_OPEN_S)
            greeting = json.loads(self._receive(_GREETING_BYTES))
        if "hardware" in greeting:
            raise IsHardwareError(greeting["hardware"])
        if "error" in greeting:
            raise HardwareError(greeting["error"])
        self._socket.settimeout(_STALL_S)
        return float(greeting["round_trip"])

    def read(self) -> tuple[bytes, bool, float]:
        """A block of frames, whether audio was lost before it, and the round trip that the driver sees."""
        packet = self._receive(max(self._size, _REASON_BYTES))
        if packet.startswith(FAILURE):
            raise HardwareError(packet.removeprefix(FAILURE).decode(errors="replace"))
        slipped, round_trip = HEADER.unpack_from(packet)
        return packet[HEADER.size :], slipped, round_trip

    def write(self, frames: bytes) -> None:
        with suppress(OSError):  # the next read says why
            self._socket.send(frames)

    def interrupt(self) -> None:
        """End a wait on another thread."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._socket.close()
        self._theirs.close()
        if self._process:
            try:
                self._process.wait(_EXIT_S)
            except subprocess.TimeoutExpired:
                self._process.kill()
                with suppress(subprocess.TimeoutExpired):  # stuck in a driver
                    self._process.wait(_EXIT_S)

    def _receive(self, size: int) -> bytes:
        try:
            packet = self._socket.recv(size)
        except TimeoutError:
            raise HardwareError(STALLED) from None
        except OSError:
            packet = b""
        if not packet:
            raise HardwareError("the sound card's driver has failed")
        return packet
