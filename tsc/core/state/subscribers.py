"""What the site knows about each address: its rights, whether it is registered or barred, and where it is."""

from collections.abc import Callable

from codec.address import EVERYONE, Address
from codec.dialling import Party, Telephone
from tsc.model.directory import ALL_SERVICES, Directory, Rights, Subscriber
from tsc.model.tables import keep_newest
from tsc.model.vocabulary import Service

MAX_REGISTERED = MAX_BARRED = 200_000
MAX_BARRED_NEARBY = 50
# A party behind a gateway that is not listed here was let in by that gateway, but may dial no telephone.
_VISITOR = Subscriber(rights=Rights(services=ALL_SERVICES))


class Subscribers:
    def __init__(self, directory: Directory, open_access: bool) -> None:
        self.directory, self.open_access = directory, open_access
        self.minute_of_week = 0
        self.registered: dict[Address, None] = {}  # the latest comes last
        self.barred: dict[Address, str] = {}  # by a command, each with its reason
        self.barred_nearby: dict[Address, None] = {}  # those known to use this site; the latest comes last
        self.routers: list[Callable[[Party], str | None]] = []

    def register(self, radio: Address) -> None:
        self.registered.pop(radio, None)
        self.registered[radio] = None
        keep_newest(self.registered, MAX_REGISTERED)

    def note_if_barred(self, radio: Address) -> None:
        """The radio has been heard here, now or when it registered."""
        if self.is_barred(radio) and not self.is_group(radio):
            self.barred_nearby.pop(radio, None)
            self.barred_nearby[radio] = None
            keep_newest(self.barred_nearby, MAX_BARRED_NEARBY)

    def gateway_for(self, party: Party) -> str | None:
        return next((gateway for router in self.routers if (gateway := router(party))), None)

    def is_group(self, party: Party) -> bool:
        return party == EVERYONE or (isinstance(party, Address) and party in self.directory.groups)

    def may_belong(self, address: Address, group: Address) -> bool:
        """Where the site file lists no members of a group, any radio of its prefix may be one."""
        members = self.subscriber(group).members
        if members and not self.is_group(address):
            return address in members
        return EVERYONE in (group, address) or address.prefix == group.prefix

    def subscriber(self, party: Party) -> Subscriber:
        listed = self.directory.find(party) if isinstance(party, Address) else None
        return listed or (self.directory.guest if self.open_access and isinstance(party, Address) else _VISITOR)

    def named(self, party: Party) -> str:
        name = self.subscriber(party).name
        return f"{name} ({party})" if name else str(party)

    def destinations(self, called: Party, emergency: bool) -> tuple[Party, ...]:
        """Whom to try in turn if it does not answer."""
        lists = self.directory.destinations.get(called, ()) if isinstance(called, Address) else ()
        fitting = (each for each in lists if each.window.covers(self.minute_of_week))
        return next((each.parties for each in fitting if emergency or each.for_all_calls), ())

    def why_no_calls(self, party: Party) -> str | None:
        """Why nobody's calls could be sent there."""
        if isinstance(party, Telephone):
            return None if self.gateway_for(party) else "the site has no telephone gateway"
        if not (self.directory.find(party) or self.open_access or self.gateway_for(party)):
            return f"{party} is not listed"
        return f"{party} is barred" if self.is_barred(party) else None

    def rights(self, party: Party) -> Rights:
        return self.subscriber(party).rights.at(self.minute_of_week)

    def is_barred(self, party: Party) -> bool:
        return party in self.barred or self.rights(party).barred

    def why_not_admitted(self, radio: Address) -> str | None:
        if radio in self.directory.groups:
            return "its address is a group's"
        if not self.open_access and radio not in self.directory.units:
            return "not listed"
        return "barred" if self.is_barred(radio) else None

    def why_not_allowed(self, caller: Party, *services: Service) -> str | None:
        if self.is_barred(caller):
            return "barred"
        allowed = self.rights(caller).services
        return next((f"no right to {service}" for service in services if service not in allowed), None)

    def why_unreachable(self, caller: Party, called: Party, emergency: bool = False) -> str | None:
        """An emergency reaches any unit or group, but no telephone beyond the caller's rights."""
        if isinstance(called, Telephone):
            return self._why_not_dialled(caller, called)
        if called == EVERYONE:
            return None
        if not called.is_user or called == caller:
            return f"{called} cannot be called"
        if emergency:
            return None
        listed = self.directory.find(called)
        if not (listed or self.open_access or self.gateway_for(called)):
            return f"{called} is not listed"
        if self.is_barred(called):
            return f"{called} is barred"
        return self.why_not_fleet(caller, called)

    def why_no_emergency(self, radio: Address, called: Party) -> str | None:
        """An emergency reaches any unit. But it is no right to call everyone, or another fleet's group, away."""
        if reason := self.why_unreachable(radio, called, emergency=True):
            return reason
        if not (isinstance(called, Address) and self.is_group(called)):
            return None
        rights, welcome = self.rights(radio), self.why_not_admitted(radio) is None
        if called == EVERYONE:
            allowed = welcome and (Service.SYSTEM_WIDE in rights.services or rights.emergency_reach == "everyone")
            return None if allowed else f"no right to {Service.SYSTEM_WIDE}"
        if welcome:
            return self.why_not_fleet(radio, called) if rights.emergency_reach == "rights" else None
        fleet = self.subscriber(called).fleet
        return None if fleet in (None, self.subscriber(radio).fleet) else f"no right to call fleet {fleet}"

    def takes_diverted_emergency(self, caller: Party, target: Party) -> bool:
        if isinstance(caller, Address) and self.why_no_emergency(caller, target):
            return False
        if isinstance(target, Telephone):
            return self._why_not_dialled(caller, target) is None
        return self.why_no_calls(target) is None

    def why_not_fleet(self, caller: Party, called: Address) -> str | None:
        """A unit or group that belongs to no fleet is common to all. An incident group is as open as its members."""
        if called in self.directory.incidents:
            members = (each for each in self.subscriber(called).members if each not in self.directory.incidents)
            reasons = [self.why_not_fleet(caller, member) for member in members]
            return reasons[0] if reasons and all(reasons) else None
        fleet, others = self.subscriber(called).fleet, self.rights(caller).interfleet
        if fleet in (None, self.subscriber(caller).fleet) or others is True or (others and fleet in others):
            return None
        return f"no right to call fleet {fleet}"

    def _why_not_dialled(self, caller: Party, telephone: Telephone) -> str | None:
        rights = self.rights(caller)
        prearranged = telephone.network == "pstn" and telephone.number in dict(rights.short_codes).values()
        if not telephone.diallable:
            return f"{telephone} is no number"
        if self.is_barred(caller) or not (prearranged or rights.may_dial(telephone)):
            return f"no right to dial {telephone}"
        return None if self.gateway_for(telephone) else "no telephone gateway"
