"""Weak and distorted signals are read, and nothing is invented."""

import io

import numpy as np
import pytest
import soundfile

from radio_io.modem import burst_bits, modulate
from tests.support.signals import radio_paths as paths
from tests.support.signals.radio_paths import RATE, SYNC, SYNT, hear, tally

pytestmark = pytest.mark.filterwarnings("error")


def some_words(rng, count):
    return [paths.random_word(rng) for _ in range(count)]


@pytest.mark.parametrize(("path", "level_db"), [("white", 4), ("tilt", 5), ("fm", 6)])
def test_nineteen_in_twenty_weak_bursts_are_read(rng, path, level_db):
    words = some_words(rng, 120)
    heard = hear(paths.through(path, level_db, rng, words))
    right, wrong = tally(heard, [words])
    assert right >= 114
    assert wrong == 0
    assert sum(each.corrected > 0 for each in heard) > 20


@pytest.mark.parametrize(
    "response",
    [paths.pre_emphasis, paths.de_emphasis, lambda hertz: paths.repeater(hertz) ** 2, paths.all_pass(1200, 2)],
    ids=["pre-emphasis", "de-emphasis", "two repeaters", "phase distortion"],
)
def test_filters_are_equalised(rng, response):
    words = some_words(rng, 30)
    audio, keyed = paths.burst_train(rng, words)
    audio = paths.filtered(audio, response)
    noise = paths.white_noise(rng, len(audio), 8, np.sum(audio**2) / keyed.sum())
    assert tally(hear(audio + noise), [words]) == (30, 0)


def test_mp3_at_its_lowest_quality(rng):
    words, file = some_words(rng, 20), io.BytesIO()
    audio = 0.2 * paths.through("white", 15, rng, words, 11025)
    soundfile.write(file, audio, 11025, format="MP3", compression_level=0.95)
    file.seek(0)
    assert [each.codeword for each in hear(*soundfile.read(file))] == words


@pytest.mark.parametrize("left", [0, 3, 8, 12])
def test_a_preamble_cut_short_by_squelch_noise(rng, left):
    words, parts = some_words(rng, 20), []
    for word in words:
        parts += [rng.normal(0, 2, 1000), modulate(burst_bits(SYNC, [word])[22 - left :], RATE)]
    audio = paths.filtered(np.concatenate(parts), paths.voice_band)
    assert [each.codeword for each in hear(audio + paths.white_noise(rng, len(audio), 18))] == words


def test_hum_and_a_ctcss_tone_are_ignored(rng):
    words = some_words(rng, 30)
    audio = paths.through("white", 7, rng, words)
    turns = 2 * np.pi * np.arange(len(audio)) / RATE
    assert tally(hear(audio + 3 * np.sin(50 * turns) + 0.3 * np.sin(250.3 * turns)), [words]) == (30, 0)


@pytest.mark.parametrize("bits", [2, 5, 9])
def test_a_dropout_of_a_few_bits_is_filled_in(rng, bits):
    words = some_words(rng, 20)
    audio = paths.burst_train(rng, words)[0].reshape(20, -1)
    audio[:, 95 * RATE // 1200 : (95 + bits) * RATE // 1200] = 0
    assert tally(hear(audio.ravel() + paths.white_noise(rng, audio.size, 20)), [words]) == (20, 0)


def test_speech_gives_no_codeword(speech):
    assert hear(speech, link=paths.Link.FORWARD) == []


@pytest.mark.parametrize("speech_left", [0, 1], ids=["cuts speech", "on top of speech"])
def test_signalling_in_the_middle_of_speech(rng, speech, speech_left):
    audio, words = speech.copy(), some_words(rng, 30)
    for number, word in enumerate(words):
        burst = 0.4 * modulate(burst_bits(SYNT, [word], link_time=0), RATE)
        span = slice(7001 * number, 7001 * number + len(burst))
        audio[span] = burst + speech_left * audio[span]
    assert [each.codeword for each in hear(audio)] == words


@pytest.mark.parametrize(("path", "level_db", "radios"), [("white", 25, 2), ("white", 12, 3), ("fm", 20, 2)])
def test_a_collision_gives_one_of_its_codewords_or_none(rng, path, level_db, radios):
    senders = [some_words(rng, 150) for _ in range(radios)]
    right, wrong = tally(hear(paths.collisions(path, level_db, rng, senders)), senders)
    assert 0 < right < 150
    assert wrong == 0


def test_little_is_corrected_while_another_radio_is_sending(rng):
    heard = hear(paths.collisions("white", 30, rng, [some_words(rng, 80) for _ in range(2)]))
    assert len(heard) > 20
    assert sum(each.corrected > 0 for each in heard) < 0.15 * len(heard)
