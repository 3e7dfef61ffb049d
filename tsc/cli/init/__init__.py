"""`mpt-tsc init`"""

import os
import shlex
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from tsc.cli._site import DEFAULT_CONFIG
from tsc.cli.init.interview import Flags, Interview
from tsc.settings.sections.web import DEFAULT_PORT
from tsc.settings.starter import PIPE, Particulars, starter_site

_USUAL = Particulars()
_PORTS_TRIED = 20
_PATH = click.Path(path_type=Path, allow_dash=True, readable=False)


@click.command()
@click.argument("file", type=_PATH, required=False)
@click.option("--config", "-c", type=_PATH, metavar="FILE", help="The same as FILE.")
@click.option("--simulate", is_flag=True, help="Use simulated radios, and ask nothing.")
@click.option("--yes", "-y", is_flag=True, help="Find the hardware, and take the likeliest answer to each question.")
@click.option("--name", help=f"The site's name.  [default: {_USUAL.name}]")
@click.option("--system-code", help=f"The radios' system code.  [default: {_USUAL.system_code}]")
@click.option("--channels", help="Numbers or Band III frequencies, the control channel first, as in 101-104.")
@click.option(
    "--device",
    multiple=True,
    help="A sound card's name or USB socket, a modem adapter's port, or an SDR as in driver=lime. Once for all "
    "channels, or once for each.",
)
@click.option(
    "--ptt",
    multiple=True,
    metavar="LINE",
    help="Once for each channel: none, cm108, adapter, /dev/ttyUSB0:rts, /dev/gpiochip0:17 or rigctld:HOST:PORT.",
)
@click.option("--cos", multiple=True, metavar="LINE", help="Likewise, as in /dev/ttyUSB0:cts.")
@click.option("--radios", help=f"Their numbers or ranges, or `any`.  [default: {_USUAL.radios[0]}]")
@click.option("--groups", help="Their groups, or `none`.")
@click.option("--access", type=click.Choice(["listed", "open"], case_sensitive=False), help="Which radios are served.")
@click.option("--dashboard/--no-dashboard", default=None, help="It is on in a terminal, and with --yes or --simulate.")
@click.option("--force", is_flag=True, help="Replace a file that is there.")
def command(
    file: Path | None, config: Path | None, yes: bool, dashboard: bool | None, force: bool, **given: Any
) -> None:
    """Write a commented site file: FILE, site.yaml by default, or - for standard output.

    In a terminal it finds the hardware, and asks for what the flags leave open. Elsewhere it asks nothing, and without
    --yes, --simulate or --device, the site's audio goes through a pipe.
    """
    flags, path = Flags(**given), file or config or DEFAULT_CONFIG
    if file and config:
        raise click.UsageError("name the file once, either as FILE or with --config")
    if flags.simulate and (flags.device or flags.ptt or flags.cos):
        raise click.UsageError("--simulate uses no hardware; leave out --device, --ptt and --cos")
    printing, path = str(path) == "-", path / DEFAULT_CONFIG if os.path.isdir(path) else path
    if not (printing or force) and os.path.lexists(path):
        raise click.ClickException(f"{path} is there already; choose another name, or replace it with --force")
    asking = sys.stdin.isatty() and sys.stdout.isatty() and not (printing or yes or flags.simulate)
    guided = asking or yes or flags.simulate
    if asking:
        click.echo(f"A few questions, and {path} is written. Enter takes the answer in brackets.")
    site = Interview(flags, searching=guided, asking=asking).hold()
    if guided if dashboard is None else dashboard:
        site = replace(site, web_port=_free_port())
    if printing:
        return click.echo(starter_site(site), nl=False)
    _write(path, starter_site(site), force)
    return click.echo("\n" * asking + "\n".join(_next_steps(path, site)))


def _free_port() -> int:
    """The usual one, unless something on this computer has it, such as the demo or another site."""
    for port in range(DEFAULT_PORT, DEFAULT_PORT + _PORTS_TRIED):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    return DEFAULT_PORT


def _write(path: Path, text: str, force: bool) -> None:
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        with path.open("w" if force else "x", encoding="utf-8") as output:
            output.write(text)
    except OSError as error:
        raise click.ClickException(f"cannot write {path}: {error.strerror}") from None


def _next_steps(path: Path, site: Particulars) -> Iterator[str]:
    usual = path == DEFAULT_CONFIG and not os.environ.get("MPT_TSC_CONFIG")
    config = "" if usual else f" --config {shlex.quote(str(path))}"
    if site.channels[0].interface == PIPE:
        yield f"Wrote {path}, with its audio on a pipe. For hardware or simulated radios, add --yes or --simulate."
        steps = {"check": "after each edit", "run": "between a source and a sink of raw audio"}
    elif site.simulated:
        yield f"Wrote {path}, with simulated radios. When you have hardware, run `mpt-tsc init --force`."
        steps = {"run": "the radios register, and the first call follows within seconds"}
    elif site.channels[0].interface["backend"] == "sdr":
        yield f"Wrote {path}, for an SDR in Band III at its lowest power. For other frequencies, add a `band_plan`."
        steps = {
            "check": "shows the frequencies",
            "doctor": "tries the SDR, and transmits nothing",
            "programming": "what to enter in the radios",
            "run": "goes on the air",
        }
    else:
        yield f"Wrote {path}."
        if unkeyed := [str(channel.number) for channel in site.channels if not channel.ptt]:
            yield f"It has no PTT line for channel {', '.join(unkeyed)}, so something else must key the transmitter."
        steps = {
            "programming": "what to enter in the radios",
            "calibrate send": "transmits a tone, to set the deviation by",
            "run": "goes on the air",
        }
    if site.web_port:
        steps["status"] = f"in another terminal; or open http://127.0.0.1:{site.web_port}"
    width = max(map(len, steps)) + len(config)
    yield from ("Next:", *(f"  mpt-tsc {step + config:{width}}  # {remark}" for step, remark in steps.items()))
