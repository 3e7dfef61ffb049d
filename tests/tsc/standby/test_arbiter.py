"""Who transmits, through every kind of failure, with the timing drawn at random."""

import pytest

from tests.support.air.duel import Duel
from tsc.standby.arbiter import Phase

LINK = pytest.mark.parametrize("linked", [True, False], ids=["linked", "cut"])
SEEDS = range(6)


def pair(seed, linked=True, swapped=False, **options):
    duel = Duel(seed, **options)
    if swapped:
        duel.primary.kill(restart_after=2)
        duel.run(5)
        duel.forget()
    duel.linked = linked
    duel.run(duel.rng.uniform(0, 1.5))
    return duel


def assert_smooth(duel, active, gap=2.0):
    assert (duel.active, duel.overlap, duel.gap) == (active, 0, 0)
    assert duel.longest_gap < gap


def test_a_cut_link_changes_nothing():
    duel = pair(1, linked=False)
    duel.run(60)
    assert_smooth(duel, duel.primary, gap=0.01)


@LINK
@pytest.mark.parametrize("swapped", [False, True])
def test_the_other_takes_over_from_one_that_dies_however_soon_that_is_back(linked, swapped):
    for seed in range(0, 30, 3):
        duel = pair(seed, linked, swapped)
        dead = duel.active
        dead.kill(restart_after=0.1 + seed / 10)
        duel.run(9)
        assert_smooth(duel, duel.active if linked and seed < 8 else duel.other(dead))


@LINK
@pytest.mark.parametrize("swapped", [False, True])
def test_one_that_wakes_from_a_hang_of_any_length_never_joins_in(linked, swapped):
    for seed in range(swapped, 80, 2):
        duel = pair(seed, linked, swapped)
        sleeper, hang_s = duel.active, 0.1 + seed * 0.02 if seed < 75 else seed / 10
        sleeper.hung = True
        duel.run(hang_s)
        sleeper.hung = False
        duel.run(7)
        assert_smooth(duel, sleeper if hang_s < 0.3 else duel.other(sleeper) if hang_s > 1.3 else duel.active)


def test_one_that_stutters_gives_way():
    duel = pair(1, linked=False)
    for _ in range(10):
        duel.primary.hung = True
        duel.run(0.3)
        duel.primary.hung = False
        duel.run(0.04)
    duel.run(2)
    assert_smooth(duel, duel.standby)


def test_one_that_is_alone_carries_on_after_a_hang():
    duel = pair(1)
    duel.standby.kill()
    duel.run(2)
    duel.primary.hung = True
    duel.run(5)
    duel.primary.hung = False
    duel.run(2)
    assert_smooth(duel, duel.primary, gap=6.5)
    assert duel.primary.turns == 1


@LINK
@pytest.mark.parametrize("ending", ["wakes", "is killed"])
def test_a_carrier_that_a_hung_controller_left_on_holds_the_other_off(linked, ending):
    for seed in SEEDS:
        duel = pair(seed, linked, cos=True)
        duel.primary.hung = True
        duel.run(1 + seed / 3)
        assert duel.standby.phase is Phase.WAITING
        duel.primary.hung = False
        if ending == "is killed":
            duel.primary.kill()
        duel.run(2)
        assert (duel.overlap, duel.gap) == (0, 0)


def test_when_only_the_services_hang_the_transmitter_is_given_up():
    duel = pair(1)
    duel.primary.services_hung = True
    duel.run(6)
    assert_smooth(duel, duel.standby)


@LINK
@pytest.mark.parametrize("part", ["able", "radiates"])
def test_the_other_takes_over_from_one_whose_hardware_fails(linked, part):
    for seed in SEEDS:
        duel = pair(seed, linked)
        setattr(duel.primary, part, False)
        duel.run(3)
        setattr(duel.primary, part, True)
        duel.run(8)
        assert_smooth(duel, duel.standby)


def test_a_fault_in_what_they_share_causes_one_swap_and_no_more():
    duel = pair(1)
    duel.primary.monitor_works = duel.standby.monitor_works = False
    duel.run(30)
    duel.linked = False
    duel.run(30)
    assert_smooth(duel, duel.standby)
    assert (duel.primary.turns, duel.standby.turns) == (1, 1)


def test_a_standby_that_is_known_to_be_deaf_does_not_trust_the_silence():
    duel = pair(1)
    duel.standby.monitor_works = False
    duel.run(3)
    duel.linked = False
    duel.run(30)
    assert_smooth(duel, duel.primary, gap=0.01)
    duel.standby.monitor_works = True
    duel.run(1)
    duel.primary.kill()
    duel.run(2)
    assert_smooth(duel, duel.standby)


@LINK
def test_an_active_controller_whose_own_monitor_fails_stays_on(linked):
    duel = pair(1, linked)
    duel.primary.monitor_works = False
    duel.run(30)
    assert_smooth(duel, duel.primary, gap=0.01)
    assert duel.primary.arbiter.deaf


def test_a_monitor_that_fails_while_the_link_is_cut_is_put_right_by_the_link():
    duel = pair(1, linked=False)
    duel.standby.monitor_works = False
    duel.run(5)
    duel.linked = True
    duel.run(1)
    duel.forget()
    duel.run(20)
    assert_smooth(duel, duel.standby, gap=0.01)


def test_silence_on_purpose_causes_no_takeover_and_no_signal_after_one():
    duel = pair(1)
    duel.primary.wants_to_send = duel.standby.wants_to_send = False
    duel.run(20)
    assert duel.active is duel.primary
    duel.primary.kill()
    duel.run(10)
    assert duel.active is duel.standby and duel.gap > 29


def test_a_handover_takes_half_a_second():
    for seed in SEEDS:
        duel = pair(seed)
        duel.primary.arbiter.give_way("it was asked to")
        duel.run(10)
        assert_smooth(duel, duel.standby, gap=0.5)


@pytest.mark.parametrize("newer", ["primary", "standby", None])
def test_of_two_that_start_together_the_one_with_the_newer_store_goes_on(newer):
    for seed in range(8):
        duel = Duel(seed, start=False)
        for each in duel.both:
            each.head, each.starts_at = 7 + (each.role == newer), duel.rng.uniform(0, 2)
        duel.run(6)
        assert (duel.active.role, duel.overlap, duel.gap) == (newer or "primary", 0, 0)


def test_two_that_start_with_no_link_clash_only_within_an_instant_and_then_one_gives_way():
    overlaps = []
    for step in range(50, 100):
        duel = Duel(step, linked=False, start=False)
        duel.standby.starts_at, duel.primary.starts_at = 0, step * 0.02
        duel.run(10)
        assert duel.active and duel.gap == 0
        overlaps.append(duel.overlap)
    assert max(overlaps) < 1.2 and sum(map(bool, overlaps)) < 25
