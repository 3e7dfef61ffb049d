"""The /sys, /proc and /dev of a computer with two identical USB sound cards, and a serial port's lines."""

import fcntl
import os
import pty
import struct
import termios

from radio_io.system import sysfs

CARDS = """\
 0 [PCH            ]: HDA-Intel - HDA Intel PCH
                      HDA Intel PCH at 0xf7f30000 irq 32
 1 [Device         ]: USB-Audio - USB PnP Sound Device
                      C-Media Electronics Inc. USB PnP Sound Device at usb-0000:00:14.0-1.3, full speed
 2 [Device_1       ]: USB-Audio - USB PnP Sound Device
                      C-Media Electronics Inc. USB PnP Sound Device at usb-0000:00:14.0-1.2, full speed
"""
PCMS = """\
00-00: ALC892 Analog : ALC892 Analog : playback 1 : capture 1
00-03: HDMI 0 : HDMI 0 : playback 1
01-00: USB Audio : USB Audio : playback 1 : capture 1
02-00: USB Audio : USB Audio : playback 1 : capture 1
"""


def fake_machine(root, monkeypatch):
    def add(kind, name, parent, **files):
        folder = root / "sys/devices/pci0000:00" / parent / kind / name
        folder.mkdir(parents=True)
        (folder / "device").symlink_to(folder.parent)
        for file, text in files.items():
            (folder.parent if file == "uevent" else folder).joinpath(file).write_text(text)
        (root / "sys/class" / kind).mkdir(parents=True, exist_ok=True)
        (root / "sys/class" / kind / name).symlink_to(folder)
        (root / "dev" / name).touch()

    for folder in ("proc/asound", "dev/serial/by-path"):
        (root / folder).mkdir(parents=True)
    (root / "proc/asound/cards").write_text(CARDS)
    (root / "proc/asound/pcm").write_text(PCMS)
    add("sound", "card0", "0000:00:1f.3", id="PCH")
    for number, socket, card in ((1, "1-1.3", "Device"), (2, "1-1.2", "Device_1")):
        add("sound", f"card{number}", f"usb1/1-1/{socket}/{socket}:1.0", id=card)
        chip = "HID_ID=0003:00000D8C:0000013C\nHID_NAME=USB PnP Sound Device\n"
        add("hidraw", f"hidraw{number + 3}", f"usb1/1-1/{socket}/{socket}:1.3", uevent=chip)
    add("hidraw", "hidraw0", "usb1/1-2/1-2:1.0", uevent="HID_ID=0003:0000046D:0000C31C\nHID_NAME=Keyboard\n")
    add("tty", "ttyUSB0", "usb1/1-4/1-4:1.0")
    add("tty", "ttyS1", "serial8250", type="0")
    (root / "dev/serial/by-path/usb-0:4:1.0-port0").symlink_to("../../ttyUSB0")
    monkeypatch.setattr(sysfs, "ROOT", root)
    return root


class SerialPort:
    """A pty, with the control lines that it lacks faked at the ioctl. Linux has raised RTS and DTR on opening it."""

    def __init__(self, monkeypatch):
        self._ends = pty.openpty()
        self.path = os.ttyname(self._ends[1])
        self.lines = termios.TIOCM_RTS | termios.TIOCM_DTR
        self.history = []
        self._real_ioctl = fcntl.ioctl
        monkeypatch.setattr(fcntl, "ioctl", self._ioctl)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for end in self._ends:
            os.close(end)

    @property
    def outputs(self):
        return {name for name, bit in (("rts", termios.TIOCM_RTS), ("dtr", termios.TIOCM_DTR)) if self.lines & bit}

    @property
    def drops_lines_on_close(self):
        return bool(termios.tcgetattr(self._ends[1])[2] & termios.HUPCL)

    def _ioctl(self, fd, request, *arguments):
        if request not in (termios.TIOCMGET, termios.TIOCMBIS, termios.TIOCMBIC) or not os.isatty(fd):
            return self._real_ioctl(fd, request, *arguments)
        (bits,) = struct.unpack("i", arguments[0])
        if request != termios.TIOCMGET:
            self.lines = self.lines | bits if request == termios.TIOCMBIS else self.lines & ~bits
            self.history.append(self.outputs)
        return struct.pack("i", self.lines)
