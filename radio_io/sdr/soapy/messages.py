"""What the daemon and an SDR's helper say to each other.

They share memory: a ring of received blocks, and after it one block to send. On a socket pair, the helper first sends a
packet of JSON, with `round_trip`. Then it sends a `NOTICE` for each block that it has put in the ring. The
daemon puts its answer in the last place, and sends the block's `NUMBER`. A packet that begins with `FAILURE` is the
last, and says what went wrong. When the daemon's end closes, for whatever reason, the helper turns the transmitter off.
"""

import json
import mmap
import struct
from typing import NamedTuple, Self

import numpy as np

from radio_io.modem.rates import Phasors
from radio_io.sdr.channeliser import HOPS_PER_SECOND

NOTICE = struct.Struct("=?q")  # whether samples were lost either way, and the block's number
NUMBER = struct.Struct("=q")
FAILURE = b"!"
RING_BLOCKS = 32


class Side(NamedTuple):
    """The receiver or the transmitter."""

    device: str
    centre_hz: float
    ppm: float = 0.0
    gain_db: float | None = None
    aerial: str | None = None
    options: str | None = None


class Request(NamedTuple):
    rx: Side
    tx: Side
    sample_rate: int
    buffer_s: float
    streams: int = 1
    timestamps: bool = True
    clock_source: str | None = None
    listening: bool = False  # the transmitter is set up and checked, but stays turned down and is not started
    transmits: bool = True  # if not, only the receiver's device is opened, and it need have no transmitter

    @classmethod
    def from_json(cls, text: str) -> Self:
        rx, tx, *rest = json.loads(text)
        return cls(Side(*rx), Side(*tx), *rest)

    @property
    def block(self) -> int:
        return self.sample_rate // HOPS_PER_SECOND

    @property
    def shared_bytes(self) -> int:
        return (RING_BLOCKS + 1) * self.streams * self.block * np.dtype(np.complex64).itemsize


def shared_blocks(descriptor: int, request: Request) -> Phasors:
    """As (blocks, streams, samples)."""
    memory = mmap.mmap(descriptor, request.shared_bytes)
    return np.frombuffer(memory, np.complex64).reshape(-1, request.streams, request.block)
