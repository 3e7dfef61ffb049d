"""The daemon's memory over 30 simulated days, with its store, dashboard and a real broker, and without audio.

To save processor time, only the first 30 s of each hour and the end of its calls are played, and the
controller's clock leaps over the rest. With `--minutes 60` every slot is.

python -m benchmarks.memory
"""

import asyncio
import os
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

import click

from tests.support.air.world import GROUP
from tests.support.daemons.pipe_site import write_site
from tests.support.peers.mosquitto import Mosquitto
from tests.support.programs import free_port
from tsc.runtime.logs import logging_to
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site
from tsc.store import Filter
from tsc.store.reports.usage import usage
from tsc.store.schema import FILE_NAME, STORE

RADIOS, TRAFFIC_CHANNELS, REQUESTS_PER_HOUR = 300, 8, 2000
SETTLING_SHARE, MOST_GROWTH_MB = 6, 5


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def keep_busy(world, rng, busy):
    radios = [*world.add_radios(RADIOS - 10, registers=True), *world.add_radios(10, first=RADIOS, groups=[GROUP])]

    def talk(radio):
        radio.talk(3)
        if rng.random() < 0.8:  # the rest are left to the inactivity timer
            world.after(rng.uniform(5, 25), radio.hang_up)

    def request():
        radio, other = rng.sample(radios, 2)
        radio.on_call = talk
        actions = {
            lambda: radio.call(other): 40,
            lambda: radio.call(GROUP): 5,
            lambda: radio.call(f"21/{rng.randrange(1, 8000)}"): 3,  # nobody
            lambda: radio.emergency(other): 0.2,
            lambda: radio.send_status(other, 5): 20,
            lambda: radio.send_short_data("controller", "level 4"): 20,
            lambda: radio.divert(other): 1,
            radio.cancel_diversion: 5,
            radio.register: 6,
        }
        if busy.is_set():
            rng.choices(list(actions), list(actions.values()))[0]()
        world.after(rng.expovariate(REQUESTS_PER_HOUR / 3600), request)

    world.after(60, request)


async def run(site, hours, minutes, every):
    sizes, events, busy = {}, Counter(), asyncio.Event()
    async with simulated_site(site, speed=float("inf")) as (hub, world):
        world.log_limit = 200  # the simulated air's own records are not the daemon's
        hub.subscribe(lambda stamped: events.update([stamped.event.kind]))
        keep_busy(world, random.Random(1), busy)
        for hour in range(every, hours + 1, every):
            end = world.now + 3600 * every
            busy.set()
            await world.sleep(60 * minutes)
            if minutes < 60 * every:
                busy.clear()
                await world.until(lambda end=end: not hub.live.calls or world.now >= end, None)
                world.leap(max(0, end - world.now))
            for radio in world.radios.values():
                del radio.calls[:-1], radio.inbox[:]  # the last may be a call whose CLEAR is on its way
            sizes[hour] = resident_mb()
            if hour % max(1, hours // 30):
                continue
            with STORE.reading(site.settings.site.state_dir / FILE_NAME) as db:
                calls = sum(fleet["calls"] for fleet in usage(db, Filter()))
            objects = f"{sys.getallocatedblocks():,} Python blocks"
            print(
                f"hour {hour:3}: {sizes[hour]:.1f} MB, {objects}, {calls:,} calls, {events.total():,} events",
                flush=True,
            )
        print(f"MQTT: {hub.panels['mqtt']()}")
    return sizes


@click.command(help=__doc__)
@click.option("--hours", type=click.IntRange(SETTLING_SHARE), default=720, show_default=True)
@click.option("--minutes", type=click.FloatRange(0.1, 60), default=0.5, show_default=True, help="To play each time.")
@click.option("--every", type=click.IntRange(1, 24), default=1, show_default=True, help="Hours between those times.")
def main(hours, minutes, every):
    with tempfile.TemporaryDirectory() as name, Mosquitto(name) as broker, open(os.devnull, "w") as log:
        config = write_site(Path(name), TRAFFIC_CHANNELS, mqtt=broker.section(), web={"port": free_port()})
        with logging_to(log):
            sizes = asyncio.run(run(load_site(config), hours, minutes, every))
    settled, last = next(hour for hour in sizes if hour >= hours // SETTLING_SHARE), max(sizes)
    growth = sizes[last] - sizes[settled]
    print(f"{growth:+.1f} MB from hour {settled} to hour {last}")
    if growth > MOST_GROWTH_MB:
        raise SystemExit("memory is not flat")


if __name__ == "__main__":
    main()
