"""Opening a card, its mixer, and what is said when either cannot be had."""

import errno
import json
import os
import shutil
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import pytest
from click.testing import CliRunner

from radio_io import inventory
from radio_io.soundcard import interface
from radio_io.soundcard.alsa.mixer import MixerSetup, set_mixer
from radio_io.soundcard.alsa.pcm import Pcm
from radio_io.soundcard.choice import CardChoice, kernel_candidates
from tests.support.alsa.card import AS_PLUGGED_IN
from tests.support.alsa.site import card_in, on_card
from tests.support.bench import Wires, eventually
from tests.support.machine import fake_machine
from tsc.cli import main
from tsc.model.events import Alarm
from tsc.runtime.hub import StartupError
from tsc.settings.sections.hardware import Ptt

pytestmark = pytest.mark.soundcard
PLAIN = {"speaker": 1, "speaker_volume": 37, "side_tone": 0, "side_tone_volume": 0}
PLAIN |= {"capture": 1, "capture_volume": 12, "agc": 0, "source": 0}


@pytest.fixture
def card(tmp_path):
    with card_in(tmp_path) as card:
        yield card


@pytest.fixture
def wires():
    with patch.dict("radio_io.lines.bank._DEVICES", serial=Wires()) as devices:
        yield devices["serial"]


def keyed(wires):
    return any(wires.written[-1].values())


PTT = {"ptt": Ptt(type="serial", device="/dev/ttyUSB0")}


def active(cell):
    latest = {alarm.alarm: alarm for alarm in cell.events(Alarm)}
    return {alarm.name: alarm.text for alarm in latest.values() if alarm.active}


async def test_an_unplugged_card_unkeys_and_comes_back_with_its_mixer_set(tmp_path, wires):
    with card_in(tmp_path, inputs=1) as card:
        async with on_card(tmp_path, card, settings={"mixer": {"capture_db": 6}}, channel=PTT) as cell:
            assert card.mixer == PLAIN | {"capture_volume": 18}
            await eventually(lambda: cell.step() or keyed(wires))
            card.unplug()
            await eventually(lambda: "was not found" in (cell.station.racks[0].fault or "") and not keyed(wires))
            assert "has been unplugged" in cell.events(Alarm)[0].text
            card.plug_in()
            await eventually(lambda: cell.step() or (keyed(wires) and not active(cell)))
            assert card.mixer == PLAIN | {"capture_volume": 18}
            (radio,) = cell.add_radios(1)
            cell.wait(lambda: radio.on_control)


def _busy(card):
    card.refuse(errno.EBUSY)
    for name, text in (("proc/asound/card1/pcm0c/sub0/status", "owner_pid   : 812"), ("proc/812/comm", "pipewire")):
        (card.root / name).parent.mkdir(parents=True)
        (card.root / name).write_text(text)


def _driverless(card):
    card.unplug()
    (card.root / "sys/bus/usb/devices/1-1.3:1.0").mkdir(parents=True)
    (card.root / "sys/bus/usb/devices/1-1.3:1.0/bInterfaceClass").write_text("01\n")


@pytest.mark.parametrize(
    ("spoil", "settings", "message"),
    [
        (lambda card: card.unplug(), {}, "sound card at USB 1-1.3 was not found. The candidates are: none"),
        (_driverless, {}, "the module snd-usb-audio is missing; run `sudo modprobe snd-usb-audio`"),
        (lambda card: shutil.rmtree(card.root / "sys/class"), {}, "Linux has loaded no sound module"),
        (_busy, {}, r"cannot be opened: it is in use by pipewire \(process 812\)"),
        (lambda card: card.refuse(errno.EACCES), {}, "dev/snd/pcmC1D0p is refused; a systemd unit needs DeviceAllow"),
        (lambda card: None, {"sample_rate": 48000}, "cannot be opened at 48000 Hz; try sample_rate: 12000"),
        (lambda card: setattr(card.playback, "channels", 1), {}, "port 1 needs 2 outputs, but .* has 1"),
    ],
)
async def test_what_keeps_a_card_from_opening_is_named_and_nothing_is_keyed(
    tmp_path, card, wires, spoil, settings, message
):
    spoil(card)
    with pytest.raises(StartupError, match=message):
        async with on_card(tmp_path, card, settings=settings, channel=PTT):
            pass
    assert wires.written and not any(level for levels in wires.written for level in levels.values())


async def test_a_lone_port_plays_on_both_sides_and_a_container_needs_no_proc_asound(tmp_path):
    with card_in(tmp_path, inputs=1) as card:
        shutil.rmtree(card.root / "proc/asound")
        for way in "pc":
            (card.root / f"sys/class/sound/pcmC1D0{way}").touch()
        async with on_card(tmp_path, card) as cell:
            cell.stall(0.3)
            left, right = np.concatenate(cell.played).T
            assert left[-100:].any() and (left == right).all()


async def test_without_the_setting_the_mixer_is_left_alone(tmp_path, card):
    async with on_card(tmp_path, card, warm_up_s=0):
        assert tuple(card.mixer.values()) == AS_PLUGGED_IN


@pytest.mark.parametrize(
    ("setup", "changes", "problem"),
    [
        (MixerSetup(), {}, None),
        (MixerSetup(-3, -10.2), {"capture_volume": 9, "speaker_volume": 27}, None),
        (MixerSetup(controls={"input source": "LINE", "Auto Gain Control": True}), {"source": 1, "agc": 1}, None),
        (MixerSetup(controls={"Mic Playback": -20}), {"side_tone": 1, "side_tone_volume": 3}, None),
        (MixerSetup(controls={"Mic Playback": "-20,0 dB"}), {"side_tone": 1, "side_tone_volume": 3}, None),
        (
            MixerSetup(capture_db=40),
            {"capture_volume": 35},
            'capture_db: "Mic" goes from -12 to 23 dB, and is set to 23',
        ),
        (MixerSetup(controls={"Input Source": "CD"}), {}, 'controls: "Input Source" takes Mic, Line'),
        (
            MixerSetup(controls={"Bass": 1, "Speaker": False}),
            {"speaker": 0},
            'has no "Bass", only "Speaker", "Mic Play',
        ),
    ],
)
def test_the_mixer_takes_all_that_it_can_and_names_the_rest(card, setup, changes, problem):
    problems = set_mixer(1, setup)
    assert card.mixer == PLAIN | changes
    assert [problem in each for each in problems] == [True] * bool(problem)


async def test_a_wrong_mixer_is_a_warning_and_the_mixer_is_set_again_after_alsactl(tmp_path, card, monkeypatch):
    timers = []
    monkeypatch.setattr(interface.threading.Timer, "start", lambda timer: timers.append(timer))
    async with on_card(tmp_path, card, settings={"mixer": {"playback_db": 6}}, warm_up_s=0) as cell:
        await eventually(lambda: active(cell))
        assert active(cell) == {"mixer": 'rack: playback_db: "Speaker" goes from -37 to 0 dB, and is set to 0'}
        set_mixer(1, MixerSetup(controls={"Auto Gain Control": True}))
        timers[0].function(*timers[0].args)
        assert card.mixer == PLAIN and len(timers) == 1


async def test_a_card_that_cannot_rewind_is_left_to_portaudio_with_a_warning(tmp_path, card, monkeypatch):
    asked = []

    def refuse(self, request, host, opened):
        asked.append((request.hardware_too, self.warnings["no_reserve"]))
        raise interface.HardwareError("PortAudio was asked")

    monkeypatch.setattr(Pcm, "can_overwrite", lambda self: False)
    monkeypatch.setattr(interface.SoundCard, "_serve_by_portaudio", refuse)
    with pytest.raises(StartupError, match="PortAudio was asked"):
        async with on_card(tmp_path, card):
            pass
    assert asked[0][0] and "a stall of the computer will break its slots: its driver cannot rewind" in asked[0][1]


def test_devices_lists_the_card_and_its_mixer_but_no_alias(card):
    (listed,) = json.loads(CliRunner().invoke(main, ["devices", "--json"]).output)["sound_cards"]
    assert (listed["name"], listed["detail"]) == ("USB PnP Sound Device: Audio (hw:1,0)", "ALSA, 2 in, 2 out")
    assert (listed["settings"], listed["problem"]) == ({"backend": "soundcard", "usb_port": "1-1.3"}, None)
    assert listed["mixer"]["Mic Capture"] == "-12 to 23 dB, true or false"
    _busy(card)
    assert "! it is in use by pipewire" in CliRunner().invoke(main, ["devices"]).output


def test_each_suggestion_of_devices_chooses_its_own_device(tmp_path, monkeypatch):
    root = fake_machine(tmp_path, monkeypatch)
    with (root / "proc/asound/pcm").open("a") as pcms:
        pcms.write("00-01: ALC892 Analog : ALC892 Analog : playback 1 : capture 1\n")
        pcms.write("02-01: USB Audio : USB Audio #1 : playback 1 : capture 1\n")
    monkeypatch.setattr(inventory, "candidates", list)
    cards, chosen = kernel_candidates(), {}
    for device in inventory.sound_cards():
        if settings := {key: value for key, value in device.settings.items() if key != "backend"}:
            assert CardChoice(**settings).pick(cards).name == device.name
            chosen[device.name[-4:-1]] = settings
        else:
            assert "output only" in device.detail and device.problem is None
    assert (chosen["0,0"], chosen["0,1"]) == ({"device": "hw:PCH,0"}, {"device": "hw:PCH,1"})
    assert chosen["2,1"] == {"usb_port": "1-1.2", "device": "USB PnP Sound Device: Audio #1"} and len(chosen) == 5


def test_a_helper_whose_real_time_thread_spins_is_killed_by_the_kernel():
    spin = (
        "import os; from radio_io.system.priority import *; die_rather_than_spin(); ask_for_real_time()\n"
        "if os.sched_getscheduler(0) == os.SCHED_OTHER: print(resource.getrlimit(resource.RLIMIT_RTTIME)[1]); exit()\n"
        "while True: pass"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    ended = subprocess.run([sys.executable, "-c", spin], env=environment, capture_output=True, timeout=60, check=False)
    assert (ended.returncode, ended.stdout) in ((-9, b""), (0, b"200000\n")), (
        "without the priority, only the limit shows"
    )
