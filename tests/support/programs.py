"""Outside programs that tests need."""

import os
import shutil
import socket
import sys
import time
from contextlib import suppress
from itertools import count, islice

import pytest

MPT_TSC = [sys.executable, "-m", "tsc"]

# Below the ports that the kernel hands out, and dealt among pytest's workers, so that nothing else takes one.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_PORTS = range(20000 + _WORKER, 32000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1")))
_turns = count(os.getpid() * 101)  # two runs at once start far apart


def require(program, package):
    """The path of a program. Without it the test skips, and names the Debian package."""
    path = shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin")
    if path is None:
        pytest.skip(f"needs {program} (Debian package {package})")
    return path


def free_port(kind=socket.SOCK_STREAM):
    """A port that stays free until its server starts, and while it restarts."""
    for turn in islice(_turns, len(_PORTS)):
        port = _PORTS[turn % len(_PORTS)]
        with socket.socket(socket.AF_INET, kind) as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError(f"no free port in {_PORTS}")


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.01)
