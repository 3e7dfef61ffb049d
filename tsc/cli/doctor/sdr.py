"""Whether each SDR opens as the site file says, keeps up, and hears quiet channels. It transmits nothing."""

from collections.abc import Iterator

from radio_io.calibration import Meter
from radio_io.interface import Block, HardwareError
from radio_io.sdr.soapy.interface import SoapyRadio
from tsc.cli.doctor.findings import Finding, Verdict, from_message
from tsc.runtime.station.channel.slots import lag_for
from tsc.runtime.station.sdr_wiring import senders_on
from tsc.runtime.station.wiring import make_interface
from tsc.settings.sections.sdr import SdrInterface
from tsc.settings.site_file import SiteFile

_TOPIC = "SDR"


class _Listener(Meter):
    def __init__(self, radio: SoapyRadio, seconds: float) -> None:
        super().__init__(radio, seconds)
        self.blocks = self.slips = 0
        self.carriers = [0] * len(radio.ports)  # for how many blocks

    def exchange(self, block: Block) -> None:
        self.blocks, self.slips = self.blocks + 1, self.slips + block.slipped
        for index, carrier in enumerate(block.carriers or ()):
            self.carriers[index] += bool(carrier)
        super().exchange(block)


def check(settings: SiteFile, running: bool, seconds: float) -> Iterator[Finding]:
    for name, sdr in settings.interfaces.items():
        if not (isinstance(sdr, SdrInterface) and settings.channels_on(name)):
            continue
        if sdr.is_pipe:
            yield Finding(Verdict.SKIPPED, _TOPIC, f"{name} has `device: pipe`, and no hardware")
            continue
        if sdr.tx_gain_db is None and senders_on(name, settings):
            cure = "raise `tx_gain_db` on the interface, while `mpt-tsc calibrate send` runs into a power meter"
            yield Finding(Verdict.WARNING, _TOPIC, f"{name} transmits at its lowest gain", cure)
        if running:
            yield Finding(Verdict.SKIPPED, _TOPIC, f"{name} is opened only while the site is stopped")
        else:
            yield from _listen(name, settings, seconds)


def _listen(name: str, settings: SiteFile, seconds: float) -> Iterator[Finding]:
    channels = settings.channels_on(name)
    radio = make_interface(name, channels, settings)
    assert isinstance(radio, SoapyRadio)
    radio.only_listen()
    listener = _Listener(radio, seconds)
    try:
        radio.start(listener)
        listener.done.wait()
    except HardwareError as error:
        listener.fail(str(error))
    finally:
        radio.stop()
    if listener.error:
        yield from_message(Verdict.FAULT, _TOPIC, f"{name}: {listener.error}", "see `mpt-tsc devices`")
        return
    text = f"{name} works, with a round trip of {(radio.round_trip - radio.filters_s) * 1000:.0f} ms"
    if lag_for(radio.round_trip + radio.delay):
        cure = "lower `buffer_ms`, or ask the driver for shorter packets in `rx_options` and `tx_options`"
        yield Finding(Verdict.WARNING, _TOPIC, f"{text}, so replies miss the very next slot", cure)
    else:
        yield Finding(Verdict.OK, _TOPIC, text)
    if listener.slips:
        cure = "raise `buffer_ms` or lower `sample_rate`, and plug it straight into the computer"
        yield Finding(Verdict.WARNING, "stalls", f"{name} lost samples {listener.slips} times", cure)
    if problem := radio.warnings["overload"]:
        yield from_message(Verdict.WARNING, "levels", f"{name}: {problem}", "lower rx_gain_db")
    for channel, level, blocks in zip(channels, radio.squelch.levels(), listener.carriers, strict=True):
        if blocks > listener.blocks / 2:
            cure = "find what sends it; if that is the SDR itself, move `rx_centre_hz`, or set `squelch_dbfs` above it"
            yield Finding(Verdict.WARNING, "levels", f"channel {channel.label} has a carrier of {level:.0f} dBFS", cure)
        else:
            yield Finding(Verdict.OK, "levels", f"channel {channel.label} is quiet, at {level:.0f} dBFS")
