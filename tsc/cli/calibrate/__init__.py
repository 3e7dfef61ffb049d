"""`mpt-tsc calibrate`"""

import math
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from radio_io.audio.ports import AudioInterface
from radio_io.calibration import PATTERNS, LatencyProbe, Meter, PatternSender, ToneSender
from radio_io.sdr.soapy.interface import SoapyRadio
from radio_io.simulated_card import Cable, SimulatedCard
from tsc.cli._site import config_option
from tsc.cli.calibrate.leaks import leak
from tsc.cli.calibrate.metering import advice_for, measure, say, target_of
from tsc.cli.calibrate.sdr import LOOP_CURE, sdr_of, search_on, sending_advice
from tsc.runtime.station.channel.slots import lag_for

_USUAL_HZ = 1000
_PROBES = 8
_UNSTEADY_MS = 2.0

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
    target = target_of(config, channel, at, sending=True)
    level = target.channel.ffsk_level if level is None else level
    if what != "tone":
        meter: Meter = PatternSender(target.interface, seconds, PATTERNS[what])
    elif isinstance(target.interface, AudioInterface):
        meter, what = ToneSender(target.interface, seconds, hz, level), f"{hz:g} Hz"
    else:
        raise click.ClickException("this interface carries bits, not audio; send `ones` for a tone of 1200 Hz")
    say(f"Sending {what} on channel {target.channel.label} for {seconds:g} s.")
    audio = isinstance(target.interface, AudioInterface)
    control = "playback_db under `mixer`, or tx_gain_db," if audio else "the adapter's FFSK trimmer"
    if sdr_of(target.channel, target.settings):
        say(sending_advice(target.channel, target.settings))
    else:
        say(f"Adjust {control} for {2.5 * level:.2g} kHz of deviation (12.5 kHz channels).")
    measure(target, meter)


@command.command()
@config_option
@channel_option
@place_option
@_seconds_option(60, 86400)
def listen(config: Path, channel: int | None, at: str | None, seconds: float) -> None:
    """Show the receiver's level, twist and COS, and say what to change. It does not transmit.

    On an SDR it shows each carrier's level and frequency error, and works out `ppm`.
    """
    target = target_of(config, channel, at, sending=False)
    if isinstance(target.interface, SoapyRadio):
        target.interface.only_listen()
    target = target._replace(search=search_on(target.interface, target.channel, target.settings))
    meter = Meter(target.interface, seconds)
    say(f"Listening to channel {target.channel.label} for {seconds:g} s.")
    measure(target, meter, advising=True)
    say(*(list(advice_for(target, meter.measurement)) or ["Nothing needs changing."]))


@command.command()
@config_option
@channel_option
@place_option
@_seconds_option(10, 600)
def latency(config: Path, channel: int | None, at: str | None, seconds: float) -> None:
    """Measure the round trip. Join the channel's output to its input, by a cable or over the air.

    An SDR's receiver is tuned to its transmitter for this. Never join its sockets without an attenuator.
    """
    target = target_of(config, channel, at, sending=True, looped=True)
    if isinstance(target.interface, SimulatedCard):
        target.interface.far_end = Cable(target.interface)
    probe = LatencyProbe(target.interface, seconds, target.settings.site.sync_words, _PROBES)
    measure(target, probe)
    if not probe.round_trips:
        cable = "join its output to its input with a cable, or tune its receiver to its transmitter"
        cure = LOOP_CURE if sdr_of(target.channel, target.settings) else cable
        raise click.ClickException(f"nothing came back on channel {target.channel.label}; {cure}")
    own_s = target.interface.filters_s if isinstance(target.interface, AudioInterface) else 0.0
    times = [(round_trip - own_s) * 1000 for round_trip in probe.round_trips]
    middle = max(statistics.median(times), 0.0)
    say(f"The round trip is {middle:.1f} ms ({min(times):.1f} to {max(times):.1f} in {len(times)} tries).")
    say(f"Set `latency_ms: {middle:.0f}` on interface {target.channel.interface}.")
    if lag := lag_for(middle / 1000 + own_s + target.interface.delay):
        say(f"Each reply will be {lag} slot{'s' * (lag > 1)} later than it could be. A smaller buffer would mend that.")
    if max(times) - min(times) > _UNSTEADY_MS:
        if sdr_of(target.channel, target.settings):
            say("It is not steady, so samples are being lost. Raise buffer_ms, or lower sample_rate.")
        else:
            say("It is not steady, so audio is being lost. Use the card itself, not a desktop sound server.")


command.add_command(leak)
