"""What the live demo's drivers do for the console: they report where they are, call it, and answer it."""

import random
import struct
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from codec.address import CONTROLLER, Address
from tsc.sim.air.cell import Cell
from tsc.sim.radio.ear import Samples
from tsc.sim.radio.request import Request
from tsc.sim.radio.unit import Radio
from tsc.sim.runs.town import Driver

DESK_IDENTS = (200, 201)  # in each prefix
ASK = "WHERE"
LAYOUT: dict[str, Any] = {
    "fields": [
        {"name": "lat", "bits": 32, "type": "signed", "scale": 1e-5},
        {"name": "lon", "bits": 32, "type": "signed", "scale": 1e-5},
        {"name": "speed_kmh", "bits": 8},
        {"name": "course", "bits": 8, "scale": 2},
        {"name": "battery", "bits": 8, "scale": 0.1, "unit": "V"},
    ]
}
_TRACKED = 36  # of the radios. More would crowd the control channel
_REPORT_S, _FIRST_REPORT_S = 75, (6, 80)
_FIRST_CALL_S, _CALL_S = 30, 150
_FIRST_EMERGENCY_S, _EMERGENCY_S = 60, 300
_LOOK_S = 0.5
_VOWELS_HZ = np.array([(730, 1090), (400, 2000), (530, 1840), (570, 840), (440, 1020), (660, 1720), (490, 1350)])
_SYLLABLE_S = 0.2


def murmur(hz: float, first_frame: int, frames: int, sample_rate: int) -> Samples:
    """Vowels with no meaning, which are easier on the ear than a test tone."""
    time = np.arange(first_frame, first_frame + frames) / sample_rate
    pitch, syllable = 95 + hz % 110, int(time[0] / _SYLLABLE_S)
    harmonics = np.arange(2, int(2400 / pitch))[:, None]
    vowel = _VOWELS_HZ[(syllable**2 + syllable // 3) % len(_VOWELS_HZ)]
    strengths = (1 / (1 + ((harmonics * pitch - vowel) / 110) ** 2)) @ (1, 0.5)
    phase = 2 * np.pi * pitch * (time + 0.015 * np.sin(5 * time))
    loudness = np.sin(np.pi * time / _SYLLABLE_S) ** 2 * (syllable % 7 != 6)
    return np.asarray(1.6 * loudness * (strengths / strengths.sum() @ np.sin(harmonics * phase)), np.float32)


class Crews:
    def __init__(self, cell: Cell, radios: Sequence[Radio], seed: int) -> None:
        self._cell, self._radios, self._rng = cell, radios, random.Random(f"crews {seed}")
        self._drivers = {radio: Driver(self._rng) for radio in radios}
        self._spoken_to: set[Radio] = set()

    def start(self) -> None:
        for radio in self._radios[:_TRACKED]:
            self._cell.after(self._rng.uniform(*_FIRST_REPORT_S), partial(self._report_regularly, radio))
        self._cell.after(_FIRST_CALL_S, partial(self._call_the_desk, False))
        self._cell.after(_FIRST_EMERGENCY_S, partial(self._call_the_desk, True))
        self._look()

    def _report_regularly(self, radio: Radio) -> None:
        self._cell.after(_REPORT_S if radio.idle else _REPORT_S / 10, partial(self._report_regularly, radio))
        if radio.idle:
            self._report(radio)

    def _report(self, radio: Radio) -> Request:
        """One fleet's trackers send text, and the other's bytes."""
        driver = self._drivers[radio]
        lat, lon, course = driver.place(self._cell.now)
        values = round(lat * 1e5), round(lon * 1e5), driver.speed_kmh, course // 2, self._rng.randint(121, 139)
        text = f"{lat:.4f},{lon:.4f} {course}deg"
        content = text if radio.address.prefix % 2 else struct.pack(">iiBBB", *values)
        return radio.send_short_data(CONTROLLER, content)

    def _call_the_desk(self, emergency: bool) -> None:
        self._cell.after(_EMERGENCY_S if emergency else _CALL_S, partial(self._call_the_desk, emergency))
        if free := [radio for radio in self._radios[:_TRACKED] if radio.idle]:
            radio = self._rng.choice(free)
            dial = partial(self._dial, radio, emergency)
            self._report(radio).on_done.append(lambda request: self._cell.after(_LOOK_S, dial))

    def _dial(self, radio: Radio, emergency: bool) -> None:
        desk = Address(radio.address.prefix, DESK_IDENTS[0])
        request = radio.emergency(desk) if emergency else radio.call(desk)
        request.on_done.append(partial(self._begin_to_talk, radio))

    def _begin_to_talk(self, radio: Radio, request: Request) -> None:
        self._cell.after(1, lambda: radio.talk(5))

    def _look(self) -> None:
        """A driver reports when asked, and replies when a dispatcher has finished speaking."""
        self._cell.after(_LOOK_S, self._look)
        for radio in self._radios:
            if radio.idle and radio.inbox:
                if any(message.text == ASK for message in radio.inbox):
                    self._report(radio)
                radio.inbox.clear()
            call = radio.current_call
            others = (each for each in self._cell.channel(call.channel).in_call if each is not radio) if call else ()
            if call and next(iter(others), None) is None and np.abs(radio.ear.samples).max(initial=0) > 0.03:
                self._spoken_to.add(radio)
            elif radio in self._spoken_to:
                self._spoken_to.remove(radio)
                radio.talk(2.5)
            radio.ear.clear()
