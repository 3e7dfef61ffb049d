"""What to tell a user whose installation lacks one of the project's extras."""

import shlex
import sys
from importlib.util import find_spec


def how_to_install(extra: str) -> str:
    """A command that works from any folder, however the project was installed.

    It names the libraries and not the project, whose name is not on PyPI.
    """
    from importlib import metadata  # slow to load, and needed only for this message

    try:
        requirements = metadata.requires("mpt1327-tsc") or []
    except metadata.PackageNotFoundError:
        requirements = []
    parts = (requirement.partition(";") for requirement in requirements)
    libraries = [library.strip() for library, _, marker in parts if f"extra == '{extra}'" in marker.replace('"', "'")]
    if not (libraries and find_spec("pip")):
        return f"install the project again with the extra `{extra}`"
    return f"install the extra `{extra}` with: {shlex.join([sys.executable, '-m', 'pip', 'install', *libraries])}"
