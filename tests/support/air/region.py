"""Several sites, each a real core with simulated radios and a `Node`, on a network that is only a list.

    region = Region("north", "south", delay=(0.01, 0.5), loss=0.1, repeats=0.2)
    a, b = region.radio("north", 1), region.radio("south", 2)
    assert region.wait(a.call(b)).outcome == "connected"

Nothing does I/O, and a seed decides all. Other keywords go to `make_world`; `own` gives those of single sites.
"""

import heapq
import itertools
import json
import random
from collections import deque

from codec.address import Address
from codec.framing import BAUD, SLOT_BITS
from tests.support.air.world import GROUP, SYSTEM_CODE, make_world
from tsc.gateways.network.protocol import wire
from tsc.gateways.network.protocol.clock import Moment
from tsc.gateways.network.protocol.context import CloseSpeech, OpenSpeech, Publish, Signal
from tsc.gateways.network.protocol.node import Node, diversion_key
from tsc.gateways.network.protocol.saved import InCore, Saved
from tsc.model.commands import Command
from tsc.model.directory import Subscriber
from tsc.model.edits import edited
from tsc.model.events import Alarm, Barring, CommandResult, Diversion, Registration
from tsc.model.saved import SavedState
from tsc.runtime.shelves import Shelves
from tsc.settings.sections.network import NetworkSettings
from tsc.sim.air.cell import as_condition

STEP_BITS = SLOT_BITS // 4
STEPS_PER_TICK = 9
RESTORED = ("emergency", "barred_radio", "radio_at_two_sites")


class Member:
    """One site. `uptime` is how far its monotonic clock is from the region's, and `rate` how fast that runs."""

    def __init__(self, region, name, number, network=None, lines=(), telephone=False, srtp=True, **options):
        self.region, self.name = region, name
        site = {"name": name, "system_code": SYSTEM_CODE + 8 * number} | options.pop("site", {})
        self.world = make_world(seed=region.seed + number, site=site, **options)
        self.world.clock.run_to(self.world.clock.now + region.rng.randrange(SLOT_BITS))
        self.settings = NetworkSettings.model_validate(network or {})
        self.profile = wire.Profile(
            system_code=SYSTEM_CODE + 8 * number,
            control_channel=101,
            speech_host=f"192.0.2.{number + 1}",
            speech_port=8328,
            rings=self.world.settings.calls.called_party_answer,
            lines=lines,
            telephone=telephone,
            srtp=srtp,
            takes_questions=srtp,
            all_group_calls=srtp,  # the first release has none of these
        )
        self.rate, self.saved, self.core_state, self.runs = 1.0, Saved(), SavedState(), 0
        self.wall = lambda: 0.0  # as on a machine with no clock battery
        self.alarms = {}
        self.events, self.speech = deque(), {}
        self.world.on_event.append(self.events.append)
        self.world.core._site.journal._run_id = name
        self.shelves = Shelves()
        self.shelves.watch(self._follow_edits)
        self.start()

    def _follow_edits(self, entries):
        directory = self.world.directory = edited(self.world.directory, entries)
        self.world.call(lambda core: core.reconfigure(self.world.settings, directory))
        self.node.reconfigure(self.settings, directory, self.world.settings.site.access == "open")

    def start(self, connect=True, reboot=True):
        if self.runs:
            self.world.restart(self.core_state)
            self.world.core._site.journal._run_id = f"{self.name}{self.runs}"
        self.runs += 1
        self.alive = True
        if reboot:
            self.uptime, self.boot = self.region.rng.uniform(0, 1e6), f"boot{self.runs}"
        self.world.call(lambda core: None)  # a gateway starts after the core has reported what it restored
        self.events.clear()
        self.alarms = {alarm.alarm: alarm for alarm in self.core_state.alarms if alarm.name in RESTORED}
        self.speech.clear()
        in_core = {(radio, "barred"): True for radio in self.core_state.barred}
        in_core |= {diversion_key(*key): target for key, target in self.core_state.diversions.items()}
        self.node = Node(
            self.name,
            f"{self.name}-run{self.runs}",
            self.settings,
            self.world.directory,
            self.profile,
            now=self.now,
            new_key=lambda: self.region.rng.randbytes(16),
            saved=self.saved,
            in_core=InCore(
                in_core,
                registered=self.core_state.registered,
                alarms=set(self.alarms),
                reasons=self.core_state.bar_reasons,
            ),
            moment=Moment(self.boot, self.now, self.wall()),
            open_access=self.world.settings.site.access == "open",
            shelves=self.shelves,
        )
        self.node.oversight.incidents.restore(self.alarms.values())
        self.world.core.add_router(self.node.route)
        if connect:
            self.connect()

    @property
    def now(self):
        return self.uptime + self.region.now * self.rate

    def connect(self):
        self.will = self.node.new_will()
        self.do(lambda: self.node.set_connected(True))

    def cut_off(self, will=True):
        if will and self.node.connected:
            self.region.publish(self.name, Publish(None, self.will))
        self.do(lambda: self.node.set_connected(False))

    def kill(self, will=False):
        """Its disk keeps all that there was to save."""
        self.cut_off(will)
        self.node.mark_all_unsaved()
        self.saved = self.saved.followed_by(self.node.take_unsaved())
        self.saved.moment = Moment(self.boot, self.now, self.wall())
        self.core_state.alarms = list(self.alarms.values())
        self.alive = False
        self.world.restart()

    def do(self, action):
        if not self.alive:
            return
        self.node.advance(self.now)
        action()
        for output in self.node.take_outputs():
            match output:
                case Publish():
                    self.region.publish(self.name, output)
                case OpenSpeech():
                    assert self.speech.setdefault(output.trunk, output) is output
                case Signal():
                    self.region.signal(self.name, self.speech[output.trunk], output.payload)
                case CloseSpeech():
                    del self.speech[output.trunk]
                case Command():
                    self.world.command(output)

    def order(self, command):
        """An operator's command, as the hub hands it on. Returns its result."""
        command = command.model_copy(update={"id": f"order{len(self.world.events)}"})
        if self.node.oversight.takes(command):
            self.do(lambda: self.node.oversight.carry_out(command))
        else:
            self.world.command(command)
        self.region.wait(lambda: self.world.events_of(CommandResult, command=command.id))
        return self.world.events_of(CommandResult, command=command.id)[0]

    def hand_out_events(self):
        while self.events:
            event = self.events.popleft()
            if isinstance(event, Alarm):
                self.alarms = {name: one for name, one in (self.alarms | {event.alarm: event}).items() if one.active}
            elif isinstance(event, Registration):
                self.core_state.registered.append(event.radio)
            elif isinstance(event, Barring):
                (self.core_state.barred.add if event.barred else self.core_state.barred.discard)(event.radio)
                self.core_state.bar_reasons.pop(event.radio, None)
                self.core_state.bar_reasons |= {event.radio: event.reason} if event.reason else {}
            elif isinstance(event, Diversion) and event.recipient:
                self.core_state.diversions[event.radio, event.traffic] = event.recipient
            elif isinstance(event, Diversion):
                del self.core_state.diversions[event.radio, event.traffic]
            self.do(lambda event=event: self.node.on_event(event))

    def hear_rtp(self, sender, order, payload):
        key = sender, order.trunk[1]
        if key in self.speech and self.speech[key].key == order.key:
            self.do(lambda: self.node.hear_rtp(key, False, payload))


class Region:
    def __init__(self, *names, seed=1, delay=(0.005, 0.005), loss=0.0, repeats=0.0, own=None, **options):
        self.seed, self.rng, self.now = seed, random.Random(seed), 0.0
        self.delay, self.loss, self.repeats = delay, loss, repeats
        self.rtp_passes = True
        self.drop = lambda sender, recipient, body: False
        self.log = []  # the sender, the recipient or None, and the payload of each publication
        self._due, self._order, self._steps = [], itertools.count(), 0
        self.sites = {}
        self._options = {"groups": {GROUP: Subscriber(sites=names)}} | options
        for name in names:
            self.add(name, **(own or {}).get(name, {}))
        self.wait(lambda: all(len(site.node.peers.online) == len(names) - 1 for site in self))

    def __getitem__(self, name):
        return self.sites[name]

    def __iter__(self):
        return iter(self.sites.values())

    def add(self, name, **options):
        self.sites[name] = Member(self, name, len(self.sites), **self._options | options)
        return self.sites[name]

    def radio(self, site, ident, prefix=20, **options):
        """One that has registered, as every connected site knows."""
        radio = self[site].world.add_radio(Address(prefix, ident), **{"groups": [GROUP]} | options)
        self.wait(radio.register())
        self.wait(lambda: not self[site].node.connected or self.agree(radio, site), 60)
        return radio

    def roam(self, radio, site):
        radio.move_to(self[site].world)
        assert self.wait(radio.register()).outcome == "accepted"

    def agree(self, radio, site):
        return all(each.node.site_of(radio.address) == site for each in self if each.alive and each.node.connected)

    @property
    def at_rest(self):
        return all(site.world.core.at_rest and site.node.at_rest and not site.speech for site in self if site.alive)

    def said(self, *types):
        return [body for *_, payload in self.log if (body := json.loads(payload)["body"])["type"] in types]

    def publish(self, sender, output):
        self.log.append((sender, output.site, output.payload))
        body = json.loads(output.payload)["body"]
        for site in self:
            if output.site in (None, site.name) and not self.drop(sender, site.name, body):
                self._later(lambda site=site: self.deliver(sender, site.name, output.payload))

    def deliver(self, sender, recipient, payload):
        site = self[recipient]
        site.do(lambda: site.node.receive(sender, payload))

    def signal(self, sender, order, payload):
        if self.rtp_passes:
            self._later(lambda: self[order.trunk[0]].hear_rtp(sender, order, payload), repeat=False)

    def run(self, seconds, until=lambda: False):
        end = self.now + seconds
        while not (met := until()) and self.now < end:
            self._step()
        return bool(met)

    def wait(self, goal, seconds=30):
        assert self.run(seconds, as_condition(goal)), f"still waiting for {goal}\n" + "\n".join(
            f"{site.name}\n{site.world.chart(last=15)}" for site in self
        )
        return goal

    def _later(self, action, repeat=True):
        copies = 1 + (repeat and self.rng.random() < self.repeats)
        for _ in range(copies):
            if self.rng.random() >= self.loss:
                heapq.heappush(self._due, (self.now + self.rng.uniform(*self.delay), next(self._order), action))

    def _step(self):
        self._steps += 1
        self.now = self._steps * STEP_BITS / BAUD
        while self._due and self._due[0][0] <= self.now:
            heapq.heappop(self._due)[2]()
        for site in self:
            if site.alive:
                site.world.clock.run_to(site.world.clock.now + STEP_BITS)
                if self._steps % STEPS_PER_TICK == 0:
                    site.do(site.node.tick)
                site.hand_out_events()
