"""Carrying out an operator's commands."""

from collections.abc import Coroutine
from dataclasses import dataclass
from typing import Any

from codec import messages as m
from codec.address import CONTROLLER, Address
from tsc.core.air.clock import Clock
from tsc.core.air.journal import Journal
from tsc.core.air.links import ControlLink
from tsc.core.procedures.attempts import Attempts
from tsc.core.procedures.call_diversion import BOTH, Diverting
from tsc.core.procedures.commands.channel_commands import ChannelCommands
from tsc.core.procedures.commands.fall_back import FallBack
from tsc.core.procedures.commands.gateway_commands import GatewayCommands
from tsc.core.procedures.commands.overrides import Overriding
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.procedures.common.delivering import Delivering
from tsc.core.procedures.common.results import DONE, Result, Results, cut_off
from tsc.core.procedures.holding import Holding
from tsc.core.procedures.registration import Registering, ask_serial
from tsc.core.procedures.standard_data.line_parties import LineParties
from tsc.core.state.alarms import Alarms
from tsc.core.state.calls import Calls
from tsc.core.state.channels import Channels
from tsc.core.state.deliveries import Delivery
from tsc.core.state.diversion_table import DiversionTable
from tsc.core.state.policy import Policy
from tsc.core.state.subscribers import MAX_BARRED, Subscribers
from tsc.model import commands as c
from tsc.model.events import Barring
from tsc.model.vocabulary import Outcome, Service, Traffic

MAX_QUESTIONS = 100  # commands that wait for a radio's reply

Later = Coroutine[Any, Any, Result]


@dataclass(eq=False)
class OperatorCommands:
    clock: Clock
    journal: Journal
    policy: Policy
    control: ControlLink
    alarms: Alarms
    subscribers: Subscribers
    diversions: DiversionTable
    channels: Channels
    calls: Calls
    clearing: Clearing
    results: Results
    delivering: Delivering
    holding: Holding
    registration: Registering
    diverting: Diverting
    overrides: Overriding
    fall_back: FallBack
    attempts: Attempts
    channel_commands: ChannelCommands
    gateways: GatewayCommands
    line_parties: LineParties
    _questions: int = 0

    def command(self, command: c.Command) -> None:
        if not self.results.is_new(command.id):
            return
        if isinstance(command, c.SendStatus | c.SendShortData) and command.hold_s:
            self.holding.send(self._delivery(command), command.hold_s)
        elif isinstance(command, c.SendStatus | c.SendShortData | c.PlaceMessage):
            self.delivering.send(self._delivery(command))
        elif isinstance(command, c.DataCommand):
            self.clock.spawn_aside(self._finish_later(command, self.line_parties.carry_out(command)))
        elif isinstance(result := self._carry_out(command), tuple):
            self.results.finish(command.id, result)
        else:
            self.clock.spawn_aside(self._finish_later(command, result))

    async def _finish_later(self, command: c.Command, later: Later) -> None:
        self.results.finish(command.id, await later)

    def _delivery(self, command: c.SendStatus | c.SendShortData | c.PlaceMessage) -> Delivery:
        delivery = Delivery(id=self.journal.new_id("m"), sender=CONTROLLER, recipient=command.to, command=command.id)
        if isinstance(command, c.SendShortData):
            delivery.codewords = command.payload.to_codewords()
        else:
            delivery.status = command.status
        if isinstance(command, c.PlaceMessage):
            delivery.id, delivery.sender, delivery.from_gateway = command.message, command.sender, command.gateway
            delivery.codewords = command.codewords
        return delivery

    def _carry_out(self, command: c.Command) -> Result | Later:
        gateway = getattr(command, "gateway", None)
        match command:
            case c.CheckRadio() | c.ReadSerial() | c.DemandRegistration() | c.PollRadio():
                return self._question(command)
            case c.GatewayQuestion():
                return self._question(command.question, gateway)
            case c.Divert():
                requester = command.requester if isinstance(command, c.GatewayDivert) else None
                return self.diverting.divert(command.radio, command.to, _kinds(command.traffic), requester, gateway)
            case c.CancelDiversionsTo():
                if reason := self.subscribers.why_not_allowed(command.to, Service.DIVERSION):
                    return Outcome.DENIED, reason
                self.diversions.cancel_all_to(command.to, _kinds(command.traffic), gateway)
            case c.Bar():
                return self._bar(command, gateway)
            case c.ClearCall():
                return self._clear(command)
            case c.SetService() | c.MoveControl() | c.DrainSite():
                return self._about_channels(command)
            case c.MoveRadios():
                return self.channel_commands.move_radios(command.radio, command.bits, command.channel)
            case c.SetFallback():
                result = cut_off(self.calls.all.values()) if command.enabled else DONE
                self.fall_back.set(command.enabled)
                return result
            case c.SetOnAir():
                result = DONE if command.on_air else cut_off(self.calls.all.values())
                self.overrides.set_off_air(not command.on_air)
                return result
            case c.AcknowledgeAlarm():
                return DONE if self.alarms.acknowledge(command.alarm) else (Outcome.DENIED, "no such alarm is open")
            case c.RaiseAlarm():
                self.alarms.raise_(command.alarm_name, command.subject, command.severity, command.text)
            case c.ClearAlarm():
                self.alarms.clear(command.alarm_name, command.subject)
            case c.SetNeighbours():
                valid = ((code, chan) for code, chan in command.neighbours if 0 <= code < 1 << 15 and 0 < chan < 1024)
                self.policy.neighbours = tuple(valid)
            case _:
                return self.gateways.carry_out(command)
        return DONE

    async def _question(self, command: c.Question | c.PollRadio, asked_by: str | None = None) -> Result:
        if self._questions >= MAX_QUESTIONS:
            return Outcome.OVERLOAD, "too many radios are being asked"
        self._questions += 1
        try:
            return await self._ask(command, command.radio, asked_by) or (Outcome.UNAVAILABLE, "the radio did not reply")
        finally:
            self._questions -= 1

    async def _ask(self, command: c.Command, radio: Address, asked_by: str | None) -> Result | None:
        if self.subscribers.is_group(radio):
            return Outcome.DENIED, f"{radio} is a group"
        if (gateway := self.subscribers.gateway_for(radio)) not in (None, asked_by):
            return Outcome.DENIED, f"{radio} is no radio at this site; it is reached by way of {gateway}"
        if isinstance(command, c.CheckRadio):
            return DONE if await self.registration.in_contact(radio) else None
        call = self.calls.on_channel(radio)
        if isinstance(command, c.ReadSerial):
            channel = call.channel if call and not call.between_channels else None
            reply = await ask_serial(channel.link if channel else self.control, radio)
            if reply and isinstance(reply[0], m.SAMIS):
                return Outcome.DONE, f"{reply[0].serial_number:#012x}"
        elif call:
            return Outcome.BUSY, "the radio is in a call"
        elif isinstance(command, c.PollRadio):
            return DONE if await self.registration.invite(radio, m.ALHS) else None
        elif (reply := await self.registration.invite(radio, m.ALHR)) and isinstance(reply[0], m.RQR):
            unwelcome = self.subscribers.why_not_admitted(radio)
            return (Outcome.DENIED, unwelcome) if unwelcome else DONE
        return (Outcome.REFUSED, "the radio is not equipped for that") if reply else None

    def _bar(self, command: c.Bar, gateway: str | None) -> Result:
        """Barring a radio again gives its bar a new reason, if the command has one."""
        subscribers, radio, barred, reason = self.subscribers, command.radio, command.barred, command.reason
        if barred and len(subscribers.barred) >= MAX_BARRED:
            return Outcome.OVERLOAD, "too many radios are barred"
        if barred != (radio in subscribers.barred) or (barred and reason and reason != subscribers.barred[radio]):
            subscribers.barred.pop(radio, None)
            if barred:
                subscribers.barred[radio] = reason
            self.journal.report(Barring(radio=radio, barred=barred, reason=reason or None, from_gateway=gateway))
        if not barred:
            self.attempts.forget(radio)
            return Outcome.DONE, "the site file still bars it" if subscribers.is_barred(radio) else ""
        if not subscribers.gateway_for(radio):
            subscribers.note_if_barred(radio)
        for call in self.channels.calls.values():
            call.stirred.notify()
        its = [call for call in self.calls.all.values() if radio in (call.caller, call.called)]
        its = [call for call in its if not call.holds_emergency]
        for call in its:
            if call.caller == radio:
                call.untried = ()
            self.clearing.end(call, Outcome.CLEARED if call.connected else Outcome.DENIED)
        return cut_off(its)

    def _clear(self, command: c.ClearCall) -> Result:
        channel = self.channels.all.get(command.channel or 0)
        call = self.channels.calls.get(channel) if channel else self.calls.all.get(command.call or "")
        if call is None and self.line_parties.clear(command):
            return DONE
        if call is None:
            return Outcome.DENIED, "no such call" if command.call else f"there is no call on channel {command.channel}"
        result = cut_off([call])
        self.clearing.end(call, Outcome.CLEARED)
        return result

    async def _about_channels(self, command: c.SetService | c.MoveControl | c.DrainSite) -> Result:
        if isinstance(command, c.DrainSite):
            return await self.channel_commands.drain_site(command.enabled)
        channel = self.channels.all.get(command.channel)
        if channel is None:
            return Outcome.DENIED, f"there is no channel {command.channel}"
        if isinstance(command, c.MoveControl):
            return await self.channel_commands.move_control(channel)
        return await self.channel_commands.set_service(channel, command.in_service, command.drain)


def _kinds(traffic: Traffic | str) -> tuple[Traffic, ...]:
    return (traffic,) if isinstance(traffic, Traffic) else BOTH
