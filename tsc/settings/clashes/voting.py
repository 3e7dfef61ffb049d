"""Clashes of a channel's further receivers and transmitters, and of remote receivers."""

from collections.abc import Iterator
from contextlib import suppress

from tsc.settings.problems import Clash, Location, closest
from tsc.settings.secrets import Secret
from tsc.settings.sections.hardware import SerialInterface, SimulatedInterface
from tsc.settings.sections.sdr import SdrInterface
from tsc.settings.sections.voting import (
    LEAST_OFFSET_HZ,
    LEAST_SECRET_CHARACTERS,
    MAIN,
    Remote,
    RemoteReceiverSettings,
    SiteChannel,
)
from tsc.settings.site_file import Site, SiteFile

_NOT_AT_A_REMOTE = (
    *("remotes", "inputs", "alerts", "mqtt", "web", "console", "recording", "sip", "map27", "network", "pair"),
    *("time_shared", "standard_data"),
)


def voting_clashes(settings: SiteFile) -> Iterator[Clash]:
    """`wiring_clashes` checks the ports and the lines."""
    for index, channel in enumerate(settings.channels):
        for clash in _channel_clashes(channel, settings):
            yield clash._replace(location=("channels", index, *clash.location))


def _channel_clashes(channel: SiteChannel, settings: SiteFile) -> Iterator[Clash]:
    interface = settings.interfaces.get(channel.interface)
    for key, further in (("receivers", channel.receivers), ("transmitters", channel.transmitters)):
        if MAIN in further:
            yield Clash((key, MAIN), f"`{MAIN}` is the channel's own; give this one the name of its place")
        if further and isinstance(interface, SimulatedInterface):
            yield Clash((key,), f"{channel.interface} is simulated, and has one base station for each channel")
    carries_calls = channel.role != "control" or not settings.dedicated_control
    if isinstance(interface, SerialInterface) and channel.receivers and carries_calls:
        text = f"speech does not pass through the computer on {channel.interface}, so it cannot be voted"
        yield Clash(("receivers",), f"{text}; put the channel on a sound card")
    yield from _remote_clashes(channel, settings)
    yield from _transmitter_clashes(channel, settings)
    yield from _together_clashes(channel, settings) if channel.in_simulcast else _steering_clashes(channel, settings)


def _remote_clashes(channel: SiteChannel, settings: SiteFile) -> Iterator[Clash]:
    users: dict[str, str] = {}
    for name, receiver in channel.receivers.items():
        if receiver.remote is None:
            continue
        if receiver.remote not in settings.remotes and receiver.remote in settings.interfaces:
            text = f"{receiver.remote} is an interface of this computer; write `interface: {receiver.remote}`"
            yield Clash(("receivers", name, "remote"), text)
        elif receiver.remote not in settings.remotes:
            text = f"there is no remote {receiver.remote}; `remotes` has {', '.join(settings.remotes) or 'none'}"
            yield Clash(("receivers", name, "remote"), text)
        elif (other := users.setdefault(receiver.remote, name)) != name:
            text = f"{receiver.remote} has one receiver for each channel, and that is already {other}"
            yield Clash(("receivers", name, "remote"), text)


def _transmitter_clashes(channel: SiteChannel, settings: SiteFile) -> Iterator[Clash]:
    for name, transmitter in channel.transmitters.items():
        for each in dict.fromkeys((channel.interface, transmitter.interface)):
            if isinstance(settings.interfaces.get(each), SerialInterface):
                text = f"{each} is a modem adapter, whose audio cannot be shared between transmitters"
                yield Clash(("transmitters", name, "interface"), f"{text}; use a sound card")
        if transmitter.ptt and transmitter.ptt.rekey_every_s:
            text = "a channel's transmitters are re-keyed at the same time; set this on the channel's own `ptt`"
            yield Clash(("transmitters", name, "ptt", "rekey_every_s"), text)


def _together_clashes(channel: SiteChannel, settings: SiteFile) -> Iterator[Clash]:
    if not channel.transmitters:
        yield Clash(("transmit",), "the channel has only one transmitter; add the others under `transmitters`")
    for name, transmitter in channel.transmitters.items():
        if transmitter.interface != channel.interface:
            yield Clash(
                ("transmitters", name, "interface"),
                f"transmitters that send together must share a sample clock, and {transmitter.interface} and "
                f"{channel.interface} each have their own, so their audio would drift apart within seconds; "
                f"put this one on another port of {channel.interface}, or set `transmit: best`",
            )
    on_sdr, offsets = isinstance(settings.interfaces.get(channel.interface), SdrInterface), channel.offsets_hz
    for name, transmitter in channel.transmitters.items():
        if transmitter.offset_hz is None:
            continue
        near = (other for other in offsets if other != name and abs(offsets[other] - offsets[name]) < LEAST_OFFSET_HZ)
        if not on_sdr:
            text = "only an SDR can move a carrier; remove this, and set the offset on the transmitter itself"
            yield Clash(("transmitters", name, "offset_hz"), text)
        elif other := next(near, None):
            text = f"{other} is at {offsets[other]:+g} Hz; if a radio can hear both, keep them 10 Hz apart or more"
            yield Clash(("transmitters", name, "offset_hz"), text, warning=True)


def _steering_clashes(channel: SiteChannel, settings: SiteFile) -> Iterator[Clash]:
    delays: dict[Location, float] = {
        ("transmitters", name): each.delay_us for name, each in channel.transmitters.items()
    }
    for place, delay_us in (delays | {(): channel.delay_us}).items():
        if delay_us:
            yield Clash((*place, "delay_us"), "this does nothing without `transmit: together`")
    for name, transmitter in channel.transmitters.items():
        if transmitter.offset_hz:
            yield Clash(("transmitters", name, "offset_hz"), "this does nothing without `transmit: together`")
        if name not in channel.receivers:
            text = f"it would never be chosen; add a receiver named {name}, or set `transmit: together`"
            meant = closest(name, channel.receivers.keys() - channel.transmitters.keys())
            yield Clash(
                ("transmitters", name), f"no receiver is named {name}; did you mean {meant!r}?" if meant else text
            )
    if channel.transmitters and channel.role == "control" and settings.dedicated_control:
        text = "only the channel's own transmitter sends control; for all to send it, set `transmit: together`"
        yield Clash(("transmitters",), text, warning=True)


def remote_clashes(remote: Remote, site: Site) -> Iterator[Clash]:
    yield from _weak(remote.secret)
    settings = site.settings
    used = {receiver.remote for channel in settings.channels for receiver in channel.receivers.values()}
    for name, each in settings.remotes.items():
        if each is remote and name not in used:
            text = f"no channel has a receiver there; add `{name}: {{remote: {name}}}` to a channel's `receivers`"
            yield Clash((), text, warning=True)
    place = remote.host.lower(), remote.port
    same = (name for name, each in settings.remotes.items() if (each.host.lower(), each.port) == place)
    if settings.remotes[first := next(same)] is not remote:
        text = f"{first} has the same host and port, and the two would keep taking that computer from each other"
        yield Clash(("host",), f"{text}; one entry serves all its channels")


def remote_receiver_clashes(own: RemoteReceiverSettings, site: Site) -> Iterator[Clash]:
    yield from _weak(own.secret)
    settings = site.settings
    for section in _NOT_AT_A_REMOTE:
        if getattr(settings, section):
            yield Clash((), f"a remote receiver only listens for its site, so `{section}` does nothing; remove that")
    for channel in settings.channels:
        for key in ("ptt", "morse", "receivers", "transmitters"):
            if getattr(channel, key):
                text = "a remote receiver has one receiver for each channel, and sends nothing"
                yield Clash((), f"{text}; remove `{key}` from channel {channel.number}")


def _weak(secret: Secret) -> Iterator[Clash]:
    with suppress(ValueError):  # one that cannot be read has a warning of its own
        if len(secret.reveal().strip()) < LEAST_SECRET_CHARACTERS:
            text = f"this could be guessed; use {LEAST_SECRET_CHARACTERS} characters or more"
            yield Clash(("secret",), f"{text}, as from `openssl rand -hex 16`")
