"""Emergencies, diversions and includes are no way round a radio's rights."""

from pathlib import Path

import pytest

from codec import messages as m
from codec.address import ALLI
from tests.support.air.charts import connect, keep_talking, outcomes, raised, words
from tests.support.air.world import make_world
from tsc.model.events import CallEvent, Talk
from tsc.settings.loader import parse_site

SITE = """
site: {name: bench, system_code: 0x3201, access: open}
interfaces: {rack: {backend: pipe}}
channels: [{number: 101, role: control, interface: rack}]
fleets:
  taxis: {units: 20/1-9, groups: 20/6000, interfleet: false}
  police: {units: 20/21-29, groups: 20/6100}
"""


def world_with(more="", **sections):
    return make_world(directory=parse_site(SITE + more, Path()).directory, **sections)


@pytest.mark.parametrize(
    ("keys", "reached"),
    [
        ("name: plain", ["20/6000", "20/21"]),
        ("allow: system_wide", ["20/6000", "20/21", "all"]),
        ("emergency_reach: any_group", ["20/6000", "20/21", "20/6100"]),
        ("emergency_reach: everyone", ["20/6000", "20/21", "20/6100", "all"]),
        ("emergency_reach: everyone, interfleet: true, barred: true", ["20/6000", "20/21"]),
    ],
)
@pytest.mark.parametrize("to", ["20/6000", "20/21", "20/6100", "all"])
def test_whom_an_emergency_reaches(keys, reached, to):
    world = world_with(f"units: [{{address: 20/1, {keys}}}]")
    world.add_radio("20/21")
    assert world.wait(world.add_radio("20/1").emergency(to)).outcome == ("connected" if to in reached else "invalid")
    assert len(raised(world, name="emergency")) == 1


def test_an_unlisted_radio_cannot_call_a_listed_site_away():
    world = world_with(site={"access": "listed"})
    assert world.wait(world.add_radio("20/99").emergency("all")).outcome == "invalid"


@pytest.mark.parametrize("destination", ["20/2", "21/2", "20/6000"])
@pytest.mark.parametrize("to", ["all", "20/6100", "controller"])
def test_an_emergency_that_may_not_go_where_it_asks_goes_to_the_radios_own_destination(destination, to):
    world = world_with(f"units: [{{address: 20/1, emergency_to: {destination}}}]")
    caller, bystander = world.add_radio("20/1"), world.add_radio("20/21", groups=["20/6100"])
    dispatcher = world.add_radio("21/2") if destination == "21/2" else world.add_radio("20/2", groups=["20/6000"])
    caller.emergency(to)
    world.run(2)
    assert (caller.channel, dispatcher.channel, bystander.in_call) == (102, 102, False)
    assert words(world, "GTC", ident1=ALLI) == []
    caller.hang_up()
    assert world.run(3, until=lambda: caller.idle)


@pytest.mark.parametrize(
    ("guests", "blocked", "outcome"),
    [
        ("", "20/2", "invalid"),
        ("", "20/98", "accepted"),
        ("guests: {allow: third_party_diversion}", "20/2", "accepted"),
    ],
)
def test_a_guest_diverts_a_listed_unit_only_if_the_site_file_says_so(guests, blocked, outcome):
    world = world_with(guests)
    guest = world.add_radio("20/99")
    assert world.wait(guest.divert(guest, blocked=blocked)).outcome == outcome


def test_a_barred_member_that_names_itself_is_not_repeated_and_is_disabled():
    world = world_with("units: [{address: 20/9, barred: true}]", calls={"members_identify": True}, warm_up=0)
    caller, barred = world.add_radio("20/1"), world.add_radio("20/9", groups=["20/6000"])
    world.run(2)
    connect(world, caller, "20/6000")
    barred.talk(2)
    world.run(3.5)
    assert (world.events_of(Talk), barred.current_call.inhibited) == ([], True)


@pytest.mark.parametrize(("caller_s", "others_s", "lasts_s"), [(600, 6, 9), (6, 600, 6)])
def test_an_include_lifts_no_time_limit(caller_s, others_s, lasts_s):
    world = world_with(
        f"units: [{{address: 20/1, time_limit_s: {caller_s}}}, {{address: 20/2-3, time_limit_s: {others_s}}}]"
    )
    caller, first, second = world.add_radios(3)
    connect(world, caller, first)
    world.after(2.5, caller.hang_up)
    world.wait(first.include(second))
    world.run(4)
    keep_talking(world, first)
    world.run(10)
    ended = world.events_of(CallEvent, state="ended", joins=None)[0]
    assert (ended.outcome, ended.duration_s) == ("time_limit", pytest.approx(lasts_s, abs=0.4))


def test_an_include_that_is_cancelled_too_late_is_reported_as_done():
    world = world_with()
    caller, called, third = world.add_radios(3)
    channel = connect(world, caller, called)
    world.wait(caller.include(third))
    world.run(1)
    since = world.slot
    world.inject(m.RQX(pfix=20, ident1=3, ident2=1), channel=channel)
    world.run(1)
    assert ([ack.qual for ack in words(world, "ACK", since)], third.in_call, outcomes(world)) == ([0], True, [])
