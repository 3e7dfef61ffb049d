"""Which of two receivers has the better speech."""

import numpy as np
import pytest

from tests.support.signals.tones import tone
from tsc.runtime.station.voting.feed import Piece
from tsc.runtime.station.voting.judge import Judge
from tsc.runtime.station.voting.track import Tap, Track

RATE = 8000


@pytest.mark.parametrize(
    ("gain", "noise", "expected"),
    [(1, 0.003, "north"), (1, 0.011, "main"), (0.2, 0.004, "main"), (3, 0.012, "north"), (0, 0.0001, "main")],
    ids=["less noise", "about the same", "softer, and noisier for it", "louder, and cleaner for it", "muted"],
)
def test_it_is_the_ratio_that_counts_and_not_the_level(gain, noise, expected):
    rng, judge, chosen = np.random.default_rng(1), Judge(RATE), ["main"]
    taps = {name: Tap(Track(RATE), 0) for name in ("main", "north")}
    for block, voice in enumerate(tone(700, 4, level=0.2).reshape(-1, 80)):
        for tap, (own_gain, own_noise) in zip(taps.values(), ((1, 0.01), (gain, noise)), strict=True):
            tap.track.add(Piece(block / 100, np.float32(own_gain * voice + rng.normal(0, own_noise, 80)), RATE))
        chosen.append(judge.choose(taps, (block + 1) * 80, chosen[-1]))
    assert chosen[-100:].count(expected) > 80
