"""The control channel near its limit, and past it."""

import math
import random

import pytest

from codec import messages as m
from codec.address import Address
from codec.framing import SLOT_SECONDS
from tests.support.air.world import make_world
from tsc.sim.parameters import Parameters


def offer(world, per_hour, seconds, make_request, seed=1):
    rng, requests, time = random.Random(seed), [], 0
    while (time := time + rng.expovariate(per_hour / 3600)) < seconds:
        world.after(time, lambda: requests.append(make_request()))
    return requests


def bursts(world, radios):
    """Twelve radios at once, again and again. Gives the qualifiers of the Aloha messages."""
    for start in range(0, len(radios), 12):
        requests = [radio.send_status("controller", 1) for radio in radios[start : start + 12]]
        world.run(9)
    assert {request.outcome for request in requests} == {"accepted"}
    return {sent.word.m for sent in world.sent(m.Aloha)}


def test_a_backlog_is_split_by_address_and_joined_again():
    world = make_world()
    assert max(bursts(world, world.add_radios(48))) > 0
    assert world.sent(m.Aloha)[-1].word.m == 0


def test_a_bit_that_all_radios_share_is_not_used_to_split_them():
    world = make_world()
    assert bursts(world, [world.add_radio(Address(20, 2 * index + 1)) for index in range(48)]) == {0}


def test_the_classic_profile_does_not_split():
    world = make_world(control={"profile": "classic"})
    world.run(1)
    for radios in (world.add_radios(12), world.add_radios(12, first=20)):
        for radio in radios:
            radio.register()
        world.run(20)
    assert {sent.word.m for sent in world.sent(m.Aloha)} == {0}


def test_a_storm_of_the_same_idents_under_many_prefixes_is_swept_by_prefix():
    world = make_world()
    addresses = [Address(prefix, 200 + ident) for prefix in range(3, 103, 5) for ident in range(12)]
    radios = [world.add_radio(address, registers=True, parameters=Parameters(tj=0.5)) for address in addresses]
    assert world.run(1.3 * len(radios) * math.e * SLOT_SECONDS, until=lambda: all(each.registered for each in radios))
    assert any(sent.word.m > 13 for sent in world.sent(m.ALHR))


def test_calls_get_through_a_flood_of_short_data_and_some_messages_too():
    world = make_world(traffic=6)
    radios = iter(world.add_radios(900))

    def call():
        caller = next(radios)
        request = caller.call(next(radios))
        request.on_done.append(lambda _: world.after(1, caller.hang_up))
        return request

    calls = offer(world, 1600, 120, call)
    texts = offer(world, 5500, 120, lambda: next(radios).send_short_data(next(radios), "twenty letters of text"), 2)
    world.run(150)
    assert sum(request.outcome == "connected" for request in calls) >= len(calls) - 1
    outcomes = [request.outcome for request in texts]
    assert outcomes.count("accepted") >= 85 and outcomes.count("overload") >= 40


def test_a_polled_report_takes_under_four_slots_since_an_ack_stands_in_for_filler():
    world = make_world(polling={"radios": [f"20/{ident}" for ident in range(1, 41)], "interval_s": 5})
    for ident in range(1, 41):
        world.add_radio(f"20/{ident}", when_polled=lambda radio: radio.send_short_data("controller", str(world.slot)))
    world.run(400 * SLOT_SECONDS)
    assert len(world.sent("HEAD")) > 400 / 3.7


def test_a_busy_channel_spends_no_slots_on_releasing_radios_that_most_likely_obeyed_their_gtc():
    world = make_world(traffic=8)
    radios = iter(world.add_radios(400))

    def call():
        caller = next(radios)
        caller.call(next(radios)).on_done.append(lambda _: world.after(0.5, caller.hang_up))

    offer(world, 7000, 70, call)
    world.run(30)
    since = world.slot
    world.run(40)
    assert len(world.sent("AHYX", since=since)) <= 2


def test_past_the_limit_calls_are_still_carried_at_the_rate_of_slotted_aloha():
    world = make_world(traffic=10)
    radios = iter(random.Random(1).sample(world.add_radios(900), 900))

    def call():
        caller = next(radios)
        caller.call(next(radios)).on_done.append(lambda _: world.after(0.3, caller.hang_up))

    offer(world, 11_000, 120, call)
    world.run(40)
    since = world.slot
    world.run(80)
    assert len({sent.word.ident2 for sent in world.sent("GTC", since=since)}) > 80 / 3600 * 8800
    assert not world.sent(m.ALHX) and world.referee.late == 0


@pytest.mark.parametrize("segments", [False, True])
def test_a_busy_channel_stops_asking_for_segments_where_no_radio_has_sent_any(segments):
    world = make_world()
    radios = iter(world.add_radios(100))
    for _ in range(20):
        world.wait(next(radios).send_short_data("controller", "twenty letters of text"))
    world.core._site.messaging._heard_segments = segments
    since = world.slot
    for request in [next(radios).send_short_data("controller", "twenty letters of text") for _ in range(4)]:
        assert world.wait(request).outcome == "accepted"
    assert {sent.word.desc for sent in world.sent(m.AHYC, since=since)} == ({0, 4} if segments else {0})


def test_reports_are_not_shed_where_nobody_is_calling():
    world = make_world()
    radios = iter(world.add_radios(130))
    reports = offer(world, 6000, 60, lambda: next(radios).send_short_data("controller", "52.1,4.3"))
    world.run(80)
    outcomes = [request.outcome for request in reports]
    assert "overload" not in outcomes and outcomes.count("accepted") >= len(outcomes) - 1
