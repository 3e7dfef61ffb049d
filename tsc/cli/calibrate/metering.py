"""Opens one channel's interface and lines, runs a meter on them and shows its readings."""

import math
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import click
from rich.console import Console
from rich.live import Live
from rich.text import Text

from radio_io.audio.ports import AudioInterface
from radio_io.calibration import Measurement, Meter
from radio_io.interface import HardwareError, Interface
from radio_io.lines import Keyer, banks_of
from radio_io.sdr.search import CarrierSearch
from radio_io.soundcard.interface import SoundCard
from tsc.cli._site import site_or_exit
from tsc.cli.calibrate.sdr import hearing_itself, listening_advice, sdr_of
from tsc.runtime.lines import line_of
from tsc.runtime.station.advice import advice, for_measuring
from tsc.runtime.station.wiring import lines_of, make_interface
from tsc.settings.sections.voting import MAIN, SiteChannel
from tsc.settings.site_file import SiteFile

_REFRESH_S = 0.2
_BAR_DB = 60


class Target(NamedTuple):
    settings: SiteFile
    channel: SiteChannel
    interface: Interface
    search: CarrierSearch | None = None


def advice_for(target: Target, found: Measurement) -> Iterator[str]:
    if sdr := sdr_of(target.channel, target.settings):
        assert isinstance(target.interface, AudioInterface)
        yield from (f"{text[0].upper()}{text[1:]}." for text in target.interface.warnings.values() if text)
        yield from listening_advice(found, target.search, target.channel, sdr, target.settings)
    else:
        yield from advice(found, target.channel)


def target_of(config: Path, number: int | None, place: str | None, sending: bool, looped: bool = False) -> Target:
    settings = site_or_exit(config).settings
    channel = channel_of(settings, number)
    if place not in (None, MAIN):
        able = {each.name: each for each in channel.satellites() if (each.transmits if sending else each.receives)}
        if place not in able:
            kind, known = "transmitter" if sending else "receiver", ", ".join([MAIN, *able])
            text = f"on this computer, channel {channel.number} has no {kind} {place}, only {known}"
            raise click.BadParameter(text, param_hint="--at")
        channel = able[place]
    if looped and sdr_of(channel, settings):
        channel, settings = hearing_itself(channel, settings)
    return Target(settings, channel, make_interface(channel.interface, [for_measuring(channel)], settings))


def channel_of(settings: SiteFile, number: int | None) -> SiteChannel:
    for channel in settings.channels:
        if channel.number == number or (number is None and channel.role == "control"):
            return channel
    numbers = ", ".join(str(channel.number) for channel in settings.channels)
    raise click.BadParameter(f"the site has no channel {number}, only {numbers}", param_hint="--channel")


def say(*lines: str) -> None:
    click.echo("\n".join(lines), err=True)


def stop_on_signals() -> None:
    """A lost SSH session or Ctrl-Z must not leave a transmitter on."""
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP):
        signal.signal(number, signal.default_int_handler)


def measure(target: Target, meter: Meter, advising: bool = False) -> None:
    stop_on_signals()
    console = Console(stderr=True)
    try:
        with (
            suppress(KeyboardInterrupt),
            _running(target, meter) as keyers,
            Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live,
        ):
            while not meter.done.wait(_REFRESH_S):
                _require(keyers)
                tips = advice_for(target, meter.measurement) if advising else ()
                live.update(Text("\n".join([_reading(meter.measurement), *tips])), refresh=True)
    except HardwareError as error:
        raise click.ClickException(str(error)) from None
    if meter.error:
        raise click.ClickException(meter.error)
    say(_reading(meter.measurement))


@contextmanager
def _running(target: Target, meter: Meter) -> Iterator[list[Keyer]]:
    """Other channels' PTT lines on the same device are held at their idle level, which opening it may disturb."""
    settings, channel, interface, _ = target
    every_ptt, _ = lines_of(settings)
    ptt, cos = line_of(channel.ptt, own := settings.interfaces[channel.interface]), line_of(channel.cos, own)
    banks = banks_of(every_ptt.values(), [cos] if cos else [])
    keyers = [Keyer(bank) for bank in banks if ptt in bank.ptt or bank.cos]
    with ExitStack() as stack:
        stack.callback(interface.stop)
        if interface.paced:  # first, since a card that a running daemon holds must stop us before we unkey its PTT
            interface.start(meter)
        if isinstance(interface, SoundCard) and (problem := interface.warnings["mixer"]):
            say(f"The mixer is not as the site file says: {problem}.")
        for keyer in keyers:
            stack.callback(keyer.stop)
            keyer.start()
            if ptt and ptt in keyer.bank.ptt:
                meter.key = partial(keyer.key, ptt)
            if cos and keyer.bank.cos:
                meter.read_cos = partial(keyer.carrier, cos)
        _require(keyers)
        if not interface.paced:
            interface.start(meter)
        yield keyers


def _require(keyers: list[Keyer]) -> None:
    for keyer in keyers:
        if error := keyer.error:
            raise HardwareError(error)


def _reading(found: Measurement) -> str:
    parts = []
    if found.level_db is not None:
        bar = "#" * round(min(max(1 + found.level_db / _BAR_DB, 0), 1) * 20)
        parts += [f"[{bar:<20}] {found.level_db:4.0f} dBFS", f"peak {found.peak:.0%}"]
    if found.carrier is not None:
        parts.append(f"COS {'on' if found.carrier else 'off'}")
    if last := found.transmission:
        parts.append(f"carrier {last.level_dbfs:.0f} dBFS, {last.frequency_error_hz:+.0f} Hz")
    parts.append(f"codewords {found.codewords}")
    if found.ffsk is not None and found.twist_db is not None:
        parts += [f"FFSK {found.ffsk:.0%}", f"twist {found.twist_db:+.1f} dB"]
    if found.quality_db is not None and math.isfinite(found.quality_db):
        parts.append(f"Eb/N0 {found.quality_db:.0f} dB")
    return "  ".join(parts)
