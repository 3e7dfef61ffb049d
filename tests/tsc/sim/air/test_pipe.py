"""The same radios through FFSK audio, against `mpt-tsc run`."""

import pytest

from tests.support.daemons.pipe_site import pipe_site, write_site
from tsc.sim.air.cell import together
from tsc.sim.air.pipe import DaemonError, PipeSite


def test_a_call_with_speech_outlives_neither_a_crash_nor_a_stop(tmp_path):
    with pipe_site(tmp_path, traffic=1) as site:
        a, b = site.add_radio("20/1", tone_hz=500), site.add_radio("20/2")
        site.lose("RQS", times=1)
        request = site.wait(a.call(b))
        assert (request.outcome, request.tries) == ("connected", 2)
        site.run(0.3)
        a.talk(1)
        site.run(1.4)
        assert b.ear.seconds_of(500) >= 0.7 and b.ear.seconds_of(900) == 0
        site.kill()
        site.run(0.5)
        assert a.in_call
        site.start()
        site.wait(lambda: a.idle and b.idle, 3)
        site.run(1)
        site.wait(b.call(a))
        site.run(0.3)
        assert site.stop() == 0
        assert [call.ending for call in a.calls] == ["cleared"] * 2


def test_a_radio_moves_between_sites_with_different_audio(tmp_path):
    far = {"site": {"system_code": 0x3209, "sync": "french"}, "interface": {"sample_rate": 22050, "latency_ms": 250}}
    with pipe_site(tmp_path / "north", 1) as north, pipe_site(tmp_path / "south", 1, first_channel=201, **far) as south:
        together(north, south)
        radio = north.add_radio("20/1", registers=True)
        north.wait(lambda: radio.registered)
        radio.move_to(south)
        north.wait(lambda: radio.registered)
        assert radio.channel == 201
        assert north.wait(radio.send_short_data("controller", "four codewords of text")).outcome == "accepted"


def test_a_daemon_that_exits_is_reported_with_its_log(tmp_path):
    with pytest.raises(DaemonError, match="No such option"), PipeSite(write_site(tmp_path), arguments=["--wrong"]):
        pass
