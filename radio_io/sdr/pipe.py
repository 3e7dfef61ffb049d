"""I/Q on standard input and output, as little-endian float32. A frame holds one sample of each stream."""

import numpy as np

from radio_io.interface import Host
from radio_io.pipe import Pipe
from radio_io.sdr.channeliser import HOPS_PER_SECOND
from radio_io.sdr.interface import SdrInterface

_SAMPLE = np.dtype("<c8")


class SdrPipe(SdrInterface, Pipe):
    on_a_terminal = (
        "`device: pipe` takes raw I/Q on standard input and gives it on standard output, and one of them is a "
        "terminal; run it between a source and a sink of I/Q, or give a `device` that `mpt-tsc devices` lists"
    )

    def _sizes(self) -> tuple[int, int]:
        return self.layout.sample_rate // HOPS_PER_SECOND, self.layout.streams * _SAMPLE.itemsize

    def _answer(self, frames: bytes, host: Host) -> bytes:
        count, size = self._sizes()
        heard = np.frombuffer(frames.ljust(count * size, b"\0"), _SAMPLE).reshape(count, -1)
        return self.process_iq(np.ascontiguousarray(heard.T), host).T.astype(_SAMPLE).tobytes()[: len(frames)]
