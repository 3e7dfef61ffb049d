"""What the subcommands that talk to a running daemon share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from tsc.cli._site import config_option
from tsc.cli._whereabouts import whereabouts_or_exit
from tsc.settings.secrets import Secret
from tsc.web.client import TIMEOUT_S, ApiError, Client
from tsc.web.token import checked, token_source

TOKEN_VARIABLE = "MPT_TSC_TOKEN"
F = TypeVar("F", bound=Callable[..., Any])


def daemon_options(function: F) -> F:
    url = click.option(
        "--url",
        envvar="MPT_TSC_URL",
        show_envvar=True,
        metavar="URL",
        help="The daemon's dashboard, in place of a site file.",
    )
    token_file = click.option(
        "--token-file",
        type=click.Path(path_type=Path, readable=False),
        metavar="FILE",
        help=f"Read the token from here, and not from {TOKEN_VARIABLE} or the place that the site file names.",
    )
    return config_option(url(token_file(function)))


class Daemon:
    """A token that cannot be read matters only if the daemon turns out to want one."""

    def __init__(self, config: Path, url: str | None, token_file: Path | None) -> None:
        source = Secret(file=token_file) if token_file else None
        if source is None and os.environ.get(TOKEN_VARIABLE):
            source = Secret(env=TOKEN_VARIABLE)
        if url is None:
            settings = whereabouts_or_exit(config, "--url")
            if settings.remote_receiver:
                raise click.ClickException(f"{config} is that of a remote receiver; ask its site, which has its alarms")
            if settings.web is None:
                raise click.ClickException(f"{config} has no `web` section; add `web: {{}}` and restart the daemon")
            url, source = settings.web.url, source or token_source(settings.web, settings.site.state_dir)
        self._hint, token = f"give it with --token-file or {TOKEN_VARIABLE}", None
        try:
            token = checked(source.reveal()) if source else None
        except ValueError as error:
            self._hint = f"{error}; {self._hint}"
        self._client = Client(url, token)

    def ask(self, path: str, body: dict[str, Any] | None = None, timeout_s: float = TIMEOUT_S) -> dict[str, Any]:
        try:
            return self._client.ask(path, body, timeout_s)
        except ApiError as error:
            if error.status == 401 and self._client.token is None:
                raise click.ClickException(f"this needs the site's token: {self._hint}") from None
            raise click.ClickException(printable(error)) from None


def printable(value: object) -> str:
    """Names and messages come from others, and must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in str(value))
