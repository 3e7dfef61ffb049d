"""How long 100,000 units take to load and to look up, and how long a reload keeps the interpreter from the air.

Run `python -m benchmarks.subscribers`. Times are CPU times, so other work on the machine hardly shows.
"""

import asyncio
import gc
import pickle
import sys
import tempfile
import threading
import time
from pathlib import Path

import click
import structlog

from codec.address import Address
from tsc.core.controller import Controller
from tsc.runtime.hub import Hub
from tsc.runtime.reload import reload
from tsc.settings.loader import load_site

HEAD = """\
site: {name: bench, system_code: 0x3201}
interfaces: {rack: {backend: pipe}}
channels:
  - {number: 101, role: control, interface: rack, port: 0}
  - {number: 102, role: traffic, interface: rack, port: 1}
fleets:
"""
FLEETS = 200
COLUMNS = ("address", "name", "fleet", "serial", "barred")


def write_sites(folder, units):
    """Each unit has a name, a fleet and a serial number, and one in fifty is barred."""
    rows = [
        (f"{n // 8000}/{n % 8000 + 1}", f"Radio {n}", f"fleet{n % FLEETS}", 10**9 + n, "" if n % 50 else "yes")
        for n in range(units)
    ]
    head = HEAD + "".join(f"  fleet{n}: {{time_limit_s: {60 + n}}}\n" for n in range(FLEETS))
    (folder / "units.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in [COLUMNS, *rows]))
    (folder / "CSV").write_text(head + "subscriber_files: [units.csv]\n")
    entries = (", ".join(f"{key}: {value}" for key, value in zip(COLUMNS, row, strict=True) if value) for row in rows)
    (folder / "YAML").write_text(head + "units:\n" + "".join(f"  - {{{entry}}}\n" for entry in entries))


class BareAir:
    def __init__(self, site):
        self.core = Controller(site.settings, site.directory)

    def call(self, action):
        action(self.core)


async def longest_hold(path, reloads):
    """The most CPU time that the event loop takes between two turns of a thread that always wants one."""
    site = load_site(path)
    hub = Hub(site, BareAir(site), "bench")
    del site
    gc.freeze()  # as the daemon does
    loop_clock, holds, done = time.pthread_getcpuclockid(threading.get_ident()), [], threading.Event()

    def air():
        before = time.clock_gettime(loop_clock)
        while not done.wait(0.0002):
            now = time.clock_gettime(loop_clock)
            holds.append(now - before)
            before = now

    thread = threading.Thread(target=air)
    thread.start()
    try:
        for _ in range(reloads):
            assert await reload(hub)
    finally:
        done.set()
        thread.join()
    return max(holds)


@click.command()
@click.option("--units", default=100_000, show_default=True)
@click.option("--reloads", default=3, show_default=True)
def main(units, reloads):
    sys.setswitchinterval(0.0002)  # as the daemon does
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_sites(folder, units)
        for form in ("CSV", "YAML"):
            start = time.process_time()
            directory = load_site(folder / form).directory
            print(f"load {len(directory.units):,} units from {form}: {time.process_time() - start:.2f} s")
        print(f"size of the directory: {len(pickle.dumps(directory)) / 1e6:.1f} MB")
        start = time.process_time()
        for n in range(100_000):
            directory.find(Address(n % units // 8000, n % units % 8000 + 1))
        print(f"one look-up: {(time.process_time() - start) * 10:.1f} µs")
        hold = asyncio.run(longest_hold(folder / "CSV", reloads))
        print(f"longest hold of the interpreter in {reloads} reloads: {hold * 1000:.1f} ms")


if __name__ == "__main__":
    main()
