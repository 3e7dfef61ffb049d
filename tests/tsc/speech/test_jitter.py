import random

import numpy as np
import pytest

from tests.support.signals.tones import tone
from tsc.speech.frames import SILENCE
from tsc.speech.jitter import JitterBuffer


def play(signal, arrival, size=160, first=0):
    """Send packet n so that it arrives at `arrival(n)` seconds, or never. Returns the frames and the depths."""
    times = ((arrival(n), n) for n in range(len(signal) // size))
    packets = sorted((each for each in times if each[0] is not None), reverse=True)
    buffer, frames, depths = JitterBuffer(), [], []
    while packets or buffer.depth:
        while packets and packets[-1][0] <= len(frames) * 0.02:
            n = packets.pop()[1]
            buffer.write((first + n * size) % 2**32, signal[n * size : (n + 1) * size])
        frame = buffer.read()
        frames.append(SILENCE if frame is None else frame)
        depths.append(buffer.depth)
    return np.array(frames), depths


def ramp(seconds):
    return np.linspace(0.1, 0.9, seconds * 8000, dtype=np.float32)


@pytest.mark.parametrize("size", [80, 160, 240])
def test_swapped_packets_play_in_order_across_the_wrap(size):
    signal = ramp(1)[:7680]
    frames, _ = play(signal, lambda n: n * size / 8000 + 0.029 * (n % 5 == 2), size, first=2**32 - 4000)
    assert np.array_equal(frames[frames > 0], signal)


def test_a_lost_packet_is_concealed_and_shifts_nothing():
    signal = tone(400, 1)
    frames, _ = play(signal, lambda n: None if n == 20 else n * 0.02)
    assert frames[22].std() > 0.1
    assert np.array_equal(frames[23:].ravel(), signal[21 * 160 :])


@pytest.mark.parametrize("drift", [-0.004, -0.0002, 0.0002, 0.004])
def test_drift_neither_breaks_the_speech_nor_builds_delay(drift):
    frames, depths = play(tone(300, 60), lambda n: n * 0.02 * (1 + drift))
    assert np.abs(np.diff(frames[3:-2].ravel())).max() < 0.075  # the tone's own steepest step is 0.071
    assert max(depths) <= 800


def test_the_delay_grows_to_fit_heavy_jitter():
    rng = random.Random(1)
    frames, _ = play(ramp(20), lambda n: n * 0.02 + rng.uniform(0, 0.15))
    assert np.mean(np.diff(frames[250:-10].ravel()) < 0) < 0.001


def test_the_delay_shrinks_again_after_a_stall_and_no_word_is_dropped():
    words = ramp(10) * (np.arange(80000) % 12000 < 9600)
    frames, depths = play(words, lambda n: max(n * 0.02, 1.6) if n > 50 else n * 0.02)
    assert max(depths) > 4000
    assert max(depths[330:]) <= 480
    assert np.count_nonzero(frames) >= 0.99 * np.count_nonzero(words)


@pytest.mark.parametrize("jump", [10**9, -(10**9), 20000])
def test_a_new_timeline_is_taken_up_at_once(jump):
    buffer = JitterBuffer()
    buffer.write(5000, np.full(160, 0.1, np.float32))
    buffer.write((5000 + jump) % 2**32, np.full(160, 0.5, np.float32))
    assert [None if frame is None else frame[0] for frame in (buffer.read() for _ in range(3))] == [None, None, 0.5]


def test_a_repeat_is_not_played_again_and_the_end_is_silent():
    buffer = JitterBuffer()
    buffer.write(0, tone(400, 0.02))
    for _ in range(10):
        buffer.read()
    buffer.write(0, tone(400, 0.02))
    assert [buffer.read() for _ in range(5)] == [None] * 5
