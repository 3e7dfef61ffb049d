"""Works one device's lines on a thread of its own, since a USB request can block for seconds."""

import threading
import time

from radio_io.interface import HardwareError
from radio_io.lines.bank import Bank, Line
from radio_io.system.priority import ask_for_real_time

LEASE_S = 0.5
"""A line stays keyed only this long after it was last asked for, so a hang anywhere else unkeys it."""
_GRACE_S = 0.2  # after a stall of the whole computer, in which nobody could renew a lease
_COS_POLL_S = 0.01
_IDLE_POLL_S = 0.1
_RETRY_S = 1.0
_REWRITE_S = 1.0  # notices an unplugged device, and mends a level that another program changed
_HUNG_S = 2.0


class Keyer:
    """Only `start` and `stop` can block."""

    def __init__(self, bank: Bank) -> None:
        self.bank = bank
        self._carriers: dict[Line, bool] = {}
        self._error: str | None = None
        self._leases = dict.fromkeys(bank.ptt, 0.0)
        self._dropped: set[Line] = set()  # unkeyed since the last round, which must show however briefly it was
        self._wake = threading.Event()
        self._stopping = False
        self.alive_at = time.monotonic()
        """When its thread last began a round."""
        self._thread = threading.Thread(target=self._run, name="keyer", daemon=True)

    @property
    def error(self) -> str | None:
        """Why the lines do not work at present."""
        if self._error is None and time.monotonic() - self.alive_at > _HUNG_S:
            return f"{self.bank.name} does not answer"
        return self._error

    def start(self) -> None:
        try:
            self.bank.open()
        except HardwareError as error:
            self._error = str(error)
        self.alive_at = time.monotonic()
        self._thread.start()

    def key(self, line: Line, keyed: bool) -> None:
        now = time.monotonic()
        was_keyed, self._leases[line] = self._leases[line] > now, now + LEASE_S if keyed else 0.0
        if was_keyed and not keyed:
            self._dropped.add(line)
        if keyed != was_keyed:
            self._wake.set()

    def carrier(self, line: Line) -> bool | None:
        """Whether a COS line or a named input is active. None until it has been read."""
        return self._carriers.get(line)

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(_HUNG_S)

    def _run(self) -> None:
        ask_for_real_time()
        written: list[Line] | None = None
        written_at = stalled_at = woke_at = 0.0
        try:
            while not self._stopping:
                self._wake.clear()
                now = self.alive_at = time.monotonic()
                judged_at = stalled_at if now < woke_at + _GRACE_S else now
                keyed = [line for line, until in self._leases.items() if until > judged_at and self._error is None]
                if dropped := self._dropped.copy():
                    self._dropped -= dropped
                    keyed = [line for line in keyed if line not in dropped]
                try:
                    if keyed != written or now - written_at > _REWRITE_S:
                        self.bank.key(keyed)
                        written, written_at = keyed, now
                    if self.bank.cos or self.bank.inputs:
                        self._carriers = self.bank.carriers()
                    self._error = None
                except HardwareError as error:
                    self._error, self._carriers, written = str(error), {}, None
                if not self._stopping and not dropped:
                    pause = _RETRY_S if self._error else _COS_POLL_S if self.bank.cos else _IDLE_POLL_S
                    slept_at = time.monotonic()
                    self._wake.wait(pause)
                    if time.monotonic() > slept_at + pause + _GRACE_S:
                        stalled_at, woke_at = slept_at, time.monotonic()
        finally:
            self.bank.close()
