import errno
import os
import socket
import termios
import threading
from types import SimpleNamespace

import gpiod
import pytest
from gpiod.line import Direction, Value

from radio_io.interface import HardwareError
from radio_io.lines import Bank, Keyer, Line, banks_of, keyer
from radio_io.soundcard.choice import CardChoice
from radio_io.system import permissions
from tests.support.bench import eventually
from tests.support.machine import SerialPort, fake_machine


@pytest.fixture
def port(monkeypatch):
    with SerialPort(monkeypatch) as serial:
        yield serial


def test_serial_lines_are_idle_at_open_and_at_close(port):
    rts, dtr, cts = (Line("serial", port.path, pin) for pin in ("rts", "dtr", "cts"))
    no_dcd = Line("serial", port.path, "dcd", invert=True)
    (bank,) = banks_of([rts, dtr], [cts, no_dcd])
    bank.open()
    assert port.history[0] == set() and port.drops_lines_on_close
    bank.key([dtr])
    assert port.outputs == {"dtr"}
    assert bank.carriers() == {cts: False, no_dcd: True}
    port.lines |= termios.TIOCM_CTS | termios.TIOCM_CD
    assert bank.carriers() == {cts: True, no_dcd: False}
    bank.close()
    assert port.outputs == set()


def test_closing_a_port_does_not_key_an_inverted_line(port):
    rts = Line("serial", port.path, "rts", invert=True)
    bank = Bank([rts], [])
    bank.key([rts])
    assert "rts" not in port.outputs
    bank.close()
    assert "rts" in port.outputs and not port.drops_lines_on_close


def test_two_names_of_one_port_share_it(tmp_path):
    (tmp_path / "alias").symlink_to(tmp_path / "port")
    lines = [
        Line("serial", str(tmp_path / name), pin) for name, pin in (("port", "rts"), ("alias", "dtr"), ("b", "rts"))
    ]
    assert [len(bank.ptt) for bank in banks_of(lines)] == [2, 1]


@pytest.mark.parametrize(
    ("kind", "name", "message"),
    [
        ("serial", "absent", "does not exist"),
        ("serial", "file", "not the right kind of device"),
        ("gpio", "absent", "does not exist"),
        ("gpio", "file", "not the right kind of device"),
    ],
)
def test_a_wrong_device_is_explained(tmp_path, kind, name, message):
    (tmp_path / "file").touch()
    with pytest.raises(HardwareError, match=message):
        Bank([Line(kind, str(tmp_path / name), "rts")], []).open()


@pytest.mark.parametrize(
    ("mode", "members", "cure"),
    [(0o660, [], "usermod -aG dialout radio"), (0o660, ["radio"], "next login"), (0o600, [], "udev rules")],
)
def test_a_refusal_shows_its_cure(monkeypatch, mode, members, cure):
    system = SimpleNamespace(R_OK=4, W_OK=2, getuid=lambda: 1000, access=lambda *_: False)
    system.stat = lambda path: SimpleNamespace(st_gid=20, st_mode=mode)
    monkeypatch.setattr(permissions, "os", system)
    monkeypatch.setattr(permissions.pwd, "getpwuid", lambda uid: SimpleNamespace(pw_name="radio"))
    monkeypatch.setattr(permissions.grp, "getgrgid", lambda gid: SimpleNamespace(gr_name="dialout", gr_mem=members))
    assert cure in permissions.explain("/dev/ttyUSB0", PermissionError(errno.EACCES, "denied"))


def test_cm108_pins_are_found_through_their_sound_card(tmp_path, monkeypatch):
    root = fake_machine(tmp_path, monkeypatch)
    card = CardChoice(usb_port="1-1.2")
    first, third = Line("cm108", card, "gpio1", invert=True), Line("cm108", card, "gpio3")
    bank = Bank([first, third], [])
    bank.key([first, third])
    bank.close()
    assert (root / "dev/hidraw5").read_bytes().hex(" ", 5) == "0000010500 0000040500 0000010500"
    with pytest.raises(HardwareError, match="several cards fit"):
        Bank([Line("cm108", CardChoice("USB PnP"), "gpio3")], []).open()


def test_cm108_cos_follows_reports_and_a_lost_chip_is_an_error(monkeypatch):
    chip, host = socket.socketpair(type=socket.SOCK_SEQPACKET)
    host.setblocking(False)
    cos = Line("cm108", "/dev/hidraw9", "vol_down")
    bank = Bank([], [cos])
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", lambda *_: host.detach())
        assert bank.carriers() == {cos: False}
    chip.send(bytes([1, 0, 0, 0]))
    chip.send(bytes([2, 0, 0, 0]))
    assert bank.carriers() == bank.carriers() == {cos: True}
    chip.close()
    with pytest.raises(HardwareError, match="No such device"):
        bank.carriers()


def test_gpio_lines_are_requested_at_their_idle_level(monkeypatch):
    class Chip(SimpleNamespace):
        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

    def request_lines(config, consumer):
        asked.update({line: (each.direction, each.output_value) for line, each in config.items()})
        return SimpleNamespace(set_values=written.append, get_value=lambda line: Value.ACTIVE, release=lambda: None)

    asked, written = {}, []
    monkeypatch.setattr(gpiod, "Chip", lambda path: Chip(request_lines=request_lines))
    ptt, cos = Line("gpio", "/dev/gpiochip0", "17", invert=True), Line("gpio", "/dev/gpiochip0", "GPIO27")
    bank = Bank([ptt], [cos])
    bank.key([ptt])
    assert bank.carriers() == {cos: True}
    bank.close()
    assert asked[17] == (Direction.OUTPUT, Value.ACTIVE) and asked["GPIO27"][0] is Direction.INPUT
    assert written == [{17: Value.INACTIVE}, {17: Value.ACTIVE}]


async def test_a_device_that_hangs_is_reported_and_holds_nobody_up(port, monkeypatch):
    line, released = Line("serial", port.path, "rts"), threading.Event()
    worker = Keyer(Bank([line], []))
    monkeypatch.setattr(worker.bank, "key", lambda keyed: released.wait())
    worker.start()
    with monkeypatch.context() as patch:
        patch.setattr(keyer, "_HUNG_S", 0.05)
        worker.key(line, True)
        await eventually(lambda: worker.error)
        assert worker.error == f"{port.path} does not answer"
    released.set()
    worker.stop()


@pytest.mark.parametrize(("ptt", "cos"), [(["rts"], []), (["dtr"], []), ([], ["cts"])])
def test_an_output_that_is_not_used_does_not_stay_raised(port, ptt, cos):
    bank = Bank(*([Line("serial", port.path, pin) for pin in pins] for pins in (ptt, cos)))
    bank.open()
    assert port.history[0] == set(), "both drop at once, since one alone keys some interfaces"
    bank.key(bank.ptt)
    assert port.outputs == set(ptt)
    bank.close()


async def test_an_unkeying_is_never_missed_by_a_slow_device(port, monkeypatch):
    line, released, written = Line("serial", port.path, "rts"), threading.Event(), []
    worker = Keyer(Bank([line], []))
    monkeypatch.setattr(keyer, "LEASE_S", 600)
    monkeypatch.setattr(worker.bank, "key", lambda keyed: written.append(bool(keyed)) or released.wait())
    worker.key(line, True)
    worker.start()
    await eventually(lambda: written)
    worker.key(line, False)
    worker.key(line, True)
    released.set()
    await eventually(lambda: len(written) >= 3)
    worker.stop()
    assert written[:3] == [True, False, True]


@pytest.mark.parametrize(("renewed", "keyed"), [(True, [True]), (False, [True, False])])
def test_a_stall_of_the_whole_computer_unkeys_only_if_the_audio_does_not_come_back(port, monkeypatch, renewed, keyed):
    line, now, written, pauses = Line("serial", port.path, "rts"), [100.0], [], [0.8, 0.05, 0.1, 0.1, 0.1]
    monkeypatch.setattr(keyer, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(keyer, "_REWRITE_S", 600)
    worker = Keyer(Bank([line], []))

    def wait(seconds):
        now[0] += pauses.pop(0)
        worker._stopping = not pauses
        if renewed and len(pauses) < 4:
            worker.key(line, True)

    monkeypatch.setattr(worker.bank, "key", lambda lines: written.append(bool(lines)))
    monkeypatch.setattr(worker.bank, "close", lambda: None)
    monkeypatch.setattr(worker._wake, "wait", wait)
    worker.key(line, True)
    worker._run()
    assert written == keyed
