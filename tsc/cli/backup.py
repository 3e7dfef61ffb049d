"""`mpt-tsc backup`"""

import time
from pathlib import Path

import click

from tsc.cli._site import config_option
from tsc.cli._whereabouts import state_dir_option, state_or_exit
from tsc.store.backup import back_up, label_of
from tsc.transport.sqlite import StoreError


@click.command()
@click.argument("target", type=click.Path(path_type=Path, readable=False), default=".")
@config_option
@state_dir_option
def command(target: Path, config: Path, state_dir: Path | None) -> None:
    """Save all that the site has stored in one zip file, also while it runs.

    TARGET is the file, or a folder in which to make one with the site's name and the time. The site file is not part
    of the state, so keep a copy of that as well.
    """
    folder, site = state_or_exit(config, state_dir)
    if target.is_dir():
        if target.resolve().is_relative_to(folder.resolve()):
            raise click.ClickException(f"{target.resolve()} is in the state folder; name a folder on another disk")
        target /= f"{site or 'site'}-{time.strftime('%Y-%m-%d-%H%M%S')}.zip"
    elif not target.parent.is_dir():
        raise click.ClickException(f"there is no folder {target.parent}")
    elif target.exists() and not _is_a_backup(target):
        raise click.ClickException(f"{target} exists, and is not a backup; choose another name")
    try:
        count = back_up(folder, target, site)
    except StoreError as error:
        raise click.ClickException(f"no backup was made: {error}") from None
    for link in (path for path in folder.rglob("*") if path.is_symlink() and not path.exists()):
        click.echo(f"Warning: {link} is not in the backup, since it leads nowhere. Is its disk mounted?", err=True)
    click.echo(
        f"Saved {count} file{'s' * (count != 1)} of {folder} in {target} ({target.stat().st_size / 1e6:.2f} MB)."
    )


def _is_a_backup(path: Path) -> bool:
    try:
        return path.is_file() and label_of(path).time is not None
    except StoreError:
        return False
