"""Several transmitters on a channel."""

import numpy as np
import pytest

from radio_io.audio.delay import Delay
from tests.support.alsa.site import SlotCounter, card_in, on_card
from tests.support.bench import eventually
from tests.support.hills import INTERFACES, RATE, Overlap, deaf, hills, hissing


def ptt(line):
    return {"type": "serial", "device": "/dev/ttyUSB0", "line": line}


def together(port, **more):
    return {"transmit": "together", "transmitters": {"north": {"interface": "rack", "port": port} | more}}


def steered(interface, port, **more):
    place = {"interface": interface, "port": port}
    return {"receivers": {"north": place}, "transmitters": {"north": place | more}}


def delay_us(early, late):
    """By the phase of what they have in common between 500 and 2000 Hz."""
    window = np.hanning(len(early))
    cross, hertz = (
        np.fft.rfft(early * window) * np.fft.rfft(late * window).conj(),
        np.fft.rfftfreq(len(early), 1 / RATE),
    )
    band = (hertz > 500) & (hertz < 2000)
    return np.average(np.angle(cross[band]) / (2 * np.pi * hertz[band]), weights=np.abs(cross[band])) * 1e6


@pytest.mark.parametrize(("rate", "microseconds"), [(8000, 0), (8000, 37), (48000, 3), (48000, 9999)])
def test_a_delay_is_true_to_a_fraction_of_a_sample_in_any_blocks(rate, microseconds):
    delay, times = Delay(rate, microseconds / 1e6), np.arange(rate // 10)
    for hz in (300, 3000):
        tone = np.sin(2 * np.pi * hz / rate * times).astype(np.float32)
        delayed = np.concatenate([delay.apply(block) for block in np.array_split(tone, 13)])
        expected = np.sin(2 * np.pi * hz / rate * (times - delay.frames))
        assert np.abs(delayed - expected)[rate // 50 :].max() < 0.002
    assert delay.frames - Delay(rate, 0).frames == pytest.approx(microseconds * rate / 1e6)


async def test_all_send_together_each_with_its_own_delay_and_ptt():
    control, traffic = together(2, delay_us=37), together(3, delay_us=10, ptt=ptt("dtr") | {"lead_ms": 60})
    async with hills(control, traffic | {"delay_us": 100, "ptt": ptt("rts")}) as cell:
        a, b = cell.add_radios(2)
        assert cell.wait(a.call(b)).outcome == "connected"
        cell.run(0.3)
        a.talk(0.7)
        await eventually(lambda: cell.run(0.01) or cell.wires.written[-1] == {"rts": True, "dtr": True})
        cell.run(1)
        a.hang_up()
        cell.wait(lambda: b.on_control and not cell.keyed["102/main"][-1])
        await eventually(lambda: cell.wires.written[-1] == {"rts": False, "dtr": False})
    sent = {place: np.concatenate(blocks) for place, blocks in cell.sent_by.items()}
    assert b.ear.seconds_of(a.tone_hz) > 0.4 and cell.keyed["102/main"] == cell.keyed["102/north"]
    assert delay_us(sent["101/main"], sent["101/north"]) == pytest.approx(37, abs=0.5)
    assert delay_us(sent["102/north"], sent["102/main"]) == pytest.approx(90, abs=0.5)
    keyed_at, sounded_at = cell.keyed["102/north"].index(True) / 100, cell.sent("CLEAR", channel=102)[0].end / 1200
    assert sounded_at - keyed_at > 0.06 + 96 / 1200


async def test_a_radio_between_two_transmitters_stays_on_the_control_channel_and_is_served():
    interfaces = {"rack": INTERFACES["rack"] | {"sample_rate": 24000}}
    async with hills(together(1, delay_us=50), interfaces=interfaces) as cell:
        cell.reception = Overlap(24000, weaker_db=1)
        a, b = cell.add_radios(2)
        assert cell.wait(a.send_status(b, 5)).outcome == "accepted"
        assert not cell.run(a.parameters.ts + 1, lambda: not (a.on_control and b.on_control))
    assert len(cell.sent(link="forward")) > 0.95 * cell.now * 1200 / 128


@pytest.mark.soundcard
async def test_all_go_on_sending_slots_while_the_computer_stalls(tmp_path):
    channel = {"number": 101, "role": "control", "interface": "rack", "delay_us": 510} | together(1, delay_us=10)
    with card_in(tmp_path) as card:
        async with on_card(tmp_path, card, channels=[channel], warm_up_s=0.5) as cell:
            counter = SlotCounter(cell)
            cell.run(0.2)
            cell.stall(0.4)
            cell.run(0.4)
            main, north = np.concatenate(cell.played[-100:]).T
    late = round(card.rate * 500e-6)
    assert counter.slots >= 8 and not counter.broken
    assert np.abs(main[late:] - north[:-late]).max() < 0.1 and np.abs(north).reshape(100, -1).max(axis=1).min() > 0.5


@pytest.mark.parametrize("interface", ["rack", "far"])
async def test_the_transmitter_beside_the_best_receiver_carries_the_call(interface):
    first = 2 * (interface == "rack")
    control = {"receivers": {"north": {"interface": interface, "port": first}}}
    async with hills(control, steered(interface, first + 1)) as cell:
        a, b = cell.add_radios(2)
        cell.paths = {"101/main": hissing(0.1), "102/main": hissing(0.1)}
        cell.wait(a.call(b))
        cell.run(0.3)
        assert cell.voting(102)["transmitters"] == ["north"], "beside the caller, before anyone has spoken"
        a.talk(1)
        cell.run(1.5)
        assert b.ear.seconds_of(a.tone_hz) > 0.7
        assert not np.any(cell.sent_by["102/main"][-150:]) and not any(cell.keyed["102/main"][-150:])
        assert not cell.station._is_keyed(102), "or an input with `while_keyed` would miss the main one's power"

        cell.paths = {"102/north": deaf}
        b.talk(1)
        cell.run(1.5)
        assert a.ear.seconds_of(b.tone_hz) > 0.7
        assert not np.any(cell.sent_by["102/north"][-120:]) and not any(cell.keyed["102/north"][-120:])

        cell.paths = {"102/main": deaf}
        a.talk(0.3)
        cell.run(0.5)
        cell.paths = {"102/north": deaf}
        b.hang_up()
        assert cell.run(1.5, lambda: a.on_control) and cell.keyed["102/north"][-1], (
            "CLEAR has come from the further transmitter"
        )
        cell.wait(lambda: not cell.keyed["102/north"][-1], 2)
        assert not cell.keyed["102/main"][-1] and not cell.alarms()


async def test_a_transmitter_that_fails_hands_the_call_back():
    async with hills({}, steered("far", 0)) as cell:
        a, b = cell.add_radios(2)
        cell.wait(a.call(b))
        cell.run(0.3)
        cell.paths["102/main"] = hissing(0.01)
        a.talk(2)
        cell.run(0.7)
        assert cell.voting(102)["transmitters"] == ["north"]
        cell.hung.add("far")
        cell.station.racks[1].fail("it has been unplugged")
        b.ear.clear()
        cell.run(1)
        assert b.ear.seconds_of(a.tone_hz) > 0.85 and not cell.keyed["102/north"][-1]
        assert cell.alarms()["transmitter_fault", "102/north"].endswith("far: it has been unplugged")


@pytest.mark.parametrize("interface", ["rack", "far"])
async def test_the_leak_guard_knows_every_output_and_guards_every_input(interface):
    control = together(2) | {"receivers": {"south": {"interface": "rack", "port": 3}}}
    async with hills(control, steered(interface, 4)) as cell:

        def leaking(place):
            return lambda audio: audio + (0.028 * cell.sent_by[place][-2] if cell.now > 0.03 else 0)

        cell.paths = {"101/south": leaking("101/north"), "102/main": deaf}
        a, b = cell.add_radios(2)
        assert cell.wait(a.call(b)).outcome == "connected"
        cell.run(0.3)
        cell.paths["101/main"] = leaking("102/north")
        a.talk(0.4)
        cell.run(0.6)
        a.hang_up()
        cell.run(2)
        assert "of channel 101 on its input at -31 dB" in cell.alarms()["leak", "101/south"]
        assert "of channel 102/north on its input at -31 dB" in cell.alarms()["leak", "101"]
    assert sum(len(slot.heard) for slot in cell.slots) == len(cell.sent(link="return", channel=101))
    assert not any(slot.collision for slot in cell.slots)
