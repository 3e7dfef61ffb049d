"""Where a site file refers to an interface, a remote or a receiver, any letter case will do."""

from collections.abc import Iterator
from typing import Any

from tsc.settings.reading.yaml_tree import Map

_REFERRING = ("channels", "inputs", "map27", "pair")
_NAMED_IN = {"interface": "interfaces", "remote": "remotes"}


def match_names(site: Map) -> None:
    """Respell each reference, in place, as the name that it means."""
    names = {key: _by_lower_case(site.get(section)) for key, section in _NAMED_IN.items()}
    for data in _mappings([site.get(section) for section in _REFERRING]):
        for key, known in names.items():
            if isinstance(name := data.get(key), str):
                data[key] = known.get(name.lower(), name)
        if isinstance(transmitters := data.get("transmitters"), Map):
            _name_as_receivers(transmitters, _by_lower_case(data.get("receivers")))


def _name_as_receivers(transmitters: Map, receivers: dict[str, str]) -> None:
    for name in list(transmitters):  # each goes to the end in turn, which keeps their order
        meant = receivers.get(name.lower(), name)
        meant = name if meant in transmitters else meant
        transmitters[meant], transmitters.written[meant] = transmitters.pop(name), transmitters.written.pop(name)


def _by_lower_case(section: Any) -> dict[str, str]:
    """Names that differ only in their case are left out, and so must be written exactly."""
    found: dict[str, list[str]] = {}
    for name in section if isinstance(section, dict) else ():
        found.setdefault(name.lower(), []).append(name)
    return {lower: names[0] for lower, names in found.items() if len(names) == 1}


def _mappings(value: Any) -> Iterator[Map]:
    if isinstance(value, Map):
        yield value
    for inner in list(value.values()) if isinstance(value, Map) else value if isinstance(value, list) else ():
        yield from _mappings(inner)
