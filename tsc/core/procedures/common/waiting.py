"""How long a radio waits for the answer to its request: restarting its timer, and giving up when it has."""

from dataclasses import dataclass

from codec import messages as m
from codec.framing import SLOT_SECONDS
from tsc.core.air.clock import Clock
from tsc.core.air.links import ChannelLink
from tsc.core.air.outgoing import Question, acknowledging
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.procedures.common.delivering import Delivering
from tsc.core.procedures.common.transaction import Transaction
from tsc.core.state.calls import Calls
from tsc.core.state.deliveries import Deliveries
from tsc.core.state.requests import Request, Requests, RequestWord
from tsc.model.timers import TI_S
from tsc.model.vocabulary import Outcome

_KEEP_ALIVE_S, _KEEP_ALIVE_RETRY_S = 20.0, 6.0
_ANSWER_S = 1.0


@dataclass(eq=False)
class Waiting:
    clock: Clock
    scheduler: Scheduler
    calls: Calls
    requests: Requests
    deliveries: Deliveries
    transaction: Transaction
    clearing: Clearing
    delivering: Delivering

    def begin(self, word: RequestWord, link: ChannelLink, slot: int) -> Request:
        request = Request(word, link, self.clock.now)
        self.requests.add(request)
        request.timer = self.clock.later(request.patience_s, lambda: self._expire(request))
        self.transaction.heard(request, slot)
        return request

    def abandon(self, request: Request, outcome: Outcome = Outcome.CANCELLED) -> None:
        """The radio no longer waits for this."""
        if request.open:
            if request.due:
                request.due.settled = True
            request.abandoned = True
            if call := self.calls.all.get(request.call or ""):
                self.clearing.end(call, outcome)
            elif delivery := self.deliveries.get(request.delivery or ""):
                self.delivering.end(delivery, outcome)
            self.transaction.close(request)

    def _expire(self, request: Request) -> None:
        left = request.gives_up_at - self.clock.now
        answering = left > -_ANSWER_S and self.scheduler.returns.awaits(request.radio)  # which restarts its timer
        if left > 0 or answering:
            request.timer = self.clock.later(left + 1e-6 if left > 0 else SLOT_SECONDS, lambda: self._expire(request))
        else:
            self.abandon(request, Outcome.FAILED)

    async def still_waiting(self, request: Request, tries: int = 3) -> bool | None:
        """Check on the radio, which restarts its waiting timer (9.1.1.7). None means that it did not reply."""
        word = request.word
        speech = (isinstance(word, m.RQS) and not word.dt) or (isinstance(word, m.RQE) and not word.d)
        ahoy = m.AHY(
            pfix=request.radio.prefix,
            ident1=request.ident1,
            ident2=request.radio.ident,
            d=not speech,
            point=1,
            e=request.emergency,
        )
        question = Question(request.radio, acknowledging(ahoy, ahoy.ident2))
        reply = await request.link.ask((ahoy,), question, tries=tries, urgency=request.urgency)
        if reply and isinstance(reply[0], m.ACK):
            request.heard_at = self.clock.now
        return isinstance(reply[0], m.ACK) if reply else None

    def keep_alive(self, request: Request) -> None:
        self.transaction.spawn(request, self._keep_alive(request))

    async def _keep_alive(self, request: Request) -> None:
        clock, on_control = self.clock, request.on_control
        interval, retry = (_KEEP_ALIVE_S, _KEEP_ALIVE_RETRY_S) if on_control else (TI_S / 2, 0.0)
        while True:
            while clock.now < request.heard_at + interval:
                await clock.sleep(request.heard_at + interval - clock.now + 1e-6)
            waiting = None if self.calls.holds_away(request) else await self.still_waiting(request)
            if waiting is False:
                return self.abandon(request)
            if waiting is None:
                await clock.sleep(min(retry, 2.0) if request.emergency else retry)
