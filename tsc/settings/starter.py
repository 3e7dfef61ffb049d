"""The commented site file that a new site starts from."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.resources import files
from string import Template

from codec.bandplan import BAND_III
from tsc.settings.sections.web import DEFAULT_PORT
from tsc.settings.tuning import usual_rate_for

Settings = Mapping[str, str]

PIPE: Settings = {"backend": "pipe", "latency_ms": "20"}
SIMULATED: Settings = {"backend": "simulated"}
DEFAULT_RADIOS, DEFAULT_GROUPS = ("20/1001-1050",), ("20/6000",)


@dataclass(frozen=True)
class WiredChannel:
    number: int
    interface: Settings
    ptt: Settings | None = None
    cos: Settings | None = None


@dataclass(frozen=True)
class Particulars:
    """What sets one new site apart from another. The first channel is the control channel."""

    name: str = "hilltop"
    system_code: str = "0x3201"
    access: str = "listed"
    channels: Sequence[WiredChannel] = (WiredChannel(101, PIPE), WiredChannel(102, PIPE))
    radios: Sequence[str] = DEFAULT_RADIOS
    groups: Sequence[str] = DEFAULT_GROUPS
    web_port: int | None = None

    @property
    def simulated(self) -> bool:
        return self.channels[0].interface == SIMULATED


def starter_site(site: Particulars | None = None) -> str:
    """Channels with the same interface share it, on one port after another."""
    site = site or Particulars()
    interfaces = _named_interfaces(site.channels)
    usual = tuple(site.radios) == DEFAULT_RADIOS
    groups = [f"  - {{address: {_scalar(group)}, fleet: operations}}" for group in site.groups]
    if len(groups) == 1:
        groups = [groups[0].replace(", fleet:", ", name: All operations, fleet:")]
    return Template(files(__package__).joinpath("starter.yaml.in").read_text("utf-8")).substitute(
        name=_scalar(site.name),
        system_code=_scalar(site.system_code),
        access=site.access,
        state_dir="state/simulated" if site.simulated else "state",  # so that no made-up call is ever billed
        interfaces="\n".join(line for name, each in interfaces.items() for line in _interface(name, each, site)),
        channels="\n".join(_channels(site.channels, interfaces)),
        radios=_scalar(site.radios[0]) if len(site.radios) == 1 else f"[{', '.join(map(_scalar, site.radios))}]",
        units_off="" if usual else "#",
        groups="\n".join(["groups:", *groups]) if groups else "#groups:\n  #- {address: 20/6000, name: All operations}",
        web_off="" if site.web_port else "#",
        web_port=site.web_port or DEFAULT_PORT,
    )


def _named_interfaces(channels: Sequence[WiredChannel]) -> dict[str, Settings]:
    distinct = list({tuple(channel.interface.items()): channel.interface for channel in channels}.values())
    if len(distinct) == 1:
        return {"rack": distinct[0]}
    kinds = ({"serial": "adapter", "sdr": "sdr"}.get(each["backend"], "card") for each in distinct)
    return {f"{kind}{place}": each for place, (kind, each) in enumerate(zip(kinds, distinct, strict=True), 1)}


def _interface(name: str, settings: Settings, site: Particulars) -> Iterator[str]:
    yield f"  {name}:"
    yield from (f"    {key}: {_scalar(value)}" for key, value in settings.items())
    if settings["backend"] in ("pipe", "soundcard"):
        yield "    sample_rate: 48000"
    if settings["backend"] == "soundcard" and settings.get("device") != "system":  # JACK has no mixer
        yield "    mixer: {} # automatic gain and side-tone off; it also takes capture_db and playback_db"
    if settings["backend"] == "sdr":
        with suppress(ValueError):  # the check of the file says what is wrong
            own = [
                BAND_III.frequencies(each.number).downlink_hz for each in site.channels if each.interface == settings
            ]
            yield f"    sample_rate: {usual_rate_for(own)}"
        yield "    #tx_gain_db: 30 # on the SDR's own scale; without it, the lowest"
        yield "    #ppm: 0 # `mpt-tsc calibrate listen` measures it"


def _channels(channels: Sequence[WiredChannel], interfaces: Mapping[str, Settings]) -> Iterator[str]:
    for index, channel in enumerate(channels):
        name = next(name for name, each in interfaces.items() if each == channel.interface)
        port = sum(earlier.interface == channel.interface for earlier in channels[:index])
        parts = [f"number: {channel.number}", f"role: {'traffic' if index else 'control'}"]
        speech = ["de_emphasis: speech", "pre_emphasis: speech"]  # as in a base station, whose place an SDR takes
        parts += [f"interface: {name}", *(speech if channel.interface["backend"] == "sdr" else [f"port: {port}"])]
        lines = [f"{key}: {_mapping(line)}" for key, line in (("ptt", channel.ptt), ("cos", channel.cos)) if line]
        yield "  - " + ("\n    ".join(parts + lines) if lines else f"{{{', '.join(parts)}}}")


def _mapping(settings: Settings) -> str:
    return f"{{{', '.join(f'{key}: {_scalar(value)}' for key, value in settings.items())}}}"


def _scalar(text: str) -> str:
    plain = re.fullmatch(r"[A-Za-z0-9/][A-Za-z0-9_./-]*", text) and text.lower() not in ("null", "true", "false")
    return text if plain else json.dumps(text, ensure_ascii=False)
