from collections import Counter

import numpy as np
import pytest

from codec.framing import Link
from radio_io.modem import Activity, Receiver, Sound, burst_bits, modulate
from tests.support.signals import radio_paths as paths
from tests.support.signals.radio_paths import RATE, SYNT

pytestmark = pytest.mark.filterwarnings("error")

BIT = RATE // 1200
PERIOD = round(paths.SPACING * RATE)
SLOTS = 30
FRAMES = SLOTS * PERIOD
PRESSEL = modulate(burst_bits(SYNT, [0x80D9346520C0A5E2], link_time=24), RATE)
NOISES = {
    "white": lambda rng: rng.normal(0, 0.3, FRAMES),
    "de-emphasised": lambda rng: paths.filtered(rng.normal(0, 0.2, FRAMES), paths.de_emphasis),
    "steeply filtered": lambda rng: paths.filtered(rng.normal(0, 0.4, FRAMES), paths.repeater),
    "discriminator": lambda rng: 0.2 * paths.discriminator(rng, np.zeros(FRAMES), 0),
}


def activities(audio):
    """The verdicts on every slot in which `burst_train` puts a burst."""
    receiver, found = Receiver(RATE, link=Link.RETURN), Counter()
    for start in range(0, len(audio) - PERIOD + 1, PERIOD):
        receiver.feed(audio[start : start + PERIOD])
        found[receiver.activity(0, start + 45 * BIT, start + 125 * BIT)] += 1
    return found


def sounds(audio):
    """The sound after every 30 ms."""
    receiver, block, found = Receiver(RATE, link=Link.RETURN), 36 * BIT, []
    for start in range(0, len(audio) - block + 1, block):
        receiver.feed(audio[start : start + block])
        found.append(receiver.sound(0))
    return found


def tones(*hertz):
    return sum(0.2 * np.sin(2 * np.pi * each * np.arange(5 * PERIOD) / RATE) for each in hertz)


def collisions(rng, path, radios):
    senders = [[paths.random_word(rng) for _ in range(SLOTS)] for _ in range(radios)]
    return paths.collisions(path, 25, rng, senders, spread_db=3)


@pytest.mark.parametrize("hiss", [0, 1e-5, 0.02])
def test_silence_and_hiss_are_quiet(rng, hiss):
    audio = 0.3 + rng.normal(0, hiss, FRAMES)
    assert activities(audio) == {Activity.QUIET: SLOTS}
    assert set(sounds(audio)[3:]) == {Sound.QUIET}


@pytest.mark.parametrize("kind", NOISES)
def test_an_open_squelch_is_noise(rng, kind):
    audio = NOISES[kind](rng)
    assert activities(audio) == {Activity.NOISE: SLOTS}
    assert set(sounds(audio)[3:]) == {Sound.NOISE}


def test_a_chattering_squelch_and_clicks_are_no_voice(rng):
    chatter = NOISES["de-emphasised"](rng) * np.repeat(rng.random(FRAMES // 256) < 0.3, 256)
    clicks = paths.filtered(20.0 * (rng.random(FRAMES) < 20 / RATE), paths.voice_band)
    assert set(sounds(chatter)) | set(sounds(clicks)) <= {Sound.QUIET, Sound.NOISE}


@pytest.mark.parametrize(("radios", "gain"), [(1, 0.3), (2, 0.3), (2, 0.001), (5, 0.1), (20, 0.02)])
def test_bursts_added_up_are_a_signal_at_any_gain(rng, radios, gain):
    assert activities(gain * collisions(rng, "white", radios)) == {Activity.SIGNAL: SLOTS}


@pytest.mark.parametrize("squelch", ["open", "closed"])
@pytest.mark.parametrize("radios", [2, 3, 8])
def test_colliding_fm_carriers_are_a_signal(rng, radios, squelch):
    audio = 0.3 * collisions(rng, "fm", radios).reshape(SLOTS, -1)
    if squelch == "closed":
        audio[:, : 30 * BIT] = audio[:, 140 * BIT :] = 0
    assert activities(audio.ravel())[Activity.SIGNAL] >= 0.9 * SLOTS


@pytest.mark.parametrize("hertz", [(400,), (1000,), (1200,), (1500,), (1800,), (2800,), (941, 1477), (1200, 1800)])
def test_tones_are_voice_and_no_signal(rng, hertz):
    audio = tones(*hertz) + rng.normal(0, 0.02, 5 * PERIOD)
    assert activities(audio) == {Activity.NOISE: 5}
    assert set(sounds(audio)[2:]) == {Sound.VOICE}


@pytest.mark.parametrize("hertz", [(50, 100, 150), (67,), (250.3,)])
def test_hum_and_ctcss_are_quiet(rng, hertz):
    audio = tones(*hertz) + rng.normal(0, 0.001, 5 * PERIOD)
    assert activities(audio) == {Activity.QUIET: 5}
    assert set(sounds(audio)) == {Sound.QUIET}


def test_speech_is_voice_and_hardly_ever_a_signal(rng, speech):
    audio = speech + rng.normal(0, 0.005, len(speech))
    found, slots = Counter(sounds(audio)), activities(audio)
    spoken = np.sum(audio[: found.total() * 36 * BIT].reshape(found.total(), -1).std(axis=1) > 0.03)
    assert found[Sound.VOICE] > 0.5 * spoken
    assert found[Sound.NOISE] < 0.05 * found.total()
    assert found[Sound.FFSK] == 0
    assert slots[Activity.SIGNAL] <= 0.03 * slots.total()


def test_a_burst_is_ffsk_within_60_ms_and_never_a_voice(rng):
    for before in range(0, 36 * BIT, 3 * BIT):
        audio = np.pad(0.4 * PRESSEL, (108 * BIT + before, RATE // 4))
        found = sounds(audio + rng.normal(0, 0.01, len(audio)))
        assert Sound.VOICE not in found
        assert found[5:7] == [Sound.FFSK] * 2
        assert found[-1] is Sound.QUIET


def test_loudness_is_judged_against_the_last_ffsk(rng):
    noise = rng.normal(0, 0.01, RATE // 2)
    assert sounds(noise)[-1] is Sound.QUIET
    assert sounds(np.append(0.01 * PRESSEL, noise))[-1] is Sound.NOISE


def test_all_channels_at_once(rng):
    receiver, tone = Receiver(RATE, 3, link=Link.RETURN), tones(800)
    receiver.feed(np.stack([0 * tone + 0.5, tone, rng.normal(0, 0.3, len(tone))], axis=1))
    assert receiver.sounds() == [Sound.QUIET, Sound.VOICE, Sound.NOISE]
    assert receiver.levels()[:2] == pytest.approx([-120, -17], abs=0.1)


def test_a_span_is_remembered_for_two_seconds_and_one_beyond_reach_is_quiet():
    receiver = Receiver(RATE, link=Link.RETURN)
    receiver.feed(np.pad(PRESSEL, (0, round(1.85 * RATE))))
    assert receiver.activity(0, 30 * BIT, 110 * BIT) is Activity.SIGNAL
    assert receiver.activity(0, 10 * RATE, 11 * RATE) is Activity.QUIET
    receiver.feed(np.zeros(RATE))
    assert receiver.activity(0, 30 * BIT, 110 * BIT) is Activity.QUIET
