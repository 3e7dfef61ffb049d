"""What lies between a radio's modulator and the receiver's input: filters, noise, an FM link and other radios."""

import numpy as np

from codec.checkbits import seal
from codec.framing import BAUD, SLOT_SECONDS, Link, Sync
from radio_io.modem import Receiver, burst_bits, modulate

RATE = 19200
SYNC, SYNT = Sync.STANDARD.control, Sync.STANDARD.traffic
SPACING = 2 * SLOT_SECONDS  # from one burst to the next
IF_HZ = 7500
DEVIATION_HZ = 1500


def random_word(rng, address=True):
    return seal(int(rng.integers(1 << 47)) | address << 47)


def hear(audio, rate=RATE, link=Link.RETURN, block=None, **settings):
    """Everything that a fresh receiver finds in the audio."""
    audio = np.asarray(audio, np.float32).reshape(len(audio), -1)
    receiver, block = Receiver(rate, audio.shape[1], link=link, **settings), block or len(audio)
    heard = [each for at in range(0, len(audio), block) for each in receiver.feed(audio[at : at + block])]
    return heard + receiver.flush()


def filtered(signal, response, rate=RATE):
    """`response` gives the complex gain for an array of frequencies in hertz."""
    if np.iscomplexobj(signal):
        return np.fft.ifft(np.fft.fft(signal) * response(np.fft.fftfreq(len(signal), 1 / rate)))
    return np.fft.irfft(np.fft.rfft(signal) * response(np.fft.rfftfreq(len(signal), 1 / rate)), len(signal))


def voice_band(hertz):
    """Second-order Butterworth sections at 300 and 3000 Hz."""
    return (1j * hertz / 300) ** 2 * _two_poles(hertz, 300, 0.707) * _two_poles(hertz, 3000, 0.707)


def de_emphasis(hertz):
    return 5 / (1 + 1j * hertz / 300)


def pre_emphasis(hertz):
    return 1 / de_emphasis(hertz)


def repeater(hertz):
    """Steep sixth-order edges at 400 and 2500 Hz, whose delay differs between the two tones."""
    gain = 1
    for q in (0.518, 0.707, 1.932):
        gain = gain * (1j * hertz / 400) ** 2 * _two_poles(hertz, 400, q) * _two_poles(hertz, 2500, q)
    return gain


def all_pass(centre, q):
    return lambda hertz: _two_poles(hertz, centre, q) / np.conj(_two_poles(hertz, centre, q))


def _two_poles(hertz, corner, q):
    return 1 / (1 - (hertz / corner) ** 2 + 1j * hertz / corner / q)


def white_noise(rng, frames, ebn0_db, power=0.5, rate=RATE):
    """Noise that leaves FFSK of the given mean square at that Eb/N0."""
    return rng.normal(0, np.sqrt(power / BAUD * 10 ** (-ebn0_db / 10) * rate / 2), frames)


def fm_carrier(rng, audio, keyed, rate=RATE):
    """A transmitter of unit power, up to 300 Hz off the channel's centre."""
    hertz = DEVIATION_HZ * audio + rng.uniform(-300, 300)
    return keyed * np.exp(2j * np.pi * (np.cumsum(hertz) / rate + rng.random()))


def discriminator(rng, carriers, cnr_db, rate=RATE):
    """A receiver with its squelch open. `cnr_db` is for a carrier of unit power, in the IF bandwidth."""
    noise = rng.normal(0, np.sqrt(10 ** (-cnr_db / 10) * rate / IF_HZ / 2), (len(carriers), 2)) @ [1, 1j]
    narrowed = filtered(carriers + noise, lambda hertz: (1 + (2 * hertz / IF_HZ) ** 16) ** -0.5, rate)
    turned = np.angle(narrowed[1:] / narrowed[:-1])
    return filtered(np.append(0, turned) * rate / (2 * np.pi * DEVIATION_HZ), voice_band, rate)


def burst_train(rng, words, rate=RATE):
    """One burst every SPACING, placed as 6.2.1.3 allows, in either polarity. Returns the audio and the keying."""
    audio, keyed = np.zeros((2, len(words), round(SPACING * rate)))
    for row, word in enumerate(words):
        burst = modulate(burst_bits(SYNC, [word]), rate)
        start = round(rng.uniform(23, 36) * rate / BAUD)
        audio[row, start : start + len(burst)] = rng.choice([-1, 1]) * burst
        keyed[row, start : start + len(burst)] = 1
    return audio.ravel(), keyed.ravel()


def through(path, level_db, rng, words, rate=RATE):
    """Bursts as they come out of a path. The level is Eb/N0, but for `fm` it is the carrier-to-noise ratio."""
    audio, keyed = burst_train(rng, words, rate)
    if path == "fm":
        return discriminator(rng, fm_carrier(rng, audio, keyed, rate), level_db, rate)
    if path == "tilt":
        audio = filtered(audio, lambda hertz: voice_band(hertz) * de_emphasis(hertz), rate)
    return audio + white_noise(rng, len(audio), level_db, np.sum(audio**2) / keyed.sum(), rate)


def collisions(path, level_db, rng, senders, rate=RATE, spread_db=6):
    """Overlapping bursts: `senders` has the words of each radio. They add as audio, or for `fm` as carriers."""
    total = 0
    for words in senders:
        audio, keyed = burst_train(rng, words, rate)
        strength = np.repeat(10 ** (rng.uniform(-spread_db, 0, len(words)) / 20), len(audio) // len(words))
        total = total + strength * (fm_carrier(rng, audio, keyed, rate) if path == "fm" else audio)
    if path == "fm":
        return discriminator(rng, total, level_db, rate)
    return total + white_noise(rng, len(total), level_db, rate=rate)


def tally(heard, senders, rate=RATE):
    """How many of the codewords heard were sent in that place, and how many were not."""
    sent = {pair for words in senders for pair in enumerate(words)}
    found = [(int(each.start / rate / SPACING), each.codeword) for each in heard]
    return len(sent.intersection(found)), sum(pair not in sent for pair in found)
