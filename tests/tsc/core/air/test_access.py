import math
import random
import statistics

import pytest

from codec import messages as m
from codec.address import Address
from codec.framing import SLOT_SECONDS
from codec.standard_data import RQD
from radio_io.modem import Activity
from tests.support.air.world import GROUP, make_world
from tsc.core.air.access import estimate
from tsc.core.air.access.estimate import Heard
from tsc.model.events import Alarm
from tsc.sim.parameters import Parameters

PATTERNS = {
    "random": [Address(20, ident) for ident in random.Random(1).sample(range(1, 5000), 120)],
    "consecutive": [Address(20, 1000 + index) for index in range(120)],
    "multiples of 64": [Address(20, 64 * index + 7) for index in range(120)],
    "six idents under twenty prefixes": [Address(index % 20, 200 + index // 20) for index in range(120)],
    "one ident under every prefix": [Address(index, 200) for index in range(120)],
}


def storm(world, addresses):
    """All switch on at once, and one that gives up starts again within five seconds."""
    return [world.add_radio(address, registers=True, parameters=Parameters(tj=0.5)) for address in addresses]


def test_the_estimate_is_the_exact_posterior():
    prior = estimate.poisson(3)
    heard = [Heard.COLLISION, Heard.SINGLE, Heard.EMPTY]
    # n radios in three slots: one alone in the second (n ways), and the others, at least two, in the first.
    exact = {n - 1: prior[n] * n / 3**n for n in range(3, 30)}
    left = estimate.left_over(prior, heard, [], interference=0)
    assert left[3] / left[2] == pytest.approx(exact[3] / exact[2])
    assert left[4] / left[2] == pytest.approx(exact[4] / exact[2])


def test_what_one_half_of_a_pair_does_shows_where_the_other_is():
    pair = estimate.NOBODY[[2, 1, 0, *range(3, len(estimate.NOBODY))]]
    for heard, left in ((Heard.EMPTY, 2), (Heard.SINGLE, 1), (Heard.COLLISION, 0)):
        assert estimate.other_half(pair, estimate.NOBODY, [heard], interference=0)[left] > 0.9


def test_the_frame_follows_collisions_and_empty_slots():
    world = make_world()
    requests = [radio.register() for radio in world.add_radios(8)]
    world.run(10)
    frames = [slot.frame for slot in world.slots if slot.frame]
    assert {request.outcome for request in requests} == {"accepted"}
    assert (frames[0], frames[-1]) == (1, 1)
    assert 5 <= max(frames) <= 19
    assert not any(sent.word.m for sent in world.sent(m.Aloha))


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_storm_drains_whatever_the_addresses(pattern):
    world = make_world()
    radios = storm(world, PATTERNS[pattern])
    ideal = len(radios) * math.e * SLOT_SECONDS
    allowed = 1.45 if pattern in ("random", "consecutive") else 2.2  # clustered addresses take finding
    assert world.run(allowed * ideal, until=lambda: all(radio.registered for radio in radios))
    assert any(sent.word.m for sent in world.sent(m.ALHR))
    assert world.referee.late == 0
    world.run(3)
    assert world.sent(m.Aloha)[-1].word == m.ALHS(chan4=5, n=1)


def test_calls_and_emergencies_get_through_a_storm():
    world = make_world(traffic=10, groups=[Address(20, 6000 + index) for index in range(10)])
    callers = world.add_radios(10, prefix=20, first=5001)
    storm(world, [Address(20, ident) for ident in range(1, 301)])
    requests = []
    for index, caller in enumerate(callers):
        world.run(3.3)
        requests.append((caller.emergency if index % 2 else caller.call)(Address(20, 6000 + index)))
    world.run(15)
    assert {request.outcome for request in requests} == {"connected"}
    assert statistics.median(request.duration for request in requests[1::2]) < 3
    assert max(request.duration for request in requests[::2]) < 8
    assert world.sent(m.ALHX) and world.sent(m.ALHE)


def test_a_storm_of_messages_does_not_starve_registration():
    world = make_world()
    for radio in world.add_radios(150):
        radio.send_status("controller", 1)
    world.run(10)
    assert world.wait(world.add_radio("20/999").register(), 6).outcome == "accepted"
    assert any(sent.word.m for sent in world.sent(m.ALHX))


def test_open_squelch_noise_is_an_empty_slot():
    world = make_world()
    world.open_squelch = True
    world.run(10)
    assert {slot.frame for slot in world.slots} == {0, 1}


def test_a_jammer_is_not_taken_for_a_crowd():
    world = make_world()
    world.jam(kind=Activity.SIGNAL)
    world.run(10)
    since = world.slot
    world.run(20)
    assert {(sent.name, sent.word.m) for sent in world.sent(m.Aloha, since=since)} == {("ALHS", 0)}
    assert max(slot.frame for slot in world.slots if slot.number >= since) == 4
    world.unjam()
    assert world.wait(world.add_radio("20/1").call(GROUP), 2).outcome == "connected"
    world.run(5)
    assert [alarm.active for alarm in world.events_of(Alarm, name="jamming")] == [True, False]


def start_babbling(world, babbler):
    """It sends in every slot that invites it, whatever the frame. What it sends is the result's `word`."""

    def babble(sent):
        if sent.forward and sent.control:
            babble.aloha = sent.word if isinstance(sent.word, m.Aloha) else babble.aloha
            invited = not (babble.aloha.address1.bits ^ babbler.bits) & (1 << babble.aloha.m) - 1
            if invited and hasattr(sent.word, "n"):
                world.clock.at(world.clock.now - 1, lambda: world.inject(babble.word))

    babble.aloha, babble.word = m.ALHS(), m.RQS(pfix=babbler.prefix, ident1=0, ident2=babbler.ident)
    world.on_sent.append(babble)
    return babble


@pytest.mark.parametrize("emergency", [m.RQE(pfix=20, ident1=1, ident2=77), RQD(pfix=20, ident1=1, ident2=77, e=1)])
def test_the_emergency_of_a_babbling_radio_is_served(emergency):
    world = make_world(standard_data={})
    babble = start_babbling(world, Address(20, 77))
    world.run(5)
    for radio in world.add_radios(20):
        radio.send_status("controller", 1)
    world.wait(lambda: world.events_of(Alarm, name="babbling_radio"))
    babble.word = emergency
    world.wait(lambda: any(not sent.lost for sent in world.sent(type(emergency))))
    assert world.run(0.3, until=lambda: world.events_of(Alarm, name="emergency", subject="20/77"))


def test_a_babbling_radio_does_not_block_the_rest():
    world, babbler = make_world(), Address(20, 77)
    start_babbling(world, babbler)
    world.run(5)
    requests = [
        radio.send_status("controller", 1) for radio in world.add_radios(6, first=73) if radio.address != babbler
    ]
    world.run(12)
    assert {request.outcome for request in requests} == {"accepted"}
    assert [alarm.subject for alarm in world.events_of(Alarm, name="babbling_radio")] == ["20/77"]
