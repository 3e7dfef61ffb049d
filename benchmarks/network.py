"""Set-up time and messages per call as a network grows: python -m benchmarks.network

Every site is a real core with the real network gateway, its own connection to one Mosquitto, and its own UDP port.
All share this process, and run in real time. The radios that call are simulated codeword by codeword. The others
register as events, because 500 of them would need minutes of air at each site. A site's air stands still while it has
no call, or the idle slots of 100 sites would fill the process and be measured as delay.
"""

import asyncio
import gc
import json
import math
import random
import resource
import socket
import statistics
import tempfile
import time
from collections import Counter
from contextlib import AsyncExitStack
from pathlib import Path

import click

from codec.address import USER_IDENTS, Address
from codec.framing import BAUD, SLOT_BITS, SLOT_SECONDS
from tests.support.daemons.pipe_site import write_site
from tsc.gateways.network.gateway import Gateway
from tsc.model.events import CallEvent, Registration
from tsc.model.vocabulary import CallState
from tsc.runtime.hub import Hub
from tsc.runtime.logs import logging_to
from tsc.settings.loader import load_site
from tsc.sim.air.world import World
from tsc.sim.runs.broker import LOOPBACK, spare_port, temporary_broker
from tsc.speech.switchboard import Switchboard

STEP_BITS = SLOT_BITS // 2
CALL_MESSAGES = ("offer", "answer", "end")


class SimulatedSite:
    def __init__(self, folder, number, addresses, port, counts):
        self.name, self.addresses = f"site{number:03}", addresses
        sections = {
            "site": {"name": self.name},
            "mqtt": {"host": LOOPBACK, "port": port},
            "network": {"host": LOOPBACK, "port": spare_port(socket.SOCK_DGRAM)},
        }
        site = load_site(write_site(folder / self.name, traffic=4, **sections))
        site.settings.site.state_dir.mkdir()
        self.world = World(site.settings, site.directory, seed=number)
        self.world.core._site.journal._run_id = self.name
        self.world.log_limit = 0
        self.hub = Hub(site, self, self.name)
        self.hub.speech = Switchboard()
        self.gateway = Gateway(self.hub)
        self.set_up_s = {}
        self.world.on_event.append(self._on_event)
        publish = self.gateway.broker.publish

        def count(recipient, payload):
            counts[json.loads(payload)["body"]["type"]] += 1
            publish(recipient, payload)

        self.gateway.broker.publish = count

    def call(self, action):
        self.world.call(action)

    def healthy(self):
        return True

    async def keep_time(self, phase):
        """No two sites' slots begin together."""
        loop = asyncio.get_running_loop()
        due = loop.time() + phase
        while True:
            due = max(due + STEP_BITS / BAUD, loop.time() - SLOT_SECONDS)
            await asyncio.sleep(due - loop.time())
            self.world.clock.run_to(self.world.clock.now + STEP_BITS)

    def _on_event(self, event):
        if isinstance(event, CallEvent) and event.state is CallState.CONNECTED and event.from_gateway is None:
            self.set_up_s[event.sender] = event.setup_s
        asyncio.get_running_loop().call_soon(self.hub.dispatch, [(self.world.sequence, event)])


def addresses(number, count, radios):
    """Each prefix is spread over all sites, with at least two of its radios at each."""
    prefixes = math.ceil(radios / (len(USER_IDENTS) // count))
    return [Address(index % prefixes, index // prefixes * count + number + 1) for index in range(radios)]


async def until(condition, seconds=180):
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.05)


async def watch_for_stalls(stalls):
    """A busy machine delays the messages, which then shows as set-up time."""
    while True:
        began = time.monotonic()
        await asyncio.sleep(0.02)
        stalls.append(time.monotonic() - began - 0.02)


async def call(here, there, rng):
    """The slots from the request to the caller's GTC. The two share a prefix, in local calls and others alike."""
    caller = here.world.add_radio(rng.choice(here.addresses))
    fleet = [each for each in there.addresses if each.prefix == caller.address.prefix and each != caller.address]
    called = there.world.add_radio(rng.choice(fleet))
    await until(lambda: caller.idle and called.idle, 30)
    request = caller.call(called)
    await until(lambda: request.done, 60)
    if request.outcome != "connected":
        raise click.ClickException(f"a call from {here.name} to {there.name} ended as {request.outcome}")
    await until(lambda: called.in_call, 30)
    await asyncio.sleep(1.5)
    caller.hang_up()
    await until(lambda: called.idle and here.world.core.at_rest and there.world.core.at_rest, 30)
    for radio in (caller, called):
        radio.leave_cell()
    return round(here.set_up_s.pop(caller.address) / SLOT_SECONDS)


async def calls(pairs, rng):
    """Four a second, with never two at one site."""
    locks, tasks = {site: asyncio.Lock() for pair in pairs for site in pair}, []

    async def when_free(here, there):
        async with AsyncExitStack() as stack:
            for site in sorted({here, there}, key=lambda site: site.name):
                await stack.enter_async_context(locks[site])
                stack.callback(asyncio.create_task(site.keep_time(rng.uniform(0, SLOT_SECONDS))).cancel)
            return await call(here, there, rng)

    for pair in pairs:
        tasks.append(asyncio.create_task(when_free(*pair)))
        await asyncio.sleep(0.25)
    return await asyncio.gather(*tasks)


async def measure(folder, port, count, radios, how_many):
    rng, counts = random.Random(1), Counter()
    sites = [SimulatedSite(folder, number, addresses(number, count, radios), port, counts) for number in range(count)]
    async with AsyncExitStack() as stack:
        nodes = []
        for site in sites:  # one by one, since this one process has to do the work of all
            await stack.enter_async_context(site.gateway.running())
            site.world.run(1.5)
            nodes.append(site.gateway.node)
            await until(lambda: nodes[-1].connected and len(nodes[-1].peers.online) == len(nodes) - 1)
        await until(lambda: all(len(node.peers.online) == count - 1 for node in nodes))

        cpu = time.process_time()
        for site in sites:
            site.hub.dispatch([(0, Registration(radio=radio)) for radio in site.addresses])
            await until(lambda name=site.name: all(node.facts.locations.counts[name] == radios for node in nodes))
        learning_s = (time.process_time() - cpu) / count
        gc.freeze()  # one collection over all the sites' objects would stall them all
        stack.callback(gc.unfreeze)
        await asyncio.sleep(2)

        local = await calls([(site, site) for site in rng.choices(sites, k=5)], rng)
        counts.clear()
        began, cpu = time.monotonic(), time.process_time()
        stalls = [0.0]
        stack.callback(asyncio.create_task(watch_for_stalls(stalls)).cancel)
        far = await calls([tuple(rng.sample(sites, 2)) for _ in range(how_many)], rng)
        elapsed = time.monotonic() - began
        busy = (time.process_time() - cpu) / elapsed
        await until(lambda: all(node.at_rest for node in nodes), 30)
        for_calls = sum(counts[kind] for kind in CALL_MESSAGES)
        click.echo(
            f"{count} sites, {count * radios} radios: set-up in {statistics.median(local):g} slots at one site, and "
            f"{statistics.mean(far):.1f} (at most {max(far)}) between two; {for_calls / how_many:.1f} messages a call; "
            f"{(counts.total() - for_calls) / count / elapsed:.2f} other messages a second from each site; "
            f"{learning_s:.2f} s of CPU for a site to learn of every radio; this process used {busy:.0%} of a core, "
            f"and stalled for at most {max(stalls) * 1000:.0f} ms"
        )


@click.command(context_settings={"show_default": True})
@click.option("--sites", type=click.IntRange(2, 1000), multiple=True, default=(3, 30, 100))
@click.option("--radios", type=click.IntRange(2, 1000), default=500, help="At each site.")
@click.option("--calls", "how_many", type=click.IntRange(1), default=40)
def main(sites, radios, how_many):
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    for count in sites:
        with logging_to(level="warning"), temporary_broker() as port, tempfile.TemporaryDirectory() as folder:
            asyncio.run(measure(Path(folder), port, count, radios, how_many))


if __name__ == "__main__":
    main()
