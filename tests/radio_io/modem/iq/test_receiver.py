"""The I/Q receiver, on signals made as radios make them."""

import numpy as np
import pytest

from codec.framing import BAUD, PREAMBLE, SLOT_SECONDS, Link, bits_of
from radio_io.modem import Activity, Receiver, Sound, burst_bits, modulate
from radio_io.modem.combining import combine
from radio_io.modem.iq import IqReceiver
from tests.support.signals import iq_paths as iq
from tests.support.signals import radio_paths as paths
from tests.support.signals.iq_paths import RATE

CCSC, ALH = 0x510905D1AAAAC4D7, 0xFFAAAC01B0048335


def one_burst(words, rate=RATE, error_hz=0, before=1000):
    audio = modulate(burst_bits(paths.SYNC, words), rate)
    return np.pad(iq.carrier(1500 * audio + error_hz, rate), (before, rate // 10))


def read(rng, cnr_db, count=60, doppler_hz=0, **radios):
    """The share of bursts that are read. None may be read wrongly."""
    words = [paths.random_word(rng) for _ in range(count)]
    signal = iq.bursts(rng, words, **radios)
    signal *= iq.fading(rng, len(signal), doppler_hz) if doppler_hz else 1
    right, wrong = paths.tally(iq.hear(signal + iq.noise(rng, len(signal), cnr_db)), [words], RATE)
    assert wrong == 0
    return right / count


@pytest.mark.parametrize("rate", [12500, 24000, 44100, 48000])
@pytest.mark.parametrize("error_hz", [-2000, 0, 733])
def test_a_codeword_comes_with_its_time_deviation_and_frequency_error(rate, error_hz):
    [heard] = iq.hear(one_burst([ALH], rate, error_hz), rate)
    assert (heard.codeword, heard.corrected) == (ALH, 0)
    assert heard.start == pytest.approx(1000 + 38 * rate / BAUD, abs=0.1 * rate / BAUD)
    assert heard.frequency_error_hz == pytest.approx(error_hz, abs=3)
    assert heard.amplitude * 4800 == pytest.approx(1500, rel=0.15)


@pytest.mark.parametrize(("path", "cnr_db"), [("flat", 0), ("filtered", 0), ("pre-emphasised", 1)])
def test_bursts_are_read_far_below_the_threshold_of_a_discriminator(rng, path, cnr_db):
    assert read(rng, cnr_db, path=path) >= 0.9


@pytest.mark.parametrize("doppler_hz", [10, 40])
def test_bursts_are_read_through_fading(rng, doppler_hz):
    assert read(rng, 12, doppler_hz=doppler_hz) >= 0.9


@pytest.mark.parametrize("path", ["flat", "pre-emphasised"])
def test_a_strong_radio_is_read_whatever_its_deviation(rng, path):
    assert read(rng, 25, count=30, path=path, deviation_hz=(300, 3200)) == 1


@pytest.mark.parametrize(("clock", "drift_hz"), [(1.009, 0), (0.991, 0), (1, 900)])
def test_what_only_a_discriminator_can_follow_is_read_too(clock, drift_hz):
    audio = modulate(burst_bits(paths.SYNC, [ALH]), round(RATE / clock))
    hertz = 1500 * audio + 500 + drift_hz * np.linspace(-1, 1, len(audio)) ** 3
    [heard] = iq.hear(np.pad(iq.carrier(hertz), 1000))
    assert heard.codeword == ALH
    assert heard.frequency_error_hz == pytest.approx(500, abs=10 + drift_hz / 4)


def test_a_weak_control_channel_is_read_with_its_system_codewords(rng):
    bits = bits_of(PREAMBLE, 16) + (bits_of(CCSC, 64) + bits_of(ALH, 64)) * 20 + [0]
    signal = iq.carrier(1500 * modulate(bits, RATE) - 900)
    heard = iq.hear(signal + iq.noise(rng, len(signal), 2), link=Link.FORWARD, block=240)
    assert [each.codeword for each in heard] == [CCSC, ALH] * 20


def test_a_weak_codeword_is_reported_as_soon_as_in_audio(rng):
    for before in range(1000, 1480, 60):  # the second search works in steps of 20 ms
        receiver, signal = IqReceiver(RATE, link=Link.RETURN), one_burst([ALH], error_hz=1200, before=before)
        assert receiver.delay == Receiver(RATE, link=Link.RETURN).delay
        due = before + round((102 / BAUD + receiver.delay) * RATE)
        assert [each.codeword for each in receiver.feed((signal + iq.noise(rng, len(signal), 2))[:due])] == [ALH]


def test_neither_the_block_size_nor_the_level_nor_other_channels_change_what_is_read(rng):
    words = [paths.random_word(rng) for _ in range(12)]
    signal = iq.bursts(rng, words)
    signal += iq.noise(rng, len(signal), -1)
    alone = [(round(each.start), each.codeword) for each in iq.hear(signal)]
    together = iq.hear(np.stack([1e-6 * signal, 0 * signal, 3e4 * signal], axis=1), block=173)
    assert len(alone) >= 8
    for channel, expected in enumerate([alone, [], alone]):
        assert [(round(each.start), each.codeword) for each in together if each.channel == channel] == expected


def test_wild_samples_do_no_lasting_harm():
    signal = one_burst([ALH], before=3000)
    signal[[10, 500, 900]] = np.nan, np.inf, 1e30j
    assert [each.codeword for each in iq.hear(signal)] == [ALH]


def test_the_stronger_of_two_radios_is_usually_read_and_nothing_is_invented(rng):
    senders = [[paths.random_word(rng) for _ in range(60)] for _ in range(2)]
    signal = iq.collisions(rng, senders)
    right, wrong = paths.tally(iq.hear(signal + iq.noise(rng, len(signal), 25)), senders, RATE)
    assert right > 45
    assert wrong == 0


def test_two_aerials_together_read_what_neither_can_alone(rng):
    words = [paths.random_word(rng) for _ in range(30)]
    signal, misses = iq.bursts(rng, words, deviation_hz=(1500, 1500)), {}
    receiver = IqReceiver(RATE, 2, link=Link.RETURN)

    def note(miss):
        misses.setdefault((round(miss.heard.start / 20), miss.attempt.role), []).append(miss)

    receiver.on_miss = {0: note, 1: note}
    receiver.feed(np.stack([signal + iq.noise(rng, len(signal), -3.5) for _ in range(2)], axis=1))
    read = [found[0] for pair in misses.values() if len(pair) == 2 and (found := combine(pair))]
    assert len(read) >= 5
    assert set(read) <= set(words)


def test_a_slot_is_empty_a_collision_or_covered_by_a_carrier(rng):
    collided = iq.collisions(rng, [[paths.random_word(rng)] for _ in range(8)])
    columns = np.stack([0 * collided, collided, np.ones(len(collided))], axis=1)
    receiver, slot = IqReceiver(RATE, 3, link=Link.RETURN), SLOT_SECONDS * RATE
    receiver.feed(columns + iq.noise(rng, columns.size, 10).reshape(columns.shape))
    found = [receiver.activity(channel, slot * 45 / 128, slot * 125 / 128) for channel in range(3)]
    assert found == [Activity.QUIET, Activity.SIGNAL, Activity.NOISE]


def test_a_channel_with_no_carrier_is_quiet_and_speech_is_heard(rng):
    pitch = 2 * np.pi * 140 * np.arange(RATE // 4) / RATE
    voice = iq.carrier(sum(1500 / harmonic * np.sin(harmonic * pitch) for harmonic in range(2, 12)) + 800)
    columns = np.stack([0 * voice, voice], axis=1)
    receiver = IqReceiver(RATE, 2, link=Link.RETURN)
    receiver.feed(columns + iq.noise(rng, columns.size, 20).reshape(columns.shape))
    assert receiver.sounds() == [Sound.QUIET, Sound.VOICE]
