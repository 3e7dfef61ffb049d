import numpy as np
import pytest

from codec.framing import Sync
from radio_io.modem import burst_bits, modulate
from tests.support.signals.tones import tone
from tsc.gateways.sip.audio.dtmf import EVENTS, KeyDetector, key_in_info, sound_of


def keys_in(samples):
    frames = samples[: len(samples) // 160 * 160].reshape(-1, 160)
    return "".join(filter(None, map(KeyDetector().feed, frames)))


@pytest.mark.parametrize("offset", [0, 50, 110])
def test_every_key_in_noise(offset):
    samples = np.concatenate([np.zeros(offset), *map(sound_of, EVENTS)])
    assert keys_in(samples + np.random.default_rng(1).normal(0, 0.04, len(samples))) == EVENTS


@pytest.mark.parametrize("detuning", [0.985, 1.015])
def test_a_key_that_is_off_tune_and_tilted(detuning):
    assert keys_in(tone(941 * detuning, 0.1, level=0.1) + tone(1633 * detuning, 0.1, level=0.2)) == "D"


def test_other_sounds_are_no_keys():
    vowels = [sum(tone(pitch * n, 0.1, level=0.2 / n) for n in range(1, 20)) for pitch in range(90, 200, 3)]
    burst = modulate(burst_bits(Sync.STANDARD.traffic, [0x9A5C_36E1_7B24_D8F0]), 8000)
    assert keys_in(np.concatenate([*vowels, burst, tone(770, 0.2), tone(1336, 0.2)])) == ""


@pytest.mark.parametrize(
    ("body", "key"),
    [
        ("Signal=5\r\nDuration=160\r\n", "5"),
        ("signal = 10", "*"),
        ("#", "#"),
        ("Signal=16", None),
        ("Duration=1", None),
    ],
)
def test_info(body, key):
    assert key_in_info(body) == key
