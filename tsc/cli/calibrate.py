"""`mpt-tsc calibrate`"""

import math
import signal
import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
from rich.console import Console
from rich.live import Live
from rich.text import Text

from radio_io.audio.ports import AudioInterface
from radio_io.calibration import PATTERNS, LatencyProbe, Measurement, Meter, PatternSender, ToneSender
from radio_io.interface import HardwareError, Interface
from radio_io.leak_survey import Finding, Survey
from radio_io.lines import Keyer, banks_of
from radio_io.sdr.search import CarrierSearch
from radio_io.sdr.soapy.interface import SoapyRadio
from radio_io.simulated_card import Cable, SimulatedCard
from radio_io.soundcard.interface import SoundCard
from tsc.cli._sdr import LOOP_CURE, hearing_itself, listening_advice, sdr_of, search_on, sending_advice
from tsc.cli._site import config_option, site_or_exit
from tsc.runtime.lines import line_of
from tsc.runtime.station.advice import STRONG_LEAK_DB, advice, for_measuring, leak_advice
from tsc.runtime.station.channel.slots import lag_for
from tsc.runtime.station.wiring import lines_of, make_interface
from tsc.settings.sections.hardware import MAX_LATENCY_MS
from tsc.settings.sections.voting import MAIN, SiteChannel
from tsc.settings.site_file import SiteFile

_USUAL_HZ = 1000
_PROBES = 8
_UNSTEADY_MS = 2.0
_REFRESH_S = 0.2
_BAR_DB = 60

channel_option = click.option("--channel", "-n", type=int, help="Its number. By default, the control channel.")
place_option = click.option("--at", metavar="NAME", help="One of its further receivers or transmitters.")


class _Number(click.FloatRange):
    """Click lets `nan` through any range, and a transmission of that many seconds would never end."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number.", param, ctx)
        return float(number)


def _seconds_option(default: float, longest: float) -> Callable[[Callable[..., None]], Callable[..., None]]:
    kind = _Number(0, longest, min_open=True)
    return click.option("--seconds", type=kind, default=default, show_default=True, help="Ctrl-C stops it sooner.")


class _Target(NamedTuple):
    settings: SiteFile
    channel: SiteChannel
    interface: Interface
    search: CarrierSearch | None = None


@click.group()
def command() -> None:
    """Set one channel's levels, and measure its latency and the site's leaks. Stop the daemon first.

    All text goes to standard error, since the pipe backend has standard output.
    """


@command.command()
@config_option
@channel_option
@place_option
@click.argument("what", type=click.Choice(["tone", *PATTERNS], case_sensitive=False), default="tone")
@click.option("--hz", type=_Number(50, 3500), default=_USUAL_HZ, show_default=True, help="The tone's pitch.")
@click.option("--level", type=_Number(0, 1), help="The tone's share of the loudest speech [ffsk_level].")
@_seconds_option(30, 600)
def send(
    config: Path, channel: int | None, at: str | None, what: str, hz: float, level: float | None, seconds: float
) -> None:
    """Key the transmitter and send a tone or a bit pattern, to set the deviation by.

    `ones` is 1200 Hz and `zeros` is 1800 Hz. Each should give 1.5 kHz on a 12.5 kHz channel.
    """
    if what != "tone" and (level is not None or hz != _USUAL_HZ):
        raise click.UsageError(f"--hz and --level are for `tone`; {what} goes out at the channel's ffsk_level")
    target = _target(config, channel, at, sending=True)
    level = target.channel.ffsk_level if level is None else level
    if what != "tone":
        meter: Meter = PatternSender(target.interface, seconds, PATTERNS[what])
    elif isinstance(target.interface, AudioInterface):
        meter, what = ToneSender(target.interface, seconds, hz, level), f"{hz:g} Hz"
    else:
        raise click.ClickException("this interface carries bits, not audio; send `ones` for a tone of 1200 Hz")
    _say(f"Sending {what} on channel {target.channel.label} for {seconds:g} s.")
    audio = isinstance(target.interface, AudioInterface)
    control = "playback_db under `mixer`, or tx_gain_db," if audio else "the adapter's FFSK trimmer"
    if sdr_of(target.channel, target.settings):
        _say(sending_advice(target.channel, target.settings))
    else:
        _say(f"Adjust {control} for {2.5 * level:.2g} kHz of deviation (12.5 kHz channels).")
    _measure(target, meter)


@command.command()
@config_option
@channel_option
@place_option
@_seconds_option(60, 86400)
def listen(config: Path, channel: int | None, at: str | None, seconds: float) -> None:
    """Show the receiver's level, twist and COS, and say what to change. It does not transmit.

    On an SDR it shows each carrier's level and frequency error, and works out `ppm`.
    """
    target = _target(config, channel, at, sending=False)
    if isinstance(target.interface, SoapyRadio):
        target.interface.only_listen()
    target = target._replace(search=search_on(target.interface, target.channel, target.settings))
    meter = Meter(target.interface, seconds)
    _say(f"Listening to channel {target.channel.label} for {seconds:g} s.")
    _measure(target, meter, advising=True)
    _say(*(list(_advice(target, meter.measurement)) or ["Nothing needs changing."]))


@command.command()
@config_option
@channel_option
@place_option
@_seconds_option(10, 600)
def latency(config: Path, channel: int | None, at: str | None, seconds: float) -> None:
    """Measure the round trip. Join the channel's output to its input, by a cable or over the air.

    An SDR's receiver is tuned to its transmitter for this. Never join its sockets without an attenuator.
    """
    target = _target(config, channel, at, sending=True, looped=True)
    if isinstance(target.interface, SimulatedCard):
        target.interface.far_end = Cable(target.interface)
    probe = LatencyProbe(target.interface, seconds, target.settings.site.sync_words, _PROBES)
    _measure(target, probe)
    if not probe.round_trips:
        cable = "join its output to its input with a cable, or tune its receiver to its transmitter"
        cure = LOOP_CURE if sdr_of(target.channel, target.settings) else cable
        raise click.ClickException(f"nothing came back on channel {target.channel.label}; {cure}")
    own_s = target.interface.filters_s if isinstance(target.interface, AudioInterface) else 0.0
    times = [(round_trip - own_s) * 1000 for round_trip in probe.round_trips]
    middle = max(statistics.median(times), 0.0)
    _say(f"The round trip is {middle:.1f} ms ({min(times):.1f} to {max(times):.1f} in {len(times)} tries).")
    _say(f"Set `latency_ms: {middle:.0f}` on interface {target.channel.interface}.")
    if lag := lag_for(middle / 1000 + own_s + target.interface.delay):
        _say(
            f"Each reply will be {lag} slot{'s' * (lag > 1)} later than it could be. A smaller buffer would mend that."
        )
    if max(times) - min(times) > _UNSTEADY_MS:
        if sdr_of(target.channel, target.settings):
            _say("It is not steady, so samples are being lost. Raise buffer_ms, or lower sample_rate.")
        else:
            _say("It is not steady, so audio is being lost. Use the card itself, not a desktop sound server.")


@command.command()
@config_option
@click.option("--channel", "-n", type=int, help="Send only on this one. By default, on each in turn.")
def leak(config: Path, channel: int | None) -> None:
    """Measure what leaks from each output into each input. Leave all wired as in service, with the squelches closed.

    It keys no transmitter, except through a modem adapter's own PTT.
    """
    settings = site_or_exit(config).settings
    number = None if channel is None else _channel(settings, channel).number
    racks = {name: settings.channels_on(name) for name, each in settings.interfaces.items() if each.backend != "sdr"}
    interfaces = [make_interface(name, channels, settings) for name, channels in racks.items() if channels]
    wired = [each for channels in racks.values() for each in channels]
    numbers = [each.label for each in wired]
    sources = [port for port, each in enumerate(wired) if each.transmits and number in (None, each.number)]
    if not sources:
        return _say("An SDR has no audio wires to leak between, so there is nothing to measure.")
    survey = Survey(interfaces, settings.site.sync_words, sources, MAX_LATENCY_MS / 1000)
    _say(f"Listening on every input for {survey.seconds:.0f} s.")
    _stop_on_signals()
    try:
        with ExitStack() as stack:
            for host in sorted(survey.hosts, key=lambda host: not host.interface.paced):
                if not host.interface.paced:  # a pipe may run through its input at once
                    survey.begun.set()
                stack.callback(host.interface.stop)
                host.interface.start(host)
            survey.begun.set()
            survey.done.wait()
    except HardwareError as error:
        raise click.ClickException(str(error)) from None
    if survey.error:
        raise click.ClickException(survey.error)
    _say(*(list(_leak_report(survey.findings(), numbers)) or ["No leak was heard above the inputs' noise."]))


def _leak_report(findings: list[Finding], numbers: list[str]) -> Iterator[str]:
    for found in findings:
        level = "heard" if found.level_db is None else f"{found.level_db:.0f} dB"
        delay = "" if found.delay_s is None else f", after {found.delay_s * 1000:.1f} ms"
        yield f"From channel {numbers[found.source]} into channel {numbers[found.into]}: {level}{delay}"
    if worst := max(findings, key=lambda found: found.level_db or 0, default=None):
        if (worst.level_db or 0) < STRONG_LEAK_DB:
            yield "Nothing needs changing."
        else:
            yield f"Channel {numbers[worst.into]} {leak_advice(numbers[worst.source], worst.level_db)}."


def _advice(target: _Target, found: Measurement) -> Iterator[str]:
    if sdr := sdr_of(target.channel, target.settings):
        assert isinstance(target.interface, AudioInterface)
        yield from (f"{text[0].upper()}{text[1:]}." for text in target.interface.warnings.values() if text)
        yield from listening_advice(found, target.search, target.channel, sdr, target.settings)
    else:
        yield from advice(found, target.channel)


def _target(config: Path, number: int | None, place: str | None, sending: bool, looped: bool = False) -> _Target:
    settings = site_or_exit(config).settings
    channel = _channel(settings, number)
    if place not in (None, MAIN):
        able = {each.name: each for each in channel.satellites() if (each.transmits if sending else each.receives)}
        if place not in able:
            kind, known = "transmitter" if sending else "receiver", ", ".join([MAIN, *able])
            text = f"on this computer, channel {channel.number} has no {kind} {place}, only {known}"
            raise click.BadParameter(text, param_hint="--at")
        channel = able[place]
    if looped and sdr_of(channel, settings):
        channel, settings = hearing_itself(channel, settings)
    return _Target(settings, channel, make_interface(channel.interface, [for_measuring(channel)], settings))


def _channel(settings: SiteFile, number: int | None) -> SiteChannel:
    for channel in settings.channels:
        if channel.number == number or (number is None and channel.role == "control"):
            return channel
    numbers = ", ".join(str(channel.number) for channel in settings.channels)
    raise click.BadParameter(f"the site has no channel {number}, only {numbers}", param_hint="--channel")


def _say(*lines: str) -> None:
    click.echo("\n".join(lines), err=True)


def _stop_on_signals() -> None:
    """A lost SSH session or Ctrl-Z must not leave a transmitter on."""
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP):
        signal.signal(number, signal.default_int_handler)


def _measure(target: _Target, meter: Meter, advising: bool = False) -> None:
    _stop_on_signals()
    console = Console(stderr=True)
    try:
        with (
            suppress(KeyboardInterrupt),
            _running(target, meter) as keyers,
            Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live,
        ):
            while not meter.done.wait(_REFRESH_S):
                _require(keyers)
                tips = _advice(target, meter.measurement) if advising else ()
                live.update(Text("\n".join([_reading(meter.measurement), *tips])), refresh=True)
    except HardwareError as error:
        raise click.ClickException(str(error)) from None
    if meter.error:
        raise click.ClickException(meter.error)
    _say(_reading(meter.measurement))


@contextmanager
def _running(target: _Target, meter: Meter) -> Iterator[list[Keyer]]:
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
            _say(f"The mixer is not as the site file says: {problem}.")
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
