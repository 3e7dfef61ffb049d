"""Clashes within the band plan, and between an SDR and its channels."""

from collections.abc import Iterator
from itertools import combinations

from codec.bandplan import megahertz
from tsc.settings.clashes.wiring import location_of
from tsc.settings.problems import Clash
from tsc.settings.sections.sdr import MAX_SAMPLE_RATE, SdrInterface
from tsc.settings.sections.voting import SiteChannel
from tsc.settings.site_file import SiteFile
from tsc.settings.tuning import HALF_CHANNEL_HZ, best_centre, centres, rate_for, reach_hz, usual_rate_for


def sdr_clashes(settings: SiteFile) -> Iterator[Clash]:
    for (_, earlier), (index, block) in combinations(enumerate(settings.band_plan), 2):
        if (first := max(earlier.first_channel, block.first_channel)) <= min(earlier.last_channel, block.last_channel):
            yield Clash(("band_plan", index), f"channel {first} is in an earlier block too; give each a `last_channel`")
    for name, sdr in settings.interfaces.items():
        if isinstance(sdr, SdrInterface) and (channels := settings.channels_on(name)):
            numbers = [channel.number for channel in settings.channels]
            clashes = [
                Clash(location_of(numbers.index(channel.number), channel, key), text)
                for channel in channels
                for key, text in _channel_clashes(channel, channels, sdr, settings)
            ]
            yield from clashes or _stream_clashes(name, sdr, channels, settings)


def _channel_clashes(
    channel: SiteChannel, channels: list[SiteChannel], sdr: SdrInterface, settings: SiteFile
) -> Iterator[tuple[str, str]]:
    if 1 < sdr.streams <= channel.port:
        yield "port", f"{channel.interface} has streams 0 to {sdr.streams - 1}; raise its `streams`"
    if channel.ptt and channel.ptt.type == "adapter":
        yield "ptt", "an SDR keys its own carriers; remove this, or give the line of an amplifier"
    if channel.cos:
        yield "cos", "an SDR detects carriers by itself; remove this"
    try:
        own = settings.frequencies(channel)
    except ValueError as error:
        yield "number", f"{error}; add it to `band_plan`, or give this channel its `tx_hz` and `rx_hz`"
        return
    if abs(own.downlink_hz - own.uplink_hz) < 2 * HALF_CHANNEL_HZ:
        yield "number", "this channel would hear its own transmitter; it needs two frequencies"
    for other in channels[: channels.index(channel)]:
        if sdr.streams > 1 and other.port != channel.port:
            continue
        if other.number == channel.number and other.label != channel.label:
            cure = "give it another `port`, and the interface enough `streams`"
            yield "port", f"this would be the same socket of {channel.interface} as channel {other.label} has; {cure}"
        elif other.number != channel.number:
            try:
                theirs = settings.frequencies(other)
            except ValueError:
                continue
            if (apart := min(abs(a - b) for a in own[1:] for b in theirs[1:])) < 2 * HALF_CHANNEL_HZ:
                yield "number", f"this is {apart / 1000:g} kHz from channel {other.number}; an SDR needs 12.5 kHz"


def _stream_clashes(name: str, sdr: SdrInterface, channels: list[SiteChannel], settings: SiteFile) -> Iterator[Clash]:
    found = [settings.frequencies(channel) for channel in channels]
    sides = {
        "tx_centre_hz": {each.channel: each.downlink_hz for each in found},
        "rx_centre_hz": {each.channel: each.uplink_hz for each in found},
    }
    for (key, hertz), centre in zip(sides.items(), centres(name, settings), strict=True):
        best = best_centre(hertz.values(), sdr.sample_rate)
        if rate_for(hertz.values(), best) > sdr.sample_rate:
            yield Clash(("interfaces", name, "sample_rate"), _too_wide(hertz, best, sdr.sample_rate))
            return
        cure = f"set `{key}: {megahertz(best)} MHz`, or leave it out"
        nearest, *_, furthest = sorted([*hertz, *hertz], key=lambda number: abs(hertz[number] - centre))
        if (away := abs(hertz[furthest] - centre)) > reach_hz(sdr.sample_rate):
            text = f"channel {furthest}, on {megahertz(hertz[furthest])} MHz, is {away / 1000:,g} kHz from this centre"
            reach = f"the stream reaches {reach_hz(sdr.sample_rate) / 1000:,g} kHz"
            yield Clash(("interfaces", name, key), f"{text}, and {reach}; {cure}")
        elif abs(hertz[nearest] - centre) < HALF_CHANNEL_HZ:
            text = f"an SDR has a spike at its centre, which here lies within channel {nearest}; {cure}"
            yield Clash(("interfaces", name, key), text, warning=sdr.is_pipe)


def _too_wide(hertz: dict[int, int], centre: int, sample_rate: int) -> str:
    lowest, highest = min(hertz, key=hertz.__getitem__), max(hertz, key=hertz.__getitem__)
    needed = rate_for(hertz.values(), centre)
    text = (
        f"channels {lowest} and {highest} are {(hertz[highest] - hertz[lowest]) / 1000:,g} kHz apart, which needs "
        f"{needed:,} samples a second, not {sample_rate:,}"
    )
    room = 2 * (reach_hz(sample_rate) - HALF_CHANNEL_HZ)
    split = f"put those that are more than {room / 1000:,g} kHz apart on two SDRs"
    cure = f"set `sample_rate: {usual_rate_for(hertz.values())}`, or " if needed <= MAX_SAMPLE_RATE else ""
    return f"{text}; {cure}{split}"
