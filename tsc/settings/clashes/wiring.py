"""Clashes between channels, their interfaces, their PTT and COS lines, and the named inputs."""

import os
from collections.abc import Iterator

from tsc.settings.problems import Clash, Location
from tsc.settings.sections.hardware import (
    Channel,
    Cos,
    Input,
    PipeInterface,
    Ptt,
    SerialInterface,
    SimulatedInterface,
    SoundcardInterface,
)
from tsc.settings.sections.sdr import SdrInterface
from tsc.settings.sections.voting import Satellite, SiteChannel
from tsc.settings.site_file import Site, SiteFile

_LONGEST_CONTROL_MORSE_S = 4.2  # a standby sends it whole, and must take over before radios hunt after 5 s (TS)
_AUDIO_SETTINGS = (
    "rx_gain_db",
    "tx_gain_db",
    "rx_invert",
    "tx_invert",
    "de_emphasis",
    "pre_emphasis",
    "ffsk_level",
    "speech_gain_db",
    "speech_delay_ms",
)


def wiring_clashes(settings: SiteFile) -> Iterator[Clash]:
    """Check the channels against their interfaces and against each other."""
    yield from _interface_clashes(settings)
    ports: dict[tuple[str, int], str] = {}
    for index, channel in wired_places(settings):
        other = ports.setdefault((channel.interface, channel.port), channel.label)
        if other != channel.label and not isinstance(settings.interfaces.get(channel.interface), SdrInterface):
            text = f"port {channel.port} of {channel.interface} belongs to channel {other}; give this one another port"
            yield Clash(location_of(index, channel, "port"), text)
        for key, text in _channel_clashes(channel, settings):
            yield Clash(location_of(index, channel, key), text)
    yield from _line_clashes(settings)
    yield from _input_clashes(settings)


def wired_places(settings: SiteFile) -> list[tuple[int, SiteChannel]]:
    """As `SiteFile.wired`, each with the place of its channel in the list."""
    channels = list(enumerate(settings.channels))
    return [*channels, *((index, each) for index, channel in channels for each in channel.satellites())]


def location_of(index: int, wired: SiteChannel, key: str) -> Location:
    """Where one of the settings of a channel, or of one of its satellites, stands in the file."""
    if not isinstance(wired, Satellite) or key == "number":
        return "channels", index, key
    sends = wired.transmits and (not wired.receives or key in ("ptt", "tx_gain_db", "tx_invert", "pre_emphasis"))
    return "channels", index, "transmitters" if sends else "receivers", wired.name, key


def _interface_clashes(settings: SiteFile) -> Iterator[Clash]:
    used = {channel.interface for channel in settings.wired()}
    headsets = {name for name, _ in settings.headset_ports().values()}
    owners: dict[tuple[object, ...], str] = {}
    for name, interface in settings.interfaces.items():
        if name not in used and not (name in headsets and isinstance(interface, SoundcardInterface)):
            continue
        if isinstance(interface, SimulatedInterface):
            if len(used & settings.interfaces.keys()) > 1:
                text = "simulated radios cannot share a site with another interface; put every channel on one of them"
                yield Clash(("interfaces", name, "backend"), text)
        elif isinstance(interface, PipeInterface) or (isinstance(interface, SdrInterface) and interface.is_pipe):
            if (other := owners.setdefault(("pipe",), name)) != name:
                text = f"{other} already has standard input and output; put these channels on further ports of {other}"
                yield Clash(("interfaces", name, "backend"), text)
        elif isinstance(interface, SdrInterface):
            for key, device in (("device", interface.device), ("rx_device", interface.rx_device)):
                if device and (other := owners.setdefault(("sdr", device), name)) != name:
                    cure = "put these channels on that interface, or tell the two apart by their serial numbers"
                    yield Clash(("interfaces", name, key), f"{other} has the same device; {cure}")
        else:
            usb_port = getattr(interface, "usb_port", None)
            key, value = ("usb_port", usb_port) if usb_port else ("device", interface.device)
            if (other := owners.setdefault((key, value), name)) != name:
                cure = "use one interface with several ports, or tell identical cards apart by `usb_port`"
                yield Clash(("interfaces", name, key), f"{other} is the same device; {cure}")


def _channel_clashes(channel: SiteChannel, settings: SiteFile) -> Iterator[tuple[str, str]]:
    interface = settings.interfaces.get(channel.interface)
    if interface is None and isinstance(channel, Satellite) and channel.interface in settings.remotes:
        yield "interface", f"{channel.interface} is a remote; for a receiver there, write `remote: {channel.interface}`"
        return
    if interface is None:
        known = ", ".join(settings.interfaces) or "none"
        yield "interface", f"there is no interface {channel.interface}; `interfaces` has {known}"
        return
    if isinstance(interface, PipeInterface) and interface.ports is not None and channel.port >= interface.ports:
        yield "port", f"{channel.interface} has ports 0 to {interface.ports - 1}; raise its `ports`"
    if isinstance(interface, SerialInterface) and not (isinstance(channel, Satellite) and channel.transmits):
        yield from _adapter_clashes(channel)
    for key, line in (("ptt", channel.ptt), ("cos", channel.cos)):
        if line and isinstance(interface, SimulatedInterface):
            yield key, f"{channel.interface} is simulated, and works no real line; remove this"
            continue
        if line and line.type == "adapter" and isinstance(interface, PipeInterface | SoundcardInterface):
            yield key, f"{channel.interface} is no modem adapter; use type serial, cm108, gpio or rigctld"
        if line and line.type == "cm108" and line.device is None and not isinstance(interface, SoundcardInterface):
            yield key, f"{channel.interface} is no sound card, so give the chip's `device`, such as /dev/hidraw0"
    if channel.role != "traffic" and channel.shared:
        yield "shared", f"a {channel.role} channel may transmit without a break; only a traffic channel can be shared"
    if channel.role != "traffic" and channel.morse and channel.morse.tones[-1][1] > _LONGEST_CONTROL_MORSE_S:
        lasts = f"this lasts {channel.morse.tones[-1][1]:.1f} s, which is too long for a channel that can carry control"
        yield "morse", f"{lasts}; raise `wpm` or shorten `text` to fit in {_LONGEST_CONTROL_MORSE_S} s"


def _lines(settings: SiteFile) -> Iterator[tuple[Location, str, Ptt | Cos | Input | None, str | None]]:
    """Each line's place in the file, its user, its settings and its interface."""
    for index, own in wired_places(settings):
        for key, line in (("ptt", own.ptt), ("cos", own.cos)):
            yield location_of(index, own, key), f"the {key.upper()} of channel {own.label}", line, own.interface
    for name, each in settings.inputs.items():
        yield ("inputs", name), f"input {name}", each, each.interface


def _line_clashes(settings: SiteFile) -> Iterator[Clash]:
    owners: dict[tuple[str, str | None, str], str] = {}
    for location, user, line, interface in _lines(settings):
        if line and line.type != "adapter":
            device = os.path.realpath(line.place) if line.place else interface
            other = owners.setdefault((line.type, device, line.pin), user)
            if other != user and line.type == "rigctld":
                cure = "run a rigctld for each radio, and give its port in `device`"
                yield Clash(location, f"rigctld at {line.place} is already {other}; {cure}")
            elif other != user:
                yield Clash(location, f"line {line.pin} is already {other}; give each its own `line`")


def _input_clashes(settings: SiteFile) -> Iterator[Clash]:
    numbers = [channel.number for channel in settings.channels]
    cards = [name for name, interface in settings.interfaces.items() if isinstance(interface, SoundcardInterface)]
    for name, each in settings.inputs.items():
        if each.interface not in (None, *cards):
            text = f"there is no sound card {each.interface}; `interfaces` has {', '.join(cards) or 'none'}"
            yield Clash(("inputs", name, "interface"), text)
        if each.while_keyed not in (None, *numbers):
            text = f"there is no channel {each.while_keyed}; the site has {', '.join(map(str, numbers))}"
            yield Clash(("inputs", name, "while_keyed"), text)


def _adapter_clashes(channel: Channel) -> Iterator[tuple[str, str]]:
    """What a channel asks for that an adapter cannot give: the key, and a message with the cure."""
    if channel.port:
        yield "port", "an adapter has one port, 0; give each channel an adapter of its own"
    if channel.role != "control" and channel.cos is None:
        yield "cos", "an adapter cannot hear speech, so a channel that carries calls needs `cos: {type: adapter}`"
    for key in _AUDIO_SETTINGS:
        if getattr(channel, key) != type(channel).model_fields[key].default:
            yield key, "an adapter's audio does not pass through the computer; remove this, and set it in the hardware"


def audio_clashes(adapter: SerialInterface, site: Site) -> Iterator[Clash]:
    settings = site.settings
    traffic = [channel for channel in settings.channels if channel.role != "control"]
    none_with_audio = {channel.number for channel in traffic} <= settings.channels_without_audio()
    for channel in traffic:
        if (
            settings.interfaces.get(channel.interface) is adapter
            and none_with_audio
            and (settings.sip or settings.network or settings.headset_ports())
        ):
            problem = f"telephones, headsets and other sites can neither hear nor be heard on channel {channel.number}"
            yield Clash(("backend",), f"an adapter carries no audio, so {problem}; use a sound card", warning=True)
