import subprocess
from pathlib import Path

import pytest

from radio_io.interface import HardwareError
from radio_io.soundcard.messages import Request
from radio_io.soundcard.process import HelperProcess
from tests.support.daemons.jack_site import CARD, jack_site
from tests.support.daemons.pipe_site import write_site
from tests.support.peers.jack import Jack
from tests.support.programs import MPT_TSC

pytestmark = pytest.mark.soundcard


def connect(site, caller, called):
    site.wait(lambda: caller.on_control and called.on_control and caller.idle and called.idle)
    request = site.do(caller.call, called)
    site.wait(lambda: request.done)
    assert request.outcome == "connected"
    site.wait(lambda: called.in_call)


def test_a_site_in_real_time_outlives_its_sound_server(tmp_path):
    with jack_site(tmp_path) as site:
        a, b, c, d = site.do(site.cell.add_radios, 4)
        connect(site, a, b)
        site.do(a.talk, 3)
        site.wait(lambda: b.ear.seconds_of(a.tone_hz) > 0.5)
        site.do(a.release)

        site.jack.kill()
        site.wait(lambda: any(call.get("outcome") == "channel_fault" for call in site.logged("call")))
        site.jack.start()
        site.plug_in()
        site.wait(lambda: not site.logged("alarm")[-1]["active"])
        connect(site, c, d)

        helpers = [pid for task in Path(f"/proc/{site.daemon.pid}/task").iterdir() for pid in children(task)]
        site.daemon.terminate()
        assert site.daemon.wait(60) == 0
        site.unplug()
        assert not c.in_call and not d.in_call, "the stop cleared their call"
        assert len(helpers) == 1 and not Path(f"/proc/{helpers[0]}").exists()
        assert {alarm["name"] for alarm in site.logged("alarm")} == {"channel_fault", "no_control_channel"}


def children(task):
    try:
        return (task / "children").read_text().split()
    except OSError:
        return []


@pytest.fixture(scope="module")
def jack():
    with Jack(ports=2) as server, pytest.MonkeyPatch.context() as patch:
        for name, value in server.environment.items():
            patch.setenv(name, value)
        yield server


@pytest.mark.parametrize(
    ("device", "rate", "width", "message"),
    [
        ("USB Audio", 48000, 1, r'"USB Audio" was not found. The candidates are: .*"system" \(4 in, 2 out\)'),
        ("system", 44100, 1, "try sample_rate: 48000"),
        ("system", 48000, 3, "port 2 needs 3 inputs and outputs"),
    ],
)
def test_a_mismatch_names_the_cure(jack, device, rate, width, message):
    helper = HelperProcess(Request(device, None, rate, width, rate // 100, 0.02))
    with pytest.raises(HardwareError, match=message):
        helper.open()
    helper.close()


def test_calibrate_measures_two_periods_round_a_loop(jack, tmp_path):
    config = write_site(tmp_path, traffic=1, interface=CARD)
    command = [*MPT_TSC, "calibrate", "latency", "--config", config, "--seconds", "90"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        jack.connect("system:monitor_1", "PortAudio:in_0", 60)
        assert "Set `latency_ms: 20` on interface rack." in process.communicate()[1]
