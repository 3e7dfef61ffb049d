"""Calls as a terminal and the core see them, after the charts of appendix 3."""

import random

import pytest

from tests.support.map27_bench import AT_DESK, AT_GROUP, AT_OTHER, AT_RADIO, DESK, GROUP, OTHER, RADIO, Bench
from tests.support.peers.map27_terminal import frame
from tsc.gateways.map27.messages import Type
from tsc.model.commands import CancelMessage, HangUp, LineActivity, PlaceCall, Proceed, ReportProgress
from tsc.model.events import CommandResult
from tsc.model.vocabulary import CallState, CallType, Outcome, Step

OFFERED, CONNECTED, ENDED = CallState.OFFERED, CallState.CONNECTED, CallState.ENDED


@pytest.fixture
def bench():
    return Bench(groups=[GROUP])


def talking(bench):
    call = bench.send(f"A4 {AT_RADIO} 00 08").command().call
    bench.call(call, CONNECTED).hears(f"C4 {AT_RADIO} 00 00")
    return call


def hang_up(bench, call, outcome):
    return HangUp(gateway=bench.unit.gateway, call=call, outcome=outcome)


@pytest.mark.parametrize(
    ("setup", "flags"),
    [
        ("A4 08", set()),
        ("A4 00", {"priority"}),
        ("A4 18", {"data"}),
        ("A4 28", {"announcement"}),
        ("A5 10", {"emergency", "data"}),
    ],
)
def test_call_details(bench, setup, flags):
    placed = bench.send(setup.replace(" ", f" {AT_RADIO} 00 ")).command()
    assert (placed.sender, placed.to) == (DESK, RADIO)
    assert {flag for flag in ("priority", "data", "announcement", "emergency") if getattr(placed, flag)} == flags


def test_an_outgoing_call_reports_its_progress_and_the_far_end_clears(bench):
    call = bench.send(f"A4 {AT_RADIO} 00 08").command().call
    for state in (CallState.REQUESTED, CallState.WAITING, CallState.RINGING, CallState.QUEUED, CONNECTED):
        bench.call(call, state)
    bench.hears(*(f"D4 {AT_RADIO} 00 {cause}" for cause in ("0A", "01", "02")), f"C4 {AT_RADIO} 00 00")
    assert bench.call(call, ENDED, outcome=Outcome.COMPLETED).hears(f"86 {AT_RADIO} 0B").commands() == []


@pytest.mark.parametrize(("outcome", "cause"), [(Outcome.NO_ANSWER, 4), (Outcome.BUSY, 12), (Outcome.CALL_BACK, 7)])
def test_a_call_that_fails(bench, outcome, cause):
    call = bench.send(f"A4 {AT_RADIO} 00 08").command().call
    bench.call(call, ENDED, outcome=outcome).hears(f"E4 {AT_RADIO} 00 {cause:02X}")


def test_cancelling(bench):
    call = bench.send(f"A4 {AT_RADIO} 00 08").command().call
    assert bench.send(f"A6 {AT_RADIO} 08").command() == hang_up(bench, call, Outcome.CANCELLED)
    bench.call(call, ENDED, outcome=Outcome.CANCELLED).hears(f"E4 {AT_RADIO} 00 08")


def test_disconnecting_is_confirmed_unless_something_new_has_begun(bench):
    call = talking(bench)
    asked = bench.send(f"86 {AT_RADIO} 07").command()
    assert (asked.name, asked.call, asked.outcome) == ("hang_up", call, Outcome.COMPLETED)
    bench.event(CommandResult(command=asked.id, outcome=Outcome.DONE)).hears(f"86 {AT_RADIO} 0B")
    talking(bench)
    asked = bench.send(f"86 {AT_RADIO} 07").command()
    bench.send(f"80 {AT_OTHER} 00 01").event(CommandResult(command=asked.id, outcome=Outcome.DONE)).hears()


def test_an_incoming_call_rings_until_off_hook_and_ends_on_hook(bench):
    bench.call("c", OFFERED).hears(f"A4 {AT_RADIO} 00 08")
    assert bench.command() == ReportProgress(call="c", state=CallState.RINGING)
    assert bench.send("B2 02").hears("B2 06 00 B4").command() == Proceed(call="c", allowed=Step.CONNECT)
    bench.call("c", CallState.QUEUED).call("c", CONNECTED).hears(f"D5 {AT_RADIO} 00 02", f"C5 {AT_RADIO} 00 00")
    asked = bench.send("B2 00").hears("B2 04 00 B4").command()
    assert (asked.name, asked.call, asked.outcome) == ("hang_up", "c", Outcome.COMPLETED)


def test_an_incoming_call_is_declined_or_abandoned(bench):
    assert bench.call("a", OFFERED).send("B2 00").commands()[-1] == hang_up(bench, "a", Outcome.REFUSED)
    bench.heard()
    bench.call("b", OFFERED, data=True).call("b", ENDED, outcome=Outcome.CANCELLED)
    bench.hears(f"A4 {AT_RADIO} 00 18", f"E5 {AT_RADIO} 00 03")


def test_auto_answer():
    assert Bench(auto_answer=True).call("c", OFFERED).command() == Proceed(call="c", allowed=Step.CONNECT)


def test_transmitting_holds_the_channel(bench):
    call = talking(bench)
    bench.send("B2 03").hears("B2 07 00 B4").wait(3)
    activity = bench.commands()
    assert len(activity) >= 4
    assert set(activity) == {LineActivity(gateway=f"map27:{DESK}", call=call)}
    bench.send("B2 02").wait(3)
    assert bench.commands() == []


def test_include(bench):
    call = talking(bench)
    include = bench.send(f"A4 {AT_OTHER} 00 48").command()
    assert (include.joins, include.to) == (call, OTHER)
    bench.call(include.call, CONNECTED, joins=call).hears(f"C4 {AT_OTHER} 00 00")
    include = bench.send(f"A4 {AT_GROUP} 00 48").command()
    assert bench.send(f"A6 {AT_GROUP} 09").command() == hang_up(bench, include.call, Outcome.CANCELLED)
    bench.call(call, ENDED, outcome=Outcome.PREEMPTED).hears(f"E4 {AT_GROUP} 00 08", f"A6 {AT_RADIO} 0E")


def test_calls_that_make_no_sense_are_refused(bench):
    bench.send(f"A4 {AT_OTHER} 00 48").hears("B4 03").send(f"A4 {AT_DESK} 00 08").hears(f"E4 {AT_DESK} 00 03")
    talking(bench)
    assert bench.send(f"A4 {AT_OTHER} 00 08").hears("B4 03").commands() == []


def test_an_engaged_line_is_busy_except_to_an_emergency(bench):
    call = talking(bench)
    assert bench.call("plain", OFFERED, sender=OTHER).hears().command() == hang_up(bench, "plain", Outcome.BUSY)
    bench.call("urgent", OFFERED, sender=OTHER, emergency=True).hears(f"A6 {AT_RADIO} 01", f"A5 {AT_OTHER} 00 08")
    assert bench.commands()[0] == hang_up(bench, call, Outcome.PREEMPTED)


def test_a_second_emergency_waits_for_the_first(bench):
    bench.call("one", OFFERED, emergency=True).call("two", OFFERED, sender=OTHER, emergency=True)
    assert bench.hears(f"A5 {AT_RADIO} 00 08").commands()[-1] == ReportProgress(call="two", state=CallState.WAITING)
    bench.call("one", ENDED, outcome=Outcome.CANCELLED).hears(f"E5 {AT_RADIO} 00 03", f"A5 {AT_OTHER} 00 08")


def test_a_call_waits_for_the_terminals_message_but_an_emergency_does_not(bench):
    message = bench.send(f"80 {AT_OTHER} 00 01").command().message
    bench.call("c", OFFERED).hears().finish(message).hears(f"C0 {AT_OTHER} 00 00", f"A4 {AT_RADIO} 00 08")
    bench.call("c", ENDED, outcome=Outcome.CANCELLED).send(f"80 {AT_OTHER} 00 01").heard()
    bench.call("urgent", OFFERED, emergency=True).hears(f"E0 {AT_OTHER} 00 08", f"A5 {AT_RADIO} 00 08")


def test_a_group_call_is_shown_and_left_without_ending_it(bench):
    group = {"type": CallType.GROUP, "recipient": GROUP, "to_gateway": None}
    bench.call("g", CONNECTED, **group).hears(f"A4 {AT_RADIO} 00 20")
    assert bench.send(f"86 {AT_RADIO} 07").hears(f"86 {AT_RADIO} 0B").commands() == []
    bench.call("h", CONNECTED, **group).call("c", OFFERED, sender=OTHER)
    bench.hears(f"A4 {AT_RADIO} 00 20", f"A6 {AT_RADIO} 01", f"A4 {AT_OTHER} 00 08")


def test_losing_the_terminal_frees_the_channel_and_the_line_is_unavailable(bench):
    call = talking(bench)
    bench.unit.disconnect()
    bench.terminal.deaf = True
    assert bench.call("c", OFFERED).commands() == [
        hang_up(bench, call, Outcome.COMPLETED),
        hang_up(bench, "c", Outcome.UNAVAILABLE),
    ]


@pytest.mark.parametrize("seed", range(4))
def test_fuzzed_terminals_and_events_leave_no_call_behind(bench, seed):
    rng, live = random.Random(seed), set()
    parties = [AT_RADIO + "00", AT_GROUP + "00", "001FA5 12 1234", "0000CC 31 10", ""]
    for number in range(1200):
        choice = rng.random()
        if choice < 0.7:
            tail = rng.randbytes(rng.choice([0, 1, 1, 1, 2, 5, 40]))
            bench.send(f"{rng.choice(list(Type)):02X}" + rng.choice(parties), tail)
        elif choice < 0.8:
            live.add(str(number))
            bench.call(str(number), OFFERED, emergency=rng.random() < 0.3)
        elif choice < 0.95 and live:
            call, state = rng.choice(sorted(live)), rng.choice([CallState.QUEUED, CONNECTED, ENDED])
            bench.call(call, state, outcome=rng.choice(list(Outcome)) if state is ENDED else None)
            live -= {call} if state is ENDED else set()
        else:
            bench.unit.receive(frame(rng.choice([1, 2, 4, 9]), *rng.randbytes(rng.randrange(2, 9))), bench.now)
            bench.wait(0.3)
        if number == 1199:
            bench.unit.disconnect()
        for command in bench.commands():
            if isinstance(command, PlaceCall):
                live.add(command.call)
            elif isinstance(command, HangUp):
                live.discard(command.call)
        assert all(2 <= len(message) <= 176 for message in bench.heard())
    assert live == set()


def test_anothers_late_entry_is_shown_only_as_an_emergency_and_lasts_as_long_as_the_groups_call(bench):
    to_group = {"type": CallType.GROUP, "recipient": GROUP, "to_gateway": None}
    entry = to_group | {"sender": OTHER, "joins": "host"}
    bench.call("host", CONNECTED, emergency=True, **to_group).hears(f"A5 {AT_RADIO} 00 20")
    bench.send(f"86 {AT_RADIO} 07").hears(f"86 {AT_RADIO} 0B")
    bench.call("late", CONNECTED, **entry).call("late", ENDED, **entry).hears()
    bench.call("urgent", CONNECTED, emergency=True, **entry).hears(f"A5 {AT_OTHER} 00 20")
    bench.call("urgent", ENDED, **entry).hears()
    bench.call("host", ENDED, outcome=Outcome.COMPLETED, **to_group).hears(f"86 {AT_OTHER} 0B")
    bench.call("include", CONNECTED, **to_group | {"joins": "another"}).hears(f"A4 {AT_RADIO} 00 60")


def test_cancelling_a_message_during_a_call_leaves_the_call(bench):
    talking(bench)
    message = bench.send(f"80 {AT_OTHER} 00 01").command().message
    bench.send(f"A6 {AT_OTHER} 08").hears(f"E0 {AT_OTHER} 00 08")
    assert bench.commands() == [CancelMessage(gateway=bench.unit.gateway, message=message)]


@pytest.mark.parametrize("message", ["B6 01 01", "B7 31", "01 00", "B0 80", f"A4 {AT_OTHER} 00 08"])
def test_nothing_tells_the_terminal_to_abandon_a_call_that_is_still_being_set_up(bench, message):
    call = bench.send(f"A4 {AT_RADIO} 00 08").command().call
    bench.send(message).hears().call(call, CONNECTED).hears(f"C4 {AT_RADIO} 00 00")
    include = bench.send(f"A4 {AT_OTHER} 00 48").command().call
    bench.send(message).hears().call(include, CONNECTED).hears(f"C4 {AT_OTHER} 00 00")
    bench.call(call, ENDED, outcome=Outcome.COMPLETED).call("c", OFFERED).heard()
    bench.send(message).hears().call("c", CONNECTED).hears(f"C5 {AT_RADIO} 00 00")


def test_nor_a_message_that_is_on_its_way(bench):
    message = bench.send("B6 01 01").send(f"80 {AT_OTHER} 00 01").command().message
    bench.send("B6 01 01").send("B7 31").finish(message).hears(f"C0 {AT_OTHER} 00 00")


def test_data_that_is_too_long_does_not_clear_the_call(bench):
    talking(bench)
    bench.send(f"81 {AT_OTHER} 00 B7" + "41" * 26).hears(f"E0 {AT_OTHER} 00 03")


def test_an_emergency_from_the_terminal_clears_the_call_that_it_replaces(bench):
    call = talking(bench)
    ended, placed = bench.send(f"A5 {AT_OTHER} 00 00").hears(f"A6 {AT_RADIO} 01", f"D4 {AT_OTHER} 00 05").commands()
    assert (ended, placed.emergency) == (hang_up(bench, call, Outcome.COMPLETED), True)
