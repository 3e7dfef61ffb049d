"""The name or address of a computer that the site connects to."""

import re
from ipaddress import ip_address


def host_fault(host: str) -> str | None:
    """What is wrong with it, if anything. The resolver would take `10.8.0` for 10.8.0.0, and `010` for 8."""
    if host.count(":") == 1:
        return "give the name or address alone; the port is a setting of its own"
    if ":" in host or re.fullmatch("[0-9.]+", host):
        try:
            ip_address(host)
        except ValueError:
            if ":" in host:
                return "this is no IPv6 address; write one such as fd00::12, without a port"
            return f"{host} is no IP address; write four numbers from 0 to 255, with no zeros before them"
        return None
    try:
        host.encode("idna")
    except UnicodeError:
        return "this is no host name; each part between its dots has 1 to 63 letters"
    return None
