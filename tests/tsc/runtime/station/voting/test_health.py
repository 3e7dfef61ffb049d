"""When one of several receivers drops out, and when it comes back."""

import pytest

from radio_io.modem import Sound
from tsc.runtime.station.voting.health import Health


def hear(health, sound, seconds, alone=True, in_call=False):
    for _ in range(round(seconds * 10)):
        health.watch(0.1, sound, sound in (Sound.VOICE, Sound.FFSK), alone, in_call)
    return health.trouble or ""


@pytest.mark.parametrize(
    ("usual", "other", "text"), [(Sound.QUIET, Sound.NOISE, "become noisy"), (Sound.NOISE, Sound.QUIET, "gone silent")]
)
def test_a_receiver_that_sounds_different_drops_out_until_it_is_as_before_or_hears_a_radio(usual, other, text):
    health = Health(3600, shared=False)
    health.note_codeword()
    assert not hear(health, usual, 60) and not hear(health, other, 60, in_call=True) and not hear(health, other, 19)
    assert text in hear(health, other, 2)
    assert not hear(health, usual, 0.1) and text in hear(health, other, 21)
    health.note_codeword()
    assert not hear(health, other, 60)


def test_a_receiver_that_hears_nobody_drops_out_only_if_the_others_hear_many_for_long():
    health, never = Health(600, shared=False), Health(0, shared=False)
    assert not hear(health, Sound.QUIET, 601)
    for tenth in range(400):
        assert bool(health.trouble) == (tenth > 380)
        health.note_missed(tenth / 10)
        never.note_missed(tenth)
    assert "hears none of the radios" in health.trouble and not hear(never, Sound.QUIET, 601)
    assert not hear(health, Sound.VOICE, 0.1, in_call=True)


@pytest.mark.parametrize(("has_worked", "missed", "out"), [(False, 100, True), (False, 99, False), (True, 100, False)])
def test_a_receiver_that_is_dead_from_the_start_of_a_busy_site_drops_out_after_ten_minutes(has_worked, missed, out):
    health = Health(3600, shared=False)
    if has_worked:
        health.note_codeword()
    for each in range(missed):
        health.note_missed(5 * each)
    assert not hear(health, Sound.QUIET, 599) and bool(hear(health, Sound.QUIET, 2)) == out


def test_a_steady_signal_is_interference_unless_it_may_be_somebody():
    assert not hear(Health(0, shared=False), Sound.VOICE, 60, alone=False), "the others hear it too"
    assert not hear(Health(0, shared=True), Sound.VOICE, 60)
    health = Health(0, shared=False)
    assert not hear(health, Sound.VOICE, 110, in_call=True) and hear(health, Sound.VOICE, 11, in_call=True)
    assert hear(health, Sound.QUIET, 4) and not hear(health, Sound.QUIET, 1.2)
    for _ in range(100):  # a busy control channel
        assert not hear(health, Sound.FFSK, 0.5)
        health.note_codeword()
