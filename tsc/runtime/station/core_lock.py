"""The one lock round the core."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager

import structlog

from radio_io.system import right_of_way
from tsc.core.controller import Controller
from tsc.model.commands import RaiseAlarm
from tsc.model.orders import Order
from tsc.model.rate_limit import RateLimit
from tsc.runtime.hub import Action, EventSink

MAX_SUBMITTED = 10_000
_PATIENCE_S = 0.1
_REPORT_INTERVAL_S = 10.0

log = structlog.get_logger()


class CoreLock:
    """Whichever thread holds it runs the core. It also guards the station's own state, and nothing that can block is
    done while it is held.

    While hardware is on the air, only real-time threads take it, and the services leave their work for those to do.
    """

    def __init__(self, core: Controller, sink: EventSink, carry_out: Callable[[Order], None]) -> None:
        self.core, self._sink, self._carry_out = core, sink, carry_out
        self._lock = threading.RLock()
        self._called = threading.Condition(self._lock)
        self.driven: Callable[[], bool] = lambda: False
        """Whether a real-time thread will come by soon."""
        self._submitted: deque[Action] = deque()
        self._reports = RateLimit(1 / _REPORT_INTERVAL_S, burst=1)

    def __enter__(self) -> Controller:
        if not self._lock.acquire(blocking=False):
            with right_of_way.suspended():
                self._lock.acquire()
        return self.core

    def __exit__(self, *_: object) -> None:
        try:
            self.flush()
            if events := self.core.take_events():
                self._sink(events)  # under the lock, or two threads could hand events over out of order
        finally:
            self._lock.release()

    def flush(self) -> None:
        """Pass the core's orders to the channels. The lock must be held."""
        for order in self.core.take_orders():
            self._carry_out(order)

    def submit(self, action: Action) -> None:
        """Have `action` run soon, and in turn. With too many waiting, the caller has to run them itself."""
        self._submitted.append(action)
        if len(self._submitted) > MAX_SUBMITTED or not self.driven():
            self.run_submitted()

    def call(self, action: Action) -> None:
        """The same, but it returns only when `action` has run, and raises what that raises."""
        outcome: Future[object] = Future()

        def run(core: Controller) -> None:
            try:
                outcome.set_result(action(core))
            except Exception as error:
                outcome.set_exception(error)

        self.submit(run)
        if not wait([outcome], _PATIENCE_S).done:
            self.run_submitted()
        outcome.result()

    def run_submitted(self, seconds: float = math.inf) -> None:
        """It begins no further action once the time is up."""
        if not self._submitted:
            return
        with self as core:
            deadline = time.monotonic() + seconds
            while self._submitted:
                with self.surviving("command"):
                    self._submitted.popleft()(core)
                if time.monotonic() > deadline:
                    break
            self._called.notify_all()

    def wait_for_store(self, seconds: float) -> bool:
        with right_of_way.suspended(), self._called:
            return self._called.wait_for(lambda: not self.core.storing, seconds)

    @contextmanager
    def surviving(self, subject: str) -> Iterator[None]:
        """Turn a bug into a log line and an alarm."""
        try:
            yield
        except Exception as error:
            self.report(subject, error)

    def report(self, subject: str, error: Exception) -> None:
        if not self._reports.allows(time.monotonic()):
            return
        log.error("a fault in the station", subject=subject, exc_info=error)
        text = f"{subject} failed with {type(error).__name__}; see the log"
        try:
            with self as core:
                core.command(RaiseAlarm(alarm_name="internal_error", subject=subject, text=text))
        except Exception:
            log.exception("the alarm could not be raised")
