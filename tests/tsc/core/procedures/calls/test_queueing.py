import pytest

from codec import messages as m
from tests.support.air.charts import assert_at_rest, chart, connect, keep_talking, outcomes, raised, words
from tests.support.air.ladders import assert_drawn
from tests.support.air.world import GROUP, make_world
from tsc.model.events import CallEvent


def full_site(**sections):
    world = make_world(traffic=1, **sections)
    first, second = world.add_radios(2, first=101)
    connect(world, first, second)
    second.talk(0.2)
    world.run(0.8)
    keep_talking(world, first)
    world.run(0.3)
    return world, first


def test_a_call_on_a_full_site_is_queued_and_then_served():
    world, occupant = full_site()
    caller, called = world.add_radios(2)
    since, request = world.slot, caller.call(called)
    world.run(3)
    assert chart(world, since) == ["0 20/1 RQS", "1 TSC ACKQ(0)"]
    occupant.hang_up()
    assert world.wait(request, 2).outcome == "connected"
    assert world.events_of(CallEvent, state="connected")[-1].queue_s == pytest.approx(3.3, abs=0.4)
    assert_drawn(world, "A queued call", since)


def test_emergency_then_priority_then_arrival():
    world, occupant = full_site(emergency={"preempt": False})
    callers = world.add_radios(4, on_call=lambda radio: world.after(1, radio.hang_up))
    called = world.add_radios(4, first=11)
    for ask in (
        lambda: callers[0].call(called[0]),
        lambda: callers[1].call(called[1]),
        lambda: callers[2].call(called[2], priority=True),
        lambda: callers[3].emergency(called[3]),
    ):
        ask()
        world.run(1.5)
    occupant.hang_up()
    assert_at_rest(world)
    assert [event.sender.ident for event in world.events_of(CallEvent, state="connected")] == [101, 4, 3, 1, 2]


def test_an_engaged_party_is_waited_for_without_holding_up_others():
    world = make_world(traffic=2)
    a, b, caller, c, d = world.add_radios(5)
    connect(world, a, b)
    request = caller.call(b)
    world.run(1)
    assert request.replies == [m.ACKQ(pfix=20, ident1=2, ident2=3, qual=1, n=1)]
    connect(world, c, d)
    a.hang_up()
    assert world.wait(request, 3).outcome == "connected"


@pytest.mark.parametrize("other", ["20/2", "21/2"])
def test_crossed_calls_are_amalgamated(other):
    world, occupant = full_site()
    a, b = world.add_radio("20/1"), world.add_radio(other)
    one = a.call(b)
    world.run(1.5)
    two = b.call(a)
    world.run(1.5)
    occupant.hang_up()
    world.run(3)
    assert (one.outcome, two.outcome, a.channel) == ("connected", "connected", b.channel)
    assert outcomes(world) == ["completed", "amalgamated"]


def test_crossed_data_calls_are_not_amalgamated():
    world, occupant = full_site()
    a, b = world.add_radios(2)
    a.call(b, data=True)
    world.run(1)
    b.call(a, data=True)
    world.run(1)
    occupant.hang_up()
    world.run(3)
    assert [call.state for call in world.calls.values()] == ["ended", "connected", "waiting"]


def test_a_waiting_caller_is_kept_alive_beyond_its_own_timer():
    world, occupant = full_site()
    caller, called = world.add_radios(2)
    request = caller.call(called)
    world.run(100)
    assert set(words(world, "AHY", point=1)) == {m.AHY(pfix=20, ident1=2, ident2=1, point=1)}
    occupant.hang_up()
    assert world.wait(request, 3).outcome == "connected"


def test_a_caller_that_has_gone_leaves_the_queue():
    world, occupant = full_site()
    caller, called = world.add_radios(2)
    caller.call(called)
    world.run(1)
    caller.switch_off()
    world.run(12)
    occupant.hang_up()
    assert_at_rest(world, within=4)
    assert (called.calls, outcomes(world)) == ([], ["completed", "cancelled"])


def test_nothing_is_sent_for_a_call_once_the_radios_timer_may_have_run_out():
    world, _ = full_site()
    caller = world.add_radio("20/1")
    caller.call("20/2")
    world.run(1)
    caller.switch_off()
    began = world.now
    world.run(70)
    assert outcomes(world) == ["failed"]
    assert max(sent.time for sent in world.sent(m.Paired) if sent.word.ident2 == 1) < began + 54


def test_the_queue_has_a_time_out():
    world, _ = full_site(calls={"queue_timeout_s": 10})
    request = world.wait(world.add_radio("20/1").call(GROUP))
    assert (request.outcome, outcomes(world)) == ("unavailable", ["queue_timeout"])
    assert request.duration == pytest.approx(10, abs=0.8)


def test_a_full_queue_turns_away_its_least_important_call():
    world, _ = full_site(calls={"queue_limit": 2})
    requests = []
    for caller, priority in zip(world.add_radios(4), (False, False, False, True), strict=True):
        requests.append(caller.call("20/50", priority=priority))
        world.run(1)
    assert [request.outcome for request in requests] == [None, "overload", "overload", None]


def test_a_queued_call_is_cancelled():
    world, occupant = full_site()
    caller, called = world.add_radios(2)
    request = caller.call(called)
    world.run(1)
    caller.cancel()
    assert world.wait(request).outcome == "cancelled"
    occupant.hang_up()
    assert_at_rest(world)
    assert not words(world, "GTC", ident2=1)


def test_emergency_call():
    world = make_world()
    caller, called = world.add_radios(2)
    world.wait(caller.emergency(called))
    world.run(0.5)
    assert chart(world) == ["0 20/1 RQE", "1 TSC ACKE(0)", "2 TSC AHY", "3 20/2 ACK(0)", "4 TSC GTC", "5 TSC GTC"]
    assert called.current_call.emergency
    (alarm,) = raised(world)
    assert (alarm.name, alarm.subject, alarm.severity) == ("emergency", "20/1", "emergency")
    assert_drawn(world, "An emergency call")


def test_an_emergency_clears_the_least_important_call_before_it_takes_the_channel():
    world = make_world(traffic=3)
    a, b, c, d, e, f, caller, called = world.add_radios(8)
    connect(world, a, b, priority=True)
    ordinary = connect(world, c, d)
    world.wait(e.emergency(f))
    since = world.slot
    assert world.wait(caller.emergency(called), 2).channel == ordinary
    clears = world.sent("CLEAR", since=since)
    grant = next(sent for sent in world.sent("GTC", since=since) if sent.word.chan == ordinary)
    assert len(clears) >= 2 and clears[-1].end < grant.end - 64
    assert ([radio.in_call for radio in (a, c, d, e)], outcomes(world)) == ([True, False, False, True], ["preempted"])


def test_an_emergency_never_pre_empts_another():
    world = make_world(traffic=1)
    a, b, c, d = world.add_radios(4)
    world.wait(a.emergency(b))
    second = c.emergency(d)
    world.run(5)
    assert (a.in_call, second.reply_names[-1]) == (True, "ACKQ(0)")
    a.hang_up()
    assert world.wait(second, 3).outcome == "connected"


def test_two_emergencies_clear_two_calls_and_no_more():
    world = make_world(traffic=3, groups=["20/6000", "20/6001"])
    radios = world.add_radios(8)
    for caller, called in zip(radios[:3], radios[3:6], strict=True):
        connect(world, caller, called)
    requests = [radios[6].emergency("20/6000"), radios[7].emergency("20/6001")]
    world.run(4)
    assert ([request.outcome for request in requests], outcomes(world)) == (["connected"] * 2, ["preempted"] * 2)


@pytest.mark.parametrize("to", ["20/2", GROUP])
def test_an_emergency_fetches_its_party_out_of_an_ordinary_call(to):
    world = make_world()
    other, wanted = world.add_radios(2, groups=[GROUP])
    connect(world, other, to)
    request = world.wait(world.add_radio("20/3").emergency(to), 3)
    world.run(1.5)
    assert (wanted.channel, outcomes(world)) == (request.channel, ["preempted"])


def test_no_call_is_cleared_for_an_emergency_to_an_absent_radio():
    world, occupant = full_site()
    assert world.wait(world.add_radio("20/1").emergency("20/2")).outcome == "unavailable"
    assert (occupant.in_call, len(raised(world))) == (True, 1)


def test_an_emergency_replaces_the_radios_queued_call():
    world, _ = full_site()
    caller = world.add_radio("20/1")
    caller.call("20/2")
    world.run(1)
    assert world.wait(caller.emergency(GROUP), 2).outcome == "connected"
    assert outcomes(world) == ["cancelled", "preempted"]


def test_a_special_emergency_service_is_refused_but_still_raises_the_alarm():
    world = make_world()
    request = world.wait(world.add_radio("20/1").emergency("20/2", special=True))
    assert (request.reply_names, len(raised(world))) == (["ACKE(0)", "ACKX(0)"], 1)


def test_an_emergency_takes_a_shared_channel_straight_from_the_call_that_it_clears():
    world, _ = full_site()
    world.call(lambda core: core.set_occupied(102, True))
    assert world.wait(world.add_radio("20/1").emergency(GROUP), 2).channel == 102
