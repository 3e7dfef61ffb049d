"""Sets a card's mixer for radio work: capture and playback on, at stated gains, with no automatic gain or side-tone."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from ctypes import byref, c_long, c_size_t, c_void_p, create_string_buffer
from dataclasses import dataclass, field

from radio_io.soundcard.alsa.library import ask, call

_PLAYBACK, _CAPTURE = "playback", "capture"
# The first of each list that a card has takes the gain. The other outputs lie on the same path, and are set to 0 dB.
_OUTPUTS = ("master", "speaker", "headphone", "line out", "pcm", "front", "digital", "dac", "playback")
_INPUTS = ("capture", "mic", "line", "adc", "pcm", "digital")
_AUTOMATIC = re.compile(r"auto gain|automatic|\bagc\b|\balc\b|auto-mute|loopback mixing")
_SIDE_TONE = re.compile(r"\b(mic|line(?! out)|side ?tone|monitor|loopback|aux|cd|beep)\b(?! boost)")
_GAIN = re.compile(r"([-+]?\d+(?:[.,]\d+)?) ?dB", re.IGNORECASE)
_OFF = ("off", "disabled")
_TOLERANCE_DB = 0.5

Value = bool | float | str


@dataclass(frozen=True)
class MixerSetup:
    """A gain of None is 0 dB, or the nearest that the card has."""

    capture_db: float | None = None
    playback_db: float | None = None
    controls: Mapping[str, Value] = field(default_factory=dict)


class _RefusedError(Exception):
    pass


class _Control:
    """One of the columns that `alsamixer` shows."""

    def __init__(self, element: int) -> None:
        self._element = c_void_p(element)
        self.title: str = ask("snd_mixer_selem_get_name", self._element).decode(errors="replace")
        self.name = self.title.casefold()

    def has(self, side: str, part: str) -> bool:
        return bool(ask(f"snd_mixer_selem_has_{side}_{part}", self._element))

    def switch(self, side: str, on: bool) -> None:
        if self.has(side, "switch"):
            call(f"snd_mixer_selem_set_{side}_switch_all", self._element, int(on))

    def range_db(self, side: str) -> tuple[float, float] | None:
        low, high = c_long(), c_long()
        if ask(f"snd_mixer_selem_get_{side}_dB_range", self._element, byref(low), byref(high)) < 0:
            return None
        return low.value / 100, high.value / 100

    def set_gain(self, side: str, decibels: float | None) -> None:
        """A gain that was asked for and cannot be had is refused, after the nearest has been set."""
        if (limits := self.range_db(side)) is None:
            if decibels is not None:
                raise _RefusedError(f'"{self.title}" has no scale in dB')
            return
        low, high = limits
        nearest = min(max(decibels or 0.0, low), high)
        call(f"snd_mixer_selem_set_{side}_dB_all", self._element, c_long(round(nearest * 100)), 0)
        if decibels is not None and abs(nearest - decibels) > _TOLERANCE_DB:
            raise _RefusedError(f'"{self.title}" goes from {low:g} to {high:g} dB, and is set to {nearest:g}')

    def mute(self) -> None:
        self.switch(_PLAYBACK, False)
        if self.has(_PLAYBACK, "volume") and not self.has("common", "volume"):
            low, high = c_long(), c_long()
            call("snd_mixer_selem_get_playback_volume_range", self._element, byref(low), byref(high))
            call("snd_mixer_selem_set_playback_volume_all", self._element, low)

    @property
    def items(self) -> list[str]:
        """The choices of a control that is a list."""
        listed = ask("snd_mixer_selem_is_enumerated", self._element)
        names, text = [], create_string_buffer(64)
        for index in range(call("snd_mixer_selem_get_enum_items", self._element) if listed else 0):
            call("snd_mixer_selem_get_enum_item_name", self._element, index, c_size_t(len(text)), text)
            names.append(text.value.decode(errors="replace"))
        return names

    def choose(self, *wanted: str) -> bool:
        index = next((index for index, item in enumerate(self.items) if item.casefold() in wanted), None)
        if index is not None:
            call("snd_mixer_selem_set_enum_item", self._element, 0, index)
            ask("snd_mixer_selem_set_enum_item", self._element, 1, index)  # the right channel, if it has one
        return index is not None

    def sides(self) -> dict[str, str]:
        """The names that the site file may use for it. One with both sides has a name for each."""
        sides = [side for side in (_PLAYBACK, _CAPTURE) if self.has(side, "volume") or self.has(side, "switch")]
        if len(sides) < 2 or self.has("common", "volume") or self.has("common", "switch"):
            return {self.title: sides[0] if sides else _PLAYBACK}
        return {f"{self.title} {side.title()}": side for side in sides}

    def takes(self, side: str) -> str:
        limits = self.range_db(side)
        gain = [f"{limits[0]:g} to {limits[1]:g} dB"] if limits else []
        return ", ".join([*self.items, *gain, *(["true or false"] if self.has(side, "switch") else [])])

    def set(self, side: str, value: Value) -> None:
        if isinstance(value, str) and self.has(side, "volume") and (gain := _GAIN.fullmatch(value)):
            value = float(gain[1].replace(",", "."))  # on another control, "+20dB" may be the name of a choice
        if isinstance(value, bool) and self.has(side, "switch"):
            self.switch(side, value)
        elif not isinstance(value, bool | str) and self.has(side, "volume"):
            self.switch(side, True)
            self.set_gain(side, value)
        elif not self.choose(*_spellings(value)):
            raise _RefusedError(f'"{self.title}" takes {self.takes(side) or "no value that can be given here"}')


def _spellings(value: Value) -> tuple[str, ...]:
    if isinstance(value, bool):
        return ("on", "enabled", "yes") if value else (*_OFF, "no")
    return (value.casefold() if isinstance(value, str) else f"{value:g}",)


@contextmanager
def _controls(card: int) -> Iterator[list[_Control]]:
    mixer = c_void_p()
    call("snd_mixer_open", byref(mixer), 0)
    try:
        call("snd_mixer_attach", mixer, f"hw:{card}".encode())
        call("snd_mixer_selem_register", mixer, None, None)
        call("snd_mixer_load", mixer)
        found, element = [], ask("snd_mixer_first_elem", mixer)
        while element:
            found.append(_Control(element))
            element = ask("snd_mixer_elem_next", c_void_p(element))
        yield found
    finally:
        ask("snd_mixer_close", mixer)


def describe(card: int) -> dict[str, str]:
    """Each control of a card, and what it takes. Raises `OSError`."""
    with _controls(card) as controls:
        return {name: each.takes(side) for each in controls for name, side in each.sides().items()}


def set_mixer(card: int, setup: MixerSetup) -> list[str]:
    """Sets all that it can, and returns what it could not."""
    problems: list[str] = []

    @contextmanager
    def trying(setting: str) -> Iterator[None]:
        try:
            yield
        except _RefusedError as refusal:
            problems.append(f"{setting}: {refusal}")
        except OSError as error:
            problems.append(f"{setting}: the card's driver says: {error.strerror}")

    with trying("mixer"), _controls(card) as controls:
        for control in controls:
            with trying(control.title):
                _make_plain(control)
        for side, names, decibels in ((_PLAYBACK, _OUTPUTS, setup.playback_db), (_CAPTURE, _INPUTS, setup.capture_db)):
            with trying(f"{side}_db"):
                _set_main_gain(controls, side, names, decibels)
        for name, value in setup.controls.items():
            with trying("controls"):
                _set_named(controls, name, value)
    return list(dict.fromkeys(problems))


def _make_plain(control: _Control) -> None:
    if _AUTOMATIC.search(control.name):
        control.switch(_PLAYBACK, False)
        control.switch(_CAPTURE, False)
        control.choose(*_OFF)
        return
    if control.name in _OUTPUTS:
        control.switch(_PLAYBACK, True)
    elif _SIDE_TONE.search(control.name) and not control.has("common", "switch"):
        control.mute()
    # Where only one input can be on at a time, the choice between them is the installer's.
    if control.name in _INPUTS and not control.has(_CAPTURE, "switch_exclusive"):
        control.switch(_CAPTURE, True)


def _set_main_gain(controls: list[_Control], side: str, names: tuple[str, ...], decibels: float | None) -> None:
    gains = [each for name in names for each in controls if each.name == name and each.has(side, "volume")]
    if not gains and decibels is not None:
        raise _RefusedError(f"the card has no usual {side} gain; name one under `controls`")
    for control in reversed(gains):
        control.set_gain(side, decibels if control.name == gains[0].name else None)


def _set_named(controls: list[_Control], name: str, value: Value) -> None:
    known = [(title, each, side) for each in controls for title, side in each.sides().items()]
    named = [(each, side) for title, each, side in known if title.casefold() == name.casefold()]
    if not named:
        titles = ", ".join(dict.fromkeys(f'"{title}"' for title, _, _ in known)) or "none"
        raise _RefusedError(f'the card has no "{name}", only {titles}')
    for control, side in named:
        control.set(side, value)
