"""Hamlib's `rigctld` with its dummy radio, on a free port of the loopback address."""

import os
import signal
import socket
import subprocess
import time
from contextlib import suppress

from tests.support.programs import free_port, require, wait_until


class Rigctld:
    """The dummy radio has a PTT only with `--ptt-type=RIG`. Its squelch opens and closes at each look."""

    def __init__(self, *options, ptt=True):
        self.port, self._process = free_port(), None
        self.address = f"127.0.0.1:{self.port}"
        self.line = {"type": "rigctld", "device": self.address}
        self._vfo = " currVFO" * ("--vfo" in options)
        self._command = [require("rigctld", "libhamlib-utils"), "-m", "1", "-T", "127.0.0.1", "-t", str(self.port)]
        self._command += [*options, *["--ptt-type=RIG"] * ptt]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        self._process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        deadline = time.monotonic() + 20
        while True:
            try:
                return self._ask("\\chk_vfo")
            except ConnectionRefusedError:
                assert self._process.poll() is None and time.monotonic() < deadline, "rigctld did not start"
                time.sleep(0.01)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def hang(self):
        self._process.send_signal(signal.SIGSTOP)
        os.waitpid(self._process.pid, os.WUNTRACED)

    def resume(self):
        self._process.send_signal(signal.SIGCONT)

    @property
    def keyed(self):
        return {"0": False, "1": True}[self._ask(f"t{self._vfo}")]

    def key(self, keyed=True):
        """As another program would."""
        assert self._ask(f"T{self._vfo} {keyed:d}") == "RPRT 0"

    def _ask(self, command):
        for _ in range(10):  # rigctld may drop a new client as an old one leaves
            before = self._threads()
            link = socket.create_connection(("127.0.0.1", self.port), 20)
            with link, link.makefile() as answers, suppress(ConnectionError):
                link.sendall(f"{command}\n".encode())
                if answer := answers.readline().strip():
                    serving = self._threads() - before
                    break
        else:
            raise AssertionError("rigctld keeps closing the connection")
        # The thread that served us closes its socket more than once, which would cut off whoever came next.
        wait_until(lambda: not serving or serving - self._threads(), 20)
        return answer

    def _threads(self):
        return set(os.listdir(f"/proc/{self._process.pid}/task"))
