import pytest

from codec.numbering import parse_party
from tests.support.air.charts import chart, connect
from tests.support.air.world import GROUP, make_world
from tsc.model.commands import Divert
from tsc.model.directory import Rights, Subscriber
from tsc.model.events import CommandResult, Diversion
from tsc.model.saved import SavedState


def test_own_diversion_and_its_cancellation():
    world = make_world()
    caller, away, deputy = world.add_radios(3)
    world.wait(away.divert(deputy))
    assert chart(world) == ["0 20/2 RQT", "1 TSC ACK(0)"]
    since = world.slot + 1
    assert world.wait(caller.call(away)).diverted_to == deputy.address
    assert chart(world, since) == ["0 20/1 RQS", "1 TSC ACKT(0)"]
    assert world.wait(away.cancel_diversion()).outcome == "accepted"
    connect(world, caller, away)


def test_third_party_diversion_across_prefixes():
    world = make_world()
    dispatcher, caller = world.add_radios(2)
    world.wait(dispatcher.divert("45/7", blocked="20/9"))
    assert chart(world) == ["0 20/1 RQT", "1 TSC AHYC", "2 20/1 SAMIS", "3 TSC AHYC", "4 20/1 SAMIS", "5 TSC ACK(0)"]
    request = world.wait(caller.call("20/9"))
    assert (str(request.diverted_to), request.diverted_to_group) == ("45/7", False)
    assert world.wait(dispatcher.cancel_diversion("20/9")).outcome == "accepted"
    assert world.wait(caller.call("20/9")).outcome == "unavailable"


def test_a_diversion_to_a_group_says_so():
    world = make_world()
    caller, away = world.add_radios(2)
    world.wait(away.divert(GROUP))
    request = world.wait(caller.call(away))
    assert (request.diverted_to, request.diverted_to_group) == (GROUP, True)


@pytest.mark.parametrize("number", ["pabx2:204", "pabx:123456789", "pstn:0123", "pstn:" + "1234567890" * 3 + "1"])
def test_a_diversion_to_a_telephone(number):
    world = make_world(units={"20/2": Subscriber(rights=Rights(pabx=(".",), pstn=(".",)))})
    world.core.add_router(lambda party: "sip" if ":" in str(party) else None)
    caller, away = world.add_radios(2)
    assert world.wait(caller.divert(number)).outcome == "invalid"
    assert world.wait(away.divert(number)).outcome == "accepted"
    assert world.wait(caller.call(away)).diverted_to == parse_party(number)


@pytest.mark.parametrize(("traffic", "diverted"), [("speech", [1, 1, 0, 0, 0]), ("data", [0, 0, 1, 1, 1])])
def test_speech_and_data_are_diverted_apart(traffic, diverted):
    world = make_world()
    caller, away = world.add_radios(2)
    world.wait(away.divert("20/3", traffic=traffic))
    away.switch_off()
    buttons = (
        lambda: caller.call(away),
        lambda: caller.send_status(away, 0),
        lambda: caller.send_status(away, 5),
        lambda: caller.call(away, data=True),
        lambda: caller.send_short_data(away, "x"),
    )
    assert [world.wait(press()).outcome == "diverted" for press in buttons] == diverted


def test_general_cancellation_by_the_recipient():
    world = make_world()
    a, b, c, deputy = world.add_radios(4)
    for radio, to in ((a, deputy), (b, deputy), (c, a)):
        world.wait(radio.divert(to))
    assert world.wait(deputy.cancel_diversions_to_me()).outcome == "accepted"
    assert {event.radio for event in world.events_of(Diversion, recipient=None)} == {a.address, b.address}


def test_chains_are_followed_and_loops_refused():
    world = make_world()
    a, b, c, caller = world.add_radios(4)
    assert [world.wait(radio.divert(to)).outcome for radio, to in ((a, b), (b, c), (c, a), (c, c))] == [
        *("accepted", "accepted", "invalid", "invalid")
    ]
    assert world.wait(caller.call(a)).diverted_to == c.address
    world.command(Divert(id="loop", radio="20/3", to="20/1"))
    assert world.events_of(CommandResult)[0].detail == "diverting 20/3 to 20/1 would make a loop"


def test_whoever_takes_a_radios_calls_can_still_call_it():
    world = make_world()
    away, deputy = world.add_radios(2)
    world.wait(away.divert(deputy))
    connect(world, deputy, away)


def test_third_party_diversion_needs_its_right_but_handing_calls_back_does_not():
    world = make_world(site={"access": "listed"}, units=["20/1", "20/2", "20/3"])
    a, b, deputy = world.add_radios(3)
    assert world.wait(a.divert(deputy, blocked=b)).outcome == "invalid"
    world.wait(b.divert(deputy))
    assert [world.wait(radio.cancel_diversion(b)).outcome for radio in (a, deputy)] == ["invalid", "accepted"]


def test_diversions_outlast_a_restart():
    world = make_world()
    caller, away = world.add_radios(2)
    world.restart(SavedState(diversions={(away.address, "speech"): parse_party("20/3")}))
    assert str(world.wait(caller.call(away)).diverted_to) == "20/3"
