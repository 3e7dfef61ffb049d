"""Whether the PTT, COS and input lines can be reached. No line is set."""

from collections.abc import Iterator
from contextlib import closing

from radio_io.interface import HardwareError
from radio_io.lines import Line
from radio_io.lines.cm108 import hidraw_of
from radio_io.lines.gpio import user_of_line
from radio_io.lines.rigctld import RigctldLines
from radio_io.system.permissions import explain
from tsc.cli.doctor.access import ServiceUser, device_fault
from tsc.cli.doctor.findings import Finding, Verdict, from_message
from tsc.runtime.station.wiring import inputs_of, lines_of
from tsc.settings.site_file import SiteFile


def check(settings: SiteFile, user: ServiceUser | None, running: bool) -> Iterator[Finding]:
    ptt, cos = lines_of(settings)
    uses = [(f"PTT of channel {number}", line, True) for number, line in ptt.items()]
    uses += [(f"COS of channel {number}", line, False) for number, line in cos.items()]
    uses += [(f"input {name}", line, False) for name, line in inputs_of(settings).items()]
    for use, line, keys in uses:
        topic = "rigctld" if line.kind == "rigctld" else "lines"
        try:
            yield _rigctld(use, line, keys, running) if line.kind == "rigctld" else _device(use, line, user, running)
        except HardwareError as error:
            yield from_message(Verdict.FAULT, topic, f"{use}: {error}", "mend that, or correct the site file")


def _device(use: str, line: Line, user: ServiceUser | None, running: bool) -> Finding:
    path = line.device if isinstance(line.device, str) else hidraw_of(line.device)
    if fault := device_fault("lines", use, path, user):
        return fault
    if line.kind == "gpio" and not running:
        try:
            other = user_of_line(path, line.pin)
        except OSError as error:
            raise HardwareError(explain(path, error)) from None
        if other:
            cure = "choose a free line from `mpt-tsc devices`, or stop what has this one"
            return Finding(Verdict.FAULT, "lines", f"{use}: line {line.pin} of {path} is taken by {other}", cure)
    return Finding(Verdict.OK, "lines", f"{use}: {path} is there")


def _rigctld(use: str, line: Line, keys: bool, running: bool) -> Finding:
    if running:
        return Finding(Verdict.SKIPPED, "rigctld", f"{use}: the running site watches it, and raises an alarm")
    with closing(RigctldLines(str(line.device), {}, ())) as radio:  # with no output, it only asks
        if not keys:
            radio.read()
        elif radio.is_keyed():
            text = f"{use}: the transmitter is on, though the site is stopped"
            return Finding(Verdict.FAULT, "rigctld", text, "run `mpt-tsc unkey`")
    return Finding(Verdict.OK, "rigctld", f"{use}: rigctld at {line.device} answers")
