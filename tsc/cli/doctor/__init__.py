"""`mpt-tsc doctor`"""

import json
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import click

from tsc.cli._daemon import Daemon, printable
from tsc.cli._site import config_option
from tsc.cli.doctor import access, audio, cards, computer, lines, sdr
from tsc.cli.doctor.findings import Finding, Verdict, from_message
from tsc.settings.loader import SettingsError, load_site
from tsc.settings.site_file import Site
from tsc.settings.summary import counted

_COLOURS = {Verdict.OK: "green", Verdict.WARNING: "yellow", Verdict.FAULT: "red"}


@click.command()
@config_option
@click.option(
    "--seconds",
    type=click.IntRange(1, 3600),
    default=5,
    show_default=True,
    help="How long to watch for stalls, and then to listen to the receivers.",
)
@click.option("--strict", is_flag=True, help="Fail on warnings too.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each finding.")
def command(config: Path, seconds: int, strict: bool, as_json: bool) -> None:
    """Check this computer and the site file together, and give the cure for each finding.

    It keys no transmitter. Beside a running site it opens no device, and lists the site's alarms instead. The exit
    status is 1 if there is a fault.
    """
    counts = Counter[Verdict]()
    for finding in _findings(config, seconds):
        counts[finding.verdict] += 1
        click.echo(json.dumps(finding._asdict()) if as_json else _text(finding))
    if not as_json:
        skipped = f", {counts[Verdict.SKIPPED]} skipped" if counts[Verdict.SKIPPED] else ""
        click.echo(
            f"\n{counted(counts[Verdict.FAULT], 'fault')}, {counted(counts[Verdict.WARNING], 'warning')}{skipped}."
        )
    if counts[Verdict.FAULT] or (strict and counts[Verdict.WARNING]):
        raise SystemExit(1)


def _findings(config: Path, seconds: int) -> Iterator[Finding]:
    try:
        site = load_site(config)
    except SettingsError as error:
        usual = "mend it" if os.path.lexists(config) else "name it with --config, or write one with `mpt-tsc init`"
        yield from (from_message(Verdict.FAULT, "site file", line, usual) for line in str(error).splitlines())
        yield Finding(Verdict.SKIPPED, "devices", "they can be checked once the site file is sound")
        yield from computer.check(None, seconds)
        return
    yield from (from_message(Verdict.WARNING, "site file", str(warning), "mend it") for warning in site.warnings)
    if not site.warnings:
        yield Finding(Verdict.OK, "site file", f"{config} is sound")
    running = access.is_running(site)
    user = access.user_of(site)
    yield from access.check(site, user)
    usable: list[str] = []
    yield from cards.check(site.settings, user, running, usable)
    yield from lines.check(site.settings, user, running)
    yield from computer.check(site.settings, seconds)
    yield from sdr.check(site.settings, running, seconds)
    if running:
        yield from _alarms(config, site)
    elif usable:
        yield from audio.check(site.settings, usable, seconds)


def _alarms(config: Path, site: Site) -> Iterator[Finding]:
    yield Finding(Verdict.SKIPPED, "levels", "levels and leaks are measured only while the site is stopped")
    if site.settings.web is None:
        yield Finding(Verdict.SKIPPED, "alarms", "the site has no `web` section to ask; see its log")
        return
    try:
        alarms = Daemon(config, None, None).ask("/api/state")["alarms"]
    except click.ClickException as error:
        yield from_message(Verdict.WARNING, "alarms", error.message, "see the site's log")
        return
    for alarm in alarms:
        verdict = Verdict.WARNING if alarm["severity"] == "warning" else Verdict.FAULT
        yield from_message(verdict, "alarms", f"{alarm['alarm']}: {alarm['text']}", "see `mpt-tsc status` and the log")
    if not alarms:
        yield Finding(Verdict.OK, "alarms", "the running site has none")


def _text(finding: Finding) -> str:
    verdict = click.style(f"{finding.verdict:8}", fg=_COLOURS.get(finding.verdict))
    cure = f"\n{'':22}Cure: {printable(finding.cure)}" if finding.cure else ""
    return f"{verdict} {finding.topic:12} {printable(finding.text)}{cure}"
