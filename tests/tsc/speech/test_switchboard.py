import asyncio

import numpy as np
import pytest

from codec.framing import Link, Sync
from codec.messages import MAINT
from radio_io.modem import Receiver, Sound, burst_bits, modulate
from tests.support.signals.tones import strength, tone
from tsc.speech.switchboard import Switchboard

RADIO = 500


class Party:
    def __init__(self, switchboard, hertz=None):
        self.frames = []
        self.speech = tone(hertz, 2) if hertz else None
        self.line = switchboard.attach("call", self.frame)

    def frame(self, frame):
        at = len(self.frames) * 160
        self.frames.append(frame)
        if self.speech is not None:
            self.line.write(at, self.speech[at : at + 160])

    @property
    def heard(self):
        return np.concatenate([frame.samples for frame in self.frames])


def tones_in(samples, rate=8000):
    levels = {hertz: strength(samples[len(samples) // 2 :], hertz, rate) for hertz in (RADIO, 800, 1100)}
    assert all(level < 0.003 or 0.28 < level < 0.32 for level in levels.values()), levels
    return {hertz for hertz, level in levels.items() if level > 0.1}


async def on_air(switchboard, repeating, rate=48000, block=480):
    """A second of the radio's tone. Returns the forward speech, or None if the repeater was left alone."""
    signal, forward = tone(RADIO, 1, rate), []
    for start in range(0, rate, block):
        heard = signal[start : start + block]
        forward.append(switchboard.exchange("call", heard, rate, repeating, Sound.VOICE))
        assert forward[-1] is None or len(forward[-1]) == len(heard)
        await asyncio.sleep(0)
    return None if all(each is None for each in forward) else np.concatenate(forward)


async def test_a_call_with_no_line_is_left_alone():
    switchboard = Switchboard()
    party = Party(switchboard)
    party.line.close()
    party.line.close()
    assert await on_air(switchboard, False) is None
    assert party.frames == []


@pytest.mark.parametrize(("rate", "block"), [(8000, 37), (11025, 110), (44100, 512), (48000, 480), (96000, 1920)])
async def test_lines_reach_the_channel_and_each_other_while_the_gate_is_closed(rate, block):
    switchboard = Switchboard()
    first, second, listener = Party(switchboard, 800), Party(switchboard, 1100), Party(switchboard)
    assert tones_in(await on_air(switchboard, False, rate, block), rate) == {800, 1100}
    assert [tones_in(party.heard) for party in (first, second, listener)] == [{1100}, {800}, {800, 1100}]
    assert len(first.frames) == 50
    assert (first.line.talking, listener.line.talking) == (True, False)
    assert listener.frames[-1][1:] == (True, False)


async def test_the_talking_radio_has_the_floor():
    switchboard = Switchboard()
    talker, listener = Party(switchboard, 800), Party(switchboard)
    assert await on_air(switchboard, True) is None
    assert (tones_in(talker.heard), tones_in(listener.heard)) == ({RADIO}, {RADIO, 800})
    assert talker.frames[-1].radio


async def test_a_line_that_won_the_floor_silences_the_radio():
    switchboard = Switchboard()
    winner, other = Party(switchboard, 800), Party(switchboard, 1100)
    winner.line.has_floor = True
    assert tones_in(await on_air(switchboard, True), 48000) == {800}
    assert (tones_in(winner.heard), tones_in(other.heard)) == ({1100}, {800})


async def test_nobody_hears_a_muted_line_and_a_talker_does_not_count_for_itself():
    switchboard = Switchboard()
    talker, muted = Party(switchboard, 800), Party(switchboard, 1100)
    muted.line.muted = True
    assert tones_in(await on_air(switchboard, False), 48000) == {800}
    assert not any(frame.talking or frame.samples.any() for frame in talker.frames)


async def test_a_burst_within_speech_does_not_reach_a_line():
    switchboard = Switchboard()
    party = Party(switchboard)
    burst = 0.5 * modulate(burst_bits(Sync.STANDARD.traffic, [0x9A5C_36E1_7B24_D8F0]), 48000)
    signal = np.concatenate([tone(RADIO, 0.5, 48000), burst, tone(RADIO, 0.9, 48000)])
    receiver = Receiver(48000, link=Link.RETURN)
    for start in range(0, len(signal), 480):
        receiver.feed(block := signal[start : start + 480])
        switchboard.exchange("call", block, 48000, True, receiver.sound(0))
    await asyncio.sleep(0)
    assert max(strength(frame.samples, hertz) for frame in party.frames for hertz in (1500, 1800)) < 0.02
    assert tones_in(party.heard[-4000:]) == {RADIO}


@pytest.mark.parametrize("lead", range(0, 240, 47))
async def test_an_item_is_whole_from_its_pressel_on_to_its_pressel_off(lead):
    switchboard, receiver = Switchboard(), Receiver(8000, link=Link.RETURN)
    party = Party(switchboard)
    burst = 0.5 * modulate(burst_bits(Sync.STANDARD.traffic, [MAINT(pfix=20, ident1=1, chan=2, oper=0).encode()]), 8000)
    silence = np.zeros(1600 + lead, np.float32)
    signal, bursts = np.concatenate([silence, burst, tone(RADIO, 0.5), burst, silence, silence]), 0
    for start in range(0, len(signal), 80):
        bursts += len(receiver.feed(block := signal[start : start + 80]))
        switchboard.exchange("call", block, 8000, bursts == 1, receiver.sound(0))
    await asyncio.sleep(0)
    assert 0.48 <= np.count_nonzero(party.heard) / 8000 <= 0.5
    assert max(strength(frame.samples, hertz) for frame in party.frames for hertz in (1500, 1800)) < 0.02


async def test_a_gate_that_speech_opens_lets_out_the_speech_that_opened_it():
    switchboard = Switchboard()
    party = Party(switchboard)
    for number, block in enumerate(np.concatenate([tone(RADIO, 0.5), np.zeros(1600, np.float32)]).reshape(-1, 80)):
        switchboard.exchange("call", block, 8000, number >= 10, Sound.VOICE)
    await asyncio.sleep(0)
    assert np.array_equal(party.heard[800:4800], tone(RADIO, 0.5))


async def test_a_call_with_no_channel_has_its_own_clock():
    switchboard = Switchboard()
    clock = asyncio.create_task(switchboard.keep_time())
    first, second = Party(switchboard, 800), Party(switchboard, 1100)
    async with asyncio.timeout(20):
        while len(first.frames) < 30:
            await asyncio.sleep(0.02)
    clock.cancel()
    assert (tones_in(first.heard), tones_in(second.heard)) == ({1100}, {800})


async def test_a_failing_line_is_dropped_and_the_others_go_on():
    switchboard = Switchboard()
    switchboard.attach("call", lambda frame: 1 / 0)
    party = Party(switchboard)
    await on_air(switchboard, True)
    assert switchboard.lines("call") == (party.line,)
    assert tones_in(party.heard) == {RADIO}
