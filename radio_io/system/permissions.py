"""Why a device cannot be opened, and what to do about it."""

import errno
import grp
import os
import pwd
import stat


def explain(path: str, error: OSError) -> str:
    if error.errno in (errno.EACCES, errno.EPERM):
        return permission_problem(path) or f"{path} is refused; a systemd unit needs DeviceAllow, a container --device"
    if error.errno == errno.ENOENT:
        return f"{path} does not exist; plug it in, or see `mpt-tsc devices`"
    if error.errno == errno.EBUSY:
        return f"{path} is in use by another program"
    if error.errno == errno.ENOTTY:
        return f"{path} is not the right kind of device, or has no such lines; see `mpt-tsc devices`"
    return f"{path}: {error.strerror or error}"


def permission_problem(path: str) -> str | None:
    """None if this process may read and write the device, or if there is none."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    if os.access(path, os.R_OK | os.W_OK):
        return None
    try:
        user, group = pwd.getpwuid(os.getuid()).pw_name, grp.getgrgid(status.st_gid)
    except KeyError:
        return f"user {os.getuid()} may not use {path}; run with its group, {status.st_gid}"
    problem = f"{user} may not use {path}"
    if status.st_gid == 0 or not status.st_mode & stat.S_IWGRP:
        return f"{problem}, which no group may write to; install the udev rules from deploy/ and plug it in again"
    if user in group.gr_mem:
        return f"{problem} until the next login, when the membership of {group.gr_name} takes effect"
    return f"{problem}; run `sudo usermod -aG {group.gr_name} {user}` and log in again"
