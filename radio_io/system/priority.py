"""Real-time scheduling for the threads that the air waits for."""

import os
import resource
from contextlib import suppress

_PRIORITY = 20
_LONGEST_SPIN_US = 200_000


def ask_for_real_time() -> None:
    """Put this thread before ordinary programs, if the system allows it."""
    with suppress(OSError):
        if os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(_PRIORITY))


def die_rather_than_spin() -> None:
    """Have the kernel kill this process if a real-time thread of it stops waiting. It would shut out all others."""
    with suppress(OSError, ValueError):  # the limit is lower already
        resource.setrlimit(resource.RLIMIT_RTTIME, (_LONGEST_SPIN_US, _LONGEST_SPIN_US))
