"""The sample rates that the modem takes and works at, and the types of its arrays."""

import numpy as np
from numpy.typing import NDArray

from codec.checkbits import CODEWORD_BITS
from codec.framing import BAUD

MIN_SAMPLE_RATE = 8000
MAX_SAMPLE_RATE = 96000
RECEIVED_RATES = range(5000, 768_001)  # the receiver alone takes more, for recordings

CENTRE_HZ = 1500  # midway between the two tones
AUDIO_RATE = 8 * BAUD  # the receiver brings every input to this rate
TICKS_PER_BIT = 4  # a tick is one output of the matched filter
TICK_RATE = TICKS_PER_BIT * BAUD
SAMPLES_PER_TICK = AUDIO_RATE // TICK_RATE
WORD_TICKS = CODEWORD_BITS * TICKS_PER_BIT
HOP_BITS = 3  # the receiver works in whole hops, so that the caller's block size cannot change a result
HOP_RATE = BAUD // HOP_BITS

Samples = NDArray[np.float32]
Phasors = NDArray[np.complex64]
Signal = Samples | Phasors  # audio, or complex baseband
Floats = NDArray[np.float64]


def check_sample_rate(sample_rate: int, rates: range = range(MIN_SAMPLE_RATE, MAX_SAMPLE_RATE + 1)) -> None:
    if not rates[0] <= sample_rate <= rates[-1]:
        raise ValueError(f"the modem works at {rates[0]} to {rates[-1]} Hz, not at {sample_rate} Hz")
