"""From the site file to hardware objects. None of them is opened here."""

from collections.abc import Sequence

from radio_io.audio.conditioning import Emphasised, Wiring
from radio_io.interface import Interface
from radio_io.lines import Line
from radio_io.pipe import Pipe
from radio_io.serial_modem.channel import Setup
from radio_io.serial_modem.interface import SerialModem
from radio_io.simulated_card import SimulatedCard
from radio_io.soundcard.alsa.mixer import MixerSetup
from radio_io.soundcard.choice import CardChoice
from radio_io.soundcard.interface import SoundCard
from tsc.runtime.lines import line_of
from tsc.settings.sections.hardware import (
    Channel,
    PipeInterface,
    SerialInterface,
    SimulatedInterface,
)
from tsc.settings.sections.sdr import SdrInterface
from tsc.settings.sections.voting import SiteChannel
from tsc.settings.site_file import SiteFile

_EMPHASISED = {False: Emphasised.NOTHING, True: Emphasised.BOTH, "speech": Emphasised.SPEECH, "ffsk": Emphasised.FFSK}


def wiring_of(channel: Channel) -> Wiring:
    rx_gain = 10 ** (channel.rx_gain_db / 20) * (-1 if channel.rx_invert else 1)
    tx_gain = 10 ** (channel.tx_gain_db / 20) * (-1 if channel.tx_invert else 1)
    emphases = _EMPHASISED[channel.de_emphasis], _EMPHASISED[channel.pre_emphasis]
    speech_gain, delay_s = 10 ** (channel.speech_gain_db / 20), (channel.speech_delay_ms or 0) / 1000
    tx_delay_s = channel.delay_us / 1e6 if isinstance(channel, SiteChannel) and channel.in_simulcast else None
    return Wiring(channel.port, rx_gain, tx_gain, *emphases, channel.ffsk_level, speech_gain, delay_s, tx_delay_s)


def lines_of(settings: SiteFile) -> tuple[dict[str, Line], dict[str, Line]]:
    """The PTT lines and the COS lines, by the label of their channel or satellite."""
    wired = [(channel, settings.interfaces[channel.interface]) for channel in settings.wired()]
    return (
        {channel.label: line for channel, interface in wired if (line := line_of(channel.ptt, interface))},
        {channel.label: line for channel, interface in wired if (line := line_of(channel.cos, interface))},
    )


def monitor_lines_of(settings: SiteFile) -> dict[int, Line]:
    """The COS lines of a pair's monitors, by their place in the list."""
    monitors = enumerate(settings.pair.monitors if settings.pair else ())
    return {index: line for index, each in monitors if (line := line_of(each.cos, settings.interfaces[each.interface]))}


def inputs_of(settings: SiteFile) -> dict[str, Line]:
    """The lines of the named inputs."""
    lines = {
        name: line_of(each, settings.interfaces.get(each.interface or "")) for name, each in settings.inputs.items()
    }
    return {name: line for name, line in lines.items() if line}


def make_interface(name: str, channels: Sequence[Channel], settings: SiteFile) -> Interface:
    """Its ports are in the order of `channels`."""
    interface, sync = settings.interfaces[name], settings.site.sync_words
    wirings = [wiring_of(channel) for channel in channels]
    if isinstance(interface, SdrInterface):
        from tsc.runtime.station.sdr_wiring import make_sdr  # a site without one imports none of it

        return make_sdr(name, channels, wirings, settings)
    # Also for one channel of several: PortAudio would copy a lone port's audio to its neighbour's transmitter.
    width = 1 + max(settings.ports_used(name))
    if isinstance(interface, PipeInterface):
        return Pipe(interface.sample_rate, interface.ports or width, wirings, sync, interface.latency_ms / 1000)
    if isinstance(interface, SimulatedInterface):
        return SimulatedCard(interface.sample_rate, width, wirings, sync, interface.latency_ms / 1000)
    round_trip = None if interface.latency_ms is None else interface.latency_ms / 1000
    if isinstance(interface, SerialInterface):
        lines = channels[0].ptt, channels[0].cos
        ptt, cos = (line.invert if line and line.type == "adapter" else None for line in lines)
        return SerialModem(str(interface.device), Setup(sync, interface.buffer_ms / 1000, round_trip, bool(ptt), cos))
    choice = CardChoice(interface.device, interface.usb_port)
    mixer = MixerSetup(**interface.mixer.model_dump()) if interface.mixer else None
    return SoundCard(choice, interface.sample_rate, width, wirings, sync, interface.buffer_ms / 1000, round_trip, mixer)
