"""What an installer should change, given what a channel's receiver measured."""

import math
from collections.abc import Iterator

from radio_io.audio.conditioning import HIGHER_TONE_HZ, Emphasised
from radio_io.audio.emphasis import Emphasis
from radio_io.calibration import Measurement
from radio_io.modem import MAX_SAMPLE_RATE
from tsc.runtime.station.wiring import wiring_of
from tsc.settings.sections.hardware import Channel

STRONG_LEAK_DB = -60.0
_CLIPPED = 0.98
_SILENT = 0.001
_LEVEL_TOLERANCE_DB = 1.5
_MOST_GAIN_DB = 12.0
_TWIST_TOLERANCE_DB = 2.0  # one stage of emphasis gives 3.4
_POOR_QUALITY_DB = 12.0


def for_measuring(channel: Channel) -> Channel:
    """The meters read the speech path, so set that path to carry exactly what the modem hears."""
    plain = {"de_emphasis": _de_emphasises_ffsk(channel), "speech_gain_db": 0, "speech_delay_ms": None}
    return channel.model_copy(update=plain)


def clips(peak: float, channel: Channel) -> bool:
    return peak >= _CLIPPED * 10 ** (channel.rx_gain_db / 20) and not _de_emphasises_ffsk(channel)


def advice(found: Measurement, channel: Channel) -> Iterator[str]:
    clipped = clips(found.peak, channel)
    if clipped:
        yield "The input reaches full scale. Unless only squelch noise does, lower `capture_db` under `mixer`."
    if not found.codewords:
        if found.level_db is not None and found.peak < _SILENT:
            yield "The input is silent. Check the cable, the `port`, and that capture is on (`mixer: {}`)."
        else:
            yield "No signalling was heard. Put a radio on this channel and press its button, or use a test set."
    if found.ffsk and not clipped:
        yield from _level(found.ffsk, channel)
    if found.twist_db is not None and abs(found.twist_db) > _TWIST_TOLERANCE_DB:
        yield _twist(found.twist_db, channel)
    if found.quality_db is not None and found.quality_db < _POOR_QUALITY_DB:
        yield "The signalling is noisy or distorted. With a radio nearby, look for hum, clipping or a wrong frequency."
    if found.without_carrier > found.codewords / 2:
        invert = str(not (channel.cos and channel.cos.invert)).lower()
        yield f"COS shows no carrier while a radio is heard. Check its wire, or set `invert: {invert}` under `cos`."
    elif found.carrier and not found.carrier_dropped:
        yield "COS has shown a carrier all the time. Close the squelch, or change `invert` under `cos`."


def _level(amplitude: float, channel: Channel) -> Iterator[str]:
    """Speech leaves as loud as it came if a radio's signalling, repeated like speech, leaves at the level of ours.

    `speech_gain_db` is the installer's own choice on top of that.
    """
    wiring, lift = wiring_of(channel), Emphasis(MAX_SAMPLE_RATE, 0, rising=True).gain(HIGHER_TONE_HZ)
    lifts = _de_emphasises_ffsk(channel) + (Emphasised.SPEECH in wiring.pre_emphasis)
    amplitude *= lift ** (lifts - (Emphasised.SPEECH in wiring.de_emphasis))
    change = 20 * math.log10(channel.ffsk_level / amplitude)
    gain = channel.rx_gain_db + change
    if gain > _MOST_GAIN_DB:
        yield f"The input is weak. Raise the receiver's output or `capture_db` under `mixer` by {gain - 6:.0f} dB."
    elif abs(change) > _LEVEL_TOLERANCE_DB:
        wrong = "soft" if change > 0 else "loud"
        yield f"Speech would be repeated {abs(change):.0f} dB too {wrong}. Set `rx_gain_db: {gain:.0f}`."


def _twist(twist_db: float, channel: Channel) -> str:
    tilt = f"1800 Hz is {abs(twist_db):.1f} dB {'stronger' if twist_db > 0 else 'weaker'} than 1200 Hz."
    if twist_db > 0 and not _de_emphasises_ffsk(channel):
        return f"{tilt} Set `de_emphasis: true`."
    if twist_db < 0 and channel.de_emphasis == "ffsk":
        return f"{tilt} Set `de_emphasis: false`."
    if twist_db < 0 and channel.de_emphasis is True:
        return f"{tilt} Set `de_emphasis: false`, or `speech` if the radios pre-emphasise speech but send data flat."
    if twist_db > 0:
        return f"{tilt} Look for a coupling capacitor that is too small, or a treble control."
    return f"{tilt} The modem copes with 6 dB; the receiver's flat or discriminator output would be better."


def _de_emphasises_ffsk(channel: Channel) -> bool:
    return Emphasised.FFSK in wiring_of(channel).de_emphasis


def leak_advice(source: str, level_db: float | None) -> str:
    """The rest of a sentence that begins with the channel that hears the leak."""
    level = "" if level_db is None else f" at {level_db:.0f} dB"
    return (
        f"hears the output of channel {source} on its input{level}; keep their cables apart, fit isolating "
        "transformers, and mute any monitor or loop-back in the card's mixer"
    )
