"""I/Q samples with no header: their formats, and reading them a block at a time."""

import io
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from radio_io.modem.rates import Samples
from radio_io.recording.audio import RecordingError

FORMATS = {"cf32": "<f4", "cs16": "<i2", "cs8": "i1", "cu8": "u1"}
"""numpy's name for the type of I, and of Q."""

_LONGEST_READ = 1 << 16
_WILDEST, _FAINTEST = 1e6, 1e-20
_FRAME = 64


def iq_blocks(stream: io.BufferedIOBase, number_type: str, length: int | None = None) -> Iterator[Samples]:
    """(frames, 2) at a full scale of 1.0, as soon as they arrive. With `length`, it reads only so many bytes."""
    kind, left = np.dtype(number_type), b""
    frame, wanted = 2 * kind.itemsize, math.inf if length is None else length
    while wanted > 0 and (data := stream.read1(int(min(_LONGEST_READ, wanted)))):
        wanted -= len(data)
        data = left + data
        whole = len(data) - len(data) % frame
        left = data[whole:]
        yield _scaled(np.frombuffer(data, kind, whole // kind.itemsize)).reshape(-1, 2)
    if left:
        raise RecordingError(f"is truncated: it ends within a sample of {frame} bytes")


def _scaled(numbers: NDArray[np.number]) -> Samples:
    if numbers.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            return np.where(np.abs(numbers) <= _WILDEST, numbers, 0).astype(np.float32, copy=False)
    half = 2.0 ** (8 * numbers.itemsize - 1)
    middle = half - 0.5 if numbers.dtype.kind == "u" else 0
    return (numbers.astype(np.float32) - np.float32(middle)) / np.float32(half)


def guess_format(head: bytes) -> str:
    """Read in the wrong format, samples look like loud white noise. So take the one that leaves the least to chance."""
    head = head[: len(head) - len(head) % (8 * _FRAME)]
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(head, FORMATS["cf32"]))
        if not len(sizes) or ((sizes == 0) | ((sizes > _FAINTEST) & (sizes <= _WILDEST))).mean() > 0.9:
            return "cf32"

    def bits_in_a_byte(name: str) -> float:
        numbers = np.frombuffer(head, FORMATS[name])
        frames = numbers.astype(float).view(complex).reshape(-1, _FRAME)
        density = np.square(np.abs(np.fft.fft(frames * np.blackman(_FRAME)))).mean(axis=0) / (0.6 * _FRAME)
        return float(np.log2(2 * np.pi * np.e * (density + 0.1)).mean()) / (2 * numbers.itemsize)

    return min(("cu8", "cs8", "cs16"), key=bits_in_a_byte)
