"""From a gateway's `PlaceCall` to a call: a new one, or a place in one that is running."""

from dataclasses import dataclass

from codec.address import PSTNSI, Address
from codec.dialling import Telephone
from tsc.core.procedures.calls.placing import Placing
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.state.alarms import Alarms
from tsc.core.state.call import Call
from tsc.core.state.calls import MAX_MEMBERS, Calls
from tsc.core.state.diversion_table import DiversionTable
from tsc.core.state.subscribers import Subscribers
from tsc.model.commands import PlaceCall
from tsc.model.vocabulary import Outcome, Traffic


@dataclass(eq=False)
class GatewayCalls:
    alarms: Alarms
    subscribers: Subscribers
    diversions: DiversionTable
    calls: Calls
    clearing: Clearing
    placing: Placing

    def place(self, command: PlaceCall) -> Outcome:
        if command.call in self.calls.all:
            return Outcome.DENIED
        if command.breaks_into:
            return self._break_in(command, self.calls.all.get(command.breaks_into))
        if command.emergency:
            name = self.subscribers.named(command.sender)
            self.alarms.raise_emergency(command.sender, name, f", by way of {command.gateway}")
        called = command.to
        if isinstance(called, Address) and called.ident in PSTNSI:
            number = dict(self.subscribers.rights(command.sender).short_codes).get(called.ident - PSTNSI.start + 1)
            called = Telephone("pstn", number) if number else called
        traffic = Traffic.DATA if command.data else Traffic.SPEECH
        reason = self.subscribers.why_unreachable(command.sender, called, command.emergency)
        target = self.diversions.destination(command.sender, called, traffic)
        if command.emergency and not self.subscribers.takes_diverted_emergency(command.sender, target):
            target = called
        # A radio is told where to call instead. For a line we follow the diversion, but never out to a telephone.
        called = target if isinstance(target, Address) else called
        call = self.placing.new_call(command.call, command.sender, called, command.announcement)
        call.from_gateway, call.allowed = command.gateway, command.allowed
        call.emergency, call.data = command.emergency, command.data
        self.placing.set_priority(call, asked=command.priority)
        if command.joins:
            call.host = self.calls.all.get(command.joins)
            if not call.host or not call.host.connected or call.host.host:
                call.host, reason = None, "no such call to join"
            elif call.calls_radios and (not call.host.channel or call.host.between_channels):
                reason = "that call has no channel"
        reason = reason or self.placing.why_not(call)
        if command.follows_lists and not (reason or command.joins or call.to_gateway):
            self.placing.list_destinations(call)
        running = self.calls.on_channel(call.called) if command.late_entry and not command.joins else None
        if running and not reason and self.placing.may_join(running, call):
            self.placing.join(running, call)
        else:
            self.placing.place(call, reason)
        return call.outcome or Outcome.DONE

    def _break_in(self, command: PlaceCall, running: Call | None) -> Outcome:
        call = self.placing.new_call(command.call, command.sender, command.to, announcement=False)
        call.from_gateway, call.to_gateway = command.gateway, None
        if (
            running is None
            or running.host
            or running.data
            or not running.connected
            or call.called not in running.members
        ):
            self.placing.place(call, "no such call to join")
        elif reason := self._why_not_break_in(call, running):
            self.placing.place(call, reason)
        elif self.calls.on_channel(call.caller) or len(running.members) >= MAX_MEMBERS:
            self.calls.add(call)
            self.clearing.end(call, Outcome.BUSY)
        else:
            self.placing.join(running, call)
        return call.outcome or Outcome.DONE

    def _why_not_break_in(self, call: Call, running: Call) -> str | None:
        """It takes the rights to call that party. But whoever is in an emergency may be answered, even if barred."""
        return self.subscribers.why_not_allowed(call.caller) if running.holds_emergency else self.placing.why_not(call)
