import pytest

from codec import messages as m
from codec.address import INCI
from codec.messages import RQX
from radio_io.modem import Sound
from tests.support.air.charts import assert_at_rest, chart, connect, keep_talking, on_channel, outcomes, words
from tests.support.air.ladders import assert_drawn
from tests.support.air.world import CONTROL, GROUP, make_world
from tsc.core.state.gate import Gate
from tsc.model.commands import CheckRadio
from tsc.model.events import CallEvent, Talk
from tsc.model.orders import Mode


def in_call(to="20/2", **sections):
    world = make_world(**sections)
    caller, called = world.add_radios(2, groups=[GROUP])
    return world, caller, called, connect(world, caller, to)


def is_maint(oper):
    return lambda sent: sent.name == "MAINT" and sent.word.oper == oper


def test_pressel_on_and_off_gate_the_speech():
    world, caller, _, channel = in_call()
    transmitter = world.transmitters[channel]
    assert (transmitter.mode, transmitter.repeat) == (Mode.TRAFFIC, False)
    caller.talk(2)
    world.run(0.2)
    assert transmitter.repeat
    world.run(2.3)
    assert not transmitter.repeat
    assert [(talk.talking, talk.radio) for talk in world.events_of(Talk)] == [
        (True, caller.address),
        (False, caller.address),
    ]


def test_speech_opens_the_gate_when_pressel_on_was_lost():
    world, caller, _, channel = in_call()
    world.lose(is_maint(m.PRESSEL_ON))
    caller.talk(2)
    assert world.run(0.5, until=lambda: world.transmitters[channel].repeat)


@pytest.mark.parametrize(("open_squelch", "within"), [(False, 3.5), (True, 0.8)])
def test_the_gate_closes_when_pressel_off_was_lost(open_squelch, within):
    world, caller, _, channel = in_call()
    world.open_squelch = open_squelch
    world.lose(is_maint(m.PRESSEL_OFF))
    caller.talk(1)
    world.run(1.4)
    assert world.run(within, until=lambda: not world.transmitters[channel].repeat)
    world.run(16)
    assert outcomes(world) == ["inactivity"]


def test_a_carrier_that_outlasts_any_item_is_shut_out():
    gate = Gate()
    opened = [gate.listen(second, Sound.VOICE) or gate.open for second in range(100)]
    assert (opened, gate.busy(99)) == ([True] * 67 + [False] * 33, False)


def test_noise_after_pressel_on_is_a_weak_radio():
    gate = Gate()
    gate.begin_call(0, periodic_interval_s=5)
    gate.pressed(0, GROUP)
    assert [gate.listen(now, Sound.NOISE) or gate.open for now in (1, 5.5, 6.5)] == [True, True, False]


@pytest.mark.parametrize("change", [{"chan": 103}, {"ident1": 9}, {"pfix": 21}])
@pytest.mark.parametrize("oper", [m.PRESSEL_ON, m.DISCONNECT])
def test_maint_for_another_channel_or_party_does_nothing(change, oper):
    world, caller, _, channel = in_call()
    world.inject(m.MAINT(**{"pfix": 20, "ident1": 1, "chan": channel, "oper": oper} | change), channel=channel)
    world.run(2)
    assert (caller.in_call, world.events_of(Talk)) == (True, [])


def test_only_the_caller_ends_a_group_call():
    world, caller, member, channel = in_call(GROUP)
    world.inject(m.MAINT(pfix=20, ident1=GROUP.ident, chan=channel, oper=m.DISCONNECT), channel=channel)
    world.run(1)
    assert member.in_call
    since = world.slot
    caller.hang_up()
    assert_at_rest(world)
    assert words(world, "CLEAR", since) == [m.CLEAR(chan=channel, cont=CONTROL)] * 3
    assert world.transmitters[channel].mode is Mode.IDLE


def test_members_may_be_asked_to_name_themselves():
    world = make_world(calls={"members_identify": True}, warm_up=0)
    caller, member = world.add_radios(2, groups=[GROUP])
    world.run(2)
    connect(world, caller, GROUP)
    member.talk(1)
    world.run(0.5)
    assert world.events_of(Talk)[0].radio == member.address


@pytest.mark.parametrize(("talking", "outcome", "seconds"), [(False, "inactivity", 15), (True, "time_limit", 180)])
def test_time_outs(talking, outcome, seconds):
    world, caller, called, _ = in_call()
    if talking:
        keep_talking(world, caller)
    assert_at_rest(world, within=200)
    (ended,) = world.events_of(CallEvent, state="ended")
    assert (ended.outcome, called.calls[-1].ending) == (outcome, "cleared")
    assert ended.duration_s == pytest.approx(seconds, abs=0.3)


def test_a_radio_that_talked_through_clear_gets_another():
    world, caller, _, _ = in_call(calls={"time_limit_s": 3})
    caller.talk(5)
    world.run(6.5)
    assert caller.calls[-1].ending == "cleared"


def test_a_stray_radio_is_not_repeated_and_is_sent_away():
    world = make_world(traffic=1)
    stray, partner, caller, called = world.add_radios(4)
    connect(world, stray, partner)
    deafness = world.lose("CLEAR", radio=stray)
    partner.hang_up()
    world.run(1)
    channel = connect(world, caller, called)
    deafness.cancel()
    stray.talk(1)
    assert not world.run(3, until=lambda: world.transmitters[channel].repeat)
    assert (stray.calls[-1].ending, caller.in_call, called.in_call) == ("stray", True, True)


@pytest.mark.parametrize(("to", "ahoy"), [("20/2", "AHY"), (GROUP, "AHYP")])
def test_presence_checks_end_a_call_that_its_radios_have_left(to, ahoy):
    world, caller, called, channel = in_call(to, calls={"presence_check_s": 2, "inactivity_s": 60, "late_entry_s": 0})
    world.run(6)
    assert f"TSC {ahoy}" in on_channel(world, channel)
    assert outcomes(world) == []
    called.switch_off()
    if to == GROUP:
        world.run(7)
        assert outcomes(world) == []
        caller.switch_off()
    assert_at_rest(world, within=7)


def test_a_groups_colliding_replies_are_not_taken_for_speech():
    world = make_world(calls={"presence_check_s": 2})
    caller, *_ = world.add_radios(8, groups=[GROUP])
    connect(world, caller, GROUP)
    world.run(16)
    assert (world.events_of(Talk), outcomes(world)) == ([], ["inactivity"])


def test_a_check_on_a_radio_stops_with_its_call():
    world, caller, called, channel = in_call()
    called.switch_off()
    world.command(CheckRadio(radio=called.address))
    world.run(0.2)
    caller.hang_up()
    world.run(3)
    assert on_channel(world, channel)[-1] == "TSC CLEAR"


def test_include():
    world, caller, called, channel = in_call()
    for radio in (caller, called):  # so that the site knows that both have arrived
        radio.talk(0.2)
        world.run(1)
    third, since = world.add_radio("20/3"), world.slot
    assert world.wait(caller.include(third)).outcome == "accepted"
    world.run(0.3)
    assert on_channel(world, channel, since) == ["20/1 RQS", "TSC ACKI(1)", "TSC ACK(0)", "TSC ACK(0)"]
    assert [line.split(" ", 1)[1] for line in chart(world, since)][:6] == [
        *("TSC AHY", "TSC DATA", "TSC DATA", "20/3 ACK(0)", "TSC GTC", "TSC GTC")
    ]
    assert words(world, "GTC", since, ident1=3, ident2=INCI, chan=channel)
    assert third.channel == channel
    assert_drawn(world, "An include", since)


@pytest.mark.parametrize("lag", [0, 2])
def test_the_end_of_an_include_is_not_sent_while_its_radio_is_answering_a_check(lag):
    for tenths in range(10, 22):
        world = make_world(lag=lag, calls={"called_party_answer": True})
        caller, called = world.add_radios(2, off_hook=True)
        third = world.add_radio("20/3", answers_after=tenths / 10)
        connect(world, caller, called)
        world.run(1)
        assert world.wait(caller.include(third)).outcome == "accepted", world.chart(30)


def test_a_call_is_handed_over_and_ends_when_one_party_is_left():
    world, caller, called, _ = in_call()
    third = world.add_radio("21/3")
    assert world.wait(caller.include(third)).outcome == "accepted"
    world.run(1)
    caller.hang_up()
    world.run(2)
    assert (called.in_call, third.in_call) == (True, True)
    third.hang_up()
    assert_at_rest(world, within=2)


def test_a_group_is_included():
    world = make_world()
    caller, called = world.add_radios(2)
    member = world.add_radio("20/3", groups=[GROUP])
    channel = connect(world, caller, called)
    assert world.wait(caller.include(GROUP)).outcome == "accepted"
    world.run(1)
    called.hang_up()
    member.talk(1)
    world.run(0.6)
    assert (caller.in_call, world.transmitters[channel].repeat) == (True, True)


def test_a_repeat_call_sends_the_gtc_again():
    world, caller, called, channel = in_call()
    called.switch_off()
    called.switch_on()
    world.run(1)
    assert world.wait(caller.include(called)).outcome == "accepted"
    assert world.run(1, until=lambda: called.channel == channel)


def test_includes_that_fail():
    world, caller, _, _ = in_call()
    engaged, partner = world.add_radios(2, first=5)
    connect(world, engaged, partner)
    assert [world.wait(caller.include(to)).outcome for to in ("20/99", engaged, "all")] == [
        "unavailable",
        "busy",
        "invalid",
    ]


def test_an_include_that_rings_is_kept_alive_and_can_be_cancelled():
    world = make_world(calls={"called_party_answer": True})
    caller, called, third = world.add_radio("20/1"), world.add_radio("20/2", off_hook=True), world.add_radio("20/3")
    connect(world, caller, called)
    request = caller.include(third)
    world.run(8)
    assert (request.done, third.ringing) == (False, True)
    caller.cancel()
    world.run(2)
    assert (request.outcome, third.ringing) == ("cancelled", False)
    assert words(world, "AHYX") == [m.AHYX(pfix=20, ident1=3, ident2=INCI)]


def test_an_include_says_nothing_more_once_its_call_has_cleared():
    world, caller, called, channel = in_call()
    world.lose("SAMIS")
    caller.include("21/3")
    world.wait(lambda: world.sent("SAMIS"))
    world.run(0.1)
    called.hang_up()
    world.wait(lambda: outcomes(world))
    world.run(0.2)
    since = world.slot
    world.run(3)
    assert "TSC AHYC" not in on_channel(world, channel, since)


def test_a_request_that_is_heard_just_as_the_channel_is_keyed_gets_its_reply():
    world = make_world()
    caller, called = world.add_radios(2)
    caller.call(called)
    world.wait(lambda: world.transmitters[102].call)
    world.transmitters[102].last_heard = world.clock.now
    world.call(lambda core: core.hear_traffic(102, RQX(pfix=20, ident1=8, ident2=9).encode()))
    assert world.orders[-1].reply
