"""One call, whoever its parties are."""

from dataclasses import dataclass, field, replace

from codec.address import ALLI, DUMMYI, EVERYONE, INCI, IPFIXI, Address
from codec.dialling import Party, Telephone
from codec.messages import GTC
from tsc.core.air.clock import Signal, Task
from tsc.core.air.outgoing import Outgoing, Urgency
from tsc.core.state.channel import Channel
from tsc.core.state.requests import Request
from tsc.model.events import CallEvent, Talk
from tsc.model.vocabulary import CallState, CallType, Outcome, Service, Step

GROUP_TYPES = (CallType.GROUP, CallType.ANNOUNCEMENT, CallType.SYSTEM_WIDE)


@dataclass(eq=False, kw_only=True)
class Call:
    id: str
    type: CallType
    caller: Party
    called: Party
    requested_at: float
    emergency: bool = False
    priority: bool = False
    data: bool = False
    fleet: str | None = None
    request: Request | None = None  # when the caller is a radio here
    also_serves: dict[Address, Request] = field(default_factory=dict)  # emergencies that were sent to its channel
    from_gateway: str | None = None
    to_gateway: str | None = None
    host: "Call | None" = None  # the call that this one is included in
    enters_late: bool = False  # it is its caller that joins the host, which is a call to the same party
    redirected: bool = False  # the site file sends it to another party than the one asked for
    tried: tuple[tuple[Party, Outcome], ...] = ()  # those that did not answer, on a list of destinations
    untried: tuple[Party, ...] = ()
    allowed: Step = Step.CONNECT

    state: CallState = CallState.REQUESTED
    changed: Signal = field(default_factory=Signal)
    tasks: list[Task] = field(default_factory=list)
    channel: Channel | None = None
    former_channel: Channel | None = None  # the last that it has had to leave
    grants: list[Outgoing] = field(default_factory=list)
    far_state: CallState | None = None  # as the called party's gateway last reported it
    far_news_at: float = 0.0
    off_hook: bool = False
    unanswered: bool = False  # its caller may go to the channel, but only to hear the line ring
    checked_at: float | None = None
    queued_at: float | None = None
    queue_s: float = 0.0
    connected_at: float | None = None
    # Each party that is in the call, with the call or include that brought it. None is a late joiner.
    members: "dict[Party, Call | None]" = field(default_factory=dict)
    outcome: Outcome | None = None
    diverted_to: Party | None = None
    goes_on: bool = False  # it has ended, and the next destination is tried
    answered_by: Party | None = None  # of an emergency

    # While it is on its channel
    granted: dict[Address, GTC] = field(default_factory=dict)  # the members at this site, each with what fetches it
    groups: list[Address] = field(default_factory=list)  # the members that are groups
    patched: set[Address] = field(default_factory=set)  # those who have been fetched as an incident's members
    repeats: list[Outgoing] = field(default_factory=list)  # GTCs for those who may have missed the first
    stirred: Signal = field(default_factory=Signal)
    talk: Talk | None = None  # the item that is under way
    offenders: dict[Address, bool] = field(default_factory=dict)  # who talked but may not, and whether it is a party
    own_limit_s: float | None = None
    active_at: float = 0.0
    answered_at: float = 0.0  # when one of its radios last answered a check
    labelled_at: float = 0.0  # when strays were last told to leave
    handed_over_at: float | None = None  # when its caller left it to others
    regrouped: bool = False  # its parties have been fetched back, after a stray or a lost channel
    hung_up: bool = False  # a party has left on purpose
    caller_left_over: bool = False  # it may still be on the channel from an earlier call, and have heard no GTC

    @property
    def connected(self) -> bool:
        return self.state is CallState.CONNECTED

    @property
    def ended(self) -> bool:
        return self.state is CallState.ENDED

    @property
    def asked_for(self) -> Party:
        return self.tried[0][0] if self.tried else self.called

    @property
    def between_channels(self) -> bool:
        """Whether it has lost its channel, and its radios have not been sent to another yet."""
        return self.former_channel is not None and not (self.channel and self.channel.keyed)

    @property
    def is_group(self) -> bool:
        return self.type in GROUP_TYPES

    @property
    def calls_radios(self) -> bool:
        """Whether the called party is a radio or a group at this site."""
        return self.to_gateway is None

    @property
    def needs_channel(self) -> bool:
        return self.host is None and (self.request is not None or self.calls_radios)

    @property
    def newcomer(self) -> Party:
        """The party that this call brings into its host. Two telephones may give one number, or none."""
        party = self.caller if self.enters_late else self.called
        return replace(party, number=f"{party.number} in {self.id}") if isinstance(party, Telephone) else party

    @property
    def claims(self) -> list[Address]:
        """The addresses that are engaged while the call lasts."""
        parties = (self.newcomer,) if self.host else (self.caller, self.called)
        return [party for party in parties if isinstance(party, Address)]

    @property
    def services(self) -> list[Service]:
        """The rights that the caller needs. Those for telephones are number patterns."""
        needed = [] if self.type is CallType.TELEPHONE else [Service(self.type.value)]
        return needed + [Service.INCLUDE] * (self.host is not None) + [Service.DATA_CALL] * self.data

    @property
    def holds_emergency(self) -> bool:
        """Whether it is an emergency, or one has joined it."""
        return self.emergency or any(leg and leg.emergency for leg in self.members.values())

    @property
    def radios(self) -> list[Address]:
        """The members that were sent to the channel by their own address, rather than being behind a gateway."""
        return [address for address in self.granted if address not in self.groups]

    @property
    def urgency(self) -> Urgency:
        return Urgency.EMERGENCY if self.emergency else Urgency.PROGRESS

    @property
    def rank(self) -> int:
        return 2 if self.holds_emergency else int(self.priority)

    @property
    def importance(self) -> tuple[int, bool, float]:
        """The least important call is pre-empted first."""
        return self.rank, self.type is CallType.SYSTEM_WIDE, self.requested_at

    @property
    def called_idents(self) -> dict[str, int]:
        """PFIX, IDENT1 and IDENT2 of what is sent to the called radio or group (5.4)."""
        caller, called = self.caller, self.called
        assert isinstance(called, Address)
        if self.host:
            return {"pfix": called.prefix, "ident1": called.ident, "ident2": INCI}
        if isinstance(caller, Telephone):
            return {"pfix": called.prefix, "ident1": called.ident, "ident2": caller.gateway_ident}
        if called == EVERYONE:
            # The prefix and ident of a caller at another site belong to no radio here, which is as it should be.
            return {"pfix": caller.prefix, "ident1": ALLI, "ident2": caller.ident}
        extended = caller.prefix != called.prefix or (
            self.request is not None and self.request.ident1 == IPFIXI and not self.redirected
        )
        return {"pfix": called.prefix, "ident1": called.ident, "ident2": IPFIXI if extended else caller.ident}

    @property
    def caller_idents(self) -> dict[str, int]:
        """The same for the calling radio."""
        request, called = self.request, self.called
        assert request
        if self.redirected:  # a radio that is waiting obeys any GTC that names it (9.2.2.5)
            if isinstance(called, Telephone):
                return request.idents | {"ident1": called.gateway_ident}
            ident1 = called.ident if called.prefix == request.radio.prefix else IPFIXI
            return request.idents | {"ident1": ident1}
        return request.idents

    def first_grants(self, channel: int) -> dict[Address, GTC]:
        """The GTC for the called party and the one for the caller, as far as they are at this site. They may be one."""
        grants = {}
        if self.calls_radios and isinstance(self.called, Address):
            grants[self.called] = GTC(d=self.data, chan=channel, **self.called_idents)
        if self.request:
            grants[self.request.radio] = GTC(d=self.data, chan=channel, **self.caller_idents)
        return grants

    def addressed(self) -> dict[Address, GTC]:
        return self.granted or self.first_grants(0)

    def labels(self) -> list[Address]:
        """The addresses that were in the GTC of every radio in the call. MAINT sends strays away with one (9.1.2.5)."""
        views = []
        for address, grant in self.addressed().items():
            is_group = address in self.groups or (self.is_group and address == self.called)
            views.append([grant.address1] if is_group else [grant.address2, grant.address1])
        return [label for label in views[0] if label.is_user and all(label in view for view in views)] if views else []

    def add_grants(self, *grants: Outgoing) -> None:
        self.grants = [earlier for earlier in self.grants[:-1] if not earlier.finished] + [*self.grants[-1:], *grants]
        self.stirred.notify()

    def stop_naming(self, party: Address) -> None:
        """It has left, and the GTCs that fetch the others must not fetch it back."""
        for address, grant in self.granted.items():
            if grant.address2 == party:
                self.granted[address] = replace(grant, ident2=INCI)
            elif grant.address1 == party:
                self.granted[address] = replace(grant, ident1=DUMMYI)
        for repeat in self.repeats:
            repeat.cancel()

    def note_repeat(self, grant: Outgoing) -> None:
        self.repeats = [earlier for earlier in self.repeats[:-1] if not earlier.finished] + [*self.repeats[-1:], grant]
        self.stirred.notify()

    @property
    def last_grant_slot(self) -> int:
        return max((grant.sent_in for grant in (*self.grants, *self.repeats) if grant.sent_in is not None), default=-1)

    def event(self, now: float) -> CallEvent:
        holder, connected_at = self.host or self, None if self.unanswered else self.connected_at
        channel = holder.channel or holder.former_channel
        return CallEvent(
            call=self.id,
            state=self.state,
            type=self.type,
            sender=self.caller,
            recipient=self.called,
            emergency=self.emergency,
            priority=self.priority,
            data=self.data,
            fleet=self.fleet,
            channel=channel.number if channel else None,
            from_gateway=self.from_gateway,
            to_gateway=self.to_gateway,
            joins=self.host.id if self.host else None,
            queue_s=round(self.queue_s, 3),
            setup_s=None if connected_at is None else round(connected_at - self.requested_at, 3),
            duration_s=0.0 if connected_at is None else round(now - connected_at, 3),
            outcome=self.outcome,
            diverted_to=self.diverted_to,
        )
