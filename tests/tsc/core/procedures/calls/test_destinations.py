"""Lists of destinations, and what an emergency's alarm says about its call."""

from dataclasses import replace

import pytest

from codec.address import Address
from codec.dialling import Telephone
from codec.messages import PRESSEL_ON
from tests.support.air.charts import assert_at_rest, connect, outcomes, raised
from tests.support.air.world import GROUP, make_directory, make_world
from tsc.model.commands import AcknowledgeAlarm, Bar, Divert, HangUp, LineActivity, PlaceCall, Proceed
from tsc.model.directory import Subscriber
from tsc.model.events import Alarm, CallEvent, CommandResult
from tsc.model.vocabulary import Step
from tsc.settings.sections.destinations import Destinations, by_address

DESK = Address(20, 100)


def site(*lists, **sections):
    entries = [Destinations.model_validate({"address": "20/100"} | each) for each in lists]
    directory = replace(make_directory({DESK: Subscriber(name="Desk")}), destinations=by_address(entries))
    return make_world(directory=directory, **sections)


def with_telephones(world):
    world.core.add_router(lambda party: "sip" if isinstance(party, Telephone) else None)
    return world


def offered(world, number):
    assert world.run(12, until=lambda: world.events_of(CallEvent, state="offered", recipient=Telephone("pabx", number)))
    return world.events_of(CallEvent, state="offered")[-1].call


def alarm(world):
    return world.events_of(Alarm, name="emergency")[-1]


def test_an_emergency_goes_down_the_list_to_the_first_radio_that_is_there():
    world = site({"then": ["20/50", "20/1", "21/2", "20/3"]})
    caller, second, third = world.add_radio("20/1"), world.add_radio("21/2"), world.add_radio("20/3")
    caller.emergency(DESK)
    assert world.run(18, until=lambda: caller.in_call and second.in_call)
    assert (caller.channel, third.in_call, outcomes(world)) == (second.channel, False, ["unavailable"] * 2)
    absent = "emergency call from 20/1 to Desk (20/100): Desk (20/100) is not in contact; 20/50 is not in contact"
    assert alarm(world).text == f"{absent}; connected to 21/2, and nobody has answered yet"
    world.run(1)
    second.talk(1)
    world.run(2)
    caller.hang_up()
    assert_at_rest(world)
    assert (alarm(world).text, alarm(world).answered) == (f"{absent}; answered by 21/2", True)
    assert (alarm(world).call, alarm(world).recipient) == (world.events_of(CallEvent)[-1].call, DESK)
    assert caller.idle


def test_a_caller_who_restarts_and_presses_again_returns_to_whoever_the_list_found():
    world = site({"then": ["20/2"]})
    caller, found = world.add_radios(2)
    caller.emergency(DESK)
    world.wait(lambda: caller.in_call and found.in_call)
    caller.switch_off()
    caller.switch_on()
    caller.emergency(DESK)
    assert world.run(2, until=lambda: caller.in_call)
    assert (caller.channel, outcomes(world)) == (found.channel, ["unavailable"])
    found.hang_up()
    world.run(3)
    assert caller.idle
    assert_at_rest(world)


def test_it_goes_out_to_telephones_that_its_caller_may_not_dial():
    world = with_telephones(site({"then": ["pabx:201", "pabx:202"]}))
    caller = world.add_radio("20/1")
    caller.emergency(DESK)
    world.command(HangUp(gateway="sip", call=offered(world, "201"), outcome="busy"))
    call = offered(world, "202")
    desk = world.add_radio("20/100")
    world.run(1)
    world.command(Proceed(call=call, allowed=Step.CONNECT))
    world.run(1)
    assert (caller.in_call, desk.in_call, alarm(world).answered) == (True, False, True)
    assert alarm(world).text.endswith("pabx:201 is busy; answered by pabx:202")


def test_when_nobody_answers_the_alarm_says_so_and_the_caller_is_told():
    world = site({"then": ["pabx:201", "20/50"]})  # with no gateway, the telephone is passed over
    assert world.wait(world.add_radio("20/1").emergency(DESK)).outcome == "unavailable"
    assert alarm(world).text.endswith("NOBODY ANSWERED: Desk (20/100) is not in contact; 20/50 is not in contact")
    assert_at_rest(world)


def test_a_party_that_is_engaged_is_passed_over_and_tried_again_last():
    world = site({"then": "20/50"}, emergency={"preempt": False}, calls={"inactivity_s": 100})
    caller, other, desk = world.add_radio("20/1"), world.add_radio("20/2"), world.add_radio("20/100")
    connect(world, other, desk)
    caller.emergency(DESK)
    world.run(30)
    assert outcomes(world) == ["busy", "unavailable"]
    other.hang_up()
    assert world.run(4, until=lambda: caller.in_call and caller.channel == desk.channel)


def test_the_first_list_that_covers_the_time_counts_and_a_group_may_be_on_it():
    world = site({"then": ["20/2"], "days": "mon-fri", "from": "07:00", "to": "19:00"}, {"then": [str(GROUP)]})
    caller, by_day, by_night = world.add_radio("20/1"), world.add_radio("20/2"), world.add_radio("20/3", groups=[GROUP])
    for hour, expected in ((12, by_day), (23, by_night)):
        world.core.set_time_of_week(hour * 60)
        caller.emergency(DESK)
        world.run(10)
        assert [radio for radio in (caller, by_day, by_night) if radio.in_call] == [caller, expected]
        caller.hang_up()
        assert_at_rest(world)


def test_an_ordinary_call_follows_only_a_list_for_all_calls_and_not_to_a_barred_radio():
    for calls, reached in (("emergencies", False), ("all", True)):
        world = site(
            {"then": ["20/2", "20/3"], "calls": calls}, calls={"called_party_answer": True, "answer_timeout_s": 5}
        )
        caller, barred = world.add_radio("20/1"), world.add_radio("20/2", answers_after=1)
        deputy = world.add_radio("20/3", answers_after=1)
        world.add_radio("20/100", answers_after=None)
        world.command(Bar(radio=barred.address))
        caller.call(DESK)
        world.run(16)
        assert (caller.in_call, deputy.in_call, barred.in_call, outcomes(world)) == (
            reached,
            reached,
            False,
            ["no_answer"],
        )


def test_a_caller_who_cancels_ends_the_search():
    world = site({"then": ["20/2"]})
    caller, deputy = world.add_radios(2)
    caller.emergency(DESK)
    world.run(3)
    caller.cancel()
    world.run(10)
    assert (deputy.in_call, outcomes(world)) == (False, ["cancelled"])
    assert alarm(world).text.endswith("NOBODY ANSWERED: the caller cancelled")


def test_a_line_sees_one_call_which_stays_on_the_sites_radios():
    world = with_telephones(site({"then": ["pabx:201", "20/2"], "calls": "all"}))
    deputy = world.add_radio("20/2")
    world.command(PlaceCall(gateway="sip", call="c", sender="pstn:0123", to="20/100"))
    assert world.run(5, until=lambda: deputy.in_call)
    assert (world.calls["c"].state, world.calls["c"].recipient, outcomes(world)) == ("connected", deputy.address, [])


def test_a_line_that_hangs_up_and_another_site_do_not_follow_the_list():
    world = site({"then": ["20/2"], "calls": "all"})
    deputy = world.add_radio("20/2")
    world.command(PlaceCall(gateway="sip", call="c", sender="pstn:0123", to="20/100"))
    world.command(HangUp(gateway="sip", call="c", outcome="failed"))
    world.command(PlaceCall(gateway="network", call="d", sender="20/9", to="20/100", follows_lists=False))
    world.run(5)
    assert (deputy.in_call, outcomes(world)) == (False, ["failed", "unavailable"])


def test_the_callers_own_speech_is_no_answer_but_a_lines_is():
    world = site()
    world.core.add_router(lambda party: "line" if party == DESK else None)
    caller = world.add_radio("20/1")
    caller.emergency(DESK)
    world.wait(lambda: world.events_of(CallEvent, state="offered"))
    world.command(Proceed(call=alarm(world).call, allowed=Step.CONNECT))
    world.run(1)
    caller.talk(1)
    world.run(2)
    assert not alarm(world).answered
    world.command(LineActivity(call=alarm(world).call))
    assert alarm(world).text == "emergency call from 20/1 to Desk (20/100): answered by Desk (20/100)"


def test_news_of_the_call_does_not_open_an_alarm_that_has_been_acknowledged():
    world = site()
    world.add_radio("20/1").emergency(DESK)
    world.run(3)
    world.command(AcknowledgeAlarm(alarm=alarm(world).alarm))
    world.run(15)
    assert (outcomes(world), alarm(world).active) == (["unavailable"], False)


def test_a_diversion_that_cannot_work_is_refused_with_the_reason():
    world = make_world(site={"access": "listed"}, units=["20/1", "20/2"])
    world.command(Bar(radio="20/2"))
    for target in ("pabx:201", "20/9", "20/2"):
        world.command(Divert(id=target, radio="20/1", to=target))
    with_telephones(world).command(Divert(id="again", radio="20/1", to="pabx:201"))
    assert [(result.outcome, result.detail.rpartition(": ")[2][:33]) for result in world.events_of(CommandResult)] == [
        ("denied", "the site has no telephone gateway"),
        ("denied", "20/9 is not listed"),
        ("denied", "20/2 is barred"),
        ("done", "only callers that may dial that n"),
    ]


def test_a_caller_who_is_barred_meanwhile_is_not_sent_on():
    world = site({"then": ["20/2"], "calls": "all"})
    caller, deputy = world.add_radios(2)
    caller.call(DESK)
    world.wait(lambda: world.calls)
    world.command(Bar(radio=caller.address))
    world.run(3)
    assert (deputy.in_call, outcomes(world)) == (False, ["denied"])


@pytest.mark.parametrize("outcome", ["shutdown", "cleared", "queue_timeout", "completed"])
def test_whatever_ends_the_call_at_the_far_end_the_next_is_tried(outcome):
    world = site({"then": ["20/2"]})
    world.core.add_router(lambda party: "network" if party == DESK else None)
    caller, deputy = world.add_radios(2)
    caller.emergency(DESK)
    world.wait(lambda: world.events_of(CallEvent, state="offered"))
    world.command(HangUp(gateway="network", call=alarm(world).call, outcome=outcome))
    assert world.run(3, until=lambda: caller.in_call and deputy.in_call)


def test_two_callers_in_an_emergency_do_not_answer_each_other():
    world = site()
    first, second = world.add_radios(2, groups=[GROUP])
    for radio in (first, second):
        radio.hang_up()
        world.run(0.3)
        world.wait(radio.emergency(GROUP))
    world.run(1)
    second.talk(1)
    world.run(2)
    assert [each.answered for each in raised(world, name="emergency")] == [False, False]


def test_a_reply_whose_pressel_on_was_lost_is_an_answer():
    world = site()
    caller, desk = world.add_radio("20/1"), world.add_radio("20/100")
    world.wait(caller.emergency(DESK))
    world.run(1)
    world.lose(lambda sent: sent.name == "MAINT" and not sent.forward and sent.word.oper == PRESSEL_ON)
    desk.talk(8)
    world.run(9)
    assert alarm(world).answered


def test_a_party_that_has_answered_is_not_passed_over_while_the_caller_is_looked_for():
    world = site({"then": ["20/2", "20/3"]}, traffic=0, warm_up=2.5)
    caller, first, _ = world.add_radios(3)
    caller.emergency(DESK)
    world.run(7)
    caller.fade(10)
    assert world.run(13, until=lambda: caller.in_call and first.in_call)
