"""Settling a new site's particulars. Each comes from its flag, from a question, or from the likeliest answer."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import click

from codec.bandplan import BAND_III
from tsc.cli.init.hardware import ADAPTERS_OWN, Computer, Option, Purpose, parse_interface, parse_line
from tsc.model.text import escaped
from tsc.settings.loader import SettingsError, parse_site
from tsc.settings.starter import DEFAULT_RADIOS, PIPE, SIMULATED, Particulars, Settings, WiredChannel, starter_site

_FIRST_CHANNEL = 101
_LINE_QUESTIONS = {
    "ptt": "What keys the transmitter of channel {} (PTT)?",
    "cos": "What shows a carrier in the receiver of channel {} (COS)?",
}
_NO_LINE = {"ptt": "Nothing: it is keyed some other way", "cos": "Nothing: judge by the audio"}


@dataclass(frozen=True)
class Flags:
    name: str | None
    system_code: str | None
    channels: str | None
    access: str | None
    radios: str | None
    groups: str | None
    device: Sequence[str]
    ptt: Sequence[str]
    cos: Sequence[str]
    simulate: bool


class Interview:
    """Every answer is tried in a whole site file at once, so a wrong one is asked for again with the reason."""

    def __init__(self, flags: Flags, *, searching: bool, asking: bool) -> None:
        """Unless it is `searching`, no hardware is looked for, and a site without a `--device` gets the pipe."""
        self._flags, self._searching, self._asking = flags, searching, asking
        self._computer = Computer()
        self._site = Particulars()

    def hold(self) -> Particulars:
        flags, first = self._flags, self._first_interface()
        self._asking &= first != SIMULATED  # nothing has to fit any real radio
        self._settle("--name", flags.name, "The site's name", self._site.name, lambda text: {"name": text})
        question, usual = "The system code that the radios have, or will get", self._site.system_code
        self._settle("--system-code", flags.system_code, question, usual, lambda text: {"system_code": text})
        self._settle_channels(first)
        self._settle_subscribers()
        return self._site

    # Hardware

    def _first_interface(self) -> Settings:
        if self._flags.simulate:
            return SIMULATED
        if self._flags.device:
            return parse_interface(self._flags.device[0])
        if not self._searching:
            return PIPE
        if found := self._computer.interfaces:
            simulated = Option("Nothing yet: use simulated radios", SIMULATED, likely=True)
            return self._choose("What is the control channel wired to?", [*found, simulated]) or SIMULATED
        if self._asking and not click.confirm("No sound card or serial port was found. Use simulated radios?", True):
            raise click.ClickException("nothing was written; plug the card in, and see that `mpt-tsc devices` lists it")
        return SIMULATED

    def _settle_channels(self, first: Settings) -> None:
        flags, devices = self._flags, self._flags.device
        count = 2 if first in (PIPE, SIMULATED) or first["backend"] == "sdr" or not self._searching else 1
        usual = ",".join(str(_FIRST_CHANNEL + index) for index in range(max(count, len(devices))))
        found = first not in (PIPE, SIMULATED) and not devices
        room = sum(each.ports for each in self._computer.interfaces if each.likely or self._asking) if found else None

        def read(text: str) -> dict[str, Any]:
            numbers = channel_numbers(text)
            if room is not None and len(numbers) > room:
                raise ValueError(f"the hardware that was found serves {room}, not {len(numbers)}; plug in more of it")
            if len(devices) not in (0, 1, len(numbers)) or max(len(flags.ptt), len(flags.cos)) > len(numbers):
                raise ValueError(f"there are {len(numbers)}, so give --device, --ptt and --cos once for each")
            return {"channels": [WiredChannel(number, PIPE) for number in numbers]}

        question = "Channel numbers or Band III frequencies, the control channel first"
        self._settle("--channels", flags.channels, question, usual, read)
        wired: list[WiredChannel] = []
        for index, channel in enumerate(self._site.channels):
            interface = parse_interface(devices[index]) if len(devices) > 1 else first
            if found and index and first["backend"] != "sdr":
                interface = self._next_interface(channel.number, wired)
            wired.append(WiredChannel(channel.number, interface))
            self._settle_line("ptt", flags.ptt, wired)
            self._settle_line("cos", flags.cos, wired)
        self._site = _checked(replace(self._site, channels=wired))

    def _next_interface(self, number: int, wired: Sequence[WiredChannel]) -> Settings:
        taken = [channel.interface for channel in wired]
        free = [each for each in self._computer.interfaces if taken.count(each.settings or {}) < each.ports]
        free.sort(key=lambda each: each.settings not in taken)
        return self._choose(f"What is channel {number} wired to?", free) or PIPE

    def _settle_line(self, purpose: Purpose, given: Sequence[str], wired: list[WiredChannel]) -> None:
        """For the last of the channels."""
        channel = wired[-1]
        if len(given) >= len(wired):
            try:
                line = parse_line(purpose, given[len(wired) - 1])
            except ValueError as error:
                raise click.BadParameter(str(error), param_hint=f"--{purpose}") from None
        elif channel.interface["backend"] == "serial":
            line = ADAPTERS_OWN
        elif self._searching and channel.interface["backend"] == "soundcard":
            free = [each for each in self._computer.lines(purpose, channel.interface) if _is_free(each, purpose, wired)]
            free.append(Option(_NO_LINE[purpose], None, likely=True))
            line = self._choose(
                _LINE_QUESTIONS[purpose].format(channel.number), free, partial(self._typed_line, purpose, wired)
            )
        else:
            return
        wired[-1] = _with_line(channel, purpose, line)

    def _typed_line(self, purpose: Purpose, wired: Sequence[WiredChannel], text: str) -> Settings | None:
        line = parse_line(purpose, text)
        _checked(replace(self._site, channels=[*wired[:-1], _with_line(wired[-1], purpose, line)]))
        return line

    # Subscribers

    def _settle_subscribers(self) -> None:
        flags = self._flags

        def read_radios(text: str) -> dict[str, Any]:
            anyone = text.lower() == "any"
            access = flags.access or ("open" if anyone else "listed")
            return {"radios": [] if anyone else _items(text), "groups": [], "access": access}

        def read_groups(text: str) -> dict[str, Any]:
            return {"groups": [] if text.lower() == "none" else _items(text)}

        groups = ",".join(self._site.groups)
        question = "The radios' numbers, as in 20/1001-1050 or 220/2500/200-249, or `any`"
        self._settle("--radios", flags.radios, question, ",".join(DEFAULT_RADIOS), read_radios)
        usual = groups if tuple(self._site.radios) == DEFAULT_RADIOS else "none"
        question = "Their groups, as in 20/6000 or 220/5500/900, or `none`"
        self._settle("--groups", flags.groups, question, usual, read_groups)

    # Asking

    def _settle(
        self, flag: str, given: str | None, question: str, usual: str, read: Callable[[str], dict[str, Any]]
    ) -> None:
        def tried(text: str) -> Particulars:
            try:
                return _checked(replace(self._site, **read(text.strip())))
            except (ValueError, click.UsageError) as error:
                raise click.BadParameter(str(error), param_hint=flag) from None

        if given is None and self._asking:
            self._site = click.prompt(f"\n{question}", usual, value_proc=tried)
        else:
            self._site = tried(usual if given is None else given)

    def _choose(
        self, question: str, options: Sequence[Option], other: Callable[[str], Settings | None] | None = None
    ) -> Settings | None:
        """`other` reads an answer that is not in the list."""
        usual = next((place for place, option in enumerate(options) if option.likely), 0)
        if not self._asking:
            return options[usual].settings
        places = {str(place): option for place, option in enumerate(options, 1)}
        click.echo("\n".join(["", question, *(f"  {place}  {escaped(each.label)}" for place, each in places.items())]))

        def read(text: str) -> Settings | None:
            if text.strip() in places:
                return places[text.strip()].settings
            try:
                if other:
                    return other(text)
                raise click.UsageError(f"type a number from 1 to {len(options)}")
            except ValueError as error:
                raise click.UsageError(f"type a number from 1 to {len(options)}, or {error}") from None

        prompt = "Choose, or write another line as in /dev/gpiochip0:17" if other else "Choose"
        chosen: Settings | None = click.prompt(prompt, str(usual + 1), value_proc=read)
        return chosen


def channel_numbers(text: str) -> list[int]:
    numbers: list[int] = []
    for item in re.sub(r"\s*(?:-|–)\s*", "-", text).replace(",", " ").replace(";", " ").lower().split():
        if frequency := re.fullmatch(r"([0-9]{2,4}\.[0-9]{1,6})(?:mhz)?", item):
            try:
                numbers.append(BAND_III.find(round(float(frequency[1]) * 1e6))[0].channel)
            except ValueError as error:
                raise ValueError(f"{error}. Outside Band III, give the channel's number in the radios' plan") from None
        elif (found := re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", item)) and int(found[1]) <= int(
            found[2] or 9999
        ):
            numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
        elif item != "mhz":
            numbers.clear()
            break
    if not numbers:
        raise ValueError("write channel numbers as in 101,105 or 101-104, or a frequency as in 202.4625")
    return numbers


def _items(text: str) -> list[str]:
    return [item.strip() for item in re.split("[,;]", text) if item.strip()]


def _with_line(channel: WiredChannel, purpose: Purpose, line: Settings | None) -> WiredChannel:
    return replace(channel, ptt=line) if purpose == "ptt" else replace(channel, cos=line)


def _is_free(option: Option, purpose: Purpose, wired: Sequence[WiredChannel]) -> bool:
    """A line without a `device` belongs to the channel's own interface. An adapter needs its port to itself."""
    device = (option.settings or {}).get("device")
    rivals = [channel for channel in wired if device or channel.interface == wired[-1].interface]
    adapters = [channel.interface.get("device") for channel in wired]
    return not (device and device in adapters) and all(getattr(each, purpose) != option.settings for each in rivals)


def _checked(site: Particulars) -> Particulars:
    try:
        parse_site(starter_site(site))
    except SettingsError as error:
        raise click.UsageError("\n".join(dict.fromkeys(problem.text for problem in error.problems))) from None
    return site
