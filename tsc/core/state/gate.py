"""Who is transmitting on a traffic channel, and whether that is repeated.

Pressel On begins an item and Pressel Off ends it. Either may be lost, and some radios are programmed to send neither,
so the sound itself decides too.
"""

import math

from codec.address import Address
from radio_io.sounds import Sound
from tsc.model.timers import LONGEST_ITEM_S, TURN_ROUND_S

SQUELCH_TAIL_S = 0.15  # open-squelch noise after speech is repeated for no longer than this
_AFTER_RELEASE_S = 0.25  # what is heard just after Pressel Off or Disconnect is the tail of that transmission
_FADE_S = 1.0  # noise for longer than this ends an item
_PAUSE_S = 3.0  # and so does quiet for longer than this. Speech then begins another, so nothing is lost
# After so long with no signal, a transmitter is taken to be off. A radio that sends MAINT would have said so.
_OFF_AFTER_S, _OFF_AFTER_MAINT_S = 1.5, 2.5


class Gate:
    def __init__(self) -> None:
        self.open = False  # the receiver is passed to the transmitter
        self.talking = False  # a party's item is under way
        self.talker: Address | None = None  # the address in the MAINT of whoever is transmitting
        self.active_at = -math.inf  # when a party was last known to transmit
        self.signal_at = -math.inf  # and anyone at all
        self._interval = 0
        self._announced = self._spoken = False  # the item has had a MAINT; it has had speech
        self._began_at = self._named_at = self._released_at = self._voice_at = -math.inf
        self._sound = Sound.QUIET
        self._stranger_at = self._stranger_since = -math.inf
        self._stranger_named_at: float | None = None
        self._stranger_paused = False  # since it last named itself, so what is heard now may be someone else

    def begin_call(self, now: float, periodic_interval_s: int) -> None:
        """Whoever is transmitting already is no party to the new call."""
        self.listen(now, self._sound)
        if self.talking and self.busy(now):
            self._stranger_at, self._stranger_since = self.active_at, self._began_at
            self._stranger_named_at, self._stranger_paused = now if self._announced else None, False
        self.open = self.talking = False
        self.active_at, self._interval = -math.inf, periodic_interval_s

    def pressed(self, now: float, talker: Address) -> None:
        """A party's Pressel On or periodic message."""
        if not self.talking or talker != self.talker:
            self._spoken, self._began_at = False, now
        self.open = self.talking = self._announced = True
        self.talker, self.active_at, self.signal_at, self._named_at = talker, now, now, now

    def released(self, now: float) -> None:
        """A party's Pressel Off."""
        self.open = self.talking = False
        self.active_at = self.signal_at = self._released_at = now

    def hung_up(self, now: float, radio: Address) -> None:
        """A Disconnect. One party may send it while another is talking."""
        if radio == self.talker or now - self._voice_at > _AFTER_RELEASE_S:
            self.open = self.talking = False
            self._released_at = now
        else:
            self._voice_at = now  # the talker is still there under its repeats, too

    def stranger(self, now: float, talker: Address) -> None:
        """Pressel On or a periodic message from someone who may not talk here."""
        if not self._shuts_out(now):
            self._stranger_since = now
        self._stranger_at = self._stranger_named_at = self.signal_at = now
        self.open = self.talking = self._stranger_paused = False  # the receiver hears it, and not a party
        self.talker = talker

    def stranger_released(self, now: float) -> None:
        if not self._announced:  # its Pressel On was lost
            self.open = self.talking = False
        self._stranger_at, self.signal_at, self._released_at = -math.inf, now, now

    def listen(self, now: float, sound: Sound) -> None:
        """Call this when the sound changes, and a few times a second."""
        voice = Sound.VOICE in (sound, self._sound)
        signal = voice or Sound.FFSK in (sound, self._sound)
        shut = self._shuts_out(now)
        self._sound = sound
        if voice:
            self._voice_at = self.signal_at = now
        if shut and signal:
            self._stranger_at = now
        if not self.talking:
            if sound is Sound.VOICE and not shut and now - self._released_at > _AFTER_RELEASE_S:
                self.open = self.talking = self._spoken = True
                self.talker, self._announced, self.active_at, self._began_at = None, False, now, now
        elif not self._announced and now - self._began_at > LONGEST_ITEM_S:  # no radio transmits for so long
            self.open = self.talking = False
            self._stranger_at, self._stranger_since, self._stranger_named_at = now, self._began_at, None
        elif signal:
            self.active_at, self._spoken = now, self._spoken or voice
            self.open = self.open or sound in (Sound.VOICE, Sound.FFSK)
        else:
            self._note_silence(now - self.active_at, sound)

    def busy(self, now: float) -> bool:
        """Whether a radio is probably transmitting, and so cannot hear."""
        sounding = self._sound in (Sound.VOICE, Sound.FFSK)
        talking = self.talking and now - max(self._began_at, self._named_at) < LONGEST_ITEM_S
        if talking and (sounding or now - self.active_at < _off_after(self._announced)):
            return True
        if not self._shuts_out(now) or now - (self._stranger_named_at or self._stranger_since) > LONGEST_ITEM_S:
            return False
        return sounding or now - self._stranger_at < _off_after(self._stranger_named_at is not None)

    def is_silent(self, now: float) -> bool:
        """Whether nothing has been heard for a moment. A talker may still be transmitting."""
        return self._sound not in (Sound.VOICE, Sound.FFSK) and now >= self.signal_at + TURN_ROUND_S

    def _note_silence(self, seconds: float, sound: Sound) -> None:
        if sound is Sound.QUIET:
            self.talking = seconds < _PAUSE_S
        elif self._spoken:
            self.talking, self.open = seconds < _FADE_S, self.open and seconds < SQUELCH_TAIL_S
        else:  # noise straight after Pressel On is a weak radio, until its periodic message is late
            self.talking = seconds < max(self._interval + 1, _PAUSE_S)
        self.open = self.open and self.talking

    def _shuts_out(self, now: float) -> bool:
        """Whether speech with no Pressel On is more likely to be a stranger's than a party's."""
        named_at, sounding = self._stranger_named_at, self._sound in (Sound.VOICE, Sound.FFSK)
        if self._stranger_at == -math.inf:
            return False
        if named_at is None or not self._interval:
            lasts = sounding or now - self._stranger_at < (_OFF_AFTER_S if named_at is None else _PAUSE_S)
        else:  # it should name itself again within the interval, and one such message may be lost
            silent_s = 0 if sounding else now - self._stranger_at
            self._stranger_paused |= silent_s > _FADE_S
            longest_s = 2 * self._interval + 1 if self._stranger_paused else LONGEST_ITEM_S
            lasts = silent_s < self._interval + 1 and now - named_at < longest_s
        if not lasts:
            self._stranger_at = -math.inf
        return lasts


def _off_after(sends_maint: bool) -> float:
    return _OFF_AFTER_MAINT_S if sends_maint else _OFF_AFTER_S
