"""The slot-level world around the real core."""

import pytest

from codec import messages as m
from radio_io.modem import Activity
from tests.support.air.world import CONTROL, GROUP, make_world
from tsc.model.events import CallEvent, Talk
from tsc.sim.air.cell import together


def pair(world, **options):
    radios = world.add_radios(2, **options)
    world.run(0.5)
    return radios


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_a_call_takes_the_slots_that_the_lag_allows_and_both_logs_agree(lag):
    world = make_world(lag=lag)
    a, b = pair(world)
    assert world.wait(a.call(b)).outcome == "connected"
    request, check, reply, grant = world.sent("RQS", "AHY", "ACK", "GTC")[:4]
    assert [each.slot - request.slot for each in (check, reply, grant)] == [1 + lag, 2 + lag, 3 + 2 * lag]
    world.run(1)
    reports = {report.number: report for report in world.slots}
    assert reports[request.slot].heard == (request.word,) and reports[grant.slot].sent == (grant.word,)


def test_talking_and_hanging_up_reach_the_core():
    world = make_world()
    a, b = pair(world)
    channel = world.wait(a.call(b)).channel
    b.talk(2)
    world.run(1)
    assert world.transmitters[channel].repeat and world.events_of(Talk, talking=True, radio=b.address)
    world.run(2)
    a.hang_up()
    world.wait(lambda: a.idle and b.idle)
    assert b.calls[0].ending == "cleared" and world.events_of(CallEvent, outcome="completed")


def test_a_run_repeats_exactly_with_its_seed():
    def chart(seed):
        world = make_world(seed=seed)
        world.forward_loss = world.return_loss = world.capture = 0.1
        radios = world.add_radios(20, registers=True)
        world.wait(lambda: all(radio.registered for radio in radios), 120)
        return world.chart(alohas=True)

    assert chart(1) == chart(1) != chart(2)


def test_a_lost_request_is_sent_again():
    world = make_world()
    a, b = pair(world)
    loss = world.lose(lambda sent: sent.sender == a.address, times=2)
    assert (world.wait(a.call(b)).tries, loss.count) == (3, 2)


def test_one_radio_can_miss_what_the_others_hear():
    world = make_world()
    a, b, c = world.add_radios(3, groups=[GROUP])
    world.lose(m.GTC, radio=c)
    world.wait(a.call(GROUP))
    assert b.in_call and not c.in_call


@pytest.mark.parametrize("kind", [Activity.NOISE, Activity.SIGNAL])
def test_nothing_gets_through_a_jammer(kind):
    world = make_world()
    a, _ = pair(world)
    world.jam(kind=kind)
    request = a.register()
    world.run(1)
    assert not request.replies and {report.activity for report in world.slots[-8:]} == {kind}
    world.unjam()
    assert world.wait(request).outcome == "accepted"


def test_messages_get_through_an_open_squelch():
    world = make_world()
    world.open_squelch = True
    a, _ = pair(world)
    assert world.slots[-1].activity is Activity.NOISE and world.wait(a.register()).outcome == "accepted"


def test_an_injected_request_is_answered():
    world = make_world()
    world.inject(m.RQR(pfix=3, ident1=4))
    world.run(1)
    assert world.sent("ACK", channel=CONTROL)[0].word.address2 == (3, 4)


def test_a_radio_out_of_range_loses_control_after_ts_and_finds_it_again():
    world = make_world()
    a, b = pair(world)
    b.set_in_range(False)
    assert world.wait(a.call(b)).outcome == "unavailable"
    world.wait(lambda: not b.on_control, 6)
    b.set_in_range(True)
    world.wait(lambda: b.on_control, 2)


def test_after_a_restart_stranded_radios_are_cleared():
    world = make_world()
    a, b = pair(world)
    world.wait(a.call(b))
    world.run(1)
    world.restart()
    world.wait(lambda: a.idle and b.idle, 2)
    assert a.calls[0].ending == "cleared" and world.wait(b.call(a)).outcome == "connected"


def test_a_radio_roams_between_worlds_that_run_together():
    north, south = make_world(), make_world(site={"system_code": 0x3209})
    together(north, south)
    radio = north.add_radio("20/1", registers=True)
    north.wait(lambda: radio.registered)
    radio.move_to(south)
    north.wait(lambda: radio.registered)
    assert len(north.sent("RQR")) == len(south.sent("RQR")) == 1 and north.now == south.now


def test_waiting_in_vain_shows_the_chart():
    world = make_world()
    with pytest.raises(TimeoutError, match="CLEAR"):
        world.wait(lambda: False, 1)
