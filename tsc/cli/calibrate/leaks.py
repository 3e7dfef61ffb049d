"""`mpt-tsc calibrate leak`, which opens every interface at once and works no PTT line."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import click

from radio_io.interface import HardwareError
from radio_io.leak_survey import Finding, Survey
from tsc.cli._site import config_option, site_or_exit
from tsc.cli.calibrate.metering import channel_of, say, stop_on_signals
from tsc.runtime.station.advice import STRONG_LEAK_DB, leak_advice
from tsc.runtime.station.wiring import make_interface
from tsc.settings.sections.hardware import MAX_LATENCY_MS


@click.command()
@config_option
@click.option("--channel", "-n", type=int, help="Send only on this one. By default, on each in turn.")
def leak(config: Path, channel: int | None) -> None:
    """Measure what leaks from each output into each input. Leave all wired as in service, with the squelches closed.

    It keys no transmitter, except through a modem adapter's own PTT.
    """
    settings = site_or_exit(config).settings
    number = None if channel is None else channel_of(settings, channel).number
    racks = {name: settings.channels_on(name) for name, each in settings.interfaces.items() if each.backend != "sdr"}
    interfaces = [make_interface(name, channels, settings) for name, channels in racks.items() if channels]
    wired = [each for channels in racks.values() for each in channels]
    numbers = [each.label for each in wired]
    sources = [port for port, each in enumerate(wired) if each.transmits and number in (None, each.number)]
    if not sources:
        return say("An SDR has no audio wires to leak between, so there is nothing to measure.")
    survey = Survey(interfaces, settings.site.sync_words, sources, MAX_LATENCY_MS / 1000)
    say(f"Listening on every input for {survey.seconds:.0f} s.")
    stop_on_signals()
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
    say(*(list(_leak_report(survey.findings(), numbers)) or ["No leak was heard above the inputs' noise."]))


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
