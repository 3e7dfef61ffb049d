"""Clashes between the `standard_data` section and the rest of the site. Locations start at that section."""

from collections.abc import Iterator

from tsc.model.standard_data import StandardDataSettings
from tsc.settings.hosts import host_fault
from tsc.settings.problems import Clash
from tsc.settings.site_file import Site


def standard_data_clashes(data: StandardDataSettings, site: Site) -> Iterator[Clash]:
    settings = site.settings
    roles = {channel.number: channel.role for channel in settings.channels}
    for index, number in enumerate(data.channels):
        if roles.get(number, "control") == "control":
            what = "is the control channel" if number in roles else "is not listed under `channels`"
            yield Clash(("channels", index), f"{number} {what}; name a traffic or standby channel")
    others = {number for number, role in roles.items() if role != "control"}
    if not (data.channels or others - settings.shared_channels()):
        yield Clash((), "standard data needs a channel beside control; one that is shared must be named in `channels`")
    if settings.control.aloha == "ALHS":
        yield Clash((), "ALHS does not invite standard data; take out control.aloha")
    taken = {line.address: "a SIP line" for line in settings.sip.lines} if settings.sip else {}
    taken |= {port.address: "a MAP27 port" for port in settings.map27.ports} if settings.map27 else {}
    taken |= dict.fromkeys(settings.console.addresses if settings.console else (), "the console's")
    codes: dict[int, str] = {}
    for name, service in data.services.items():
        if fault := host_fault(service.host):
            yield Clash(("services", name, "host"), fault)
        address = service.address
        kind = "a group" if address in site.directory.groups else taken.get(address) if address.is_user else "no unit"
        if kind:
            yield Clash(("services", name, "address"), f"{address} is {kind}; give the service an address of its own")
        taken[address] = f"the address of {name}"
        if service.short_code and (first := codes.setdefault(service.short_code, name)) != name:
            yield Clash(("services", name, "short_code"), f"{first} has short code {service.short_code} already")
