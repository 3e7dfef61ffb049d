"""Two real `mpt-tsc run` processes as a pair, with Mosquitto between them and simulated radios on their audio.

    with Mosquitto(tmp_path) as broker, PairSite(tmp_path, broker) as site:
        site.start()
        site.primary.kill()
        site.until(lambda: site.standby.serving)
        assert site.longest_gap_s < 2 and not site.overlaps

Both hear the radios, and the sum of both outputs goes to the radios and to both monitors. Time is the air's, and it
waits for each daemon unless that has been hung or killed, and for the broker except after `cut_link`. So a start takes
no time, unless a test lets some pass.
"""

import json
import mmap
import multiprocessing
import os
import select
import signal
import socket
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from codec.framing import BAUD, SLOT_SECONDS
from tests.support.air.world import CONTROL
from tests.support.daemons.paired_daemon import START_AGAIN, run_forked
from tests.support.daemons.pipe_site import write_site
from tests.support.programs import free_port
from tsc.settings.loader import load_site
from tsc.sim.air.audio import AudioCell
from tsc.store.schema import FILE_NAME, STORE
from tsc.web.client import ApiError, Client

RATE, BLOCK, TRAFFIC = 8000, 160, 1
MONITOR = TRAFFIC + 1
_BLOCK_BYTES = BLOCK * (MONITOR + 1) * 2
_BEAT_S = 0.3
_PATIENCE_S = 120
_TOKEN = "a-token-for-both-controllers"
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([run_forked.__module__])


class Computer:
    def __init__(self, site, folder, role, broker, sections):
        self.site, self.role, self.folder = site, role, folder / role
        port = free_port()
        pair = {"role": role, "monitors": [{"channel": CONTROL, "interface": "rack", "port": MONITOR}]}
        own = {"mqtt": broker.section(), "web": {"port": port, "token": _TOKEN}, "pair": pair}
        self.config = write_site(self.folder, TRAFFIC, interface={"sample_rate": RATE}, **own | sections)
        self.state_dir = load_site(self.config).settings.site.state_dir
        self.client = Client(f"http://127.0.0.1:{port}", _TOKEN)
        self.process, self.hung = None, False
        self.restarts_itself = False
        """As the real daemon does after its turn. Otherwise it exits, and a new one is forked, which is cheaper."""
        self._owed, self._log, self._log_read = 0, [], 0
        (self.folder / "clock").write_bytes(bytes(24))
        with (self.folder / "clock").open("r+b") as file:
            self._times = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")

    def start(self):
        self._times[0], self._times[1], self._times[2], self._owed = self.site.seconds, -1, -1, 0
        self._audio, far_end = socket.socketpair()
        self.process = _FORKS.Process(target=run_forked, args=(self.config, far_end, self.restarts_itself))
        with far_end:
            self.process.start()

    def kill(self):
        process, self.process, self.hung = self.process, None, False
        if process:
            process.kill()
            process.join()
            self._audio.close()
        self._read_log().append({"event": "killed"})

    def hang(self):
        """At any point in its work on the next block."""
        self.hung = "soon"

    def wake(self):
        self._times[0], self.hung = self.site.seconds, False
        os.kill(self.process.pid, signal.SIGCONT)

    def logged(self, event, **fields):
        return [line for line in self._read_log() if line["event"] == event and fields.items() <= line.items()]

    def _latest(self, *events):
        return next((line["event"] for line in reversed(self._read_log()) if line["event"] in events), None)

    @property
    def serving(self):
        return not self.hung and self._latest("on the air", "off the air", "killed") == "on the air"

    @property
    def protected(self):
        try:
            return self.serving and self.client.ask("/api/state")["gateways"]["pair"]["protected"]
        except ApiError:
            return False

    def command(self, name, **fields):
        return self.client.ask(f"/api/commands/{name}?wait=100", fields, _PATIENCE_S)

    def stored(self, query):
        with STORE.reading(self.state_dir / FILE_NAME) as db:
            return [row[0] if len(row) == 1 else tuple(row) for row in db.execute(query)]

    def _read_log(self):
        if (path := self.folder / "log").exists():
            with path.open("rb") as file:
                file.seek(self._log_read)
                lines = [line for line in file if line.endswith(b"\n")]
            self._log_read += sum(map(len, lines))
            self._log += [json.loads(line) if line.startswith(b"{") else {"event": line.decode()} for line in lines]
        return self._log

    def tail(self):
        return "\n".join([self.role, *map(str, self._read_log()[-25:])])

    def _note_exit(self):
        self.process.join(_PATIENCE_S)
        status = self.process.exitcode
        assert status in (0, START_AGAIN), self.tail()
        self.kill()
        if status == START_AGAIN:
            self.start()

    def give(self, frames):
        if not self.process or self.hung is True or self._owed:
            return
        self._times[0], deadline = self.site.seconds, time.monotonic() + _PATIENCE_S
        while self._times[2 if self.site.linked else 1] < self._times[0] - _BEAT_S:
            assert time.monotonic() < deadline, self.tail()
            if not self.process.is_alive():
                return self._note_exit()
            time.sleep(0.01)
        try:
            self._owed = self._audio.send(frames)
        except ConnectionError:
            return self._note_exit()
        if self.hung:
            time.sleep(self.site.rng.uniform(0, 0.001))
            os.kill(self.process.pid, signal.SIGSTOP)
            threads = list(Path(f"/proc/{self.process.pid}/task").glob("*/status"))
            while not all("(stopped)" in status.read_text() for status in threads if status.exists()):
                time.sleep(0.001)
            self.hung = True

    def take(self):
        """Audio that a hang held up goes out when the daemon wakes."""
        frames = b""
        while self.process and self._owed:
            if not select.select([self._audio], [], [], 0 if self.hung else _PATIENCE_S)[0]:
                assert self.hung, self.tail()
                break
            chunk = b""
            with suppress(ConnectionError):
                chunk = self._audio.recv(self._owed)
            frames, self._owed = frames + chunk, self._owed - len(chunk)
            if not chunk:
                self._note_exit()
        samples = np.frombuffer(frames.ljust(_BLOCK_BYTES, b"\0"), "<i2").reshape(BLOCK, -1)
        return samples / np.float32(1 << 15)


class PairSite(AudioCell):
    """Other keywords are sections of both site files."""

    def __init__(self, folder, broker, seed=1, **sections):
        self.primary, self.standby = (Computer(self, folder, role, broker, sections) for role in ("primary", "standby"))
        super().__init__(load_site(self.primary.config).settings, RATE, BLOCK / RATE, width=MONITOR + 1, seed=seed)
        self.both, self.broker, self.linked = (self.primary, self.standby), broker, True
        self.overlaps = 0
        """The blocks of 20 ms in which both sent anything at all, on any channel."""
        self.longest_gap_s = 0.0
        """Between two codewords of the control channel that the radios decoded, less the usual slot between them."""
        self._monitored, self._named_at = np.zeros(BLOCK, np.float32), None
        self.on_sent.append(self._time_gap)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in self.both:
            each.kill()

    @property
    def seconds(self):
        return self.spoken / RATE

    @property
    def active(self):
        return next((each for each in self.both if each.serving), None)

    def other(self, computer):
        return self.standby if computer is self.primary else self.primary

    def start(self):
        for each in self.both:
            each.start()
        self.until_protected()
        self.longest_gap_s = 0.0

    def cut_link(self):
        self.linked = False
        self.broker.freeze()

    def mend_link(self):
        self.broker.thaw()
        self.linked = True

    def until(self, condition):
        """However long the machine takes, for the disk and the broker work in real time."""
        deadline = time.monotonic() + _PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline, "\n".join(each.tail() for each in self.both)
            self.run(0.2)

    def until_protected(self):
        self.until(lambda: any(each.protected for each in self.both))
        self.run(0.5)  # for the waiting one to hear so

    def step(self):
        block = self.speak(BLOCK)
        block[:, MONITOR] = self._monitored
        frames = np.clip(block * (1 << 15), -(1 << 15), (1 << 15) - 1).astype("<i2").tobytes()
        for each in self.both:
            each.give(frames)
        outputs = [each.take() for each in self.both]
        self.overlaps += all(output.any() for output in outputs)
        forward = outputs[0] + outputs[1]
        self._monitored = forward[:, 0]
        self.hear(forward)

    def _time_gap(self, sent):
        if sent.forward and sent.control:
            before, self._named_at = self._named_at, sent.end / BAUD
            if before is not None:
                self.longest_gap_s = max(self.longest_gap_s, self._named_at - before - SLOT_SECONDS)
