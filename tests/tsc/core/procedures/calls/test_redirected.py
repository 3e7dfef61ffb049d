"""Emergencies that `emergency_to` sends elsewhere. Their GTC is not the one that the caller's radio is waiting for."""

import pytest

from codec.address import Address
from tests.support.air.charts import connect
from tests.support.air.world import GROUP, make_world
from tsc.model.commands import ClearCall
from tsc.model.directory import Rights, Subscriber
from tsc.model.events import Alarm
from tsc.sim.radio.request import short_code

DESK = Address(20, 2)


def site(to, **options):
    world = make_world(units={"20/1": Subscriber(rights=Rights(emergency_to=to))}, **options)
    return world, world.add_radio("20/1"), world.add_radio(str(DESK), groups=[GROUP]), world.add_radio("20/3")


def press(world, caller):
    request = caller.emergency("controller")
    world.wait(lambda: caller.in_call)
    world.run(2)
    return request


def test_one_to_an_unknown_short_code_goes_to_the_radios_own_destination():
    world, caller, desk, _ = site(DESK)
    caller.emergency(short_code(3))
    assert world.run(2, until=lambda: caller.in_call and desk.in_call)


def test_one_to_the_controller_waits_as_long_as_any_other():
    world, caller, desk, other = site(DESK)
    connect(world, desk, other)
    desk.talk(25)
    world.run(1)
    request = caller.emergency("controller")
    assert world.run(30, until=lambda: caller.in_call and desk.channel == caller.channel)
    world.run(25)
    desk.hang_up()
    assert world.wait(request, 3).outcome == "unavailable"


@pytest.mark.parametrize("to", [DESK, GROUP])
@pytest.mark.parametrize("fade_s", [0, 3])
def test_the_control_channel_is_not_lent_until_the_caller_can_obey_its_gtc(to, fade_s):
    world, caller, desk, _ = site(to, traffic=0, warm_up=2.5)
    world.lose("ACKE", times=1, radio=caller)
    caller.emergency("controller")
    world.wait(lambda: world.events_of(Alarm, name="emergency"))
    caller.fade(fade_s)
    assert world.run(fade_s + 3, until=lambda: caller.in_call and desk.in_call)


def test_but_a_caller_that_has_gone_holds_it_up_for_only_ten_seconds():
    world, caller, desk, _ = site(DESK, traffic=0, warm_up=2.5)
    caller.emergency("controller")
    world.wait(lambda: world.events_of(Alarm, name="emergency"))
    caller.switch_off()
    assert world.run(13, until=lambda: desk.in_call)


def test_a_caller_that_leaves_its_call_to_others_is_not_left_waiting():
    world, caller, desk, other = site(GROUP)
    request = press(world, caller)
    world.wait(other.emergency(GROUP))
    world.run(2)
    caller.hang_up()
    assert world.wait(request, 3).outcome == "unavailable"
    assert desk.in_call and other.in_call


@pytest.mark.parametrize("came_first", [True, False])
@pytest.mark.parametrize("hangs_up", [True, False])
def test_nor_is_one_that_has_asked_again_late_in_a_shared_call(came_first, hangs_up):
    world, caller, _, other = site(GROUP)
    if came_first:
        press(world, caller)
    world.wait(other.emergency(GROUP))
    if not came_first:
        press(world, caller)
    world.run(70)
    caller.switch_off()
    caller.switch_on()
    request = press(world, caller)
    if hangs_up:
        caller.hang_up()
    else:
        world.command(ClearCall(call=next(iter(world.calls))))
    assert world.wait(request, 3).outcome == "unavailable"
