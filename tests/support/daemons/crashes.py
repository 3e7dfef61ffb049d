"""Killing the real daemon under traffic, and comparing what it had acknowledged with what its store holds."""

import asyncio
import itertools
import math
import os
import random
import signal
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from codec.address import Address
from tests.support.daemons.pipe_site import pipe_site
from tests.support.peers.mosquitto import Mosquitto
from tsc.sim.air.pipe import DaemonError
from tsc.store.schema import FILE_NAME, STORE

REQUESTS = ("call", "registration", "status", "diversion", "short data", "emergency")
_STORED = {
    "registration": "SELECT radio FROM registrations",
    "diversion": "SELECT DISTINCT radio FROM diversions",
    "status": "SELECT sender FROM messages WHERE type = 'status'",
    "short data": "SELECT sender FROM messages WHERE type = 'short_data'",
    "emergency": "SELECT subject FROM alarms WHERE name = 'emergency'",
    "call": "SELECT sender FROM calls UNION ALL SELECT json_extract(event, '$.from') FROM open_calls",
    "bar": "SELECT radio FROM barred",
}
_LAST_BITS_S = 0.3  # for what the daemon had sent to reach the radios
_SETTLE_S = 1.5  # until the daemon no longer pauses the air for its store, which would hide an early acknowledgement


class Faults:
    """Pass `environment` to the daemon, then `set(disk_delay_s=..., clock_error_s=...)` at any time.

    With `air_waits_s`, each slot waits up to so long for the store, whatever the daemon's own pacing allows.
    """

    def __init__(self, folder):
        self._folder = folder
        paths = [str(Path(__file__).with_name("faults")), *filter(None, [os.environ.get("PYTHONPATH")])]
        self.environment = {"FAULTS": str(folder), "PYTHONPATH": os.pathsep.join(paths)}
        self.set(disk_delay_s=0, clock_error_s=0, air_waits_s=0)

    def set(self, **amounts):
        for name, amount in amounts.items():
            (self._folder / "next").write_text(str(amount))
            (self._folder / "next").replace(self._folder / name)


class Users:
    """Each request comes from a new radio, so that no earlier record can stand in for its own."""

    def __init__(self, site, rng, first_prefix=20):
        self.site, self.rng = site, rng
        self.requests = []
        self._addresses = (Address(first_prefix + number // 5000, 1 + number % 5000) for number in itertools.count())
        self._kinds = itertools.cycle(REQUESTS)

    def address(self):
        return next(self._addresses)

    def ask(self, kind=None):
        kind, radio, other = kind or next(self._kinds), *(self.site.add_radio(self.address()) for _ in range(2))
        press = {
            "registration": radio.register,
            "diversion": lambda: radio.divert(other),
            "status": lambda: radio.send_status(self.rng.choice(["controller", other]), self.rng.randrange(1, 31)),
            "short data": lambda: radio.send_short_data("controller", "level 4"),
            "emergency": lambda: radio.emergency(other),
            "call": lambda: radio.call(other),
        }
        self.requests.append((kind, str(radio.address), press[kind]()))

    def acknowledged(self):
        return [(kind, radio) for kind, radio, request in self.requests if request.outcome in ("accepted", "connected")]

    def go_home(self):
        for radio in list(self.site.radios.values()):
            radio.leave_cell()


async def kill_repeatedly(folder, moments, seed):
    """Returns how many things of each kind were acknowledged, and those that were missing after any kill.

    Each of the `moments` is "random" or one of `REQUESTS`. Chance seldom hits the short time between an early
    acknowledgement and its commit, so the second sort slows the disk and kills just as that request succeeds.
    """
    rng, faults, lost = random.Random(seed), Faults(folder), set()
    with Mosquitto(folder) as broker:
        sections = {"mqtt": broker.section(commands=True), "calls": {"inactivity_s": 3}}
        async with broker.watching("mpt1327/bench/#") as watcher:
            with pipe_site(folder, 4, seed=seed, environment=faults.environment, warm_up=0, **sections) as site:
                users = Users(site, rng)
                for moment in moments:
                    # After a stall the pacing lets the air run free, and a call's GTC would overtake its record.
                    faults.set(disk_delay_s=0.03, air_waits_s=60)
                    await _traffic(users, watcher, rng.uniform(6, 10))
                    if moment == "random":
                        await _kill_at_random(users, watcher)
                    else:
                        faults.set(disk_delay_s=0.4, air_waits_s=0)
                        await asyncio.to_thread(_kill_when_acknowledged, users, moment)
                    site.run(_LAST_BITS_S)
                    bars = [("bar", reply["id"]) for reply in watcher.seen("mpt1327/bench/reply", ok=True)]
                    acknowledged = [*users.acknowledged(), *bars]
                    lost |= set(acknowledged) - set(stored(folder))
                    users.go_home()
                    await asyncio.to_thread(site.start)
    return Counter(kind for kind, _ in acknowledged), lost | set(acknowledged) - set(stored(folder))


async def _traffic(users, watcher, seconds):
    end = users.site.now + seconds
    while users.site.now < end:
        users.ask()
        radio = str(users.address())
        await watcher.publish("mpt1327/bench/command/bar", {"id": radio, "time": time.time(), "radio": radio})
        await asyncio.to_thread(users.site.run, users.rng.uniform(0.3, 0.9))


async def _kill_at_random(users, watcher):
    process = users.site.process
    killer = threading.Timer(users.rng.uniform(0, 0.3), process.kill)
    killer.start()
    with suppress(DaemonError):
        await _traffic(users, watcher, math.inf)
    killer.join()
    assert process.returncode == -signal.SIGKILL, users.site.daemon_log()[-3000:]


def _kill_when_acknowledged(users, kind):
    """In real time: an emergency waits for the disk for a second of air time, which a pipe at full speed cuts short."""
    users.go_home()
    users.site.speed = 1
    users.site.run(_SETTLE_S)
    users.ask(kind)
    users.site.wait(users.requests[-1][-1], 120)
    users.site.kill()
    users.site.speed = None


def stored(folder):
    """How often the store has each kind of thing for each radio."""
    with STORE.reading(folder / "state" / FILE_NAME) as db:
        assert db.execute("PRAGMA integrity_check").fetchone()[0] == "ok"
        return Counter((kind, radio) for kind, query in _STORED.items() for (radio,) in db.execute(query))
