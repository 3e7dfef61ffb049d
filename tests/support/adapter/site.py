"""The real daemon with one simulated adapter for each channel, and simulated radios on the adapters' pins."""

import json
import subprocess
import sys
import time
from collections import deque
from contextlib import ExitStack, contextmanager
from functools import partial

from codec.checkbits import CODEWORD_BITS
from codec.data import CCSC
from codec.framing import SLOT_BITS, Link
from radio_io.modem import BitFramer, burst_bits
from tests.support.adapter.board import COS, DATA, DETECT, FFSK, PTT, PTT_LOW, TX_DATA
from tests.support.adapter.cable import PATIENCE_S, Cable
from tests.support.air.world import CONTROL
from tests.support.daemons.pipe_site import write_site
from tsc.settings.loader import load_site
from tsc.sim.air.cell import Cell, hunt_order
from tsc.sim.signals import read_forward

STEP_BITS = 16
_TX_DELAY, _RX_DELAY = 1, 2  # bits inside the chip
_LOCKING_BITS = 12  # of link time and preamble, which the chip garbles while it finds the clock
_SQUELCH_TAIL_BITS = 60

# The daemon as it is, but for the two time-outs that go by the wall clock: here the air may stand still.
_PATIENT_DAEMON = """
import radio_io.serial_modem.interface, tsc.cli, tsc.runtime.station.station
radio_io.serial_modem.interface.SILENCE_S = tsc.runtime.station.station.STALL_S = 600
tsc.cli.main()
"""


class Receiver:
    """A base station's receiver and the chip behind it. Noise and collisions give random bits."""

    def __init__(self, cell, number):
        self._cell, self._number = cell, number
        self._carrier_at = -_SQUELCH_TAIL_BITS
        self.leak = None
        """The channel whose transmitter the chip hears while no radio is on the air, and how many bits later."""

    def at(self, time):
        on_air = self._cell.on_air(self._number, time, time + 1)
        self._carrier_at = time if on_air else self._carrier_at
        pins = COS if time - self._carrier_at < _SQUELCH_TAIL_BITS else 0
        bursts = [each for each in on_air if each.messages]
        if len(bursts) == 1 and time - bursts[0].start >= _LOCKING_BITS:
            burst, sync = bursts[0], self._cell.sync
            messages = ([sent.word.encode() for sent in message] for message in burst.messages)
            bits = burst_bits(sync.control if burst.control else sync.traffic, *messages, link_time=burst.link_time)
            return pins | DETECT | bits[time - burst.start]
        if self.leak and not on_air and (sent := self._cell.pins[self.leak[0]][time - self.leak[1]]) & FFSK:
            return pins | DETECT | bool(sent & TX_DATA) * DATA
        return pins | self._cell.rng.getrandbits(1) * DATA


class AdapterSite(Cell):
    def __init__(self, config, cables):
        settings = load_site(config).settings
        super().__init__(hunt_order(settings))
        self.cables, self.sync, self.daemon = cables, settings.site.sync_words, None
        self.pins = {number: bytearray() for number in cables}
        """Each adapter's output pins in each bit period so far."""
        self._config, self._log = config, config.with_suffix(".log")
        self.receivers = {number: Receiver(self, number) for number in cables}
        self._inside_chip = {number: deque([0] * _RX_DELAY) for number in cables}
        self._framers = {number: BitFramer(Link.FORWARD) for number in cables}

    def start(self):
        with self._log.open("wb") as log:
            command = [sys.executable, "-c", _PATIENT_DAEMON, "run", "--config", self._config]
            self.daemon = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=log)
        self.until(lambda: self.logged("on the air"))

    def until(self, condition):
        """For what takes the computer's time rather than the air's."""
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline, self._log.read_text()[-3000:]
            self.step()
            time.sleep(0.02)

    def stop(self):
        """SIGTERM, and the daemon's exit code. The boards stand still from its last frame until it has gone."""
        self.daemon.terminate()
        self.until(lambda: not any(cable.waits for cable in self.cables.values()))
        return self.daemon.wait(PATIENCE_S)

    def run_without_host(self, seconds):
        for cable in self.cables.values():
            cable.collect = lambda: None
        self.run(seconds)

    def logged(self, event, **fields):
        entries = [json.loads(line) for line in self._log.read_text().split("\n")[:-1] if line.startswith("{")]
        return [entry for entry in entries if entry.items() >= (fields | {"event": event}).items()]

    def step(self):
        start = self.clock.now
        self.clock.run_to(start + STEP_BITS)
        for number, cable in self.cables.items():
            chip = self._inside_chip[number]
            chip.extend(self.receivers[number].at(time) for time in range(start, start + STEP_BITS))
            pins = cable.run([chip.popleft() for _ in range(STEP_BITS)]) or bytes([PTT_LOW] * STEP_BITS)
            self.pins[number] += pins
            self._transmit(number, pins)
        for cable in self.cables.values():
            cable.collect()

    def _transmit(self, number, pins):
        self.delivery(number).set_carrier(bool(pins[-1] & PTT))
        on_air = PTT | FFSK | TX_DATA
        for heard in self._framers[number].feed(each & on_air == on_air for each in pins):
            end = heard.start + CODEWORD_BITS + _TX_DELAY
            self.clock.at(end, partial(self._ends, number, heard, end))

    def _ends(self, number, heard, end):
        if isinstance(read_forward(heard.codeword, None), CCSC):
            self.slot_origin += (end - CODEWORD_BITS - self.slot_origin) % SLOT_BITS
        self.radiate(number, heard.codeword, heard.sync == self.sync.control, end)


@contextmanager
def adapter_site(folder, roles=("control", "traffic"), **sections):
    numbers = range(CONTROL, CONTROL + len(roles))
    interfaces = {f"modem{number}": {"backend": "serial", "device": f"tty{number}"} for number in numbers}
    lines = {"ptt": {"type": "adapter"}, "cos": {"type": "adapter"}}
    channels = [
        {"number": number, "role": role, "interface": f"modem{number}"} | lines
        for number, role in zip(numbers, roles, strict=True)
    ]
    config = write_site(folder, interfaces=interfaces, channels=channels, **sections)
    with ExitStack() as stack:
        cables = {}
        for number in numbers:
            cables[number] = Cable(folder / f"tty{number}")
            stack.callback(cables[number].unplug)
        site = AdapterSite(config, cables)
        stack.callback(lambda: site.daemon and (site.daemon.kill(), site.daemon.wait()))
        site.start()
        site.run(1.5)
        yield site
