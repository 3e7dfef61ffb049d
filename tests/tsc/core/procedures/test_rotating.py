"""Control that passes round the channels, with each call or by the clock."""

import pytest

from tests.support.air.world import CONTROL, GROUP, make_world
from tests.support.daemons.pipe_site import pipe_site
from tests.support.site_files import BASE, faults
from tsc.model.commands import SetFallback
from tsc.sim.parameters import SCANNING
from tsc.sim.runs.scenario import Traffic
from tsc.sim.runs.users import Users


def rotating(channels, radios, seed=1, lag=0, dedicated=None, **rotation):
    control = {"rotation": rotation or {"by_calls": True}, "dedicated": dedicated}
    world = make_world(0, seed, lag, standby=channels - 1, control=control, calls={"inactivity_s": 120})
    units = world.add_radios(radios, groups=[GROUP], parameters=SCANNING)
    world.run(5)
    return world, units


def test_a_call_takes_the_control_channel_and_the_other_radios_find_the_next():
    world, (a, b, c) = rotating(4, 3)
    assert world.wait(a.call(b)).reply_names == ["AHY", "GTC"]
    world.run(0.8)
    assert a.tuner.channel.number == b.tuner.channel.number == CONTROL and a.in_call and b.in_call
    assert c.on_control and c.tuner.control_channel == world.control_channel != CONTROL
    a.hang_up()
    world.wait(lambda: all(radio.on_control for radio in (a, b, c)) and world.core.at_rest, 2)
    assert a.tuner.control_channel == world.control_channel != CONTROL


def test_calls_use_the_channels_in_turn():
    world, (a, b) = rotating(4, 2)
    used = []
    for _ in range(8):
        world.wait(a.call(b))
        used.append(world.sent("GTC")[-1].word.chan)
        world.run(2)
        a.hang_up()
        world.run(3)
    assert used == [101, 102, 103, 104] * 2


@pytest.mark.parametrize(("dedicated", "connected"), [(None, 3), (True, 2)])
def test_the_last_channel_carries_a_call_unless_control_is_dedicated(dedicated, connected):
    world, radios = rotating(3, 6, dedicated=dedicated)
    for caller, called in zip(radios[::2], radios[1::2], strict=True):
        caller.call(called)
        world.run(3)
    assert sum(radio.in_call for radio in radios) == 2 * connected


def test_a_group_is_not_called_until_its_members_can_have_found_control():
    world, (a, b, c, *members) = rotating(20, 6)
    world.wait(a.call(b))
    world.wait(lambda: c.on_control and c.tuner.control_channel != CONTROL)
    members[0].tuner.hunt(120)  # as one whose list is in another order
    members[0].tuner._hunt_order.sort(reverse=True)
    world.wait(c.call(GROUP))
    world.run(0.5)
    assert all(radio.in_call for radio in members)


def test_an_emergency_leaves_control_where_it_is_and_so_do_calls_while_it_lasts():
    world, (a, b, c, d) = rotating(4, 4)
    assert world.wait(a.emergency(b)).outcome == world.wait(c.call(d)).outcome == "connected"
    world.run(1)
    assert world.control_channel == CONTROL


def test_a_call_between_prefixes_leaves_control_where_it_is():
    world, (a,) = rotating(3, 1)
    b = world.add_radio("21/1", parameters=SCANNING)
    world.run(1)
    world.wait(a.call(b))
    world.run(1)
    assert b.in_call and world.control_channel == CONTROL


def test_by_the_clock_radios_follow_move_to_each_working_channel_in_turn():
    world, (a,) = rotating(4, 1, every_s=10)
    world.fail(103)
    world.run(44)
    assert [sent.word.cont for sent in world.sent("MOVE")[::3]] == [102, 104, 101, 102]
    assert a.tuner.control_channel == 102
    world.command(SetFallback(enabled=True))
    world.run(25)
    assert world.control_channel == 102


@pytest.mark.parametrize(("seed", "lag"), [(1, 0), (2, 1)])
def test_mixed_traffic_gets_through_while_control_rotates_both_ways(seed, lag):
    world, radios = rotating(5, 40, seed, lag, by_calls=True, every_s=10)
    requests = []
    traffic = Traffic(calls_per_hour=15, call_s=10, status_per_hour=8, emergency_interval_s=100)
    users = Users(world, radios, traffic, seed, lambda kind, request: request and requests.append(request))
    users.start()
    world.run(150)
    users.stop()
    world.wait(lambda: world.core.at_rest and not users.open_requests, 200)
    assert len(requests) > 20 and {request.outcome for request in requests} == {"connected", "accepted"}
    assert len({sent.channel for sent in world.sent("MARK")}) == 5


def test_through_audio_the_daemon_rotates_by_a_call_and_by_the_clock(tmp_path):
    control = {"rotation": {"by_calls": True, "every_s": 10}}
    with pipe_site(tmp_path, 0, standby=2, interface={"sample_rate": 8000}, control=control) as site:
        a, b, c = site.add_radios(3, parameters=SCANNING)
        site.run(4)
        assert site.wait(a.call(b)).channel == CONTROL
        site.run(0.3)
        a.talk(1)
        assert site.wait(c.send_status("controller", 1)).outcome == "accepted" and c.channel == 102
        site.wait(lambda: b.ear.seconds_of(a.tone_hz) > 0.6, 2)
        a.hang_up()
        site.wait(lambda: site.sent("MOVE"), 12)
        site.run(1)
        assert [(radio.on_control, radio.channel) for radio in (a, b, c)] == 3 * [(True, 103)]
        assert site.wait(b.call(c)).outcome == "connected"


def test_rotation_needs_a_standby():
    assert "give the other channels `role: standby`" in faults(BASE + "control: {rotation: {by_calls: true}}")[0]
