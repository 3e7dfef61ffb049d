"""Radios that ask although they may not."""

from codec.address import Address
from tests.support.air.world import make_world
from tsc.model.commands import AcknowledgeAlarm, Bar
from tsc.model.directory import Rights, Subscriber, Window
from tsc.model.events import Alarm, Attempt

STOLEN = Address(20, 1)


def of(world, kind):
    return [event for event in world.events if isinstance(event, kind)]


def test_a_barred_radio_raises_one_alarm_and_its_attempts_are_recorded_within_a_limit():
    world = make_world(units={STOLEN: Subscriber(name="Van 7")})
    radio = world.add_radio(STOLEN)
    world.command(Bar(radio=STOLEN))
    for number in range(30):
        assert world.wait(radio.call(Address(20, 2))).outcome == "invalid"
        if number == 0:
            (alarm,) = of(world, Alarm)
            world.command(AcknowledgeAlarm(alarm=alarm.alarm))
    assert alarm.text.startswith("the barred radio Van 7 (20/1) was heard at bench")
    assert [one.active for one in of(world, Alarm)] == [True, False]
    assert {(one.site, one.request, one.reason) for one in of(world, Attempt)} == {("bench", "RQS", "barred")}
    assert len(of(world, Attempt)) == 12  # the one with the alarm, a burst of ten, and one for the minute that passed
    world.run(61)
    world.wait(radio.register())
    assert of(world, Attempt)[-1].request == "RQR"


def test_lifting_the_bar_ends_the_alarm_and_a_new_bar_raises_it_again():
    world = make_world()
    radio = world.add_radio(STOLEN)
    for _ in range(2):
        world.command(Bar(radio=STOLEN))
        world.wait(radio.call(Address(20, 2)))
        world.command(Bar(radio=STOLEN, barred=False))
    assert [alarm.active for alarm in of(world, Alarm)] == [True, False] * 2


def test_only_a_bar_that_holds_at_all_hours_raises_the_alarm():
    sundays = (Window(frozenset({6}), 0, 600), Rights())
    off_duty, stranger = Address(20, 2), Address(20, 3)
    units = {
        STOLEN: Subscriber(rights=Rights(barred=True)),
        off_duty: Subscriber(rights=Rights(True, schedule=(sundays,))),
    }
    world = make_world(site={"access": "listed"}, units=units)
    for address in (STOLEN, off_duty, stranger):
        world.wait(world.add_radio(address).register())
    assert [attempt.reason for attempt in of(world, Attempt)] == ["barred", "barred", "not listed"]
    assert [alarm.subject for alarm in of(world, Alarm)] == [str(STOLEN)]
