"""What the receivers report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from codec.framing import Sync

ALL_SYNCS = tuple(sequence for sync in Sync for sequence in (sync.control, sync.traffic))


@dataclass(frozen=True)
class Heard:
    """One valid codeword."""

    channel: int
    start: float  # the frame at which its first bit began; a bit index from `BitFramer`
    codeword: int
    sync: int  # the sequence that framed its message
    index: int  # 0 straight after sync, then 1, 2...; -1 for a CCSC that follows nothing that was heard
    quality_db: float  # estimated Eb/N0
    corrected: int  # bits changed
    amplitude: float = math.nan  # as a share of full scale; hard bits have none
    frequency_error_hz: float = math.nan  # of the carrier, from the middle of its channel; only I/Q shows it


def chosen_syncs(syncs: Sequence[int] | None) -> tuple[int, ...]:
    """The sequences to listen for; `None` stands for all four."""
    chosen = ALL_SYNCS if syncs is None else tuple(dict.fromkeys(syncs))
    if not chosen or not all(0 <= sync <= 0xFFFF for sync in chosen):
        raise ValueError(f"a receiver needs one or more 16-bit synchronisation sequences, not {syncs!r}")
    return chosen
