import subprocess

import numpy as np
import pytest
import soundfile

from tests.support.programs import require
from tests.support.signals.radio_paths import RATE, filtered, voice_band

WORDS = "Control, this is mobile two one. We are at the north gate, waiting for the keys. Please send a ladder, over."


@pytest.fixture
def rng():
    return np.random.default_rng(1327)


@pytest.fixture(scope="session")
def speech(tmp_path_factory):
    """A low and a high voice through a radio's filter, at RATE, with an RMS of 0.1."""
    espeak, path, parts = require("espeak-ng", "espeak-ng"), tmp_path_factory.mktemp("speech") / "words.wav", []
    for voice in ("en", "en+f3"):
        subprocess.run([espeak, "-v", voice, "-w", path, WORDS], check=True)
        audio, rate = soundfile.read(path)
        parts.append(np.fft.irfft(np.fft.rfft(audio), len(audio) * RATE // rate // 512 * 512))
    audio = filtered(np.concatenate(parts), voice_band)
    return audio * 0.1 / audio.std()
