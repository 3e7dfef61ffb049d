"""Sites that restart while cut off, are restored from a backup, or die, and emergencies that reach several."""

import pytest

from codec.address import Address
from tests.support.air.region import Region
from tsc.gateways.network.protocol.saved import Saved
from tsc.model.commands import AcknowledgeAlarm, Bar
from tsc.model.events import Registration

ONE = Address(20, 1)
WALLS = {
    "right": lambda region: lambda: 1e9 + region.now,
    "stopped": lambda region: lambda: 0.0,
    "wild": lambda region: lambda: region.rng.choice([-1, 1]) * region.now * 1e5,
}


def change(site, barred):
    """The radio turns up at a site, whose operator bars it or lifts its bar."""
    site.do(lambda: site.node.on_event(Registration(radio=ONE)))
    for value in (not barred, barred):
        site.world.command(Bar(radio=ONE, barred=value))
    site.region.run(1)


def two_restarts(wall, reboot, west_bars, east_comes):
    """West changes the radio in a run in which it is cut off. East does the opposite while west is down."""
    region = Region("east", "west")
    east, west = region
    west.wall = WALLS[wall](region)
    for gap in ("before", "after"):
        west.kill(will=True)
        region.run(8)
        if gap == east_comes:
            change(east, not west_bars)
        region.run(3)
        west.start(connect=gap == "after", reboot=reboot)
        if gap == "before":
            change(west, west_bars)
    region.run(3)
    (outcome,) = {(ONE in site.core_state.barred, site.node.site_of(ONE)) for site in region}
    return outcome


@pytest.mark.parametrize(("wall", "reboot"), [("wild", False), ("right", True)])
@pytest.mark.parametrize("west_bars", [True, False])
def test_the_later_change_wins_over_two_restarts(wall, reboot, west_bars):
    assert two_restarts(wall, reboot, west_bars, "before") == (west_bars, "west")
    assert two_restarts(wall, reboot, west_bars, "after") == (not west_bars, "east")


@pytest.mark.parametrize("wall", ["stopped", "wild"])
def test_with_no_clock_to_go_by_a_later_bar_is_still_never_undone(wall):
    assert two_restarts(wall, True, True, "before") == (True, "west")
    assert two_restarts(wall, True, False, "after")[0]


@pytest.mark.parametrize(("restored", "other"), [("east", "west"), ("west", "east")])
def test_a_site_with_only_its_store_left_has_its_radios_but_not_those_that_moved_on(restored, other):
    region = Region("east", "west")
    came, left = region.radio(other, 1), region.radio(restored, 2)
    region.roam(came, restored)
    region.roam(left, other)
    region.run(1)
    for site in region:
        site.kill()
    region[restored].saved = Saved()
    for site in region:
        site.start()
    region.wait(lambda: region.agree(came, restored) and region.agree(left, other), 5)


def down(site):
    return {alarm.subject: alarm for alarm in site.alarms.values() if alarm.name == "network_site_down"}


@pytest.mark.parametrize("will", [True, False])
def test_a_dead_site_raises_an_alarm_until_it_is_back_but_a_restart_does_not(will):
    region = Region("east", "west")
    east, west = region
    region.run(3)
    west.kill(will)
    region.run(8)
    west.start()
    assert not region.run(10, lambda: down(east))
    west.kill(will)
    region.wait(lambda: down(east).keys() == {"west"}, 30)
    west.start()
    region.wait(lambda: not down(east), 5)


def test_a_site_that_dies_as_soon_as_it_has_been_met_is_missed_too():
    region = Region("east", "west")
    east, west = region
    west.kill(True)
    assert region.run(30, lambda: down(east).keys() == {"west"})


def test_a_dead_site_is_remembered_over_a_restart_until_its_alarm_is_acknowledged():
    region = Region("east", "west")
    east, west = region
    region.run(3)
    west.kill()
    east.kill()
    east.start()
    region.wait(lambda: down(east), 20)
    east.world.command(AcknowledgeAlarm(alarm=down(east)["west"].alarm))
    region.run(1)
    east.kill()
    east.start()
    assert not region.run(20, lambda: down(east))


def test_a_site_that_is_off_the_air_raises_it_too_and_one_that_is_cut_off_blames_nobody():
    region = Region("east", "north", "west")
    east, north, west = region
    region.run(3)
    north.do(lambda: north.node.set_profile(north.profile.model_copy(update={"control_channel": None})))
    west.cut_off()
    region.run(18)
    assert "off the air" in down(east)["north"].text and "does not answer" in down(east)["west"].text
    assert not down(west)


def emergencies(site):
    return [alarm for alarm in site.alarms.values() if alarm.name == "emergency"]


def acknowledge(site):
    site.world.command(AcknowledgeAlarm(alarm=emergencies(site)[0].alarm))
    site.region.run(0.1)


@pytest.fixture
def after_an_emergency():
    region = Region("east", "west")
    caller, called = region.radio("east", 1), region.radio("west", 2)
    region.wait(caller.emergency(called))
    region.run(1)
    caller.hang_up()
    region.wait(lambda: region.at_rest)
    assert all(map(emergencies, region))
    return region, caller, called


@pytest.mark.parametrize(("here", "there"), [("east", "west"), ("west", "east")])
@pytest.mark.parametrize("mishap", [None, "messages lost", "both restart"])
def test_an_emergency_that_is_acknowledged_at_one_site_ends_at_the_other(after_an_emergency, here, there, mishap):
    region = after_an_emergency[0]
    region.loss = 1 if mishap else 0
    acknowledge(region[here])
    region.run(1)
    assert bool(emergencies(region[there])) == bool(mishap)
    region.loss = 0
    for site in region if mishap == "both restart" else ():
        site.kill()
        site.start()
    region.wait(lambda: not emergencies(region[there]), 10)


def test_a_late_acknowledgement_does_not_hide_a_new_press_of_the_button(after_an_emergency):
    region, caller, called = after_an_emergency
    east, west = region
    west.cut_off()
    acknowledge(west)
    region.wait(caller.emergency(called))
    west.connect()
    region.run(12)
    assert emergencies(east) and not emergencies(west)
