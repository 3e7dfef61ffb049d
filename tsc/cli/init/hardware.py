"""What a channel can be wired to: as this computer has it, and as the flags of `init` spell it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from radio_io import inventory
from tsc.model.trunking import MAX_CHANNELS
from tsc.settings.starter import Settings

Purpose = Literal["ptt", "cos"]
ADAPTERS_OWN: Settings = {"type": "adapter"}
_SERIAL_PINS = {"ptt": ("rts", "dtr"), "cos": ("cts", "dcd", "dsr", "ri")}
_USB_INTERFACE = re.compile(r"\d+\.\d+")  # the end of a name under /dev/gpio/by-path, and no line
_CM108_PINS = {"ptt": "GPIO3", "cos": "VOLDN"}


@dataclass(frozen=True)
class Option:
    label: str
    settings: Settings | None
    likely: bool = False  # it is taken when nobody chooses
    ports: int = 1  # how many channels it serves


class Computer:
    """Nothing is looked for until it is needed, and no serial port is opened."""

    @cached_property
    def interfaces(self) -> list[Option]:
        """Only a USB card or an SDR is likely: a card that is built in has the loudspeakers."""
        cards = [
            Option(_label(card), card.settings, "usb_port" in card.settings and not card.problem, _ports(card))
            for card in inventory.sound_cards()
            if card.settings
        ]
        adapters = [
            Option(f"A modem adapter on {_label(port)}", {"backend": "serial", "device": port.settings["device"]})
            for port in self._serial_ports
        ]
        sdrs = [
            Option(f"The SDR {_label(sdr)}", sdr.settings, not sdr.problem, MAX_CHANNELS)
            for sdr in inventory.sdrs()
            if "backend" in sdr.settings
        ]
        return sorted(cards + sdrs, key=lambda each: not each.likely) + adapters

    def lines(self, purpose: Purpose, interface: Settings) -> Iterator[Option]:
        """For a channel on a sound card. COS is never likely: an input that is not wired may read as a carrier."""
        socket = f"usb_port {interface.get('usb_port')}"
        if any(chip.detail.endswith(socket) for chip in inventory.cm108_chips()):
            yield Option(f"The sound card's own pin, {_CM108_PINS[purpose]}", {"type": "cm108"}, purpose == "ptt")
        for port in self._serial_ports:
            for pin in _SERIAL_PINS[purpose][:2]:
                yield Option(f"{pin.upper()} of {_label(port)}", port.settings | {"line": pin})

    @cached_property
    def _serial_ports(self) -> list[inventory.Device]:
        return inventory.serial_ports()


def _label(device: inventory.Device) -> str:
    socket = device.settings.get("usb_port")
    label = f"{device.name} in USB socket {socket}" if socket else device.name
    return f"{label} (but {device.problem})" if device.problem else label


def _ports(card: inventory.Device) -> int:
    counts = re.search(r"(\d+) in, (\d+) out", card.detail)
    return min(map(int, counts.groups())) if counts else 1


def parse_interface(text: str) -> Settings:
    """A USB socket such as `1-1.3`, the serial port of a modem adapter, an SDR, or else a sound card's name."""
    if re.search(r"(^|,) *driver *=", text):
        return {"backend": "sdr", "device": text}
    if text.startswith("/dev/"):
        return {"backend": "serial", "device": text}
    return {"backend": "soundcard", "usb_port" if re.fullmatch(r"\d+-\d+(\.\d+)*", text) else "device": text}


def parse_line(purpose: Purpose, text: str) -> Settings | None:
    kind, _, rest = text.strip().partition(":")
    match kind.lower():
        case "none" | "no":
            return None
        case "cm108" | "adapter":
            return {"type": kind.lower()} | ({"line": rest} if rest else {})
        case "rigctld":
            return {"type": "rigctld"} | ({"device": rest} if rest else {})
    device, _, pin = text.strip().rpartition(":")  # a path under /dev/serial/by-path has colons of its own
    is_gpio = "gpiochip" in text or kind.startswith("/dev/gpio/")
    if is_gpio and device and not _USB_INTERFACE.fullmatch(pin):
        return {"type": "gpio", "device": device, "line": pin}
    if device and pin.isalpha():
        return {"type": "serial", "device": device, "line": pin.lower()}
    if kind.startswith("/") and not is_gpio:
        return {"type": "serial", "device": text.strip(), "line": _SERIAL_PINS[purpose][0]}
    example = f"/dev/ttyUSB0:{_SERIAL_PINS[purpose][0]}"
    raise ValueError(f"write none, cm108, adapter, {example}, /dev/gpiochip0:17 or rigctld:127.0.0.1:4532")
