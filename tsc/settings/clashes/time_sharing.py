"""Clashes between the `time_shared` section and the rest of the site. Locations start at that section."""

import math
from collections.abc import Iterator

from codec.framing import SLOT_SECONDS
from tsc.model.time_sharing import TimeSharing
from tsc.settings.problems import Clash
from tsc.settings.sections.hardware import PipeInterface, SimulatedInterface
from tsc.settings.sections.voting import SiteChannel
from tsc.settings.site_file import Site, SiteFile

_LEAST_TOLERANCE_S = 0.015
_SLOTS_FOR_LONGEST_MESSAGE = 7  # MARK, an Aloha message, three of short data, its reply, and the answer to that
_PROMPT_MS = 34  # with more latency than this, each reply is heard a slot later


def time_sharing_clashes(sharing: TimeSharing, site: Site) -> Iterator[Clash]:
    settings = site.settings
    if (code := settings.site.system_code) not in sharing.sites:
        yield Clash(("sites",), f"this site's own system code, 0x{code:04X}, must be among them")
    if not settings.dedicated_control:
        cure = "the site needs a traffic channel, and `control.dedicated` must not be false"
        yield Clash((), f"a shared control channel cannot carry calls; {cure}")
    if settings.pair:
        yield Clash((), "a standby controller would take the other sites' turns for a failure; remove `pair`")
    for channel in settings.channels:
        if channel.role == "standby":
            yield Clash((), f"a shared control channel cannot move; give channel {channel.number} `role: traffic`")
        elif channel.role == "control":
            yield from _channel_clashes(sharing, channel, settings)


def _channel_clashes(sharing: TimeSharing, channel: SiteChannel, settings: SiteFile) -> Iterator[Clash]:
    name, interface, ptt = channel.interface, settings.interfaces.get(channel.interface), channel.ptt
    if channel.morse or (ptt and ptt.rekey_every_s):
        key = "morse" if channel.morse else "ptt.rekey_every_s"
        yield Clash((), f"channel {channel.number} sends nothing but its turns; remove its `{key}`")
    if interface is None:
        return
    if isinstance(interface, SimulatedInterface):
        yield Clash((), f"{name} is simulated, and has no other site to share with; remove this section")
    latency_ms = interface.latency_ms or getattr(interface, "buffer_ms", 0)
    lead_s, tail_s = channel.keying_s
    if sharing.tolerance_s(latency_ms / 1000 + lead_s, tail_s) < _LEAST_TOLERANCE_S:
        text = f"the latency and PTT times of channel {channel.number} leave too little room between the turns"
        yield Clash(("gap_slots",), f"{text}; raise `gap_slots` at every site")
    least = _SLOTS_FOR_LONGEST_MESSAGE + max(0, math.ceil((latency_ms - _PROMPT_MS) / 1000 / SLOT_SECONDS))
    if sharing.turn_slots < least:
        text = f"with the latency of {name}, the reply to short data would come after the turn had ended"
        yield Clash(("turn_slots",), f"{text}; raise `turn_slots` to {least} at every site")
    if (port := sharing.listen_port) is None:
        return
    if interface.backend not in ("pipe", "soundcard"):
        yield Clash(("listen_port",), f"{name} has no audio input to listen on; use a sound card, or `step: clock`")
    elif settings.ports_used(name).count(port) > 1:
        yield Clash(("listen_port",), f"port {port} of {name} is in use; give the listening receiver another")
    elif isinstance(interface, PipeInterface) and interface.ports is not None and port >= interface.ports:
        yield Clash(("listen_port",), f"{name} has ports 0 to {interface.ports - 1}; raise its `ports`")
