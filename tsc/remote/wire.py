"""The datagrams between a site and a remote receiver, version 1.

The site *asks*, several times a second. The remote answers an ask that it does not know with a *challenge*, and a
session begins when an ask repeats that. It then sends *reports* for as long as it is asked. Each datagram names both
ends' random numbers, is numbered, and is signed with the secret, so none can be forged or played again.
"""

import hmac
import math
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from codec.checkbits import is_valid
from radio_io.modem import Activity, Heard, Sound
from tsc.runtime.station.voting.feed import CosState, Piece, Report
from tsc.settings.secrets import Secret
from tsc.settings.sections.voting import LEAST_SECRET_CHARACTERS
from tsc.speech.g711 import PCMU

VERSION = 1
NONCE_BYTES = 8
SPEECH_RATE = 8000
MAX_DATAGRAM = 2048
MOST_HEARD = 8
_SIGNATURE_BYTES = 16
_LONGEST_TEXT = 300
_LATEST_S = 1e10

_HEADER = struct.Struct("!BB8s8sQ")
_ASKED_AT = struct.Struct("!d")
_WISH = struct.Struct("!H?d")
_CHANNEL = struct.Struct("!H")
_REPORT = struct.Struct("!HdddfBBBBBd")
_HEARD = struct.Struct("!dQHhfBf")
_SLOT = struct.Struct("!dB")
_SOUNDS = Sound.QUIET, Sound.NOISE, Sound.VOICE, Sound.FFSK
_ACTIVITIES = Activity.QUIET, Activity.NOISE, Activity.SIGNAL


class Kind(IntEnum):
    ASK = 1
    CHALLENGE = 2
    REPORT = 3
    TROUBLE = 4


class Datagram(NamedTuple):
    kind: int
    site: bytes  # the site's random number
    challenge: bytes  # the remote's
    number: int  # a challenge has that of the ask which it answers
    body: bytes = b""


class Wish(NamedTuple):
    """What the site wants of one channel, as in `Feed`."""

    channel: int
    speech: bool
    slot_end: float | None


class Told(NamedTuple):
    """A report. It repeats the latest codewords and slots, in case an earlier one was lost."""

    channel: int
    asked_at: float  # the latest ask's time, on the site's clock
    held_s: float  # since that ask arrived
    slips: int  # how often the remote's clock has jumped, up to 255 and round again
    report: Report
    speech: Piece | None


def key_of(secret: Secret) -> bytes:
    """The `ValueError` says why there is none."""
    if len(text := secret.reveal().strip()) < LEAST_SECRET_CHARACTERS:
        raise ValueError(f"the secret is shorter than {LEAST_SECRET_CHARACTERS} characters")
    return text.encode(errors="replace")


def seal(key: bytes, datagram: Datagram) -> bytes:
    data = _HEADER.pack(VERSION, *datagram[:-1]) + datagram.body
    return data + _signature(key, data)


def unseal(key: bytes, data: bytes) -> Datagram | None:
    """None unless it is of this version, and signed with this key."""
    data, signature = data[:-_SIGNATURE_BYTES], data[-_SIGNATURE_BYTES:]
    if len(data) < _HEADER.size or data[0] != VERSION or not hmac.compare_digest(signature, _signature(key, data)):
        return None
    return Datagram._make((*_HEADER.unpack_from(data)[1:], data[_HEADER.size :]))


def _signature(key: bytes, data: bytes) -> bytes:
    return hmac.digest(key, data, "sha256")[:_SIGNATURE_BYTES]


# Each reader raises `ValueError` for a body that makes no sense.


def write_ask(asked_at: float, wishes: Sequence[Wish]) -> bytes:
    rows = (_WISH.pack(channel, speech, math.nan if end is None else end) for channel, speech, end in wishes)
    return _ASKED_AT.pack(asked_at) + b"".join(rows)


def read_ask(body: bytes) -> tuple[float, list[Wish]]:
    try:
        rows = list(_WISH.iter_unpack(body[_ASKED_AT.size :]))
        [asked_at] = _ASKED_AT.unpack_from(body)
    except struct.error as error:
        raise ValueError(error) from None
    return asked_at, [Wish(channel, speech, end if abs(end) < _LATEST_S else None) for channel, speech, end in rows]


def write_trouble(channel: int, text: str) -> bytes:
    return _CHANNEL.pack(channel) + text[:_LONGEST_TEXT].encode(errors="replace")


def read_trouble(body: bytes) -> tuple[int, str]:
    text = body[_CHANNEL.size :].decode(errors="replace")[:_LONGEST_TEXT]
    return int.from_bytes(body[: _CHANNEL.size]), "".join(each if each.isprintable() else " " for each in text)


def write_report(told: Told) -> bytes:
    report, speech = told.report, told.speech
    state = report.end, report.age, told.slips % 256, _SOUNDS.index(report.sound), report.cos
    counts = len(report.heard), len(report.slots)
    parts = [_REPORT.pack(*told[:3], *state, *counts, speech.start if speech else 0.0)]
    for each in report.heard:
        figures = each.quality_db, each.corrected, each.amplitude
        parts.append(_HEARD.pack(each.start, each.codeword, each.sync, each.index, *figures))
    parts += [_SLOT.pack(end, _ACTIVITIES.index(activity)) for end, activity in report.slots]
    return b"".join([*parts, PCMU.encode(speech.audio) if speech else b""])


def read_report(body: bytes) -> Told:
    try:
        channel, asked_at, held_s, end, age, slips, sound, cos, codewords, slots, start = _REPORT.unpack_from(body)
        slots_at = _REPORT.size + codewords * _HEARD.size
        speech_at = slots_at + slots * _SLOT.size
        heard = [Heard(0, *row) for row in _HEARD.iter_unpack(body[_REPORT.size : slots_at])]
        judged = [(at, _ACTIVITIES[found]) for at, found in _SLOT.iter_unpack(body[slots_at:speech_at])]
        report = Report(end, age, _SOUNDS[sound], CosState(cos), heard, slots=judged)
    except (struct.error, IndexError) as error:
        raise ValueError(error) from None
    times = asked_at, held_s, end, age, start, *(each.start for each in heard), *(at for at, _ in judged)
    if not all(abs(time) < _LATEST_S for time in times) or not all(map(_is_sound, heard)):
        raise ValueError("a time or a codeword is impossible")
    speech = Piece(start, PCMU.decode(body[speech_at:]), SPEECH_RATE) if body[speech_at:] else None
    return Told(channel, asked_at, held_s, slips, report, speech)


def _is_sound(heard: Heard) -> bool:
    return is_valid(heard.codeword) and not math.isinf(heard.quality_db) and not math.isinf(heard.amplitude)
