"""The real daemon on an I/Q pipe."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tests.support.daemons.pipe_site import write_site
from tests.support.programs import MPT_TSC
from tests.support.sdr.site import ERROR_HZ, iq_site


def test_a_call_goes_through_fm_beside_a_strong_neighbour_and_each_carrier_is_reported(tmp_path):
    with iq_site(tmp_path, 1, arguments=["--log-level", "debug"]) as site:
        a, b, c = site.add_radios(3)
        assert site.wait(a.call(b)).outcome == "connected"
        site.run(0.3)
        a.talk(1.5)
        assert site.wait(c.register()).outcome == "accepted"
        site.run(2)
        assert b.ear.seconds_of(a.tone_hz) > 1.2
    lines = [json.loads(line) for line in site.daemon_log().splitlines()]
    assert not [line for line in lines if line["event"] == "alarm"]
    carriers = [line for line in lines if line["event"] == "carrier"]
    control = [each for each in carriers if each["channel"] == 101]
    assert {each["radio"] for each in control} == {str(radio.address) for radio in (a, b, c)}
    during, after = [each for each in carriers if each["channel"] == 102]
    assert (during["present"], after["present"], after["radio"]) == (True, False, str(a.address))
    assert after["duration_s"] == pytest.approx(1.6, abs=0.15)
    for each in carriers:
        place = each["channel"] - 101
        assert each["level_dbfs"] == pytest.approx(20 * np.log10(site.amplitudes[place]), abs=1)
        assert each["frequency_error_hz"] == pytest.approx((ERROR_HZ, -ERROR_HZ)[place], abs=50)


def test_as_many_frames_leave_as_came_even_in_a_part_of_a_block(tmp_path):
    sdr = {"backend": "sdr", "device": "pipe", "sample_rate": 96_000, "streams": 2}
    config = write_site(tmp_path, 1, interfaces={"rack": sdr})
    done = subprocess.run([*MPT_TSC, "run", "-c", config], input=bytes(16 * 100_001), capture_output=True, timeout=60)
    control, traffic = np.abs(np.frombuffer(done.stdout, "<c8").reshape(100_001, 2)[-5000:].T)
    assert control == pytest.approx(0.9, abs=0.02) and not traffic.any()


def test_a_site_without_an_sdr_imports_none_of_it(tmp_path):
    script = (
        "import atexit, sys, tsc.cli; atexit.register(lambda: print(*sys.modules, file=sys.stderr)); tsc.cli.main()"
    )
    command = [sys.executable, "-c", script, "run", "-c", write_site(tmp_path)]
    modules = subprocess.run(command, input=b"", capture_output=True, timeout=60).stderr.decode().splitlines()[-1]
    assert "radio_io.pipe" in modules and "radio_io.sdr" not in modules and "modem.iq" not in modules
