"""Outputs that leak into inputs."""

import numpy as np
import pytest

from codec.framing import BAUD
from codec.messages import ACK, AHY, ALH, MAINT, PRESSEL_ON, RQS
from radio_io.leaks.echoes import MAX_LEAKS_PER_INPUT, Echoes, Word
from radio_io.modem import Activity, Sound
from tests.support.bench import CLEARS, TALKING, bench, site_of, tone
from tests.support.cards import air
from tests.support.daemons.pipe_site import pipe_site
from tests.support.signals import radio_paths as paths
from tests.support.signals.leaks import forward_audio, tone_amplitude
from tsc.model.events import Alarm
from tsc.model.orders import Mode, SetChannel

RATE = 8000
CARD = {"backend": "soundcard", "sample_rate": RATE, "latency_ms": 20}
TWO_CARDS = {"interfaces": {name: CARD | {"device": name} for name in "ab"}}
ANSWER = ACK(pfix=20, ident1=1, ident2=2)


def leak_alarms(cell):
    return [alarm for alarm in cell.events(Alarm) if alarm.name == "leak"]


@pytest.mark.parametrize(
    ("db", "delay_ms", "inverted", "tilted"),
    [(-40, 0, False, False), (-70, 3.3, True, True), (-55, 1000, True, False), (-15, 106.67, False, False)],
)
async def test_ahy_is_not_taken_for_a_request_and_a_radio_10_db_above_the_leak_is_heard(db, delay_ms, inverted, tilted):
    async with air(site_of(sample_rate=RATE)) as cell:
        cell.leak(101, 101, db, delay_ms, inverted, tilted)
        cell.radio_gain = 0.6 / 0.4 * 10 ** ((db + 10) / 20)
        a, b, c = cell.add_radios(3)
        assert cell.wait(c.call("20/999")).reply_names[-1] == "ACKV(0)"
        request = cell.wait(a.call(b))
    assert (request.outcome, request.tries) == ("connected", 1)


async def test_a_slot_with_only_a_leak_is_empty_and_a_radio_may_send_the_bits_that_we_sent():
    async with bench(sample_rate=RATE) as site:
        site.leaks.append((0, 0, 0.01))
        site.core.script = {4: ANSWER, 5: AHY(pfix=20, ident1=1, ident2=2)}
        request = RQS(pfix=20, ident1=1, ident2=2).encode()
        assert request == site.core.script[5].encode()
        site.answer(5, ANSWER.encode(), bit=32)
        site.answer(6, request, bit=32)
        site.run(1.5)
    assert [heard[:2] for heard in site.core.said("hear_control")] == [(5, ANSWER.encode()), (6, request)]
    assert [slot for slot, activity in site.core.said("close_slot") if activity is not Activity.QUIET] == [5, 6]


async def test_our_own_bursts_and_repeated_maint_do_not_come_back_on_any_channel():
    pressel = MAINT(pfix=20, ident1=1, chan=102, oper=PRESSEL_ON).encode()
    async with bench({}, {}, {}, sample_rate=RATE, latency_ms=200) as site:
        site.leaks += [(1, 1, 0.01), (1, 2, -0.01)]
        site.order(TALKING)
        site.burst(1, [pressel], at=0.1)
        site.run(0.6)
        site.order(CLEARS)
        site.run(0.6)
    assert [heard[:2] for heard in site.core.said("hear_traffic")] == [(102, pressel)]
    assert {channel for channel, sound in site.core.said("hear_sound") if sound is not Sound.QUIET} == {102}


async def test_speech_is_kept_out_of_an_open_gate_before_any_codeword_has_shown_the_leak():
    async with bench({}, {}, {}, sample_rate=RATE) as site:
        site.leaks.append((1, 2, 0.01))
        site.order(TALKING, SetChannel(103, Mode.TRAFFIC, repeat=True, call="c2"))
        site.play(1, tone(700, 2, RATE))
        site.run(2.5)
    assert site.sent[: 2 * RATE, 1].std() > 0.2
    assert not site.sent[:, 2].any()


async def test_a_channels_own_speech_does_not_come_round_again():
    async with bench(sample_rate=RATE, latency_ms=300) as site:
        site.leaks.append((1, 1, 0.01))
        site.order(CLEARS, TALKING)
        site.play(1, speech := tone(700, 1, RATE), at=1)
        site.run(3)
    assert site.sent[RATE:, 1] == pytest.approx(np.pad(speech, (0, RATE)), abs=3e-4)


async def test_without_a_leak_faint_speech_is_repeated_sample_for_sample():
    async with bench(sample_rate=RATE) as site:
        site.order(TALKING)
        site.play(1, speech := tone(700, 1, RATE) / 100, at=1.5)
        site.run(2.5)
    assert site.sent[12000:, 1] == pytest.approx(speech, abs=2e-5)


async def test_a_leak_is_taken_out_from_under_another_calls_speech():
    async with air(site_of({}, {}, {}, sample_rate=RATE)) as cell:
        cell.leak(102, 103, -40, 7.3, tilted=True)
        cell.leak(103, 102, -40, 412, inverted=True)
        a, b, c, d = cell.add_radios(4)
        a.tone_hz, c.tone_hz = 900, 1900
        channels = [cell.wait(a.call(b)).channel, cell.wait(c.call(d)).channel]
        cell.run(0.5)
        a.talk()
        c.talk()
        cell.run(0.8)
        audio = forward_audio(cell, 1)
    for channel, own, other in zip(channels, (900, 1900), (1900, 900), strict=True):
        assert tone_amplitude(audio[:, cell.ports[channel]], own, RATE) == pytest.approx(0.3, abs=0.01)
        assert tone_amplitude(audio[:, cell.ports[channel]], other, RATE) < 0.3 * 10 ** (-70 / 20)


async def test_a_leak_under_a_stronger_one_is_found_and_the_soft_parts_of_speech_teach_the_filters_nothing():
    rng = np.random.default_rng(1)
    other, own = (paths.filtered(rng.normal(0, 0.15, 3 * RATE), paths.voice_band, RATE) for _ in range(2))
    own *= np.resize(np.repeat([1, 0.02], RATE // 5), len(own))
    async with bench({}, {}, {}, sample_rate=RATE, latency_ms=100) as site:
        site.leaks += [(0, 2, 0.01), (1, 2, -0.005)]
        site.order(TALKING, SetChannel(103, Mode.TRAFFIC, repeat=True, call="c2"))
        site.play(1, other, at=0.5)
        site.play(2, own[: 3 * RATE // 2], at=2)
        site.run(3.4)
    loud = slice(round(1.21 * RATE), round(1.39 * RATE))
    assert not site.sent[: 2 * RATE, 2].any()
    assert (site.sent[2 * RATE :, 2][loud] - own[loud]).std() < other.std() * 10 ** (-65 / 20)


async def test_a_leak_between_two_cards_is_silenced_and_reported_until_it_is_cured():
    async with air(site_of({"interface": "a"}, {"interface": "b", "port": 0, "rx_gain_db": 6}, **TWO_CARDS)) as cell:
        leak = cell.leak(101, 102, -45, 30)
        a, b = cell.add_radios(2)
        assert cell.wait(a.call(b)).channel == 102
        cell.run(0.5)
        assert not forward_audio(cell, 1)[:, 1].any()
        (alarm,) = leak_alarms(cell)
        assert alarm.text.startswith("channel 102 hears the output of channel 101 on its input at -45 dB; keep")
        cell.leaks.remove(leak)
        cell.run(11)
    assert [(alarm.subject, alarm.active) for alarm in leak_alarms(cell)] == [("102", True), ("102", False)]


async def test_a_faint_leak_raises_no_alarm():
    async with air(site_of(sample_rate=RATE)) as cell:
        cell.leak(101, 101, -66)
        cell.run(1.5)
    assert not leak_alarms(cell)


def test_the_daemon_on_a_leaking_pipe(tmp_path):
    with pipe_site(tmp_path, warm_up=0) as site:
        site.leak(101, 101, -48)
        a, b = site.add_radios(2)
        assert site.wait(a.call(b)).outcome == "connected"
        site.run(1)
    assert "channel 101 hears the output of channel 101 on its input at -48 dB" in site.daemon_log()


def on_an_adapter(at, message):
    return Word(0, at, message.encode(), np.nan)


def test_with_no_levels_timing_alone_tells_our_ack_from_a_radios():
    echoes, slot = Echoes([0], reach_s=1.2), 128 / BAUD
    for number, message in enumerate([ALH(n=1), ALH(n=1), ALH(n=2), ANSWER]):
        echoes.note_sent(on_an_adapter(number * slot, message))
    heard = [(0, ALH(n=1)), (2, ALH(n=2)), (3, ANSWER), (4, ANSWER), (5, ALH(n=3))]
    ours = [echoes.is_ours(on_an_adapter(number * slot + 0.2, word), lambda sent: False) for number, word in heard]
    assert ours == [True, True, True, False, False]


def test_the_table_of_leaks_is_bounded():
    echoes = Echoes([0], reach_s=1.2)
    echoes.note_sent(on_an_adapter(0, ALH()))
    for step in range(100):
        assert echoes.is_ours(on_an_adapter(step / 100, ALH()), lambda sent: False)
    assert len(echoes.leaks[0]) == MAX_LEAKS_PER_INPUT
