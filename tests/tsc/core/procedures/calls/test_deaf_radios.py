"""Radios are deaf while they talk and in fades, so what was sent may not have been heard."""

import pytest

from codec.address import REGI, Address
from tests.support.air.charts import connect, keep_talking, outcomes, words
from tests.support.air.world import GROUP, make_world
from tsc.model.directory import Subscriber
from tsc.model.events import Talk


def converse(world, *radios):
    for radio in radios:
        radio.talk(0.5)
        world.run(1.2)


def fade_at_grant(world, radio, seconds):
    """Call this when the request has been made. The fade begins with the called radio's reply."""

    def watch(sent):
        if sent.name == "ACK" and not sent.forward and radio.faded_until < 0:
            radio.fade(seconds)

    world.on_sent.append(watch)
    world.wait(lambda: radio.faded_until > 0)


@pytest.mark.parametrize("called_address", ["20/2", "21/2"])
@pytest.mark.parametrize("fading", [0, 1])
@pytest.mark.parametrize(("fade_s", "within_s"), [(0.45, 1.2), (3, 4.5), (11, 15)])
def test_a_party_that_missed_both_gtcs_is_fetched(called_address, fading, fade_s, within_s):
    world = make_world(calls={"inactivity_s": 30})
    radios = world.add_radio("20/1"), world.add_radio(called_address)
    radios[0].call(radios[1])
    fade_at_grant(world, radios[fading], fade_s)
    world.run(0.4)
    assert not radios[fading].in_call
    assert world.run(within_s, until=lambda: radios[fading].in_call)


@pytest.mark.parametrize("fading", [0, 1])
def test_a_party_that_never_arrived_is_told_when_the_call_ends(fading):
    world = make_world()
    radios = world.add_radios(2)
    radios[0].call(radios[1])
    fade_at_grant(world, radios[fading], 2)
    world.run(1)
    radios[1 - fading].hang_up()
    assert world.run(3, until=lambda: radios[fading].in_range and radios[fading].idle)
    assert not radios[fading].calls


@pytest.mark.parametrize("sends_maintenance", [True, False])
@pytest.mark.parametrize("next_called", ["20/4", "21/4"])
def test_a_channel_waits_for_a_radio_that_talks_through_its_time_limit(sends_maintenance, next_called):
    world = make_world(traffic=1, calls={"time_limit_s": 4})
    talker, listener, caller = world.add_radios(3, sends_maintenance=sends_maintenance)
    connect(world, talker, listener)
    request = caller.call(world.add_radio(next_called))
    talker.talk(10)
    world.run(9.5)
    assert (listener.in_call, world.transmitters[102].repeat, request.done) == (False, False, False)
    assert world.wait(request, 4).outcome == "connected"
    assert talker.calls[-1].ending == "cleared"


def test_a_call_and_a_message_wait_for_a_radio_that_talks_through_clear():
    world = make_world(calls={"time_limit_s": 4})
    talker, listener, caller, writer = world.add_radios(4)
    connect(world, talker, listener)
    talker.talk(12)
    requests = caller.call(talker), writer.send_status(talker, 5)
    assert [world.wait(request).outcome for request in requests] == ["connected", "accepted"]


def test_a_radio_that_starts_to_talk_as_clear_goes_out_gets_another():
    world = make_world()
    caller, called = world.add_radios(2, sends_maintenance=False)
    connect(world, caller, called)
    called.fade(1)
    caller.hang_up()
    world.run(1.5)
    called.talk(1)
    assert world.run(2, until=lambda: not called.in_call)
    assert called.calls[-1].ending == "cleared"


@pytest.mark.parametrize(("next_caller", "ending"), [("20/3", "stray"), ("21/3", "cleared")])
def test_a_radio_that_missed_clear_is_gone_before_the_next_call_is_heard(next_caller, ending):
    world = make_world(traffic=1)
    stray, called = world.add_radios(2)
    connect(world, stray, called)
    stray.fade(1)
    called.hang_up()
    world.run(1.5)
    assert stray.in_call
    connect(world, world.add_radio(next_caller), called)
    assert stray.calls[-1].ending == ending


def test_a_stray_that_comes_out_of_its_fade_late_is_sent_away_as_an_item_begins():
    world = make_world(traffic=1)
    stray, called, caller = world.add_radios(3)
    connect(world, stray, called)
    stray.fade(3.2)
    called.hang_up()
    world.run(1)
    connect(world, caller, called)
    world.wait(lambda: stray.in_range)
    caller.talk(5)
    assert world.run(0.4, until=lambda: not stray.in_call)


def test_a_stray_that_talks_in_a_call_with_no_label_is_cleared_and_the_parties_come_back():
    world = make_world(traffic=1)
    stray, other, caller, called = *world.add_radios(3), world.add_radio("21/4")
    connect(world, stray, other)
    stray.fade(4)
    other.hang_up()
    world.run(1)
    connect(world, caller, called)
    world.wait(lambda: stray.in_range)
    stray.talk(1)
    assert not world.run(3.5, until=lambda: world.transmitters[102].repeat)
    assert (stray.in_call, caller.in_call, called.in_call, len(outcomes(world))) == (False, True, True, 1)


@pytest.mark.parametrize("talked", [True, False])
def test_a_redial_after_both_radios_timed_out_is_a_new_call(talked):
    world = make_world()
    caller, called = world.add_radios(2)
    connect(world, caller, called)
    converse(world, *(caller, called) * talked)
    caller.fade(7.2)
    called.fade(60)
    world.run(7.2)
    assert world.wait(caller.call(called)).outcome == "unavailable"


def test_a_radio_that_has_answered_does_not_time_out_in_the_queue():
    world = make_world(traffic=1, calls={"called_party_answer": True})
    first, second, caller, called = world.add_radios(4, answers_after=1)
    connect(world, first, second)
    keep_talking(world, first)
    caller.call(called)
    world.wait(lambda: called.incoming)
    assert not world.run(100, until=lambda: not called.incoming)
    first.hang_up()
    assert world.run(3, until=lambda: called.in_call)


def test_a_call_is_not_idle_while_its_include_rings():
    world = make_world(calls={"called_party_answer": True, "inactivity_s": 4})
    caller, called = world.add_radios(2, off_hook=True)
    connect(world, caller, called)
    assert world.wait(caller.include(world.add_radio("20/3", answers_after=9))).outcome == "accepted"


def test_a_late_listener_is_disabled_while_the_announcement_goes_on():
    world = make_world()
    caller, late = world.add_radios(2, groups=[GROUP])
    late.fade(3)
    connect(world, caller, GROUP, announcement=True)
    caller.talk(20)
    world.wait(lambda: late.in_call)
    assert world.run(0.7, until=lambda: late.current_call.inhibited)


@pytest.mark.parametrize(("arrives", "fetched"), [(None, False), ("20/3", True), ("20/4", False)])
def test_late_entry_leaves_a_member_that_has_hung_up_alone_until_another_member_arrives(arrives, fetched):
    members = tuple(Address(20, ident) for ident in (1, 2, 3))
    world = make_world(groups={GROUP: Subscriber(members=members)})
    caller, member = world.add_radios(2, groups=[GROUP])
    connect(world, caller, GROUP)
    keep_talking(world, caller)
    world.run(13)
    member.hang_up()
    if arrives:
        world.add_radio(arrives).register()
    assert world.run(20, until=lambda: member.in_call) == fetched


def test_late_entry_stops_when_a_member_is_known_to_have_hung_up():
    world = make_world()
    caller, joiner = world.add_radio("20/1"), world.add_radio("20/2", groups=[GROUP], on=False)
    connect(world, caller, GROUP)
    converse(world, caller)
    joiner.switch_on()
    connect(world, joiner, GROUP)
    joiner.hang_up()
    assert not world.run(12, until=lambda: joiner.in_call)


def test_a_member_of_another_prefix_is_repeated():
    world = make_world(calls={"members_identify": True}, warm_up=0)
    caller, visitor = world.add_radio("20/1"), world.add_radio("45/77", groups=[GROUP])
    world.run(2)
    connect(world, caller, GROUP)
    converse(world, visitor)
    assert (world.events_of(Talk)[0].radio, visitor.in_call) == (visitor.address, True)


def test_a_radio_that_sends_no_maint_is_repeated_to_the_end_of_a_long_item():
    world = make_world()
    caller, called = world.add_radios(2, sends_maintenance=False)
    channel = connect(world, caller, called)
    caller.talk(55)
    world.run(0.2)
    assert not world.run(54, until=lambda: not world.transmitters[channel].repeat)


def test_the_squelch_tail_is_short_and_a_flutter_does_not_end_the_item():
    world = make_world()
    world.open_squelch = True
    caller, called = world.add_radios(2)
    transmitter = world.transmitters[connect(world, caller, called)]
    caller.talk(4)
    world.run(1)
    caller.fade(0.6)
    assert world.run(0.3, until=lambda: not transmitter.repeat)
    assert world.run(0.5, until=lambda: transmitter.repeat)
    assert [(talk.talking, talk.radio) for talk in world.events_of(Talk)] == [(True, caller.address)]


def test_a_demanded_registration_gets_no_acki_even_from_a_slow_store():
    world = make_world(durable=True, registration={"on_demand": True})
    radio = world.add_radio("20/1")
    radio.send_status("controller", 5)
    world.run(1)
    assert radio.registered
    assert words(world, "ACKI", ident1=REGI) == []


@pytest.mark.parametrize("fade_s", [1.2, 2, 5])
def test_a_silent_stray_does_not_stay_in_a_call_with_no_label(fade_s):
    world = make_world(traffic=1)
    first, stray, caller = world.add_radios(3)
    called = world.add_radio("21/8")
    connect(world, first, stray)
    request = caller.call(called)
    world.run(2)
    stray.fade(fade_s)
    first.hang_up()
    channel = world.wait(request).channel
    world.run(fade_s + 2.5)
    assert (stray.in_call, caller.channel, called.channel) == (False, channel, channel)


def test_the_label_is_sent_when_a_fade_hides_the_pause_between_two_items():
    world = make_world(traffic=1, calls={"inactivity_s": 30, "periodic_interval_s": 0})
    first, stray, caller, called = world.add_radios(4)
    world.run(11)  # for the BCAST that turns periodic messages off
    connect(world, first, stray)
    stray.fade(6)
    first.hang_up()
    world.run(1)
    connect(world, caller, called)
    caller.talk(15)
    world.after(14.7, lambda: caller.fade(1.3))
    world.after(15.7, lambda: caller.talk(10))
    world.run(14)
    assert stray.in_call
    world.run(2)
    assert (stray.in_call, caller.talking) == (False, True)


def test_the_label_is_repeated_for_a_stray_that_talked_through_a_long_fade():
    world = make_world(traffic=1, calls={"inactivity_s": 30})
    first, stray, caller, called = world.add_radios(4)
    connect(world, first, stray)
    caller.call(called)
    world.run(2)
    stray.fade(6)
    first.hang_up()
    world.after(5, lambda: (stray.talk(5), stray.fade(5.5)))
    world.run(20)
    assert (stray.in_call, caller.in_call) == (False, True)
