"""The computer stands still while the card plays on."""

import random
from unittest.mock import patch

import numpy as np
import pytest

from codec import messages as m
from codec.address import DUMMYI
from codec.decode import decode
from codec.framing import Link
from radio_io.soundcard.alsa.duplex import Duplex
from tests.support.air.world import CONTROL
from tests.support.alsa.site import SlotCounter, card_in, on_card
from tsc.model.events import Alarm, ChannelEvent

pytestmark = pytest.mark.soundcard
FILLER = m.AHY(ident1=DUMMYI, ident2=DUMMYI)


@pytest.fixture
def card(tmp_path):
    with card_in(tmp_path) as card:
        yield card


def forward(cell, channel=CONTROL):
    words = []
    cell.on_sent.append(lambda sent: sent.forward and sent.channel == channel and words.append(sent))
    return words


def ready_radios(cell, count=2):
    radios = cell.add_radios(count)
    cell.wait(lambda: all(radio.on_control and radio.idle for radio in radios))
    return radios


def after_choosing(cell, wanted, action):
    """Run `action` once, between the core's choice of a codeword and its writing to the card."""
    choose, done = cell.core.next_slot, []

    def next_slot(send):
        def send_late(slot):
            if not done and isinstance(decode(slot.second_half, Link.FORWARD), wanted):
                done.append(action())
            return send(slot)

        return choose(send_late)

    cell.core.next_slot = next_slot
    return done


@pytest.mark.parametrize(
    ("kind", "channel"),
    [
        ({}, {}),
        ({"rate": 8000, "sample_bytes": 3, "in_flight_ms": 15}, {"tx_invert": True}),
        ({"rate": 22050, "sample_bytes": 4}, {"pre_emphasis": True, "tx_gain_db": -6}),
    ],
)
async def test_stalls_break_no_slot_and_lose_no_call_or_message(tmp_path, kind, channel):
    with card_in(tmp_path, **kind) as card:
        async with on_card(tmp_path, card, channel=channel) as cell:
            (a, b), counter, chance = ready_radios(cell), SlotCounter(cell), random.Random(card.rate)
            slots, numbers = cell.station.racks[0].channels[0].slots, []
            cell.core.on_slot = lambda report: numbers.append(report.number)

            def stall_until(condition):
                for _ in range(40):
                    cell.run(chance.uniform(0.05, 0.3))
                    cell.stall(chance.uniform(0.02, 0.45))
                    if condition():
                        return
                pytest.fail(cell.chart(60))

            call = a.call(b)
            stall_until(lambda: a.in_call and b.in_call)
            a.hang_up()
            stall_until(lambda: a.idle and b.idle and a.on_control and b.on_control)
            message = b.send_short_data(a, "it takes four codewords")
            stall_until(lambda: message.done)
            cell.run(0.5)
            assert (call.outcome, message.outcome, counter.broken, card.ran_dry) == ("connected", "accepted", 0, False)
            assert slots.missed > 5 and not cell.events(Alarm)
            assert numbers == list(range(numbers[0], numbers[-1] + 1)) and abs(len(numbers) - counter.slots) <= 1


async def test_a_request_that_is_heard_in_a_stall_is_answered_without_a_repeat(tmp_path, card):
    async with on_card(tmp_path, card) as cell:
        (a, b), sent = ready_radios(cell), forward(cell)
        call = a.call(b)
        cell.wait(lambda: call.tries)
        del sent[:]
        cell.stall(0.6)
        assert (cell.wait(call).outcome, call.tries) == ("connected", 1)
        words = [each.word for each in sent if each.word.name != "CCSC"]
        assert words.count(FILLER) >= 4 and words[words.index(FILLER) + words.count(FILLER)].ident1 == b.address.ident


@pytest.mark.parametrize("kind", [m.AHY, m.GTC, m.ALHS, m.HEAD])
async def test_a_message_that_was_chosen_just_before_a_stall_goes_out_after_it(tmp_path, card, kind):
    async with on_card(tmp_path, card) as cell:
        (a, b), counter, sent = ready_radios(cell), SlotCounter(cell), forward(cell)
        stalled = after_choosing(cell, kind, lambda: cell.move(25))
        request = cell.wait(a.send_short_data(b, "hello") if kind is m.HEAD else a.call(b))
        cell.run(0.5)
        words = [each.word for each in sent]
        names = [word.name for word in words if word != FILLER and word.name not in ("CCSC", "ALHS", "ACKI")]
        assert names[:3] == (["AHYC", "HEAD", "DATA"] if kind is m.HEAD else ["AHY", "GTC", "GTC"])
        assert request.outcome in ("connected", "accepted") and request.tries == 1
        assert stalled and words.count(FILLER) >= 2 and counter.broken == 0
        assert len(cell.core._site.scheduler.access._everyone._rounds) <= 2, "the lost frame is awaited for ever"


async def test_a_clear_that_falls_due_in_a_stall_goes_out_whole_before_the_channel_is_free(tmp_path, card):
    async with on_card(tmp_path, card) as cell:
        (a, b), sent = ready_radios(cell), forward(cell, CONTROL + 1)
        counts = []
        for stall_s in (0, 0.9):
            cell.wait(a.call(b))
            cell.run(1)
            del sent[:]
            a.hang_up()
            if stall_s:
                cell.stall(stall_s)
                assert not sent and cell.events(ChannelEvent)[-1].state == "clearing"
            cell.run(1.5)
            counts.append(sum(isinstance(each.word, m.CLEAR) for each in sent))
            assert b.idle and cell.events(ChannelEvent)[-1].state == "idle"
        assert counts[0] == counts[1] >= 2


async def test_between_stalls_the_reply_comes_in_the_very_next_slot(tmp_path):
    with card_in(tmp_path, rate=48000, in_flight_ms=10) as card:
        async with on_card(tmp_path, card) as cell:
            (a, b), both = ready_radios(cell), []
            cell.stall(0.3)
            cell.run(0.5)
            cell.on_sent.append(both.append)
            cell.wait(a.call(b))
            request, reply = (next(each for each in both if isinstance(each.word, kind)) for kind in (m.RQS, m.AHY))
            assert cell.station.racks[0].interface.round_trip == 0.03 and reply.end - request.end < 135


async def test_after_a_stall_that_outlasts_the_reserve_the_card_is_started_again(tmp_path, card):
    async with on_card(tmp_path, card) as cell:
        a, b = ready_radios(cell)
        cell.stall(1.5)
        cell.run(1)
        counter = SlotCounter(cell)
        cell.run(0.3)
        cell.stall(0.5)
        assert cell.wait(a.call(b)).outcome == "connected"
        assert (card.ran_dry, cell.station.racks[0].slips, counter.broken) == (True, 1, 0)


async def test_a_control_channel_that_has_ended_leaves_no_filler_behind(tmp_path, card):
    async with on_card(tmp_path, card) as cell:
        cell.station.call(lambda core: core.pause_control(2.0))
        cell.stall(0.3)
        cell.run(0.9)
        del cell.played[:]
        cell.stall(0.8)
        assert not np.concatenate(cell.played).any()
        counter = SlotCounter(cell)
        cell.wait(lambda: counter.first)
        cell.stall(0.8)
        assert counter.slots >= 6 and counter.broken == 0


async def test_a_computer_that_is_always_late_gets_a_longer_round_trip(tmp_path, card):
    async with on_card(tmp_path, card, settings={"buffer_ms": 10}, warm_up_s=0) as cell:
        interface, write = cell.station.racks[0].interface, Duplex.first_free
        assert interface.round_trip == 0.02
        with patch.object(Duplex, "first_free", lambda self: write(self) + card.rate // 80):
            cell.run(4)
            assert interface.round_trip == pytest.approx(0.03)
            a, b = ready_radios(cell)
            assert cell.wait(a.call(b)).outcome == "connected"
