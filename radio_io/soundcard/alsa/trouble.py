"""Why a card cannot be opened, in words for the installer."""

import errno
import os
import re

from radio_io.system import sysfs
from radio_io.system.permissions import explain

UNPLUGGED = "the sound card has been unplugged, or has lost its power"


def why_not(card: int, device: int, error: OSError) -> str:
    # libasound reports a card that it may not open as one that is not there.
    control = str(sysfs.ROOT / f"dev/snd/controlC{card}")
    try:
        os.close(os.open(control, os.O_RDWR | os.O_NONBLOCK))
    except OSError as refusal:
        return explain(control, refusal)
    if error.errno == errno.EBUSY:
        return f"it is in use by {holder(card, device) or 'another program'}; stop that, or keep it off this card"
    if error.errno in (errno.EACCES, errno.EPERM):
        return explain(str(sysfs.ROOT / f"dev/snd/pcmC{card}D{device}p"), error)
    return UNPLUGGED if error.errno == errno.ENODEV else f"its driver says: {error.strerror}"


def holder(card: int, device: int) -> str | None:
    """The program that has a card open."""
    for status in sorted((sysfs.ROOT / f"proc/asound/card{card}").glob(f"pcm{device}[pc]/sub*/status")):
        if owner := re.search(r"^owner_pid\s*:\s*(\d+)", sysfs.text_of(status), re.MULTILINE):
            name = sysfs.text_of(sysfs.ROOT / f"proc/{owner[1]}/comm")
            return f"{name} (process {owner[1]})" if name else f"process {owner[1]}"
    return None
