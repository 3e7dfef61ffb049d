"""The I/Q receiver: how weak a burst it reads, and whether it invents codewords.

python -m benchmarks.iq_receiver [sensitivity] [collisions] [false]
"""

import subprocess
import tempfile
from pathlib import Path

import click
import numpy as np
import soundfile

from benchmarks.sensitivity import TRAIN, level_for_90
from codec.framing import Link
from radio_io.modem.iq import IqReceiver
from tests.support.signals import iq_paths as iq
from tests.support.signals import radio_paths as paths
from tests.support.signals.iq_paths import RATE

# The radio's audio path, the Doppler shift, and the levels for I/Q and for a discriminator.
CASES = [
    ("flat", 0, (-2, -1, 0), (4, 5, 6)),
    ("pre-emphasised", 0, (-1, 0, 1), (4, 5, 6, 7)),
    ("flat", 10, (7, 9, 11), (16, 19, 22)),
]
COLLISIONS = [(2, 1500), (2, 30), (4, 1500)]  # how many radios, and how far off frequency each may be
WORDS = (
    "Control, this is mobile two one. We are at the north gate, waiting for the keys. Please send a ladder, over. "
    "Say again your position? Six, five, nine, zero. Understood; the road is shut, so go round by the quarry. Out."
)
CHANNELS, PIECE_S = 24, 10


def score(make, hear, count, rng, radios=1):
    """The codewords heard rightly and wrongly in `count` slots."""
    trains = [[[paths.random_word(rng) for _ in range(TRAIN)] for _ in range(radios)] for _ in range(count // TRAIN)]
    heard = hear(np.stack([make(senders) for senders in trains], axis=1), RATE)
    return np.sum([paths.tally([h for h in heard if h.channel == k], sent, RATE) for k, sent in enumerate(trains)], 0)


def sensitivity(rng, count):
    for path, doppler_hz, *levels in CASES:
        for name, hear, tried in zip(("I/Q", "discriminator"), (iq.hear, paths.hear), levels, strict=True):

            def make(senders, level, path=path, doppler_hz=doppler_hz, as_audio=hear is paths.hear):
                signal = iq.bursts(rng, senders[0], path)
                signal *= iq.fading(rng, len(signal), doppler_hz) if doppler_hz else 1
                if as_audio:
                    return paths.discriminator(rng, signal, level, RATE)
                return signal + iq.noise(rng, len(signal), level)

            right, wrong = np.transpose([score(lambda s, db=db: make(s, db), hear, count, rng) for db in tried])
            shares = ", ".join(f"{each / count:.0%} at {db} dB" for each, db in zip(right, tried, strict=True))
            print(f"{path}, Doppler {doppler_hz} Hz, {name}: 90 % at {level_for_90(tried, right / count)}", end="")
            print(f" ({shares}); {wrong.sum()} wrong in {count * len(tried)}", flush=True)


def collisions(rng, count):
    for radios, error_hz in COLLISIONS:

        def make(senders, error_hz=error_hz):
            signal = iq.collisions(rng, senders, error_hz=(-error_hz, error_hz))
            return signal + iq.noise(rng, len(signal), 25)

        right, wrong = score(make, iq.hear, count, rng, radios)
        print(f"{radios} radios within {error_hz} Hz: {right / count:.0%} read, {wrong} wrong in {count}", flush=True)


def voices():
    """Some minutes of speech at RATE, as a radio's limiter and filter leave it."""
    parts = []
    with tempfile.TemporaryDirectory() as folder:
        for voice in ("en", "en+f3", "en+m3", "en+f5", "en+m7", "en+whisper"):
            for speed in ("140", "200"):
                subprocess.run(["espeak-ng", "-v", voice, "-s", speed, "-w", Path(folder, "a.wav"), WORDS], check=True)
                parts.append(soundfile.read(Path(folder, "a.wav"))[0][: 1 << 18])
    audio = np.resize(np.concatenate(parts), 3 << 20)
    audio = paths.filtered(audio, paths.pre_emphasis, RATE)
    return paths.filtered(np.clip(0.5 * audio / audio.std(), -1, 1), paths.voice_band, RATE)


def talking(rng, speech, cnr_db, doppler_hz=0):
    """One piece, with its own part of the speech, pitch, deviation and frequency error."""
    places = (rng.integers(len(speech)) + rng.uniform(0.8, 1.25) * np.arange(PIECE_S * RATE)) % (len(speech) - 1)
    before = places.astype(int)
    audio = speech[before] + (places - before) * (speech[before + 1] - speech[before])
    signal = iq.carrier(rng.uniform(1000, 2500) * audio + rng.uniform(-1500, 1500))
    signal *= iq.fading(rng, len(signal), doppler_hz) if doppler_hz else 1
    return signal + iq.noise(rng, len(signal), cnr_db)


def false(rng, count):
    """All four syncs and the forward link give the most places to look for a codeword."""
    speech = voices()
    sources = {
        "noise": lambda: iq.noise(rng, PIECE_S * RATE, 0),
        "speech": lambda: talking(rng, speech, rng.uniform(-3, 30), rng.choice([0, 10])),
    }
    for name, source in sources.items():
        receiver, heard = IqReceiver(RATE, CHANNELS, link=Link.FORWARD), []
        while receiver.position * CHANNELS < 3600 * RATE:
            heard += receiver.feed(np.stack([source() for _ in range(CHANNELS)], axis=1, dtype=np.complex64))
        print(f"{len(heard)} codewords in {receiver.position * CHANNELS / RATE / 60:.0f} min of {name}", flush=True)


PARTS = {part.__name__: part for part in (sensitivity, collisions, false)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--count", type=click.IntRange(TRAIN), default=1000, show_default=True, help="Bursts at each level.")
@click.option("--seed", default=1, show_default=True)
def main(parts, count, seed):
    for name in parts or PARTS:
        PARTS[name](np.random.default_rng(seed), count // TRAIN * TRAIN)


if __name__ == "__main__":
    main()
