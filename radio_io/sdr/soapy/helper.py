"""The process that holds an SDR. It keeps the transmitter fed with silence whenever the daemon is late.

Its arguments are `serve` with a socket, the shared memory and the request; `list`; or `unkey` with a device.
"""

import json
import os
import select
import signal
import socket
import sys
import time
from contextlib import suppress

from radio_io.interface import HardwareError
from radio_io.modem.rates import Phasors
from radio_io.sdr.soapy import device, survey
from radio_io.sdr.soapy.library import DriverError
from radio_io.sdr.soapy.messages import FAILURE, NOTICE, NUMBER, RING_BLOCKS, Request, shared_blocks
from radio_io.sdr.soapy.receiving import Receiving
from radio_io.sdr.soapy.sending import Sending
from radio_io.system.priority import ask_for_real_time, die_rather_than_spin

_LONGEST_REASON = 500
_DRIVER_CURE = "; check the interface's settings against `mpt-tsc devices`, and the SDR's cable and power"


class _Daemon:
    def __init__(self, link: socket.socket) -> None:
        self.gone = False
        self._link, self._answered = link, -1

    def ask(self, number: int, slipped: bool, seconds: float) -> bool:
        """Whether it answers in time. One that is still busy with earlier blocks is not waited for."""
        deadline = time.monotonic() + seconds
        try:
            with suppress(BlockingIOError):
                self._link.send(NOTICE.pack(slipped, number), socket.MSG_DONTWAIT)
            while self._answered < number:
                wait = max(0, deadline - time.monotonic()) if self._answered == number - 1 else 0
                if not select.select([self._link], [], [], wait)[0]:
                    return False
                if not (packet := self._link.recv(NUMBER.size)):
                    raise BrokenPipeError
                (self._answered,) = NUMBER.unpack(packet)
        except OSError:
            self.gone = True
        return not self.gone


def serve(link: socket.socket, blocks: Phasors, request: Request) -> None:
    daemon = _Daemon(link)
    signal.signal(signal.SIGTERM, lambda *_: setattr(daemon, "gone", True))
    with device.streams(request) as (rx_stream, tx_stream):
        one_clock = request.rx.device == request.tx.device and tx_stream.has_clock
        rx = Receiving(rx_stream, request.timestamps and one_clock)
        tx = Sending(tx_stream, rx, rx_stream, request)
        ask_for_real_time()
        die_rather_than_spin()
        try:
            while not (rx.settled or daemon.gone):
                rx.read(blocks[0])
            link.send(json.dumps({"round_trip": tx.lead / request.sample_rate}).encode())
            number, rx.lost = 0, False
            while not daemon.gone:
                start = rx.count
                rx.read(blocks[number % RING_BLOCKS])
                slipped, rx.lost, tx.lost = rx.lost or tx.lost, False, False
                tx.send(start, blocks[-1] if daemon.ask(number, slipped, tx.seconds_left(start)) else None)
                number += 1
        except HardwareError as error:  # at once, since a device that is in trouble can be slow to close
            _tell(link, error)
        finally:
            with suppress(HardwareError):
                tx.end_run()
                time.sleep(tx.lead / request.sample_rate)


def _tell(link: socket.socket, error: Exception) -> None:
    reason = str(error) if isinstance(error, HardwareError) else f"{type(error).__name__}: {error}"
    cure = _DRIVER_CURE if isinstance(error, DriverError) else ""
    with suppress(OSError):
        link.send(FAILURE + (reason[:_LONGEST_REASON] + cure).encode(), socket.MSG_DONTWAIT)


def _report(job: str, names: list[str]) -> None:
    """Drivers print what they like, so they get standard error in place of standard output."""
    with os.fdopen(os.dup(1), "w") as output:
        os.dup2(2, 1)
        try:
            if job == "unkey":
                with device.opened(names[0]) as opened:
                    device.turn_down(opened)
            json.dump({"found": survey.devices() if job == "list" else []}, output)
        except HardwareError as error:
            json.dump({"error": str(error)}, output)


def main(job: str, *arguments: str) -> None:
    if job != "serve":
        return _report(job, list(arguments))
    request = Request.from_json(arguments[2])
    with socket.socket(fileno=int(arguments[0])) as link:
        try:
            serve(link, shared_blocks(int(arguments[1]), request), request)
        except Exception as error:
            _tell(link, error)


if __name__ == "__main__":
    main(*sys.argv[1:])
