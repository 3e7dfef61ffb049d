import itertools

import pytest

from codec import messages as m
from codec.address import ALLI, IPFIXI, PABXI, PSTNGI, Address
from codec.data import CallerAddress
from tests.support.air.charts import assert_at_rest, chart, connect, keep_talking, on_channel, outcomes, words
from tests.support.air.ladders import assert_drawn
from tests.support.air.world import GROUP, make_world
from tsc.model.events import CallEvent
from tsc.sim.radio.request import short_code

ANSWER = {"called_party_answer": True}


def test_individual_call():
    world = make_world()
    caller, called = world.add_radios(2)
    channel = connect(world, caller, called)
    assert chart(world) == ["0 20/1 RQS", "1 TSC AHY", "2 20/2 ACK(0)", "3 TSC GTC", "4 TSC GTC"]
    assert words(world, "AHY") == [m.AHY(pfix=20, ident1=2, ident2=1)]
    assert words(world, "GTC")[0] == m.GTC(pfix=20, ident1=2, ident2=1, chan=channel, n=1)
    assert_drawn(world, "An individual call")
    called.hang_up()
    assert_at_rest(world)
    assert (caller.calls[-1].ending, outcomes(world)) == ("cleared", ["completed"])
    assert [event.state for event in world.events_of(CallEvent)] == ["requested", "checking", "connected", "ended"]


def test_group_call():
    world = make_world()
    caller, *members = world.add_radios(3, groups=[GROUP])
    channel = connect(world, caller, GROUP)
    assert chart(world) == ["0 20/1 RQS", "1 TSC GTC", "2 TSC GTC"]
    assert [member.channel for member in members] == [channel, channel]
    assert_drawn(world, "A group call")


def test_interprefix_call():
    world = make_world()
    caller, called = world.add_radio("20/1"), world.add_radio("45/77")
    connect(world, caller, called)
    assert chart(world) == [
        *("0 20/1 RQS", "1 TSC AHYC", "2 20/1 SAMIS", "3 TSC AHY", "4 TSC DATA", "4 TSC DATA", "5 45/77 ACK(0)"),
        *("6 TSC GTC", "7 TSC GTC", "8 TSC GTC", "9 TSC GTC"),
    ]
    address, filler = words(world, "DATA")
    assert (address, filler.rsa) == (CallerAddress(pfix2=20, ident2=1), 0)
    assert [(gtc.pfix, gtc.ident1, gtc.ident2) for gtc in words(world, "GTC")] == [
        (45, 77, IPFIXI),
        (20, IPFIXI, 1),
    ] * 2
    assert called.current_call.caller == caller.address
    assert_drawn(world, "A call to another prefix")


def test_interprefix_group_call():
    world = make_world()
    caller, member = world.add_radio("21/1"), world.add_radio("20/2", groups=[GROUP])
    assert connect(world, caller, GROUP) == member.channel
    assert not words(world, "AHY", ident1=GROUP.ident)


def test_system_wide_call():
    world = make_world()
    caller, listener = world.add_radio("20/1"), world.add_radio("99/5")
    channel = connect(world, caller, "all")
    assert chart(world) == ["0 20/1 RQS", "1 TSC GTC", "2 TSC GTC"]
    assert words(world, "GTC", ident1=ALLI, ident2=1, pfix=20)
    assert (listener.channel, listener.talk(1), caller.talk(1)) == (channel, False, True)


def test_listeners_of_an_announcement_cannot_reply_however_late_they_come():
    world = make_world()
    caller, early = world.add_radios(2, groups=[GROUP])
    channel = connect(world, caller, GROUP, announcement=True)
    assert words(world, "MAINT")[0] == m.MAINT(pfix=20, ident1=GROUP.ident, chan=channel, oper=m.DISABLE_TRANSMISSION)
    late = world.add_radio("20/9", groups=[GROUP])
    world.run(5)
    assert late.in_call
    assert [radio.talk(1) for radio in (early, late, caller)] == [False, False, True]


def test_a_data_call_passes_audio_at_all_times_and_adds_no_signalling():
    world = make_world(calls={"presence_check_s": 1})
    caller, called = world.add_radios(2)
    since = world.slot
    channel = connect(world, caller, called, data=True)
    assert words(world, "AHY", d=1) and words(world, "GTC", d=1)
    world.inject(m.MAINT(pfix=9, ident1=9, chan=channel, oper=m.PRESSEL_OFF), channel=channel)
    world.run(10)
    assert world.transmitters[channel].repeat
    assert on_channel(world, channel, since) == ["None MAINT"]


def test_an_absent_radio_is_asked_four_times():
    world = make_world()
    assert world.wait(world.add_radio("20/1").call("20/2")).outcome == "unavailable"
    assert len(words(world, "AHY")) == 4
    assert_at_rest(world)


@pytest.mark.parametrize(
    ("switch", "data", "reply", "outcome"),
    [
        ({"busy": True}, False, "ACKV(1)", "busy"),
        ({"calls_back": True}, False, "ACKB(0)", "call_back"),
        ({"data_equipped": False}, True, "ACKX(0)", "refused"),
    ],
)
def test_the_called_radios_refusal_is_passed_on(switch, data, reply, outcome):
    world = make_world()
    world.add_radio("20/1").call(world.add_radio("20/2", **switch), data=data)
    world.run(2)
    assert chart(world) == ["0 20/1 RQS", "1 TSC AHY", f"2 20/2 {reply}", f"3 TSC {reply}", f"4 TSC {reply}"]
    assert outcomes(world) == [outcome]


@pytest.mark.parametrize("to", ["20/1", "controller", Address(20, 0), Address(20, 8150)])
def test_what_cannot_be_called_is_refused(to):
    world = make_world()
    assert world.wait(world.add_radio("20/1").call(to)).outcome == "invalid"


@pytest.mark.parametrize(
    ("to", "ident1"), [("pabx0:204", PABXI), ("pabx:123456789", PABXI), ("pstn:0123", PSTNGI), (short_code(2), 8122)]
)
def test_telephone_calls_are_refused_without_a_gateway(to, ident1):
    world = make_world()
    request = world.wait(world.add_radio("20/1").call(to))
    assert (request.outcome, request.replies[-1].ident1) == ("invalid", ident1)


def test_called_party_answer():
    world = make_world(calls=ANSWER)
    caller, called = world.add_radio("20/1"), world.add_radio("20/2", answers_after=1)
    connect(world, caller, called)
    assert [line.split(" ", 1)[1] for line in chart(world)] == [
        *("20/1 RQS", "TSC AHY", "20/2 ACKI(0)", "TSC ACKI(0)"),
        *("20/2 RQQ", "TSC ACK(0)", "TSC GTC", "TSC GTC"),
    ]
    assert words(world, "AHY") == [m.AHY(pfix=20, ident1=2, ident2=1, check=1)]
    assert_drawn(world, "A call that rings")


def test_a_ringing_radio_holds_no_channel_and_may_decline():
    world = make_world(traffic=1, calls=ANSWER)
    caller, called, other = world.add_radios(3)
    request = caller.call(called)
    world.wait(lambda: called.ringing)
    connect(world, other, GROUP)
    called.reject()
    assert world.wait(request).outcome == "busy"


def test_ringing_ends_with_ahyx_when_nobody_answers():
    world = make_world(calls=ANSWER | {"answer_timeout_s": 8})
    caller, called = world.add_radios(2)
    request = world.wait(caller.call(called))
    world.run(1)
    assert (request.outcome, outcomes(world), called.ringing) == ("unavailable", ["no_answer"], False)
    assert request.duration == pytest.approx(8, abs=0.7)
    assert words(world, "AHYX") == [m.AHYX(pfix=20, ident1=2, ident2=1)]


def test_the_caller_cancels_a_ringing_call():
    world = make_world(calls=ANSWER)
    caller, called = world.add_radios(2)
    request = caller.call(called)
    world.run(2)
    since = world.slot
    caller.cancel()
    world.run(1)
    assert chart(world, since) == ["0 20/1 RQX", "1 TSC ACK(1)", "2 TSC AHYX", "3 20/2 ACK(1)"]
    assert (request.outcome, called.ringing, outcomes(world)) == ("cancelled", False, ["cancelled"])


def test_a_cancellation_of_nothing_is_confirmed():
    world = make_world()
    world.inject(m.RQX(pfix=20, ident1=5, ident2=1))
    world.run(0.5)
    assert words(world, "ACK") == [m.ACK(pfix=20, ident1=5, ident2=1, qual=1, n=1)]


@pytest.mark.parametrize("to", ["20/2", GROUP])
def test_a_repeated_request_joins_the_call_that_it_already_has(to):
    world = make_world(lag=1)
    caller, called = world.add_radios(2, groups=[GROUP])
    world.lose(lambda sent: sent.name in ("AHY", "GTC"), times=3 if to == "20/2" else 2, radio=caller)
    channel = connect(world, caller, to)
    assert len(world.sent("RQS")) > 1
    assert (called.channel, len(world.calls)) == (channel, 1)


def test_late_entry():
    world = make_world()
    caller = world.add_radio("20/1")
    channel = connect(world, caller, GROUP)
    keep_talking(world, caller)
    late = world.add_radio("20/2", groups=[GROUP])
    assert world.run(5, until=lambda: late.channel == channel)
    world.run(9)
    times = [sent.time for sent in world.sent("GTC")]
    assert [later - earlier for earlier, later in itertools.pairwise(times[2:])] == pytest.approx([4, 4], abs=0.25)


def test_calling_a_group_that_is_talking_joins_it_and_leaving_does_not_end_it():
    world = make_world(calls={"late_entry_s": 0})
    channel = connect(world, world.add_radio("20/1"), GROUP)
    joiner = world.add_radio("20/2", groups=[GROUP])
    assert connect(world, joiner, GROUP) == channel
    joiner.hang_up()
    world.run(2)
    assert [call.state for call in world.calls.values()] == ["connected"]


def test_a_radio_whose_disconnect_was_lost_can_call_again_at_once():
    world = make_world(traffic=1)
    caller, called, other = world.add_radios(3)
    connect(world, caller, called)
    world.lose("MAINT", times=4)
    caller.hang_up()
    assert world.wait(caller.call(other), 3).outcome == "connected"
    assert not called.in_call


def test_a_verdict_waits_while_its_radio_is_in_another_call():
    world = make_world(traffic=2, calls={"queue_timeout_s": 6})
    a, b, waiter, other = world.add_radios(4)
    connect(world, a, b)
    keep_talking(world, a)
    request = waiter.call(a)
    world.run(1)
    connect(world, other, waiter)
    world.run(8)
    other.hang_up()
    assert world.wait(request, 3).outcome == "busy"


def test_calling_back_the_radio_that_is_ringing_answers_it():
    world = make_world(calls=ANSWER)
    a, b = world.add_radios(2)
    first = a.call(b)
    world.run(2)
    second = b.call(a)
    world.run(2)
    assert (first.outcome, second.outcome, outcomes(world)) == ("connected", "connected", ["amalgamated"])


def test_a_ringing_radio_that_joins_a_group_is_busy():
    world = make_world(calls=ANSWER | {"late_entry_s": 0})
    caller, called, talker = world.add_radios(3)
    channel = connect(world, talker, GROUP)
    request = caller.call(called)
    world.run(2)
    assert connect(world, called, GROUP) == channel
    assert request.outcome == "busy"
