"""A JACK server with a dummy card, whose playback can be wired back to the clients' inputs."""

import os
import socket
import subprocess
import time
from contextlib import suppress

from tests.support.programs import require


def _claim_name():
    """JACK has room for eight servers, and only one of the same name frees the place of one that was killed."""
    claim = socket.socket(socket.AF_UNIX)
    for number in range(8):
        with suppress(OSError):
            claim.bind(f"\0mpt-tsc-test-jack-{number}")
            return f"mpt-tsc-test-{number}", claim
    raise RuntimeError("eight test servers are running already")


class Jack:
    """Clients find it through `environment`. It waits for a client that is late, so no audio is lost."""

    def __init__(self, ports=4):
        self._program = require("jackd", "jackd2")
        self.name, self._claim = _claim_name()
        self._ports = ports
        self.environment = {
            "JACK_DEFAULT_SERVER": self.name,
            "JACK_NO_START_SERVER": "1",
            "JACK_NO_AUDIO_RESERVATION": "1",
        }
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(5)
            self.kill()
        self._claim.close()

    def start(self):
        server = [self._program, "-n", self.name, "-R", "-t", "2000", "-S"]
        ports = str(self._ports)
        card = ["-d", "dummy", "-r", "48000", "-p", "480", "-C", ports, "-P", ports, "-m"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        # SIGPIPE stays ignored, or a client that vanishes could take the server with it.
        self.process = subprocess.Popen(
            server + card, env=os.environ | self.environment, restore_signals=False, **quiet
        )
        assert self.tool("jack_wait", "-w", "-t", "20").returncode == 0

    def kill(self):
        self.process.kill()
        self.process.wait()

    def tool(self, *command):
        environment = os.environ | self.environment
        return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=30, check=False)

    def connect(self, source, sink, seconds=30):
        """Waits for both ports to be there."""
        deadline = time.monotonic() + seconds
        while source not in self.tool("jack_lsp", "-c", sink).stdout:
            assert time.monotonic() < deadline, f"{source} was not connected to {sink}"
            if self.tool("jack_connect", source, sink).returncode:
                time.sleep(0.1)
