"""One site's share of the protocol between sites, with no I/O.

Call `advance` with the time, then give it one input, then carry out `take_outputs`. Call `tick` a few times a second.
"""

import math
from collections import Counter
from collections.abc import Callable

from codec.address import EVERYONE, Address
from codec.dialling import Party, Telephone
from tsc.gateways.network.protocol import wire
from tsc.gateways.network.protocol.calls.groups import GROUP_TYPES, Groups
from tsc.gateways.network.protocol.calls.individual import Calls
from tsc.gateways.network.protocol.calls.privacy import Privacy
from tsc.gateways.network.protocol.calls.trunks import Trunks
from tsc.gateways.network.protocol.clock import MAX_GAPS, Gap, Moment, NetworkClock, time_away
from tsc.gateways.network.protocol.context import NAME, REFRESH_S, STALE_S, Context, Output
from tsc.gateways.network.protocol.emergencies import Emergencies
from tsc.gateways.network.protocol.facts import Facts
from tsc.gateways.network.protocol.messaging import Messaging
from tsc.gateways.network.protocol.oversight.absences import Absences
from tsc.gateways.network.protocol.oversight.parts import Oversight
from tsc.gateways.network.protocol.oversight.sharing import Sharing
from tsc.gateways.network.protocol.peers import Peer, Peers
from tsc.gateways.network.protocol.replication import Replication
from tsc.gateways.network.protocol.rules import Key, Value
from tsc.gateways.network.protocol.saved import InCore, Notes, Saved
from tsc.model import events as e
from tsc.model.commands import SetNeighbours
from tsc.model.directory import Directory
from tsc.model.vocabulary import CallState, CallType, Outcome, Traffic
from tsc.runtime.shelves import Shelves
from tsc.settings.sections.network import NetworkSettings

_LEAP_MS = 500  # less than any radio takes from one site to the next


class Node:
    def __init__(
        self,
        name: str,
        run: str,
        settings: NetworkSettings,
        directory: Directory,
        profile: wire.Profile,
        *,
        now: float,
        new_key: Callable[[], bytes],
        saved: Saved,
        in_core: InCore,
        moment: Moment | None = None,
        open_access: bool = False,
        shelves: Shelves | None = None,
    ) -> None:
        notes, (away_ms, certain) = saved.notes or Notes(), time_away(saved.moment, moment)
        resumed = max(saved.clock + away_ms, saved.latest + 1) if certain else saved.latest + 1
        self._gaps = notes.gaps if certain else (*notes.gaps[: MAX_GAPS - 1], Gap(resumed, away_ms))
        self._last_change = in_core.last_change
        self._saved_notes: Notes | None = None
        context = self._context = Context(name, run, settings, directory, new_key, NetworkClock(now, resumed), now)
        context.open_access = open_access
        self.profile = profile
        self.counts: Counter[str] = Counter(malformed=0, stale=0)
        self.facts = Facts(context)
        self.peers = Peers(context, self._presence)
        self._replication = Replication(context, self.facts)
        self._trunks = Trunks(context, self.peers)
        self._calls = Calls(context, self._trunks)
        self._groups = Groups(context, self.peers, self._trunks, self._sites_of_call)
        self._messaging = Messaging(context, self.peers)
        self._privacy = Privacy(context, self.peers)
        self._absences = Absences(context, self.peers, notes.sites)
        still_open = {caller: each for caller, each in notes.emergencies.items() if each.alarm in in_core.alarms}
        self._emergencies = Emergencies(context, self.peers, still_open, notes.acknowledged)
        self.oversight = Oversight(context, self.peers, self.facts.locations.site_of)
        self.sharing = Sharing(context, self.peers, shelves or Shelves())
        self._session = 0
        self._neighbours: tuple[tuple[int, int], ...] = ()
        self._retried_at = -math.inf
        self.facts.restore(saved, in_core, self._gaps)
        self.peers.find_services()

    @property
    def connected(self) -> bool:
        return self._context.connected

    @property
    def at_rest(self) -> bool:
        """Whether no call or message with another site is left."""
        messaging = self._messaging
        return not any((self._trunks.all, self._calls.legs, self._groups.parts, messaging.sent, messaging.taken))

    def route(self, party: Party) -> str | None:
        """The core's router. It only looks things up, so any thread may call it."""
        context = self._context
        if isinstance(party, Telephone) and not context.connected and context.settings.telephone_sites is None:
            return NAME  # there may be a PBX, and ACKV is the truer answer
        return NAME if self.site_of(party) not in (None, context.name) else None

    def site_of(self, party: Party) -> str | None:
        if isinstance(party, Telephone):
            return self.peers.telephone
        return self.peers.lines.get(party) or self.facts.locations.site_of(party)

    def take_outputs(self) -> list[Output]:
        self._replication.broadcast()
        outputs, self._context.outputs = self._context.outputs, []
        return outputs

    def take_unsaved(self) -> Saved | None:
        """What has changed since the last call, if anything."""
        emergencies, sites = self._emergencies, self._absences.expected
        notes = Notes(self._gaps, self._last_change, sites, dict(emergencies.open), tuple(emergencies.done))
        if notes == self._saved_notes and not self.facts.unsaved:
            return None
        changes = self.facts.take_unsaved()
        if notes != self._saved_notes:
            changes.notes = self._saved_notes = notes
        return changes

    def mark_all_unsaved(self) -> None:
        self._saved_notes = None
        self.facts.mark_all_unsaved()

    # Time, settings and the connection

    def advance(self, now: float) -> None:
        self._context.now = now

    def tick(self) -> None:
        context = self._context
        for part in (self.peers, self._replication, self._trunks, self._calls, self._groups, self._messaging):
            part.tick()
        self.oversight.tick()
        self.sharing.tick()
        if context.now - self._retried_at >= REFRESH_S:
            self._retried_at = context.now
            self.facts.book.retry()
            self._absences.check()
            self._privacy.check()
        if (neighbours := self.peers.neighbours()) != self._neighbours:
            self._neighbours = neighbours
            context.post(SetNeighbours(neighbours=neighbours))

    def reconfigure(self, settings: NetworkSettings, directory: Directory, open_access: bool = False) -> None:
        self._context.settings, self._context.directory, self._context.open_access = settings, directory, open_access
        self.peers.find_services()

    def set_profile(self, profile: wire.Profile) -> None:
        if profile != self.profile:
            self.profile = profile
            self._context.send(None, self._presence(False))

    def new_will(self) -> bytes:
        """Call it before each attempt to connect. It is for every site, and also serves as a goodbye."""
        self._session += 1
        return self._context.encode(wire.Gone(session=self._session))

    def set_connected(self, connected: bool) -> None:
        self._context.connected = connected
        if connected:
            self._replication.connected()
            self.peers.call_roll()
        else:
            self.peers.cut_off()

    # From the core

    def on_event(self, event: e.Event, event_id: str | None = None) -> None:
        if isinstance(event, e.Barring | e.Diversion) and event.from_gateway != NAME:
            self._last_change = event_id
        self.oversight.on_event(event)
        match event:
            case e.Alarm(name="emergency"):
                self._emergencies.on_alarm(event)
            case e.Alarm():
                self._absences.on_alarm(event)
            case e.Registration() | e.RadioHeard() | e.Attempt(reason="barred"):
                self.facts.hear(event.radio, isinstance(event, e.Registration))
            case e.CallEvent():
                self._on_call(event)
            case e.MessageOffer() if event.gateway == NAME:
                self._messaging.send(event, self._peer_with(event.recipient))
            case e.MessageEvent():
                self._messaging.on_end(event)
                if isinstance(event, e.ShortData) and event.outcome is Outcome.SENT and event.from_gateway != NAME:
                    self._messaging.copy_to(self._sites_of(event.recipient), event)
            case e.Barring():
                self._on_rule((event.radio, "barred"), event.barred or None, event.from_gateway)
                if event.from_gateway != NAME:
                    self.facts.book.set_reason(event.radio, event.reason)
            case e.Diversion():
                self._on_rule(diversion_key(event.radio, event.traffic), event.recipient, event.from_gateway)

    def _on_call(self, event: e.CallEvent) -> None:
        if event.state is CallState.ENDED:
            self._context.calls.pop(event.call, None)
        else:
            self._context.calls[event.call] = event
        if event.state is CallState.OFFERED and event.to_gateway == NAME:
            self._calls.call_out(event, self._peer_with(event.recipient))
        elif event.call in self._calls.legs:
            self._calls.on_event(event)
        elif event.type in GROUP_TYPES or event.call in self._groups.parts:
            self._groups.on_event(event)

    def _on_rule(self, key: Key, value: Value, gateway: str | None) -> None:
        if gateway == NAME:
            self.facts.book.applied(key, value)
        elif key[0].is_user:
            self.facts.make_rule(key, value)
            self.facts.book.applied(key, value)

    # From other sites

    def receive(self, site: str, payload: bytes) -> None:
        """A message that the broker says is from `site`."""
        context = self._context
        if site == context.name or not context.connected:
            return
        try:
            envelope = wire.decode(site, payload)
            lead = context.clock.hear(context.now, envelope.clock)
            peer = self.peers.get(site)
        except ValueError:
            self.counts["malformed"] += 1
            return
        if not isinstance(envelope.body, wire.Gone):  # a will carries the time at which its connection began
            self._gaps = ()
        if lead > _LEAP_MS:
            self.facts.shift(lead)
            self.oversight.incidents.shift(lead)
            self._gaps, self._saved_notes = (), None  # so that the new time is saved
            self.peers.announce = True  # what was said before now looks old to the others
        match message := envelope.body:
            case wire.Gone():
                self.peers.on_gone(peer, envelope.run, message)
            case wire.Presence():
                if self.peers.on_presence(peer, envelope, message):
                    self._replication.on_presence(peer, message)
                    self._emergencies.on_presence(message)
                    self._absences.expect(site)
                    self.oversight.on_presence(site, message, envelope.clock)
                    self.sharing.on_presence(site, message)
            case _:
                self._dispatch(peer, envelope, fresh=-lead <= STALE_S * 1000)

    def hear_rtp(self, trunk: tuple[str, str], talking: bool, signal: bytes = b"") -> None:
        """A packet that carried the trunk's key."""
        self._trunks.hear_rtp(trunk, talking)
        try:
            message = wire.decode(trunk[0], signal).body if signal else None
        except ValueError:
            self.counts["malformed"] += 1
            return
        if isinstance(message, wire.End) and message.trunk == trunk[1]:
            self._trunks.receive(trunk[0], message)

    def _dispatch(self, peer: Peer, envelope: wire.Envelope, fresh: bool) -> None:
        message, site = envelope.body, peer.name
        current = fresh and peer.online and envelope.run == peer.run
        if isinstance(message, wire.Offer | wire.Transfer | wire.Question):
            current &= message.to_run == self._context.run
        if not current:
            self.counts["stale"] += 1
            self.peers.greet(peer)
        match message:
            case wire.Offer() if not self._trunks.knows(site, message.trunk):
                if current:
                    self._on_offer(peer, message)
            case wire.Offer() | wire.Answer() if fresh:
                self._trunks.receive(site, message)
            case wire.End():
                self._trunks.receive(site, message)
            case wire.Transfer() if current:
                self._messaging.on_transfer(site, message)
            case wire.Receipt():
                self._messaging.on_receipt(site, message)
            case wire.Withdrawal():
                self._messaging.on_withdrawal(site, message.message)
            case wire.Question() | wire.Reply() | wire.AskSubscribers() | wire.Subscribers() if current:
                self.oversight.receive(site, message)
            case wire.AskEdits() | wire.Edits():
                self.sharing.receive(site, message)
            case _:
                self._replication.receive(peer, envelope)

    def _on_offer(self, peer: Peer, offer: wire.Offer) -> None:
        context, group = self._context, offer.kind in GROUP_TYPES
        if offer.kind is CallType.SYSTEM_WIDE:
            welcome = offer.to == EVERYONE and peer.name in context.settings.system_wide_sites
        else:
            special = isinstance(offer.to, Address) and not offer.to.is_user
            welcome = not special and group == (offer.to in context.directory.groups)
        taken = offer.call in self._calls.legs or (
            not group and (offer.call in context.calls or offer.call in self._groups.parts)
        )
        in_the_clear = context.settings.require_encryption and not offer.srtp
        if taken or in_the_clear or not welcome:
            self._trunks.decline(peer.name, offer, Outcome.DENIED)
        elif self._trunks.full(offer.emergency):
            self._trunks.decline(peer.name, offer, Outcome.OVERLOAD)
        else:
            (self._groups if group else self._calls).call_in(peer, offer)

    def _peer_with(self, party: Party) -> Peer | None:
        return self.peers.online.get(self.site_of(party) or "")

    def _sites_of_call(self, group: Party) -> set[str]:
        """An incident group's calls go wherever any of its members is."""
        if group == EVERYONE:
            return set(self._context.settings.system_wide_sites)
        directory = self._context.directory
        incident = directory.patches.get(group) if isinstance(group, Address) else None
        parts = (incident, *directory.groups[incident].members) if incident else (group,)
        return {site for part in parts for site in self._sites_of(part)}

    def _sites_of(self, group: Party) -> set[str]:
        listed = self._context.directory.groups.get(group) if isinstance(group, Address) else None
        if listed is None:
            return set()
        if listed.sites is not None:
            return set(listed.sites)
        return {site for member in listed.members if (site := self.site_of(member))}

    def _presence(self, reply: bool) -> wire.Presence:
        return wire.Presence(
            session=self._session,
            profile=self.profile,
            head=self.facts.head,
            rules=self.facts.book.digest,
            peers=len(self.peers.online),
            reply=reply,
            emergencies=self._emergencies.asking(),
            acknowledged=self._emergencies.telling(),
            incidents=self.oversight.incidents.telling(),
            subscribers=self.oversight.comparing.digest,
            edits=self.sharing.digest,
        )


def diversion_key(radio: Address, traffic: Traffic) -> Key:
    return radio, "speech" if traffic is Traffic.SPEECH else "data"
