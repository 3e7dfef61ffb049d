"""Whether the user who will run the site can reach its files and devices."""

import fcntl
import grp
import os
import pwd
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from radio_io.system.permissions import permission_problem
from tsc.cli.doctor.findings import Finding, Verdict, from_message
from tsc.settings.site_file import Site

# As in deploy/mpt-tsc.service.
SERVICE_USER, SERVICE_GROUPS = "mpt-tsc", ("audio", "dialout", "gpio")
SERVICE_SETTINGS, SERVICE_STATE = Path("/etc/mpt-tsc"), Path("/var/lib/mpt-tsc")
_HIDDEN_FROM_THE_SERVICE = ("/home", "/root")
_LEAST_FREE_MB = 200


class ServiceUser(NamedTuple):
    uid: int
    groups: frozenset[int]

    def may(self, path: Path, mode: int) -> bool:
        """By the owner, group and mode of the file and of the folders above it. `mode` is as for `os.access`."""
        path = path.resolve()
        return self._bits(path) & mode == mode and all(self._bits(folder) & os.X_OK for folder in path.parents)

    def _bits(self, path: Path) -> int:
        status = path.stat()
        return status.st_mode >> (6 if status.st_uid == self.uid else 3 if status.st_gid in self.groups else 0) & 7


def user_of(site: Site) -> ServiceUser | None:
    """The service's user, if this is the service's site file. None stands for whoever runs the doctor."""
    if site.path and site.path.is_relative_to(SERVICE_SETTINGS):
        with suppress(KeyError):
            user = pwd.getpwnam(SERVICE_USER)
            more = (group.gr_gid for group in grp.getgrall() if group.gr_name in SERVICE_GROUPS)
            return ServiceUser(user.pw_uid, frozenset({*os.getgrouplist(SERVICE_USER, user.pw_gid), *more}))
    return None


def is_running(site: Site) -> bool:
    """A daemon locks its state folder. One that we may not look at is taken to be in use."""
    try:
        handle = os.open(site.settings.locked_folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        return isinstance(error, PermissionError)
    try:
        fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    finally:
        os.close(handle)
    return False


def device_fault(topic: str, use: str, path: str, user: ServiceUser | None) -> Finding | None:
    """Nothing is opened, since opening a serial port raises the lines that key a transmitter."""
    if not os.path.exists(path):
        cure = "plug it in, or correct the site file; `mpt-tsc devices` lists what there is"
        return Finding(Verdict.FAULT, topic, f"{use}: {path} does not exist", cure)
    if user and not user.may(Path(path), os.R_OK | os.W_OK):
        cure = f"install the udev rules, or let one of the groups {', '.join(SERVICE_GROUPS)} write to it"
        return Finding(Verdict.FAULT, "permissions", f"{use}: the service may not use {path}", cure)
    if not user and (problem := permission_problem(path)):
        return from_message(Verdict.FAULT, "permissions", f"{use}: {problem}", "log in again, with that group")
    return None


def check(site: Site, user: ServiceUser | None) -> Iterator[Finding]:
    if user:
        yield from _files_of_the_service(site, user)
    yield _state_folder(Path(os.path.realpath(site.settings.site.state_dir)), user)


def _files_of_the_service(site: Site, user: ServiceUser) -> Iterator[Finding]:
    for path in site.files:
        if any(map(path.resolve().is_relative_to, _HIDDEN_FROM_THE_SERVICE)):
            text = f"the service cannot see {path}, which is in a home folder"
            yield Finding(Verdict.FAULT, "permissions", text, f"move it to {SERVICE_SETTINGS}")
        elif not user.may(path, os.R_OK):
            cure = f"give it to the group {SERVICE_USER} with chgrp, let that read it, and check the folders above it"
            yield Finding(Verdict.FAULT, "permissions", f"the service may not read {path}", cure)


def _state_folder(folder: Path, user: ServiceUser | None) -> Finding:
    there = next(each for each in (folder, *folder.parents) if os.path.exists(each))
    if user and not folder.is_relative_to(os.path.realpath(SERVICE_STATE)):
        cure = f"set `state_dir: {SERVICE_STATE}` under `site`, unless you have given the unit ReadWritePaths for it"
        return Finding(Verdict.WARNING, "state", f"the service's unit does not let it write to {folder}", cure)
    if user and os.path.exists(folder) and not os.access(folder, os.R_OK):
        return Finding(Verdict.SKIPPED, "state", f"only root can look at {folder}, or tell whether the site is running")
    if not there.is_dir() or not (user or os.access(there, os.W_OK | os.X_OK)):
        cure = "set `state_dir` under `site` to a folder that this user can write"
        return Finding(Verdict.FAULT, "state", f"{folder} cannot be written to", cure)
    if (free_mb := shutil.disk_usage(there).free // 10**6) < _LEAST_FREE_MB:
        cure = "make room on that disk, or lower `keep_days` under `store`"
        return Finding(Verdict.WARNING, "state", f"{folder} has only {free_mb} MB free for records", cure)
    return Finding(Verdict.OK, "state", f"{folder} has {free_mb:,} MB free")
