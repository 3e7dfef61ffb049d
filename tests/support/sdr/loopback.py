"""The radios of loopback.cpp, behind SoapySDR's real library."""

import ctypes
import fcntl
import functools
import platform
import subprocess
import zlib
from pathlib import Path

import pytest

from tests.support.programs import require


@functools.cache
def _built():
    """Once for all the processes of a run, and for later runs."""
    if not Path("/usr/include/SoapySDR/Device.hpp").exists():
        pytest.skip("needs SoapySDR's headers (Debian package libsoapysdr-dev)")
    compiler, source = require("g++", "g++"), Path(__file__).with_suffix(".cpp")
    library = (
        source.parent / "__pycache__" / f"{platform.machine()}-{zlib.crc32(source.read_bytes()):x}" / "loopback.so"
    )
    library.parent.mkdir(parents=True, exist_ok=True)
    with source.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            options = ["-shared", "-fPIC", "-std=c++17", "-O1", "-Wall", "-Werror"]
            subprocess.run([compiler, *options, "-o", library.with_suffix(".new"), source, "-lSoapySDR"], check=True)
            library.with_suffix(".new").rename(library)
    return library


@functools.cache
def module():
    """Loaded into this process. A radio with `clock=simulated` keeps time by `loopback_now` and `loopback_pass`."""
    library = ctypes.CDLL(_built())
    library.loopback_now.restype, library.loopback_pass.argtypes = ctypes.c_double, [ctypes.c_double]
    return library


class Radio:
    """Other processes find this module through the environment, and none of those that the computer may have."""

    def __init__(self, folder, monkeypatch):
        self.folder = folder
        monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(_built().parent))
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
