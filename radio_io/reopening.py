"""The thread of an interface whose hardware is opened again and again, for as long as it is missing."""

import queue
import threading
from abc import ABC, abstractmethod

from radio_io.interface import HardwareError, Host
from radio_io.system.priority import ask_for_real_time

RETRY_S = 2.0


class Reopening(ABC):
    stop_s = 2.0

    def __init__(self) -> None:
        self._outcome: queue.SimpleQueue[HardwareError | None] | None = None
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, host: Host) -> None:
        outcome = self._outcome = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, args=(host,), name="air", daemon=True)
        self._thread.start()
        if error := outcome.get():
            raise error

    def stop(self) -> None:
        self._stopping.set()
        self._interrupt()
        if self._thread:
            self._thread.join(self.stop_s)

    @abstractmethod
    def _serve(self, host: Host) -> None:
        """Open the hardware, and work it until it fails or is stopped. After a block, call `_tell_starter`."""

    @abstractmethod
    def _interrupt(self) -> None:
        """End any wait of `_serve`, from another thread."""

    def _run(self, host: Host) -> None:
        ask_for_real_time()
        while not self._stopping.is_set():
            try:
                self._serve(host)
            except HardwareError as error:
                self._failed(host, error)
            except Exception as error:  # whatever went wrong, the hardware must be tried again
                self._failed(host, HardwareError(f"{type(error).__name__}: {error}"))
            self._stopping.wait(RETRY_S)

    def _failed(self, host: Host, error: Exception) -> None:
        if not self._stopping.is_set():
            host.fail(str(error))
        self._tell_starter(HardwareError(str(error)))

    def _tell_starter(self, error: HardwareError | None) -> None:
        outcome, self._outcome = self._outcome, None
        if outcome:
            outcome.put(error)
