"""The real daemon between baresip and simulated radios on its audio pipe."""

import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

from codec.dialling import Telephone
from tests.support.daemons.pipe_site import pipe_site
from tests.support.peers.baresip import HERE, PHONE_HZ, PHONE_PORT, baresip, run_isolated
from tests.support.signals.tones import strength

SITE_PORT, RADIO_HZ = 15060, 600


@pytest.mark.sip
def test_a_call_each_way_with_a_tone_each_way_and_a_hang_up_from_each_side(tmp_path):
    run_isolated(__file__, tmp_path)


def wait(site, condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, site.chart(last=30)
        site.run(0.1)


def converse(site, radio):
    radio.ear.clear()
    wait(site, lambda: radio.ear.seconds_of(PHONE_HZ) > 0.5)
    radio.talk(1.2)
    site.run(1.8)


def main(folder):
    def said(text):
        return (folder / "baresip.log").read_text().count(text)

    sip = {"host": HERE, "port": SITE_PORT, "pbx": {"host": HERE, "port": PHONE_PORT}}
    sections = {"sip": sip, "units": [{"address": "20/1", "pabx": ["2XX"]}], "calls": {"periodic_interval_s": 1}}
    with baresip(folder) as type_in, pipe_site(folder, 1, **sections) as site:
        site.speed = 1
        radio = site.add_radio("20/1", tone_hz=RADIO_HZ)
        wait(site, lambda: said("baresip is ready"))

        assert site.wait(radio.call(Telephone("pabx", "204"))).outcome == "connected"
        converse(site, radio)
        radio.hang_up()
        wait(site, lambda: said("terminated") == 1 and radio.idle)

        type_in(f"/dial sip:20*1@{HERE}:{SITE_PORT}")
        wait(site, lambda: radio.in_call)
        converse(site, radio)
        type_in("/hangup")
        wait(site, lambda: said("terminated") == 2 and radio.idle)
        assert [call.ending for call in radio.calls] == ["hung_up", "cleared"]

    recordings = sorted(folder.glob("*-dec.wav"))
    assert len(recordings) == 2
    for recording in recordings:
        heard = soundfile.read(recording)[0]
        frames = heard[: len(heard) // 160 * 160].reshape(-1, 160)
        assert sum(strength(piece, RADIO_HZ) > 0.2 for piece in np.array_split(heard, len(heard) // 800)) >= 5
        assert strength(heard, PHONE_HZ) < 0.01, "the telephone heard itself"
        bursts = np.abs(np.fft.rfft(frames * np.hanning(160)))[:, 1200 // 50 : 1800 // 50].max() / 40
        assert bursts < 0.05, "signalling reached the telephone"


if __name__ == "__main__":
    main(Path(sys.argv[1]))
