"""How weak a burst the receiver reads, beside theory and minimodem, and how often it reports one that nobody sent.

python -m benchmarks.sensitivity --plot docs/images/sensitivity.png
"""

import math
import shutil
import subprocess
import tempfile
from pathlib import Path

import click
import numpy as np
import soundfile

from codec.checkbits import syndrome
from codec.framing import bits_of
from radio_io.modem import modulate
from tests.support.signals import radio_paths as paths

LEVELS = {"white": range(8), "tilt": range(1, 8), "fm": range(2, 9)}
MINIMODEM_LEVELS = range(8, 21, 2)
COLLISIONS = [("white", 25, 2), ("white", 12, 2), ("white", 7, 2), ("white", 25, 4), ("fm", 25, 2), ("fm", 14, 2)]
TRAIN = 50  # bursts to a channel


def score(make, radios, count, rng):
    """The codewords heard rightly and wrongly in `count` slots. Trains side by side make the receiver quicker."""
    trains = [[[paths.random_word(rng) for _ in range(TRAIN)] for _ in range(radios)] for _ in range(count // TRAIN)]
    heard = paths.hear(np.stack([make(senders) for senders in trains], axis=1))
    tallies = [paths.tally([h for h in heard if h.channel == k], senders) for k, senders in enumerate(trains)]
    return np.sum(tallies, axis=0)


def minimodem_share(level, count, rng, own_framing):
    """Raw, it gets the same bursts. Its clock recovery wants start and stop bits, so it is tried with those too."""
    words = [paths.random_word(rng) for _ in range(count)]
    if own_framing:
        framed = [[1] * 32 + [b for c in w.to_bytes(8) for b in (0, *bits_of(c, 8)[::-1], 1)] + [1] * 2 for w in words]
        audio = np.concatenate([np.pad(modulate(bits, paths.RATE), rng.integers(500, 900)) for bits in framed])
        options, sought = "-8 -c 1 -l 100", [word.to_bytes(8) for word in words]
    else:
        audio = paths.burst_train(rng, words)[0]
        options = "--startbits 0 --stopbits 0 --binary-raw 8 -c 0.1 -l 100"
        sought = [f"{word:064b}".encode() for word in words]
    audio = audio + paths.white_noise(rng, len(audio), level)
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(Path(folder, "a.wav"), audio / np.abs(audio).max(), paths.RATE)
        call = f"minimodem --rx 1200 -M 1200 -S 1800 -q -f a.wav {options}".split()
        output = subprocess.run(call, cwd=folder, capture_output=True, check=True).stdout
    output = output if own_framing else output.replace(b"\n", b"")
    return sum(each in output for each in sought) / count


def theory(levels):
    """The share of codewords that ideal receivers read in white noise, with timing and phase given to them."""
    ratio = 10 ** (levels / 10)
    tail = np.vectorize(lambda energy: math.erfc(math.sqrt(energy)) / 2)
    # Count the patterns of wrong symbols that leave the check bits right, by their weight.
    patterns = np.zeros((1 << 16, 16))
    patterns[0, 0] = 1
    for place in range(62):
        patterns[:, 1:] += patterns[np.arange(1 << 16) ^ syndrome(3 << place) ^ syndrome(0), :-1]
    confusions = sum(patterns[0, weight] * tail(weight * ratio) for weight in range(1, 16))
    tight = confusions < 0.2  # the bound says little where errors are common
    return {
        "theory: best soft decoding (union bound)": (levels[tight], 1 - confusions[tight]),
        "theory: coherent, no correction": (levels, (1 - tail(ratio)) ** 62),
        "theory: non-coherent FSK, no correction": (levels, (1 - np.exp(-ratio / 2) / 2) ** 64),
    }


def level_for_90(levels, shares):
    return f"{np.interp(0.9, np.maximum.accumulate(shares), levels):.1f} dB" if max(shares) >= 0.9 else "never"


def draw(measured, ideal, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5.4), layout="constrained")
    axes = figure.subplots()
    for (name, (levels, shares)), dashes in zip(ideal.items(), ("-", "--", ":"), strict=True):
        axes.plot(levels, 100 * shares, dashes, color="0.45", linewidth=1, label=name)
    for (name, (levels, shares)), marker in zip(measured.items(), "os^Dv", strict=False):
        axes.plot(levels, 100 * np.array(shares), marker=marker, markersize=4, label=name)
    axes.set(
        xlabel="Eb/N0 in dB (for fm, carrier to noise in 7.5 kHz)", ylabel="Bursts read, %", xticks=range(0, 21, 2)
    )
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    figure.savefig(path, dpi=100)


@click.command(help=__doc__)
@click.option("--count", type=click.IntRange(TRAIN), default=1000, show_default=True, help="Bursts at each level.")
@click.option("--seed", default=1, show_default=True)
@click.option("--plot", type=click.Path(dir_okay=False), help="Draw the curves; needs the plot extra.")
def main(count, seed, plot):
    rng, count, measured = np.random.default_rng(seed), count // TRAIN * TRAIN, {}
    for path, levels in LEVELS.items():
        shares = []
        for level in levels:
            right, wrong = score(lambda sent, p=path, db=level: paths.through(p, db, rng, sent[0]), 1, count, rng)
            print(f"{path:5} {level:2} dB: {right / count:6.1%} read, {wrong} wrong", flush=True)
            shares.append(right / count)
        measured[f"this receiver, {path}"] = levels, shares
    for path, level, radios in COLLISIONS:
        right, wrong = score(lambda sent, p=path, db=level: paths.collisions(p, db, rng, sent), radios, count, rng)
        print(f"{radios} radios collide, {path} {level} dB: {right / count:.1%} captured, {wrong} wrong", flush=True)
    if shutil.which("minimodem"):
        for name, own in (("minimodem, white, own framing", True), ("minimodem, white, raw bits", False)):
            measured[name] = MINIMODEM_LEVELS, [minimodem_share(db, count // 4, rng, own) for db in MINIMODEM_LEVELS]
    else:
        print("minimodem is left out: install the Debian package of that name")
    ideal = theory(np.linspace(0, 20, 201))
    for name, curve in (measured | ideal).items():
        print(f"{name}: 90 % at {level_for_90(*curve)}, best {max(curve[1]):.0%}")
    if plot:
        draw(measured, ideal, plot)


if __name__ == "__main__":
    main()
