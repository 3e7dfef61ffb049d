"""Who has been heard on the control channel lately, and who was asked there in vain."""

import math

from codec.address import Address
from tsc.core.air.clock import Clock, Signal
from tsc.model.tables import keep_newest

_REMEMBERED = 16


class Contacts:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.anything_at = -math.inf  # when a valid codeword was last heard
        self.heard_at: dict[Address, float] = {}  # the latest comes last
        self.unanswered: set[Address] = set()  # since anything was heard
        self._awaited: dict[Address, Signal] = {}

    def hear_anything(self) -> None:
        self.anything_at = self._clock.now
        self.unanswered.clear()

    def hear(self, radio: Address) -> None:
        self.heard_at.pop(radio, None)
        self.heard_at[radio] = self._clock.now
        keep_newest(self.heard_at, _REMEMBERED)
        if signal := self._awaited.pop(radio, None):
            signal.notify()

    def miss(self, radio: Address) -> None:
        if len(self.unanswered) < _REMEMBERED:
            self.unanswered.add(radio)

    async def until_heard(self, radio: Address, timeout: float) -> bool:
        signal = self._awaited.setdefault(radio, Signal())
        try:
            return await self._clock.until(signal, lambda: self._awaited.get(radio) is not signal, timeout)
        finally:
            if not signal.waiters and self._awaited.get(radio) is signal:
                del self._awaited[radio]
