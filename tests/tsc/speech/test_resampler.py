import math
import random

import numpy as np
import pytest

from tests.support.signals.tones import strength, tone
from tsc.speech.resampler import SpeechResampler

RATES = [9600, 11025, 16000, 44100, 47999, 48000, 96000]


@pytest.mark.parametrize("pair", [(rate, 8000) for rate in RATES] + [(8000, rate) for rate in RATES])
def test_a_tone_comes_through_clean_however_it_is_cut(pair):
    source, target = pair
    signal, resampler, rng = tone(3000, 0.5, source), SpeechResampler(source, target), random.Random(1)
    cuts = sorted(rng.choices(range(len(signal)), k=40) * 2)  # every other block is empty
    out = np.concatenate([resampler.feed(block) for block in np.split(signal, cuts)])

    assert len(out) == math.ceil(len(signal) * target / source)
    delay = math.ceil(0.002 * source) / source
    expected = 0.3 * np.sin(2 * np.pi * 3000 * (np.arange(len(out)) / target - delay))
    assert np.abs(out - expected)[target // 100 :].max() < 0.002


def test_what_lies_above_the_band_does_not_fold_into_it():
    assert strength(SpeechResampler(48000, 8000).feed(tone(5000, 0.5, 48000)), 3000) < 0.0003
