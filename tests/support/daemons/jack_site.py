"""The real daemon on a JACK server, in real time, with simulated radios as a second client."""

import json
import os
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress
from unittest.mock import patch

import numpy as np

from radio_io.interface import HardwareError
from radio_io.soundcard.messages import Request
from radio_io.soundcard.process import HelperProcess
from radio_io.system.priority import ask_for_real_time
from tests.support.daemons.pipe_site import write_site
from tests.support.peers.jack import Jack
from tests.support.programs import MPT_TSC
from tsc.settings.loader import load_site
from tsc.sim.air.audio import AudioCell

RATE, PERIOD = 48000, 480
CARD = {"backend": "soundcard", "device": "system", "sample_rate": RATE}
_CLIENTS = ("PortAudio", "PortAudio-01")


class JackSite:
    """The radios run on a thread of their own, so touch `cell` only through `do` and `wait`."""

    def __init__(self, jack, config, daemon, buffer_ms):
        self.jack, self.daemon, self._log = jack, daemon, config.with_suffix(".log")
        self.cell = AudioCell(load_site(config).settings, RATE, latency_s=0)
        self._request = Request("system", None, RATE, self.cell.width, PERIOD, buffer_ms / 1000)
        self._lock = threading.Lock()
        self._helper = self._thread = None

    def plug_in(self):
        self.unplug()
        self._helper = HelperProcess(self._request)
        self._helper.open()
        self._thread = threading.Thread(target=self._run_radios, args=(self._helper,))
        self._thread.start()
        for source, sink in (_CLIENTS, _CLIENTS[::-1]):
            for port in range(self.cell.width):
                self.jack.connect(f"{source}:out_{port}", f"{sink}:in_{port}")

    def unplug(self):
        if self._thread:
            self._helper.interrupt()
            self._thread.join()

    def _run_radios(self, link):
        ask_for_real_time()
        with closing(link), suppress(HardwareError):
            while True:
                forward = np.frombuffer(link.read()[0], "<i2").reshape(PERIOD, -1) / np.float32(32768)
                with self._lock:
                    self.cell.hear(forward)
                    link.write((self.cell.speak(PERIOD).clip(-1, 1) * 32767).astype("<i2").tobytes())

    def do(self, action, *arguments):
        with self._lock:
            return action(*arguments)

    def wait(self, condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not self.do(condition):
            assert self.daemon.poll() is None and time.monotonic() < deadline, self._log.read_text()[-3000:]
            time.sleep(0.05)

    def logged(self, event):
        lines = self._log.read_text().split("\n")[:-1]
        return [entry for line in lines if line.startswith("{") and (entry := json.loads(line))["event"] == event]


@contextmanager
def jack_site(folder, traffic=1):
    buffer_ms, period_ms = 20, 10
    # Each of the two clients holds its buffer less a period, and the loop between them takes one period.
    latency_ms = 2 * buffer_ms - period_ms
    config = write_site(folder, traffic, interface=CARD | {"buffer_ms": buffer_ms, "latency_ms": latency_ms})
    with (
        Jack(1 + traffic) as jack,
        patch.dict(os.environ, jack.environment),
        config.with_suffix(".log").open("wb") as log,
        subprocess.Popen([*MPT_TSC, "run", "--config", config], stdin=subprocess.DEVNULL, stderr=log) as daemon,
    ):
        site = JackSite(jack, config, daemon, buffer_ms)
        try:
            site.wait(lambda: site.logged("on the air"))
            site.plug_in()
            yield site
        finally:
            site.unplug()
            daemon.kill()
