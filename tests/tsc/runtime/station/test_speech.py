"""The speech delay, the squelch tail, and emphasis for speech and FFSK apart."""

import numpy as np
import pytest

from codec.framing import Sync
from codec.messages import MAINT, PERIODIC, PRESSEL_OFF, PRESSEL_ON
from radio_io.audio.emphasis import Emphasis
from radio_io.modem import Sound, burst_bits, modulate
from tests.support.bench import TALKING, bench, tone
from tests.support.signals import radio_paths as paths
from tsc.model.orders import Mode, SetChannel

RATE = 12000
DELAY = round(0.3 * RATE)
DELAYED = {}, {"speech_delay_ms": 300}
LISTENING = SetChannel(102, Mode.TRAFFIC, call="c1")
EDGE = round(0.008 * RATE)  # of speech that may go with what is next to it


def maint(oper, count=1, link_time=14):
    word = MAINT(pfix=20, ident1=1, chan=102, oper=oper).encode()
    return 0.4 * modulate(burst_bits(Sync.STANDARD.traffic, *[[word]] * count, link_time=link_time), RATE)


def noise(seconds, response=None):
    audio = np.random.default_rng(1).normal(0, 0.25, round(seconds * RATE))
    return paths.filtered(audio, response, RATE) if response else audio


def follow_gate(site, seconds):
    """Switch the repeater as the core does: by Pressel On and Off, by speech, and 0.12 s after noise follows it."""
    words, released_at, repeating = 0, -1.0, False
    for _ in range(round(seconds * 100)):
        site.run(0.01)
        since, _, sound = (site.core.told["hear_sound"] or [(0, 102, Sound.QUIET)])[-1]
        if sound is Sound.VOICE and site.now - released_at > 0.25:
            repeating = True
        elif sound is Sound.NOISE and site.now - since >= 0.12:
            repeating = False
        for _, codeword, _ in site.core.said("hear_traffic")[words:]:
            words, repeating = words + 1, codeword != MAINT(pfix=20, ident1=1, chan=102, oper=PRESSEL_OFF).encode()
            released_at = released_at if repeating else site.now
        site.order(TALKING if repeating else LISTENING)


async def only_speech_is_repeated(*parts):
    """Each part is audio, and whether it is speech."""
    audio = np.concatenate([part for part, _ in parts])
    async with bench(*DELAYED) as site:
        site.order(LISTENING)
        site.play(1, audio)
        follow_gate(site, len(audio) / RATE + 0.5)
    sent, start = site.sent[DELAY:, 1], 0
    for part, is_speech in parts:
        repeated, start = sent[start : start + len(part)], start + len(part)
        if is_speech:
            assert repeated[EDGE:-EDGE] == pytest.approx(part[EDGE:-EDGE], abs=1e-4)
        else:
            assert not repeated.any()


@pytest.mark.parametrize("link_time", [6, 14, 48])
async def test_the_delay_leaves_out_every_burst_of_an_item_and_none_of_its_speech(link_time):
    speech = tone(700, 0.503), True
    bursts = maint(PRESSEL_ON, 2, link_time), maint(PERIODIC, 1, link_time), maint(PRESSEL_OFF, 3, link_time)
    on, periodic, off = ((burst, False) for burst in bursts)
    await only_speech_is_repeated((noise(0.3), False), on, speech, periodic, speech, off, (noise(0.4), False))


@pytest.mark.parametrize("response", [None, paths.de_emphasis])
@pytest.mark.parametrize("tail_s", [0.1, 0.8])
async def test_the_delay_leaves_out_the_squelch_tail_of_a_radio_that_sends_no_maint(tail_s, response):
    parts = (noise(0.313, response), False), (tone(500, 0.6), True), (noise(tail_s, response), False)
    await only_speech_is_repeated(*parts)


async def test_the_delay_keeps_a_loud_consonant_between_words():
    words = np.concatenate([tone(500, 0.4), noise(0.08), np.zeros(round(0.06 * RATE)), tone(500, 0.4)])
    await only_speech_is_repeated((words, True), (noise(0.4), False))


async def test_delayed_speech_does_not_come_out_in_the_next_call():
    async with bench(*DELAYED) as site:
        site.order(TALKING)
        site.play(1, tone(700, 0.5))
        site.run(0.5)
        site.order(SetChannel(102, Mode.TRAFFIC, repeat=True, call="c2"))
        site.run(0.5)
    assert site.sent[DELAY : RATE // 2, 1].any() and not site.sent[RATE // 2 :, 1].any()


@pytest.mark.parametrize("response", [None, paths.de_emphasis])
@pytest.mark.parametrize("speech_s", [0.5, 0.51, 0.52, 0.53])
async def test_noise_is_reported_within_100_ms_of_the_carriers_end(speech_s, response):
    async with bench() as site:
        site.order(TALKING)
        site.play(1, np.concatenate([tone(700, speech_s), noise(0.3, response)]))
        site.run(speech_s + 0.3)
    at, _, sound = site.core.told["hear_sound"][-1]
    assert sound is Sound.NOISE and at - speech_s <= 0.1


@pytest.mark.parametrize(
    ("emphasis", "speech_lifted", "ffsk_lifted"),
    [(False, False, False), (True, True, True), ("speech", True, False), ("ffsk", False, True)],
)
async def test_emphasis_and_level_are_set_apart_for_speech_and_ffsk(emphasis, speech_lifted, ffsk_lifted):
    gain = Emphasis(RATE, 0, rising=True).gain
    channels = {"pre_emphasis": emphasis}, {"pre_emphasis": emphasis}, {"de_emphasis": emphasis, "speech_gain_db": -6}
    async with bench(*channels) as site:
        site.order(TALKING, SetChannel(103, Mode.TRAFFIC, repeat=True, call="c2"))
        for port in (1, 2):
            site.play(port, tone(2000, 0.5))
        site.run(0.5)
    start_up, lifted, cut = site.sent[:, 0], *(site.sent[RATE // 4 :, port].std() * 2**0.5 for port in (1, 2))
    lift = gain(2000) if speech_lifted else 1
    assert (lifted, cut) == pytest.approx((0.3 * lift, 0.3 / lift / 2), rel=0.01)
    assert (start_up.std() * 2**0.5 < 0.56) == ffsk_lifted
    modem_db = 20 * np.log10(0.3 / 2**0.5 / (gain(2000) if ffsk_lifted else 1))
    assert site.interface.levels()[2] == pytest.approx(modem_db, abs=0.2)
