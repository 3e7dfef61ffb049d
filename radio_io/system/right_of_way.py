"""Gives the air the interpreter, whatever the services are doing.

Python runs one thread at a time, and knows no priorities. The air's thread lets go of the interpreter at each array
operation, and a busy event loop would keep it waiting every time. So while an interface works on a block, the main
thread is stopped, wherever it is, in the way that a signal's handler interrupts it. No service has to do anything.
"""

import ctypes
import sys
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_INTERVAL_S = 0.0002  # how long the air waits for the interpreter at the start of a block; by default 5 ms
_LONGEST_STOP_S = 0.02  # the main thread may have been stopped with a lock that the air needs, such as the log's
_BLOCK_S, _BURST_S = 0.005, 1.0  # a pipe that is fed at full speed must not shut the services out


class _Main:
    giving_way = False
    asked = False


_claims: "weakref.WeakSet[Claim]" = weakref.WeakSet()
_held = threading.local()


def _stop_main_thread(_: int) -> int:
    _Main.asked = False
    for claim in list(_claims):
        claim.wait()
    return 0


_PENDING_CALL = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(_stop_main_thread)


class Claim:
    """One for each interface, made on the main thread. Enter it for the length of a block; that can be nested."""

    def __init__(self) -> None:
        self._gate = threading.Lock()
        self._depth = 0
        self._closed = False
        self._used_until = 0.0
        _claims.add(self)

    def __enter__(self) -> None:
        self._depth += 1
        if self._depth == 1 and _Main.giving_way and self._used_until < (now := time.monotonic()) + _BURST_S:
            self._used_until = max(self._used_until, now) + _BLOCK_S
            self.close()

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth:
            self.open()

    def close(self) -> None:
        self._closed, _held.claim = self._gate.acquire(blocking=False), self
        if not _Main.asked:
            _Main.asked = ctypes.pythonapi.Py_AddPendingCall(_PENDING_CALL, None) == 0

    def open(self) -> None:
        if self._closed:
            self._closed, _held.claim = False, None
            self._gate.release()

    def wait(self) -> None:
        if self._gate.locked() and self._gate.acquire(timeout=_LONGEST_STOP_S):
            self._gate.release()


@contextmanager
def suspended() -> Iterator[None]:
    """For an air thread that has to wait for something which the main thread may have."""
    if claim := getattr(_held, "claim", None):
        claim.open()
    try:
        yield
    finally:
        if claim:
            claim.close()


@contextmanager
def main_thread_gives_way() -> Iterator[None]:
    """Outside this block, claims have no effect."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    _Main.giving_way = True
    try:
        yield
    finally:
        _Main.giving_way = False
        sys.setswitchinterval(usual)
