"""The sound cards and hidraw devices that Linux knows, by name and by USB socket. Their numbers change."""

import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path("/")
_AUDIO_CLASS = "01"
_USB_PORT = re.compile(r"\d+-\d+(\.\d+)*")


@dataclass(frozen=True)
class Card:
    number: int
    id: str  # ALSA's short name, which a udev rule can set
    name: str
    usb_port: str | None


@dataclass(frozen=True)
class Pcm:
    """One device of a card."""

    card: int
    device: int
    name: str
    plays: bool
    captures: bool


@dataclass(frozen=True)
class Hidraw:
    path: str
    name: str
    vendor: int
    usb_port: str | None


def usb_port(entry: Path) -> str | None:
    """The socket of an entry under /sys/class."""
    return next((part for part in reversed(entry.resolve().parts) if _USB_PORT.fullmatch(part)), None)


def text_of(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def cards() -> list[Card]:
    names = dict(re.findall(r"^\s*(\d+) \[.*?\]: .*? - (.*)$", text_of(ROOT / "proc/asound/cards"), re.MULTILINE))
    entries = {entry.name.removeprefix("card"): entry for entry in (ROOT / "sys/class/sound").glob("card*")}
    found = (Card(int(n), text_of(entry / "id"), names.get(n, ""), usb_port(entry)) for n, entry in entries.items())
    return sorted(found, key=lambda card: card.number)


def pcms() -> list[Pcm]:
    """A container hides /proc/asound, and they then have no names."""
    rows = re.findall(r"^(\d+)-(\d+): .*? : (.*?)((?: : \w+ \d+)*)$", text_of(ROOT / "proc/asound/pcm"), re.MULTILINE)
    if rows:
        return [Pcm(int(card), int(n), name, "playback" in ways, "capture" in ways) for card, n, name, ways in rows]
    entries = " ".join(entry.name for entry in (ROOT / "sys/class/sound").glob("pcm*"))
    places = sorted({(int(card), int(n)) for card, n in re.findall(r"pcmC(\d+)D(\d+)", entries)})
    return [Pcm(card, n, "", f"C{card}D{n}p" in entries, f"C{card}D{n}c" in entries) for card, n in places]


def has_sound_driver() -> bool:
    return (ROOT / "sys/class/sound").exists()


def driverless_audio() -> list[str]:
    """The USB sockets with a sound card that no driver has taken."""
    parts = [
        part for part in (ROOT / "sys/bus/usb/devices").glob("*:*") if text_of(part / "bInterfaceClass") == _AUDIO_CLASS
    ]
    sockets = {part.name.partition(":")[0] for part in parts}
    return sorted(sockets - {part.name.partition(":")[0] for part in parts if (part / "driver").exists()})


def hidraws() -> list[Hidraw]:
    found = []
    for entry in sorted((ROOT / "sys/class/hidraw").glob("hidraw*")):
        facts = dict(re.findall(r"^(\w+)=(.*)$", text_of(entry / "device/uevent"), re.MULTILINE))
        vendor = int(facts.get("HID_ID", "0:0:0").split(":")[1], 16)
        found.append(Hidraw(str(ROOT / "dev" / entry.name), facts.get("HID_NAME", ""), vendor, usb_port(entry)))
    return found
