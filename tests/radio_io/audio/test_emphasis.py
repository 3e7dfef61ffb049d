import numpy as np
import pytest

from radio_io.audio.emphasis import Emphasis


@pytest.mark.parametrize("rate", [8000, 44100, 96000])
def test_the_two_filters_undo_each_other_whatever_the_blocks(rate):
    audio = np.random.default_rng(1).normal(0, 0.1, (rate // 5, 2)).astype(np.float32)
    rising, falling = Emphasis(rate, 2, rising=True), Emphasis(rate, 2, rising=False)
    lifted = np.concatenate([rising.apply(block) for block in np.array_split(audio, 37)])
    assert np.abs(falling.apply(lifted) - audio).max() < 1e-5
    assert 20 * np.log10(rising.gain(1800) / rising.gain(1200)) == pytest.approx(3.2, abs=0.3)
