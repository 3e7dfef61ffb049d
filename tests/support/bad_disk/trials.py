"""Kills a site again and again, and compares what its radios and operator were told with what it has stored.

The site is the real core and store with simulated radios and no audio. Each life is a fork of a process that has all
the imports, so it costs a tenth of a second. `run` starts that process, which needs the disk's library preloaded.
"""

import asyncio
import gc
import json
import math
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

import structlog

from tests.support.bad_disk.disk import FAULTS, Disk, preloading
from tests.support.daemons.crashes import Users, stored
from tests.support.daemons.pipe_site import write_site
from tsc.model.commands import Bar
from tsc.settings.loader import load_site
from tsc.sim.air import live
from tsc.store import file, writer

KINDS = ("kills", "power cuts", "power cuts, flushing each commit")
LIVES_PER_STORE = 50
_WITHOUT_WAITING = "call"  # its GTC does not wait for the disk, so only the spool covers it


def run(kind, count, seed):
    """Returns the counts of lives and of things acknowledged, and a list of what went wrong."""
    with tempfile.TemporaryDirectory() as name:
        command = [sys.executable, "-m", __name__, name, kind, str(count), str(seed)]
        environment = preloading(Path(name)) | {"OPENBLAS_NUM_THREADS": "1"}
        root = Path(__file__).parents[3]
        return json.loads(subprocess.run(command, env=environment, cwd=root, stdout=subprocess.PIPE, check=True).stdout)


class Trial:
    """One store, through many lives."""

    def __init__(self, folder, kind, rng, tally):
        self.folder, self.kind, self.rng, self.tally = folder, kind, rng, tally
        flushing = {"sync_interval_s": 0 if kind == KINDS[2] else 0.02}
        self.site = load_site(write_site(folder, 4, store=flushing, calls={"inactivity_s": 3}))
        self.disk = Disk(folder / "state", with_power_cuts=kind != "kills")
        self.owed, self.faults = set(), []
        self.memory = Path(tempfile.mkdtemp(dir="/dev/shm"))
        os.environ["RUNTIME_DIRECTORY"] = str(self.memory)

    def one_life(self, number):
        rng = self.rng
        fault = rng.choice(FAULTS) if self.kind == "kills" else "sound"
        plan = {rng.choice([0, rng.randrange(8)]): fault, rng.randrange(8, 30): "sound"}
        told, safe = self._watch(lambda tell: self._serve(number, plan, tell), rng.randrange(-2, 16))
        self.tally["lives"][fault] += 1
        self.tally["acknowledged"].update(kind for kind, _ in told)
        if self.kind != "kills":
            self.disk.cut_power()
            shutil.rmtree(self.memory / "spool", ignore_errors=True)
            told = [each for each in told[: None if self.kind == KINDS[2] else safe] if each[0] != _WITHOUT_WAITING]
        self.owed.update(told)

    def finish(self):
        """After a last life on a sound disk, all must be in the store, once."""
        self._watch(self._rest, math.inf)
        shutil.rmtree(self.memory)
        found = stored(self.folder)
        self.tally["owed"] += len(self.owed)
        self.faults += [f"lost: {kind} of {radio}" for kind, radio in self.owed if not found[kind, radio]]
        self.faults += [f"twice: {what}" for what, count in found.items() if count > 1]
        self.faults += [f"damaged: {path.name}" for path in self.disk.folder.glob("damaged-*")]
        return self.faults

    def _watch(self, life, last):
        """Kill it a moment after its `last` acknowledgement, or if that is below 1, during its start."""
        reading, writing = os.pipe()
        if not (child := os.fork()):
            try:
                asyncio.run(life(lambda *news: os.write(writing, f"{json.dumps(news)}\n".encode())))
            except BaseException:
                traceback.print_exc()
            os._exit(0)
        os.close(writing)
        told, safe, killed = [], 0, False
        with open(reading) as pipe:
            while True:
                if len(told) >= last and not killed:
                    time.sleep(self.rng.uniform(0, 0.01 if told else 0.08))
                    os.kill(child, signal.SIGKILL)
                    killed = True
                if not (line := pipe.readline()):
                    break
                match json.loads(line):
                    case "flushed", count:
                        safe = count
                    case "fault", text:
                        self.faults.append(text)
                    case kind, radio:
                        told.append((kind, radio))
        os.waitpid(child, 0)
        if not killed and last != math.inf:
            self.faults.append("the site ended by itself")
        return told, safe

    async def _rest(self, tell):
        writer.STALL_S = 600
        async with live.simulated_site(self.site, math.inf):
            pass

    async def _serve(self, number, plan, tell):
        told, flush = [], file.StoreFile.flush

        def flush_and_tell(store):
            count = len(told)
            flush(store)
            tell("flushed", count)

        def acknowledge(kind, radio):
            told.append((kind, radio))
            tell(kind, radio)
            if len(told) in plan:
                self.disk.set_fault(plan[len(told)])

        file.StoreFile.flush, writer.RETRY_S = flush_and_tell, 0.02
        writer.STALL_S, live._LONGEST_STORE_WAIT_S = (0.05, 0) if self.kind == "kills" else (600, 600)
        self.disk.set_fault(plan.get(0, "sound"))
        async with live.simulated_site(self.site, math.inf, seed=number) as (hub, world):
            in_force = set(map(str, hub.live.barred))
            for kind, radio in self.owed:
                if kind == "bar" and radio not in in_force:
                    tell("fault", f"not in force after a start: the bar of {radio}")
            users = Users(world, self.rng, first_prefix=20 + number)
            while True:
                users.ask()
                await world.sleep(self.rng.uniform(0.3, 0.9))
                for each in users.acknowledged():
                    if each not in told:
                        acknowledge(*each)
                if (
                    self.rng.random() < 0.3
                    and (await hub.execute(Bar(radio=(radio := users.address())))).outcome.succeeded
                ):
                    acknowledge("bar", str(radio))


def main(folder, kind, count, seed):
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    gc.freeze()
    rng, tally, faults = random.Random(seed), {"lives": Counter(), "acknowledged": Counter(), "owed": 0}, []
    for first in range(0, count, LIVES_PER_STORE):
        trial = Trial(Path(folder, str(first)).resolve(), kind, rng, tally)
        for number in range(min(LIVES_PER_STORE, count - first)):
            trial.one_life(number)
        faults += trial.finish()
        shutil.rmtree(trial.folder)
    print(json.dumps(tally | {"faults": faults}))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
