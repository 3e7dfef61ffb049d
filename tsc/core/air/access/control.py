"""The choice of each frame: how long it is (7.2.1), and which requests it invites (7.2.3).

Normally all radios are invited, or a subset, into a frame with about as many slots as there are radios waiting. When
more are waiting than that can serve, it is a storm. Calls (ALHX), registrations (ALHR) and emergencies (ALHE) are then
invited separately, so that none of them shuts out the others.
"""

from typing import NamedTuple

from codec.address import Address
from codec.messages import ALHE, ALHR, ALHS, ALHX, FRAME_LENGTHS, GTC_FRAME_LENGTHS, ONE_ADDRESS, Aloha
from tsc.core.air.access import estimate
from tsc.core.air.access.estimate import Heard
from tsc.core.air.access.interference import Interference
from tsc.core.air.access.population import Frame, Invitation, Population
from tsc.core.air.access.search import Search
from tsc.core.air.access.subsets import Pending, Subsets

EVERY_REQUEST = Invitation(ALHS)  # every kind but standard data
_JAMMED_FRAME = 4
# In a storm, the most slots between two frames for each kind of request.
_CALL_GAP, _REGISTRATION_GAP, _EMERGENCY_GAP, _EMERGENCY_GAP_IN_CLASHES = 30, 16, 100, 12
_SLACK_IN_STRIDE = 5  # slots
_SHUN_SLOTS = 150
_CONTENTION_SLOTS = 50
_LOADED = 0.12  # requests per slot, which is half of what the channel carries


class FrameChoice(NamedTuple):
    invitation: Invitation
    length: int
    gtc_length: int  # the best that a GTC can mark, or 0 when none of its lengths will do
    wanted: bool = False  # some radio is thought to be waiting for it, however short it is
    population: Population | None = None  # in a storm, or while a radio is shunned


class _Storm:
    def __init__(self, slot: int) -> None:
        self.emergencies, self.calls, self.registrations = (Search(kind, slot) for kind in (ALHE, ALHX, ALHR))
        self.searches = (self.emergencies, self.calls, self.registrations)
        self.calls.everyone.waiting = estimate.poisson(1, surprise=0.3)
        self.registrations.start_sweep(slot)

    @property
    def over(self) -> bool:
        settled = all(not search.sweeping and search.everyone.size < 4 for search in self.searches)
        roots = (self.calls.everyone, self.registrations.everyone)
        return settled and all(population.rounds and not population.frames for population in roots)

    def next_population(self, slot: int, clashing: bool) -> Population | None:
        call_gap = min(_CALL_GAP, 0.7 / max(self.calls.everyone.rate(slot), 1e-3))
        emergency_gap = _EMERGENCY_GAP_IN_CLASHES if clashing else _EMERGENCY_GAP
        turns = (
            (self.emergencies, self.emergencies.busy or slot - self.emergencies.served_until >= emergency_gap),
            (self.registrations, slot - self.registrations.served_until >= _REGISTRATION_GAP),
            (self.calls, self.calls.busy or slot - self.calls.served_until >= call_gap),
            (self.registrations, self.registrations.busy),
            (self.calls, self.registrations.sweeping or not self.calls.everyone.frames),
        )
        return next((population for search, due in turns if due and (population := search.next_population(slot))), None)


class AccessControl:
    def __init__(self) -> None:
        self.fixed_length: int | None = None
        self.every_request = EVERY_REQUEST
        self.lengths = range(1, 33)  # of frames, except in a storm
        self.most_in_a_frame = FRAME_LENGTHS[-1]  # radios
        self.interference = Interference()
        self.latest: Invitation | None = None  # of the last frame
        self._everyone = Subsets(EVERY_REQUEST.kind, 0)
        self._storm: _Storm | None = None
        self._rota: list[Population] = []  # while a radio is shunned: subsets that leave it out, then its own
        self._shunned_until = 0
        self._last_collision = -_CONTENTION_SLOTS
        self._backlog = 0.0
        self._slots: dict[int, tuple[Population | None, Frame]] = {}

    @property
    def subdivided(self) -> bool:
        """Whether most frames need an Aloha message of their own."""
        return bool(self._storm or self._rota)

    @property
    def slack(self) -> int:
        """How far replies should be able to wait, so that they do not take the slots of those Aloha messages."""
        if self._storm and any(search.in_stride for search in self._storm.searches):
            return _SLACK_IN_STRIDE
        return int(self.subdivided)

    @property
    def backlog(self) -> float:
        return sum(search.backlog for search in self._storm.searches) if self._storm else self._backlog

    def set_style(self, aloha: type[Aloha], shortest: int, longest: int) -> None:
        self.every_request = Invitation(aloha)
        self._everyone.kind = aloha
        self.lengths = range(shortest, longest + 1)

    def frames(self, slot: int) -> bool:
        return slot in self._slots

    def restart(self, slot: int) -> None:
        """The control channel was broken off, with whatever frame it was in."""
        for unheard in list(self._slots):
            self.observe(unheard, Heard.WITHDRAWN)
        self._everyone.restart(slot)
        for population in self._rota:
            population.served_until = slot

    def contended(self, slot: int) -> bool:
        return self.subdivided or slot - self._last_collision < _CONTENTION_SLOTS

    def loaded(self, slot: int) -> bool:
        """Whether so many requests come that a lull will not last."""
        return self._everyone.arrivals.rate(slot) > _LOADED

    def choose_frame(self, slot: int, pending: Pending) -> FrameChoice | None:
        """The frame to mark in `slot`, in which the one before ends. None leaves the next slot unframed."""
        if self.interference.wants_silence(slot):
            return None
        if length := self.fixed_length or (_JAMMED_FRAME if self.interference.jammed else 0):
            self._everyone = Subsets(self.every_request.kind, slot)
            self._storm, self._rota, self._backlog = None, [], 0
            return FrameChoice(self.every_request, length, length if length in GTC_FRAME_LENGTHS else 0)
        population = self._next_population(slot, self.interference.level)
        if not self.subdivided:
            self._backlog = self._everyone.backlog(slot)
            invitation, length, wanted = self._everyone.choose(slot, self.lengths, pending)
            return FrameChoice(invitation, length, length if length in GTC_FRAME_LENGTHS else 0, wanted)
        if population is None:
            return None
        self._backlog = population.size
        if not (worth := population.worth(slot)):
            return FrameChoice(population.invitation, 1, 1, True, population)
        best = max(worth.values())
        length = next(length for length, value in worth.items() if value >= best - 1e-6)
        by_gtc = max(worth.keys() & GTC_FRAME_LENGTHS, key=worth.__getitem__, default=0)
        # Waiting for an Aloha message would cost one slot in length + 1.
        by_gtc *= worth.get(by_gtc, 0) >= best * length / (length + 1)
        return FrameChoice(population.invitation, length, by_gtc, True, population)

    def mark(self, slot: int, choice: FrameChoice, length: int, wait: int) -> None:
        population, self.latest = choice.population, choice.invitation
        if population:
            frame = population.mark(slot, length, wait)
        else:
            frame = self._everyone.mark(slot, choice.invitation, length, wait)
        for index in range(length):
            self._slots[slot + 1 + index] = (population, frame)
        for search in self._storm.searches if self._storm else ():
            if search.everyone.invitation.kind is choice.invitation.kind:
                search.served_until = slot + length
        if population and population in self._rota:
            self._rota.remove(population)
            self._rota.append(population)

    def unmark(self, slot: int, length: int) -> None:
        """The marker in `slot` never went out."""
        for unframed in range(slot + 1, slot + 1 + length):
            if population := self._slots[unframed][0]:
                population.served_until = slot
            self.observe(unframed, Heard.WITHDRAWN)

    def withdraw(self, slot: int) -> None:
        """Those who chose this slot may use the next marker, which can come before the slot is reported."""
        if slot in self._slots:
            frame = self._slots[slot][1]
            frame.heard[slot - frame.marked_in - 1] = Heard.WITHDRAWN

    def observe(self, slot: int, heard: Heard) -> None:
        """What a return slot held. Every slot is reported, in order."""
        if slot not in self._slots:
            if heard in (Heard.EMPTY, Heard.COLLISION):
                self.interference.hear_unframed(heard is Heard.COLLISION)
            return
        population, frame = self._slots.pop(slot)
        frame.heard[slot - frame.marked_in - 1] = heard
        if population is None:
            self._everyone.observe(slot, heard)
        elif heard is Heard.SINGLE and self._rota:
            population.arrivals.count(slot)
        elif heard is Heard.SINGLE:
            population.count_request(slot)
        if heard is Heard.COLLISION:
            self._last_collision = slot
        if heard is not Heard.WITHDRAWN:
            self.interference.hear_framed(heard is Heard.COLLISION)

    def hear_from(self, radio: Address) -> None:
        """A request has got through. Its address may show how the waiting radios are numbered."""
        for search in self._storm.searches if self._storm else ():
            search.hear(radio)
        self._everyone.hear(radio)

    def shun(self, radio: Address, slot: int) -> None:
        """For a while, invite everyone else apart from a radio that will not stop."""
        if self._rota or self._storm:
            return
        own, self._shunned_until = self.every_request, slot + _SHUN_SLOTS
        for bit in range(ONE_ADDRESS - 1):
            halves = own.halves()
            own = halves[radio.bits >> bit & 1]
            self._rota.append(Population(halves[1 - (radio.bits >> bit & 1)], slot))
        self._rota.append(Population(own, slot))

    def _next_population(self, slot: int, interference: float) -> Population | None:
        if self._rota and slot < self._shunned_until:
            for population in self._rota:
                population.gather(slot, interference)
            clashed = (
                population for population in self._rota if population.size and population.invitation.m < ONE_ADDRESS - 1
            )
            return next(clashed, self._rota[0])
        if self._storm:
            for search in self._storm.searches:
                search.gather(slot, interference)
        if self._rota or (self._storm and self._storm.over):
            self._everyone = Subsets(self.every_request.kind, slot, estimate.poisson(2, surprise=0.05))
            self._storm, self._rota = None, []
        if not self._storm:
            self._everyone.gather(slot, interference)
            if not self._everyone.outgrow_frames(slot, may_split=self.lengths[0] == 1, most=self.most_in_a_frame):
                return None
            self._storm = _Storm(slot)
        return self._storm.next_population(slot, self.interference.clashing)
