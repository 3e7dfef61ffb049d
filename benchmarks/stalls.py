"""The real daemon on an ALSA card that does not wait, while it is stopped every few seconds.

python -m benchmarks.stalls

The card and the radios run in this process, in real time. If this process is itself late, the card's clock waits for
it, so every stall that the card sees is the daemon's.
"""

import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import click

from codec.framing import BAUD, SLOT_BITS
from codec.messages import RQS, Paired
from tests.support.air.world import CONTROL
from tests.support.alsa.card import SOCKET, Card
from tests.support.alsa.site import CardCell, SlotCounter
from tests.support.daemons.pipe_site import write_site
from tsc.settings.loader import load_site

RATE, BLOCK_S = 48000, 0.01
STALL_S, BETWEEN_S = (0.02, 0.3), (2, 4)
CALM_S = 0.5  # a request counts as between stalls if none is this near
RUN = "import sys, pathlib, radio_io.system.sysfs as s; s.ROOT = pathlib.Path(sys.argv.pop(1)); import tsc.__main__"


class RealTimeCell(CardCell):
    _due = 0.0

    def step(self):
        time.sleep(max(0.0, self._due - time.monotonic()))
        self._due = max(self._due, time.monotonic() - BLOCK_S / 10) + BLOCK_S
        self.move()
        self.played.clear()


class Replies:
    """For each call request, when it ended and how many slots passed before the site took it up."""

    def __init__(self, cell):
        self.delays, self._waiting = [], {}
        cell.on_sent.append(self._note)

    def _note(self, sent):
        word = sent.word
        if sent.channel != CONTROL or not isinstance(word, Paired):
            return
        if not sent.forward and isinstance(word, RQS):
            self._waiting.setdefault(word.address2, sent.end)
        elif sent.forward and (asked := self._waiting.pop(word.address2, None)):
            self.delays.append((asked / BAUD, round((sent.end - asked) / SLOT_BITS) - 1))


def keep_calling(cell, caller, called, requests):
    """A call, three seconds of speech and a Disconnect, every six seconds."""
    requests.append(caller.call(called))
    cell.after(1.5, lambda: caller.talk(3))
    cell.after(5, caller.hang_up)
    cell.after(6, lambda: keep_calling(cell, caller, called, requests))


def stolen_s():
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def keep_stalling(cell, group, chance, stalls):
    def stop():
        length = chance.uniform(*STALL_S)
        stalls.append((cell.clock.now / BAUD, cell.clock.now / BAUD + length))
        os.killpg(group, signal.SIGSTOP)
        cell.after(length, go_on)

    def go_on():
        os.killpg(group, signal.SIGCONT)
        keep_stalling(cell, group, chance, stalls)

    cell.after(chance.uniform(*BETWEEN_S), stop)


@contextmanager
def running_daemon(config, card):
    source = Path(__file__).parents[1].resolve()
    with (
        config.with_suffix(".log").open("wb") as log,
        subprocess.Popen(
            [sys.executable, "-c", RUN, card.root, "run", "--config", config],
            cwd=source,
            env=os.environ | card.environment | {"PYTHONPATH": str(source)},
            stdin=subprocess.DEVNULL,
            stderr=log,
            start_new_session=True,
        ) as daemon,
    ):
        try:
            yield daemon
        finally:
            with suppress(ProcessLookupError):
                os.killpg(daemon.pid, signal.SIGKILL)


@click.command(help=__doc__)
@click.option("--minutes", default=10.0, show_default=True)
@click.option("--traffic", default=3, show_default=True, help="Traffic channels, each with calls on it.")
@click.option("--stalls/--no-stalls", "stalling", default=True, help="Of 20 to 300 ms, every 2 to 4 s.")
@click.option("--seed", default=1, show_default=True)
def main(minutes, traffic, stalling, seed):
    requests, stalls, stolen = [], [], stolen_s()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        card = stack.enter_context(closing(Card(folder / "card", RATE, 1 + traffic, 1 + traffic)))
        interface = {"backend": "soundcard", "sample_rate": RATE, "latency_ms": None, "usb_port": SOCKET}
        config = write_site(folder, traffic, interface=interface)
        daemon = stack.enter_context(running_daemon(config, card))
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(30))
        cell = RealTimeCell(load_site(config).settings, card)
        cell.log_limit = 1000
        radios = cell.add_radios(2 * traffic)
        cell.wait(lambda: daemon.poll() is not None or all(radio.on_control and radio.idle for radio in radios), 120)
        if daemon.poll() is not None:
            raise SystemExit(config.with_suffix(".log").read_text())
        cell.run(2)
        counter, replies, fillers = SlotCounter(cell), Replies(cell), []
        cell.on_sent.append(lambda sent: sent.word.name == "AHY" and not sent.word.ident1 and fillers.append(sent.end))
        if stalling:
            keep_stalling(cell, daemon.pid, random.Random(seed), stalls)
        for pair in range(traffic):
            keep_calling(cell, *radios[2 * pair : 2 * pair + 2], requests)
            cell.run(6 / traffic)
        cell.run(max(0, 60 * minutes - 6))
        log = [json.loads(line) for line in config.with_suffix(".log").read_text().split("\n")[:-1] if line[:1] == "{"]

    ended = [request for request in requests if request.done]
    connected = sum(request.outcome == "connected" for request in ended)
    calm = Counter(
        slots for at, slots in replies.delays if not any(start - CALM_S < at < end + CALM_S for start, end in stalls)
    )
    print(f"{len(stalls)} stalls, of {sum(end - start for start, end in stalls):.0f} s in all")
    print(f"{counter.broken} of {counter.slots} slots broken, and {len(fillers)} were filler")
    print(f"{connected} of {len(ended)} calls connected, {sum(request.tries > 1 for request in ended)} after a repeat")
    print(f"between stalls, {calm[0]} of {calm.total()} requests were answered in the very next slot")
    for alarm in (entry for entry in log if entry["event"] == "alarm" and entry["active"]):
        print("alarm:", alarm["name"], alarm["text"])
    print(f"{stolen_s() - stolen:.0f} s of processor time taken by the host of this virtual machine")
    sys.exit(bool(counter.broken) or connected < 0.99 * len(ended))


if __name__ == "__main__":
    main()
