"""The interface with its helper process, in real time. Nothing here needs the computer to keep up."""

import os
import signal
import subprocess

import pytest

from codec.framing import Sync
from radio_io import reopening
from radio_io.audio.conditioning import Wiring
from radio_io.calibration import LatencyProbe, Meter
from radio_io.interface import HardwareError
from radio_io.sdr.interface import Layout, Place
from radio_io.sdr.soapy import process
from radio_io.sdr.soapy.interface import SoapyRadio
from radio_io.sdr.soapy.messages import Request, Side
from tests.support.daemons.pipe_site import write_site
from tests.support.programs import MPT_TSC, wait_until

pytestmark = pytest.mark.sdr


@pytest.fixture
def make(radio, monkeypatch):
    monkeypatch.setattr(reopening, "RETRY_S", 0.01)
    made = []

    def make(**arguments):
        side, layout = Side(radio.name(**arguments), 200e6, gain_db=40), Layout(48_000, [Place(6250, 6250)], 1)
        made.append(SoapyRadio(Request(side, side, 48_000, 0.1), layout, [Wiring(0)], Sync.STANDARD, None))
        return made[-1]

    yield make
    for each in made:
        each.stop()


class Keyed(Meter):
    def __init__(self, interface):
        super().__init__(interface, 1e9)
        self.failures, self.blocks = [], 0

    def exchange(self, block):
        self._port.keyed, self.blocks = True, self.blocks + 1

    def fail(self, reason):
        self.failures.append(reason)


def test_codewords_come_back_after_the_round_trip_that_it_states(make, radio):
    sdr = make(delay=48)
    probe = LatencyProbe(sdr, 60, Sync.STANDARD, 2)
    sdr.start(probe)
    assert probe.done.wait(90) and not probe.error
    assert probe.round_trips == pytest.approx([sdr.round_trip + 0.001] * 2, abs=0.0002)
    sdr.stop()
    assert radio.log[-1] == "closed gain=-10 silent"


def test_it_is_opened_again_after_it_was_missing_lost_crashed_or_hung(make, radio, monkeypatch):
    (unplugged := radio.folder / "unplugged").touch()
    sdr = make()
    host = Keyed(sdr)
    with pytest.raises(HardwareError, match="no SDR fits"):
        sdr.start(host)
    unplugged.unlink()
    wait_until(lambda: host.blocks)
    for fault, reason in (("lost", "has failed"), ("crash", "has crashed"), ("hang", "has hung")):
        with monkeypatch.context() as patch:
            if fault == "hang":
                patch.setattr(process, "_STALL_S", 0.2)
                patch.setattr(process, "EXIT_S", 0.2)
            host.failures.clear()
            lines = len(radio.log)
            radio.strike(fault)
            wait_until(lambda lines=lines: any(line.startswith("closed gain=-10") for line in radio.log[lines:]))
        wait_until(lambda reason=reason: any(reason in failure for failure in host.failures))
        wait_until(lambda before=host.blocks: host.blocks > before)


def test_a_daemon_that_hangs_or_is_killed_radiates_nothing(radio):
    sdr = {"backend": "sdr", "device": radio.name(), "sample_rate": 96_000, "buffer_ms": 100, "tx_gain_db": 40}
    config = write_site(radio.folder, 1, interfaces={"rack": sdr})
    with subprocess.Popen([*MPT_TSC, "run", "--config", config], stderr=subprocess.DEVNULL) as daemon:
        try:
            for number, state in ((0, "sounding"), (signal.SIGSTOP, "silent"), (signal.SIGCONT, "sounding")):
                os.kill(daemon.pid, number)
                wait_until(lambda state=state: radio.log[-1:] == [state])
        finally:
            daemon.kill()
    wait_until(lambda: radio.log[-1] == "closed gain=-10 silent")
