"""Raw audio on standard input and output."""

import errno
import os
import select
import threading

from radio_io.audio.ports import AudioInterface
from radio_io.interface import HardwareError, Host

_READ_BYTES = 1 << 16
_POLL_S = 0.1


class Pipe(AudioInterface):
    """Works in whole blocks, so the way in which the input is cut up cannot change the output."""

    paced = False
    source, sink = 0, 1
    on_a_terminal = (
        "the pipe backend takes raw audio on standard input and gives it on standard output, and one of "
        "them is a terminal; run it as in `arecord -t raw ... | mpt-tsc run ... | aplay -t raw ...`. "
        "For a sound card or simulated radios, write another site file with `mpt-tsc init --force`"
    )
    _thread: threading.Thread | None = None
    _stopping = False

    def start(self, host: Host) -> None:
        if os.isatty(self.source) or os.isatty(self.sink):
            raise HardwareError(self.on_a_terminal)
        self._thread = threading.Thread(target=self._run, args=(host,), name="air", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        if self._thread:
            self._thread.join(5 * _POLL_S)  # it may be stuck on a reader that has stopped reading

    def _run(self, host: Host) -> None:
        reason = "the pipe failed"
        try:
            self._relay(host)
            reason = "end of input"
        except BrokenPipeError:
            reason = "the reader of standard output has gone"
        except HardwareError as error:
            host.fail(reason := str(error))
        finally:
            host.finish(reason)

    def _relay(self, host: Host) -> None:
        block_frames, frame_bytes = self._sizes()
        size, held = block_frames * frame_bytes, b""
        while chunk := self._read():
            held += chunk
            whole = len(held) - len(held) % size
            for start in range(0, whole, size):
                self._write(self._answer(held[start : start + size], host))
            held = held[whole:]
        if rest := len(held) - len(held) % frame_bytes:
            self._write(self._answer(held[:rest], host))

    def _sizes(self) -> tuple[int, int]:
        """The frames in a block on the pipe, and the bytes in a frame."""
        return self.block_frames, self.frame_bytes

    def _answer(self, frames: bytes, host: Host) -> bytes:
        return self.process(frames, host)

    def _read(self) -> bytes:
        try:
            while not self._stopping:
                if select.select([self.source], [], [], _POLL_S)[0]:
                    return os.read(self.source, _READ_BYTES)
        except OSError as error:
            raise HardwareError(f"cannot read standard input: {_cause(error)}") from None
        return b""

    def _write(self, frames: bytes) -> None:
        """Also during a stop, since the daemon may start afresh on the same pipe."""
        while frames:
            try:
                frames = frames[os.write(self.sink, frames) :]
            except BlockingIOError:
                if self._stopping:
                    return
                select.select([], [self.sink], [], _POLL_S)
            except BrokenPipeError:
                raise
            except OSError as error:
                raise HardwareError(f"cannot write to standard output: {_cause(error)}") from None


def _cause(error: OSError) -> str | None:
    return "it is closed" if error.errno == errno.EBADF else error.strerror
