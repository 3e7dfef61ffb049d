"""The hardware of a site of three channels, and its radios. It runs above the daemon's priority, as hardware does.

| Channel | Port of the card | PTT                     | COS             |
| 101     | 0                | The card's GPIO3        |                 |
| 102     | 1                | The serial port's RTS   | Its CTS         |
| 103     | 2                | Line 0 of the GPIO chip | The card's VOLDN |
"""

import json
import os
import select
import signal
import subprocess
import sys
import time
import traceback
from pathlib import Path

from cm108 import FRAMES, Cm108
from ft232 import Ft232
from port import Port

PRIORITY = 50
AT_SHUTDOWN = Path("/root/keyed-at-shutdown")
_TICK_MS, _BLOCK_MS, _IDLE_MS = 2, 10, 100


class Bench:
    """The tests call the public methods."""

    def __init__(self):
        self.card, self.serial = Cm108(1, inputs=3, outputs=3), Ft232(2)
        self.radios = None
        self._played, self._to_capture = [], b""
        self._keying = [(0, [])]
        self._plug_at = {}
        self._ms = _now_ms()

    def plug(self, name):
        """USB/IP does in threads what a real USB port does in interrupts.

        At their usual priority the daemon would hold them up, and the card would run dry and break slots.
        """
        getattr(self, name).plug()
        for thread in subprocess.check_output(["pgrep", "^vhci_[rt]x$"]).split():
            os.sched_setscheduler(int(thread), os.SCHED_FIFO, os.sched_param(PRIORITY + 1))

    def unplug(self, name, for_s=None):
        """Returns the time."""
        getattr(self, name).unplug()
        if for_s:
            self._plug_at[name] = time.monotonic() + for_s
        return time.monotonic()

    def switch_on(self, site_file, count, first):
        """Loading takes seconds, in which the hardware stands still. So do this while the site is off the air."""
        from radios import Radios

        self.radios = Radios(site_file, count, first)
        self._ms = _now_ms()

    def call(self, caller, called):
        self.radios.request = self.radios.units[caller].call(self.radios.units[called])

    def press(self, ident, key, *arguments):
        getattr(self.radios.units[ident], key)(*arguments)

    def heard(self, listener, talker):
        return self.radios.units[listener].ear.seconds_of(self.radios.units[talker].tone_hz)

    def chart(self):
        return self.radios.cell.chart(last=40) if self.radios else ""

    def keying(self, since):
        """Each change of the keyed channels, with its time from `since`."""
        return [(seconds - since, keyed) for seconds, keyed in self._keying if seconds >= since]

    def state(self):
        return {
            "seconds": time.monotonic(),
            "wall_clock": time.time(),
            "keyed": self._keying[-1][1],
            "plugged": [name for name in ("card", "serial") if getattr(self, name).link],
            "mixer": self.card.mixer,
            "serial_latency_ms": self.serial.latency_ms,
        } | (self.radios.state() if self.radios else {})

    def _keyed(self):
        return [self.card.is_high(3), self.serial.rts, self.serial.is_high(0)]

    def serve(self, port):
        answer_at = None
        while True:
            devices = {device.link: device for device in (self.card, self.serial) if device.link}
            streaming = self.card.link and self.card.streaming
            # While audio flows, the card is read once a tick. That costs far less than waking for each transfer.
            watched = [link for link, device in devices.items() if not (streaming and device is self.card)]
            tick_ms = _TICK_MS if streaming else _IDLE_MS
            select.select([port.file, *watched], [], [], tick_ms / 1000)
            if not streaming:
                self._keep_time()  # a stream that starts now has no share in the time that has passed
            readable = select.select([port.file, *devices], [], [], 0)[0]
            for link in devices.keys() & readable:
                devices[link].receive()
            self._keep_time()
            for device in devices.values():
                device.flush()
            if (keyed := [101 + index for index, on in enumerate(self._keyed()) if on]) != self._keying[-1][1]:
                self._keying.append((time.monotonic(), keyed))
            self._plug_in_what_is_due()
            if port.file in readable:
                delay_s, name, *arguments = port.receive()
                answer_at = time.monotonic() + delay_s
            if answer_at and time.monotonic() >= answer_at:
                answer_at = None
                try:
                    port.send({"result": getattr(self, name)(*arguments)})
                except Exception:
                    port.send({"error": traceback.format_exc()})

    def _plug_in_what_is_due(self):
        for name, due in list(self._plug_at.items()):
            if time.monotonic() >= due:
                del self._plug_at[name]
                self.plug(name)

    def _keep_time(self):
        card, now = self.card, _now_ms()
        if not self.radios and not (card.link and card.streaming):
            self._ms = now
        in_bytes, out_bytes = 2 * FRAMES * card.inputs, 2 * FRAMES * card.outputs
        for _ in range(now - self._ms):
            at, played = len(self._played) * in_bytes, None
            if card.link:
                if card.starved:  # the bench was busy, and the kernel has had no chance to send more
                    card.flush()
                    if select.select([card.link], [], [], 0)[0]:
                        card.receive()
                card.capture(self._to_capture[at : at + in_bytes].ljust(in_bytes, b"\0"))
                played = card.play()
            self._played.append((played or b"").ljust(out_bytes, b"\0"))
            if len(self._played) >= (_BLOCK_MS if played else _IDLE_MS):  # long blocks of silence cost less
                self._end_block()
        self._ms = now

    def _end_block(self):
        played, self._played, self._to_capture = b"".join(self._played), [], b""
        if self.card.link:
            self.card.flush()
        if self.radios:
            self._to_capture = self.radios.exchange(played, self.card, self._keyed())
            self.serial.cts = 102 in self.radios.talking_on
            if self.card.link:
                self.card.set_carrier(103 in self.radios.talking_on)


def _now_ms():
    return time.monotonic_ns() // 1_000_000


def main():
    subprocess.run(["modprobe", "vhci-hcd"], check=True)
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(PRIORITY))
    bench = Bench()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    port = Port("bench")
    try:
        bench.serve(port)
    except Exception:
        failure = traceback.format_exc()
        while True:  # every later request fails at once
            port.send({"error": failure})
            port.receive()
    finally:
        AT_SHUTDOWN.write_text(json.dumps(bench.state()["keyed"]))


if __name__ == "__main__":
    main()
