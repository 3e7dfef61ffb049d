"""Finding a site's dashboard and state folder, also while the rest of its file has a mistake.

After a bad reload the daemon runs on, and that is just when someone wants its status.
"""

from pathlib import Path

import click

from tsc.cli._site import site_or_exit
from tsc.model.fields import Section
from tsc.model.trunking import SiteSettings
from tsc.settings.problems import SettingsError
from tsc.settings.reading.document import Document, anchored
from tsc.settings.sections.voting import RemoteReceiverSettings
from tsc.settings.sections.web import WebSettings
from tsc.settings.site_file import SiteFile
from tsc.settings.text import read_text

state_dir_option = click.option(
    "--state-dir",
    type=click.Path(file_okay=False, readable=False, path_type=Path),
    metavar="FOLDER",
    help="The state folder, in place of the site file's.",
)


class Whereabouts(Section):
    site: SiteSettings
    web: WebSettings | None = None
    remote_receiver: RemoteReceiverSettings | None = None


def whereabouts_or_exit(path: Path, other_way: str) -> Whereabouts:
    """`other_way` names the option that does without the file."""
    try:
        document = Document(read_text(path), str(path), SiteFile)
        data = {key: value for key, value in document.data.items() if key in Whereabouts.model_fields}
        found = document.validate(Whereabouts, data)
    except SettingsError:
        found = None
    if found is None:
        try:
            settings = site_or_exit(path).settings  # this prints what is wrong with the file
        except SystemExit:
            click.echo(f"To do without the site file, give {other_way}.", err=True)
            raise
        return Whereabouts(site=settings.site, web=settings.web)
    absolute: Whereabouts = anchored(found, path.parent.absolute())
    return absolute


def state_or_exit(config: Path, state_dir: Path | None) -> tuple[Path, str | None]:
    """The state folder, and the site's name if the site file was asked."""
    if state_dir:
        return state_dir, None
    site = whereabouts_or_exit(config, "--state-dir").site
    return site.state_dir, site.name
