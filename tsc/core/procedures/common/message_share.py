"""Short data's share of a busy control channel.

No Aloha message invites calls but not short data, so every request costs its slots of contention. What can be saved is
the seven or so slots in which a message is fetched and sent on. While callers are queueing for access, messages are
therefore spaced out, and those that would wait too long are turned away (14.1.5).
"""

from collections import deque
from dataclasses import dataclass, field

from codec.framing import SLOT_SECONDS
from tsc.core.air.clock import Clock
from tsc.core.air.scheduler import Scheduler
from tsc.core.state.requests import Request

MAX_WAITING = 4
_LONGEST_WAIT_S = 10.0  # within TJ
_SLOTS_PER_RADIO = 1.0  # the pause after a message, for each further radio that is waiting for access
_EASY_BACKLOG = 5  # radios. With fewer, slots that are taken from messages would mostly stay empty
_LONGEST_PAUSE = 40  # slots, as in a storm
_CALLS_FOR_FULL_PAUSE = 0.15  # their share of the requests. With fewer there is less to give way to
_REMEMBERED = 100  # requests


@dataclass(eq=False)
class MessageShare:
    clock: Clock
    scheduler: Scheduler
    _waiting: list[Request] = field(default_factory=list)
    _last: tuple[float, int] = (0.0, 0)  # when the message before began, and its slots
    _calls: deque[bool] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))  # of the latest requests

    def note_request(self, is_call: bool) -> None:
        self._calls.append(is_call)

    @property
    def keeps_waiting(self) -> bool:
        """Whether a message that came now would be neither fetched nor turned away at once."""
        held = self.clock.now < self._next_at()
        return len(self._waiting) < MAX_WAITING if held else bool(self._waiting)

    async def turn(self, request: Request, slots: int) -> bool:
        """Wait until a message of so many slots may be fetched. False means that it is turned away."""
        if len(self._waiting) >= MAX_WAITING and self.clock.now < self._next_at():
            return False
        self._waiting.append(request)
        try:
            while self._waiting[0] is not request or self.clock.now < self._next_at():
                if self.clock.now > request.heard_at + _LONGEST_WAIT_S:
                    return False
                await self.clock.sleep(SLOT_SECONDS / 2)
        finally:
            self._waiting.remove(request)
        self._last = self.clock.now, 2 * slots + 1
        return True

    def _next_at(self) -> float:
        access = self.scheduler.access
        pause = (
            _LONGEST_PAUSE
            if access.subdivided
            else min(_SLOTS_PER_RADIO * max(access.backlog - _EASY_BACKLOG, 0), _LONGEST_PAUSE)
        )
        weight = min(sum(self._calls) / max(len(self._calls), 1) / _CALLS_FOR_FULL_PAUSE, 1)
        return 0.0 if self.scheduler.calm else self._last[0] + weight * (self._last[1] + pause) * SLOT_SECONDS
