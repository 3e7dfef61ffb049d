"""Status, short data, diversion and interrogation, as a terminal and the core see them."""

import random

import pytest
from structlog.testing import capture_logs

from codec.address import CONTROLLER, EVERYONE, Address
from codec.data import DATA
from codec.dialling import Telephone
from codec.shortdata import Format, Payload
from tests.support.map27_bench import AT_DESK, AT_GROUP, AT_OTHER, AT_RADIO, DESK, GROUP, OTHER, RADIO, Bench
from tests.support.peers.map27_terminal import Terminal, frame, noisy, octets
from tsc.gateways.map27.line import MAX_BACKLOG
from tsc.gateways.map27.segments import MAX_ASSEMBLIES, SEGMENT_TIMEOUT_S, split
from tsc.gateways.map27.userdata import to_air
from tsc.model.commands import CancelDiversionsTo, CancelMessage
from tsc.model.events import CommandResult, ShortData
from tsc.model.vocabulary import CallState, Outcome

DELIVERED = Outcome.DELIVERED
LONG = b"A" * 25 + b"B" * 25 + b"C" * 25 + b"DDDDD"


def segments(text):
    return [payload.to_codewords() for payload in split(*to_air(b"\xb7" + text, multiple=True))]


@pytest.fixture
def bench():
    return Bench()


@pytest.mark.parametrize(
    ("field", "party", "acknowledged"),
    [
        (f"{AT_RADIO} 00", RADIO, AT_RADIO),
        ("7F 1FA4 00", Address(127, 8100), "7F 1FA4"),
        ("00 1FA5 13 01234F", Telephone("pstn", "01234"), "14 1FA5"),
        ("00 1FA6 12 2B4C", Telephone("pabx", "2*4#"), "14 1FA6"),
        ("00 00CC 31 20", Telephone("pabx", "204", 2), "14 1FA6"),
        ("14 1FFF 00", EVERYONE, "14 1FFF"),
    ],
)
def test_addresses_of_a6_5(bench, field, party, acknowledged):
    placed = bench.send(f"80 {field} 09").hears().command()
    assert (placed.sender, placed.to, placed.status) == (DESK, party, 9)
    bench.finish(placed.message).hears(f"C0 {acknowledged} 00 00")


@pytest.mark.parametrize(
    ("outcome", "diverted_to", "answer"),
    [
        (Outcome.DENIED, None, f"{AT_RADIO} 00 03"),
        (Outcome.OVERLOAD, None, f"{AT_RADIO} 00 0B"),
        (Outcome.UNAVAILABLE, None, f"{AT_RADIO} 00 04"),
        (Outcome.REFUSED, None, f"{AT_RADIO} 00 0C"),
        (Outcome.DIVERTED, OTHER, f"000000 53 {AT_OTHER} 06"),
        (Outcome.DIVERTED, GROUP, f"000000 53 {AT_GROUP} 16"),
        (Outcome.DIVERTED, Telephone("pstn", "012"), "000000 65 14 1FA5 012F 06"),
        (Outcome.DIVERTED, Telephone("pabx", "204", 1), "000000 44 14 00CC 10 06"),
        (Outcome.DIVERTED, Telephone("pstn", "1" * 31), f"{AT_RADIO} 00 0E"),
    ],
)
def test_failures(bench, outcome, diverted_to, answer):
    placed = bench.send(f"80 {AT_RADIO} 00 09").command()
    bench.finish(placed.message, outcome, diverted_to=diverted_to).hears(f"E0 {answer}")


@pytest.mark.parametrize(
    ("message", "answer"),
    [
        ("55 00", "B4 01"),
        ("", "B4 01"),
        (f"80 {AT_RADIO} 00", "B4 01"),
        (f"80 {AT_RADIO} 00 20", f"E0 {AT_RADIO} 00 03"),
        ("80 14 1FFE 00 01", "B4 02"),
        ("80 00 0000 72 3230 01", "B4 02"),
        ("80 00 1FA5 11 A1 01", "B4 02"),
        (f"81 {AT_RADIO} 00 C7 00", "B4 04"),
        (f"81 {AT_RADIO} 00 17 41", f"A6 {AT_RADIO} 06"),
        (f"81 {AT_RADIO} 00 B7" + "41" * 26, f"A6 {AT_RADIO} 05"),
        (f"87 {AT_RADIO} 00 18", f"E7 {AT_RADIO} 00 03"),
        ("A7 000000 00 01", "E7 000000 00 03"),
        (f"A4 {AT_RADIO} 00 09", "B4 02"),
        *((unsupported, "B4 02") for unsupported in ("A3 00", "B7 31", "01 00", "B0 80")),
    ],
)
def test_refusals(bench, message, answer):
    assert bench.send(message).hears(answer).commands() == []


def test_a_refusal_is_not_answered(bench):
    bench.send("B4 01").hears()


def test_a_terminal_that_keeps_resetting_does_not_fill_the_log():
    with capture_logs() as lines:
        bench = Bench()
        bench.unit.receive((frame(1, 5, 1, 1) + frame(2, 1, 1, 0)) * 100, bench.now)
    assert bench.unit.describe()["resets"] == 50  # every second request is taken for one that crossed ours
    assert len(lines) <= 10


def test_messages_sent_ahead_are_answered_in_order(bench):
    bench.send(f"80 {AT_RADIO} 00 01").send(f"80 {AT_RADIO} 00 FF").send(f"80 {AT_OTHER} 00 02")
    bench.finish(bench.command().message).finish(bench.command().message)
    bench.hears(f"C0 {AT_RADIO} 00 00", f"E0 {AT_RADIO} 00 03", f"C0 {AT_OTHER} 00 00")


def test_a_slow_message_is_reported_as_queued_and_can_be_aborted(bench):
    placed = bench.send(f"80 {AT_RADIO} 00 01").command()
    bench.wait(11)
    bench.hears(f"D0 {AT_RADIO} 00 02").send(f"A6 {AT_RADIO} 08").hears(f"E0 {AT_RADIO} 00 08")
    assert bench.command() == CancelMessage(gateway=placed.gateway, message=placed.message)
    bench.finish(placed.message, Outcome.CANCELLED).hears()


def test_segments_go_one_at_a_time_under_one_acknowledgement(bench):
    bench.send(f"82 {AT_RADIO} 00 B7", LONG)
    payloads = []
    for _ in range(4):
        placed = bench.hears().command()
        payloads.append(Payload.from_codewords(placed.codewords))
        bench.finish(placed.message)
    bench.hears(f"C0 {AT_RADIO} 00 00")
    assert "".join(payload.text for payload in payloads) == LONG.decode()
    assert [(one.first, one.more) for one in payloads] == [(True, True), (False, True), (False, True), (False, False)]
    assert payloads[0].count == 3


def test_a_failed_segment_stops_the_rest(bench):
    bench.finish(bench.send(f"82 {AT_RADIO} 00 B7", LONG).command().message, Outcome.UNAVAILABLE)
    assert bench.hears(f"E0 {AT_RADIO} 00 04").commands() == []


@pytest.mark.parametrize(
    ("sender", "field"),
    [(RADIO, f"{AT_RADIO} 00"), (CONTROLLER, "14 1FFE 00"), (Telephone("pstn", "012"), "14 1FA5 12 012F")],
)
def test_a_status_is_acknowledged_only_after_the_link_has_been(bench, sender, field):
    bench.terminal.deaf = True
    bench.offer("m", sender, status=7).wait(3)
    assert bench.commands() == []
    bench.terminal.deaf = False
    bench.wait(2)
    assert bench.hears(f"80 {field} 07").outcomes() == [("m", DELIVERED)]


def test_a_terminal_that_stops_answering_becomes_unavailable(bench):
    bench.terminal.deaf = True
    bench.offer("first", status=7).wait(12)
    assert bench.offer("second", status=8).outcomes() == [(name, Outcome.UNAVAILABLE) for name in ("first", "second")]


def test_a_message_that_the_core_gave_up_is_not_delivered_late(bench):
    bench.terminal.grant(0)
    bench.settle()
    bench.offer("m", status=7).finish("m", Outcome.FAILED)
    bench.terminal.grant(1)
    bench.wait(1)
    bench.hears()


def test_a_terminal_that_takes_nothing_is_overloaded(bench):
    bench.terminal.grant(0)
    bench.settle()
    for number in range(MAX_BACKLOG + 1):
        bench.offer(str(number), status=1)
    assert bench.outcomes() == [(str(MAX_BACKLOG), Outcome.OVERLOAD)]


def test_data_that_is_longer_than_the_link_carries_is_refused():
    assert Bench(Terminal(length=0)).offer("m", codewords=segments(b"A" * 25)[0]).outcomes() == [("m", Outcome.REFUSED)]


@pytest.mark.parametrize("text", [LONG, b"A" * 100, LONG[:30], LONG[:55]])
@pytest.mark.parametrize("repeats", [1, 2])
def test_segments_are_joined_and_repeats_not_doubled(bench, text, repeats):
    offers = [words for words in segments(text) for _ in range(repeats)]
    for number, words in enumerate(offers):
        bench.offer(str(number), codewords=words)
    assert bench.heard() == [octets(f"82 {AT_RADIO} 00 B7", text)]
    assert bench.outcomes() == [(str(number), DELIVERED) for number in range(len(offers))]


def test_a_last_segment_repeated_while_the_link_is_slow(bench):
    first, last = segments(LONG[:30])
    bench.terminal.deaf = True
    assert bench.offer("a", codewords=first).offer("b", codewords=last).offer("c", codewords=last).outcomes() == [
        ("a", DELIVERED)
    ]
    bench.terminal.deaf = False
    bench.wait(2)
    assert (len(bench.heard()), bench.outcomes()) == (1, [("b", DELIVERED), ("c", DELIVERED)])


def test_two_senders_interleave(bench):
    for one, other in zip(segments(LONG), segments(LONG.lower()), strict=True):
        bench.offer("a", codewords=one).offer("b", OTHER, codewords=other)
    assert bench.heard() == [octets(f"82 {AT_RADIO} 00 B7", LONG), octets(f"82 {AT_OTHER} 00 B7", LONG.lower())]


@pytest.mark.parametrize(("sent", "pause"), [([0, 1, 3], 0), ([3], 0), ([0, 1], SEGMENT_TIMEOUT_S + 1)])
def test_a_message_with_a_gap_fails_rather_than_arrive_short(bench, sent, pause):
    for index in sent:
        for _ in range(int(pause)):
            bench.terminal.grant(1)
            bench.wait(1)
        bench.offer(str(index), codewords=segments(LONG)[index])
    assert bench.hears().outcomes()[-1] == (str(sent[-1]), Outcome.FAILED)


def test_unfinished_messages_are_limited(bench):
    for ident in range(1, MAX_ASSEMBLIES + 2):
        bench.offer("m", Address(1, ident), codewords=segments(LONG)[0])
    assert [outcome for _, outcome in bench.outcomes()] == [DELIVERED] * MAX_ASSEMBLIES + [Outcome.OVERLOAD]


def test_short_data_for_its_groups_is_passed_on():
    bench, words = Bench(groups=[GROUP]), Payload.from_text("Hello").to_codewords()
    for sender, group in [(RADIO, GROUP), (RADIO, Address(20, 6001)), (DESK, GROUP), (OTHER, EVERYONE)]:
        bench.event(ShortData(message="m", sender=sender, recipient=group, outcome=Outcome.SENT, codewords=words))
    assert bench.heard() == [octets(f"81 {sender} 00 B7", b"Hello") for sender in (AT_RADIO, AT_OTHER)]
    assert bench.commands() == []


@pytest.mark.parametrize(
    ("message", "radio", "to", "traffic"),
    [
        (f"87 {AT_RADIO} 00 00", DESK, RADIO, "both"),
        (f"87 {AT_RADIO} 00 09 {AT_OTHER}", OTHER, RADIO, "speech"),
        ("87 00 1FA5 11 12 10", DESK, Telephone("pstn", "12"), "data"),
        ("A7 00 0000 00 00", DESK, None, "both"),
        (f"A7 {AT_OTHER} 00 11", OTHER, None, "data"),
    ],
)
def test_diversion(bench, message, radio, to, traffic):
    asked = bench.send(message).command()
    assert (asked.requester, asked.radio, asked.to, asked.traffic) == (DESK, radio, to, traffic)
    bench.event(CommandResult(command=asked.id, outcome=Outcome.DONE)).hears(f"C7 {message[3:10]} 00 00")


def test_general_cancellation_can_be_denied(bench):
    asked = bench.send("A7 000000 00 0A").command()
    assert (type(asked), asked.to, asked.traffic) == (CancelDiversionsTo, DESK, "speech")
    bench.event(CommandResult(command=asked.id, outcome=Outcome.DENIED)).hears("E7 000000 00 03")


def test_interrogation():
    bench = Bench(groups=[GROUP], numbering={"units": "20/100-169", "unit_digits": 2, "groups": "20/6000-6020"})
    bench.send("B0 00").hears(f"B0 {AT_DESK} 00 000000 FC 00 00 FE")
    bench.send("B0 01").hears(f"B1 {AT_DESK} 0064 00A9 9770 1784 {AT_GROUP}")
    bench.send("B0 02").hears("B3 FC 00 00 FE")
    bench.send("B0 03 FF").hears("B2 04 00 B4")
    bench.send("B0 04").hears("B5 0201 3201")
    bench.view = bench.view._replace(control_channel=None)
    bench.send("B0 03").hears("B2 00 00 B4")


@pytest.mark.parametrize(("seconds", "code"), [(5, "0A"), (280, "FE"), (300, "01"), (780, "09"), (3600, "FF")])
def test_maximum_call_duration(seconds, code):
    Bench(site={"calls": {"time_limit_s": seconds}}).send("B0 03").hears(f"B2 04 00 {code}")


def test_management_turns_services_and_codings_away(bench):
    bench.send("B3 12 00 00 10").hears("B3 14 00 00 10")
    bench.offer("status", status=1).offer("text", codewords=Payload.from_text("a").to_codewords())
    bench.offer("long", codewords=segments(LONG)[0]).call("c", CallState.OFFERED)
    assert [command.outcome for command in bench.commands()] == [Outcome.REFUSED] * 4
    bench.offer("digits", codewords=Payload.from_text("12", Format.BCD).to_codewords())
    bench.hears(f"81 {AT_RADIO} 00 97 0102" + "0F" * 8)
    bench.send("B3 FF 00 00").hears("B3 FC 00 00 FE")


@pytest.mark.parametrize("seed", range(5))
def test_damaged_frames_neither_lose_nor_double_a_message(bench, seed):
    bench.terminal.damage, placed, finished = noisy(random.Random(seed), 0.15), [], []
    for status in range(32):
        bench.offer(str(status), status=status).send(f"80 {AT_OTHER} 00 {status:02X}")
    while len(bench.terminal.received) < 64 or len(finished) < 32:
        bench.wait(0.1)
        assert bench.unit.available
        for command in bench.commands():
            if command.name == "place_message":
                placed.append(command.status)
                bench.finish(command.message)
            else:
                finished.append((command.message, command.outcome))
    heard = bench.heard()
    assert [message[-1] for message in heard if message[0] == 0x80] == placed == list(range(32))
    assert heard.count(octets(f"C0 {AT_OTHER} 00 00")) == 32
    assert finished == [(str(status), DELIVERED) for status in range(32)]


@pytest.mark.parametrize("seed", range(3))
def test_any_codewords_get_exactly_one_outcome(bench, seed):
    rng = random.Random(seed)
    for number in range(400):
        words = tuple(DATA(rsa=rng.getrandbits(1), parameters=rng.getrandbits(46)) for _ in range(rng.randint(1, 4)))
        assert [name for name, _ in bench.offer(str(number), codewords=words).outcomes()] == [str(number)]
