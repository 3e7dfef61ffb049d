"""Regrouping. No radio here is programmed with the incident group's address."""

import pytest

from codec.address import Address
from tests.support.air.charts import assert_at_rest, connect, words
from tests.support.air.world import GROUP, make_directory, make_world
from tsc.model.commands import Bar, PlaceCall, SendShortData, SetService
from tsc.model.directory import Rights, Subscriber
from tsc.model.edits import SUBSCRIBERS, edited
from tsc.model.events import CommandResult, Talk
from tsc.model.saved import Entry

FIRE, INCIDENT = Address(30, 7000), Address(20, 8100)


def regroup(world, *members):
    edit = {"adds": "incident", "name": "Flood", "members": list(map(str, members))} if members else {}
    world.directory = edited(world.directory, [Entry(SUBSCRIBERS, str(INCIDENT), edit, 0)])
    world.call(lambda core: core.reconfigure(world.settings, world.directory))


def flood():
    """A crew, a fire engine of another prefix, two single radios, and one that has no part in it."""
    world = make_world(groups=(GROUP, FIRE), calls={"inactivity_s": 30})
    crew, engine = world.add_radio("20/1", groups=[GROUP]), world.add_radio("30/1", groups=[FIRE])
    singles = world.add_radio("20/2"), world.add_radio("40/3")
    regroup(world, GROUP, FIRE, "20/2", "40/3")
    return world, [crew, engine, *singles], world.add_radio("20/4")


def together(radios):
    return all(radio.in_call for radio in radios) and len({radio.channel for radio in radios}) == 1


@pytest.mark.parametrize("how", ["own group", "other prefix", "dialled", "emergency", "line"])
def test_a_call_to_the_incident_or_a_patched_group_fetches_every_member(how):
    world, members, outsider = flood()
    crew, engine, single, _ = members
    if how == "line":
        world.command(PlaceCall(gateway="desk", call="c", sender="20/9", to=INCIDENT))
    elif how == "emergency":
        crew.emergency(GROUP)
    else:
        caller, called = {"own group": (crew, GROUP), "other prefix": (engine, FIRE), "dialled": (single, INCIDENT)}[
            how
        ]
        caller.call(called)
    assert world.run(6, until=lambda: together(members)), world.chart()
    world.run(2)
    for radio in members:
        before = len(world.events_of(Talk, talking=True))
        radio.talk(0.5)
        world.run(1.5)
        assert len(world.events_of(Talk, talking=True)) > before, radio
    assert together(members) and not outsider.in_call


def test_a_member_that_hangs_up_stays_out_and_the_caller_ends_the_call():
    world, (crew, engine, single, far), _ = flood()
    connect(world, crew, GROUP)
    world.run(3)
    single.hang_up()
    world.run(6)
    assert together([crew, engine, far]) and not single.in_call
    crew.hang_up()
    assert_at_rest(world)


def test_a_member_is_fetched_when_it_is_free_or_switched_on_or_added_and_a_barred_one_never():
    world, (crew, engine, single, far), outsider = flood()
    barred, late = world.add_radio("20/5"), world.add_radio("20/6")
    world.command(Bar(radio="20/5"))
    regroup(world, GROUP, FIRE, "20/2", "40/3", "20/5")
    connect(world, single, outsider)
    far.switch_off()
    connect(world, crew, GROUP)
    world.run(4)
    assert together([crew, engine]) and single.channel == outsider.channel
    outsider.hang_up()
    far.switch_on()
    far.register()
    regroup(world, GROUP, FIRE, "20/2", "40/3", "20/5", "20/6")
    assert world.run(8, until=lambda: together([crew, engine, single, far, late])), world.chart()
    assert not barred.in_call


def test_a_patched_groups_own_call_joins_the_one_that_goes_on():
    world, (crew, engine, *_), _ = flood()
    channel = connect(world, crew, GROUP)
    world.run(8)
    engine.hang_up()
    world.run(1)
    assert connect(world, engine, FIRE) == channel


def test_fifty_members_come_within_seconds_and_then_leave_the_control_channel_alone():
    world = make_world(calls={"inactivity_s": 30})
    caller, members = world.add_radio("20/99", groups=[GROUP]), world.add_radios(49)
    regroup(world, GROUP, *(radio.address for radio in members))
    caller.emergency(GROUP)
    assert world.run(12, until=lambda: together([caller, *members]))
    world.run(15)
    before = len(words(world, "GTC")) + len(words(world, "AHY"))
    world.run(10)
    assert len(words(world, "GTC")) + len(words(world, "AHY")) - before < 20


def test_once_dissolved_each_group_is_alone_again():
    world, (crew, *others), _ = flood()
    regroup(world)
    connect(world, crew, GROUP)
    world.run(3)
    assert not any(radio.in_call for radio in others)


def test_an_incident_takes_no_text_and_no_call_from_a_fleet_that_may_call_none_of_its_members():
    taxi = Subscriber(fleet="taxi", rights=Rights(interfleet=False))
    world = make_world(directory=make_directory({"20/1": taxi}, {GROUP: Subscriber(fleet="fire")}))
    regroup(world, GROUP)
    assert world.wait(world.add_radio("20/1").call(INCIDENT)).outcome != "connected"
    world.command(SendShortData(id="m", to=INCIDENT, text="hello"))
    world.run(1)
    assert world.events_of(CommandResult, command="m")[0].outcome == "denied"


@pytest.mark.parametrize("fails", [False, True])
def test_every_member_follows_the_call_to_another_channel(fails):
    world, members, _ = flood()
    channel = connect(world, members[0], GROUP)
    world.run(2)
    if fails:
        world.fail(channel)
    else:
        world.command(SetService(channel=channel, in_service=False))
    assert world.run(20, until=lambda: together(members) and members[0].channel != channel), world.chart()
