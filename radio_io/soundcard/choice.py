"""Which card the settings mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile

from radio_io.system import sysfs

_HARDWARE = re.compile(r"\s*\(hw:(\d+),(\d+)\)$")


class NoSuchCardError(Exception):
    """The text lists the candidates."""


@dataclass(frozen=True)
class Candidate:
    """A device as the kernel or PortAudio lists it. The kernel tells only whether it has inputs and outputs."""

    index: int | None  # PortAudio's
    name: str
    system: str  # ALSA or JACK
    inputs: int
    outputs: int
    card: sysfs.Card | None = None
    device: int = 0  # its number on that card

    @classmethod
    def of(cls, index: int | None, name: str, system: str, inputs: int, outputs: int) -> "Candidate":
        numbers = _HARDWARE.search(name)
        card = next((card for card in sysfs.cards() if numbers and card.number == int(numbers[1])), None)
        return cls(index, name, system, inputs, outputs, card, int(numbers[2]) if numbers else 0)

    @property
    def lasting_name(self) -> str:
        return _HARDWARE.sub("", self.name)

    def __str__(self) -> str:
        facts = [] if self.index is None else [f"{self.inputs} in, {self.outputs} out"]
        facts += [f"usb_port {self.card.usb_port}"] if self.card and self.card.usb_port else []
        return f'"{self.name}" ({", ".join(facts)})' if facts else f'"{self.name}"'


def kernel_candidates() -> list[Candidate]:
    """Also those that are in use. Nothing is opened. They have the names that PortAudio gives them."""
    cards, found = {card.number: card for card in sysfs.cards()}, []
    for each in sysfs.pcms():
        if card := cards.get(each.card):
            own = " ".join(dropwhile(card.name.split().__contains__, each.name.split())).removeprefix("- ")
            name = f"{card.name or card.id}: {own or '-'} (hw:{each.card},{each.device})"
            found.append(Candidate(None, name, "ALSA", each.captures, each.plays, card, each.device))
    return found


@dataclass(frozen=True)
class CardChoice:
    device: str | None = None
    usb_port: str | None = None

    def __str__(self) -> str:
        return " ".join(filter(None, [self.device and f'"{self.device}"', self.usb_port and f"at USB {self.usb_port}"]))

    def means_hardware(self, candidates: Sequence[Candidate]) -> bool:
        """Whether it can only be one of the kernel's cards. A part of a name might also be JACK's, or an alias."""
        wanted = (self.device or "").casefold()
        return bool(self.usb_port) or wanted.startswith("hw:") or any(wanted in _names(each) for each in candidates)

    def pick(self, candidates: Sequence[Candidate]) -> Candidate:
        """A whole name beats a part of one, and a full-duplex device beats one that is not."""
        fitting = [each for each in candidates if self._in_socket(each.card)]
        cards = self.cards()
        if self.device:
            wanted = self.device.casefold()
            whole = [each for each in fitting if wanted in _names(each)]
            # PortAudio leaves out a card that is in use. Its id, often "Device", is part of the names of others.
            exact = whole or any(wanted == card.id.casefold() for card in cards)
            fitting = whole if exact else [each for each in fitting if wanted in each.name.casefold()]
        fitting = [each for each in fitting if each.inputs and each.outputs] or fitting
        if len(fitting) > 1:
            listed = "; ".join(map(str, fitting))
            raise NoSuchCardError(f"several sound cards fit {self}: {listed}. `mpt-tsc devices` tells them apart")
        if not fitting:
            listed, absence = "; ".join(map(str, candidates)) or "none", self._absence(cards, candidates)
            raise NoSuchCardError(f"sound card {self} {absence}. The candidates are: {listed}. See `mpt-tsc devices`")
        twins = [card for card in cards if fitting[0].card and card.name == fitting[0].card.name]
        if len(twins) > 1:  # which of them happens to be free must not decide which transmitter gets the audio
            listed = "; ".join(f"hw:{card.number}, usb_port {card.usb_port or 'none'}" for card in twins)
            raise NoSuchCardError(f"several sound cards fit {self}: {listed}. Give `usb_port`, or an ALSA id")
        return fitting[0]

    def cards(self) -> list[sysfs.Card]:
        """The kernel's cards that fit, also those that are in use."""
        fitting = [card for card in sysfs.cards() if self._in_socket(card)]
        if self.usb_port or not self.device:
            return fitting
        wanted = self.device.casefold()
        if hardware := re.search(r"hw:([\w-]+)", wanted):
            return [card for card in fitting if hardware[1] in (str(card.number), card.id.casefold())]
        named = [card for card in fitting if wanted == card.id.casefold()]
        return named or [card for card in fitting if wanted.split(":")[0] in card.name.casefold()]

    def _in_socket(self, card: sysfs.Card | None) -> bool:
        return self.usb_port is None or (card is not None and card.usb_port == self.usb_port)

    def _absence(self, cards: Sequence[sysfs.Card], candidates: Sequence[Candidate]) -> str:
        if cards:
            return f"has no such device, though the card {cards[0].id} is there"
        if socket := next((each for each in sysfs.driverless_audio() if self.usb_port in (None, each)), None):
            cure = "run `sudo modprobe snd-usb-audio`"
            return f"was not found. The card at USB {socket} has no driver: the module snd-usb-audio is missing; {cure}"
        if not candidates and not sysfs.has_sound_driver():
            return (
                "was not found. Linux has loaded no sound module; plug the card in, or load its driver with `modprobe`"
            )
        return "was not found"


def _names(candidate: Candidate) -> set[str]:
    names = {candidate.name, candidate.lasting_name}
    if card := candidate.card:
        names |= {card.id, *(f"hw:{each},{candidate.device}" for each in (card.id, card.number))}
    return {name.casefold() for name in names}
