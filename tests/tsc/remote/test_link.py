"""Both ends of a remote receiver's link, with the datagrams carried by hand."""

import math
import random
from collections import deque

import numpy as np
import pytest

from codec.framing import Sync
from codec.messages import RQR
from radio_io.modem import Activity, Heard, Sound
from tsc.remote import wire
from tsc.remote.link import Link
from tsc.remote.session import Session
from tsc.runtime.station.voting.feed import Feed, Piece, Report

KEY = b"0123456789abcdef"
REQUEST = Heard(0, 0.5, RQR(pfix=20, ident1=1).encode(), Sync.STANDARD.control, 0, 12.5, 1, 0.25, 0.0)


class Cable:
    """The site's socket, with the remote's session at its other end."""

    def __init__(self, remote_key=KEY, channels=(101,)):
        self.feed, self.asks, self.arriving = Feed(), [], deque()
        self.start_remote(remote_key, channels)
        self.link = Link("valley", {101: self.feed})
        self.link.use(self, KEY)

    def start_remote(self, key=KEY, channels=(101,)):
        self.theirs = {number: Feed() for number in channels}
        self.session = Session(key, self.theirs)
        self.session.send = lambda data, place: self.arriving.append(data)

    def send(self, data):
        self.asks.append(data)
        self.session.take(data, ("127.0.0.1", 1))

    def recv(self, size):
        if not self.arriving:
            raise BlockingIOError
        return self.arriving.popleft()

    def ask(self, times=3):
        for _ in range(times):
            self.feed.wants_speech ^= True  # a change is asked for at once
            self.link.poll()

    def report(self, end, *heard, **more):
        self.session.report(101, 0, Report(end, 0.01, Sound.FFSK, heard=heard, **more), None)

    def heard(self):
        self.link.poll()
        return [each for _ in range(len(self.feed.reports)) for each in self.feed.reports.popleft().heard]


def test_a_codeword_comes_once_though_a_report_is_lost_or_doubled():
    cable = Cable()
    cable.ask()
    assert cable.theirs[101].wants_speech
    for end in (0.56, 0.58, 0.6):
        cable.report(end, REQUEST)
    cable.arriving.popleft()
    cable.arriving += list(cable.arriving)
    assert [(each.start, each.codeword, each.quality_db) for each in cable.heard()] == [(0.5, REQUEST.codeword, 12.5)]
    assert cable.feed.trouble is None


def test_with_another_secret_nothing_is_answered_and_the_site_says_what_to_check():
    cable = Cable(remote_key=KEY[::-1])
    cable.ask()
    cable.report(0.56, REQUEST)
    assert not cable.arriving and cable.session.site is None
    assert "does not answer" in cable.feed.trouble and "secret" in cable.feed.trouble


def test_what_was_recorded_earlier_or_has_been_changed_does_nothing():
    cable = Cable()
    cable.ask()
    cable.report(0.56, REQUEST)
    old_asks, old_report = list(cable.asks), cable.arriving.pop()
    for place in range(len(old_report)):
        cable.arriving.append(old_report[:place] + bytes([old_report[place] ^ 1]) + old_report[place + 1 :])
        assert not cable.heard()

    cable.start_remote()
    for ask in old_asks:
        cable.session.take(ask, ("127.0.0.1", 2))
    assert cable.session.site is None
    cable.ask()
    cable.arriving.append(old_report)
    assert not cable.heard()
    cable.report(0.56, REQUEST)
    assert len(cable.heard()) == 1, "the remote has started again, and is heard again"


def test_the_remote_says_what_is_wrong_at_its_end():
    cable = Cable(channels=(102,))
    cable.ask()
    assert cable.feed.trouble == "valley says: its site file has no channel 101"
    cable.start_remote()
    cable.theirs[101].trouble = "card: it has been\nunplugged"
    cable.ask()
    assert cable.feed.trouble == "valley says: card: it has been unplugged"


def test_a_report_is_read_whole_or_refused():
    speech = Piece(0.54, np.linspace(-0.5, 0.5, 160, dtype=np.float32), wire.SPEECH_RATE)
    report = Report(0.56, 0.25, Sound.VOICE, heard=[REQUEST], slots=[(0.55, Activity.SIGNAL)])
    body = wire.write_report(wire.Told(101, 7.0, 0.1, 3, report, speech))
    told = wire.read_report(body)
    assert told[:4] == (101, 7.0, 0.1, 3) and told.report.slots == report.slots and told.report.sound is Sound.VOICE
    assert told.speech.audio == pytest.approx(speech.audio, abs=0.02)
    with pytest.raises(ValueError, match="impossible"):
        wire.read_report(wire.write_report(told._replace(report=Report(math.nan, 0, Sound.QUIET))))
    rng = random.Random(1)
    for _ in range(500):
        place = rng.randrange(90)
        try:
            spoilt = wire.read_report((body[:place] + rng.randbytes(2) + body[place + 2 :])[: rng.choice([place, 999])])
        except ValueError:
            continue
        assert math.isfinite(spoilt.report.end + spoilt.report.age + sum(each.start for each in spoilt.report.heard))
