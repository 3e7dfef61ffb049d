"""The real daemon on an SDR with two streams, each of which has a receiver and a transmitter for every channel."""

import numpy as np
import pytest
import yaml

from tests.support.sdr.site import IqSite

RATE = 96_000


class TwoStreams(IqSite):
    """Only the second stream hears the radios, and they hear both, within 3 dB."""

    def __init__(self, folder):
        super().__init__(folder, 1, RATE, 1, ("--log-level", "debug"))
        settings, north = yaml.safe_load(self.config.read_text()), {"interface": "rack", "port": 1}
        settings["interfaces"]["rack"]["streams"] = 2
        for channel in settings["channels"]:
            transmitters = {"north": north | {"delay_us": 27, "offset_hz": -15}}
            channel |= {"port": 0, "receivers": {"north": north}, "transmit": "together", "transmitters": transmitters}
        self.config.write_text(yaml.safe_dump(settings))
        self.streams = []

    def _answer(self, process, samples):
        noise = self._iq_noise[self._noise.integers(len(samples)) :][: len(samples)]
        self.streams.append(super()._answer(process, np.stack([noise, samples], axis=1)).reshape(-1, 2))
        return (self.streams[-1] @ [1, 0.7]).astype(np.complex64)


def test_the_streams_vote_and_send_together_with_a_delay_and_a_carrier_offset(tmp_path):
    with TwoStreams(tmp_path) as site:
        a, b = site.add_radios(2)
        site.run(2)
        sent = np.concatenate(site.streams[-50:]).astype(complex)
        assert site.wait(a.call(b)).outcome == "connected"
        site.run(0.3)
        a.talk(1)
        site.run(1.3)
    assert b.ear.seconds_of(a.tone_hz) > 0.7 and '"receiver": "north"' in site.daemon_log()
    beat = np.unwrap(np.angle(sent[:, 1] * sent[:, 0].conj()))
    offset_hz, start = np.polyfit(times := np.arange(len(beat)) / RATE, beat / (2 * np.pi), 1)
    assert offset_hz == pytest.approx(-15, abs=0.1)
    # What is left of the phase between them is the delay times the frequency at that instant.
    hertz = np.gradient(np.unwrap(np.angle(sent[:, 0]))) * RATE / (2 * np.pi)
    delay_s = -np.polyfit(hertz, beat / (2 * np.pi) - offset_hz * times - start, 1)[0]
    assert delay_s * 1e6 == pytest.approx(27, abs=0.5)
