"""The computer's part: real-time priority, stalls and the time of day."""

import ctypes
import math
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from radio_io.soundcard.alsa.duplex import RING_S
from radio_io.soundcard.choice import NoSuchCardError
from radio_io.system import sysfs
from radio_io.system.priority import ask_for_real_time
from tsc.cli.doctor.cards import kernel_card
from tsc.cli.doctor.findings import Finding, Verdict
from tsc.settings.sections.hardware import SerialInterface, SoundcardInterface
from tsc.settings.sections.sdr import SdrInterface
from tsc.settings.site_file import SiteFile

_NAP_S = 0.002
_USUAL_BUFFER_MS, _MOST_BUFFER_MS = 20, 400
_TIME_ERROR = 5  # what adjtimex(2) gives while nothing keeps the clock right
_TIMEX_BYTES = 512
_LEEWAY_S = 86400
_QUIETEN = "stop other heavy programs, check the power supply and the cooling, and avoid a virtual machine"


def check(settings: SiteFile | None, seconds: float) -> Iterator[Finding]:
    with ThreadPoolExecutor(1) as thread:  # the priority goes with the thread
        real_time = thread.submit(_gets_real_time).result()
        yield _priority(real_time)
        # A second at a time, so that Ctrl-C need not wait.
        worst_s = max(thread.submit(longest_stall_s, 1).result() for _ in range(math.ceil(seconds)))
    yield _stalls(worst_s * 1000, seconds, settings)
    yield _clock(settings)


def _gets_real_time() -> bool:
    ask_for_real_time()
    return os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK in (os.SCHED_FIFO, os.SCHED_RR)


def _priority(real_time: bool) -> Finding:
    if real_time:
        return Finding(Verdict.OK, "priority", "the audio can have real-time priority")
    cure = (
        "run the site as the service, whose unit allows it; or put `@audio - rtprio 20` in "
        "/etc/security/limits.d/audio.conf and log in again; or give a container `--ulimit rtprio=20`"
    )
    return Finding(
        Verdict.WARNING, "priority", "this user gets no real-time priority, so others can delay the audio", cure
    )


def longest_stall_s(seconds: float) -> float:
    """By how much, at worst, this thread oversleeps."""
    worst, last = 0.0, time.monotonic()
    end = last + seconds
    while last < end:
        time.sleep(_NAP_S)
        before, last = last, time.monotonic()
        worst = max(worst, last - before - _NAP_S)
    return worst


def _stalls(worst_ms: float, seconds: float, settings: SiteFile | None) -> Finding:
    text = f"the longest stall in {seconds:g} s was {worst_ms:.0f} ms"
    interfaces = [settings.interfaces[channel.interface] for channel in settings.wired()] if settings else []
    hardware = [each for each in interfaces if isinstance(each, SoundcardInterface | SerialInterface | SdrInterface)]
    hardware = [each for each in hardware if not (isinstance(each, SdrInterface) and each.is_pipe)]
    if worst_ms <= min((each.buffer_ms for each in hardware), default=_USUAL_BUFFER_MS):
        return Finding(Verdict.OK, "stalls", text)
    if hardware and worst_ms >= RING_S * 1000:
        return Finding(Verdict.FAULT, "stalls", f"{text}, which breaks the control channel", _QUIETEN)
    enough_ms = 10 * math.ceil(worst_ms * 1.2 / 10)
    cure = f"{_QUIETEN}; or set `buffer_ms: {enough_ms}`" if hardware and enough_ms <= _MOST_BUFFER_MS else _QUIETEN
    breaks = any(worst_ms > each.buffer_ms and not _has_reserve(each) for each in hardware)
    harm = "breaks slots" if breaks else "leaves a gap in speech and makes replies late"
    return Finding(Verdict.WARNING, "stalls", f"{text}, which {harm}", cure)


def _has_reserve(interface: SoundcardInterface | SerialInterface | SdrInterface) -> bool:
    with suppress(NoSuchCardError):
        return isinstance(interface, SoundcardInterface) and kernel_card(interface) is not None
    return True


def is_synchronised() -> bool | None:
    """None if the system will not tell. A request of all zeros changes nothing."""
    state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))
    return None if state < 0 else bool(state != _TIME_ERROR)


def _clock(settings: SiteFile | None) -> Finding:
    now = datetime.now().astimezone()
    text = f"it is {now:%Y-%m-%d %H:%M %Z} here"
    cure = "run `sudo timedatectl set-ntp true`; with no network, fit a clock with a battery or a GPS receiver"
    harm = "records get wrong times, and rights by time of day and TLS can fail"
    written = [Path(__file__), *([settings.site.state_dir] if settings else [])]
    for path in filter(os.path.exists, written):
        if now.timestamp() < path.stat().st_mtime - _LEEWAY_S:
            return Finding(Verdict.WARNING, "clock", f"{text}, which is before {path} was written, so {harm}", cure)
    if (synchronised := is_synchronised()) is None:
        return Finding(Verdict.SKIPPED, "clock", f"{text}; the system does not tell whether that is kept right")
    if synchronised:
        return Finding(Verdict.OK, "clock", f"{text}, and a time server keeps it right")
    if any((sysfs.ROOT / "sys/class/rtc").glob("rtc*")):
        return Finding(Verdict.WARNING, "clock", f"{text}, but nothing keeps it from drifting", cure)
    return Finding(Verdict.WARNING, "clock", f"{text}, but nothing will set it after a power cut; then {harm}", cure)
