"""What the receiver costs when it is fed as the daemon feeds it: python -m benchmarks.receiver_cost"""

import time

import click
import numpy as np

from codec.framing import SLOT_SECONDS, Link
from radio_io.modem import Receiver
from tests.support import radio_paths as paths

BURSTS = 30


def loads(rng, rate):
    """One channel's audio under each load."""
    frames = BURSTS * round(paths.SPACING * rate)
    senders = [[paths.random_word(rng) for _ in range(BURSTS)] for _ in range(2)]
    seconds = np.arange(frames) / rate
    pitch = 2 * np.pi * (140 * seconds + 3 * np.sin(2 * np.pi * seconds))
    return {
        "hiss": rng.normal(0, 0.005, frames),
        "open squelch": rng.normal(0, 0.3, frames),
        "voice": sum(0.2 / harmonic * np.sin(harmonic * pitch) for harmonic in range(2, 20)),
        "weak bursts": 0.2 * paths.through("white", 3, rng, senders[0], rate),
        "collisions": 0.2 * paths.collisions("white", 25, rng, senders, rate),
    }


def measure(audio, rate, kind=Receiver):
    """The share of a core, and the seconds that each block of 10 ms took."""
    receiver = kind(rate, audio.shape[1], link=Link.RETURN, syncs=(paths.SYNC, paths.SYNT))
    block, slot = rate // 100, SLOT_SECONDS * rate
    began, costs = time.process_time(), []
    for number, start in enumerate(range(0, len(audio), block)):
        before = time.thread_time()
        receiver.feed(audio[start : start + block])
        if number % 2 == 0:
            receiver.sounds()
        if number % 10 == 0:
            receiver.levels()
        if start % slot < block:
            slot_start = (start // slot - 1) * slot
            receiver.activity(0, slot_start + slot * 45 / 128, slot_start + slot * 125 / 128)
        costs.append(time.thread_time() - before)
    return (time.process_time() - began) * rate / len(audio), costs


@click.command(help=__doc__)
@click.option("--channels", default=24, show_default=True)
@click.option("--rate", default=48000, show_default=True)
def main(channels, rate):
    rng = np.random.default_rng(1)
    print("| Load on every channel | Share of a core | Median block | Slowest block |\n| --- | --- | --- | --- |")
    for name, audio in loads(rng, rate).items():
        shifts = rng.integers(len(audio), size=channels)
        share, costs = measure(np.stack([np.roll(audio, shift) for shift in shifts], axis=1, dtype=np.float32), rate)
        print(f"| {name} | {share:.1%} | {np.median(costs) * 1e3:.2f} ms | {max(costs) * 1e3:.1f} ms |")


if __name__ == "__main__":
    main()
