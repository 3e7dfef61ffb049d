"""The helper's work on a device, in simulated time. Each sample that is sent holds its own position."""

import json
import socket
from contextlib import contextmanager

import numpy as np
import pytest

from radio_io.interface import HardwareError
from radio_io.sdr.soapy import device, helper, library, survey
from radio_io.sdr.soapy.messages import Request, Side
from radio_io.sdr.soapy.receiving import Receiving
from radio_io.sdr.soapy.sending import Sending
from tests.support.sdr.loopback import module

pytestmark = pytest.mark.sdr
RATE, BLOCK, DELAY, HERTZ = 48_000, 480, 37, 200e6
both_ways = pytest.mark.parametrize("timestamps", [1, 0])


@pytest.fixture(autouse=True)
def simulated_time(monkeypatch):
    monkeypatch.setattr(device.Stream, "now", staticmethod(module().loopback_now))


class Loop:
    def __init__(self, request, rx_stream, tx_stream):
        self.rx = Receiving(rx_stream, request.rx.device == request.tx.device and tx_stream.has_clock)
        self.tx = Sending(tx_stream, self.rx, rx_stream, request)
        self.heard = np.zeros(0, np.complex64)

    def run(self, seconds, answering=True):
        """Returns by how many samples each one that came back whole was later than it should be."""
        first, blocks = self.rx.count, np.zeros((round(seconds * 100), 1, BLOCK), np.complex64)
        for block in blocks:
            start = self.rx.count
            self.rx.read(block)
            module().loopback_pass(0.003)
            answer = (np.arange(start, start + BLOCK) + 1j).astype(np.complex64)[None]
            self.tx.send(start, answer if answering else None)
        self.heard = blocks.ravel()
        whole = np.flatnonzero(self.heard.imag == 1)
        return first + whole - self.heard.real[whole] - self.tx.lead - DELAY

    def assert_steady(self, tolerance=0):
        lateness = self.run(0.5)
        assert len(lateness) == 50 * BLOCK and np.abs(lateness).max() <= tolerance


@contextmanager
def running(radio, second=None, **arguments):
    arguments |= {"clock": "simulated", "delay": DELAY}
    name = radio.name(**arguments)
    request = Request(
        Side(radio.name(**arguments, **second) if second else name, HERTZ), Side(name, HERTZ), RATE, 0.015
    )
    with device.streams(request) as streams:
        loop = Loop(request, *streams)
        loop.run(0.3)
        yield loop
        loop.tx.end_run()


@both_ways
@pytest.mark.parametrize(("packet", "gathers"), [(96, 0), (100, 1), (1020, 0), (4096, 0)])
def test_each_block_goes_out_a_fixed_time_after_its_own(radio, timestamps, packet, gathers):
    """A driver that gathers packets hides where they end, so without timestamps that time can be a packet out."""
    with running(radio, timestamps=timestamps, packet=packet, gathers=gathers) as loop:
        loop.run(0.7)
        loop.rx.lost = loop.tx.lost = False
        lateness = loop.run(1.5)
        assert len(lateness) == 150 * BLOCK and not np.ptp(lateness)
        assert abs(lateness[0]) <= (0 if timestamps else packet if gathers else 1)
        assert not loop.rx.lost and not loop.tx.lost


@both_ways
@pytest.mark.parametrize(
    ("fault", "seconds"),
    [("overflow", 0.013), ("overflow", 0.9), ("cut_short", 0.02), ("silent_loss", 0.013), ("silent_loss", 0.1)],
)
def test_the_timing_holds_after_received_samples_are_lost(radio, timestamps, fault, seconds):
    with running(radio, timestamps=timestamps) as loop:
        loop.rx.lost = False
        radio.strike(fault, seconds)
        during = loop.run(1.3)
        assert loop.rx.lost
        assert not timestamps or not during.any()
        loop.assert_steady(tolerance=1 - timestamps)


@both_ways
@pytest.mark.parametrize("reports", [1, 0])
@pytest.mark.parametrize("seconds", [0.03, 0.12, 3])
def test_the_timing_holds_after_the_whole_computer_stalls(radio, timestamps, reports, seconds):
    with running(radio, timestamps=timestamps, reports=reports) as loop:
        module().loopback_pass(seconds)
        loop.run(0.5)
        assert loop.tx.lost
        loop.assert_steady(tolerance=1 - timestamps)


@pytest.mark.parametrize(("timestamps", "fault"), [(0, "underflow"), (1, "late")])
def test_the_timing_holds_after_trouble_that_only_the_device_knows_of(radio, timestamps, fault):
    with running(radio, timestamps=timestamps) as loop:
        radio.strike(fault, 0.02)
        loop.run(0.3)
        assert loop.tx.lost
        loop.assert_steady(tolerance=1 - timestamps)


def test_the_timing_holds_after_a_packet_is_lost_on_its_way_to_a_usrp(radio):
    with running(radio, usrp=1) as loop:
        radio.strike("lost_packet", 0.002)
        loop.run(0.3)
        loop.assert_steady()


@pytest.mark.parametrize("ppm", [50, -50])
def test_timestamps_at_a_rate_a_little_off_the_stated_one_are_no_loss(radio, ppm):
    with running(radio, rate_error=ppm) as loop:
        loop.rx.lost = loop.tx.lost = False
        for _ in range(3):
            loop.assert_steady()
        assert not loop.rx.lost and not loop.tx.lost


@both_ways
def test_blocks_that_are_not_answered_fade_to_silence_and_move_nothing(radio, timestamps):
    with running(radio, timestamps=timestamps) as loop:
        loop.run(0.1, answering=False)
        fading = loop.heard.imag
        loop.run(0.1)
        envelope = np.concatenate([fading, loop.heard.imag])
        assert (envelope[0], fading[-1], envelope[-1]) == (1, 0, 1) and np.abs(
            np.diff(envelope)
        ).max() < 0.04  # over 1 ms
        loop.assert_steady(tolerance=1 - timestamps)


def test_a_daemon_that_is_always_late_is_reported_again_and_again(radio):
    with running(radio) as loop:
        for _ in range(2):
            loop.tx.lost = False
            loop.run(0.1, answering=False)
            assert loop.tx.lost


@pytest.mark.parametrize("usrp", [0, 1])
def test_each_of_two_streams_comes_back_on_its_own(radio, usrp):
    """48,000 is not among the rates that the USRP lists."""
    request = request_for(radio.name(clock="simulated", usrp=usrp), streams=2)
    with device.streams(request) as streams:
        loop, block = Loop(request, *streams), np.zeros((2, BLOCK), np.complex64)
        for start in range(0, 20 * BLOCK, BLOCK):
            loop.rx.read(block)
            loop.tx.send(start, np.full((2, BLOCK), [[0.5], [0.25j]], np.complex64))
    assert (block == [[0.5], [0.25j]]).all()


@pytest.mark.parametrize("drift", [400, -400])
def test_two_devices_are_put_back_in_step_before_they_have_drifted_far(radio, monkeypatch, drift):
    monkeypatch.setattr("radio_io.sdr.soapy.sending._UNKNOWN_DRIFT", 400e-6)
    with running(radio, second={"serial": 2}, tx_drift=drift) as loop:
        lateness = loop.run(15)
        assert len(lateness) > 0.99 * 15 * RATE and 0.004 * RATE < np.abs(lateness).max() <= 0.0051 * RATE


@pytest.mark.parametrize(
    ("fault", "reason"),
    [("timeouts", "stopped receiving"), ("tx_timeouts", "stopped transmitting"), ("lost", "has failed")],
)
def test_a_device_that_stops_working_is_given_up_and_turned_down(radio, fault, reason):
    with pytest.raises(HardwareError, match=reason), running(radio) as loop:
        radio.strike(fault)
        loop.run(0.1)
    assert radio.log[-1].startswith("closed gain=-10")


def test_a_device_that_never_stops_overflowing_is_given_up_with_the_cure(radio):
    with pytest.raises(HardwareError, match="all the time; lower sample_rate"), running(radio, timestamps=0) as loop:
        radio.strike("overflows")
        loop.run(6)


@both_ways
def test_nothing_is_radiated_after_a_stop(radio, timestamps):
    with running(radio, timestamps=timestamps):
        assert radio.log[-1] == "sounding"
    assert radio.log[-1] == "closed gain=-10 silent"


def test_the_gain_is_up_only_between_the_tuning_and_the_end_of_the_stream(radio):
    with device.streams(request_for(radio.name(), tx={"gain_db": 50, "aerial": "BAND1"})):
        pass
    wanted = ["tx gain -10", "rx gain 25", "aerial BAND1", "tx gain 50", "tx started", "tx gain -10", "tx ended"]
    assert radio.log[:-1] == wanted


@pytest.mark.parametrize(
    ("arguments", "changes"),
    [({}, {"listening": True}), ({"transmits": 0}, {"transmits": False}), ({"duplex": 0}, {"transmits": False})],
)
def test_listening_starts_no_transmitter_and_a_receiver_alone_needs_none(radio, arguments, changes):
    request = request_for(radio.name(clock=1, carrier_hz=HERTZ, **arguments), tx={"gain_db": 50}, **changes)
    with device.streams(request) as streams:
        loop = Loop(request, *streams)
        loop.run(0.2)
    assert np.allclose(loop.heard, 0.1) and loop.rx.stamped == ("transmits" not in arguments)
    assert not {"tx gain 50", "tx started", "sounding"} & set(radio.log)


def test_a_gain_that_cannot_be_turned_down_is_reported(radio):
    with pytest.raises(HardwareError, match="no answer"), device.opened(radio.name(stuck=1)) as opened:
        device.turn_down(opened)


def request_for(name, rx=None, tx=None, **changes):
    sides = (Side(name, HERTZ)._replace(**own or {}) for own in (rx, tx))
    return Request(*sides, RATE, 0.015)._replace(**changes)


def test_by_default_the_transmitter_is_at_its_lowest_and_the_receiver_in_the_middle(radio):
    with device.streams(request_for(radio.name())):
        assert radio.log == ["tx gain -10", "rx gain 25", "tx started"]


def test_the_settings_reach_the_device(radio):
    rx, tx = {"gain_db": 7, "aerial": "LNAW", "options": "a=1"}, {"gain_db": 50, "aerial": "BAND1"}
    with device.streams(request_for(radio.name(), rx, tx, clock_source="external")):
        wanted = ["clock external", "aerial LNAW", "rx gain 7", "aerial BAND1", "tx gain 50", "options a=1"]
        assert radio.log[1:-1] == wanted


@pytest.mark.parametrize(("options", "buffers"), [(None, 64), ("buffers=99", 99)])
def test_an_rtl_sdr_is_asked_for_short_packets(radio, options, buffers):
    rx = {"device": radio.name(key="RTLSDR"), "options": options}
    with device.streams(request_for(radio.name(), rx, sample_rate=1_024_000)):
        assert f"options buffers={buffers}, bufflen=8192" in radio.log


@pytest.mark.parametrize(("ppm", "error_hz"), [(0, -2000), (10, 0)])
def test_ppm_corrects_the_tuning(radio, ppm, error_hz):
    with device.streams(request_for(radio.name(clock=1, ppm=10, carrier_hz=HERTZ), {"ppm": ppm})) as (stream, _):
        Receiving(stream, True).read(block := np.zeros((1, BLOCK), np.complex64))
    assert np.angle(block[0, 1:] @ block[0, :-1].conj()) * RATE / (2 * np.pi) == pytest.approx(error_hz, abs=1)


@pytest.mark.parametrize(
    ("arguments", "changes", "message"),
    [
        ({"driver": "other"}, {}, "no SDR fits 'driver=other.*see `mpt-tsc devices`"),
        ({"busy": 1}, {}, "the device is busy; see that no other program has it"),
        ({"duplex": 0}, {}, "cannot receive while it transmits; add a second one as `rx_device`"),
        ({"transmits": 0}, {}, "cannot transmit; make it the `rx_device`"),
        ({}, {"streams": 3}, "can transmit on 2 streams; lower `streams`"),
        ({}, {"sample_rate": 4_000_000}, "a sample_rate of 4000000; it takes 48000 to 2500000"),
        ({"usrp": 1}, {"sample_rate": 20_000_000}, "of 20000000; it takes 31250 to 16000000$"),
        ({"rate_step": 25_000}, {}, "runs at 25000 samples a second, not 48000; set a sample_rate that"),
        ({"lowest_hz": 325e6}, {}, "will not tune to 200.0000 MHz; check that its maker covers this band"),
        ({}, {"tx": {"gain_db": 61}}, "a tx_gain_db of 61; it takes -10 to 60"),
        ({}, {"rx": {"aerial": "RX2"}}, "no rx_aerial 'RX2'; it has LNAW, NONE"),
        ({}, {"rx": {"centre_hz": 27e6}}, "a frequency of 27000000; it takes 30000000 to 3800000000"),
        ({}, {"clock_source": "gps"}, "no clock_source 'gps'; it has internal, external"),
    ],
)
def test_what_the_device_cannot_do_is_refused_with_what_it_can(radio, arguments, changes, message):
    with pytest.raises(HardwareError, match=message), device.streams(request_for(radio.name(**arguments), **changes)):
        pass
    assert "sounding" not in radio.log


def test_a_long_list_of_rates_is_given_by_its_ends():
    assert device.spans([(rate, rate) for rate in range(20, 0, -1)]) == "1 to 20 in steps"


def test_what_a_driver_throws_reaches_the_daemon_with_a_cure(radio, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(helper, "shared_blocks", lambda *_: None)
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with ours:
        helper.main("serve", str(theirs.detach()), "0", json.dumps(request_for(radio.name(stuck=1))))
        assert b"fails in setGain: no answer; check the interface's settings" in ours.recv(1000)


def test_a_lone_pluto_is_named_so_that_it_is_found_after_it_is_plugged_in_again():
    first, second = ({"driver": "plutosdr", "uri": f"usb:1.{address}.5"} for address in (4, 7))
    assert survey.name_of(first, [first]) == "driver=plutosdr"
    assert survey.name_of(first, [first, second]) == "driver=plutosdr,uri=usb:1.4.5"


def test_a_missing_library_names_its_package(monkeypatch):
    monkeypatch.setattr(library, "_NAME", "libSoapySDR.so.missing")
    with pytest.raises(HardwareError, match=r"apt install libsoapysdr0\.8"):
        library._library.__wrapped__()
