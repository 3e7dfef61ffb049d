"""A pty in place of a serial port, under a name that stays when it is unplugged."""

import os
import tty
from contextlib import contextmanager


@contextmanager
def plugged_in(path):
    """Gives the terminal's end."""
    master, slave = os.openpty()
    tty.setraw(slave)
    path.symlink_to(os.ttyname(slave))
    try:
        yield master
    finally:
        path.unlink()
        os.close(slave)
        os.close(master)
