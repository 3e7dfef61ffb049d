"""`mpt-tsc run`"""

import asyncio
import gc
import signal
from dataclasses import replace
from pathlib import Path

import click
import structlog

from radio_io.system.right_of_way import main_thread_gives_way
from tsc.cli._site import config_option, last_good_option, site_or_exit
from tsc.cli._station import make_station
from tsc.runtime import reload, systemd
from tsc.runtime.daemon import run_in_pair, running_site
from tsc.runtime.hub import StartupError
from tsc.runtime.logs import logging_to
from tsc.runtime.station import Station
from tsc.settings.last_good import stand_in
from tsc.settings.loader import SettingsError, load_site
from tsc.settings.site_file import Site

log = structlog.get_logger()


@click.command()
@config_option
@last_good_option
@click.option(
    "--log-level",
    type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
    default="info",
    show_default=True,
)
def command(config: Path, last_good: Path | None, log_level: str) -> None:
    """Run a site. SIGTERM clears its calls and stops it; SIGHUP reloads its settings."""
    site = _site_or_stand_in(config, last_good) if last_good else site_or_exit(config)
    try:
        with logging_to(level=log_level), main_thread_gives_way():
            _run_or_stand_in(site)
    except StartupError as error:
        raise click.ClickException(str(error)) from None


def _site_or_stand_in(config: Path, folder: Path) -> Site:
    try:
        site = load_site(config)
    except SettingsError as error:
        if older := stand_in(folder, config, str(error)):
            click.echo(str(error), err=True)
        site = older or site_or_exit(config)
    return replace(site, last_good_in=folder)


def _run_or_stand_in(site: Site) -> None:
    """A file can also be wrong in a way that only the start finds, such as a port that another program has."""
    try:
        asyncio.run(_run(site))
    except StartupError as error:
        older = stand_in(site.last_good_in, site.path, str(error)) if site.last_good_in and site.path else None
        if older is None or older.files == site.files:
            raise
        log.error("the site cannot start with these settings, and tries the last good ones", problem=str(error))
        asyncio.run(_run(replace(older, last_good_in=site.last_good_in)))


async def _run(site: Site) -> None:
    stop = asyncio.Event()
    # Left to themselves, Ctrl-Z and Ctrl-\ would freeze or kill the daemon with its transmitters keyed.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGTSTP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    if own := site.settings.remote_receiver:
        from tsc.remote.daemon import run_remote_receiver

        if failure := await run_remote_receiver(site.settings, own, stop):
            raise click.ClickException(failure)
        return
    station = await (run_in_pair(site, make_station, stop) if site.settings.pair else _run_alone(site, stop))
    if station.failure:
        raise click.ClickException(station.failure)


async def _run_alone(site: Site, stop: asyncio.Event) -> Station:
    async with running_site(site, make_station) as (hub, station), reload.running(hub), systemd.running(hub):
        gc.freeze()  # a full collection over all that is loaded by now would outlast a block of audio
        log.info("on the air", site=site.settings.site.name, channels=len(site.settings.channels))
        reasons = [asyncio.create_task(event.wait()) for event in (stop, station.finished)]
        await asyncio.wait(reasons, return_when=asyncio.FIRST_COMPLETED)
        log.info("stopping", reason="signal" if stop.is_set() else station.failure or "end of input")
    return station
