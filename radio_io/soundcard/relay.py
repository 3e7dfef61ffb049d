"""PortAudio's callback in a card's helper process."""

import math
import socket
from contextlib import suppress
from typing import Any

from radio_io.soundcard.messages import FAILURE, HEADER, Request
from radio_io.system.priority import ask_for_real_time


class Relay:
    """Cuts the driver's periods into the daemon's blocks.

    When the daemon is late it waits, and never drops or invents a frame, so its share of the round trip is constant.
    """

    def __init__(self, daemon: socket.socket, request: Request, *, buffering: bool) -> None:
        self._daemon, self._request = daemon, request
        self._buffer_frames = round(request.buffer_s * request.sample_rate) if buffering else 0
        self._block_bytes = request.block_frames * request.frame_bytes
        self._heard, self._answered = bytearray(), bytearray()
        self._owed = 0  # blocks that the daemon has not answered yet
        self._period = 0
        self._held = 0  # frames
        self._slipped = False

    def __call__(self, heard: Any, to_send: Any, frames: int, times: Any, status: Any) -> None:
        try:
            self._relay(heard, to_send, frames, times, status)
        except Exception as error:  # PortAudio would only print it, where nobody reads
            with suppress(OSError):
                self._daemon.send(FAILURE + f"the sound card's audio failed: {type(error).__name__}: {error}".encode())
            raise

    def _relay(self, heard: Any, to_send: Any, frames: int, times: Any, status: Any) -> None:
        if frames != self._period:
            self._adopt(frames)
        self._slipped |= bool(status)
        self._heard += bytes(heard)
        round_trip = times.outputBufferDacTime - times.inputBufferAdcTime + self._held / self._request.sample_rate
        with suppress(OSError):  # the daemon has gone, and this process is about to
            while len(self._heard) >= self._block_bytes:
                while self._owed and self._collect(socket.MSG_DONTWAIT):  # or both ends could wait on a full socket
                    pass
                self._daemon.send(HEADER.pack(self._slipped, round_trip) + self._heard[: self._block_bytes])
                del self._heard[: self._block_bytes]
                self._slipped, self._owed = False, self._owed + 1
            while len(self._answered) < len(to_send) and self._owed and self._collect(0):
                pass
        to_send[:] = bytes(self._answered[: len(to_send)]).ljust(len(to_send), b"\0")
        del self._answered[: len(to_send)]

    def _adopt(self, period: int) -> None:
        """Hold enough to ride out a late daemon, and at least what periods that do not fit the blocks need."""
        ask_for_real_time()
        block = self._request.block_frames
        wanted = max(self._buffer_frames - period, block - math.gcd(block, period, self._period), self._held)
        self._answered += bytes((wanted - self._held) * self._request.frame_bytes)
        # PortAudio hands over a long period in unequal parts, so another size is no slip unless it moves the audio.
        self._slipped |= bool(self._period) and wanted != self._held
        self._period, self._held = period, wanted

    def _collect(self, flags: int) -> bool:
        try:
            frames = self._daemon.recv(self._block_bytes, flags)
        except BlockingIOError:
            return False
        self._answered += frames
        self._owed -= 1
        return bool(frames)
