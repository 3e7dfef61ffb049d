"""What commands do to the channels outlasts a restart."""

import pytest

from codec import messages as m
from tests.support.air.charts import connect, outcomes, words
from tests.support.air.world import CONTROL, make_world
from tsc.model.commands import MoveControl, PlaceCall, SetFallback, SetOnAir, SetService
from tsc.model.events import Alarm, CommandResult, Overrides
from tsc.model.orders import Mode, SendBurst
from tsc.model.saved import SavedState


def restart(world, overrides=None):
    saved = SavedState(overrides=overrides or world.events_of(Overrides)[-1])
    world.orders.clear()
    world.restart(saved)
    world.run(3)


def transmitted_on(world):
    return {order.channel for order in world.orders if isinstance(order, SendBurst) or order.mode is not Mode.IDLE}


def test_a_channel_that_is_out_of_service_is_not_keyed_after_a_restart_until_it_is_put_back():
    world = make_world(traffic=2)
    a, b, c, d = world.add_radios(4)
    world.command(SetService(channel=102, in_service=False))
    restart(world)
    assert connect(world, a, b) == 103
    assert transmitted_on(world) == {CONTROL, 103}
    world.command(SetService(channel=102, in_service=True))
    assert connect(world, c, d) == 102
    assert world.events_of(Overrides)[-1] == Overrides()


def test_a_site_that_is_off_the_air_sends_nothing_even_after_a_restart_until_that_is_lifted():
    world = make_world(traffic=1, standby=1)
    caller, called = world.add_radios(2)
    connect(world, caller, called)
    world.command(SetOnAir(id="off", on_air=False))
    world.run(1)
    assert world.events_of(CommandResult)[-1].detail == "cut off the call from 20/1 to 20/2"
    assert ({each.mode for each in world.transmitters.values()}, called.in_call) == ({Mode.IDLE}, False)
    restart(world)
    world.command(PlaceCall(gateway="line", call="c", sender="20/900", to="20/2", emergency=True))
    world.command(SetFallback(enabled=True))
    world.call(lambda core: core.hear_sound(102, type(world.transmitters[102].sound).VOICE))
    world.command(SetFallback(enabled=False))
    world.call(lambda core: core.hold_channel(103, 2))
    world.run(30)
    assert (transmitted_on(world), outcomes(world)) == (set(), ["cleared", "overload"])
    assert {alarm.name for alarm in world.events_of(Alarm)} == {"off_air", "emergency"}
    world.call(lambda core: core.hear_sound(102, type(world.transmitters[102].sound).QUIET))
    world.command(SetOnAir(on_air=True))
    world.run(3)
    connect(world, caller, called)
    assert (world.events_of(Overrides)[-1], world.events_of(Alarm)[-1].active) == (Overrides(), False)


def test_a_store_that_opens_late_still_takes_the_site_off_the_air():
    world = make_world()
    world.call(lambda core: core.restore(SavedState(overrides=Overrides(off_air=True))))
    assert {each.mode for each in world.transmitters.values()} == {Mode.IDLE}


def test_control_starts_where_it_was_moved_and_radios_are_cleared_to_there():
    world = make_world(traffic=1, standby=1)
    caller, called = world.add_radios(2)
    world.command(SetService(channel=CONTROL, in_service=False))
    world.run(3)
    assert world.events_of(Overrides)[-1] == Overrides(out_of_service=(CONTROL,), control_channel=103)
    restart(world)
    assert transmitted_on(world) == {102, 103}
    assert words(world, "CLEAR")[-1] == m.CLEAR(chan=102, cont=103)
    assert connect(world, caller, called) == 102
    world.command(SetService(channel=CONTROL, in_service=True))
    world.run(1)
    world.command(MoveControl(channel=CONTROL))
    world.run(3)
    assert world.events_of(Overrides)[-1] == Overrides()


def test_a_standby_that_took_over_after_a_fault_is_no_override():
    world = make_world(traffic=1, standby=1)
    world.call(lambda core: core.set_fault(CONTROL, "stalled"))
    world.run(2)
    world.command(SetService(channel=102, in_service=False))
    assert world.events_of(Overrides) == [Overrides(out_of_service=(102,))]


@pytest.mark.parametrize("in_file", [False, True])
def test_fall_back_stays_as_a_command_left_it(in_file):
    world = make_world(control={"fallback": in_file})
    world.command(SetFallback(enabled=not in_file))
    restart(world)
    assert isinstance(world.sent(m.Aloha)[-1].word, m.ALHF) is not in_file
    world.command(SetFallback(enabled=in_file))
    assert world.events_of(Overrides)[-1] == Overrides()


def test_what_no_longer_fits_the_site_file_is_dropped():
    world = make_world(traffic=2)
    restart(world, Overrides(out_of_service=(CONTROL, 103, 999), control_channel=102, fallback=False))
    assert world.events_of(Overrides) == [Overrides(out_of_service=(103,))]
    assert world.transmitters[CONTROL].mode is Mode.CONTROL


def test_a_store_that_opens_late_only_takes_channels_out_of_service():
    world = make_world(traffic=2, standby=1)
    assert connect(world, *world.add_radios(2)) == 102
    saved = SavedState(overrides=Overrides(out_of_service=(103,), control_channel=104, fallback=True))
    world.call(lambda core: core.restore(saved))
    world.run(2)
    assert world.events_of(Overrides) == [Overrides(out_of_service=(103,))]
    assert (world.transmitters[CONTROL].mode, outcomes(world)) == (Mode.CONTROL, [])


def test_the_command_is_not_acknowledged_before_it_is_stored():
    world = make_world(durable=True)
    world.command(SetService(id="off", channel=102, in_service=False))
    world.run(1)
    assert world.events_of(CommandResult) == []
    world.call(lambda core: core.confirm_stored(world.sequence))
    assert world.events_of(CommandResult) == [CommandResult(command="off", outcome="done")]


def test_nothing_piles_up_for_the_control_channel_while_the_site_is_off_the_air():
    world = make_world(standby=1, polling={"radios": ["20/1"], "interval_s": 5})
    world.command(SetOnAir(on_air=False))
    for _ in range(200):
        world.leap(3)
        world.call(lambda core: None)
    assert sum(map(len, world.core._site.scheduler._outbox._queues)) < 5
