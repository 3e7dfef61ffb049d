"""Several receivers on a channel, between the real core and simulated radios."""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest

from codec.framing import Sync
from codec.messages import MAINT, PRESSEL_OFF, RQR
from radio_io.modem import Activity, Heard, Sound
from tests.support.air.data_calls import link_up, noise
from tests.support.hills import RATE, deaf, hills, hissing
from tsc.model.standard_data import StandardDataSettings
from tsc.runtime.station.voting import health
from tsc.runtime.station.voting.feed import Report


def north(interface, port, **more):
    return {"receivers": {"north": {"interface": interface, "port": port} | more}}


NEAR, FAR = (north("rack", 2), north("rack", 3)), (north("far", 0), north("far", 1))
either = pytest.mark.parametrize("wiring", [NEAR, FAR], ids=["same card", "another card"])


@contextmanager
def counted(cell, method):
    with patch.object(cell.core, method, wraps=getattr(cell.core, method)) as spy:
        yield spy.call_args_list


def residue(audio, hz):
    """What is left of a tone once each sample is predicted from the two before: noise, and any click."""
    return np.abs(audio[2:] - 2 * np.cos(2 * np.pi * hz / RATE) * audio[1:-1] + audio[:-2])


def losing(*blocks):
    """A path that loses these 10 ms blocks of each burst."""
    since, hiss = [0], hissing(0.03, seed=blocks[0])

    def path(audio):
        since[0] = since[0] + 1 if audio.any() else 0
        return hiss(audio * (since[0] not in blocks))

    return path


def in_call(cell):
    a, b = cell.add_radios(2)
    assert cell.wait(a.call(b)).outcome == "connected"
    cell.wait(lambda: a.in_call and b.in_call)
    cell.run(0.3)
    return a, b


@either
async def test_each_codeword_counts_once_and_a_radio_that_one_receiver_hears_is_served(wiring):
    async with hills(*wiring) as cell:
        with counted(cell, "hear_control") as control, counted(cell, "hear_traffic") as traffic:
            a, b = in_call(cell)
            a.hang_up()
            cell.run(1.5)
        assert len(control) == len(cell.sent(link="return", channel=101)) >= 2
        assert len(traffic) == len(cell.sent(MAINT, link="return", channel=102)) >= 3

        cell.paths = {"101/main": deaf, "102/main": deaf}
        request = cell.wait(a.call(b))
        assert (request.outcome, request.tries) == ("connected", 1)
        cell.run(0.3)
        a.talk(1)
        cell.run(1.4)
        assert b.ear.seconds_of(a.tone_hz) > 0.7 and cell.voting(102)["receiver"] == "north"
        assert not cell.alarms()


@pytest.mark.standard_data
async def test_a_long_message_is_put_together_from_what_each_receiver_hears_of_it():
    async with hills(*FAR, standard_data=StandardDataSettings()) as cell:
        here, there = link_up(cell, *cell.add_radios(2))
        cell.paths = {"102/main": losing(20, 21, 22, 70, 71, 72), "102/north": losing(6, 7, 8, 45, 46, 47)}
        here.send(message := noise(900))
        cell.wait(lambda: there.received)
    assert there.received == [message] and len(cell.sent("SITH", link="return")) == 1


async def test_what_another_card_hears_while_the_main_one_is_behind_waits_for_its_slot():
    async with hills(*FAR) as cell:
        cell.run(1.5)
        cell.paths["101/main"] = deaf
        voter, feed = cell.station.voting._voters[101], cell.station.racks[1].voting.ears[0].feed
        request = Heard(0, cell.now + 0.6, RQR(pfix=20, ident1=9).encode(), Sync.STANDARD.control, 0, 20, 0)
        ends = voter.candidates["north"].timing.heard_until
        feed.reports.append(Report(ends, 0.03, Sound.QUIET, heard=[request]))
        with counted(cell, "hear_control") as control:
            assert not cell.run(0.55, lambda: control) and cell.run(0.15, lambda: control)


async def test_a_delay_that_was_not_stated_is_learnt_from_the_radios():
    async with hills(*FAR, far_late_s=0.14) as cell:
        *others, a, b = cell.add_radios(4)
        with counted(cell, "hear_control") as control:
            for radio in others:
                cell.wait(radio.register())
            cell.run(3)
        assert len(control) == len(cell.sent(link="return", channel=101))
        cell.paths["101/main"] = deaf
        request = cell.wait(a.call(b))
        assert (request.outcome, request.tries, len(cell.sent("AHY"))) == ("connected", 1, 1)
        assert not cell.alarms()


@pytest.mark.parametrize(
    ("wiring", "first", "second"),
    [(FAR, (5, 6), (7, 8)), (NEAR, (7, 8), (1, 2, 3, 4))],
    ids=["on two cards", "also when one loses the header"],
)
async def test_soft_decisions_are_combined(wiring, first, second):
    async with hills(*wiring) as cell:
        cell.run(1.5)
        cell.paths = {"101/main": losing(*first), "101/north": deaf}
        radio = cell.add_radio("20/1")
        request = radio.register()
        assert not cell.run(2, lambda: request.outcome) and request.tries
        cell.paths["101/north"] = losing(*second)
        assert cell.wait(request, 5).outcome == "accepted"


@either
async def test_a_collision_at_any_receiver_is_one_and_an_open_squelch_is_none(wiring):
    async with hills(*wiring) as cell:
        cell.paths = {"101/main": hissing(0.2, gain=0)}
        cell.run(1)
        assert {slot.activity for slot in cell.slots} <= {Activity.NOISE, Activity.QUIET}
        radios = cell.add_radios(8)
        cell.run(0.5)
        requests = [radio.register() for radio in radios]
        cell.wait(lambda: all(request.outcome for request in requests))
        cell.run(0.3)
    senders = np.unique([cell.slot_at(sent.end - 32) for sent in cell.sent(link="return")], return_counts=True)[1]
    assert sum(slot.activity is Activity.SIGNAL for slot in cell.slots) == len(senders)
    assert 1 <= sum(slot.collision for slot in cell.slots) <= sum(senders > 1)


@either
async def test_speech_follows_the_better_receiver_without_a_click(wiring):
    async with hills(*wiring) as cell:
        a, b = in_call(cell)
        cell.paths = {"102/main": hissing(0.05), "102/north": hissing(0.002, gain=-0.7)}  # softer, and inverted
        a.talk(3)
        cell.run(0.5)
        b.ear.clear()
        cell.run(0.5)
        assert cell.voting(102)["receiver"] == "north"
        cell.paths["102/main"] = hissing(0.001)
        cell.run(0.7)
        assert cell.voting(102)["receiver"] == "main"
        cell.paths["102/main"] = deaf  # its squelch closes
        cell.run(0.7)
        assert cell.voting(102)["receiver"] == "north"
    assert b.ear.seconds_of(a.tone_hz) >= 1.75
    assert residue(b.ear.samples, a.tone_hz).max() < 0.05


async def test_a_receiver_that_hangs_in_mid_item_holds_nothing_up_and_comes_back():
    async with hills(*FAR) as cell:
        a, b = in_call(cell)
        cell.paths = {"102/main": hissing(0.003)}
        a.talk(4)
        cell.run(1)
        assert cell.voting(102)["receiver"] == "north"
        b.ear.clear()
        cell.hung.add("far")
        c, d = cell.add_radios(2, first=3)
        assert cell.wait(c.send_status(d, 5)).tries == 1
        cell.run(2.8 - len(b.ear.samples) / RATE)
        assert b.ear.seconds_of(a.tone_hz) >= 2.7 and residue(b.ear.samples, a.tone_hz).max() < 0.05
        assert cell.voting(102) == {"receiver": "main", "receivers": {"main": True, "north": False}}
        assert cell.alarms().keys() == {("receiver_fault", "101/north"), ("receiver_fault", "102/north")}
        assert not cell.station.voting._voters[101].candidates["north"].health._missed, "it is lost, and not deaf"
        with counted(cell, "hear_control") as control:  # all that was held up comes at once, and is too old
            cell.hung.clear()
            cell.run(2.6)
        assert not control and not cell.alarms()


@pytest.mark.parametrize("speed", [2, 16])
async def test_what_a_receiver_brings_bit_by_bit_after_a_stall_does_not_count_again(speed):
    async with hills(*FAR) as cell:
        a, b = cell.add_radios(2)
        cell.run(1.5)
        with counted(cell, "hear_control") as control:
            cell.hung, cell.catching_up = {"far"}, speed
            cell.wait(a.register())
            cell.run(0.6)
            cell.hung.clear()
            cell.run(1.6)
            cell.paths["101/main"] = deaf
            assert cell.wait(b.register()).tries == 1
    assert len(control) == len(cell.sent(link="return")) == 2


async def test_interference_at_one_receiver_takes_it_out_and_frees_the_channel():
    with patch.object(health, "_INTERFERENCE_S", 2.0):
        async with hills(*NEAR) as cell:
            a, b = cell.add_radios(2)
            cell.run(1)
            cell.paths["102/north"] = lambda audio: 0.3 * np.sin(np.arange(80) * np.pi / 4)
            cell.run(3.5)
            assert "hears a signal all the time" in cell.alarms()["receiver_fault", "102/north"]
            assert cell.wait(a.call(b), 2).channel == 102
            cell.run(0.3)
            a.talk(0.6)
            cell.run(1)
            assert b.ear.seconds_of(a.tone_hz) > 0.3 and not b.ear.seconds_of(1000)
            cell.paths.clear()
            cell.run(1.3)
            assert not cell.alarms()


async def test_a_further_receiver_goes_by_its_own_cos():
    cos = {"type": "serial", "device": "/dev/ttyUSB0"}
    async with hills({}, north("rack", 2, cos=cos) | {"speech_delay_ms": 300}) as cell:
        a, b = in_call(cell)
        cell.paths["102/main"] = deaf
        keyer, _ = cell.station.racks[0].satellites[0].cos
        with patch.object(keyer, "carrier", lambda line: carrier):
            for carrier in (False, True):
                a.talk(0.8)
                cell.run(1.5)
                assert (b.ear.seconds_of(a.tone_hz) > 0.5) == carrier
    assert not [each for each in cell.sent(MAINT, link="forward") if each.word.oper <= PRESSEL_OFF], "bursts are cut"
