"""A reload: take up new subscribers, rights and timers, wholly or not at all.

Another process reads the files. Parsing a large one takes seconds of the interpreter, which the air cannot spare.
"""

import asyncio
import os
import pickle
import signal
import sys
import time
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, closing, suppress
from functools import partial
from pathlib import Path

import structlog

from tsc.model.vocabulary import Severity
from tsc.runtime import last_good, reload_socket
from tsc.runtime.hub import Hub
from tsc.runtime.systemd import notify
from tsc.settings.changes import changed_keys, reloadable
from tsc.settings.problems import Problem, SettingsError
from tsc.settings.site_file import Site

ALARM = "reload_failed"
READ_TIMEOUT_S = 80.0  # systemd waits 90 s for a reload
MAX_WAITING = 32
_MAX_ALARM_TEXT = 400

log = structlog.get_logger()


@asynccontextmanager
async def running(hub: Hub) -> AsyncIterator[None]:
    """Reload on each SIGHUP or `mpt-tsc reload`. Any number of those during a reload cause one more."""
    asked = asyncio.Event()
    waiting: list[asyncio.StreamWriter] = []

    def accept(_reader: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        if len(waiting) < MAX_WAITING:
            waiting.append(client)
            asked.set()
        else:
            _answer([client], f"{MAX_WAITING} others are waiting for a reload; try again")

    async def serve() -> None:
        while await asked.wait():
            asked.clear()
            clients, waiting[:] = waiting[:], []  # who asks later may have changed the file since
            notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                await reload(hub, partial(_answer, clients))
            finally:
                notify("READY=1")
                _answer(clients, "")

    hub.clear_alarm(ALARM)  # one that the store kept is cured by this start
    _log_warnings(hub.site)
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, asked.set)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])  # one that came during the start arrives now
    try:
        async with _listening(accept), hub.supervising("reload", serve), last_good.running(hub):
            yield
    finally:
        _answer(waiting, "")
        loop.remove_signal_handler(signal.SIGHUP)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # the default would kill a daemon that is clearing its calls


@asynccontextmanager
async def refusing(reason: str) -> AsyncIterator[None]:
    """For a daemon that cannot reload. It gives `mpt-tsc reload` the reason."""
    async with _listening(lambda _, client: _answer([client], reason)):
        yield


@asynccontextmanager
async def _listening(accept: Callable[[asyncio.StreamReader, asyncio.StreamWriter], None]) -> AsyncIterator[None]:
    with ExitStack() as stack:
        if path := reload_socket.path():
            try:
                stack.enter_context(closing(await asyncio.start_unix_server(accept, path)))
                path.chmod(0o600)
            except OSError as error:
                log.warning("`mpt-tsc reload` will not work; send SIGHUP instead", path=str(path), problem=str(error))
        yield


def _answer(clients: list[asyncio.StreamWriter], text: str) -> None:
    while clients:
        client = clients.pop()
        client.write(text.encode(errors="replace"))
        client.close()


async def reload(hub: Hub, answer: Callable[[str], None] = lambda text: None) -> bool:
    """Read the site file again. If it cannot be applied, the old settings stay and an alarm says why."""
    if hub.site.path is None:
        return False
    try:
        site = await _read(hub.site.path)
        changes = changed_keys(hub.site.settings, site.settings)
        if fixed := [key for key in changes if not reloadable(key)]:
            text = f"a change of {', '.join(fixed)} needs a restart; restart, or undo it and reload again"
            raise SettingsError([Problem(str(site.path), None, text)])
    except SettingsError as error:
        _refuse(hub, error)
        answer(f"the old settings stay in force:\n{error}")
        return False
    hub.take_up(site)
    hub.clear_alarm(ALARM)
    _log_warnings(site)
    log.info("settings reloaded", changed=changes, units=len(site.directory.units), groups=len(site.directory.groups))
    answer(reload_socket.ACCEPTED)
    return True


async def _read(path: Path) -> Site:
    try:
        result = pickle.loads(await _run_reader(path))
    except Exception as error:  # no memory for a process, a hung disk, or a package upgraded under the daemon
        reason = f"it took over {READ_TIMEOUT_S:.0f} s" if isinstance(error, TimeoutError) else str(error)
        raise SettingsError([Problem(str(path), None, f"could not be read: {reason}")]) from None
    if isinstance(result, Site):
        return result
    raise result


async def _run_reader(path: Path) -> bytes:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "tsc.settings.reader_process", path),
        stdin=asyncio.subprocess.DEVNULL,  # the daemon's own may carry audio
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # a second SIGHUP to the process group must not end it
    )
    try:
        output, errors = await asyncio.wait_for(process.communicate(), READ_TIMEOUT_S)
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError, TimeoutError):
                process.kill()
                await asyncio.wait_for(process.wait(), 1)
    if process.returncode:
        last_line = errors.decode(errors="replace").strip().rpartition("\n")[2]
        raise OSError(f"the reader ended with status {process.returncode} {last_line}".strip())
    return output


def _refuse(hub: Hub, error: SettingsError) -> None:
    lines = str(error).splitlines()
    for line in lines:
        log.error("settings not reloaded", problem=line)
    more = " (more in the log)" if len(lines) > 1 or len(lines[0]) > _MAX_ALARM_TEXT else ""
    text = f"the old settings stay in force: {lines[0][:_MAX_ALARM_TEXT]}{more}"
    hub.clear_alarm(ALARM)  # an alarm that is still active would keep its old reason
    hub.raise_alarm(ALARM, text, severity=Severity.WARNING)


def _log_warnings(site: Site) -> None:
    for warning in site.warnings:
        log.warning("doubtful setting", problem=str(warning))
