"""Clashes between the trunking settings and the subscribers, and the walk that runs every check."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from codec.dialling import Telephone
from codec.system import ccsc
from codec.system_code import label_warning
from tsc.model.fields import Section
from tsc.model.standard_data import StandardDataSettings
from tsc.model.time_sharing import TimeSharing
from tsc.model.trunking import ChannelPlan
from tsc.settings.clashes.alerts import recipient_clashes
from tsc.settings.clashes.console import console_clashes, location_clashes
from tsc.settings.clashes.gateways import map27_clashes, network_clashes, sip_clashes
from tsc.settings.clashes.pair import pair_clashes
from tsc.settings.clashes.sdr import sdr_clashes
from tsc.settings.clashes.standard_data import standard_data_clashes
from tsc.settings.clashes.time_sharing import time_sharing_clashes
from tsc.settings.clashes.voting import remote_clashes, remote_receiver_clashes, voting_clashes
from tsc.settings.clashes.wiring import audio_clashes, wiring_clashes
from tsc.settings.problems import Clash, Location
from tsc.settings.secrets import Secret
from tsc.settings.sections.alerts import Recipient
from tsc.settings.sections.console import ConsoleSettings
from tsc.settings.sections.destinations import Destinations
from tsc.settings.sections.hardware import SerialInterface
from tsc.settings.sections.location import LocationSettings
from tsc.settings.sections.map27 import Map27Port
from tsc.settings.sections.network import NetworkSettings
from tsc.settings.sections.pair import PairSettings
from tsc.settings.sections.sip import SipSettings
from tsc.settings.sections.voting import Remote, RemoteReceiverSettings
from tsc.settings.site_file import Site

_LIKE_A_SOURCE = re.compile(r"(file|env)[:=].+|(~|\.\.?|/[a-z]+)/.+|.+\.(secret|key|txt)|\$\{\w+\}|\$[A-Z_]+")


def channel_clashes(
    channels: Mapping[int, ChannelPlan], complete: bool, line: Callable[[Location], int]
) -> Iterator[Clash]:
    """Check the channels that could be read, by their place in the list."""
    numbers: dict[int, int] = {}
    control = None
    for index, channel in channels.items():
        if (first := numbers.setdefault(channel.number, index)) != index:
            text = f"channel {channel.number} is already on line {line(('channels', first))}; give each its own number"
            yield Clash(("channels", index, "number"), text)
        if channel.role == "control" and control is None:
            control = index
        elif channel.role == "control":
            text = f"line {line(('channels', control or 0))} has the control channel; make this one standby or traffic"
            yield Clash(("channels", index, "role"), text)
    if control is None and channels and complete:
        yield Clash(("channels",), "there is no control channel; give one channel `role: control`")


def site_clashes(site: Site, broken: set[str]) -> Iterator[Clash]:
    """Run every check. `site.settings` lacks the sections in `broken`, and a check stops when it needs one of them."""
    settings = site.settings
    controls = "remote_receiver" not in broken and settings.remote_receiver is None
    checks: list[tuple[Location, Callable[[], Iterable[Clash]]]] = [
        ((), partial(wiring_clashes, settings)),
        ((), partial(sdr_clashes, settings)),
        ((), partial(voting_clashes, settings)),
        *(((), partial(check, site)) for check in (_label, _control, _neighbours, _subscribers) if controls),
    ]
    for location, value in _parts(settings, ()):
        if check := _CHECKS.get(type(value)):
            checks.append((location, partial(check, value, site)))
    for location, run in checks:
        try:
            for clash in run():
                yield clash._replace(location=(*location, *clash.location))
        except AttributeError as error:
            if error.name not in broken:
                raise


def _parts(value: Any, location: Location) -> Iterator[tuple[Location, Any]]:
    yield location, value
    if isinstance(value, Section | dict) or type(value) in (list, tuple):
        inner = value if isinstance(value, Section) else value.items() if isinstance(value, dict) else enumerate(value)
        for key, item in inner:
            yield from _parts(item, (*location, key))


def _secret(secret: Secret, site: Site) -> Iterator[Clash]:
    """Only warnings, because the daemon may have another user and environment than whoever checks the file."""
    if secret.text is not None and _LIKE_A_SOURCE.fullmatch(secret.text):
        text = "this looks like a path or a variable, but is used as the secret itself"
        yield Clash((), f"{text}; write {{file: PATH}} or {{env: NAME}}", warning=True)
    elif secret.text is not None:
        yield Clash((), "this secret can be read in the site file; prefer {file: PATH} or {env: NAME}", warning=True)
    try:
        secret.reveal()
    except ValueError as error:
        yield Clash((), str(error), warning=True)


def _label(site: Site) -> Iterator[Clash]:
    if text := label_warning(site.settings.site.system_code):
        yield Clash(("site", "system_code"), text, warning=True)


def _control(site: Site) -> Iterator[Clash]:
    control, channels = site.settings.control, site.settings.channels
    if control.dedicated and len(channels) == 1:
        text = "the only channel could never carry a call; remove this key unless the site is for messages alone"
        yield Clash(("control", "dedicated"), text, warning=True)
    rotation = control.rotation
    if rotation.on and all(channel.role != "standby" for channel in channels):
        yield Clash(("control", "rotation"), "control has nowhere to go; give the other channels `role: standby`")
    if rotation.every_s and rotation.every_s <= control.silence_s:
        text = f"control would move on before a deaf receiver is noticed; keep this above {control.silence_s:g}"
        yield Clash(("control", "rotation", "every_s"), f"{text}, or lower `silence_s`", warning=True)
    for index, number in enumerate(control.withdrawn_channels):
        if any(channel.number == number and channel.role != "traffic" for channel in channels):
            text = f"radios would forget channel {number}, which this site uses for control; take it off the list"
            yield Clash(("control", "withdrawn_channels", index), text)


def _neighbours(site: Site) -> Iterator[Clash]:
    neighbours, own = site.settings.control.neighbours, site.settings.site
    seen = set()
    for index, neighbour in enumerate(neighbours):
        place = ("control", "neighbours", index)
        if neighbour.system_code == own.system_code:
            yield Clash(place, "this is the site's own system code; give the adjacent site's", warning=True)
        if (neighbour.system_code, neighbour.channel) in seen:
            yield Clash(place, "this neighbour is listed twice; keep one")
        seen.add((neighbour.system_code, neighbour.channel))
        try:
            ccsc(neighbour.system_code, own.sync_words)
        except ValueError as error:
            yield Clash((*place, "system_code"), str(error))


def _subscribers(site: Site) -> Iterator[Clash]:
    directory, listed = site.directory, site.settings.site.access == "listed"
    if listed and not directory.units:
        text = "no unit is listed, so every radio is refused; add `units` or `fleets`, or set `access: open`"
        yield Clash(("site", "access"), text, warning=True)
    if listed and site.settings.guests.model_fields_set:
        yield Clash(("guests",), "these rights have no effect unless the site has `access: open`", warning=True)
    seen = set()
    for index, radio in enumerate(site.settings.polling.radios):
        place = ("polling", "radios", index)
        if radio in seen:
            yield Clash(place, f"{radio} is polled twice; keep one")
        elif radio in directory.groups:
            yield Clash(place, f"{radio} is a group; only units can be polled")
        elif listed and radio not in directory.units:
            yield Clash(place, f"{radio} is not listed, so its replies are refused; add it to `units`", warning=True)
        seen.add(radio)


def _destinations(entry: Destinations, site: Site) -> Iterator[Clash]:
    """Only warnings, because a party that cannot be reached is passed over."""
    settings, directory = site.settings, site.directory
    if entry.address in directory.groups:
        yield Clash(("address",), "a call to a group always connects, so this list is never used", warning=True)
    for index, party in enumerate(entry.then):
        text = None
        if isinstance(party, Telephone):
            if not (settings.sip or settings.network):
                text = f"{party} cannot be reached, since the site has no `sip` section"
        elif party == entry.address or not party.is_user:
            text = f"{party} cannot take the calls of {entry.address}; name another radio, a group or a telephone"
        elif party in directory.groups and index < len(entry.then) - 1:
            text = f"a call to the group {party} always connects, so put it last"
        elif settings.site.access == "listed" and not (directory.find(party) or party in settings.line_units()):
            text = f"{party} is not listed, so it is passed over; add it to `units` or `groups`"
        if text:
            yield Clash(("then", index), text, warning=True)


_CHECKS: dict[type, Callable[[Any, Site], Iterable[Clash]]] = {  # each runs wherever the file has a value of its type
    Secret: _secret,
    Destinations: _destinations,
    SerialInterface: audio_clashes,
    Remote: remote_clashes,
    RemoteReceiverSettings: remote_receiver_clashes,
    Recipient: recipient_clashes,
    SipSettings: sip_clashes,
    Map27Port: map27_clashes,
    NetworkSettings: network_clashes,
    PairSettings: pair_clashes,
    TimeSharing: time_sharing_clashes,
    ConsoleSettings: console_clashes,
    LocationSettings: location_clashes,
    StandardDataSettings: standard_data_clashes,
}
