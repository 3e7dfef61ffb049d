"""Runs the commands of docs/figures.md in turn, and prints their results under the page's headings.

python -m benchmarks.figures [WORDS]...

With WORDS, it runs only the sections whose heading holds one of them. A section's commands are the lines of its `sh`
blocks, so a new section needs no change here.
"""

import os
import re
import resource
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import click

ROOT = Path(__file__).parent.parent


@dataclass
class Section:
    heading: str
    commands: list[str]
    needs_quiet: bool


def sections():
    for part in re.split(r"^## ", (ROOT / "docs/figures.md").read_text(), flags=re.MULTILINE)[1:]:
        blocks = re.findall(r"^```sh\n(.*?)^```", part, re.MULTILINE | re.DOTALL)
        if commands := "".join(blocks).replace("\\\n", "").splitlines():
            yield Section(part.partition("\n")[0], commands, "quiet machine" in " ".join(part.split()))


def processor_s():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def run(command):
    """Whether it succeeded. `python` in the command is this one."""
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    click.echo(f"\n$ {command}")
    began, used = time.monotonic(), processor_s()
    status = subprocess.run(command, shell=True, cwd=ROOT, env=environment, stdin=subprocess.DEVNULL).returncode
    failure = f"FAILED with status {status}; " if status else ""
    click.echo(f"({failure}{time.monotonic() - began:.0f} s, and {processor_s() - used:.0f} s of processor time)")
    return not status


@click.command(help=__doc__)
@click.argument("words", nargs=-1)
@click.option("--list", "only_list", is_flag=True, help="Show the commands, and run none.")
@click.option("--quiet-machine/--any-machine", default=None, help="Only the sections that need one, or only the rest.")
def main(words, only_list, quiet_machine):
    chosen = [
        section
        for section in sections()
        if any(word.lower() in section.heading.lower() for word in words or [""])
        and quiet_machine in (None, section.needs_quiet)
    ]
    if not chosen:
        raise click.UsageError("no section fits; --list shows them all")
    failed = []
    for section in chosen:
        click.echo(f"\n## {section.heading}")
        if section.needs_quiet:
            click.echo(f"This needs a quiet machine. The load is now {os.getloadavg()[0]:.1f}.")
        if only_list:
            click.echo("\n".join(section.commands))
        else:
            failed += [command for command in section.commands if not run(command)]
    if failed:
        raise click.ClickException(f"these failed: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
