"""A seeded random site, with users who call, talk, include, write and press emergency buttons at random."""

import random

from codec.address import Address
from tests.support.air.invariants import Invariants
from tests.support.air.world import make_world
from tsc.model.commands import SetService
from tsc.sim.air.fading import start_fading
from tsc.sim.parameters import Parameters

GROUPS = (Address(20, 6000), Address(20, 6001))
FADE_S = 1.0
WIND_DOWN_S = 2400  # emergencies may be queueing behind one another


def random_settings(rng):
    traffic = rng.choice([0, 1, 1, 2, 2, 3, 3])
    return {
        "traffic": traffic,
        "lag": rng.choice([0, 0, 1, 2]),
        "control": {
            "profile": rng.choice(["fast", "fast", "classic"]),
            "dedicated": traffic > 0 and rng.random() < 0.85,
            "frame_length": rng.choice([None, None, None, 15]),
        },
        "calls": {
            "inactivity_s": rng.choice([5, 15]),
            "time_limit_s": rng.choice([12, 40, 180]),
            "called_party_answer": rng.random() < 0.4,
            "queue_timeout_s": rng.choice([5, 90, 180]),
            "queue_limit": rng.choice([0, 200, 200]),
            "late_entry_s": rng.choice([0, 4, 4]),
            "presence_check_s": rng.choice([0, 0, 3]),
            "pressel_on": rng.random() < 0.85,
            "periodic_interval_s": rng.choice([0, 5, 5, 5]),
            "members_identify": rng.random() < 0.4,
        },
        "emergency": {"preempt": rng.random() < 0.75},
        "registration": {"on_demand": rng.random() < 0.2},
    }


class Mix:
    """`fading` is the share of each radio's time that is lost in fades. With `usual`, the settings are the defaults."""

    def __init__(self, seed, fading, usual=False):
        rng = self.rng = random.Random(seed)
        self.settings = {"traffic": 3} if usual else random_settings(rng)
        world = self.world = make_world(seed=seed, groups=GROUPS, **self.settings)
        world.log_limit, world.open_squelch = 400, rng.random() < 0.2
        world.capture = rng.choice([0, 0.3])
        self.radios = [
            world.add_radio(
                Address(20 + index // 10, 1 + index),
                groups=[GROUPS[index % 2]] if index % 3 else [],
                parameters=Parameters(acquisition_s=0.3, npon=rng.choice([1, 2]), npoff=rng.choice([1, 3])),
                sends_maintenance=rng.random() < 0.85,
                answers_after=rng.choice([None, 1, 3, 8]),
                on_call=self._converse,
            )
            for index in range(13)
        ]
        self.invariants = Invariants(world, self.radios)
        self._offering, self._texts = True, 0
        self._pace_s = rng.choice([4, 8, 20])
        start_fading(world, self.radios, fading, FADE_S, seed)

    def run(self, seconds):
        self._press_something()
        self.world.run(seconds)
        self._offering = False
        self.invariants.finish(WIND_DOWN_S)
        return self.invariants

    def _press_something(self):
        if not self._offering:
            return
        rng, watch = self.rng, self.invariants
        self.world.after(rng.expovariate(1 / self._pace_s), self._press_something)
        radio, other = rng.sample(self.radios, 2)
        group = rng.choice(GROUPS)
        buttons = [
            (30, lambda: radio.call(other, priority=rng.random() < 0.2)),
            (12, lambda: radio.call(group, announcement=rng.random() < 0.2)),
            (1, lambda: radio.call("all")),
            (1, lambda: radio.call(other, data=True)),
            (5, lambda: watch.emergency(radio, other)),
            (2, lambda: watch.emergency(radio, group)),
            (8, lambda: watch.message(radio.send_status(other, rng.randint(1, 2)))),
            (6, lambda: watch.message(radio.send_short_data(rng.choice([other, group]), self._text(20)))),
            (3, lambda: watch.message(radio.send_long_text(other, self._text(100)))),
            (3, radio.register),
            (3, radio.cancel),
            (1, radio.reject),
        ]
        rng.choices([button for _, button in buttons], [weight for weight, _ in buttons])[0]()

    def lose_channels(self):
        """From now on traffic channels fail, or are taken out of service or drained, for a while."""
        world, rng = self.world, self.rng
        if not self._offering or not self.settings["traffic"]:
            return
        channel, seconds = rng.choice(list(world.channels)[1:]), rng.uniform(0.1, 25)
        if rng.random() < 0.5:
            world.fail(channel)
            world.after(seconds, lambda: world.fail(channel, None))
        else:
            world.command(SetService(channel=channel, in_service=False, drain=rng.random() < 0.2))
            world.after(seconds, lambda: world.command(SetService(channel=channel, in_service=True)))
        world.after(rng.expovariate(1 / 20), self.lose_channels)

    def _text(self, longest):
        self._texts += 1
        return "".join(f"{self._texts}.{place} " for place in range(30))[: self.rng.randint(8, longest)]

    def _converse(self, radio):
        self.invariants.joined(radio)
        call, until = radio.current_call, self.world.now + self.rng.expovariate(1 / 30)
        self.world.after(self.rng.uniform(0.4, 4), lambda: self._take_turn(call, until))

    def _take_turn(self, call, until):
        radio, rng, world = call.radio, self.rng, self.world
        if call.ending:
            return
        if world.now > until and not radio.talking:
            return radio.hang_up()
        others_talk = any(other.talking for other in world.channel(call.channel).in_call)
        if self._offering and not radio.talking and (not others_talk or rng.random() < 0.02):
            if rng.random() < 0.04:
                radio.include(rng.choice([*self.radios, *GROUPS]))
                if rng.random() < 0.3:
                    world.after(rng.uniform(0.1, 2), lambda: call.ending or radio.cancel())
            elif rng.random() < 0.5:
                radio.talk(rng.choice([0.5, 2, 4, 8, 25]) * rng.uniform(0.6, 1.4))
        world.after(rng.uniform(0.5, 5), lambda: self._take_turn(call, until))
