"""What a site file was understood to say, for its author to compare with what they meant."""

from collections import Counter
from collections.abc import Iterator

from codec.bandplan import megahertz
from codec.system_code import split_system_code
from tsc.model.directory import Directory
from tsc.settings.sections.hardware import Channel
from tsc.settings.sections.sdr import SdrInterface
from tsc.settings.sections.voting import SiteChannel
from tsc.settings.site_file import Site, SiteFile
from tsc.settings.tuning import centres

_MOST_FLEETS = 20


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def summary(site: Site) -> dict[str, list[str]]:
    """Lines of text under each heading."""
    settings = site.settings
    own = settings.site
    parts = ", ".join(f"{name.upper()} {value}" for name, value in split_system_code(own.system_code).items())
    lines = {
        "Name": [f"{own.name}, in topics and to other sites"] if own.title else [],
        "System code": [f"0x{own.system_code:04X} ({own.system_code} in decimal): {parts}; {own.sync} sync"],
        "Channels": [
            *(
                line
                for channel in settings.channels
                for line in (_channel(channel, settings), *_further(channel, settings))
            ),
            *(["Frequencies are those of Band III; radios may have another plan"] if _assumes_band(settings) else []),
        ],
        "SDR": list(_tunings(settings)),
        "Subscribers": list(_subscribers(site.directory)),
        "Calls": [
            f"at most {settings.calls.time_limit_s:g} s; cleared after {settings.calls.inactivity_s:g} s of silence"
        ],
        "Listens on": list(_listeners(settings)) or ["no network port"],
        "Connects to": list(_connections(settings)),
        "State": [str(own.state_dir)],
    }
    return lines | {"Subscribers": [], "Calls": [], "State": []} if settings.remote_receiver else lines


def _assumes_band(settings: SiteFile) -> bool:
    return not settings.band_plan and not all(channel.tx_hz for channel in settings.channels)


def _channel(channel: Channel, settings: SiteFile) -> str:
    interface = settings.interfaces[channel.interface]
    port = "" if isinstance(interface, SdrInterface) and interface.streams == 1 else f" port {channel.port}"
    text = f"{channel.number:<4} {channel.role:7}  {channel.interface}{port}"
    try:
        _, downlink, uplink = settings.frequencies(channel)
    except ValueError:
        return f"{text}, not in {'the band plan' if settings.band_plan else 'Band III'}"
    sends = "" if settings.remote_receiver else f", transmits {megahertz(downlink)} MHz"
    return f"{text}{sends}, receives {megahertz(uplink)} MHz"


def _tunings(settings: SiteFile) -> Iterator[str]:
    for name, sdr in settings.interfaces.items():
        if isinstance(sdr, SdrInterface) and settings.channels_on(name):
            sent, received = map(megahertz, centres(name, settings))
            sends = not settings.remote_receiver and any(each.transmits for each in settings.channels_on(name))
            yield f"{name} is tuned {f'to {sent} MHz to transmit, and ' * sends}to {received} MHz to receive"


def _further(channel: SiteChannel, settings: SiteFile) -> Iterator[str]:
    for name, each in channel.receivers.items():
        place = f"the remote {each.remote}" if each.remote else f"{each.interface} port {each.port}"
        yield f"     receiver {name}, on {place}"
    for name, other in channel.transmitters.items():
        way = f"together, {other.delay_us:g} µs late" if channel.in_simulcast else "when its receiver is the best"
        if channel.in_simulcast and isinstance(settings.interfaces[other.interface], SdrInterface):
            way += f" and {channel.offsets_hz[name]:+g} Hz off"
        yield f"     transmitter {name}, on {other.interface} port {other.port}, sends {way}"


def _subscribers(directory: Directory) -> Iterator[str]:
    units, barred = Counter[str | None](), 0
    for unit in directory.units.values():
        units[unit.fleet] += 1
        barred += unit.rights.barred
    groups = Counter(group.fleet for group in directory.groups.values())
    yield f"{counted(units.total(), 'unit')} ({barred:,} barred), {counted(groups.total(), 'group')}"
    fleets = [fleet for fleet in units | groups if fleet]
    for fleet in fleets[:_MOST_FLEETS]:
        yield f"fleet {fleet}: {counted(units[fleet], 'unit')}, {counted(groups[fleet], 'group')}"
    if len(fleets) > _MOST_FLEETS:
        yield f"and {counted(len(fleets) - _MOST_FLEETS, 'other fleet')}"


def _listeners(settings: SiteFile) -> Iterator[str]:
    if own := settings.remote_receiver:
        yield f"UDP {_place(own.host, own.port)} for its site; it only receives, and controls nothing"
    if web := settings.web:
        yield f"TCP {_place(web.host, web.port)} for the dashboard, {web.url}"
    if sip := settings.sip:
        yield f"UDP {_place(sip.host, sip.port)} for SIP, and {sip.first_rtp_port} to {sip.last_rtp_port} for speech"
        for transport, number in sip.listeners.items():
            if transport != "udp":
                yield f"TCP {_place(sip.host, number)} for SIP{' over TLS' if transport == 'tls' else ''}"
    for port in settings.map27.ports if settings.map27 else ():
        yield f"{'' if port.device else 'TCP '}{port.place} for MAP27, as {port.address}"
    if network := settings.network:
        yield f"UDP {_place(network.host, network.port)} for speech from other sites"


def _connections(settings: SiteFile) -> Iterator[str]:
    for name, remote in settings.remotes.items():
        yield f"the remote receiver {name} at {_place(remote.host, remote.port)}, by UDP"
    if mqtt := settings.mqtt:
        yield f"the MQTT broker {_place(mqtt.host, mqtt.broker_port)}, under {mqtt.topic_prefix}/{settings.site.name}"
    if settings.sip and (pbx := settings.sip.pbx):
        way = "" if pbx.transport == "udp" else f", by {pbx.transport.upper()}"
        yield f"the PBX {_place(pbx.host, pbx.port) if pbx.port else pbx.host}{way}"
    for name, service in settings.standard_data.services.items() if settings.standard_data else ():
        yield f"the data service {name} at {_place(service.host, service.port)}, for calls to {service.address}"


def _place(host: object, port: int) -> str:
    return f"[{host}]:{port}" if ":" in str(host) else f"{host}:{port}"
