"""What is on a channel's receiver: the COS line, and whether someone else is using the channel. Times are seconds."""

import math

from radio_io.audio.ports import AudioInterface
from radio_io.interface import Interface
from radio_io.modem import Sound
from tsc.settings.sections.hardware import Cos

_OWN_RADIOS_S = 1.0  # after a call, its radios are still sending Disconnect
_CARRIER_S = 0.2
_SIGNALLING_S = 0.7  # longer than any burst of Disconnect messages
_PAUSE_S = 0.5
_PAUSE_IN_SPEECH_S = 1.0  # without COS, a pause between words looks like a free channel
_SECOND_LOOK_S = 0.035  # the receiver judges its audio every 40 ms
_NO_BURST_S = 0.1  # a burst raises COS too, and has shown itself as FFSK by then
_OWN_COS = Cos(type="adapter")


def cos_of(interface: Interface, wired: Cos | None) -> Cos | None:
    """An SDR detects carriers by itself."""
    return _OWN_COS if isinstance(interface, AudioInterface) and interface.detects_carrier else wired


class Squelch:
    """A COS line, with its lead and tail times and its time-out."""

    def __init__(self, settings: Cos) -> None:
        self._lead, self._tail, self._timeout = settings.lead_ms / 1000, settings.tail_ms / 1000, settings.timeout_s
        self._raw = False
        self._changed_at = self._opened_at = 0.0
        self.open = False
        self.stuck = False

    def update(self, now: float, raw: bool) -> None:
        if raw != self._raw:
            self._raw, self._changed_at = raw, now
        if raw != self.open and now - self._changed_at >= (self._lead if raw else self._tail):
            self.open, self._opened_at = raw, now
        self.stuck = self.open and now - self._opened_at >= self._timeout

    def start_timeout(self, now: float) -> None:
        """The carrier has shown that it is real."""
        self._opened_at = now

    def judge(self, sound: Sound) -> Sound:
        """Combine the line with the audio, which alone tells FFSK from speech. A stuck line is ignored."""
        if self.stuck:
            return sound
        if not self.open:
            # Audio that is tapped before the squelch is loud noise now, which must not count as a pause in speech.
            return Sound.NOISE if sound is Sound.NOISE else Sound.QUIET
        return Sound.FFSK if sound is Sound.FFSK else Sound.VOICE


class Onset:
    """Holds VOICE back until it has lasted, since it opens the speech gate and keeps a call alive."""

    def __init__(self) -> None:
        self._told = Sound.QUIET
        self._since: float | None = None
        self._spoken_at = -math.inf

    def steady(self, now: float, sound: Sound, by_cos: bool) -> Sound:
        if sound is not Sound.VOICE:
            self._told, self._since = sound, None
            return sound
        if self._since is None:
            self._since = now
        # Weak speech shows only now and then, so within an item it counts as soon as it is heard.
        resumed = not by_cos and now - self._spoken_at < _PAUSE_IN_SPEECH_S
        if resumed or self._told is Sound.VOICE or now - self._since >= (_NO_BURST_S if by_cos else _SECOND_LOOK_S):
            self._told, self._spoken_at = Sound.VOICE, now
        return self._told


class ForeignCarrier:
    """Someone else on a channel that is meant to be ours alone."""

    def __init__(self, has_cos: bool) -> None:
        self._pause = _PAUSE_S if has_cos else _PAUSE_IN_SPEECH_S
        self._used_at = self._heard_at = -math.inf
        self._since: float | None = None
        self._needed = _CARRIER_S
        self._occupied = False

    def occupied(self, now: float, sound: Sound, in_use: bool) -> bool:
        if in_use:
            self._used_at, self._since, self._occupied = now, None, False
        elif sound in (Sound.VOICE, Sound.FFSK) and now - self._used_at > _OWN_RADIOS_S:
            if self._since is None:
                self._since, self._needed = now, _CARRIER_S
            if sound is Sound.FFSK:
                self._needed = _SIGNALLING_S
            self._heard_at = now
            self._occupied |= now - self._since >= self._needed
        elif now - self._heard_at >= (self._pause if self._occupied else _CARRIER_S / 2):
            self._since, self._occupied = None, False
        return self._occupied
