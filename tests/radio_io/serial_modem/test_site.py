"""The real daemon and the real firmware, with simulated radios."""

import random
from itertools import groupby, pairwise

import pytest

from codec.framing import BAUD, SLOT_BITS
from codec.messages import RQS
from tests.support.adapter.board import FFSK, PTT, SPEECH, idle
from tests.support.adapter.site import adapter_site

pytestmark = pytest.mark.serial_modem

CONTROL, TRAFFIC = 101, 102


@pytest.fixture
def site(tmp_path):
    with adapter_site(tmp_path) as site:
        yield site


def phases(pins):
    names = {0: "idle", PTT: "keyed", PTT | SPEECH: "speech", PTT | FFSK: "signalling"}
    return [(names[key], len(list(run)) / BAUD) for key, run in groupby(each & (PTT | SPEECH | FFSK) for each in pins)]


def in_a_call(site, first=1):
    a, b = site.add_radios(2, first=first)
    site.wait(lambda: a.on_control and b.on_control)
    assert site.wait(a.call(b)).channel == TRAFFIC
    site.run(0.3)
    a.talk()
    site.wait(lambda: site.pins[TRAFFIC][-1] & SPEECH, 1)
    return a, b


def test_a_registration_and_a_whole_call(site):
    a, b = site.add_radios(2)
    site.wait(lambda: a.on_control and b.on_control)
    began = site.clock.now
    assert site.wait(a.register()).reply_names[-1] == "ACK(0)"
    assert site.wait(a.call(b)).channel == TRAFFIC
    for radio, seconds in ((a, 4), (b, 1)):  # the first is longer than a pause that would end an item
        site.run(0.5)
        radio.talk(seconds)
        site.run(seconds + 0.5)
    a.hang_up()
    site.wait(lambda: b.on_control and idle(site.pins[TRAFFIC][-1]))
    assert b.calls[-1].ending == "cleared"

    traffic = phases(site.pins[TRAFFIC][began:])
    expected = ["idle", "keyed", "speech", "keyed", "speech", "keyed", "signalling", "keyed", "idle"]
    assert [name for name, _ in traffic] == expected
    assert [seconds for name, seconds in traffic if name == "speech"] == pytest.approx([4, 1], abs=0.1)

    assert [name for name, _ in phases(site.pins[CONTROL][began:])] == ["signalling"]
    words = [each for each in site.sent(link="forward", channel=CONTROL) if each.end > began]
    assert {after.end - before.end for before, after in pairwise(words)} == {SLOT_BITS}
    assert site.sent("AHY")[0].slot == site.sent("RQS")[0].slot + 1
    site.until(lambda: site.logged("call", outcome="completed") and site.logged("registration", radio="20/1"))
    assert site.logged("channel", state="fault") == site.logged("alarm", name="latency") == []

    assert site.stop() == 0
    site.run_without_host(0.02)  # the boards read the release frame; the firmware's own time-out would take 0.5 s
    assert all(idle(pins[-1]) for pins in site.pins.values())


def test_collisions_and_a_dirty_line(site):
    def longest_frame(seconds, action):
        since = site.slot + 1
        for _ in range(round(seconds * BAUD / SLOT_BITS)):
            action()
            site.run(SLOT_BITS / BAUD)
        return max(getattr(each.word, "n", 0) for each in site.sent(link="forward", channel=CONTROL, since=since))

    calm = longest_frame(1, lambda: None)
    assert longest_frame(1.5, lambda: [site.inject(RQS(pfix=20, ident1=8, ident2=n)) for n in (6, 7)]) > calm

    rng = random.Random(1)

    def dirty(data):
        at = rng.randrange(len(data) + 1)
        return data[:at] + rng.randbytes(rng.randrange(1, 30)) + data[at:] if rng.random() < 0.05 else data

    in_a_call(site)
    for cable in site.cables.values():
        cable.to_host = cable.to_board = dirty
    began = site.clock.now
    site.run(4)
    assert [name for name, _ in phases(site.pins[TRAFFIC][began:])] == ["speech"]
    assert [name for name, _ in phases(site.pins[CONTROL][began:])] == ["signalling"]
    words = [each for each in site.sent(link="forward", channel=CONTROL) if each.end > began]
    assert {each.end % SLOT_BITS for each in words} == {words[0].end % SLOT_BITS} and len(words) > 10
    assert site.logged("channel", state="fault") == []


def test_a_replug_and_a_reset_heal_and_a_dead_daemon_unkeys(site):
    a, b = in_a_call(site)
    site.cables[TRAFFIC].unplug()
    site.until(lambda: site.logged("channel", channel=TRAFFIC, state="fault"))
    site.run(20)  # the call waits so long for another channel
    site.until(lambda: site.logged("call", outcome="channel_fault"))
    assert site.logged("channel", channel=TRAFFIC)[-1]["state"] == "fault"
    a.switch_off()
    site.cables[TRAFFIC].plug_in()
    site.until(lambda: site.logged("channel", channel=TRAFFIC)[-1]["state"] == "idle")
    site.wait(lambda: b.on_control)

    site.cables[CONTROL].board.hang(interrupts=False)
    site.until(lambda: site.logged("channel", channel=CONTROL, state="fault"))
    assert "restarted by its watchdog" in str(site.logged("alarm"))
    site.until(lambda: site.logged("channel", channel=CONTROL)[-1]["state"] == "control")
    in_a_call(site, first=3)

    site.daemon.kill()
    site.daemon.wait()
    site.run_without_host(0.6)
    assert all(idle(pins[-1]) and not idle(pins[-BAUD // 2]) for pins in site.pins.values())


def test_an_adapter_that_hears_the_control_channel_serves_calls_and_warns(site):
    site.receivers[CONTROL].leak = site.receivers[TRAFFIC].leak = CONTROL, 40
    absent = site.add_radio("20/50")
    assert site.wait(absent.call("20/999")).reply_names[-1] == "ACKV(0)"
    in_a_call(site)
    site.until(lambda: len(site.logged("alarm", name="leak")) == 2)
