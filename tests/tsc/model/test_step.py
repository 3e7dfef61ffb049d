"""Sites that take turns on one control channel. `benchmarks/time_shared.py` runs them for an hour."""

from itertools import pairwise

import pytest

from codec.framing import SLOT_SECONDS
from tests.support.air.shared_air import CODES, offer_traffic, three_sites
from tsc.model.step import Step
from tsc.model.time_sharing import TimeSharing
from tsc.sim.air.time_shared import PATIENT

CLOCK = TimeSharing(sites=CODES)
LISTENING = TimeSharing(sites=CODES, step="listening", listen_port=2)
CYCLE_S = CLOCK.cycle_s


@pytest.mark.parametrize(("step", "lag"), [("clock", 0), ("listening", 1)])
def test_three_sites_serve_their_radios_in_turn(step, lag):
    air = three_sites(step, lag=lag)
    requests, users = offer_traffic(air, calls_per_hour=12)
    air.run(70)
    for each in users:
        each.stop()
    air.run(40)
    assert not air.overlaps
    assert len(requests) > 15 and {request.outcome for request in requests} == {"connected", "accepted"}
    for site in air.sites:
        turns = [turn for turn in air.turns if turn.site is site]
        assert max(later.start - earlier.end for earlier, later in pairwise(turns)) < 3.2
        assert all((report.sent[0].name == "MARK") == (report.number % 10 == 0) for report in site.slots)


def test_a_crowd_of_registrations_and_an_emergency_get_through_the_turns():
    air = three_sites("clock")
    site = air.sites[1]
    a, b = site.add_radios(2, parameters=PATIENT)
    air.run(5)
    crowd = site.add_radios(25, first=10, parameters=PATIENT, registers=True)
    air.run(5)
    emergency = a.emergency(b)
    air.run(100)
    assert emergency.outcome == "connected" and all(radio.registered_at for radio in crowd)


def followed(step, hear, seconds, ppm):
    """The error of each turn of the second site, or None, while its clock is `ppm` fast and `hear` keeps it in step."""
    errors = []
    for cycle in range(round(seconds / CYCLE_S)):
        true = cycle * CYCLE_S
        hear(true, true * (1 + ppm * 1e-6) + 77)
        due = step.next_turn(true * (1 + ppm * 1e-6) + 77.1, 0.04)
        errors.append(None if due is None else (due - 77) / (1 + ppm * 1e-6) - true - 13 * SLOT_SECONDS)
    return errors


@pytest.mark.parametrize("ppm", [-100, 50])
@pytest.mark.parametrize("sharing", [CLOCK, LISTENING])
def test_a_site_keeps_step_for_an_hour_then_stops_before_it_has_drifted_too_far(sharing, ppm):
    step = Step(sharing, CODES[1])

    def hear(true, own):
        if true < 3600 or true > 4500:
            step.read_clock(own, true, 0) if sharing is CLOCK else step.hear_mark(own, CODES[0])

    errors = followed(step, hear, 4600, ppm)
    silent = [cycle * CYCLE_S for cycle, error in enumerate(errors) if error is None]
    assert max(abs(error) for error in errors if error is not None) < 0.04
    assert silent[0] == 0 and 3880 < silent[1] < 3910 and silent[-1] < 4510


def test_a_clock_that_jumps_stops_the_site_until_it_has_held_for_a_cycle():
    step = Step(CLOCK, CODES[1])
    errors = followed(step, lambda true, own: step.read_clock(own, true - (true > 10), 0), 20, 0)
    assert errors == [None, pytest.approx(0, abs=1e-6), pytest.approx(0, abs=1e-6), None, pytest.approx(1)]


def test_a_vague_clock_is_not_used():
    step = Step(CLOCK, CODES[1])
    assert set(followed(step, lambda true, own: step.read_clock(own, true, 0.2), 30, 0)) == {None}


@pytest.mark.parametrize(("code", "stretch"), [(CODES[0], 1.1), (CODES[1], 1), (CODES[2], 1), (0x1234, 1)])
def test_a_site_follows_no_other_cycle_and_neither_itself_a_later_site_nor_a_stranger(code, stretch):
    step = Step(LISTENING, CODES[1])
    assert set(followed(step, lambda true, own: step.hear_mark(true * stretch, code), 60, 0)) == {None}


def test_the_third_site_follows_the_second_and_the_first_rejoins_after_a_restart():
    air = three_sites("listening")
    first, _, third = air.sites
    air.hears = lambda listener, sender: {listener, sender} != {first, third}
    air.run(10)
    first.sending = False
    air.run(6.3)
    first.keeping.forget()
    first.sending = True
    air.run(30)
    assert not air.overlaps and {turn.site for turn in air.turns[-3:]} == set(air.sites)
