"""Clashes between the `pair` section and the rest of the site. Locations start at that section."""

from collections.abc import Iterator

from tsc.settings.problems import Clash
from tsc.settings.sections.hardware import PipeInterface, SoundcardInterface
from tsc.settings.sections.pair import Monitor, PairSettings
from tsc.settings.sections.voting import SiteChannel
from tsc.settings.site_file import Site, SiteFile

# The pair's waiting times leave room for these.
_LONGEST_DELAY_MS = 200
_LONGEST_REKEY_MS = 250


def pair_clashes(pair: PairSettings, site: Site) -> Iterator[Clash]:
    settings = site.settings
    if settings.mqtt is None:
        yield Clash((), "the two controllers talk through a broker; add an `mqtt` section")
    if settings.control.rotation.by_calls:
        yield Clash((), "the other controller could take a call for a failure; remove `control.rotation.by_calls`")
    elif not settings.dedicated_control:
        text = "a control channel that carries calls would sound dead to the other controller"
        yield Clash((), f"{text}; a pair needs a traffic channel, and `control.dedicated` must not be false")
    able = {channel.number: channel for channel in settings.channels if channel.role != "traffic"}
    for number, channel in able.items():
        if all(monitor.channel != number for monitor in pair.monitors):
            yield Clash(("monitors",), f"channel {number} can carry control, so it needs a monitor too")
        yield from (Clash((), text) for text in _timing_clashes(channel, settings))
    owners = {(channel.interface, channel.port): f"channel {channel.label}" for channel in settings.wired()}
    owners |= dict.fromkeys(settings.headset_ports().values(), "a headset")
    for index, monitor in enumerate(pair.monitors):
        place, name = ("monitors", index), f"monitor {index + 1}"
        if monitor.channel not in able:
            known = ", ".join(map(str, able))
            yield Clash(
                (*place, "channel"), f"{monitor.channel} is no channel that can carry control; those are {known}"
            )
        if (other := owners.setdefault((monitor.interface, monitor.port), name)) != name:
            text = f"port {monitor.port} of {monitor.interface} belongs to {other}; give the monitor another port"
            yield Clash((*place, "port"), text)
        yield from (Clash((*place, key), text) for key, text in _wiring_clashes(monitor, settings))


def _timing_clashes(channel: SiteChannel, settings: SiteFile) -> Iterator[str]:
    interface, ptt = settings.interfaces.get(channel.interface), channel.ptt
    round_trip_ms = (interface.latency_ms or getattr(interface, "buffer_ms", 0)) if interface else 0
    if (delay_ms := round_trip_ms + round(channel.keying_s[0] * 1000, 3)) > _LONGEST_DELAY_MS:
        yield (
            f"channel {channel.number} takes {delay_ms:g} ms to be heard, so both controllers could begin at once; "
            f"its interface's latency and its ptt.lead_ms may add up to {_LONGEST_DELAY_MS} ms"
        )
    if ptt and ptt.rekey_gap_ms > _LONGEST_REKEY_MS:
        yield f"a re-key of channel {channel.number} would cause a takeover; lower rekey_gap_ms to {_LONGEST_REKEY_MS}"


def _wiring_clashes(monitor: Monitor, settings: SiteFile) -> Iterator[tuple[str, str]]:
    name, interface, cos = monitor.interface, settings.interfaces.get(monitor.interface), monitor.cos
    if interface is None:
        yield "interface", f"there is no interface {name}; `interfaces` has {', '.join(settings.interfaces)}"
    elif not isinstance(interface, PipeInterface | SoundcardInterface):
        yield "interface", f"a monitor needs an audio input, and {name} has none; use a sound card"
    elif isinstance(interface, PipeInterface) and interface.ports is not None and monitor.port >= interface.ports:
        yield "port", f"{name} has ports 0 to {interface.ports - 1}; raise its `ports`"
    elif name in dict(settings.headset_ports().values()) and not settings.channels_on(name):
        yield "interface", f"{name} is a headset's own card; put the monitor on a channel's card, or on one of its own"
    if cos and cos.type == "adapter":
        yield "cos", "a monitor has no modem adapter; use type serial, cm108, gpio or rigctld"
    elif cos and cos.device is None and cos.type == "cm108" and not isinstance(interface, SoundcardInterface):
        yield "cos", f"{name} is no sound card, so give the chip's `device`, such as /dev/hidraw0"
