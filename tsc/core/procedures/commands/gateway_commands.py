"""What a gateway says about the calls and messages of its parties."""

from dataclasses import dataclass

from codec import messages as m
from codec.address import Address
from codec.dialling import Party
from tsc.core.air.clock import Clock
from tsc.core.procedures.commands.gateway_calls import GatewayCalls
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.procedures.common.delivering import Delivering
from tsc.core.procedures.common.results import DONE, Result
from tsc.core.procedures.common.transaction import Transaction
from tsc.core.state.call import Call
from tsc.core.state.calls import Calls
from tsc.core.state.deliveries import Deliveries
from tsc.model import commands as c
from tsc.model.vocabulary import CallState, Outcome

_PROGRESS = {CallState.RINGING: (m.ACKI, 0), CallState.QUEUED: (m.ACKQ, 0), CallState.WAITING: (m.ACKQ, 1)}
# From the called party's side, these too send a call on to the next on its list of destinations.
_GAVE_UP = (Outcome.CANCELLED, Outcome.CLEARED, Outcome.SHUTDOWN, Outcome.PREEMPTED, Outcome.QUEUE_TIMEOUT)


@dataclass(eq=False)
class GatewayCommands:
    clock: Clock
    calls: Calls
    deliveries: Deliveries
    transaction: Transaction
    clearing: Clearing
    delivering: Delivering
    gateway_calls: GatewayCalls

    def carry_out(self, command: c.Command) -> Result:
        match command:
            case c.PlaceCall():
                return self.gateway_calls.place(command), ""
            case c.ReportProgress() if delivery := self.deliveries.get(command.call):
                if delivery.request:
                    self.transaction.tell(delivery.request, m.ACKQ, int(command.state is CallState.WAITING))
            case c.Proceed() | c.ReportProgress() | c.HangUp() | c.LineActivity():
                if (call := self.calls.all.get(command.call)) is None:
                    return Outcome.DENIED, "no such call"
                self._steer(call, command)
            case c.FinishMessage() | c.CancelMessage():
                return self._end_message(command)
            case c.ReportResult():
                return command.outcome, command.detail
            case _:
                return Outcome.DENIED, f"{command.name} is not a command of the core"
        return DONE

    def _steer(self, call: Call, command: c.Proceed | c.ReportProgress | c.HangUp | c.LineActivity) -> None:
        host = call.host or call
        connected = call.connected
        if isinstance(command, c.HangUp) and command.gateway == call.from_gateway:
            call.untried = ()
        match command:
            case c.Proceed():
                call.allowed = max(call.allowed, command.allowed)
                if call.unanswered and command.answered and connected:  # its duration and its time limit start now
                    call.connected_at = self.clock.now
                call.unanswered = not command.answered
            case c.ReportProgress() if call.to_gateway and not connected:
                call.far_state, call.far_news_at = command.state, self.clock.now
                if command.state is CallState.RINGING and call.state in (CallState.OFFERED, CallState.RESERVED):
                    self.calls.move(call, CallState.RINGING)
                if call.request:
                    kind, qual = _PROGRESS[command.state]
                    self.transaction.tell(call.request, kind, qual if kind is m.ACKI or not call.host else 0)
            case c.LineActivity() if host.connected:
                host.active_at = self.clock.now
                if command.talking:
                    by_caller = command.gateway == call.from_gateway if command.gateway else not call.to_gateway
                    self.calls.note_speech(host, call.caller if by_caller else call.called)
            case c.HangUp() if command.everyone:
                self.clearing.end(call, command.outcome)
            case c.HangUp() if command.gateway in (call.from_gateway, call.to_gateway):
                if connected and call.host is None and call.from_gateway != call.to_gateway:
                    party = call.called if call.to_gateway == command.gateway else call.caller
                    self.clearing.leave(call, party, command.outcome)
                else:
                    outcome = Outcome.CANCELLED if command.outcome.succeeded and not connected else command.outcome
                    if call.untried and not connected and outcome in _GAVE_UP:
                        outcome = Outcome.UNAVAILABLE
                    self.clearing.end(call, outcome, None if connected else _sendable(command))
        call.changed.notify()

    def _end_message(self, command: c.FinishMessage | c.CancelMessage) -> Result:
        delivery = self.deliveries.get(command.message)
        if delivery is None or (isinstance(command, c.CancelMessage) and delivery.from_gateway != command.gateway):
            return Outcome.DENIED, "no such message"
        if isinstance(command, c.CancelMessage):
            self.delivering.end(delivery, Outcome.CANCELLED)
        else:
            delivery.far_outcome, delivery.diverted_to = command.outcome, _sendable(command)
            delivery.changed.notify()
        return DONE


def _sendable(command: c.HangUp | c.FinishMessage) -> Party | None:
    """Where a gateway says that calls are diverted to, if ACKT can carry it."""
    target = command.diverted_to
    return target if target and (target.is_user if isinstance(target, Address) else target.diallable) else None
