import fcntl
import os
import sys
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from tests.support.machine import SerialPort, fake_machine
from tests.support.peers.rigctld import Rigctld
from tsc.cli.doctor import audio
from tsc.web.client import Client

CARD = {"backend": "soundcard", "usb_port": "1-1.3"}


@pytest.fixture
def opened(monkeypatch):
    names = []
    monkeypatch.setattr(audio, "check", lambda settings, usable, seconds: names.extend(usable) or ())
    return names


@pytest.fixture
def root(tmp_path, monkeypatch, opened):
    root = fake_machine(tmp_path / "root", monkeypatch)
    write(root / "dev/snd/controlC1", "")
    return root


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def hold(root, program):
    write(root / "proc/asound/card1/pcm0p/sub0/status", "state: RUNNING\nowner_pid   : 812\n")
    write(root / "proc/812/comm", program)


def test_a_card_and_its_pins_are_found_and_no_port_is_opened(doctor, root, opened, monkeypatch):
    with SerialPort(monkeypatch) as port:
        found = doctor({"ptt": {"type": "serial", "device": port.path}, "cos": {"type": "cm108"}}, interface=CARD)
    assert [each.verdict for each in found["sound card"] + found["lines"]] == ["ok"] * 3
    assert (found["lines"][1].text, port.history) == (f"COS of channel 101: {root}/dev/hidraw4 is there", [])
    assert opened == ["rack"]


def test_what_is_missing_is_named(doctor, root, opened):
    channel = {"ptt": {"type": "cm108"}, "cos": {"type": "serial", "device": f"{root}/dev/ttyUSB7"}}
    found = doctor(channel, interface=CARD | {"usb_port": "3-1"})
    assert "rack: sound card at USB 3-1 was not found" in found["sound card"][0].text
    assert "cannot find the CM108 pins" in found["lines"][0].text
    assert (found["lines"][1].text, opened) == (f"COS of channel 101: {root}/dev/ttyUSB7 does not exist", [])
    assert doctor(interface={"backend": "serial", "device": f"{root}/dev/ttyACM0"})["adapter"][0].verdict == "fault"


def test_a_card_that_this_user_may_not_open(doctor, root, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: "controlC1" not in str(path))
    (found,) = doctor(interface=CARD)["permissions"]
    assert (found.verdict, f"may not use {root}/dev/snd/controlC1" in found.text) == ("fault", True)


@pytest.mark.parametrize(
    ("program", "topic", "cure"),
    [
        ("pipewire", "sound server", "mask --now pipewire.socket"),
        ("pulseaudio", "sound server", "mask --now pulseaudio.socket"),
        ("arecord", "sound card", "stop that program"),
    ],
)
def test_a_program_that_holds_the_card(doctor, root, opened, program, topic, cure):
    hold(root, program)
    (found,) = doctor(interface=CARD)[topic]
    assert (found.text, cure in found.cure, opened) == (f"rack: {program} (process 812) holds the card", True, [])


def test_a_sound_server_that_may_take_the_card_later(doctor, root):
    write(root / "proc/812/comm", "pipewire\n")
    assert doctor(interface=CARD)["sound server"][0].verdict == "warning"
    write(root / "run/udev/data/+sound:card1", "E:ACP_IGNORE=1\n")
    assert "sound server" not in doctor(interface=CARD)


def test_a_gpio_line_that_is_taken_or_absent(doctor, root, monkeypatch):
    def line_info(line):
        if line > 27:
            raise ValueError
        return SimpleNamespace(used=line == 14, consumer="uart0")

    chip = SimpleNamespace(get_line_info=line_info, get_info=lambda: SimpleNamespace(num_lines=28))
    monkeypatch.setitem(sys.modules, "gpiod", MagicMock(**{"Chip.return_value.__enter__.return_value": chip}))
    write(path := root / "dev/gpiochip0", "")
    found = doctor(*({"ptt": {"type": "gpio", "device": str(path), "line": line}} for line in (17, 14, 40)))
    assert [each.text.partition(": ")[2] for each in found["lines"]] == [
        f"{path} is there",
        f"line 14 of {path} is taken by uart0",
        f"{path} lacks line 40: it has 0 to 27",
    ]


def test_beside_a_running_site_nothing_is_opened_and_its_alarms_are_listed(doctor, root, opened, tmp_path, monkeypatch):
    alarm = {"alarm": "leak:101", "severity": "warning", "text": "Channel 101 hears itself; keep the cables apart"}
    monkeypatch.setattr(Client, "ask", lambda *_: {"alarms": [alarm]})
    monkeypatch.setattr("tsc.cli.doctor.lines.RigctldLines", None)
    hold(root, "mpt-tsc")
    (tmp_path / "state").mkdir()
    fcntl.flock(handle := os.open(tmp_path / "state", os.O_RDONLY), fcntl.LOCK_EX)
    found = doctor({"ptt": {"type": "rigctld"}}, interface=CARD, web={})
    os.close(handle)
    assert (found["sound card"][0].verdict, found["rigctld"][0].verdict, opened) == ("ok", "skipped", [])
    assert found["alarms"] == [("warning", "alarms", "leak:101: Channel 101 hears itself", "keep the cables apart")]


@pytest.mark.rigctld
def test_rigctld_is_only_asked(doctor):
    with Rigctld() as radio:
        assert [each.verdict for each in doctor({"ptt": radio.line, "cos": radio.line})["rigctld"]] == ["ok", "ok"]
        radio.key()
        assert (doctor({"ptt": radio.line})["rigctld"][0].cure, radio.keyed) == ("run `mpt-tsc unkey`", True)
    assert f"rigctld at {radio.address} is not running" in doctor({"ptt": radio.line})["rigctld"][0].text


@pytest.mark.rigctld
def test_a_rigctld_that_has_no_ptt(doctor):
    with Rigctld(ptt=False) as radio:
        assert "--ptt-type" in doctor({"ptt": radio.line})["rigctld"][0].cure
