"""Every procedure ends as it should when any one of its messages is lost."""

import pytest

from tests.support.air.charts import assert_at_rest, connect, is_signalling
from tests.support.air.world import GROUP, make_world
from tsc.model.commands import DemandRegistration, Divert, MoveControl, SendShortData, SendStatus
from tsc.model.directory import Subscriber
from tsc.model.events import MessageEvent, Registration

ANSWER = {"calls": {"called_party_answer": True}}
PROCEDURES = {}


def procedure(**sections):
    """A procedure prepares the site, then yields: what follows is played once for each message, with it lost."""

    def add(play):
        PROCEDURES[play.__name__] = (play, sections)
        return play

    return add


def reaches(world, request, *radios):
    assert world.wait(request).outcome == "connected"
    assert world.run(5, until=lambda: all(radio.channel == request.channel for radio in radios))


def ends(world, request, outcome):
    assert world.wait(request).outcome == outcome


def delivered_once(world):
    assert [event.outcome.succeeded for event in world.events_of(MessageEvent)] == [True]


@procedure()
def registration(world, a, b, far):
    yield
    ends(world, a.register(), "accepted")


@procedure(units={"20/1": Subscriber(serial=5)})
def serial_number_check(world, a, b, far):
    a.serial = 5
    yield
    ends(world, a.register(), "accepted")


@procedure()
def registration_on_demand(world, a, b, far):
    yield
    world.command(DemandRegistration(radio=a.address))
    world.wait(lambda: world.events_of(Registration))


@procedure()
def individual_call(world, a, b, far):
    yield
    reaches(world, a.call(b), b)


@procedure()
def data_call(world, a, b, far):
    yield
    reaches(world, a.call(b, data=True), b)


@procedure()
def interprefix_call(world, a, b, far):
    yield
    reaches(world, a.call(far), far)


@procedure()
def group_call(world, a, b, far):
    yield
    reaches(world, a.call(GROUP), b)


@procedure()
def system_wide_call(world, a, b, far):
    yield
    reaches(world, a.call("all"), b, far)


@procedure()
def announcement(world, a, b, far):
    yield
    reaches(world, a.call(GROUP, announcement=True), b)
    world.wait(lambda: b.current_call.inhibited, 1)


@procedure()
def call_back(world, a, b, far):
    b.calls_back = True
    yield
    ends(world, a.call(b), "call_back")


@procedure()
def absent_radio(world, a, b, far):
    yield
    ends(world, a.call("20/99"), "unavailable")


@procedure(**ANSWER)
def called_party_answer(world, a, b, far):
    b.answers_after = 1
    yield
    reaches(world, a.call(b), b)


@procedure(**ANSWER)
def declined_call(world, a, b, far):
    yield
    request = a.call(b)
    world.wait(lambda: b.ringing)
    world.run(1)
    b.reject()
    ends(world, request, "busy")


@procedure(**ANSWER)
def cancelled_call(world, a, b, far):
    request = a.call(b)
    world.run(2)
    yield
    a.cancel()
    ends(world, request, "cancelled")
    world.wait(lambda: not b.ringing, 2)


@procedure(traffic=1, calls={"inactivity_s": 35})
def queued_call(world, a, b, far):
    connect(world, far, world.add_radio("45/8"))
    yield
    request = a.call(b)
    world.run(32)
    reaches(world, request, b)


@procedure(traffic=1)
def pre_empting_emergency(world, a, b, far):
    connect(world, far, world.add_radio("45/8"))
    yield
    reaches(world, a.emergency(b), b)
    assert not far.in_call


@procedure()
def interprefix_emergency(world, a, b, far):
    yield
    reaches(world, a.emergency(far), far)


@procedure()
def speech_and_clear_down(world, a, b, far):
    channel = connect(world, a, b)
    yield
    a.talk(1)
    world.wait(lambda: world.transmitters[channel].repeat, 0.5)
    world.wait(lambda: not world.transmitters[channel].repeat, 1.5)
    world.run(0.5)
    b.hang_up()
    world.wait(lambda: a.on_control, 1.5)


@procedure()
def include(world, a, b, far):
    channel = connect(world, a, b)
    yield
    ends(world, a.include(far), "accepted")
    world.wait(lambda: far.channel == channel, 2)


@procedure(traffic=0, warm_up=2.5)
def call_on_the_control_channel(world, a, b, far):
    yield
    assert world.wait(a.call(b)).outcome == "connected"
    world.wait(lambda: b.in_call, 1)


@procedure(standby=1)
def move(world, a, b, far):
    yield
    world.command(MoveControl(channel=104))
    world.wait(lambda: a.channel == 104 and a.on_control, 2)


@procedure()
def diversion(world, a, b, far):
    yield
    ends(world, a.divert(far, blocked=b), "accepted")


@procedure()
def diverted_call(world, a, b, far):
    world.command(Divert(radio=b.address, to=far.address))
    yield
    assert world.wait(a.call(b)).diverted_to == far.address


@procedure()
def status(world, a, b, far):
    yield
    ends(world, a.send_status(b, 5), "accepted")
    delivered_once(world)


@procedure()
def status_to_the_controller(world, a, b, far):
    yield
    ends(world, a.send_status("controller", 5), "accepted")
    delivered_once(world)


@procedure()
def interprefix_status(world, a, b, far):
    yield
    ends(world, a.send_status(far, 5), "accepted")
    assert {(each.sender, each.status) for each in far.inbox} == {(a.address, 5)}


@procedure()
def short_data(world, a, b, far):
    yield
    ends(world, a.send_short_data(far, "three codewords"), "accepted")
    assert {each.text for each in far.inbox} == {"three codewords"}
    delivered_once(world)


@procedure()
def short_data_to_the_controller(world, a, b, far):
    yield
    ends(world, a.send_short_data("controller", "x"), "accepted")
    delivered_once(world)


@procedure()
def messages_from_the_controller(world, a, b, far):
    yield
    world.command(SendStatus(to=a.address, status=1))
    world.command(SendShortData(to=b.address, text="hello"))
    world.wait(lambda: a.inbox and b.inbox, 4)


def play(name, lost=None):
    """Returns the names of the messages that were sent."""
    steps, sections = PROCEDURES[name]
    world = make_world(**sections)
    radios = *world.add_radios(2, groups=[GROUP]), world.add_radio("45/7")
    world.run(0.5)
    running, sent = steps(world, *radios), []
    next(running)
    world.lose(lambda each: is_signalling(each) and (sent.append(each.name) or len(sent) - 1 == lost))
    assert next(running, None) is None
    world.run(0.5)
    names = list(sent)
    for radio in world.radios.values():
        radio.hang_up()
    assert_at_rest(world, within=40)
    assert world.referee.late == 0
    return names


@pytest.mark.parametrize("name", PROCEDURES)
def test_each_message_lost_in_turn(name):
    names = play(name)
    assert names
    for index, lost in enumerate(names):
        try:
            play(name, index)
        except (AssertionError, TimeoutError) as error:
            error.add_note(f"with message {index} ({lost}) of {names} lost")
            raise
