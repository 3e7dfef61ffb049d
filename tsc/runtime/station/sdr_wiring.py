"""From the site file to an SDR. Only a site that has one imports this."""

from collections import Counter
from collections.abc import Sequence

from radio_io.audio.conditioning import Wiring
from radio_io.sdr.interface import Layout, Place
from radio_io.sdr.pipe import SdrPipe
from radio_io.sdr.soapy.interface import SoapyRadio
from radio_io.sdr.soapy.messages import Request, Side
from tsc.settings.sections.hardware import Channel
from tsc.settings.sections.sdr import PIPE_LATENCY_MS, SdrInterface
from tsc.settings.sections.voting import Satellite, SiteChannel
from tsc.settings.site_file import SiteFile
from tsc.settings.tuning import centres


def make_sdr(
    name: str, channels: Sequence[Channel], wirings: Sequence[Wiring], settings: SiteFile
) -> SdrPipe | SoapyRadio:
    """The tuning and each carrier's level are those of the whole site, even if `channels` are only some."""
    sdr, sync = settings.interfaces[name], settings.site.sync_words
    assert isinstance(sdr, SdrInterface)
    tx_centre, rx_centre = centres(name, settings)
    places = []
    for channel in channels:
        _, sent, received = settings.frequencies(channel)
        sent_hz = sent + (channel.offset_hz if isinstance(channel, Satellite) else 0)
        places.append(Place(received - rx_centre, sent_hz - tx_centre, _stream_of(channel, sdr)))
    senders = senders_on(name, settings)
    carriers = max(Counter(_stream_of(channel, sdr) for channel in senders).values(), default=1)
    layout = Layout(sdr.sample_rate, places, carriers, sdr.streams, sdr.squelch_dbfs)
    round_trip = None if sdr.latency_ms is None else sdr.latency_ms / 1000
    if sdr.is_pipe:
        return SdrPipe(layout, wirings, sync, PIPE_LATENCY_MS / 1000 if round_trip is None else round_trip)
    rx_ppm = sdr.rx_ppm if sdr.rx_device else sdr.ppm
    request = Request(
        Side(sdr.rx_device or sdr.device, rx_centre, rx_ppm, sdr.rx_gain_db, sdr.rx_aerial, sdr.rx_options),
        Side(sdr.device, tx_centre, sdr.ppm, sdr.tx_gain_db, sdr.tx_aerial, sdr.tx_options),
        sdr.sample_rate,
        sdr.buffer_ms / 1000,
        sdr.streams,
        sdr.timestamps,
        sdr.clock_source,
        transmits=bool(senders),
    )
    return SoapyRadio(request, layout, wirings, sync, round_trip)


def senders_on(name: str, settings: SiteFile) -> list[SiteChannel]:
    return [each for each in settings.channels_on(name) if each.transmits and not settings.remote_receiver]


def _stream_of(channel: Channel, sdr: SdrInterface) -> int:
    return channel.port if sdr.streams > 1 else 0
