"""The devices on this computer that a site could use. No serial port is opened, since that could key a radio."""

import os
from contextlib import closing, suppress
from dataclasses import dataclass, field

from radio_io.interface import HardwareError
from radio_io.lines.cm108 import VENDORS
from radio_io.lines.gpio import no_library
from radio_io.sdr.soapy import process
from radio_io.soundcard.alsa.mixer import describe
from radio_io.soundcard.alsa.pcm import Pcm
from radio_io.soundcard.alsa.trouble import why_not
from radio_io.soundcard.choice import Candidate, CardChoice, NoSuchCardError, kernel_candidates
from radio_io.soundcard.process import candidates
from radio_io.system import sysfs
from radio_io.system.permissions import explain, permission_problem


@dataclass(frozen=True)
class Device:
    name: str
    detail: str = ""
    settings: dict[str, str] = field(default_factory=dict)  # what chooses it in the site file
    problem: str | None = None
    mixer: dict[str, str] = field(default_factory=dict)  # a sound card's controls, and what each takes


def sound_cards() -> list[Device]:
    """The kernel's devices, and JACK's. ALSA's aliases, such as `default`, only lead to the same cards."""
    cards = kernel_candidates()
    found = [_kernel_device(card, cards) for card in cards]
    cure = "it has no driver: the module snd-usb-audio is missing; run `sudo modprobe snd-usb-audio`"
    found += [Device(f"A card at USB {socket}", problem=cure) for socket in sysfs.driverless_audio()]
    return found + [_jack_device(each) for each in candidates() if each.system == "JACK"]


def _jack_device(card: Candidate) -> Device:
    settings = {"backend": "soundcard", "device": card.name} if card.inputs and card.outputs else {}
    return Device(card.name, f"JACK, {card.inputs} in, {card.outputs} out", settings)


def _kernel_device(each: Candidate, every: list[Candidate]) -> Device:
    assert each.card
    if not (each.inputs and each.outputs):
        return Device(each.name, f"ALSA, {'input' if each.inputs else 'output'} only, so it cannot carry a channel")
    settings, number = {"backend": "soundcard"} | _choice_of(each, every), each.card.number
    try:
        mixer = {}
        with suppress(OSError):  # it may have none
            mixer = describe(number)
        inputs, outputs = (_channels(number, each.device, capture) for capture in (True, False))
    except OSError as error:
        return Device(each.name, "ALSA", settings, why_not(number, each.device, error), mixer)
    except HardwareError as error:
        return Device(each.name, "ALSA", settings, str(error))
    return Device(each.name, f"ALSA, {inputs} in, {outputs} out", settings, mixer=mixer)


def _channels(card: int, device: int, capture: bool) -> int:
    with closing(Pcm(card, device, capture=capture)) as pcm:
        return pcm.most_channels


def _choice_of(each: Candidate, every: list[Candidate]) -> dict[str, str]:
    """The plainest settings that choose this device and no other, also after the cards are numbered anew."""
    assert each.card
    socket = {"usb_port": each.card.usb_port} if each.card.usb_port else {}
    for choice in (socket, socket | {"device": each.lasting_name}):
        with suppress(NoSuchCardError):
            if choice and CardChoice(**choice).pick(every) == each:
                return choice
    return {"device": f"hw:{each.card.id},{each.device}"}


def sdrs() -> list[Device]:
    """Only one that can receive while it transmits has the settings of a whole interface."""
    try:
        every = process.devices()
    except HardwareError as error:
        return [Device("None can be looked for", str(error))]
    found = []
    for each in every:
        if each["duplex"] or each["problem"]:
            settings = {"backend": "sdr", "device": each["device"]}
        else:
            settings = {"device" if "transmits" in each["can"] else "rx_device": each["device"]}
        detail = "; ".join(f"{verb} {text}" for verb, text in each["can"].items())
        half = ", but not at once" if len(each["can"]) == 2 and not each["duplex"] else ""
        found.append(Device(each["label"], detail + half, settings, each["problem"]))
    return found


def cm108_chips() -> list[Device]:
    """Chips of other makes count too, if they are part of a sound card."""
    sockets = {card.usb_port for card in sysfs.cards()} - {None}
    return [
        Device(each.path, f"{each.name}, usb_port {each.usb_port}", {"type": "cm108"}, permission_problem(each.path))
        for each in sysfs.hidraws()
        if each.vendor in VENDORS or each.usb_port in sockets
    ]


def serial_ports() -> list[Device]:
    folder = sysfs.ROOT / "dev/serial"
    # Cheap adapters share one serial number, so only the socket tells them apart for certain.
    lasting = {os.path.realpath(link): str(link) for kind in ("by-id", "by-path") for link in folder.glob(f"{kind}/*")}
    found = []
    for entry in sorted((sysfs.ROOT / "sys/class/tty").glob("*")):
        if (entry / "device").exists() and sysfs.text_of(entry / "type") != "0":  # 0: a placeholder with no UART
            path, socket = str(sysfs.ROOT / "dev" / entry.name), sysfs.usb_port(entry)
            settings = {"type": "serial", "device": lasting.get(path, path)}
            found.append(Device(path, f"usb_port {socket}" if socket else "", settings, permission_problem(path)))
    return found


def gpio_chips() -> list[Device]:
    lasting = {os.path.realpath(link): str(link) for link in (sysfs.ROOT / "dev/gpio/by-path").glob("*")}
    paths = map(str, sorted((sysfs.ROOT / "dev").glob("gpiochip*")))
    return [_gpio_chip(path, lasting.get(path, path)) for path in paths]


def _gpio_chip(path: str, lasting_path: str) -> Device:
    settings = {"type": "gpio", "device": lasting_path}
    try:
        import gpiod

        with gpiod.Chip(path) as chip:
            info = chip.get_info()
            lines = [chip.get_line_info(offset) for offset in range(info.num_lines)]
    except ImportError:
        return Device(path, "", settings, no_library())
    except OSError as error:
        return Device(path, "", settings, explain(path, error))
    free = " ".join(f"{line.offset}={line.name}" if line.name else str(line.offset) for line in lines if not line.used)
    return Device(path, f"{info.label}, free lines: {free or 'none'}", settings)
