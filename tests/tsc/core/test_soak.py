"""Whatever is heard, the core keeps its slots and lets go of everything."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codec import messages as m
from codec.address import ALLI, DIVERTI, IPFIXI, PABXI, PSTNGI, SDMI, TSCI
from codec.checkbits import seal
from codec.data import DATA
from codec.decode import ADDRESS_CODEWORDS
from codec.framing import SLOT_SECONDS, Link
from radio_io.modem import Activity, Sound
from tests.support.air.charts import assert_at_rest
from tests.support.air.world import GROUP, make_directory, make_settings, make_world
from tsc.core.controller import Controller
from tsc.model import commands as c
from tsc.model.events import CallEvent
from tsc.model.orders import Mode, SendBurst, SetChannel
from tsc.sim.air.referee import Referee


def press_something(world, rng, radios, requests):
    radio, other = rng.sample(radios, 2)
    party = rng.choice([other, other, other, GROUP, "all", "20/999", "controller", "pstn:0123456789012"])
    if radio.in_call:
        button = rng.choice(
            [lambda: radio.talk(rng.uniform(0.2, 4)), radio.hang_up, lambda: radio.include(party), radio.cancel]
        )
    elif radio.ringing:
        button = rng.choice([radio.answer, radio.answer, radio.reject])
    else:
        button = rng.choice(
            [
                *[lambda: radio.call(party, data=rng.random() < 0.1, priority=rng.random() < 0.2)] * 4,
                lambda: radio.call(GROUP, announcement=True),
                lambda: radio.emergency(party),
                lambda: radio.send_status(rng.choice([other, "controller"]), rng.randrange(32)),
                lambda: radio.send_short_data(party, "x" * rng.randint(1, 25)),
                lambda: radio.divert(other, blocked=rng.choice([None, rng.choice(radios)])),
                *[radio.cancel_diversion, radio.cancel_diversions_to_me, radio.register, radio.cancel],
                lambda: world.command(c.SendShortData(to=other.address, text="hello")),
                lambda: world.command(c.CheckRadio(radio=other.address)),
            ]
        )
    if hasattr(result := button(), "outcome"):
        requests.append(result)


def soak(seed, seconds):
    rng = random.Random(seed)
    traffic, lag = rng.choice([(3, 0), (2, 0), (1, 0), (0, 0), (2, 2)])
    world = make_world(
        traffic, seed, lag, calls={"called_party_answer": seed % 2 == 0, "presence_check_s": seed % 3 * 2}
    )
    world.forward_loss = world.return_loss = 0.1
    radios = world.add_radios(12, groups=[GROUP]) + world.add_radios(4, prefix=21)
    requests = []
    while world.now < seconds:
        world.run(rng.expovariate(2))
        press_something(world, rng, radios, requests)
    for second in range(480):  # an emergency lasts until its parties hang up
        world.after(second, radios[second % len(radios)].hang_up)
    assert world.run(500, until=lambda: world.core.at_rest and all(radio.idle for radio in radios))
    assert_at_rest(world, within=0)
    assert all(request.done for request in requests)
    assert all(call.state == "ended" for call in world.calls.values())
    assert world.referee.late == 0
    return requests


@pytest.mark.parametrize("seed", range(6))
def test_mixed_traffic_with_a_tenth_of_all_codewords_lost(seed):
    outcomes = {request.outcome for request in soak(seed, 150)}
    assert outcomes >= {"connected", "accepted"}


IDENTS = st.sampled_from([1, 2, 3, GROUP.ident, 0, ALLI, TSCI, IPFIXI, SDMI, DIVERTI, PSTNGI, PABXI, 8121])
LIKELY = {
    "pfix": st.sampled_from([20, 20, 20, 21]),
    "pfix2": st.just(20),
    "ident1": IDENTS,
    "ident2": st.one_of(st.integers(1, 3), IDENTS),
    "chan": st.integers(101, 103),
    "parameters1": st.sampled_from([20 << 13 | 2, 21 << 13 | 1, 0, 0xFFFFF]),
}


def likely_codewords(kind):
    """Few addresses, so that the codewords bear on one another."""
    fields = {name: LIKELY.get(name, st.integers(0, (1 << width) - 1)) for name, width in kind.layout.fields.items()}
    return st.fixed_dictionaries(fields).map(lambda values: kind(**values).encode())


COMMON = [m.RQS, m.RQS, m.RQE, m.RQC, m.RQQ, m.RQT, m.RQX, m.ACK, m.ACK, m.SAMIS, m.HEAD, DATA, m.MAINT]
CODEWORDS = st.one_of(
    st.sampled_from(COMMON).flatmap(likely_codewords),
    st.sampled_from(COMMON).flatmap(likely_codewords),
    st.sampled_from(ADDRESS_CODEWORDS[Link.RETURN][:20]).flatmap(likely_codewords),
    st.integers(0, (1 << 48) - 1).map(seal),
)
SLOTS = st.tuples(st.lists(CODEWORDS, max_size=2), st.sampled_from([101, 101, 101, 102, 103]), st.sampled_from(Sound))


class BareAir:
    """Drives the core with no radios, and holds its slots against the referee's reading of the standard."""

    def __init__(self, traffic, lag):
        site = make_settings(traffic)
        self.core, self.lag, self.ticks = Controller(site, make_directory(), strict=True), lag, 0
        self.referee = Referee(site, lambda address: address == GROUP, lambda: "")
        self.modes, self.calls, self.control, self.number = {}, {}, None, 0
        self.core.set_lag(lag)
        self.core.advance(0)

    def slot(self, codewords=(), channel=101, sound=Sound.QUIET):
        self.collect()
        self.ticks += 1
        self.core.advance(self.ticks * SLOT_SECONDS)
        self.collect()
        if channel != self.control and channel in self.modes:
            self.core.hear_sound(channel, sound)
            for codeword in codewords:
                self.core.hear_traffic(channel, codeword)
        elif channel == self.control:
            for codeword in codewords:
                self.core.hear_control(self.number - self.lag, codeword)
            self.core.close_slot(self.number - self.lag, Activity.SIGNAL if sound is Sound.FFSK else Activity.QUIET)
        self.collect()
        if self.control:
            slot = self.core.next_slot()
            self.referee.check_slot(self.control, slot)
            self.number = slot.number

    def collect(self):
        for order in self.core.take_orders():
            if isinstance(order, SetChannel):
                self.modes[order.channel] = order.mode
                if (order.mode is Mode.CONTROL) != (order.channel == self.control):
                    self.control = order.channel if order.mode is Mode.CONTROL else None
                    self.referee.control_stops()
            assert not (isinstance(order, SendBurst) and order.channel == self.control)
        self.calls |= {event.call: event.state for _, event in self.core.take_events() if isinstance(event, CallEvent)}


@settings(max_examples=40)
@given(st.lists(SLOTS, min_size=20, max_size=80), st.integers(0, 2), st.integers(0, 2))
def test_no_codewords_crash_the_core_break_a_slot_or_leak_a_channel(slots, traffic, lag):
    air = BareAir(traffic, lag)
    for _ in range(16):
        air.slot()
    for slot in slots:
        air.slot(*slot)
    for channel in list(air.modes):
        air.core.hear_sound(channel, Sound.QUIET)
    while not air.core.at_rest:
        air.slot()
        assert air.ticks < 300 / SLOT_SECONDS
    air.slot()
    assert sorted(air.modes.values()) == [Mode.CONTROL] + [Mode.IDLE] * traffic
    assert set(air.calls.values()) <= {"ended"}
