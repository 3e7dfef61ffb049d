"""What the core promises a gateway."""

import pytest

from codec.address import PABXI, PSTNGI, Address
from codec.dialling import Telephone
from tests.support.air.charts import assert_at_rest, connect, outcomes, raised, words
from tests.support.air.world import GROUP, make_world
from tsc.model import commands as c
from tsc.model.directory import Rights, Subscriber
from tsc.model.events import CallEvent, CommandResult, MessageOffer, Status
from tsc.model.trunking import TrunkingSettings
from tsc.model.vocabulary import CallState, Step
from tsc.sim.radio.request import short_code

LINE = Address(20, 100)
DIALLER = Subscriber(rights=Rights(pabx=("2XX",), pstn=("0[1-5].",), short_codes=((3, "0999"),)))


def with_gateway(units=None, **sections):
    world = make_world(units={"20/1": DIALLER} | (units or {}), **sections)
    world.core.add_router(lambda party: "line" if party == LINE or isinstance(party, Telephone) else None)
    return world, *world.add_radios(2, groups=[GROUP])


def offered(world):
    world.wait(lambda: world.events_of(CallEvent, state="offered"), 3)
    return world.events_of(CallEvent, state="offered")[-1]


@pytest.mark.parametrize(
    ("dialled", "number"),
    [
        ("pabx1:204", "pabx1:204"),
        ("pabx:204", "pabx:204"),
        ("pstn:01" + "2" * 29, "pstn:01" + "2" * 29),
        (short_code(3), "pstn:0999"),
    ],
)
def test_a_call_to_a_telephone(dialled, number):
    world, radio, _ = with_gateway()
    request = radio.call(dialled)
    call = offered(world)
    assert str(call.recipient) == number
    world.command(c.ReportProgress(call=call.call, state=CallState.RINGING))
    world.run(1)
    assert (request.reply_names[-1], world.calls[call.call].channel) == ("ACKI(0)", None)
    world.command(c.Proceed(call=call.call, allowed=Step.CONNECT))
    assert world.wait(request).outcome == "connected"
    world.command(c.HangUp(gateway="line", call=call.call))
    assert_at_rest(world, within=3)


@pytest.mark.parametrize("number", ["pabx:304", "pabx:2040", "pstn:0900123", "pstn:00", short_code(4)])
@pytest.mark.parametrize("button", ["call", "emergency"])
def test_a_number_beyond_the_radios_patterns_is_refused(number, button):
    world, radio, _ = with_gateway()
    assert world.wait(getattr(radio, button)(number)).outcome == "invalid"
    assert not world.events_of(CallEvent, state="offered")


def test_a_gateway_that_says_nothing_is_timed_out():
    world, radio, _ = with_gateway(calls={"answer_timeout_s": 5})
    assert world.wait(radio.call(LINE), 7).outcome == "unavailable"
    assert_at_rest(world)


@pytest.mark.parametrize(("network", "ident2"), [("pabx", PABXI), ("pstn", PSTNGI)])
def test_a_call_from_a_telephone_follows_a_diversion(network, ident2):
    world, _, deputy = with_gateway()
    world.command(c.Divert(radio="20/1", to="20/2"))
    world.command(c.PlaceCall(gateway="line", call="in", sender=f"{network}:555", to="20/1"))
    world.wait(lambda: deputy.in_call, 2)
    assert words(world, "GTC", ident1=2, ident2=ident2)


def test_a_call_from_a_line_is_never_diverted_out_to_a_telephone():
    world, *_ = with_gateway()
    world.command(c.Divert(radio="20/1", to="pstn:0123"))
    world.command(c.PlaceCall(gateway="line", call="in", sender="pstn:555", to="20/1"))
    assert outcomes(world) == ["diverted"]


def test_a_call_goes_only_as_far_as_its_gateway_allows():
    world, radio, _ = with_gateway()
    world.command(c.PlaceCall(gateway="far", call="in", sender="20/50", to="20/1", allowed=Step.CHECK))
    for step, state in ((Step.RESERVE, "ready"), (Step.CONNECT, "reserved")):
        world.run(12)  # so long that the radio is checked again
        assert (world.calls["in"].state, radio.in_call) == (state, False)
        world.command(c.Proceed(call="in", allowed=step))
    world.wait(lambda: radio.in_call, 1)


def test_a_line_joins_a_group_that_is_talking_and_keeps_the_call_alive():
    world, caller, member = with_gateway()
    connect(world, caller, GROUP)
    (host,) = world.calls
    world.command(c.PlaceCall(gateway="line", call="in", sender=LINE, to=GROUP, late_entry=True))
    assert (world.calls["in"].state, world.calls["in"].joins) == ("connected", host)
    caller.hang_up()
    for _ in range(10):
        world.run(2)
        world.command(c.LineActivity(call="in"))
    assert (member.in_call, caller.in_call) == (True, False)
    world.command(c.HangUp(gateway="line", call="in"))
    assert_at_rest(world, within=1)


def test_a_line_breaks_into_a_call_and_leaves_it_as_it_was():
    world, caller, called = with_gateway()
    connect(world, caller, called)
    (host,) = world.calls
    for name, sender, to in (("in", LINE, "20/2"), ("twice", LINE, "20/2"), ("stranger", "20/101", "20/77")):
        world.command(c.PlaceCall(gateway="line", call=name, sender=sender, to=to, breaks_into=host))
    assert (world.calls["in"].state, world.calls["in"].joins) == ("connected", host)
    assert (world.calls["twice"].outcome, world.calls["stranger"].outcome) == ("busy", "denied")
    world.command(c.HangUp(gateway="line", call="in"))
    world.run(2)
    assert (caller.in_call, called.in_call, words(world, "AHYX")) == (True, True, [])


@pytest.mark.parametrize(("button", "state"), [("call", "ended"), ("emergency", "connected")])
def test_a_line_needs_the_right_to_break_in_except_to_answer_an_emergency(button, state):
    world, caller, called = with_gateway(units={LINE: Subscriber(rights=Rights(services=frozenset()))})
    world.wait(getattr(caller, button)(called))
    world.run(0.5)
    (host,) = world.calls
    world.command(c.PlaceCall(gateway="line", call="in", sender=LINE, to="20/1", breaks_into=host))
    assert world.calls["in"].state == state


def test_telephones_that_withhold_their_numbers_leave_a_group_one_by_one():
    world, member, _ = with_gateway()
    for call in ("first", "second", "third"):
        world.command(c.PlaceCall(gateway="line", call=call, sender="pstn:", to=GROUP, late_entry=True))
        world.run(1)
    for call in ("second", "first"):
        world.command(c.HangUp(gateway="line", call=call))
    world.run(1)
    assert (member.in_call, world.calls["third"].state) == (True, "connected")
    world.command(c.HangUp(gateway="line", call="third"))
    assert_at_rest(world, within=1)


def test_an_emergency_from_a_line_raises_the_alarm():
    world, *_ = with_gateway()
    world.command(c.PlaceCall(gateway="line", call="in", sender=LINE, to="20/1", emergency=True))
    assert [alarm.text[:50] for alarm in raised(world)] == ["emergency call from 20/100, by way of line, to 20/"]


def test_a_party_behind_a_gateway_is_not_looked_for_on_the_air():
    world, *_ = with_gateway()
    world.command(c.CheckRadio(id="check", radio=LINE))
    assert world.events_of(CommandResult)[0].detail == "20/100 is no radio at this site; it is reached by way of line"


def test_a_message_to_a_line_is_acknowledged_only_when_its_gateway_has_it():
    world, radio, _ = with_gateway()
    request = radio.send_status(LINE, 6)
    world.run(1)
    (offer,) = world.events_of(MessageOffer)
    world.command(c.ReportProgress(call=offer.message, state=CallState.WAITING))
    world.run(1)
    assert request.reply_names == ["ACKI(1)", "ACKQ(1)"]
    world.command(c.FinishMessage(message=offer.message, outcome="delivered"))
    assert (world.wait(request).outcome, world.events_of(Status)[0].status) == ("accepted", 6)


def test_a_line_is_not_given_a_channel_that_cannot_carry_its_speech(monkeypatch):
    monkeypatch.setattr(TrunkingSettings, "channels_without_audio", lambda self: {102})
    world, radio, _ = with_gateway()
    world.command(c.PlaceCall(gateway="line", call="in", sender=LINE, to="20/1"))
    assert world.run(2, until=lambda: radio.channel == 103)
