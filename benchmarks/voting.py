"""What a second receiver gains in fading, what error in the delay a radio bears between two transmitters, and the cost.

python -m benchmarks.voting [bursts] [noise] [speech] [simulcast] [cost]

All of it runs the site's own station, from a site file. `speech` needs espeak-ng.
"""

import asyncio
import time
from contextlib import asynccontextmanager

import click
import numpy as np

from benchmarks.iq_receiver import voices
from benchmarks.sensitivity import level_for_90
from codec.framing import BAUD, Link, Sync
from radio_io.modem import burst_bits, modulate
from tests.support.bench import ScriptedCore, site_of, started
from tests.support.hills import INTERFACES, Overlap, hills
from tests.support.signals import iq_paths as iq
from tests.support.signals import radio_paths as paths
from tsc.model.orders import Mode, SetChannel
from tsc.runtime.station.wiring import make_interface

RATE, SDR_RATE = iq.RATE, 2 * iq.RATE
LEVELS = {"discriminator": (9, 11, 13, 17, 20), "SDR": (1, 3, 5, 7, 10)}
DELAYS_US, WEAKER_DB = (0, 50, 100, 200, 300), (0, 1, 3, 6)
NORTH = {"north": {"interface": "rack", "port": 1}}
TRAIN = 20  # bursts that fade along one course


def _unstarted(*arguments):
    interface = make_interface(*arguments)
    interface.start = lambda host: None
    return interface


@asynccontextmanager
async def one_channel(interface, receivers=NORTH, talking=False):
    """A station with no radios and a core that only takes notes, to be fed by hand."""
    core = ScriptedCore()
    core.orders = [SetChannel(101, Mode.TRAFFIC, repeat=True, call="c1")] * talking
    async with started(site_of({"receivers": receivers}, interfaces={"rack": interface}), core, _unstarted) as station:
        yield station.racks[0], core


def play(rack, audio):
    """`audio` is (frames, ports) at a full scale of 1.0. Returns what the first port sends."""
    frames = np.rint(audio.clip(-1, 1) * 32767).astype("<i2")[: len(audio) // (RATE // 100) * (RATE // 100)]
    sent = [rack.interface.process(block.tobytes(), rack) for block in frames.reshape(-1, RATE // 100, audio.shape[1])]
    return np.frombuffer(b"".join(sent), "<i2")[:: audio.shape[1]] / 32768


def requests(rng, rate):
    """A train of bursts on one carrier, each with its own polarity, deviation and frequency error."""
    words, signal = [paths.random_word(rng) for _ in range(TRAIN)], np.zeros((TRAIN, rate // 5), complex)
    for row, word in zip(signal, words, strict=True):
        audio, start = modulate(burst_bits(Sync.STANDARD.traffic, [word]), rate), rng.integers(rate // 30, rate // 15)
        hertz = audio * rng.choice((-1, 1)) * rng.uniform(1200, 1800) + rng.uniform(-1500, 1500)
        row[start : start + len(audio)] = iq.carrier(hertz, rate)
    return words, signal.ravel()


async def read_bursts(kind, level, count, rng):
    """The shares that the main receiver read, that either read, and that the core was given; and wrong codewords."""
    sdr = {"backend": "sdr", "device": "pipe", "sample_rate": SDR_RATE, "streams": 2}
    async with one_channel(sdr if kind == "SDR" else {"backend": "pipe", "sample_rate": RATE}) as (rack, core):
        sent, alone, watch = set(), [], rack.on_block
        rack.on_block = lambda block: (watch(block), alone.extend(block.heard))
        for _ in range(count // TRAIN):
            words, signal = requests(rng, rate := SDR_RATE if kind == "SDR" else RATE)
            sent |= set(words)
            aerials = [signal * iq.fading(rng, len(signal), 10, rate) for _ in range(2)]
            if kind == "SDR":
                turn = iq.carrier(np.full(len(signal), rack.interface.layout.places[0].rx_offset_hz), rate)
                streams = np.complex64(
                    [0.02 * (each * turn + iq.noise(rng, len(each), level, rate)) for each in aerials]
                )
                for block in np.split(streams, len(signal) * 100 // rate, axis=1):
                    rack.interface.process_iq(np.ascontiguousarray(block), rack)
            else:
                play(rack, 0.2 * np.stack([paths.discriminator(rng, each, level, rate) for each in aerials], axis=1))
    counted = [codeword for _, codeword, _ in core.said("hear_traffic")]
    found = [{each.codeword for each in alone if each.channel == 0}, {each.codeword for each in alone}, set(counted)]
    return [len(words & sent) / len(sent) for words in found], (
        len(found[1] - sent),
        len(counted) - len(found[-1] & sent),
    )


async def bursts(rng, count):
    for kind, levels in LEVELS.items():
        rows = []
        for level in levels:
            shares, wrong = await read_bursts(kind, level, count, rng)
            rows.append(shares)
            errors = f"{wrong[0]} wrong from a receiver alone, {wrong[1]} counted wrongly or twice"
            print(f"{kind} {level:2} dB: {', '.join(f'{each:.1%}' for each in shares)}; {errors}")
        for name, shares in zip(("one", "either of two", "two together"), np.array(rows).T, strict=True):
            print(f"{kind}, {name}: 90 % at {level_for_90(levels, shares)}", flush=True)


async def noise(rng, count):
    async with one_channel({"backend": "pipe", "sample_rate": RATE}) as (rack, core):
        for _ in range(count // 4):
            play(
                rack, 0.2 * np.stack([paths.discriminator(rng, np.zeros(6 * RATE), 0, RATE) for _ in range(2)], axis=1)
            )
    print(
        f"{len(core.said('hear_traffic'))} codewords in {count // 4 / 10:g} minutes of two open squelches", flush=True
    )


async def speech(rng, count):
    """Speech to all that was added to it, and the share of 20 ms pieces in which that is less than 12 dB."""

    def receive(signal, level):
        return 0.3 * paths.filtered(paths.discriminator(rng, signal, level, RATE), paths.de_emphasis, RATE)

    voice, piece, lag = voices(), RATE // 50, RATE // 200
    signal = iq.carrier(
        2500 * np.concatenate([voice[first : first + 5 * RATE] for first in range(0, 5 << 19, 1 << 19)])
    )
    clean = receive(signal, 100)
    for name, doppler_hz, levels in (("steady", 0, (14, 20)), ("2 Hz", 2, (20, 20)), ("10 Hz", 10, (20, 20))):
        heard = [receive(signal * (iq.fading(rng, len(signal), doppler_hz) if doppler_hz else 1), db) for db in levels]
        async with one_channel({"backend": "pipe", "sample_rate": RATE}, talking=True) as (rack, _):
            voted = np.roll(play(rack, np.stack(heard, axis=1)), -lag)
        added = np.array([np.square(each - clean).reshape(-1, piece).mean(axis=1)[25:-1] for each in (*heard, voted)])
        added = np.vstack([added, added[:2].min(axis=0)]) / clean.var()
        print(f"{name}, at {levels[0]} and {levels[1]} dB:")
        for who, own in zip(("main", "north", "voted", "the better of each piece"), added, strict=True):
            print(f"  {who}: {-10 * np.log10(own.mean()):.1f} dB, noisy for {np.mean(own > 10**-1.2):.1%}", flush=True)


def codewords_read(sent, weaker_db, seed):
    """The share that our receiver reads, and the share that needs no correction."""
    radio = Overlap(RATE, weaker_db, seed=seed)
    audio = np.concatenate([radio(101, dict(enumerate(block))) for block in np.array_split(sent, 20, axis=1)])
    heard, due = paths.hear(audio, RATE, Link.FORWARD), (len(audio) / RATE * BAUD - 38) // 64
    return len(heard) / due, sum(not each.corrected for each in heard) / due


async def simulcast(rng, count):
    interfaces, seconds = {"rack": INTERFACES["rack"] | {"sample_rate": RATE}}, max(count // 25, 8)
    for delay_us in DELAYS_US:
        together = {"transmit": "together", "transmitters": {"north": NORTH["north"] | {"delay_us": delay_us}}}
        async with hills(together, interfaces=interfaces, seed=(seed := int(rng.integers(1000)))) as cell:
            cell.reception = Overlap(RATE, 1, seed=seed)
            a, b, idle = cell.add_radios(3)
            cell.run(1)
            stayed, messages = [], []
            cell.on_heard.append(lambda _, stayed=stayed, idle=idle: stayed.append(idle.on_control))
            while cell.now < seconds:
                messages += [a.send_status(b, 5)] if a.idle else []
                cell.run(1)
            cell.run(3)
        sent = np.array([np.concatenate(cell.sent_by[place]) for place in ("101/main", "101/north")])
        shares = {level: codewords_read(sent, level, seed) for level in WEAKER_DB}
        read = ", ".join(f"{level} dB {ours:.0%} ({plain:.0%})" for level, (ours, plain) in shares.items())
        done = sum(each.outcome == "accepted" for each in messages)
        served = f"on control {np.mean(stayed):.0%} of the time, {done} of {len(messages)} messages delivered"
        print(f"{delay_us} µs: read (uncorrected) at {read}; at 1 dB, {served}", flush=True)


async def cost(rng, count):
    for talking in (False, True):
        for further in (0, 1, 3):
            receivers = {f"place{port}": {"interface": "rack", "port": port} for port in range(1, further + 1)}
            audio = (
                rng.normal(0, 0.01, (20 * RATE, further + 1))
                + 0.3 * talking * np.sin(np.arange(20 * RATE) / 6)[:, None]
            )
            async with one_channel({"backend": "pipe", "sample_rate": RATE}, receivers, talking) as (rack, _):
                began = time.process_time()
                play(rack, audio)
                share = (time.process_time() - began) / 20
            print(f"{further + 1} receivers, {'in a call' if talking else 'idle'}: {share:.1%} of one core", flush=True)


PARTS = {part.__name__: part for part in (bursts, noise, speech, simulcast, cost)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--count", type=click.IntRange(TRAIN), default=400, show_default=True, help="Bursts at each level.")
@click.option("--seed", default=1, show_default=True)
def main(parts, count, seed):
    for part in parts or PARTS:
        asyncio.run(PARTS[part](np.random.default_rng(seed), count))


if __name__ == "__main__":
    main()
