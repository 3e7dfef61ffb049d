"""I/Q through an interface, with a host that only works its ports."""

import numpy as np
import pytest

from codec.framing import Sync
from codec.messages import RQR
from radio_io.audio.conditioning import Wiring
from radio_io.modem import burst_bits, modulate
from radio_io.sdr.interface import Layout, Place, SdrInterface

RATE, BLOCK = 96_000, 960
OFFSETS = (-18_750, -6250, 6250, 18_750)
REQUEST = RQR(pfix=20, ident1=1001).encode()


class Bench:
    def __init__(self, places=None, **layout):
        places = places or [Place(offset, offset) for offset in OFFSETS]
        layout = Layout(RATE, places, len(places), **layout)
        self.sdr = SdrInterface(layout, [Wiring(0)] * len(places), Sync.STANDARD, 0.02)
        self.ports, self.blocks = self.sdr.ports, []
        self.on_block = lambda: None

    def exchange(self, block):
        self.blocks.append(block)
        self.on_block()

    def report(self, error):
        raise error

    def run(self, heard):
        heard = np.atleast_2d(heard).astype(np.complex64)
        blocks = np.split(heard, heard.shape[1] // BLOCK, axis=1)
        return np.concatenate([self.sdr.process_iq(block.copy(), self) for block in blocks], axis=1).squeeze()

    def speak(self, audio_at):
        """Every keyed port sends this."""
        for port in self.ports:
            port.call = "call"
        self.sdr.speech = lambda _, heard, rate, *rest: audio_at((self.sdr.position + np.arange(len(heard))) / rate)

    def all(self, name):
        return [each for block in self.blocks for each in getattr(block, name)]


def fm(hertz, offset):
    return np.exp(2j * np.pi * np.cumsum(hertz + offset) / RATE)


def sine(hertz, seconds):
    return np.sin(2 * np.pi * hertz * np.arange(round(seconds * RATE)) / RATE)


def noise(seconds, dbfs, seed=1):
    """With that power in 7.5 kHz."""
    deviation = (10 ** (dbfs / 10) * RATE / 7500 / 2) ** 0.5
    return np.random.default_rng(seed).normal(0, deviation, 2 * round(seconds * RATE)).view(complex)


def band(stream, offset, half_width):
    spectrum, hertz = np.fft.fft(stream * np.kaiser(len(stream), 12)), np.fft.fftfreq(len(stream), 1 / RATE)
    return np.sum(np.abs(spectrum[np.abs(hertz - offset) < half_width]) ** 2)


def deviation(stream, offset):
    return np.angle(stream[1:] * stream[:-1].conj())[2 * BLOCK :] * RATE / (2 * np.pi) - offset


def with_burst(stream, start_s, dbfs, offset):
    tones = modulate(burst_bits(Sync.STANDARD.control, [REQUEST]), RATE)
    stream[round(start_s * RATE) :][: len(tones)] += 10 ** (dbfs / 20) * fm(1500 * tones, offset)
    return stream


@pytest.mark.parametrize("bit", [0, 1])
def test_signalling_goes_out_on_frequency_with_1500_hz_of_deviation(bit):
    bench = Bench()
    bench.ports[2].keyed = True
    bench.ports[2].send([bit] * 300)
    hertz = deviation(bench.run(np.zeros(20 * BLOCK)), OFFSETS[2])
    assert abs(hertz.mean()) < 2 and hertz.std() * 2**0.5 == pytest.approx(1500, abs=40)


@pytest.mark.parametrize("pitch", [300, 1000, 2500, 6000])
def test_the_loudest_speech_keeps_to_its_deviation_and_out_of_the_next_channel(pitch):
    bench = Bench()
    bench.speak(lambda seconds: 10 * np.sin(2 * np.pi * pitch * seconds))
    bench.ports[1].keyed = True
    sent = bench.run(np.zeros(20 * BLOCK))
    assert np.abs(deviation(sent, OFFSETS[1])).max() < (2500 if pitch < 3000 else 100)
    assert max(band(sent, OFFSETS[side], 5500) for side in (0, 2)) < band(sent, OFFSETS[1], 6250) * 1e-7


def test_keying_does_not_click_in_the_next_channel():
    bench = Bench()
    bench.on_block = lambda: setattr(bench.ports[1], "keyed", len(bench.blocks) % 4 < 2)
    sent = bench.run(np.zeros(40 * BLOCK))
    assert band(sent, OFFSETS[1], 1000) > band(sent, OFFSETS[1], 6250) * 0.9999
    assert band(sent, OFFSETS[2], 6250) < band(sent, OFFSETS[1], 6250) * 1e-8


def test_all_carriers_together_do_not_clip_and_none_is_sent_unless_it_may_be():
    bench = Bench()
    bench.speak(lambda seconds: 10 * np.sin(2 * np.pi * 2900 * seconds))
    assert not bench.run(np.zeros(2 * BLOCK)).any()
    for port in bench.ports:
        port.keyed = True
    assert 0.85 < np.abs(bench.run(np.zeros(20 * BLOCK))).max() < 1
    bench.sdr.may_sound = lambda: False
    assert not bench.run(np.zeros(4 * BLOCK))[2 * BLOCK :].any()


def test_speech_is_repeated_at_its_own_deviation_without_its_frequency_error_or_a_squelch_tail():
    bench, heard = Bench(), noise(0.7, -70)
    bench.ports[0].keyed = bench.ports[0].repeat = True
    heard[10 * BLOCK : 50 * BLOCK + 300] += 0.01 * fm(2000 * sine(1000, 0.4 + 300 / RATE), OFFSETS[0] + 1400)
    hertz = np.pad(deviation(bench.run(heard), OFFSETS[0]), (2 * BLOCK + 1, 0))
    speech = hertz[20 * BLOCK : 45 * BLOCK]
    assert abs(speech.mean()) < 5 and speech.std() * 2**0.5 == pytest.approx(2000, abs=60)
    assert np.abs(hertz[: 10 * BLOCK]).max() < 20 and np.abs(hertz[52 * BLOCK :]).max() < 60


@pytest.mark.parametrize(("dbfs", "error_hz"), [(-20, -1500), (-58, 900), (-68, 400)])
def test_a_burst_is_reported_once_with_its_level_and_frequency_error(dbfs, error_hz):
    """The last is too weak to open the squelch."""
    bench = Bench()
    bench.run(with_burst(noise(0.4, -70), 0.1234, dbfs, OFFSETS[1] + error_hz))
    [heard], [report] = bench.all("heard"), bench.all("transmissions")
    assert (heard.channel, heard.codeword) == (report.channel, report.codeword) == (1, REQUEST) and report.ended
    assert report.level_dbfs == pytest.approx(10 * np.log10(10 ** (dbfs / 10) + 1.3e-7), abs=1)
    assert report.frequency_error_hz == pytest.approx(error_hz, abs=40)


def test_a_silent_carrier_is_detected_and_reported_while_it_lasts():
    bench, heard = Bench(), noise(1, -70)
    heard[10 * BLOCK : 80 * BLOCK] += 10 ** (-60 / 20) * fm(np.zeros(70 * BLOCK), OFFSETS[3] - 700)
    bench.run(heard)
    carriers = np.array([block.carriers for block in bench.blocks])
    assert carriers[14:80, 3].all() and not (carriers[:10].any() or carriers[85:].any() or carriers[:, :3].any())
    during, after = bench.all("transmissions")
    assert not during.ended and after.ended and after.seconds == pytest.approx(0.7, abs=0.04)


def test_squelch_dbfs_keeps_out_a_weaker_carrier():
    bench = Bench(squelch_dbfs=-50)
    bench.run(
        noise(0.2, -90) + sum(10 ** (db / 20) * fm(np.zeros(20 * BLOCK), at) for db, at in ((-52, 6250), (-48, -6250)))
    )
    assert bench.blocks[-1].carriers == [False, True, False, False]


@pytest.mark.parametrize("pitch", [700, 1800, 2900])
def test_a_loud_neighbour_and_the_spike_at_the_centre_are_no_carriers(pitch):
    bench = Bench()
    bench.run(noise(1, -75) + 0.05 + 0.5 * fm(2500 * sine(pitch, 1), OFFSETS[1] + 1500))
    assert {channel for block in bench.blocks for channel in np.flatnonzero(block.carriers)} == {1}


def test_samples_that_are_no_numbers_do_no_lasting_harm():
    bench, heard = Bench(), with_burst(noise(0.4, -70), 0.2, -40, OFFSETS[0])
    heard[[1000, 2000, 3000]] = np.nan, np.inf, 1e30
    bench.ports[0].keyed = bench.ports[0].repeat = True
    assert np.isfinite(bench.run(heard)).all() and [each.codeword for each in bench.all("heard")] == [REQUEST]


def test_an_overload_is_a_warning_and_a_click_is_not():
    bench = Bench()
    bench.run(np.ones(BLOCK))
    assert not bench.sdr.warnings["overload"]
    bench.run(np.ones(10 * BLOCK))
    assert "lower rx_gain_db" in bench.sdr.warnings["overload"]


def test_each_stream_carries_its_own_ports_at_their_own_offsets():
    bench = Bench([Place(6250, 6250), Place(6250, 6250 + 23.5, stream=1)], streams=2)
    for port in bench.ports:
        port.keyed = True
    sent = bench.run([noise(0.3, -70), with_burst(noise(0.3, -70, seed=2), 0.1, -40, 6250)])
    assert [each.channel for each in bench.all("heard")] == [1]
    assert [deviation(stream, 6250).mean() for stream in sent] == pytest.approx([0, 23.5], abs=0.1)
