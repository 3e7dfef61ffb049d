"""The commands, on the loopback SDR."""

import json
import re
import signal

import pytest
import yaml
from click.testing import CliRunner

from tests.support.daemons.pipe_site import write_site
from tests.support.sdr.loopback import Radio
from tsc.cli import main
from tsc.cli.doctor import sdr as doctor
from tsc.settings.loader import load_site

pytestmark = pytest.mark.sdr
UPLINK_HZ = 194_462_500
CARRIER = {"carrier_hz": UPLINK_HZ, "holds_s": 600}  # a stall would otherwise put silence into a short measurement


@pytest.fixture
def radio(tmp_path, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    return Radio(tmp_path, monkeypatch)


def site_on(radio, sdr=None, **arguments):
    sdr = {"backend": "sdr", "device": radio.name(**arguments), "sample_rate": 96_000, "buffer_ms": 100} | (sdr or {})
    return write_site(radio.folder, 1, interfaces={"rack": sdr})


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    return result.output


def test_devices_lists_it_and_init_puts_every_channel_on_it(radio):
    [found] = json.loads(run("devices", "--json"))["sdrs"]
    assert found["settings"] == {"backend": "sdr", "device": "driver=loopback,serial=1"}
    assert "transmits 30 to 3800 MHz, sample_rate 48000 to 2500000, gain -10 to 60 dB, aerials BAND1" in found["detail"]
    path = radio.folder / "new.yaml"
    assert "for an SDR in Band III" in run("init", path, "--yes", "--channels", "101-110,201")
    settings = load_site(path).settings
    assert (settings.interfaces["rack"].device, settings.interfaces["rack"].sample_rate) == (
        found["settings"]["device"],
        2e6,
    )
    assert [channel.pre_emphasis for channel in settings.channels_on("rack")] == ["speech"] * 11


def test_calibrate_works_out_the_ppm_without_transmitting(radio):
    config = site_on(radio, {"ppm": 1, "tx_gain_db": 40}, ppm=6, **CARRIER)
    output = run("calibrate", "listen", "-c", config, "--seconds", 0.6)
    assert "carrier -20 dBFS" in output and float(re.search(r"set `ppm: (.*)`", output)[1]) == pytest.approx(6, abs=0.2)
    assert radio.log == ["tx gain -10", "rx gain 25", "closed gain=-10 silent"]


def test_calibrate_finds_the_carrier_outside_the_channel_on_a_cheap_stick_that_only_receives(radio):
    stick = radio.name(transmits=0, ppm=60, noise=0.01, **CARRIER)
    interfaces = {"rack": {"backend": "pipe"}, "mast": {"backend": "sdr", "device": stick, "sample_rate": 96_000}}
    channel = {"number": 101, "role": "control", "interface": "rack", "receivers": {"north": {"interface": "mast"}}}
    site = yaml.safe_load((config := write_site(radio.folder, 1)).read_text())
    config.write_text(yaml.safe_dump(site | {"interfaces": interfaces, "channels": [channel]}))
    output = run("calibrate", "listen", "-c", config, "--at", "north", "--seconds", 0.2)
    assert float(re.search(r"set `ppm: (.*)`, and listen again", output)[1]) == pytest.approx(60, abs=0.5)


def test_calibrate_measures_the_round_trip_of_the_iq_through_its_own_transmitter(radio, monkeypatch):
    monkeypatch.setattr("tsc.cli.calibrate._PROBES", 1)
    output = run("calibrate", "latency", "-c", site_on(radio, delay=480), "--seconds", 60)
    assert "Set `latency_ms: 121`" in output  # 100 of buffer, a block of 10, 2 packets of 1, 4 of margin and 5 of delay


def test_the_doctor_finds_a_carrier_and_a_missing_device(radio):
    settings = load_site(site_on(radio, noise=0.001, **CARRIER)).settings
    texts = [finding.text for finding in doctor.check(settings, False, 0.5)]
    assert {"rack transmits at its lowest gain", "channel 101 has a carrier of -20 dBFS"} <= set(texts)
    assert texts[-1].startswith("channel 102 is quiet")
    (radio.folder / "unplugged").touch()
    *_, finding = doctor.check(settings, False, 0.5)
    assert finding.verdict == "fault" and "no SDR fits" in finding.text and "check its cable" in finding.cure


def test_unkey_turns_the_transmitter_down(radio):
    assert run("unkey", "-c", site_on(radio)) == "rack is turned down\n"
    assert radio.log[-1] == "closed gain=-10 silent"


def test_programming_gives_the_frequencies_of_the_band_plan(tmp_path):
    config = write_site(tmp_path, 1, band_plan=[{"first_channel": 100, "tx_hz": "165 MHz", "rx_hz": "160 MHz"}])
    output = run("programming", "-c", config)
    assert "control; receive 165.0125 and transmit 160.0125" in output and "Band III" not in output
