"""A sound card that is not there. It keeps real time, and exchanges audio with whatever is put at its far end."""

import threading
import time
from typing import Protocol

import numpy as np

from radio_io.audio.ports import AudioInterface
from radio_io.interface import Host
from radio_io.modem.rates import Samples

_FULL_SCALE = 32767
_MOST_CATCH_UP_S = 0.25  # on a computer that is further behind, the card's time runs slow, and no audio is lost


class FarEnd(Protocol):
    """Blocks are (frames, ports), at a full scale of 1.0."""

    def speak(self, frames: int) -> Samples:
        """What the card's inputs get next."""

    def hear(self, forward: Samples) -> None:
        """What its outputs gave meanwhile."""


class Cable:
    """It joins each output to its input."""

    def __init__(self, card: "SimulatedCard") -> None:
        self._on_the_way: Samples = np.zeros((round(card.round_trip * card.rate), card.width), np.float32)

    def speak(self, frames: int) -> Samples:
        block, self._on_the_way = self._on_the_way[:frames], self._on_the_way[frames:]
        return block

    def hear(self, forward: Samples) -> None:
        self._on_the_way = np.concatenate([self._on_the_way, forward])


class SimulatedCard(AudioInterface):
    paced = False
    far_end: FarEnd | None = None  # without one, the inputs are silent
    _thread: threading.Thread | None = None
    _stopping = False

    @property
    def width(self) -> int:
        return self.frame_bytes // 2

    def start(self, host: Host) -> None:
        self._thread = threading.Thread(target=self._run, args=(host,), name="air", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        if self._thread:
            self._thread.join(1)

    def exchange_block(self, host: Host) -> None:
        if self.far_end is None:
            self.process(bytes(self.block_frames * self.frame_bytes), host)
            return
        heard = np.rint(self.far_end.speak(self.block_frames).clip(-1, 1) * _FULL_SCALE).astype("<i2")
        sent = np.frombuffer(self.process(heard.tobytes(), host), "<i2").reshape(-1, self.width)
        self.far_end.hear(sent.astype(np.float32) / np.float32(_FULL_SCALE))

    def _run(self, host: Host) -> None:
        due = time.monotonic()
        try:
            while not self._stopping:
                self.exchange_block(host)
                due = max(due, time.monotonic() - _MOST_CATCH_UP_S) + self.block_frames / self.rate
                time.sleep(max(0.0, due - time.monotonic()))
        except Exception as error:
            host.report(error)
            host.fail(reason := "the simulated radios have failed")
            host.finish(reason)
