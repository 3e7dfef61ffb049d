"""Emergencies in awkward circumstances. The plain cases are in `test_queueing`."""

import pytest

from codec import messages as m
from codec.address import TSCI, Address
from tests.support.air.charts import assert_at_rest, connect, keep_talking, outcomes, raised, words
from tests.support.air.world import CONTROL, GROUP, make_world
from tsc.model.commands import Bar, ClearCall, Divert, PlaceCall
from tsc.model.directory import Rights, Subscriber
from tsc.model.events import Alarm, CallEvent
from tsc.model.orders import Mode


def test_it_waits_for_a_radio_that_is_talking_and_cannot_hear_clear():
    world = make_world()
    dispatcher, other, caller = world.add_radios(3)
    connect(world, dispatcher, other)
    dispatcher.talk(20)
    world.run(1)
    request = world.wait(caller.emergency(dispatcher), 23)
    assert world.run(0.5, until=lambda: dispatcher.channel == request.channel)
    assert request.outcome == "connected"


def test_the_search_outlasts_a_fade_just_after_its_partys_long_item():
    world = make_world()
    dispatcher, other, caller = world.add_radios(3)
    connect(world, dispatcher, other)
    dispatcher.talk(20)
    world.run(1)
    request = caller.emergency(dispatcher)
    world.wait(lambda: not dispatcher.talking)
    world.run(0.2)
    dispatcher.fade(6)
    assert world.wait(request).outcome == "connected"


def test_it_finds_a_radio_among_the_listeners_of_a_group_call():
    world = make_world(traffic=3, groups=[GROUP, "20/6001"])
    dispatcher, caller = world.add_radio("20/1", groups=[GROUP]), world.add_radio("20/2")
    connect(world, world.add_radio("20/3"), GROUP)
    connect(world, bystander := world.add_radio("20/4"), "20/6001")
    assert world.wait(caller.emergency(dispatcher), 5).outcome == "connected"
    assert (outcomes(world), bystander.in_call) == (["preempted"], True)


@pytest.mark.parametrize("called", ["20/2", "21/2"])
@pytest.mark.parametrize("fading", [0, 1])
def test_a_party_that_missed_its_gtcs_gets_more(called, fading):
    world = make_world()
    radios = world.add_radio("20/1"), world.add_radio(called)
    world.lose("GTC", times=5, radio=radios[fading])
    radios[0].emergency(radios[1])
    assert world.run(7, until=lambda: all(radio.in_call for radio in radios))


def test_a_second_emergency_to_the_group_outlasts_the_first():
    world = make_world()
    first, second, member = world.add_radios(3, groups=[GROUP])
    second.switch_off()
    world.wait(first.emergency(GROUP))
    second.switch_on()
    assert world.wait(second.emergency(GROUP), 3).channel == first.channel
    world.run(0.5)
    first.hang_up()
    world.run(2)
    assert (second.in_call, member.in_call, len(raised(world))) == (True, True, 2)
    second.hang_up()
    assert_at_rest(world, within=1)
    assert [str(event.sender) for event in world.events_of(CallEvent, state="ended")] == ["20/1", "20/2"]


def test_an_on_hook_meant_for_an_earlier_call_does_not_end_it():
    world = make_world()
    caller, dispatcher = world.add_radios(2)
    world.lose("AHY", times=2)
    request = caller.emergency(dispatcher)
    world.wait(lambda: world.sent("AHY"))
    world.inject(m.RQQ(pfix=20, ident1=TSCI, ident2=2, status=m.ON_HOOK))
    assert world.wait(request).outcome == "connected"


def test_no_call_is_cleared_while_control_is_only_paused():
    world = make_world(traffic=2)
    a, b, called = world.add_radios(3)
    connect(world, a, b)
    world.call(lambda core: core.pause_control(3))
    world.run(1)
    world.command(PlaceCall(gateway="line", call="in", sender="pabx:1", to=GROUP, emergency=True))
    world.run(4)
    assert (world.calls["in"].state, a.in_call, called.in_call) == ("connected", True, False)


def test_it_clears_an_ordinary_call_rather_than_take_the_control_channel():
    world = make_world(traffic=1, control={"dedicated": False}, warm_up=2.5)
    a, b, caller = world.add_radios(3)
    connect(world, a, b)
    assert world.wait(caller.emergency(GROUP)).channel == 102
    assert world.transmitters[CONTROL].mode is Mode.CONTROL


def test_it_is_not_diverted_to_a_number_that_its_caller_may_not_dial():
    world = make_world()
    caller, dispatcher = world.add_radios(2)
    world.command(Divert(radio=dispatcher.address, to="pstn:0123"))
    assert world.wait(caller.emergency(dispatcher)).outcome == "connected"


@pytest.mark.parametrize(("to", "outcome"), [("pstn:0900", "invalid"), ("20/2", "connected")])
def test_a_clones_emergency_reaches_a_radio_but_no_telephone(to, outcome):
    world = make_world(units={"20/1": Subscriber(serial=1, rights=Rights(pstn=(".",)))})
    world.core.add_router(lambda party: "sip" if ":" in str(party) else None)
    clone, other = world.add_radios(2, serial=2)
    assert world.wait(clone.emergency(to)).outcome == outcome
    if other.in_call or world.run(0.5, until=lambda: other.in_call):
        keep_talking(world, other)
        world.run(1)
        assert world.wait(clone.include("pstn:0900")).outcome == "invalid"
    assert (len(world.events_of(Alarm, name="clone")), world.events_of(CallEvent, state="offered")) == (1, [])


@pytest.mark.parametrize(("disk_s", "connects_s"), [(0.5, 0.6), (30, 1.2)])
def test_it_waits_for_its_alarm_to_be_stored_but_not_for_a_hung_disk(disk_s, connects_s):
    world = make_world(durable=True)
    request = world.add_radio("20/1").emergency(GROUP)
    world.wait(lambda: world.events_of(Alarm))
    began = world.now
    world.after(disk_s, lambda: world.call(lambda core: core.confirm_stored(world.sequence)))
    assert world.wait(request).ended_at - began == pytest.approx(connects_s, abs=0.15)


@pytest.mark.parametrize("members_identify", [False, True])
@pytest.mark.parametrize("wanted", ["talker", "listener"])
def test_it_waits_for_the_pause_in_a_group_call_that_holds_its_party(wanted, members_identify):
    world = make_world(calls={"members_identify": members_identify}, warm_up=0)
    talker, listener, caller = (
        world.add_radio("20/1", groups=[GROUP]),
        world.add_radio("21/2", groups=[GROUP]),
        world.add_radio("20/3"),
    )
    world.run(2)
    connect(world, world.add_radio("20/4"), GROUP)
    talker.talk(40)
    party = talker if wanted == "talker" else listener
    request = world.wait(caller.emergency(party), 43)
    assert world.run(0.5, until=lambda: party.channel == request.channel)


@pytest.mark.parametrize("preempt", [True, False])
def test_it_reaches_a_group_that_is_in_a_call_with_late_entry_off(preempt):
    world = make_world(calls={"late_entry_s": 0, "time_limit_s": 10}, emergency={"preempt": preempt})
    leader, member, caller = *world.add_radios(2, groups=[GROUP]), world.add_radio("20/3")
    connect(world, leader, GROUP)
    request = world.wait(caller.emergency(GROUP), 2)
    world.run(20)
    assert [radio.channel for radio in (leader, member, caller)] == [request.channel] * 3


def test_a_call_that_is_only_ringing_gives_way_without_pre_emption():
    world = make_world(calls={"called_party_answer": True}, emergency={"preempt": False})
    first, called, caller = world.add_radios(3)
    ringing = first.call(called)
    world.wait(lambda: called.ringing)
    assert (world.wait(caller.emergency(called), 2).outcome, world.wait(ringing).outcome) == ("connected", "busy")


def test_it_outlasts_the_queues_time_out_and_its_caller_is_not_called_away_meanwhile():
    world = make_world(calls={"queue_timeout_s": 5}, emergency={"preempt": False})
    dispatcher, other, caller, friend = world.add_radios(4)
    connect(world, dispatcher, other)
    keep_talking(world, other)
    request = caller.emergency(dispatcher)
    world.run(1)
    assert world.wait(friend.call(caller)).outcome == "busy"
    world.run(80)
    other.hang_up()
    assert world.wait(request, 3).outcome == "connected"


@pytest.mark.parametrize("to", ["20/2", GROUP])
def test_its_caller_restarts_and_is_fetched_back(to):
    world = make_world()
    caller, called = world.add_radio("20/1"), world.add_radio("20/2", groups=[GROUP])
    world.wait(caller.emergency(to))
    caller.talk(1)
    world.run(15)
    caller.switch_off()
    caller.switch_on()
    assert world.wait(caller.register()).outcome == "accepted"
    assert world.run(2, until=lambda: caller.in_call)
    assert (called.in_call, outcomes(world)) == (True, [])


def test_silence_does_not_end_it_while_a_radio_is_there():
    world = make_world()
    caller, called = world.add_radios(2)
    world.wait(caller.emergency(called))
    world.run(300)
    assert (caller.in_call, called.in_call) == (True, True)
    caller.switch_off()
    called.switch_off()
    assert_at_rest(world, within=65)
    assert outcomes(world) == ["inactivity"]


def test_a_group_emergency_ends_once_its_caller_has_moved_on_and_nobody_talks():
    world = make_world()
    caller, _ = world.add_radios(2, groups=[GROUP])
    world.wait(caller.emergency(GROUP))
    caller.talk(1)
    world.run(2)
    world.lose("MAINT", times=4)
    caller.hang_up()
    world.wait(caller.call("20/99"))
    assert_at_rest(world, within=65)


@pytest.mark.parametrize("to", ["20/2", "21/2", GROUP])
@pytest.mark.parametrize("second", [False, True])
def test_a_long_fade_after_acke_only_delays_it(to, second):
    world = make_world()
    caller, _, _ = world.add_radio("20/1"), world.add_radio("20/2"), world.add_radio("21/2")
    if second:
        world.wait(world.add_radio("20/9").emergency(GROUP))
    request = caller.emergency(to)
    world.wait(lambda: request.replies)
    caller.fade(20)
    assert world.wait(request, 24).outcome == "connected"


def test_its_party_is_found_after_a_fade():
    world = make_world()
    caller, called = world.add_radios(2)
    called.fade(8)
    assert world.wait(caller.emergency(called), 10).outcome == "connected"


@pytest.mark.parametrize("switch", ["busy", "calls_back"])
def test_it_does_not_heed_the_called_radios_switches(switch):
    world = make_world()
    caller, called = world.add_radio("20/1"), world.add_radio("20/2", **{switch: True})
    assert (world.wait(caller.emergency(called)).outcome, called.in_call) == ("connected", True)


def test_it_takes_a_channel_from_a_talker_who_is_neither_repeated_nor_left_there():
    world = make_world(traffic=1)
    talker, other, caller, called = world.add_radios(4)
    connect(world, talker, other)
    talker.talk(20)
    world.run(1)
    assert world.wait(caller.emergency(called), 2).outcome == "connected"
    assert not world.run(20, until=lambda: world.transmitters[102].repeat)
    assert (talker.calls[-1].ending, caller.in_call, called.in_call) == ("stray", True, True)


def test_it_is_not_diverted_to_a_barred_radio():
    world = make_world()
    caller, away, stolen = world.add_radios(3)
    world.wait(away.divert(stolen))
    world.command(Bar(radio=stolen.address))
    assert (world.wait(caller.emergency(away)).outcome, away.in_call) == ("connected", True)


def test_no_gtc_follows_rqe_for_the_callers_earlier_call():
    world = make_world()
    caller, called, _ = *world.add_radios(2), world.add_radio("21/3")
    caller.call(called)
    world.wait(lambda: world.sent("ACK", link="return"))
    world.lose("GTC", times=2, radio=caller)
    request = caller.emergency("21/3")
    world.wait(lambda: request.replies)
    since = world.slot
    assert world.wait(request).outcome == "connected"
    assert words(world, "GTC", since, ident1=2) == []


@pytest.mark.parametrize("waits_as", ["caller", "called"])
def test_a_listed_member_that_is_waiting_for_another_call_hears_its_groups_emergency(waits_as):
    world = make_world(groups={GROUP: Subscriber(members=(Address(20, 9),))}, calls={"called_party_answer": True})
    other, caller = world.add_radios(2, answers_after=None)
    member = world.add_radio("20/9", groups=[GROUP], answers_after=None)
    member.call(other) if waits_as == "caller" else other.call(member)
    world.run(2)
    request = world.wait(caller.emergency(GROUP))
    assert world.run(2, until=lambda: member.channel == request.channel)
    assert outcomes(world) == ["preempted"]


@pytest.mark.parametrize("data", [False, True])
def test_its_party_is_found_in_the_call_that_took_the_channel_it_missed_clear_on(data):
    world = make_world(traffic=1, calls={"inactivity_s": 30})
    first, party, second, caller = world.add_radios(4)
    connect(world, first, party)
    second.call(world.add_radio("21/8"), data=data)
    world.run(2)
    party.fade(5)
    assert world.wait(caller.emergency(party), 12).outcome == "connected"


def test_its_party_is_found_after_it_missed_the_clear_of_its_group_call():
    world = make_world(emergency={"preempt": False})
    talker, caller = world.add_radios(2)
    party = world.add_radio("20/9", groups=[GROUP])
    connect(world, talker, GROUP)
    talker.talk(30)
    request = caller.emergency(party)
    world.run(12)
    party.fade(2)
    talker.hang_up()
    assert world.wait(request, 6).outcome == "connected"


def test_its_party_is_followed_into_a_second_group_call():
    world = make_world(groups=[GROUP, "20/6001"])
    first, second, caller = world.add_radios(3)
    party = world.add_radio("20/9", groups=[GROUP, "20/6001"])
    connect(world, first, GROUP)
    first.talk(30)
    request = caller.emergency(party)
    world.run(11)
    connect(world, second, "20/6001")
    second.talk(20)
    world.run(2.8)
    first.hang_up()
    assert world.wait(request, 30).outcome == "connected"


def test_it_does_not_wait_out_a_long_item_for_a_listed_member():
    world = make_world(groups={GROUP: Subscriber(members=(Address(20, 9),))})
    talker, caller = world.add_radios(2)
    party = world.add_radio("20/9", groups=[GROUP])
    connect(world, talker, GROUP)
    talker.talk(55)
    assert world.wait(caller.emergency(party), 7).outcome == "connected"


def test_a_lively_group_call_is_not_cleared_for_an_absent_radio_of_another_prefix():
    world = make_world()
    members = world.add_radios(2, groups=[GROUP])
    connect(world, members[0], GROUP)

    def take_turns(first, second):
        first.talk(2)
        world.after(2.6, lambda: take_turns(second, first))

    take_turns(*members)
    assert world.wait(world.add_radio("21/5").emergency("21/77"), 20).outcome == "unavailable"
    assert all(member.in_call for member in members)


def test_one_between_prefixes_takes_a_channel_from_a_talker_too():
    world = make_world(traffic=1)
    talker, listener, caller = world.add_radios(3)
    connect(world, talker, listener)
    talker.talk(50)
    world.run(1)
    assert world.wait(caller.emergency(world.add_radio("21/8")), 3).outcome == "connected"


def test_it_joins_an_emergency_announcement_and_its_caller_is_heard():
    world = make_world()
    announcer, caller = world.add_radios(2)
    channel = world.wait(announcer.emergency(GROUP, announcement=True)).channel
    world.run(2)
    assert world.wait(caller.emergency(GROUP), 2).channel == channel
    world.run(2)
    assert caller.talk(2)
    assert world.run(1, until=lambda: world.transmitters[channel].repeat)


def test_a_radios_earlier_emergency_does_not_keep_the_channel_from_its_next():
    world = make_world(traffic=1)
    caller, called = world.add_radios(2)
    world.wait(caller.emergency(GROUP))
    world.run(1)
    world.lose("MAINT")
    caller.hang_up()
    world.run(1)
    assert world.wait(caller.emergency(called), 3).outcome == "connected"


@pytest.mark.parametrize(("service", "calls"), [("alarm", False), ("call", True)])
def test_a_special_emergency_gives_its_code_and_never_calls_that_ident(service, calls):
    units = {"20/1": Subscriber(rights=Rights(emergency_to=Address(20, 3)))}
    world = make_world(units=units, emergency={"special": service})
    caller, same_as_the_code, desk = world.add_radios(3)
    request = caller.emergency("20/2", special=True)
    world.run(2)
    assert raised(world)[0].text.startswith("emergency call from 20/1, with the special code 2")
    assert (caller.in_call, desk.in_call, same_as_the_code.in_call) == (calls, calls, False)
    assert calls or request.reply_names[:2] == ["ACKE(0)", "ACKB(0)"]


@pytest.mark.parametrize("wanted", ["the only channel", "its party"])
def test_a_caller_that_has_left_its_emergency_to_others_gets_what_its_next_needs(wanted):
    world = make_world(traffic=1 if wanted == "the only channel" else 2)
    caller, first, second, desk = world.add_radios(4)
    world.wait(caller.emergency(first))
    world.run(1)
    world.wait(first.include(second))
    world.run(1)
    caller.hang_up()
    world.run(2)
    assert (first.in_call, second.in_call) == (True, True)
    assert world.wait(caller.emergency(second if wanted == "its party" else desk), 4).outcome == "connected"


def test_an_emergency_is_not_taken_for_deserted_while_no_control_channel_could_fetch_its_radios():
    world = make_world(traffic=1)
    caller, called = world.add_radios(2)
    world.wait(caller.emergency(called))
    world.run(1)
    world.fail(CONTROL)
    for radio in (caller, called):
        radio.switch_off()
    world.run(90)
    for radio in (caller, called):
        radio.switch_on()
    world.fail(CONTROL, None)
    assert world.run(10, until=lambda: caller.in_call and called.in_call)


def test_a_caller_that_is_called_away_by_an_earlier_emergency_has_all_of_tw_to_come_back_in():
    world = make_world(traffic=1)
    holder, held, earlier, caller, called = world.add_radios(5)
    world.wait(holder.emergency(held))
    earlier.emergency(caller)
    world.run(2)
    request = caller.emergency(called)
    world.run(15)
    holder.hang_up()
    world.wait(lambda: caller.in_call)
    world.run(48)
    earlier.hang_up()
    assert world.wait(request).outcome == "connected"


def talk_through_own_gtc(called):
    """The caller is fetched back into an earlier emergency, and is talking when that channel goes to its own."""
    world = make_world(traffic=1)
    earlier, caller, desk = world.add_radio("20/1"), world.add_radio("20/2"), world.add_radio(called)
    world.wait(earlier.emergency(caller))
    world.run(1)
    disconnects = world.lose("MAINT")  # so that it is fetched back
    request = caller.emergency(desk)
    world.wait(lambda: request.acknowledged and caller.in_call)
    disconnects.cancel()
    world.run(1)
    caller.talk(4)
    world.run(1)
    world.command(ClearCall(call=next(iter(world.calls))))
    world.wait(lambda: desk.in_call)
    world.wait(lambda: not caller.talking)
    return world, caller, desk, request


def test_a_caller_that_was_left_on_the_channel_is_not_left_waiting_when_its_party_hangs_up():
    world, _, desk, request = talk_through_own_gtc("20/3")
    world.run(1)
    desk.hang_up()
    assert world.wait(request, 4).outcome == "unavailable"


@pytest.mark.parametrize("called", ["20/3", "21/3"])
def test_its_caller_hanging_up_on_the_last_call_of_the_same_channel_does_not_end_it(called):
    world, caller, desk, request = talk_through_own_gtc(called)
    caller.hang_up()
    world.run(4)
    assert (request.outcome, caller.in_call, desk.in_call) == ("connected", True, True)
    caller.hang_up()
    assert world.run(1, until=lambda: not desk.in_call)


def test_but_it_does_once_its_radio_has_stopped_waiting():
    world, caller, desk, _ = talk_through_own_gtc("20/3")
    world.run(60)
    caller.hang_up()
    assert world.run(1, until=lambda: not desk.in_call)


def miss_whole_call(world, caller, desk, fade_s):
    request = caller.emergency(desk)
    world.wait(lambda: any(ahoy.word.address1 == desk.address for ahoy in world.sent("AHY")))
    caller.fade(fade_s)
    world.wait(lambda: desk.in_call)
    world.run(1)
    desk.hang_up()
    return request


@pytest.mark.parametrize(("traffic", "called"), [(0, "20/2"), (1, "20/2"), (1, "21/2")])
def test_a_caller_that_has_missed_its_whole_call_in_a_fade_is_told_so(traffic, called):
    world = make_world(traffic=traffic, warm_up=2.5)
    request = miss_whole_call(world, world.add_radio("20/1"), world.add_radio(called), 6)
    assert world.wait(request, 12).outcome == "unavailable"
    world.run(3)
    assert_at_rest(world)


def test_so_is_one_that_asked_again_late_in_its_call():
    world = make_world()
    caller, desk = world.add_radios(2)
    world.wait(caller.emergency(desk))
    world.run(70)
    caller.switch_off()
    caller.switch_on()
    world.lose("GTC", radio=caller)
    request = caller.emergency(desk)
    world.wait(lambda: request.acknowledged)
    caller.fade(4)
    world.run(1)
    desk.hang_up()
    assert world.wait(request, 8).outcome == "unavailable"


@pytest.mark.parametrize("slots", range(0, 20, 2))
def test_looking_for_that_caller_does_not_swallow_its_next_emergency(slots):
    world = make_world()
    caller, desk, other = world.add_radio("20/1"), world.add_radio("21/2"), world.add_radio("22/3")
    miss_whole_call(world, caller, desk, 4 + slots * 0.107)
    world.run(1)
    caller.switch_off()
    caller.switch_on()
    assert world.wait(caller.emergency(other), 12).outcome == "connected"
    assert world.run(1, until=lambda: other.in_call) and not desk.in_call
    since = world.slot
    caller.hang_up()
    world.run(10)
    assert not world.sent("ACKV", since=since)


def test_a_radio_that_took_the_others_gtc_when_two_emergencies_crossed_is_not_left_waiting():
    world = make_world()
    one, other = world.add_radios(2)
    missed = world.lose("GTC", radio=other)
    world.wait(one.emergency(other))
    world.lose(lambda sent: sent.name == "GTC" and sent.word.address2 == other.address)
    request = other.emergency(one)
    world.wait(lambda: request.acknowledged)
    missed.cancel()
    world.run(8)
    assert other.in_call and not request.done
    one.hang_up()
    assert world.run(3, until=lambda: other.idle)


def test_an_answer_that_is_on_its_way_as_the_callers_time_runs_out_keeps_it_in_the_queue():
    world = make_world(traffic=1)
    holder, held, caller, called = world.add_radios(4)
    world.wait(holder.emergency(held))
    request = caller.emergency(called)
    world.run(3)
    site = world.core._site

    def run_out(sent):  # as after a long call on a lent control channel
        if sent.name == "AHY" and sent.word.point and sent.word.address2 == caller.address:
            waiting = site.requests.open[caller.address]
            waiting.heard_at = site.clock.now - waiting.patience_s
            site.waiting._expire(waiting)

    world.on_sent.append(run_out)
    world.run(20)
    holder.hang_up()
    assert world.wait(request, 4).outcome == "connected"
