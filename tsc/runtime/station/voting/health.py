"""Whether one of a channel's receivers can be trusted. Times are seconds."""

import math

from radio_io.modem import Sound

_INTERFERENCE_S = 10.0
_TALK_S = 120.0  # in a call, what only one receiver hears may be a party
_CODEWORD_EARNS_S = 1.0
_CLEAR_DRAINS = 2.0  # times as fast as interference fills
_USUAL_AFTER_S, _CHANGED_AFTER_S = 3.0, 20.0
_MISSED_TRANSMISSIONS, _TRANSMISSIONS_APART_S = 20, 2.0
_MISSED_FROM_THE_START, _SOONER = 100, 6
_CHANGES = {
    Sound.NOISE: "has become noisy; check its squelch, and look for interference",
    Sound.QUIET: "has gone silent; check its power and its audio cable",
}


class Health:
    def __init__(self, silence_s: float, shared: bool) -> None:
        """On a `shared` channel, other people's carriers must be respected however long they last."""
        self.idle_sound: Sound | None = None
        """What it usually gives with no radio on the air: silence behind a squelch, and otherwise noise."""
        self._silence_s, self._shared = silence_s or math.inf, shared
        self._interfered_s = 0.0
        self._interfered = self._changed = self._proven = False
        self._steady, self._steady_s = Sound.QUIET, 0.0
        self._unheard_s, self._missed, self._missed_at = 0.0, 0, -math.inf

    @property
    def trouble(self) -> str | None:
        if self._interfered:
            return "hears a signal all the time that the others do not; look for interference, and check its squelch"
        if self._changed:
            return _CHANGES[self._steady]
        if self._is_deaf():
            return "hears none of the radios that the others do; check it, its aerial and its audio cable"
        return None

    def note_codeword(self) -> None:
        self._interfered_s = max(self._interfered_s - _CODEWORD_EARNS_S, 0.0)
        self._proven = True  # and from now on, loudness is judged against a real radio's
        self._note_radio()

    def note_missed(self, at: float) -> None:
        """Another receiver heard a codeword, and this one did not."""
        if at >= self._missed_at + _TRANSMISSIONS_APART_S:
            self._missed, self._missed_at = self._missed + 1, at

    def watch(self, seconds: float, sound: Sound, busy: bool, alone: bool, in_call: bool) -> None:
        """One block. `busy` means that it hears a signal, and `alone` that a receiver which is trusted hears none."""
        self._unheard_s += seconds
        if not busy:
            self._interfered_s = max(self._interfered_s - _CLEAR_DRAINS * seconds, 0.0)
            self._interfered &= self._interfered_s > 0
        elif alone and not self._shared:
            added = seconds * (_INTERFERENCE_S / _TALK_S if in_call else 1)
            self._interfered_s = min(self._interfered_s + added, _INTERFERENCE_S)
            self._interfered |= self._interfered_s >= _INTERFERENCE_S
        if in_call and sound is Sound.VOICE and not self._interfered:
            self._note_radio()
        elif sound in _CHANGES and not in_call:
            self._watch_idle(seconds, sound)

    def _is_deaf(self) -> bool:
        """One that has never read a codeword may never have worked, so on more evidence it is given less time."""
        if not self._proven and self._missed >= _MISSED_FROM_THE_START:
            return self._unheard_s >= self._silence_s / _SOONER
        return self._missed >= _MISSED_TRANSMISSIONS and self._unheard_s >= self._silence_s

    def _note_radio(self) -> None:
        if self._changed:  # it hears all the same, so this is how it sounds now
            self.idle_sound = None
        self._changed, self._unheard_s, self._missed = False, 0.0, 0
        if self.idle_sound not in (None, self._steady):
            self._steady_s = 0.0

    def _watch_idle(self, seconds: float, sound: Sound) -> None:
        if sound is not self._steady:
            self._steady, self._steady_s, self._changed = sound, 0.0, False
        self._steady_s += seconds
        if self.idle_sound is None:
            if self._proven and self._steady_s >= _USUAL_AFTER_S:
                self.idle_sound = sound
        elif sound is not self.idle_sound:
            self._changed = self._steady_s >= _CHANGED_AFTER_S
