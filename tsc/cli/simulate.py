"""`mpt-tsc simulate`"""

import importlib.util
import json
import os
import time
from functools import partial
from pathlib import Path

import click
from rich.console import Console
from rich.progress import Progress

from radio_io.system.extras import how_to_install
from tsc.settings.problems import Problem, SettingsError
from tsc.sim.air.pipe import DaemonError
from tsc.sim.runs.report import Results, tables
from tsc.sim.runs.scenario import Case, Value, load_scenario, shipped
from tsc.sim.runs.simulation import simulate

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_WORDS: dict[str, Value] = {"null": None, "true": True, "false": False}


def _overrides(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, Value]:
    overrides = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise click.BadParameter(f"{text!r} is not KEY=VALUE, as in traffic.call_s=30")
        overrides[key] = _WORDS.get(value.lower(), value)
    return overrides


def _plot_file(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """Check that the plot can be saved now, rather than after a long run."""
    if path is None:
        return None
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise click.BadParameter(f"the name must end in {', '.join(_PLOT_SUFFIXES)}")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise click.BadParameter(f"{path.parent} is no folder that can be written to")
    if importlib.util.find_spec("matplotlib") is None:
        raise click.ClickException(f"plots need matplotlib; {how_to_install('plot')}")
    return path


@click.command()
@click.argument("name", metavar="[SCENARIO]", required=False)
@click.option("--seed", type=click.IntRange(min=0), help="Use this seed rather than the scenario's.")
@click.option("--set", "overrides", multiple=True, metavar="KEY=VALUE", callback=_overrides, help="Change a setting.")
@click.option("--audio", is_flag=True, help="Run the real daemon through FFSK audio, which is much slower.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), callback=_plot_file, help="Draw a PNG, SVG or PDF."
)
@click.option("--show", is_flag=True, help="Print a shipped scenario, as a start for your own.")
def command(
    name: str | None,
    seed: int | None,
    overrides: dict[str, Value],
    audio: bool,
    as_json: bool,
    plot: Path | None,
    show: bool,
) -> None:
    """Run the controller against a population of simulated radios.

    SCENARIO is a YAML file or the name of a shipped one. Without it, those are listed.

    \b
    Examples:
      mpt-tsc simulate storm
      mpt-tsc simulate busy-hour --set radios=2000 --plot hour.png
    """
    if name is None:
        for each in shipped():
            click.echo(f"{each:16}{load_scenario(each).description}")
        return
    if name not in shipped() and (show or not os.path.lexists(name)):
        what = "no shipped scenario" if show else "neither a file nor a shipped scenario"
        raise click.ClickException(f"{name} is {what}; there are {', '.join(shipped())}")
    if show:
        click.echo(shipped()[name], nl=False)
        return
    warnings: list[Problem] = []
    try:
        scenario = load_scenario(name, warnings)
        cases = scenario.cases(overrides if seed is None else overrides | {"seed": seed})
    except SettingsError as error:
        click.echo(str(error), err=True)
        raise SystemExit(1) from None
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--set") from None
    for warning in warnings:
        click.echo(warning.as_warning(), err=True)

    began = time.monotonic()
    results = _run(cases, audio)
    elapsed, air_s = time.monotonic() - began, sum(run.air_s for _, run in results)
    click.echo(f"Simulated {air_s:,.0f} s in {elapsed:.1f} s, {air_s / elapsed:,.0f} times real time.", err=True)
    changes = ", ".join(f"{key}={value}" for key, value in overrides.items())
    title = (scenario.description or name) + (f" (with {changes})" if changes else "")
    if as_json:
        runs = [{"varied": varied, "seed": run.case.seed} | run.figures for varied, run in results]
        click.echo(json.dumps({"scenario": name, "audio": audio, "runs": runs}))
    else:
        console = Console(highlight=False, markup=False)
        console.width = console.width if console.is_terminal else 200
        for part in (title, *tables(results)):
            console.print(part)
    if plot:
        from tsc.sim.runs.plots import save_plot

        try:
            save_plot(title, results, plot)
        except OSError as error:
            raise click.ClickException(f"cannot write {plot}: {error.strerror}") from None


def _run(cases: list[tuple[dict[str, Value], Case]], audio: bool) -> Results:
    console, results = Console(stderr=True), []
    with Progress(console=console, transient=True, disable=not console.is_terminal, refresh_per_second=4) as progress:
        task = progress.add_task("", total=len(cases))

        def advance(done: int, share: float) -> None:
            progress.update(task, completed=done + share, description=f"Run {done + 1} of {len(cases)}")

        for index, (varied, case) in enumerate(cases):
            if len(cases) > 1 and not console.is_terminal:
                click.echo(f"Run {index + 1} of {len(cases)}", err=True)
            try:
                results.append((varied, simulate(case, audio, partial(advance, index))))
            except (DaemonError, SettingsError) as error:
                raise click.ClickException(str(error)) from None
    return results
