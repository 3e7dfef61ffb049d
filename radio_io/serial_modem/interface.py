"""A modem adapter as an `Interface`: its thread, which opens the port again after any failure."""

import threading
import time
from contextlib import closing

from radio_io.interface import HardwareError, Host
from radio_io.serial_modem.channel import AdapterChannel, Setup
from radio_io.serial_modem.protocol import FrameReader, Release, encode
from radio_io.serial_modem.wire import Wire
from radio_io.system.priority import ask_for_real_time
from radio_io.system.right_of_way import Claim

SILENCE_S = 4.0
"""How long an adapter may say nothing. Opening the port resets an Arduino, whose boot loader takes up to 2 s."""
RETRY_S = 1.0
_POLL_S = 0.1
_STOP_S = 2.0
_FLOOD_BYTES, _FLOOD_PAUSE_S = 256, 0.01


class SerialModem(AdapterChannel):
    paced = True

    def __init__(self, device: str, setup: Setup) -> None:
        super().__init__(setup)
        self._device, self._right_of_way = device, Claim()
        self._problem: str | None = None
        self._tried, self._ending = threading.Event(), threading.Event()
        self._worker: threading.Thread | None = None

    def start(self, host: Host) -> None:
        self._worker = threading.Thread(target=self._keep_open, args=(host,), name="air", daemon=True)
        self._worker.start()
        self._tried.wait()
        if self._problem:
            raise HardwareError(self._problem)

    def stop(self) -> None:
        self._ending.set()
        self._tried.set()
        if self._worker:
            self._worker.join(_STOP_S)

    def _keep_open(self, host: Host) -> None:
        ask_for_real_time()
        while not self._ending.is_set():
            try:
                with closing(Wire(self._device)) as wire:
                    try:
                        self._converse(wire, host)
                    finally:
                        wire.write(encode(Release()))
            except Exception as error:  # even after a bug, the adapter is tried again
                self._problem = str(error) if isinstance(error, HardwareError) else f"{type(error).__name__}: {error}"
                host.fail(self._problem)
                self._tried.set()
                self._ending.wait(RETRY_S)

    def _converse(self, wire: Wire, host: Host) -> None:
        self.forget_adapter()
        reader, reported_at, noise = FrameReader(), time.monotonic(), False
        while not self._ending.is_set():
            data = wire.read(_POLL_S)
            messages = reader.feed(data)
            with self._right_of_way:
                if answer := self.answer(messages, host):
                    wire.write(answer)
            if answer:
                reported_at, noise = time.monotonic(), False
                if self.linked and not self._tried.is_set():
                    self._tried.set()
                continue
            noise |= bool(data)
            if time.monotonic() - reported_at > SILENCE_S:
                symptom = "sends nothing that an adapter would" if noise else "is silent"
                raise HardwareError(f"{self._device} {symptom}; check that it is the adapter, and has its firmware")
            if len(data) > _FLOOD_BYTES:  # some other device, which must not get a whole core at our priority
                self._ending.wait(_FLOOD_PAUSE_S)
