"""The people behind a site's radios, who call, talk and send messages at random.

Requests arrive as a Poisson process over the whole site, and each is given to radios that are free. So the load does
not ease off as radios get busy, and no call waits for an engaged party: the assumptions of Erlang C.
"""

import math
import random
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from codec.address import CONTROLLER, Address
from codec.shortdata import Format, capacity
from tsc.sim.air.cell import Cell
from tsc.sim.radio.call import Call
from tsc.sim.radio.request import Request, Result
from tsc.sim.radio.unit import Radio
from tsc.sim.runs.scenario import Traffic

FIRST_PREFIX = 20
_UNITS_PER_PREFIX = 6000  # the groups follow them
_DRAWS = 200
_ITEM_S = (3.0, 8.0)
_PAUSE_S = 0.6
_SHORTEST_ITEM_S = 1.0
_PATIENCE_S = 5.0  # until a user hangs up a call that nobody is talking in any more

# It is told the kind of each request, and the request, or None when no radio was free to make it.
Watcher = Callable[[str, Request | None], None]


def number_plan(radios: int, traffic: Traffic) -> dict[Address, Address]:
    """Each unit's address, and its group's."""
    prefixes = max(math.ceil(radios / _UNITS_PER_PREFIX), 2 if traffic.interprefix_percent else 1)
    places = (divmod(index, prefixes) for index in range(radios))
    return {
        Address(FIRST_PREFIX + fleet, 1 + place): Address(
            FIRST_PREFIX + fleet, _UNITS_PER_PREFIX + 1 + place // traffic.group_size
        )
        for place, fleet in places
    }


class Users:
    def __init__(
        self, cell: Cell, radios: Sequence[Radio], traffic: Traffic, seed: int, watcher: Watcher | None = None
    ) -> None:
        self.cell, self.radios, self.traffic = cell, radios, traffic
        self.offering = False
        self.open_requests = 0
        self._watcher = watcher
        self._seed, self._rng = seed, random.Random(f"users {seed}")
        self._engaged: set[Radio] = set()
        self._fleets: defaultdict[int, list[Radio]] = defaultdict(list)
        for radio in radios:
            self._fleets[radio.address.prefix].append(radio)

    @property
    def rates(self) -> dict[str, float]:
        """Requests a second, over the whole site."""
        traffic, share = self.traffic, self.traffic.short_data_percent / 100
        per_hour = {
            "call": traffic.calls_per_hour * (1 - traffic.group_percent / 100),
            "group_call": traffic.calls_per_hour * traffic.group_percent / 100,
            "registration": traffic.registrations_per_hour,
            "status": traffic.status_per_hour,
            "short_data": traffic.short_data_per_hour + traffic.calls_per_hour * share / (1 - share),
        }
        rates = {kind: rate * len(self.radios) / 3600 for kind, rate in per_hour.items()}
        rates["emergency"] = 1 / traffic.emergency_interval_s if traffic.emergency_interval_s else 0
        return {kind: rate for kind, rate in rates.items() if rate}

    def start(self) -> None:
        self.offering = True
        for kind, rate in self.rates.items():
            # Each kind has its own stream, so that runs which differ in one thing are offered the same calls.
            self._await_next(kind, rate, random.Random(f"{kind} {self._seed}"))
        if interval := self.traffic.location_interval_s:
            for radio in self.radios:
                if self.traffic.polled:
                    radio.when_polled = self._report_position
                else:
                    self.cell.after(self._rng.uniform(0, interval), partial(self._report_regularly, radio, interval))

    def stop(self) -> None:
        """Make no new request. Those under way go on."""
        self.offering = False

    def offer(self, kind: str, length: float | None = None) -> None:
        """Make one request now. `length` is that of a call."""
        radio = self._free(self.radios)
        needs_party = kind in ("call", "emergency") or (
            kind in ("status", "short_data") and self.traffic.messages_to == "radio"
        )
        other = self._partner(radio) if radio and needs_party else None
        if radio is None or (needs_party and other is None):
            self._follow(kind, None)
            return
        to = other or CONTROLLER
        buttons: dict[str, Callable[[], Request]] = {
            "call": lambda: radio.call(to),
            "group_call": lambda: radio.call(radio.groups[0]),
            "emergency": lambda: radio.emergency(to),
            "registration": radio.register,
            "status": lambda: radio.send_status(to, self._rng.randint(1, 30)),
            "short_data": lambda: radio.send_short_data(to, self._position()),
        }
        request, parties = buttons[kind](), [radio, other] if other else [radio]
        self._engaged.update(parties)
        request.on_done.append(partial(self._ended, parties, length or self.traffic.call_s))
        self._follow(kind, request)

    def _await_next(self, kind: str, rate: float, rng: random.Random) -> None:
        def arrive() -> None:
            if self.offering:
                mean = self.traffic.call_s
                self.offer(kind, mean if self.traffic.call_lengths == "fixed" else rng.expovariate(1 / mean))
                self._await_next(kind, rate, rng)

        self.cell.after(rng.expovariate(rate), arrive)

    def _follow(self, kind: str, request: Request | None) -> None:
        def ended(request: Request) -> None:
            self.open_requests -= 1

        if request:
            self.open_requests += 1
            request.on_done.append(ended)
        if self._watcher:
            self._watcher(kind, request)

    # Who is free

    def _is_free(self, radio: Radio) -> bool:
        request = radio.request
        return radio.on_control and radio not in self._engaged and (request is None or request.automatic)

    def _free(self, among: Sequence[Radio], but: Radio | None = None) -> Radio | None:
        drawn = (self._rng.choice(among) for _ in range(_DRAWS))
        return next((radio for radio in drawn if radio is not but and self._is_free(radio)), None)

    def _partner(self, radio: Radio) -> Radio | None:
        prefix = radio.address.prefix
        if len(self._fleets) > 1 and self._rng.random() < self.traffic.interprefix_percent / 100:
            prefix = self._rng.choice([other for other in self._fleets if other != prefix])
        return self._free(self._fleets[prefix], radio)

    # Calls

    def _ended(self, parties: list[Radio], length: float, request: Request) -> None:
        call = parties[0].current_call
        if request.outcome is not Result.CONNECTED or call is None:
            self._engaged.difference_update(parties)
            return
        end = self.cell.now + length
        self.cell.after(min(length, _PAUSE_S), partial(self._converse, call, parties, end, 0))

    def _converse(self, call: Call, parties: list[Radio], end: float, turn: int) -> None:
        """The caller and another take turns, and the caller hangs up."""
        caller, left = parties[0], end - self.cell.now
        if call.ending or left < 0.01:
            if not call.ending:
                caller.hang_up()
            self._engaged.difference_update(parties)
            return
        others = [radio for radio in self.cell.channel(call.channel).in_call if radio is not caller]
        item = min(self._rng.uniform(*_ITEM_S), left - _PAUSE_S)
        if item >= _SHORTEST_ITEM_S:
            (self._rng.choice(others) if turn % 2 and others else caller).talk(item)
            left = item + _PAUSE_S
        self.cell.after(left, partial(self._converse, call, parties, end, turn + 1))

    def notice_call(self, radio: Radio) -> None:
        """A fade can leave a radio in a call that is over, or bring it back to one. Its user then hangs up."""
        call = radio.current_call

        def look() -> None:
            if radio.current_call is call and radio in self._engaged:
                self.cell.after(_PATIENCE_S, look)
            elif radio.current_call is call:
                radio.hang_up()

        if call and call.is_named:
            self.cell.after(_PATIENCE_S, look)

    # Vehicle location

    def _report_regularly(self, radio: Radio, interval: float) -> None:
        if self.offering:
            self._report_position(radio)
            self.cell.after(interval, partial(self._report_regularly, radio, interval))

    def _report_position(self, radio: Radio) -> None:
        if self.offering:
            free = self._is_free(radio)
            self._follow("location", radio.send_short_data(CONTROLLER, self._position()) if free else None)

    def _position(self) -> str:
        """Text that fills the scenario's codewords."""
        rng = self._rng
        place = f"{rng.uniform(51, 52):.2f},{rng.uniform(-1, -0.1):.3f}"
        text = f"{place} {rng.randrange(360):03}deg {rng.randrange(70):02}mph"
        return text[: (capacity(Format.ASCII, self.traffic.codewords) - 1) // 7]
