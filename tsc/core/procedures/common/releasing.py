"""Telling radios that the call which they may still be waiting for is over.

Until then a caller can make no other call, and a called radio ignores its groups, even in an emergency (9.2.2.5).
"""

from dataclasses import dataclass

from codec.address import Address
from codec.messages import ACKV, AHYX
from tsc.core.air.clock import Clock
from tsc.core.air.links import ControlLink
from tsc.core.air.outgoing import Outgoing, Question, Urgency, acknowledging
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.common.transaction import SPREAD_SLOTS
from tsc.core.state.call import Call
from tsc.core.state.calls import Calls
from tsc.core.state.policy import Policy
from tsc.core.state.requests import Request, Requests
from tsc.model.timers import RETURN_S, TB_S

_AT_ONCE = 3  # tries, for a radio that is known to be waiting
_LOOK_AGAIN_S = 2.0
_LATER_S = (1.0, 2.0, 4.0, 8.0)  # the pauses before further tries, which outlast a fade


@dataclass(eq=False)
class Releasing:
    clock: Clock
    policy: Policy
    scheduler: Scheduler
    control: ControlLink
    calls: Calls
    requests: Requests

    async def release_called(self, call: Call, radio: Address) -> None:
        """9.1.1.8. One that was sent its GTC has most likely obeyed it, so it is told only when slots are to spare."""
        ahoy = AHYX(**call.called_idents)
        if call.connected_at is not None:
            pauses = [RETURN_S, *_LATER_S]
        else:
            pauses = [0.0] if call.checked_at is None else [*[0.0] * _AT_ONCE, *_LATER_S]
        for pause in pauses:
            if pause:
                await self.clock.sleep(pause)
            if radio in self.calls.alerted or self.calls.on_channel(radio) or self.policy.stopping:
                return
            if not pause or self.scheduler.has_slots_to_spare:
                urgency = Urgency.POLL if pause else Urgency.PROGRESS
                question = Question(radio, acknowledging(ahoy, ahoy.ident2))
                if await self.control.ask((ahoy,), question, tries=1, urgency=urgency):
                    return

    async def release_caller(self, request: Request) -> None:
        radio, unreleased = request.radio, self.requests.unreleased
        if radio in self.requests.open:
            return
        unreleased[radio] = request
        await self.clock.sleep(RETURN_S)
        if request.emergency:
            await self._outlast_fade(request)
        if self._may_be_waiting(request) and not self.calls.on_channel(radio):
            word = Outgoing((request.ack(ACKV, 0),), Urgency.REPEAT, repeats=2, gap=SPREAD_SLOTS, owner=radio)
            self.clock.later(TB_S, self.control.post(word).cancel)
        if unreleased.get(radio) is request:
            del unreleased[radio]

    async def _outlast_fade(self, request: Request) -> None:
        """Its user must learn that the emergency is over. An AHY about it could pass for the answer to a new one."""
        while self._may_be_waiting(request):
            if not self.calls.on_channel(request.radio) and await self.control.hears(request.radio, tries=1):
                return
            await self.clock.sleep(_LOOK_AGAIN_S)

    def _may_be_waiting(self, request: Request) -> bool:
        return self.requests.unreleased.get(request.radio) is request and self.clock.now < request.gives_up_at
