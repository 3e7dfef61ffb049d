"""The header of a WAV file. Its length is often wrong, because a recorder fills that in last."""

import io
import os
import re
import struct
from typing import NamedTuple

_LONGEST_HEADER = 16 << 20
_EXTENSIBLE = 0xFFFE
_YEARS = range(1970, 2200)
_ENCODINGS = {  # by format tag and bytes in a sample, as libsndfile names them
    (1, 1): "PCM_U8",
    (1, 2): "PCM_16",
    (1, 3): "PCM_24",
    (1, 4): "PCM_32",
    (3, 4): "FLOAT",
    (3, 8): "DOUBLE",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}


class Layout(NamedTuple):
    """How samples with no header are laid out."""

    sample_rate: int
    channels: int
    width: int = 2  # bytes
    encoding: str | None = "PCM_16"  # None if they are compressed


def read_header(stream: io.BufferedReader) -> tuple[Layout, int]:
    """Read up to the first sample. It gives the bytes of audio that the header claims too. Raises `ValueError`."""
    layout, room = None, _LONGEST_HEADER
    stream.read(12)
    while len(head := stream.read(8)) == 8:
        name, size = struct.unpack("<4sI", head)
        if name == b"data" and layout:
            return layout, size
        if (room := room - size - 8) < 0:
            break
        body = stream.read(size + size % 2)
        if name == b"fmt " and len(body) >= 16:
            tag, channels, rate, _, frame, _ = struct.unpack_from("<HHIIHH", body)
            tag = int.from_bytes(body[24:26], "little") if tag == _EXTENSIBLE else tag
            if 0 < channels <= 1024 and rate:
                layout = Layout(rate, channels, frame // channels, _ENCODINGS.get((tag, frame // channels)))
    raise ValueError("the WAV header is damaged")


def goes_on(stream: io.BufferedReader, claimed: int) -> bool:
    """Whether a file has more audio than its header claims, and not just tags. The stream is at the first sample."""
    end = stream.tell() + claimed
    left, after = os.fstat(stream.fileno()).st_size - end, os.pread(stream.fileno(), 9, end)
    if left < len(after) or len(after) < 9:
        return False
    for head in (after[:8], after[1:]):  # a chunk of odd length may be followed by a spare byte
        name, size = struct.unpack("<4sI", head)
        if re.fullmatch(rb"[A-Za-z_][\w ]{3}", name) and size <= left - 8:
            return False
    return not (after.startswith(b"ID3") or (after.startswith(b"TAG") and left == 128))


def centre_in(head: bytes) -> int | None:
    """The frequency that an SDR program noted among the first bytes, after the times of the start and the end."""
    chunk = re.search(rb"auxi.{4}(..).{30}(.{4})", head.partition(b"data")[0], re.DOTALL)
    if not chunk or int.from_bytes(chunk[1], "little") not in _YEARS:  # some programs keep text there instead
        return None
    return int.from_bytes(chunk[2], "little") or None
