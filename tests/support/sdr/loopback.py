"""The radios of loopback.cpp, behind SoapySDR's real library."""

import ctypes
import functools
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from tests.support.programs import require


@functools.cache
def _built():
    if not Path("/usr/include/SoapySDR/Device.hpp").exists():
        pytest.skip("needs SoapySDR's headers (Debian package libsoapysdr-dev)")
    folder = tempfile.TemporaryDirectory()
    source, library = Path(__file__).with_suffix(".cpp"), Path(folder.name, "loopback.so")
    options = ["-shared", "-fPIC", "-std=c++17", "-O1", "-Wall", "-Werror"]
    subprocess.run([require("g++", "g++"), *options, "-o", library, source, "-lSoapySDR"], check=True)
    return folder, library


@functools.cache
def module():
    """Loaded into this process. A radio with `clock=simulated` keeps time by `loopback_now` and `loopback_pass`."""
    library = ctypes.CDLL(_built()[1])
    library.loopback_now.restype, library.loopback_pass.argtypes = ctypes.c_double, [ctypes.c_double]
    return library


class Radio:
    """Other processes find this module through the environment, and none of those that the computer may have."""

    def __init__(self, folder, monkeypatch):
        self.folder = folder
        monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", _built()[0].name)
        monkeypatch.setenv("SOAPY_SDR_ROOT", str(folder))

    def name(self, **arguments):
        return ",".join(f"{k}={v}" for k, v in ({"driver": "loopback", "folder": self.folder} | arguments).items())

    def strike(self, fault, seconds=0):
        (unfinished := self.folder / "fault.new").write_text(f"{fault} {seconds}")
        unfinished.rename(self.folder / "fault")

    @property
    def log(self):
        path = self.folder / "log"
        return path.read_text().splitlines() if path.exists() else []


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.01)
