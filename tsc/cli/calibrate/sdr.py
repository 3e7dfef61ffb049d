"""What `calibrate` does differently for a channel on an SDR."""

import math
from collections.abc import Iterator

from codec.bandplan import megahertz
from radio_io.calibration import Measurement
from radio_io.interface import Interface
from radio_io.sdr import interface as running
from radio_io.sdr.search import CarrierSearch
from tsc.settings.sections.hardware import Channel
from tsc.settings.sections.sdr import SdrInterface
from tsc.settings.sections.voting import SiteChannel
from tsc.settings.site_file import SiteFile
from tsc.settings.tuning import centres

_TOLERANCE_HZ = 100
_SQUELCH_REACH_HZ = 2500  # a carrier that is nearer would have opened it
_SEARCHED_PPM = 100
LOOP_CURE = "join the SDR's sockets through 40 dB of attenuation, or put a short aerial on each"


def sdr_of(channel: Channel, settings: SiteFile) -> SdrInterface | None:
    interface = settings.interfaces[channel.interface]
    return interface if isinstance(interface, SdrInterface) else None


def hearing_itself(channel: SiteChannel, settings: SiteFile) -> tuple[SiteChannel, SiteFile]:
    """With the receiver tuned to the transmitter."""
    sent, (centre, _) = settings.frequencies(channel).downlink_hz, centres(channel.interface, settings)
    sdr = settings.interfaces[channel.interface].model_copy(update={"tx_centre_hz": centre, "rx_centre_hz": centre})
    return (
        channel.model_copy(update={"tx_hz": sent, "rx_hz": sent}),
        settings.model_copy(update={"interfaces": settings.interfaces | {channel.interface: sdr}}),
    )


def sending_advice(channel: Channel, settings: SiteFile) -> str:
    hertz = settings.frequencies(channel).downlink_hz
    return (
        f"It should be on {megahertz(hertz)} MHz; for each 100 Hz that it is high, add {1e8 / hertz:.2f} to ppm. "
        "Set its power with tx_gain_db on the interface. The deviation needs no setting."
    )


def search_on(interface: Interface, channel: Channel, settings: SiteFile) -> CarrierSearch | None:
    if not isinstance(interface, running.SdrInterface):
        return None
    search = CarrierSearch(interface.layout, settings.frequencies(channel).uplink_hz * _SEARCHED_PPM * 1e-6)
    interface.iq_tap = search.feed
    return search


def listening_advice(
    found: Measurement, search: CarrierSearch | None, channel: Channel, sdr: SdrInterface, settings: SiteFile
) -> Iterator[str]:
    hertz = settings.frequencies(channel).uplink_hz
    if found.transmission is None and search and (far := search.error_hz) and abs(far) > _SQUELCH_REACH_HZ:
        yield (
            f"No carrier was heard on {megahertz(hertz)} MHz, but there is one {far / 1000:+.1f} kHz from it. "
            f"If that is yours, {_correction(far, hertz, sdr)}, and listen again."
        )
    elif found.transmission is None:
        yield f"No carrier was heard on {megahertz(hertz)} MHz. Transmit there, and check rx_aerial and rx_gain_db."
    elif math.isfinite(error := found.transmission.frequency_error_hz) and abs(error) > _TOLERANCE_HZ:
        cure = _correction(error, hertz, sdr)
        yield f"The carrier is {error:+.0f} Hz off. If its transmitter is known to be exact, {cure}."


def _correction(error_hz: float, hertz: int, sdr: SdrInterface) -> str:
    key, ppm = ("rx_ppm", sdr.rx_ppm) if sdr.rx_device else ("ppm", sdr.ppm)
    return "retune the source of the I/Q" if sdr.is_pipe else f"set `{key}: {ppm - error_hz / hertz * 1e6:.1f}`"
