"""`mpt-tsc unkey`"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
from pydantic import ValidationError

from radio_io.interface import HardwareError
from radio_io.lines import Bank, Line, banks_of
from radio_io.sdr.soapy import process
from tsc.cli._site import config_option, last_good_option
from tsc.runtime.lines import line_of
from tsc.settings.last_good import read_copies
from tsc.settings.loader import load_site
from tsc.settings.problems import SettingsError
from tsc.settings.reading.document import Document
from tsc.settings.sections.hardware import Ptt, SoundcardInterface
from tsc.settings.site_file import SiteFile
from tsc.settings.text import read_text, remembering

_TIMES = ("lead_ms", "tail_ms", "rekey_every_s", "rekey_gap_ms")


@click.command()
@config_option
@last_good_option
def command(config: Path, last_good: Path | None) -> None:
    """Put every PTT line to its idle level, and turn every SDR's transmitter down, as after a crash.

    It reads only the wiring, so it works with a site file that has other faults. It exits with 1 if any line
    could not be reached.
    """
    try:
        document = Document(_text_in_use(config, last_good), str(config), SiteFile)
    except SettingsError as error:
        raise click.ClickException(str(error)) from None
    names, failures = {}, []
    for name, line in _ptt_lines(document):
        if isinstance(line, Line):
            names[line] = name
        else:
            failures.append(f"{name} may still be keyed: {line}")
    banks, sdrs = banks_of(names), dict(_sdrs(document))
    with ThreadPoolExecutor(len(banks) + len(sdrs) + 1) as threads:  # one that hangs must not keep the others keyed
        sdr_problems = threads.map(_turn_down, sdrs.values())
        for bank, problem in zip(banks, threads.map(_unkey, banks), strict=True):
            for line in bank.ptt:
                if problem:
                    failures.append(f"{names[line]} may still be keyed: {problem}")
                else:
                    click.echo(f"{names[line]} is unkeyed")
        for name, problem in zip(sdrs, sdr_problems, strict=True):
            if problem:
                failures.append(f"{name} may still be transmitting: {problem}")
            else:
                click.echo(f"{name} is turned down")
    if failures:
        raise click.ClickException("\n".join(failures))
    if not (names or sdrs):
        click.echo("no channel has a PTT line on this computer")


def _text_in_use(config: Path, last_good: Path | None) -> str:
    """That of the last good settings, if a fault in the site file would have the daemon run on those."""
    if copies := read_copies(last_good) if last_good else {}:
        try:
            load_site(config)
        except SettingsError:
            with remembering(copies):
                return read_text(next(iter(copies)))
    return read_text(config)


def _unkey(bank: Bank) -> str | None:
    try:
        bank.open()
    except HardwareError as error:
        return str(error)
    bank.close()
    return None


def _turn_down(device: str) -> str | None:
    try:
        process.unkey(device)
    except HardwareError as error:
        return str(error)
    return None


def _ptt_lines(document: Document) -> Iterator[tuple[str, Line | str]]:
    """Each channel's line, or why that is not known."""
    channels, interfaces = document.data.get("channels"), document.data.get("interfaces")
    if not isinstance(channels, list):
        raise click.ClickException("the site file has no list of `channels`; see `mpt-tsc check`")
    for name, wired in _transmitters(channels):
        if isinstance(wired, dict) and wired.get("ptt") is not None:
            ptt, line = document.validate(Ptt, _without_times(wired["ptt"])), None
            if ptt is None or ptt.type != "adapter":
                line = line_of(ptt, _sound_card(interfaces, wired.get("interface")))
                yield name, line or "its wiring is not valid; see `mpt-tsc check`"


def _transmitters(channels: list[Any]) -> Iterator[tuple[str, Any]]:
    for channel in channels:
        if isinstance(channel, dict):
            name, further = f"channel {channel.get('number')}", channel.get("transmitters")
            yield name, channel
            if isinstance(further, dict):
                yield from ((f"{name}/{place}", each) for place, each in further.items())


def _sdrs(document: Document) -> Iterator[tuple[str, str]]:
    interfaces = document.data.get("interfaces")
    for name, each in interfaces.items() if isinstance(interfaces, dict) else ():
        if isinstance(each, dict) and str(each.get("backend")).lower() == "sdr":
            device = str(each.get("device") or "pipe")
            if device.lower() != "pipe":
                yield name, device


def _without_times(ptt: Any) -> Any:
    """A wrong time does not matter here. An unknown key does, since it may be a misspelt `invert`."""
    return {key: value for key, value in ptt.items() if key not in _TIMES} if isinstance(ptt, dict) else ptt


def _sound_card(interfaces: Any, name: object) -> SoundcardInterface | None:
    with suppress(ValidationError, KeyError, TypeError, AttributeError):
        choice = {key: interfaces[name].get(key) for key in ("backend", "device", "usb_port")}
        return SoundcardInterface.model_validate(choice)
    return None
