import random
from collections import deque

import pytest

from tests.support.peers.map27_terminal import noisy
from tsc.gateways.map27.frames import Deframer, Kind, Packet
from tsc.gateways.map27.link import BUSY_BACKLOG, Acknowledged, DataLink, Down, Parameters, Received, Up


def lr(length, window=1):
    return Packet(Kind.LR, length, window, 1)


def la(number, credit=1):
    return Packet(Kind.LA, number, credit)


def lt(number, data):
    return Packet(Kind.LT, number, 1, 0, data)


def started(length=10, window=1):
    link = DataLink(offer=Parameters(length, window, 1))
    link.advance(0)
    assert link.take_packets(0) == [lr(length, window)]
    return link


def answers(link, packet, now=0):
    link.receive(packet, now)
    return link.take_packets(now)


def ready(window=1):
    link = started(window=window)
    answers(link, lr(10, window))
    assert answers(link, la(1, window)) == [la(1, window)]
    return link


@pytest.mark.parametrize("length", [11, 10])
def test_establishment_as_in_the_first_two_charts_of_a9(length):
    a, b = started(10), started(length)
    assert answers(a, lr(length)) == [lr(10)]
    assert answers(b, lr(10)) == [lr(10)]
    assert answers(a, lr(10)) == [la(1)]
    assert answers(b, la(1)) == [la(1)]
    assert answers(a, la(1)) == []
    assert (a.ready, b.ready, a.max_data, b.max_data) == (True, True, 176, 176)


def test_simultaneous_establishment_as_in_the_third_chart():
    link = started()
    assert [answers(link, packet) for packet in (lr(10), lr(10), la(1))] == [[lr(10)], [la(1)], []]
    assert link.ready


def test_link_failure_as_in_the_fourth_chart():
    link = ready()
    assert link.receive(lr(10), 9) == [Down("the other end reset the link")]
    assert link.take_packets(9) == [lr(10)]
    assert link.receive(lr(10), 9) == [Up()]
    assert link.take_packets(9) == [la(1)]


def test_an_end_that_answers_a_request_with_an_acknowledgement_is_accepted():
    assert started().receive(la(1), 0) == [Up()]


@pytest.mark.parametrize("stale", [la(7), lt(1, b"x")])
def test_an_end_that_missed_the_reset_is_asked_again(stale):
    link = started()
    assert answers(link, stale) == [lr(10)]
    assert not link.ready


def test_a_repeated_transfer_is_acknowledged_but_not_passed_on():
    link = ready()
    assert [link.receive(lt(1, b"x"), 0) for _ in range(2)] == [[Received(b"x")], []]
    assert link.take_packets(0) == [la(2), la(2)]


def test_credit_and_the_window_hold_transfers_back():
    link = ready(window=3)
    answers(link, la(1, 0))
    for number in range(5):
        link.send(bytes([number]), str(number))
    assert link.take_packets(0) == []
    assert answers(link, la(1, 200)) == [lt(1, b"\0"), lt(2, b"\1"), lt(3, b"\2")]
    assert link.receive(la(3, 2), 0) == [Acknowledged("0"), Acknowledged("1")]
    assert link.take_packets(0) == [lt(4, b"\3")]
    assert (link.withdraw("3"), link.withdraw("4")) == (False, True)


def test_repeated_acknowledgements_cause_one_retransmission():
    link = ready()
    link.send(b"x")
    link.take_packets(0)
    assert [answers(link, la(1)) for _ in range(12)] == [[lt(1, b"x")]] + [[]] * 11
    assert link.ready


def test_ten_attempts_then_a_reset():
    link, sent, events = ready(), [], []
    link.send(b"x")
    for tick in range(150):
        events += link.advance(tick / 10)
        sent += link.take_packets(tick / 10)
    assert sent.count(lt(1, b"x")) == 10
    assert events == [Down("a message was never acknowledged")]


def test_an_idle_link_reports_its_credit_and_notices_silence():
    link = ready()
    assert (link.advance(3), link.take_packets(3)) == ([], [la(1)])
    assert link.advance(36) == [Down("the other end fell silent")]


@pytest.mark.parametrize("their_t3", [5, 15])
def test_an_end_that_restarts_t3_on_every_acknowledgement_stays_up(their_t3):
    link, due = ready(), their_t3
    for now in range(200):
        events = link.receive(la(1), now) if now >= due else []
        assert events + link.advance(now) == []
        if link.take_packets(now) or now >= due:
            due = now + their_t3


def test_an_acknowledgement_of_what_was_never_sent_resets():
    assert ready().receive(la(5), 0) == [Down("an acknowledgement was out of range")]


def test_an_end_that_takes_no_replies_gets_no_credit_until_it_does():
    link = ready()
    answers(link, la(1, 0))
    for _ in range(BUSY_BACKLOG):
        link.send(b"reply")
    assert link.receive(lt(1, b"x"), 0) == []
    assert link.take_packets(0) == [la(1, 0)]
    assert answers(link, la(1)) == [lt(1, b"reply"), la(1)]


class End:
    """A link at one end of a line that delays and damages frames."""

    def __init__(self, window, start):
        self.link, self.start = DataLink(offer=Parameters(10, window, 1)), start
        self.arriving, self.deframer, self.events = deque(), Deframer(), []

    def step(self, now, other, delay, damage):
        while self.arriving and self.arriving[0][0] <= now:
            for packet in self.deframer.feed(self.arriving.popleft()[1]):
                self.events += self.link.receive(packet, now) if now >= self.start else []
        if now >= self.start:
            self.events += self.link.advance(now)
            other.arriving += [(now + delay, damage(packet.to_frame())) for packet in self.link.take_packets(now)]


def run(a, b, ticks, delay, damage=bytes):
    for tick in ticks:
        a.step(tick / 50, b, delay, damage)
        b.step(tick / 50, a, delay, damage)


@pytest.mark.parametrize("delay", [0, 0.06, 0.1, 0.2, 0.4])
@pytest.mark.parametrize("start", [0, 0.05, 0.3])
def test_establishment_settles_when_requests_cross_on_a_slow_line(delay, start):
    a, b = End(1, 0), End(7, start)
    run(a, b, range(500), delay)
    a.events, b.events = [], []
    run(a, b, range(500, 1000), delay)
    assert (a.link.ready, b.link.ready, a.events, b.events) == (True, True, [], [])


@pytest.mark.parametrize("window", [1, 7])
@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_line_neither_loses_nor_doubles(window, seed):
    a, b = End(window, 0), End(window, 0)
    run(a, b, range(50), 0.02)
    messages = [number.to_bytes(2) for number in range(300)]  # past the wrap of the sequence numbers
    damage, tick = noisy(random.Random(seed), 0.15), 50
    a.events, b.events = [], []
    for at in range(0, len(messages), 50):
        for message in messages[at : at + 50]:
            a.link.send(message, message.hex())
            b.link.send(message, message.hex())
        while min(len(a.events), len(b.events)) < 2 * (at + 50) and a.link.ready and b.link.ready:
            run(a, b, [tick := tick + 1], 0.02, damage)
    for end in (a, b):
        assert [event.data for event in end.events if isinstance(event, Received)] == messages
        assert [bytes.fromhex(event.tag) for event in end.events if isinstance(event, Acknowledged)] == messages
        assert end.link.retransmissions > 10
