"""Setting up a call (9.1.1, 10.1) or an include (11.1). Each step returns False once it has ended the call."""

from dataclasses import dataclass
from functools import partial

from codec import messages as m
from codec.address import INCI, IPFIXI, Address
from codec.data import CallerAddress
from tsc.core.air.clock import Clock
from tsc.core.air.journal import Journal
from tsc.core.air.links import TRIES, ControlLink
from tsc.core.air.outgoing import Message, Outgoing, Question, acknowledging
from tsc.core.procedures.calls.granting import Granting
from tsc.core.procedures.calls.maintaining import Maintaining
from tsc.core.procedures.calls.moving import Moving
from tsc.core.procedures.calls.queueing import Queueing
from tsc.core.procedures.calls.searching import Searching
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.procedures.common.transaction import Transaction, outcome_of
from tsc.core.procedures.common.waiting import Waiting
from tsc.core.state.call import Call
from tsc.core.state.calls import Calls
from tsc.core.state.channels import Channels
from tsc.core.state.policy import Policy
from tsc.core.state.requests import Requests
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.timers import RETURN_S
from tsc.model.vocabulary import CallState, CallType, Outcome, Step

_STALE_S = 10.0  # a radio last heard longer ago than this is checked again before it is sent to a channel
_REMIND_S = 15.0  # a few tries fit within TA
_ALARM_STORE_S = 1.0
_CALLER_SEARCH_S = 10.0
_FAR_SEARCH_S = 20.0  # another site may look for an emergency's party for so long before it reports
_RING_CHECK_S = 5.0  # also finds an off-hook message that was lost


@dataclass(eq=False)
class SettingUp:
    clock: Clock
    journal: Journal
    policy: Policy
    control: ControlLink
    whereabouts: Whereabouts
    channels: Channels
    calls: Calls
    requests: Requests
    transaction: Transaction
    clearing: Clearing
    waiting: Waiting
    maintaining: Maintaining
    searching: Searching
    queueing: Queueing
    granting: Granting
    moving: Moving

    async def set_up(self, call: Call) -> None:
        calls = self.calls
        if call.emergency:  # its alarm should outlive a crash, but no disk may hold it up for long
            await self.journal.stored(_ALARM_STORE_S)
        to_radio = call.calls_radios and not call.is_group
        rings = to_radio and self.policy.settings.calls.called_party_answer and not call.emergency
        if call.to_gateway:
            calls.move(call, CallState.OFFERED)
        # No channel is held, and no call pre-empted for one, on behalf of a radio that may never answer.
        check_first = to_radio and (rings or call.emergency or call.allowed < Step.CONNECT)
        if check_first and not (await self.queueing.turn(call, False) and await self._check_called(call, rings)):
            return
        if call.allowed < Step.RESERVE:
            calls.unclaim(call)  # otherwise calls between sites could each hold a party that another waits for
            if not await self._allowed(call, Step.RESERVE):
                return
        if not (await self.queueing.turn(call, call.needs_channel) and await self._check_caller(call)):
            return
        stale = call.checked_at is None or self.clock.now - call.checked_at > _STALE_S
        if to_radio and stale and not await self._check_called(call, rings=False):
            return
        if not await self._allowed(call, Step.CONNECT):
            return
        await self._reach_redirected_caller(call)
        await self._prolong_own_emergency(call)
        if await self._grant(call):
            self.connect(call)
            self.maintaining.begin(call)
            await self.moving.keep_on_a_channel(call)

    async def include(self, call: Call) -> None:
        calls, host, request = self.calls, call.host, call.request
        assert host
        again = call.called in host.members  # a repeat call only sends the GTC again
        if not again and (calls.rivals(call) or any(map(self.requests.is_unavailable, call.claims))):
            return self.clearing.end(call, Outcome.BUSY)
        if request:
            self.transaction.tell(request, m.ACKI, 1)
        if not again:
            calls.claim(call)
            rings = self.policy.settings.calls.called_party_answer
            if call.to_gateway:
                calls.move(call, CallState.OFFERED)
            elif not call.is_group and not await self._check_called(call, rings):
                return None
            if not (await self._allowed(call, Step.RESERVE) and await self._allowed(call, Step.CONNECT)):
                return None
        if request:
            self.transaction.conclude(request, Outcome.DONE)
        if call.calls_radios:
            assert host.channel and isinstance(call.called, Address)
            word = call.first_grants(host.channel.number)[call.called]
            if not again or call.called in host.granted:
                calls.send_to_channel(host, call.called, word)
            host.add_grants(self.control.post(Outgoing((word,), repeats=1)))
        return self.clearing.end(call, Outcome.AMALGAMATED) if again else self.connect(call)

    async def _check_called(self, call: Call, rings: bool) -> bool:
        """The availability check (9.1.1.5), and with `rings` the wait for the called user."""
        calls, clock, radio, request = self.calls, self.clock, call.called, call.request
        assert isinstance(radio, Address)
        idents = call.called_idents
        names_caller = idents["ident2"] in (IPFIXI, INCI) and isinstance(call.caller, Address)
        ahoy = m.AHY(d=call.data, check=rings, e=call.emergency, ad=names_caller, **idents)
        words: Message = (ahoy,)
        if names_caller and isinstance(call.caller, Address):
            words += (CallerAddress(pfix2=call.caller.prefix, ident2=call.caller.ident),)
        question = Question(radio, acknowledging(ahoy, ahoy.ident2))
        due = request.due if request and idents == request.idents else None
        calls.move(call, CallState.CHECKING)
        await self.whereabouts.until_back(clock, [radio], RETURN_S)
        calls.alerted[radio] = call
        if call.checked_at is None:
            self.clearing.spawn(call, self._keep_waiting(call, words, question))
        deadline = clock.now + self.policy.settings.calls.answer_timeout_s
        while not call.off_hook or not rings:
            reply = await self.control.ask(words, question, due=due, urgency=call.urgency)
            if not reply and call.emergency:
                ask = partial(self.control.ask, words, question, tries=1, urgency=call.urgency)
                reply = await self.searching.search(call, radio, ask)
            if (outcome := self._verdict(call, radio, reply)) and not (call.off_hook and rings and not reply):
                self.clearing.end(call, outcome)
                return False
            call.checked_at = clock.now
            if not rings or not reply or isinstance(reply[0], m.ACK):
                break
            calls.move(call, CallState.RINGING)
            if request:
                self.transaction.tell(request, m.ACKI, 0)
            answered = await clock.until(call.changed, lambda: call.off_hook, min(_RING_CHECK_S, deadline - clock.now))
            if not answered and clock.now >= deadline:
                self.clearing.end(call, Outcome.NO_ANSWER)
                return False
        return True

    def _verdict(self, call: Call, radio: Address, reply: Message) -> Outcome | None:
        """Why the call cannot go on, given the reply to AHY."""
        outcome, stay = outcome_of(reply), self.whereabouts.stay(radio)
        if reply:
            self.whereabouts.hear_on_control(radio)
        elif stay and stay.cleared_at is None and not call.emergency:  # it has named itself in a group call
            return Outcome.BUSY
        # An emergency needs no check at all (10.1.6), so it does not heed a radio's busy or call-back switch.
        overruled = call.emergency and outcome in (Outcome.BUSY, Outcome.CALL_BACK)
        return None if overruled or outcome is Outcome.DELIVERED else outcome

    async def _keep_waiting(self, call: Call, words: Message, question: Question) -> None:
        """A called radio gives up TA after its last AHY (9.2.2.4), so it gets another while the call is held up."""
        radio = question.radio
        while not call.connected:
            await self.clock.sleep(_REMIND_S)
            held_up = call.state not in (CallState.CHECKING, CallState.RINGING, CallState.CONNECTED)
            if held_up and call.checked_at is not None and not call.granted and self.calls.alerted.get(radio) is call:
                reply = await self.control.ask(words, question, tries=2)
                if reply and not call.granted and (outcome := self._verdict(call, radio, reply)):
                    return self.clearing.end(call, outcome)

    async def _check_caller(self, call: Call) -> bool:
        """A caller that has queued for long may have gone (9.1.1.7)."""
        request = call.request
        if request is None or call.emergency or self.clock.now - request.heard_at < _STALE_S:
            return True
        if await self.waiting.still_waiting(request, TRIES):
            return True
        self.clearing.end(call, Outcome.CANCELLED)
        return False

    async def _reach_redirected_caller(self, call: Call) -> None:
        """Before ACKE or AHY it ignores a GTC for another party (10.2.6), and a lent channel can send no other."""
        request, deadline = call.request, self.clock.now + _CALLER_SEARCH_S
        if request and call.emergency and call.redirected and call.channel and call.channel is self.channels.control:
            while self.clock.now < deadline and await self.waiting.still_waiting(request) is None:
                if call.calls_radios:  # so that its list does not move on
                    self.calls.move(call, CallState.RESERVED)
                await self.clock.sleep(RETURN_S)

    async def _prolong_own_emergency(self, call: Call) -> None:
        """The called radio may be waiting for an emergency of its own, whose TW cannot be restarted once it is away."""
        own = self.requests.open.get(call.called) if isinstance(call.called, Address) else None
        if own and own.emergency and own is not call.request and not own.unanswered:
            await self.waiting.still_waiting(own, tries=1)

    async def _allowed(self, call: Call, step: Step) -> bool:
        """Wait for the gateway, as for a telephone to be answered (9.1.1.6). Each report gives it more time."""
        clock, limits = self.clock, self.policy.settings.calls
        queue_limit_s = self.policy.queue_timeout_s(call.emergency)
        silence_s = max(limits.answer_timeout_s, _FAR_SEARCH_S * call.emergency)
        if call.allowed < step and (step is Step.CONNECT or not call.to_gateway):
            self.calls.move(call, CallState.RESERVED if step is Step.CONNECT else CallState.READY)
        call.far_news_at = clock.now
        while call.allowed < step:
            queued = call.far_state in (CallState.QUEUED, CallState.WAITING) or not call.to_gateway
            left = call.far_news_at + (queue_limit_s if queued else silence_s) - clock.now
            if left <= 0:
                ringing = Outcome.NO_ANSWER if call.far_state is CallState.RINGING else Outcome.UNAVAILABLE
                self.clearing.end(call, Outcome.QUEUE_TIMEOUT if queued else ringing)
                return False
            await clock.until(call.changed, lambda: call.allowed >= step, min(left + 1e-6, 1))
        return True

    async def _grant(self, call: Call) -> bool:
        """The called party's GTC goes first, so that it can read the caller's in the next slot (9.1.1.12)."""
        while call.channel and call.channel.turns_call_out:  # it was lost while it was held for this call
            self.clearing.release(call.channel)
            call.channel = None
            if not await self.queueing.turn(call, with_channel=True):
                return False
        if call.channel is None:
            return True
        if not await self.granting.grant(call, call.channel, call.first_grants(call.channel.number)):
            self.clearing.end(call, Outcome.FAILED)
            return False
        if call.request:
            self.transaction.close(call.request)
        return True

    def connect(self, call: Call) -> None:
        call.connected_at = self.clock.now
        self.calls.forget_alert(call)
        if call.host:
            self.calls.admit(call.host, call.newcomer, call)
        else:
            call.members = {call.caller: call, call.called: call}
            call.groups = [call.called] if call.is_group and isinstance(call.called, Address) else []
        self.calls.move(call, CallState.CONNECTED)
        if call.type is CallType.INDIVIDUAL and not (call.data or call.emergency or call.host):
            for other in list(self.calls.all.values()):  # a crossed call has got what it wanted (9.1.1.9)
                crossed = (other.caller, other.called) == (call.called, call.caller)
                if crossed and not (other.data or other.emergency or other.host or other.connected):
                    self.clearing.end(other, Outcome.AMALGAMATED)
