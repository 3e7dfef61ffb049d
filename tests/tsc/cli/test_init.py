"""The guided start. `tests/test_how_to.py` runs it in a real terminal."""

import socket
from pathlib import Path

import pytest
from click.testing import CliRunner, _NamedTextIOWrapper

from radio_io import inventory
from tests.support.machine import fake_machine
from tsc.cli import init, main
from tsc.settings.loader import load_site

MONO, STEREO = ({"backend": "soundcard", "usb_port": socket} for socket in ("1-1.3", "1-1.2"))
BUILT_IN = inventory.Device("HDA Intel PCH", "ALSA, 2 in, 2 out", {"backend": "soundcard", "device": "PCH"})
CARDS = [
    BUILT_IN,
    inventory.Device("USB PnP Sound Device", "ALSA, 1 in, 2 out", MONO),
    inventory.Device("USB PnP Sound Device", "ALSA, 2 in, 2 out", STEREO),
]


@pytest.fixture(autouse=True)
def computer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MPT_TSC_CONFIG", raising=False)
    monkeypatch.setattr(inventory, "sound_cards", lambda: CARDS)
    fake_machine(tmp_path / "machine", monkeypatch)


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setattr(_NamedTextIOWrapper, "isatty", lambda _: True)


def run(*arguments, answers=()):
    return CliRunner().invoke(main, ["init", *arguments], input="".join(f"{each}\n" for each in answers))


def wiring():
    settings = load_site("site.yaml").settings
    return [
        (
            each.number,
            getattr(card := settings.interfaces[each.interface], "usb_port", card.backend),
            each.port,
            *(line and f"{line.type} {line.pin}".strip() for line in (each.ptt, each.cos)),
        )
        for each in settings.channels
    ]


def test_enter_alone_gives_one_channel_on_the_usb_card_with_the_dashboard(terminal):
    assert run(answers=[""] * 8).exit_code == 0
    site = load_site("site.yaml")
    assert wiring() == [(101, "1-1.3", 0, "cm108 gpio3", None)]
    assert site.settings.interfaces["rack"].mixer is not None
    assert site.settings.web and not site.warnings


def test_each_channel_is_offered_what_is_still_free_and_a_wrong_answer_is_asked_again(terminal):
    channels = ["165.000", "1-9", "202.4625 MHz, 7-8"]
    first, second, third = ["", "1"], ["", "", "/dev/gpiochip0", "/dev/gpiochip0:17"], ["", "1", "/dev/ttyS9:cs", ""]
    radios = ["220/2500/2000", "220/2500/200-209, 20/7", "220/2500/201", "220/5500/900"]
    result = run(answers=["9", "1", "north", "z", "0x5109", *channels, *first, *second, *third, *radios])
    assert result.exit_code == 0, result.output
    assert result.output.count("Error: ") == 8
    assert wiring() == [
        (101, "1-1.3", 0, "cm108 gpio3", "cm108 vol_down"),
        (7, "1-1.2", 0, "cm108 gpio3", "gpio 17"),
        (8, "1-1.2", 1, "serial rts", None),
    ]
    site = load_site("site.yaml")
    assert (site.settings.site.name, site.settings.site.system_code, len(site.directory.units)) == ("north", 0x5109, 11)
    assert list(map(site.directory.dialled, site.directory.groups)) == ["220/5500/900"]


def test_with_no_hardware_it_offers_simulated_radios(terminal, monkeypatch):
    monkeypatch.setattr(inventory, "sound_cards", list)
    monkeypatch.setattr(inventory, "serial_ports", list)
    assert (run(answers=["n"]).exit_code, Path("site.yaml").exists()) == (1, False)
    assert run(answers=[""]).exit_code == 0
    assert [backend for _, backend, *_ in wiring()] == ["simulated"] * 2
    assert load_site("site.yaml").settings.site.state_dir.parts[-2:] == ("state", "simulated")


def test_nothing_is_asked_about_a_file_that_is_there_or_written_after_an_abort(terminal):
    assert (run(answers=["1", "north"]).exit_code, Path("site.yaml").exists()) == (1, False)
    Path("site.yaml").write_text("mine")
    assert run().output.startswith("Error: site.yaml is there already")


def test_without_a_terminal_it_looks_for_nothing_and_opens_no_port():
    assert run().exit_code == 0
    assert wiring() == [(101, "pipe", 0, None, None), (102, "pipe", 1, None, None)]
    assert load_site("site.yaml").settings.web is None


def test_yes_takes_the_likeliest_hardware_but_never_the_loudspeakers(monkeypatch):
    assert "no PTT line for channel 3," in run("--yes", "--channels", "1-3", "--radios", "any").output
    assert [each[1:3] for each in wiring()] == [("1-1.3", 0), ("1-1.2", 0), ("1-1.2", 1)]
    assert load_site("site.yaml").settings.site.access == "open"
    assert "serves 3, not 4" in run("--yes", "--force", "--channels", "1-4").output
    monkeypatch.setattr(inventory, "sound_cards", lambda: [BUILT_IN])
    assert "with simulated radios" in run("--yes", "--force").output


def test_flags_wire_each_channel():
    devices = ["--device", "1-1.3", "--device", "/dev/ttyACM0", "--channels", "5,6"]
    lines = ["--ptt", "/dev/serial/by-path/usb-0:4:1.0-port0:DTR", "--cos", "rigctld:127.0.0.1:4533"]
    assert run(*devices, *lines, "--dashboard").exit_code == 0
    assert wiring() == [(5, "1-1.3", 0, "serial dtr", "rigctld dcd"), (6, "serial", 0, "adapter", "adapter")]
    settings = load_site("site.yaml").settings
    assert settings.web and settings.channels[0].ptt.device == "/dev/serial/by-path/usb-0:4:1.0-port0"


def test_a_usb_gpio_chip_is_taken_by_its_lasting_name():
    chip = "/dev/gpio/by-path/usb-0:4:1.0"
    assert "/dev/gpiochip0:17" in run("--device", "1-1.3", "--channels", "5", "--ptt", chip).output
    assert run("--device", "1-1.3", "--channels", "5", "--ptt", f"{chip}:2").exit_code == 0
    assert wiring() == [(5, "1-1.3", 0, "gpio 2", None)]
    assert load_site("site.yaml").settings.channels[0].ptt.device == chip


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--simulate", "--device", "x"], "--simulate uses no hardware"),
        (["--ptt", "rts"], "--ptt: write none, cm108"),
        (["--channels", "1-3", "--device", "a", "--device", "b"], "once for each"),
        (["--channels", "9-3"], "write channel numbers as in"),
        (["--radios", "20/1", "--groups", "20/1"], "a unit or a group, not both"),
    ],
)
def test_a_wrong_flag_is_named(arguments, message):
    result = run(*arguments)
    assert (result.exit_code, Path("site.yaml").exists()) == (2, False)
    assert message in result.output


def test_a_port_that_is_taken_is_passed_over(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr(init, "DEFAULT_PORT", taken.getsockname()[1])
        assert run("--simulate").exit_code == 0
        assert load_site("site.yaml").settings.web.port > taken.getsockname()[1]
