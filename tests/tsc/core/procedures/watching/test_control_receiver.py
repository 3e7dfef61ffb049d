import pytest

from codec.address import DUMMYI
from tests.support.air.charts import connect, keep_talking, words
from tests.support.air.world import CONTROL, GROUP, make_world
from tsc.model.commands import CheckRadio, SetService
from tsc.model.events import Alarm


def site(standby, radios=4, **control):
    world = make_world(traffic=1, standby=standby, control=control)
    world.log_limit = 20_000
    registered = world.add_radios(radios)
    for radio in registered:
        world.wait(radio.register())
    return world, registered


def alarms(world):
    return [(alarm.name, alarm.subject, alarm.active) for alarm in world.events_of(Alarm)]


def test_a_quiet_site_asks_three_radios_every_two_minutes():
    world, _ = site(standby=1)
    world.run(260)
    assert (len(words(world, "AHY", ident2=DUMMYI)), words(world, "MOVE"), alarms(world)) == (6, [], [])


def test_it_can_be_told_not_to():
    world, _ = site(standby=1, silence_s=0)
    world.run(260)
    assert words(world, "AHY") == []


def test_control_moves_to_the_standby_when_radios_answer_only_there():
    world, radios = site(standby=1, radios=2)
    world.deaf.add(CONTROL)
    assert world.run(160, until=lambda: alarms(world))
    assert (alarms(world), world.control_channel) == ([("channel_deaf", "101", True)], 103)
    assert connect(world, *radios) == 102


def test_three_registered_radios_that_do_not_answer_commands_start_the_search_at_once():
    world, radios = site(standby=1)
    world.deaf.add(CONTROL)
    for radio in radios[:3]:
        world.command(CheckRadio(radio=radio.address))
    assert world.run(40, until=lambda: alarms(world))
    assert world.control_channel == 103


def test_radios_that_are_switched_off_one_by_one_raise_no_alarm_and_control_stays():
    world, radios = site(standby=1, silence_s=30)
    for radio in radios:
        radio.switch_off()
        world.run(60)
    world.run(300)
    assert (alarms(world), world.control_channel) == ([], CONTROL)
    assert [move.cont for move in words(world, "MOVE")] == [103] * 3 + [CONTROL] * 3


def test_a_radio_that_comes_back_during_the_trial_does_not_condemn_the_channel():
    world, [radio] = site(standby=1, radios=1, silence_s=30)
    radio.switch_off()
    assert world.run(60, until=lambda: world.control_channel == 103)
    radio.switch_on()
    world.run(60)
    assert (alarms(world), world.control_channel) == ([], CONTROL)


def test_with_no_standby_a_sudden_silence_is_a_warning_until_something_is_heard():
    world, radios = site(standby=0)
    world.run(130)
    world.deaf.add(CONTROL)
    world.run(130)
    assert alarms(world) == [("control_silent", "", True)]
    world.deaf.clear()
    world.wait(radios[0].register())
    world.run(3)
    assert alarms(world)[1:] == [("control_silent", "", False)]


def test_a_talker_who_is_left_on_a_lent_control_channel_is_not_taken_for_a_deaf_receiver():
    world = make_world(traffic=0, warm_up=2.5)
    radios = world.add_radios(6, groups=[GROUP])
    for radio in radios:
        world.wait(radio.register())
    connect(world, radios[0], GROUP)
    radios[1].fade(2)
    radios[1].talk(40)
    radios[0].hang_up()
    world.run(3)
    for radio in radios[2:]:
        world.command(CheckRadio(radio=radio.address))
    world.run(100)
    assert alarms(world) == []


def test_radios_that_are_away_in_a_long_group_call_are_not_missed():
    world = make_world(traffic=1, standby=1, control={"silence_s": 30})
    radios = world.add_radios(4, groups=[GROUP])
    for radio in radios:
        world.wait(radio.register())
    connect(world, radios[0], GROUP)
    keep_talking(world, radios[0])
    world.run(70)
    assert (words(world, "MOVE"), alarms(world)) == ([], [])


@pytest.mark.parametrize("channel", [CONTROL, 102])
def test_a_call_that_begins_during_the_trial_does_not_condemn_the_channel(channel):
    world, (a, b) = site(standby=1, radios=2, silence_s=30)
    world.command(SetService(channel=102, in_service=channel == 102))
    for radio in (a, b):
        radio.switch_off()
    assert world.run(60, until=lambda: world.control_channel == 103)
    world.run(2.5)
    for radio in (a, b):
        radio.switch_on()
    assert connect(world, a, b) == channel
    keep_talking(world, a)
    world.run(30)
    a.hang_up()
    world.run(15)
    assert (alarms(world), world.control_channel) == ([], CONTROL)
