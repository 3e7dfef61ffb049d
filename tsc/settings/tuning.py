"""Where an SDR is tuned, and what fits into its stream. Frequencies are in hertz."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Sequence
from itertools import combinations_with_replacement, pairwise

from tsc.settings.sections.sdr import MAX_SAMPLE_RATE, SdrInterface
from tsc.settings.site_file import SiteFile

HALF_CHANNEL_HZ = 6250
_USUAL_RATES = (1_000_000, 2_000_000, 4_000_000, 8_000_000, MAX_SAMPLE_RATE)
_USABLE = 0.8  # of the sample rate; a device's own filters spoil the rest


def reach_hz(sample_rate: int) -> int:
    """How far from the centre a channel may be."""
    return round(_USABLE * sample_rate / 2) - HALF_CHANNEL_HZ


def rate_for(frequencies: Collection[int], centre: int) -> int:
    """The least sample rate that holds these channels."""
    return round((max(abs(each - centre) for each in frequencies) + HALF_CHANNEL_HZ) * 2 / _USABLE)


def best_centre(frequencies: Collection[int], sample_rate: int) -> int:
    """A device has a spike at its centre, and gives a faint mirror image of each channel on the other side of it.

    So the centre goes below all the channels if they fit like that. Otherwise it goes between two, near the middle,
    and if there is room, where no channel's image falls on another.
    """
    ordered = sorted(frequencies)
    if ordered[-1] - (below := ordered[0] - 3 * HALF_CHANNEL_HZ) <= reach_hz(sample_rate):
        return below
    middle = (ordered[0] + ordered[-1]) // 2
    gaps = [(low + HALF_CHANNEL_HZ, high - HALF_CHANNEL_HZ) for low, high in pairwise(ordered)]
    clear = [min(max(middle, low), high) for low, high in gaps if low <= high]
    central = min([*clear, ordered[0] - HALF_CHANNEL_HZ], key=lambda centre: abs(centre - middle))
    mirrors = sorted((low + high) / 2 for low, high in combinations_with_replacement(ordered, 2))
    reach = reach_hz(sample_rate)
    nearby = (central + side * away for away in range(0, reach, HALF_CHANNEL_HZ) for side in (-1, 1))
    fitting = (centre for centre in nearby if ordered[-1] - reach <= centre <= ordered[0] + reach)
    return next((centre for centre in fitting if _clear_of(mirrors, centre)), central)


def _clear_of(ordered: Sequence[float], centre: int) -> bool:
    return bisect_right(ordered, centre - HALF_CHANNEL_HZ) == bisect_left(ordered, centre + HALF_CHANNEL_HZ)


def usual_rate_for(frequencies: Collection[int]) -> int:
    """A round rate that holds these channels, or else the highest."""
    enough = (rate for rate in _USUAL_RATES if rate_for(frequencies, best_centre(frequencies, rate)) <= rate)
    return next(enough, MAX_SAMPLE_RATE)


def centres(name: str, settings: SiteFile) -> tuple[int, int]:
    """What an SDR's transmitter and receiver are tuned to."""
    sdr = settings.interfaces[name]
    assert isinstance(sdr, SdrInterface)
    _, sent, received = zip(*map(settings.frequencies, settings.channels_on(name)), strict=True)
    return (
        round(sdr.tx_centre_hz or best_centre(sent, sdr.sample_rate)),
        round(sdr.rx_centre_hz or best_centre(received, sdr.sample_rate)),
    )
