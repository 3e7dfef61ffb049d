"""Python runs this at start when its folder is on PYTHONPATH. It gives a daemon under test a bad disk and a bad clock.

`tests.support.daemons.crashes.Faults` turns them on and off, through files in the folder that FAULTS names.
"""

import os
import time
from pathlib import Path

from tsc.runtime.station.pacing import Pacing
from tsc.store.file import StoreFile

_commit, _time, _allowance = StoreFile.commit, time.time, Pacing.allowance


def _amount(name):
    return float(Path(os.environ["FAULTS"], name).read_text())


def _slow_commit(self, changes):
    began = time.monotonic()
    while time.monotonic() - began < _amount("disk_delay_s"):
        time.sleep(0.005)
    _commit(self, changes)


StoreFile.commit = _slow_commit
Pacing.allowance = lambda self, air_time: max(_allowance(self, air_time), _amount("air_waits_s"))
time.time = lambda: _time() + _amount("clock_error_s")
