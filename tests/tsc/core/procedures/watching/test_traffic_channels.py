from tests.support.air.charts import connect, keep_talking, words
from tests.support.air.world import GROUP, make_world
from tsc.model.commands import SetService
from tsc.model.events import Alarm, CallMoved, ChannelEvent


def converse(world, caller, called, seconds=9):
    """A short call that nobody hangs up. Returns the channel that it was given."""
    channel = connect(world, caller, called)
    caller.talk(1)
    world.run(seconds)
    world.wait(lambda: world.core.at_rest)
    world.run(8)
    return channel


def pairs(world, count):
    radios = world.add_radios(2 * count)
    return list(zip(radios[::2], radios[1::2], strict=True))


def alarms(world):
    return [(alarm.name, alarm.subject, alarm.active) for alarm in world.events_of(Alarm) if alarm.name != "emergency"]


def with_a_deaf_channel():
    world = make_world(calls={"inactivity_s": 10})
    world.deaf.add(102)
    parties = pairs(world, 8)
    return world, parties, [converse(world, *pair) for pair in parties]


def test_a_deaf_channel_is_passed_over_after_three_calls_and_the_third_is_moved():
    world, _, given = with_a_deaf_channel()
    assert given == [102, 103, 102, 103, 102, 103, 103, 103]
    assert alarms(world) == [("channel_deaf", "102", True)]
    assert [(move.from_channel, move.channel) for move in world.events_of(CallMoved)] == [(102, 103)]
    assert world.events_of(ChannelEvent, channel=102)[-1] == ChannelEvent(
        channel=102, state="fault", reason="hears no radios"
    )


def test_it_is_tried_again_every_ten_minutes_until_it_hears():
    world, parties, _ = with_a_deaf_channel()
    world.run(600)
    assert [converse(world, *pair) for pair in parties[:2]] == [102, 103]
    assert len(world.events_of(CallMoved)) == 2
    world.deaf.clear()
    world.run(600)
    assert converse(world, *parties[0]) == 102
    assert alarms(world) == [("channel_deaf", "102", True), ("channel_deaf", "102", False)]


def test_putting_it_in_service_ends_the_alarm_at_once():
    world, parties, _ = with_a_deaf_channel()
    world.command(SetService(channel=102, in_service=True))
    assert (alarms(world)[-1], connect(world, *parties[0])) == (("channel_deaf", "102", False), 102)


def test_two_radios_are_enough_since_they_are_heard_on_the_other_channel():
    world = make_world(calls={"inactivity_s": 10})
    world.deaf.add(102)
    [pair] = pairs(world, 1)
    assert [converse(world, *pair) for _ in range(7)].count(102) == 3


def test_the_last_channel_raises_the_alarm_but_is_not_given_up():
    world = make_world(traffic=1, calls={"inactivity_s": 5})
    world.deaf.add(102)
    assert [converse(world, *pair) for pair in pairs(world, 7)] == [102] * 7
    assert alarms(world) == [("channel_deaf", "102", True)]


def test_a_radio_that_is_never_heard_in_its_calls_is_not_held_against_a_channel():
    world = make_world(calls={"inactivity_s": 5, "late_entry_s": 0})
    silent, a, b = world.add_radios(3)
    for _ in range(6):
        assert connect(world, silent, GROUP) == 102
        silent.switch_off()
        world.run(8)
        silent.switch_on()
        assert converse(world, a, b, 2) == 103
    assert alarms(world) == []


def test_radios_that_say_nothing_are_asked_and_clear_the_channel_of_doubt():
    world = make_world(calls={"inactivity_s": 5})
    for caller, called in pairs(world, 10):
        connect(world, caller, called)
        world.run(15)
    assert alarms(world) == []
    assert len([sent for sent in world.sent("AHY", channel=102) if not sent.control]) == 2  # in every second call


def test_an_emergency_that_is_not_heard_tries_another_channel():
    world = make_world()
    world.deaf.add(102)
    caller, called = world.add_radios(2)
    assert world.wait(caller.emergency(called)).channel == 102
    world.run(15)
    assert (caller.channel, called.channel) == (103, 103)
    caller.hang_up()
    world.run(10)
    assert world.wait(caller.emergency(called)).channel == 103


def test_a_carrier_that_stays_raises_an_alarm_and_the_last_channel_is_used_in_spite_of_it():
    world = make_world()
    caller, called = world.add_radios(2)
    world.call(lambda core: core.set_occupied(102, True))
    world.run(110)
    assert alarms(world) == []
    world.call(lambda core: core.set_occupied(103, True))
    world.run(15)
    assert alarms(world) == [("channel_blocked", "102", True)]
    request = caller.call(called)
    world.run(100)
    assert words(world, "GTC") == []
    assert world.wait(request).outcome == "connected"
    caller.hang_up()
    world.call(lambda core: core.set_occupied(102, False))
    world.run(25)
    assert alarms(world)[1:] == [("channel_blocked", "103", True), ("channel_blocked", "102", False)]


def test_a_blocked_channel_is_used_while_the_other_has_failed():
    world = make_world()
    caller, called = world.add_radios(2)
    world.call(lambda core: core.set_occupied(102, True))
    world.leap(121)
    world.run(1)
    world.fail(103)
    assert world.wait(caller.emergency(called)).channel == 102
    world.run(0.5)
    caller.hang_up()
    world.fail(103, None)
    for _ in range(2):
        world.run(2)
        assert connect(world, caller, called) == 103
        caller.hang_up()


def test_our_own_long_call_on_a_shared_channel_is_no_foreign_carrier():
    world = make_world()
    caller, called = world.add_radios(2)
    connect(world, caller, called)
    world.call(lambda core: core.set_occupied(102, True))  # as a shared channel is while it is keyed
    keep_talking(world, caller)
    world.run(119)
    caller.hang_up()
    world.run(2)
    assert alarms(world) == []
    world.leap(121)
    world.run(1)
    assert alarms(world) == [("channel_blocked", "102", True)]
