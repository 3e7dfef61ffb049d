"""Setting up a standard data call: its rights, its channel, the check of the called party, and GTT (17.1.1)."""

from dataclasses import dataclass

from codec import messages as m
from codec.address import ALLI, CONTROLLER, DNI, EVERYONE, IPFIXI, NETSI, PABXI, PSTNGI, TSCI, Address
from codec.standard_data import AHYD, RQD
from tsc.core.air.clock import Clock
from tsc.core.air.journal import Journal
from tsc.core.air.links import ChannelLink, ControlLink
from tsc.core.air.outgoing import Outgoing, Question, Urgency, acknowledging
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.common.transaction import Transaction, outcome_of
from tsc.core.procedures.common.waiting import Waiting
from tsc.core.procedures.standard_data.data_channels import DataChannels
from tsc.core.procedures.standard_data.group_sending import ahoy_for, grant_for
from tsc.core.state.alarms import Alarms
from tsc.core.state.calls import Calls
from tsc.core.state.data_calls import DataCall, DataCalls, DataChannel, DataLink
from tsc.core.state.diversion_table import DiversionTable
from tsc.core.state.policy import Policy
from tsc.core.state.requests import Request, Requests
from tsc.core.state.subscribers import Subscribers
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.events import ServiceOffer
from tsc.model.standard_data import DataService
from tsc.model.timers import TW_S
from tsc.model.vocabulary import Outcome, Service, Traffic

MAX_DATA_CALLS = 500  # with those that wait
_MOST_OF_ONE_RADIO = 8  # links
# The caller gets the called radio's own ACKX or ACKV, but after AHYD they mean something else (17.1.2.3.1).
_MEANT = {Outcome.OVERLOAD: Outcome.BUSY, Outcome.BUSY: Outcome.REFUSED}
_LOOK_S = 0.3
_SERVICE_S = 12.0  # for a service to answer
_GRANTS, _ARRIVAL_S = 5, 1.0
_POLL_WAIT_S = 20.0  # the longest that a link waits for its first turn
_CROSSING_S = 1.0  # a request on the control channel may be heard so long after the radio has left it
_WAIT_ON_DATA_CHANNEL_S = 10.0  # TDW may be short


@dataclass(eq=False)
class Connecting:
    clock: Clock
    journal: Journal
    policy: Policy
    scheduler: Scheduler
    control: ControlLink
    alarms: Alarms
    subscribers: Subscribers
    diversions: DiversionTable
    whereabouts: Whereabouts
    calls: Calls
    requests: Requests
    data_calls: DataCalls
    transaction: Transaction
    waiting: Waiting
    data_channels: DataChannels

    # A radio's request

    def hear_on_control(self, radio: Address) -> None:
        """It has left its data channel without our hearing so."""
        for link in self.data_calls.links_of(radio):
            if link.arrived_at is not None and self.clock.now - link.arrived_at > _CROSSING_S:
                self.data_calls.drop(link, Outcome.CANCELLED)

    def _hear_on_data_channel(self, on: DataChannel, word: RQD | m.RQX) -> None:
        """A radio that has a link, or has come for a group's message, asks for a call or cancels that request."""
        radio = word.address2
        earlier = self.requests.including.get(radio)
        if not (radio.is_user and any(link.is_group or link.address == radio for link in on.links.values())):
            return
        if earlier and earlier.word == word and not earlier.supplied:
            return self.transaction.heard(earlier, 0, again=True)
        if earlier:
            self.waiting.abandon(earlier)
        if isinstance(word, m.RQX):
            on.slots.post(Outgoing((m.ACK(pfix=word.pfix, ident1=word.ident1, ident2=word.ident2, qual=1),)))
            return
        request = self.waiting.begin(word, on.slots, 0)
        request.patience_s = TW_S
        if request.emergency:
            self.alarms.raise_emergency(radio, self.subscribers.named(radio), "")
        excused = request.emergency and self.policy.settings.emergency.unauthorised != "refuse"
        if not excused and (unwelcome := self.subscribers.why_not_admitted(radio)):
            return self.transaction.refuse(request, unwelcome)
        if not request.emergency:
            self.transaction.tell(request, m.ACKI, 1)
        self.transaction.spawn(request, self.serve(request))

    async def serve(self, request: Request) -> None:
        word, radio = request.word, request.radio
        assert isinstance(word, RQD)
        if (called := await self._called(request, word)) is None:
            return
        call = DataCall(self.journal.new_id("d"), radio, called, word.port, bool(word.hadt), request.emergency)
        call.service = self._service_at(called)
        if reason := self._why_not_allowed(call):
            return self.transaction.refuse(request, reason)
        if refusal := self.why_not_now(call):
            return self.transaction.refuse(request, refusal[1], refusal[0])
        if not call.service and (target := self.diversions.destination(radio, called, Traffic.DATA)) != called:
            return self.transaction.divert(request, called, target)
        if request.on_control:
            self.waiting.keep_alive(request)
        outcome = await self.connect(self.data_calls.add(call), request, bool(word.inter))
        if outcome is None:
            self.transaction.close(request)
        else:  # ACKV(QUAL=1) would say that the called party lacks a facility (17.1.1.1.4)
            self.transaction.conclude(request, Outcome.OVERLOAD if outcome is Outcome.PREEMPTED else outcome)

    async def _called(self, request: Request, word: RQD) -> Address | None:
        if word.ident1 == IPFIXI:
            party = await self.transaction.ask_address(request, IPFIXI)
            return party if isinstance(party, Address) else None
        for service in self._services.values():
            if word.ident1 in NETSI and service.short_code == NETSI.index(word.ident1) + 1:
                return service.address
        if word.ident1 in (*NETSI, PSTNGI, PABXI):
            reason = "no data service has that short code" if word.ident1 in NETSI else "no data goes to a telephone"
            self.transaction.refuse(request, reason)
            return None
        return {ALLI: EVERYONE, TSCI: CONTROLLER, DNI: CONTROLLER}.get(word.ident1, word.address1)

    def _service_at(self, address: Address) -> str | None:
        return next((name for name, each in self._services.items() if each.address == address), None)

    @property
    def _services(self) -> dict[str, DataService]:
        settings = self.policy.settings.standard_data
        return settings.services if settings else {}

    def _why_not_allowed(self, call: DataCall) -> str | None:
        subscribers, radio, called = self.subscribers, call.sender, call.recipient
        to_line = called == CONTROLLER or call.service is not None
        if call.emergency:
            return None if to_line else subscribers.why_no_emergency(radio, called)
        group = Service.SYSTEM_WIDE if called == EVERYONE else Service.GROUP
        if reason := subscribers.why_not_allowed(radio, Service.DATA_CALL, *[group] * subscribers.is_group(called)):
            return reason
        if to_line:
            return f"{called} is barred" if subscribers.is_barred(called) else subscribers.why_not_fleet(radio, called)
        return subscribers.why_unreachable(radio, called)

    def why_not_now(self, call: DataCall) -> tuple[Outcome, str] | None:
        policy, called = self.policy, call.recipient
        if self._is_radio(call) and (gateway := self.subscribers.gateway_for(called)):
            return Outcome.DENIED, f"{called} is reached by way of {gateway}, which carries no standard data"
        if policy.stopping or self.scheduler.fall_back or (policy.draining and not call.emergency):
            return Outcome.OVERLOAD, "the site takes no new calls"
        if not self.data_channels.allowed():
            return Outcome.OVERLOAD, "no channel can carry standard data"
        crowded = any(len(self.data_calls.links_of(each)) >= _MOST_OF_ONE_RADIO for each in (call.sender, called))
        if (crowded or len(self.data_calls.all) >= MAX_DATA_CALLS) and not call.emergency:
            return Outcome.OVERLOAD, "too many data calls"
        return None

    def _is_radio(self, call: DataCall) -> bool:
        """Whether the called party is one."""
        return call.recipient.is_user and not (call.service or self.subscribers.is_group(call.recipient))

    # Any call

    async def connect(self, call: DataCall, request: Request | None, interactive: bool = False) -> Outcome | None:
        """None means that the call is connected. Otherwise it is closed, also if this is cancelled."""
        outcome: Outcome | None = Outcome.CANCELLED
        try:
            outcome = await self._connect(call, request, interactive)
        finally:
            if outcome:
                if call.alerted:
                    self.clock.spawn_aside(self._release_called(call))
                self.data_calls.close(call, outcome, abandon=True)
            else:
                self.data_calls.connect(call)
        return outcome

    async def _release_called(self, call: DataCall) -> None:
        """Until AHYX comes, a radio that has accepted the call ignores group calls for TA (17.1.1.1.9, 17.1.2.3.1)."""
        check = ahoy_for(call)[0]
        assert isinstance(check, AHYD)
        ahoy = m.AHYX(pfix=check.pfix, ident1=check.ident1, ident2=check.ident2)
        if call.recipient not in self.calls.alerted:
            await self.control.ask((ahoy,), Question(call.recipient, acknowledging(ahoy, ahoy.ident2)), tries=2)

    async def _connect(self, call: DataCall, request: Request | None, interactive: bool) -> Outcome | None:
        """The called radio goes first, so that the caller can still be told if it does not arrive."""
        radios = [call.recipient] * self._is_radio(call) + [call.sender] * (request is not None)
        if not await self.await_turn(call, radios, request):
            return call.outcome or Outcome.QUEUE_TIMEOUT
        if outcome := await (self._ask_service(call) if call.service else self._ask_radio(call, interactive)):
            return outcome
        if not await self.await_turn(call, radios, request):
            return call.outcome or Outcome.QUEUE_TIMEOUT
        links = []
        for radio in radios:
            if (on := self.take_channel(call, radio)) is None:
                return Outcome.OVERLOAD
            links.append(self.data_calls.add_link(call, radio, on))
        for link in links:
            if not await self._grant(link, request if link.calling else None):
                return call.outcome or Outcome.UNAVAILABLE
        return None

    def take_channel(self, call: DataCall, party: Address) -> DataChannel | None:
        choice = self.data_channels.choose(party, call.emergency)
        return self.data_channels.open(choice, self._hear_on_data_channel) if choice else None

    async def await_turn(self, call: DataCall, parties: list[Address], request: Request | None = None) -> bool:
        """Wait until they are in no other kind of call, and a channel has room for them."""
        hurried = request is not None and not request.on_control
        patience_s = _WAIT_ON_DATA_CHANNEL_S if hurried else self.policy.queue_timeout_s(call.emergency)
        deadline = self.clock.now + patience_s
        while not call.outcome and self.clock.now < deadline:
            if self.policy.stopping or self.scheduler.fall_back:
                self.data_calls.close(call, Outcome.SHUTDOWN if self.policy.stopping else Outcome.CLEARED)
                break
            engaged = any(self._is_engaged(each, call) for each in parties)
            if not engaged and all(self.data_channels.choose(each, call.emergency) for each in parties):
                return True
            if request:
                self.transaction.tell(request, m.ACKQ, int(engaged))
            await self.clock.sleep(_LOOK_S)
        return False

    def _is_engaged(self, party: Address, call: DataCall) -> bool:
        if links := self.data_calls.links_of(party):  # until it has arrived, it could hear neither channel
            return all(link.arrived_at is None or link.call.outcome for link in links)
        if party == call.sender:
            return self.calls.on_channel(party) is not None
        away = self.whereabouts.back_at(party) > self.clock.now or self.requests.is_unavailable(party)
        return away or party in self.calls.engaged

    def _way_to(self, radio: Address) -> ChannelLink:
        there = (link.on.slots for link in self.data_calls.links_of(radio) if link.arrived_at is not None)
        return next(there, self.control)

    async def _ask_service(self, call: DataCall) -> Outcome | None:
        assert call.service
        self.journal.report(ServiceOffer(call=call.id, service=call.service, sender=call.sender, port=call.port))
        await self.clock.until(call.changed, lambda: call.answered or call.outcome, _SERVICE_S)
        return None if call.answered else call.outcome or Outcome.UNAVAILABLE

    async def _ask_radio(self, call: DataCall, interactive: bool) -> Outcome | None:
        if not self._is_radio(call):
            return None
        words = ahoy_for(call, interactive)
        assert isinstance(words[0], AHYD)
        question = Question(call.recipient, acknowledging(words[0], words[0].ident2))
        urgency = Urgency.EMERGENCY if call.emergency else Urgency.PROGRESS
        way = self._way_to(call.recipient)
        call.alerted = way is self.control
        outcome = outcome_of(await way.ask(words, question, urgency=urgency))
        call.alerted &= outcome is Outcome.DELIVERED
        if outcome in _MEANT:
            self.data_calls.close(call, _MEANT[outcome])
        return None if outcome is Outcome.DELIVERED else outcome

    async def _grant(self, link: DataLink, request: Request | None) -> bool:
        """GTT has no reply, so it is sent until the radio answers a poll on the data channel."""
        call = link.call
        urgency = Urgency.EMERGENCY if call.emergency else Urgency.PROGRESS
        for attempt in range(_GRANTS):
            asked_here = request is not None and request.link is link.on.slots and attempt % 2 == 0
            way = link.on.slots if asked_here else self._way_to(link.address)  # a group's member may have left since
            due = request.due if request and way is request.link else None
            await way.send(Outgoing((grant_for(link),), urgency, repeats=int(attempt == 0)), due)
            link.granted, link.misses, deadline = True, 0, self.clock.now + _POLL_WAIT_S
            while link.open and link.arrived_at is None and link.misses < 2 and self.clock.now < deadline:
                await self.clock.until(call.changed, lambda: link.arrived_at is not None, _ARRIVAL_S)
            if link.arrived_at is not None or not link.open:
                break
        call.alerted &= link.arrived_at is None
        return link.arrived_at is not None
