"""The receiver as a stream: rates, blocks, levels, timing and bad input."""

import subprocess

import numpy as np
import pytest
import soundfile

from codec.checkbits import seal
from codec.framing import Link
from radio_io.modem import Receiver, burst_bits, modulate
from tests.support.programs import require
from tests.support.signals import radio_paths as paths
from tests.support.signals.radio_paths import RATE, SYNC, SYNT, hear

pytestmark = pytest.mark.filterwarnings("error")

RQS = 0x8E00AC4001C855EC


def burst(rate=RATE, word=RQS, before=1000):
    return np.pad(modulate(burst_bits(SYNC, [word]), rate), (before, rate // 10))


def words_in(audio, rate=RATE):
    return [each.codeword for each in hear(audio, rate)]


@pytest.mark.parametrize("rate", [8000, 8001, 11025, 12000, 16000, 22050, 32000, 44100, 47999, 48000, 88200, 96000])
def test_any_rate_gives_the_codeword_and_its_start(rate):
    for before in (0, 1001, 1003):
        [heard] = hear(burst(rate, before=before), rate, block=rate // 100)
        assert (heard.codeword, heard.sync, heard.index, heard.corrected) == (RQS, SYNC, 0, 0)
        assert (heard.start - before) * 1200 / rate == pytest.approx(38, abs=0.05)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-4, 0), (-0.01, 0.9), (30000, 0), (0.3, -0.6)])
def test_polarity_level_and_offset_do_not_matter(gain, offset):
    assert words_in(gain * burst() + offset) == [RQS]


def test_clipping_does_no_harm():
    assert words_in(np.clip(30 * burst() + 3, -1, 1)) == [RQS]


@pytest.mark.parametrize("link", Link)
def test_the_block_size_changes_nothing(rng, link):
    audio = paths.through("fm", 4, rng, [paths.random_word(rng) for _ in range(6)], 22050)
    whole = hear(audio, 22050, link)
    assert any(each.corrected for each in whole)
    for block in (3, 220, 4097):
        assert hear(audio, 22050, link, block) == whole


@pytest.mark.parametrize("rate", [8000, 44100])
def test_a_codeword_is_reported_within_the_stated_delay(rate):
    for before in range(0, rate // 400, rate // 4000):
        receiver, audio = Receiver(rate, link=Link.RETURN), burst(rate, before=before)
        deadline = int(before + (102 / 1200 + receiver.delay) * rate)
        assert len(receiver.feed(audio[:deadline])) == 1
        assert receiver.position == deadline
    assert receiver.delay < 0.009


def test_flush_gives_a_codeword_that_ends_with_the_input():
    receiver = Receiver(RATE, link=Link.RETURN)
    assert receiver.feed(0.3 * modulate(burst_bits(SYNC, [RQS])[:-1], RATE) + 0.2) == []
    assert [each.codeword for each in receiver.flush()] == [RQS]


def test_channels_are_heard_apart(rng):
    words = [paths.random_word(rng) for _ in range(24)]
    audio = np.stack([np.roll(burst(word=word), 7 * port) * 0.7**port for port, word in enumerate(words)], axis=1)
    assert [(each.channel, each.codeword) for each in hear(audio, block=192)] == list(enumerate(words))


@pytest.mark.parametrize("poison", [np.nan, np.inf, -np.inf, 3e38, 1e6, 1e-40])
def test_wild_samples_are_survived(poison):
    receiver, spoilt = Receiver(RATE, link=Link.FORWARD), burst()
    spoilt[1800::3] = poison
    assert {each.codeword for each in receiver.feed(np.append(spoilt, np.full(RATE // 10, poison)))} <= {RQS}
    assert np.isfinite(receiver.levels()).all()
    receiver.sounds(), receiver.activity(0, 1800, 3000)
    assert [each.codeword for each in receiver.feed(burst())] == [RQS]


def test_one_lost_sample_within_a_codeword_costs_nothing():
    audio = burst()
    audio[2003] = np.nan
    assert words_in(audio) == [RQS]


def test_silence_and_empty_blocks():
    receiver = Receiver(48000, 2, link=Link.FORWARD)
    assert receiver.feed(np.zeros((0, 2))) + receiver.feed(np.zeros((48000, 2))) + receiver.flush() == []


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match=r"shape \(frames, 2\), not \(480, 3\)"):
        Receiver(48000, 2, link=Link.RETURN).feed(np.zeros((480, 3)))
    with pytest.raises(ValueError, match="not at 1000000 Hz"):
        Receiver(1_000_000, link=Link.RETURN)
    with pytest.raises(ValueError, match="at least one channel"):
        Receiver(48000, 0, link=Link.RETURN)
    with pytest.raises(ValueError, match="synchronisation sequences"):
        Receiver(48000, link=Link.RETURN, syncs=[])


@pytest.mark.parametrize("ebn0_db", [5, 10, 20])
def test_quality_is_the_signal_to_noise_ratio(rng, ebn0_db):
    heard = hear(paths.through("white", ebn0_db, rng, [paths.random_word(rng) for _ in range(20)]))
    assert np.median([each.quality_db for each in heard]) == pytest.approx(ebn0_db, abs=0.8)


@pytest.mark.parametrize("error", [-0.01, -0.0007, 0.0025, 0.01])
def test_a_long_message_is_followed_on_a_wrong_clock(rng, error):
    message = [RQS, *(paths.random_word(rng, address=False) for _ in range(8))]
    assert words_in(modulate(burst_bits(SYNT, message), round(RATE * (1 + error)))) == message


@pytest.mark.parametrize("rate", [48000, 44100])
def test_another_modulator_is_understood(rng, tmp_path, rate):
    """At 44100 Hz minimodem rounds the bit length but not the tones, so its phase wanders."""
    words = [paths.random_word(rng) for _ in range(10)]
    bits = burst_bits(SYNT, *[[word] for word in words], link_time=15)
    settings = f"--tx 1200 -M 1200 -S 1800 --startbits 0 --stopbits 0 -R {rate} -f".split()
    sent = np.packbits(bits, bitorder="little").tobytes()
    subprocess.run([require("minimodem", "minimodem"), *settings, tmp_path / "a.wav"], input=sent, check=True)
    assert words_in(*soundfile.read(tmp_path / "a.wav")) == words


def test_scraps_of_signalling_at_wild_levels_give_nothing_that_was_not_sent(rng):

    words = [RQS, seal(0x123456789ABC), seal(0x0FEDCBA98765)]
    sources = [modulate(bits, 9600) for bits in (burst_bits(SYNC, words), [1] * 230, [0] * 230, [1, 0] * 115)]
    sources += [sources[0]] * 3 + [np.zeros(1840), np.ones(1840), rng.normal(0, 1, 1840)]
    scraps = [
        sources[rng.integers(len(sources))][rng.integers(200) : rng.integers(200, 1840)] * 10 ** rng.uniform(-12, 6)
        for _ in range(400)
    ]
    heard = hear(np.concatenate(scraps), 9600, Link.FORWARD)
    assert {each.codeword for each in heard} == set(words)
