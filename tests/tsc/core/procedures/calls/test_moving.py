import pytest

from codec import messages as m
from tests.support.air.charts import assert_at_rest, connect, keep_talking, on_channel, outcomes, words
from tests.support.air.world import CONTROL, GROUP, make_world
from tsc.model.commands import ClearCall, DrainSite, PlaceCall, Proceed, SetService
from tsc.model.events import Alarm, CallEvent, CallMoved, CommandResult, Talk
from tsc.model.orders import Mode
from tsc.model.vocabulary import Step


def disable(world, channel, **fields):
    world.command(SetService(id=f"disable {channel}", channel=channel, in_service=False, **fields))


def result(world, within=30):
    assert world.run(within, until=lambda: world.events_of(CommandResult))
    return world.events_of(CommandResult)[0].outcome, world.events_of(CommandResult)[0].detail


def emergency(world, caller, called):
    assert world.wait(caller.emergency(called)).outcome == "connected"
    world.run(0.5)
    return caller.channel


def is_repeated(world, radio):
    radio.talk(1)
    world.run(0.6)
    repeated = world.transmitters[radio.channel].repeat
    world.run(1)
    return repeated


@pytest.mark.parametrize("called_address", ["20/2", "21/2"])
def test_a_call_is_sent_from_a_channel_that_is_taken_out_of_service_to_another(called_address):
    world = make_world()
    caller, called = world.add_radio("20/1"), world.add_radio(called_address)
    assert connect(world, caller, called) == 102
    stays, since = (caller.current_call, called.current_call), world.slot
    disable(world, 102)
    assert result(world, 1) == ("done", f"moved the call from 20/1 to {called_address} to channel 103")
    world.run(1)
    assert list(dict.fromkeys(on_channel(world, 102, since))) == ["TSC GTC", "TSC CLEAR"]
    assert (caller.current_call, called.current_call) == stays  # they never left the call
    assert (caller.channel, called.channel, world.transmitters[102].mode) == (103, 103, Mode.IDLE)
    assert is_repeated(world, called)
    caller.hang_up()
    world.run(1)
    [record] = world.events_of(CallEvent, state="ended")
    assert (record.outcome, record.channel, called.in_call) == ("completed", 103, False)
    assert world.events_of(CallMoved) == [CallMoved(call=record.call, from_channel=102, channel=103)]
    assert len(world.events_of(CallEvent, state="connected")) == 1


def test_the_move_waits_until_the_talker_can_hear():
    world = make_world()
    caller, called = world.add_radios(2)
    connect(world, caller, called)
    caller.talk(4)
    world.run(1)
    disable(world, 102)
    world.run(2.5)
    assert (world.transmitters[102].repeat, called.channel) == (True, 102)
    world.run(2)
    assert (caller.channel, called.channel) == (103, 103)


def test_a_talker_who_does_not_stop_is_fetched_afterwards():
    world = make_world(calls={"inactivity_s": 60})
    caller, called = world.add_radios(2)
    connect(world, caller, called)
    caller.talk(14)
    world.run(0.5)
    disable(world, 102)
    world.run(12)
    assert (caller.channel, called.channel) == (102, 103)
    assert world.run(16, until=lambda: caller.channel == 103)
    assert [talk.talking for talk in world.events_of(Talk, channel=102)] == [True, False]


def test_the_listeners_of_an_announcement_are_disabled_again_after_the_move():
    world = make_world()
    caller, listener = world.add_radios(2, groups=[GROUP])
    connect(world, caller, GROUP, announcement=True)
    disable(world, 102)
    world.run(1.5)
    assert (listener.channel, listener.current_call.inhibited, caller.current_call.inhibited) == (103, True, False)


@pytest.mark.parametrize("to_group", [False, True])
def test_a_call_on_a_failed_channel_is_set_up_again_from_the_control_channel(to_group):
    world = make_world(calls={"inactivity_s": 5, "late_entry_s": 0})
    caller, called = world.add_radios(2, groups=[GROUP])
    connect(world, caller, GROUP if to_group else called)
    world.fail(102)
    world.run(6)
    assert (caller.channel, called.channel) == (102, 102)  # they wait for TN
    assert world.run(3, until=lambda: (caller.channel, called.channel) == (103, 103))
    world.run(1)
    assert is_repeated(world, caller)
    assert outcomes(world) == []
    caller.hang_up()
    world.fail(102, None)
    assert_at_rest(world)


@pytest.mark.parametrize("preempt", [False, True])
def test_when_two_channels_fail_together_the_emergency_gets_the_one_that_is_left(preempt):
    world = make_world(traffic=3, emergency={"preempt": preempt})
    a, b, c, d = world.add_radios(4)
    assert (connect(world, a, b), emergency(world, c, d)) == (102, 103)
    world.fail(102)
    world.fail(103)
    world.run(22)
    assert (a.in_call, c.channel, d.channel) == (False, 104, 104)
    [lost] = world.events_of(CallEvent, state="ended")
    assert (lost.sender, lost.outcome, lost.channel) == (a.address, "channel_fault", 102)


def test_a_call_that_lost_its_channel_goes_ahead_of_the_queue():
    world = make_world(calls={"queue_limit": 1})
    a, b, c, d, e, f = world.add_radios(6)
    assert (connect(world, a, b), connect(world, c, d)) == (102, 103)
    queued = e.call(f)
    world.run(1)
    disable(world, 102)
    world.run(4)
    c.hang_up()
    assert result(world) == ("done", "moved the call from 20/1 to 20/2 to channel 103")
    world.run(1)
    assert (a.channel, b.channel, queued.outcome) == (103, 103, None)


def test_an_emergency_takes_another_calls_channel():
    world = make_world()
    a, b, c, d = world.add_radios(4)
    assert (connect(world, a, b), emergency(world, c, d)) == (102, 103)
    stay = c.current_call
    disable(world, 103)
    assert result(world, 2) == ("done", "moved the emergency call from 20/3 to 20/4 to channel 102")
    world.run(1)
    assert (a.in_call, c.channel, d.channel, c.current_call, outcomes(world)) == (False, 102, 102, stay, ["preempted"])


def test_an_emergency_with_nowhere_to_go_keeps_its_channel_and_the_operator_is_told():
    world = make_world(traffic=1)
    caller, called = world.add_radios(2)
    emergency(world, caller, called)
    disable(world, 102)
    outcome, detail = result(world)
    assert outcome == "busy"
    assert detail.startswith("the emergency call from 20/1 to 20/2 is still on channel 102, since no other channel")
    assert is_repeated(world, caller)
    world.command(ClearCall(id="clear", channel=102))
    world.run(1)
    assert world.events_of(CommandResult)[-1].detail == "cut off the emergency call from 20/1 to 20/2"
    assert (caller.in_call, world.transmitters[102].mode) == (False, Mode.IDLE)


def test_an_ordinary_call_with_nowhere_to_go_is_cut_off_and_named():
    world = make_world(traffic=1)
    caller, called = world.add_radios(2)
    connect(world, caller, called)
    disable(world, 102)
    assert result(world, 1) == ("done", "cut off the call from 20/1 to 20/2")
    world.run(1)
    assert (outcomes(world), called.in_call) == (["cleared"], False)


def test_an_emergency_outlasts_the_failure_of_the_only_channel():
    world = make_world(traffic=1)
    caller, called = world.add_radios(2)
    emergency(world, caller, called)
    world.fail(102)
    world.run(40)
    world.fail(102, None)
    assert world.run(3, until=lambda: caller.in_call and called.in_call)
    assert outcomes(world) == []


@pytest.mark.parametrize("fails", [False, True])
def test_a_call_moves_to_a_control_channel_that_is_not_dedicated(fails):
    world = make_world(traffic=1, control={"dedicated": False}, warm_up=2.5)
    caller, called = world.add_radios(2)
    assert emergency(world, caller, called) == 102
    world.fail(102) if fails else disable(world, 102)
    world.run(13)
    assert (caller.in_call, called.in_call, caller.channel, called.channel) == (True, True, CONTROL, CONTROL)


def test_a_user_who_redials_while_the_call_has_no_channel_makes_a_new_call():
    world = make_world()
    a, b, c, d = world.add_radios(4)
    assert (connect(world, a, b), connect(world, c, d)) == (102, 103)
    keep_talking(world, c)
    world.fail(102)
    world.run(9)
    again = a.call(b)
    world.run(2)
    c.hang_up()
    assert world.wait(again).outcome == "connected"
    assert len(world.events_of(CallEvent, state="connected", sender=a.address)) == 2


def test_a_channel_that_is_lost_while_it_is_held_for_a_call_is_replaced():
    world = make_world()
    called = world.add_radio("20/2")
    world.command(PlaceCall(gateway="line", call="c", sender="20/900", to="20/2", allowed=Step.RESERVE))
    world.run(1)
    assert (world.calls["c"].state, world.calls["c"].channel) == ("reserved", 102)
    world.fail(102)
    world.command(Proceed(call="c", allowed=Step.CONNECT))
    world.run(1)
    assert (called.channel, {word.chan for word in words(world, m.GTC)}) == (103, {103})


def test_a_channel_that_is_drained_keeps_its_call_and_takes_no_other():
    world = make_world()
    a, b, c, d = world.add_radios(4)
    connect(world, a, b)
    keep_talking(world, a)
    disable(world, 102, drain=True)
    world.run(20)
    assert (a.channel, world.events_of(CommandResult)) == (102, [])
    a.hang_up()
    assert result(world, 2) == ("done", "")
    assert (connect(world, c, d), outcomes(world)) == (103, ["completed"])


def test_a_site_that_is_drained_takes_only_emergencies_and_says_when_it_is_empty():
    world = make_world()
    a, b, c, d = world.add_radios(4)
    connect(world, a, b)
    world.command(DrainSite(id="drain", enabled=True))
    assert world.wait(c.call(d)).outcome == "overload"
    emergency(world, d, c)
    a.hang_up()
    world.run(3)
    assert world.events_of(CommandResult) == []
    d.hang_up()
    assert result(world, 2) == ("done", "")
    world.command(DrainSite(enabled=False))
    connect(world, a, b)
    assert [alarm.active for alarm in world.events_of(Alarm, name="draining")] == [True, False]


def test_of_two_emergencies_that_want_one_channel_the_second_keeps_its_own():
    world = make_world(traffic=3)
    a, b, c, d = world.add_radios(4)
    assert (emergency(world, a, b), emergency(world, c, d)) == (102, 103)
    stays = [radio.current_call for radio in (a, b, c, d)]
    for channel, in_service in ((104, False), (102, False), (103, False), (104, True)):
        world.command(SetService(channel=channel, in_service=in_service))
    world.run(5)
    assert [radio.current_call for radio in (a, b, c, d)] == stays
    assert (a.channel, c.channel, is_repeated(world, c)) == (104, 103, True)
    a.hang_up()
    assert world.run(4, until=lambda: (c.channel, d.channel) == (104, 104))


def test_an_include_is_refused_while_the_call_waits_for_another_channel():
    world = make_world()
    a, b, c, d, e = world.add_radios(5)
    assert (connect(world, a, b), connect(world, c, d)) == (102, 103)
    disable(world, 102)
    assert world.wait(a.include(e)).outcome == "overload"


def test_an_item_that_begins_while_the_call_waits_for_another_channel_is_seen_to_end():
    world = make_world()
    a, b, c, d = world.add_radios(4)
    assert (connect(world, a, b), connect(world, c, d)) == (102, 103)
    disable(world, 102)
    a.talk(5)
    world.run(3)
    assert [talk.talking for talk in world.events_of(Talk, channel=102)] == [True, False]
