import numpy as np
import pytest

from tests.support.signals.tones import tone
from tsc.speech.g711 import PCMA, PCMU


def test_the_ends_of_the_tables():
    assert list(PCMA.decode(bytes([0xD5, 0x55, 0xAA, 0x2A])) * 32768) == [8, -8, 32256, -32256]
    assert list(PCMU.decode(bytes([0xFF, 0xFE, 0x80, 0x00])) * 32768) == [0, 8, 32124, -32124]


@pytest.mark.parametrize(("law", "codes"), [(PCMA, b"\xd5\xaa\x2a"), (PCMU, b"\xff\x80\x00")])
def test_silence_and_overload(law, codes):
    assert law.encode(np.array([0, 3, -3], np.float32)) == codes


@pytest.mark.parametrize("law", [PCMA, PCMU])
def test_a_round_trip_keeps_every_level_and_35_db(law):
    levels = law.decode(bytes(range(256)))
    assert np.array_equal(law.decode(law.encode(levels)), levels)
    signal = tone(1020, 0.1)
    assert np.std(law.decode(law.encode(signal)) - signal) < np.std(signal) * 10 ** (-35 / 20)
