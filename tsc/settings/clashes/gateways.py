"""Clashes between a gateway's section and the rest of the site. Locations start at that section."""

import re
from collections.abc import Iterator
from ipaddress import ip_address

from codec.numbering import parse_address
from tsc.settings.problems import Clash, Location
from tsc.settings.sections.hardware import PipeInterface, SoundcardInterface
from tsc.settings.sections.map27 import Map27Port
from tsc.settings.sections.network import NetworkSettings
from tsc.settings.sections.sip import ALL, ASK, HOST_NAME, NUMBER, SipSettings, target_of
from tsc.settings.site_file import Site, SiteFile


def sip_clashes(sip: SipSettings, site: Site) -> Iterator[Clash]:
    map27 = site.settings.map27
    taken = {port.address for port in map27.ports} if map27 else set()
    for index, line in enumerate(sip.lines):
        if line.address in site.directory.groups or line.address in taken:
            kind = "a MAP27 port" if line.address in taken else "a group"
            yield Clash(("lines", index, "address"), f"{line.address} is {kind}; give the line its own address")
    hosts: dict[Location, str | None] = {("pbx", "host"): sip.pbx.host if sip.pbx else None}
    hosts |= {("lines", index, "uri"): line.target.host for index, line in enumerate(sip.lines)}
    for location, host in hosts.items():
        if host and not re.fullmatch(HOST_NAME, host) and (":" in host) != (":" in sip.host):
            yield Clash(location, f"{host} cannot be reached from sip.host {sip.host}; use IPv4 or IPv6 for both")
    yield from _encryption_clashes(sip)
    for index, rule in enumerate(sip.incoming[:-1]):
        if not (rule.match or rule.user):
            yield Clash(("incoming", index), "this rule takes every call, so put it last", warning=True)
    lines, listed = {line.address for line in sip.lines}, site.settings.site.access == "listed"
    for index, rule in enumerate(sip.incoming):
        if listed and rule.to not in (ASK, ALL) and NUMBER not in rule.to:
            to = parse_address(rule.to)
            if not (site.directory.find(to) or to in lines or to in taken):
                text = f"{to} is not listed, so this rule reaches nobody; add it to `units` or `groups`"
                yield Clash(("incoming", index, "to"), text, warning=True)


def _encryption_clashes(sip: SipSettings) -> Iterator[Clash]:
    pbx, in_clear = sip.pbx, "without TLS the keys to the speech travel in the clear"
    if pbx and pbx.srtp and pbx.transport != "tls":
        yield Clash(("pbx", "srtp"), f"{in_clear}; set transport: tls", warning=True)
    if pbx and pbx.transport == "tls" and pbx.mode == "trunk" and not sip.cert_file:
        text = "a trunk's PBX connects to the site to call it, which under TLS needs sip.cert_file"
        yield Clash(("pbx", "transport"), text, warning=True)
    for index, line in enumerate(sip.lines):
        if line.srtp and line.target.host is None and not (pbx and pbx.srtp):
            yield Clash(("lines", index, "srtp"), "this line is rung through the PBX, so set sip.pbx.srtp instead")
        elif line.srtp and line.target.host and line.target.transport != "tls":
            yield Clash(("lines", index, "srtp"), f"{in_clear}; add ;transport=tls to the uri", warning=True)


def map27_clashes(port: Map27Port, site: Site) -> Iterator[Clash]:
    directory, web = site.directory, site.settings.web
    if port.address in directory.groups:
        yield Clash(("address",), f"{port.address} is a group; give the line unit an address of its own")
    for index, group in enumerate(port.groups):
        if group not in directory.groups:
            yield Clash(("groups", index), f"{group} is not listed under `groups`", warning=True)
    if web and (web.host, web.port) == (str(port.host), port.port):
        yield Clash(("port",), f"the dashboard has port {port.port}; choose another")
    if port.speech and port.speech.console and site.settings.console is None:
        yield Clash(("speech", "console"), "this needs the console; add `console: {}`")
    if port.speech and port.speech.sip:
        sip = site.settings.sip
        if sip is None or not (sip.pbx or target_of(port.speech.sip).host):
            yield Clash(("speech", "sip"), "a telephone needs a `sip` section, and an extension its `pbx`")
    elif problem := _card_problem(port, site.settings):
        yield Clash(("speech", problem[0]), problem[1])


def _card_problem(port: Map27Port, settings: SiteFile) -> tuple[str, str] | None:
    """The key and the message."""
    places = settings.headset_ports()
    if port.address not in places:
        return None
    name, number = places[port.address]
    interface = settings.interfaces.get(name)
    channels = {channel.port: channel.label for channel in settings.channels_on(name)}
    if not (isinstance(interface, SoundcardInterface) or (isinstance(interface, PipeInterface) and channels)):
        return "interface", f"`interfaces` has no sound card {name}"
    if number in channels:
        return "port", f"port {number} of {name} belongs to channel {channels[number]}; choose another"
    if (first := next(address for address, place in places.items() if place == (name, number))) != port.address:
        return "port", f"port {number} of {name} belongs to {first}; choose another"
    if isinstance(interface, PipeInterface) and number >= (interface.ports or max(channels) + 1):
        return "port", f"{name} has no port {number}; give it `ports: {number + 1}`"
    return None


def network_clashes(network: NetworkSettings, site: Site) -> Iterator[Clash]:
    mqtt, sip, name = site.settings.mqtt, site.settings.sip, site.settings.site.name
    if mqtt is None:
        yield Clash((), "sites find each other through a broker; add an `mqtt` section")
        return
    if network.host.is_unspecified and network.public_host is None and _is_loopback(mqtt.host):
        text = "the broker is on this machine, so other sites would be told to send speech to a loopback address"
        yield Clash((), f"{text}; set public_host", warning=True)
    if mqtt.username not in (None, name):
        text = f"the supplied broker ACL needs mqtt.username to be the site's name, {name}"
        yield Clash((), text, warning=True)
    if name in (network.neighbours or ()):
        yield Clash(("neighbours",), f"{name} is this site; list only others", warning=True)
    if local := [
        address for address, group in site.directory.groups.items() if group.sites is None and not group.members
    ]:
        which = f"group {local[0]}" + (f" and {len(local) - 1:,} more" if local[1:] else "")
        cure = f"give each group its `sites` or its `members`, or `sites: [{name}]` to keep it here"
        yield Clash((), f"calls to {which} cannot reach any other site; {cure}", warning=True)
    if sip and (network.port == sip.port or sip.first_rtp_port <= network.port <= sip.last_rtp_port):
        yield Clash(("port",), f"the sip section uses UDP port {network.port}; choose another")


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
