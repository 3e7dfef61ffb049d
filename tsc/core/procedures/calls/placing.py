"""From a radio's request to a call: rights, diversions, and calls that exist already."""

from dataclasses import dataclass

from codec import messages as m
from codec.address import CONTROLLER, EVERYONE, Address
from codec.dialling import Party, Telephone
from tsc.core.air.clock import Clock
from tsc.core.air.journal import Journal
from tsc.core.air.links import ControlLink
from tsc.core.air.outgoing import Outgoing
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.calls.setting_up import SettingUp
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.procedures.common.transaction import Transaction
from tsc.core.procedures.common.waiting import Waiting
from tsc.core.procedures.registration import Registering
from tsc.core.state.call import Call
from tsc.core.state.calls import MAX_CALLS, MAX_MEMBERS, Calls
from tsc.core.state.channels import Channels
from tsc.core.state.diversion_table import DiversionTable
from tsc.core.state.policy import Policy
from tsc.core.state.requests import Request
from tsc.core.state.subscribers import Subscribers
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.events import Refusal
from tsc.model.timers import SHORTEST_TN_S
from tsc.model.vocabulary import CallState, CallType, Outcome, Service, Step, Traffic

_EMERGENCY_TRY_S = 8.0


@dataclass(eq=False)
class Placing:
    clock: Clock
    journal: Journal
    policy: Policy
    scheduler: Scheduler
    control: ControlLink
    subscribers: Subscribers
    diversions: DiversionTable
    whereabouts: Whereabouts
    channels: Channels
    calls: Calls
    transaction: Transaction
    clearing: Clearing
    waiting: Waiting
    registration: Registering
    setting_up: SettingUp

    async def serve_call_request(self, request: Request, host: Call | None = None) -> None:
        """RQS (9.1.1.1) or RQE (10.1). With a `host`, it was heard on that call's channel and is an include (11)."""
        word = request.word
        assert isinstance(word, m.RQS | m.RQE)
        if request.special_code is not None:
            return await self._serve_special_emergency(request)
        called = await self.transaction.destination(request)
        if called is None:
            return None
        # An emergency skips the serial number check, unless a cloned radio could use it to make telephone calls.
        if request.emergency and isinstance(called, Telephone) and not await self.registration.is_genuine(request):
            return None
        if host and host.ended:
            return self.transaction.close(request)
        instead = self._emergency_destination(request, called) if request.emergency else None
        announcement = bool(word.flag1) and not (host or instead)
        call = self.new_call(self.journal.new_id("c"), request.radio, instead or called, announcement)
        call.redirected = instead is not None
        call.request, call.host, call.emergency = request, host, request.emergency
        call.data = host.data if host else bool(word.dt if isinstance(word, m.RQS) else word.d)
        self.set_priority(call, asked=isinstance(word, m.RQS) and not word.level and not host)
        if host is None:
            own = self.calls.on_channel(request.radio)
            if own and not own.between_channels:
                if _is_found_by_list(own, call):
                    call.called, call.type, call.redirected = own.called, own.type, True
                if _is_same_call(own, call) and self._may_return(own, request.radio):
                    return self._send_to(own, call)
            self.clearing.note_return(request)
        if reason := self.why_not(call):
            self.journal.report(Refusal(radio=request.radio, request=word.name, reason=reason))
        elif host is None:
            self.list_destinations(call)
        return self._join_or_place(call, reason)

    async def _serve_special_emergency(self, request: Request) -> None:
        """The standard leaves this to each system (10). Here IDENT1 is a code, and D and FLAG1 mean nothing."""
        service, radio = self.policy.settings.emergency.special, request.radio
        called = self.subscribers.rights(radio).emergency_to
        if service == "refuse":
            return self.transaction.refuse(request, "no special emergency service is arranged")
        if service == "alarm" or called is None or called == radio:
            await self.journal.stored()
            return self.transaction.conclude(request, Outcome.CALL_BACK)  # no emergency may be sent ACK (10.1.5)
        self.clearing.note_return(request)
        call = self.new_call(self.journal.new_id("c"), radio, called, announcement=False)
        call.request, call.emergency, call.redirected = request, True, True
        self.list_destinations(call)
        return self._join_or_place(call, self.why_not(call))

    def _join_or_place(self, call: Call, reason: str | None) -> None:
        running = None if call.host else self.calls.on_channel(call.called)
        if not reason and running and self.may_join(running, call) and self._destination(call) == call.called:
            call.untried = ()
            return self.join(running, call)
        return self.place(call, reason)

    def list_destinations(self, call: Call) -> None:
        """The operator's list gives the right to reach all that are on it, even a telephone."""
        listed = () if call.data else self.subscribers.destinations(call.called, call.emergency)
        call.untried = tuple(party for party in listed if not self._why_not_next(call, party))

    def _why_not_next(self, call: Call, party: Party) -> str | None:
        if call.from_gateway and not self.subscribers.is_group(party) and self.subscribers.gateway_for(party):
            return "a call from a line stays on this site's radios"
        return f"{party} cannot be called" if party == call.caller else self.subscribers.why_no_calls(party)

    async def _try_the_next(self, call: Call) -> None:
        """An emergency does not wait long for a party that is absent or engaged. One that is engaged is tried last."""
        while not await self.clock.until(call.changed, lambda: call.ended or call.connected, _EMERGENCY_TRY_S):
            engaged = CallState.WAITING in (call.state, call.far_state)
            if call.emergency and call.untried and (engaged or call.state is CallState.CHECKING):
                if engaged and call.called not in dict(call.tried):
                    call.untried += (call.called,)
                self.clearing.end(call, Outcome.BUSY if engaged else Outcome.UNAVAILABLE)
        if not (call.goes_on and call.outcome):
            return
        party, call_id = call.untried[0], call.id if call.from_gateway else self.journal.new_id("c")
        following = self.new_call(call_id, call.caller, party, announcement=False)
        following.tried, following.untried = (*call.tried, (call.called, call.outcome)), call.untried[1:]
        following.request, following.from_gateway = call.request, call.from_gateway
        following.emergency, following.priority, following.redirected = call.emergency, call.priority, True
        following.allowed = call.allowed if call.from_gateway else Step.CONNECT
        if call.request is None or call.request.open:
            self._join_or_place(following, self._why_not_next(call, party))

    def _emergency_destination(self, request: Request, called: Party) -> Address | None:
        """Where the site file sends an emergency that may not go where it asks to."""
        radio, subscribers = request.radio, self.subscribers
        instead = subscribers.rights(radio).emergency_to
        if instead in (None, radio) or not (called == CONTROLLER or subscribers.why_no_emergency(radio, called)):
            return None
        return instead

    def join(self, running: Call, call: Call) -> None:
        """Enter a group's call late. A line or an emergency is a call of its own, which keeps the channel up."""
        for rival in self.calls.rivals(call):
            if rival is not running:  # a call to the joiner that is still being set up
                self.clearing.end(rival, Outcome.BUSY)
        if call.request is None or call.emergency:
            call.host, call.enters_late = running, True
            self.calls.add(call)
            self.setting_up.connect(call)
        else:
            self.calls.admit(running, call.caller, None)
        if call.request:
            self._send_to(running, call)

    def new_call(self, call_id: str, caller: Party, called: Party, announcement: bool) -> Call:
        subscribers = self.subscribers
        if isinstance(called, Telephone):
            kind = CallType.TELEPHONE
        elif called == EVERYONE:
            kind = CallType.SYSTEM_WIDE
        elif subscribers.is_group(called):
            kind = CallType.ANNOUNCEMENT if announcement else CallType.GROUP
        else:
            kind = CallType.INDIVIDUAL
        call = Call(id=call_id, type=kind, caller=caller, called=called, requested_at=self.clock.now)
        call.fleet = subscribers.subscriber(caller).fleet
        call.to_gateway = None if call.is_group else subscribers.gateway_for(called)
        return call

    def set_priority(self, call: Call, asked: bool) -> None:
        rights = self.subscribers.rights(call.caller)
        call.priority = rights.priority or (asked and Service.PRIORITY in rights.services)

    def why_not(self, call: Call) -> str | None:
        subscribers = self.subscribers
        includes_everyone = call.host and call.called == EVERYONE
        if call.called == CONTROLLER or call.caller in (CONTROLLER, EVERYONE) or includes_everyone:
            return f"{call.called} cannot be called"
        if call.emergency and (call.redirected or call.request is None):  # the site file chose, or a gateway let it in
            return subscribers.why_unreachable(call.caller, call.called, emergency=True)
        if call.emergency and call.request:
            return subscribers.why_no_emergency(call.request.radio, call.called)
        forbidden = subscribers.why_not_allowed(call.caller, *call.services)
        return forbidden or subscribers.why_unreachable(call.caller, call.called)

    def _destination(self, call: Call) -> Party:
        """An emergency is not sent on to a barred radio, or to where its caller could not follow."""
        target = self.diversions.destination(call.caller, call.called, Traffic.DATA if call.data else Traffic.SPEECH)
        if call.redirected or (call.emergency and not self.subscribers.takes_diverted_emergency(call.caller, target)):
            return call.called
        return target

    def place(self, call: Call, reason: str | None) -> None:
        """Even a call that is turned down begins and ends, so that it leaves a record."""
        calls = self.calls
        overloaded = len(calls.all) >= MAX_CALLS or (call.host is not None and len(call.host.members) >= MAX_MEMBERS)
        no_channel = call.needs_channel and not self.channels.can_carry_calls
        overloaded |= self.policy.draining and call.host is None
        unserved = self.policy.stopping or self.scheduler.fall_back or no_channel
        calls.add(call)
        if call.untried:
            self.clock.spawn_aside(self._try_the_next(call))
        if reason:
            return self.clearing.end(call, Outcome.DENIED)
        if unserved or (overloaded and not call.emergency):
            return self.clearing.end(call, Outcome.OVERLOAD)
        if (target := self._destination(call)) != call.called:
            return self.clearing.end(call, Outcome.DIVERTED, target)
        if call.to_gateway:
            call.allowed = Step.CHECK
        if call.request and not call.tried:
            self.waiting.keep_alive(call.request)
            ringing = calls.alerted.get(call.request.radio)
            if ringing and ringing.caller == call.called and not (ringing.data or call.data):
                ringing.off_hook = True  # to call back whoever is ringing is to answer (9.1.1.9)
                ringing.changed.notify()
        self.clearing.spawn(call, self.setting_up.include(call) if call.host else self.setting_up.set_up(call))

    def _may_return(self, call: Call, radio: Address) -> bool:
        """Whether it is simply sent to the channel again. Otherwise it has left, and is making a new call.

        One that has only missed its GTC asks again at once. One that was on the channel may have left it on TN, and the
        other party too, so the call is checked and timed afresh.
        """
        now, stay = self.clock.now, self.whereabouts.stay(radio)
        if call.holds_emergency or (stay and stay.heard_at is None and now - stay.sent_at < SHORTEST_TN_S):
            return True
        goes_on_without_it = call.members[radio] is None or len(call.members) > 2
        return goes_on_without_it or (bool(call.groups) and now - call.active_at < SHORTEST_TN_S)

    def may_join(self, running: Call, wanted: Call) -> bool:
        """A request for a group that is in a call is a late entry, unless it is an emergency that may pre-empt."""
        both_emergencies = wanted.emergency and running.holds_emergency and wanted.is_group
        alike = both_emergencies or running.type is wanted.type is CallType.GROUP
        plain = alike and not (running.data or wanted.data)
        room = running.channel is not None and not running.between_channels and len(running.members) < MAX_MEMBERS
        tied = any(rival is not running and (rival.emergency or rival.members) for rival in self.calls.rivals(wanted))
        preempts = wanted.emergency and self.policy.settings.emergency.preempt and not running.holds_emergency
        return plain and room and not tied and not preempts

    def _send_to(self, call: Call, wanted: Call) -> None:
        request = wanted.request
        assert request
        if call.channel is None:
            return self.transaction.conclude(request, Outcome.BUSY)
        word = m.GTC(d=call.data, chan=call.channel.number, **wanted.caller_idents)
        if request.emergency and (wanted.redirected or request.radio in (call.caller, call.called)):
            call.also_serves[request.radio] = request
        self.calls.send_to_channel(call, request.radio, word)
        call.add_grants(self.control.post(Outgoing((word,), request.urgency, repeats=1), request.due))
        call.active_at = self.clock.now
        for radio in call.radios if call.holds_emergency and not call.groups else ():  # the other may have gone too
            self.whereabouts.doubt(radio, self.clock.now)
        return self.transaction.close(request)


def _is_found_by_list(running: Call, wanted: Call) -> bool:
    """Whether a radio asks again for an emergency that its list has sent on to a party who is still there."""
    alike = running.emergency and wanted.emergency and running.data == wanted.data
    same_wish = (running.caller, running.asked_for) == (wanted.caller, wanted.called)
    return alike and same_wish and bool(running.tried) and running.called in running.members


def _is_same_call(running: Call, wanted: Call) -> bool:
    """Whether a radio asks for the call that it is in already."""
    if running.data != wanted.data or (wanted.emergency and not running.holds_emergency):
        return False
    if (running.caller, running.called) == (wanted.caller, wanted.called):
        return running.type is wanted.type and running.called in running.members  # it may have left it to others
    same_type = wanted.type is running.type is not CallType.ANNOUNCEMENT
    return same_type and wanted.called in running.members and not wanted.data
