"""Numbers as people type them: with separators, in hex, or with a unit.

The end of a setting's key says what its unit is, as in `time_limit_s`, so a new setting needs nothing more.
"""

import itertools
import re
import unicodedata
from fractions import Fraction
from typing import NamedTuple

from tsc.settings.problems import quoted


class _Scale(NamedTuple):
    sizes: dict[str, Fraction]  # of each unit, by its spelling
    example: str


def _scale(example: str, sizes: dict[str, int | str]) -> _Scale:
    return _Scale({word: Fraction(size) for words, size in sizes.items() for word in words.split()}, example)


_TIME = _scale(
    "500 ms, 90 s, 3 min, 1 h 30 min or 7 days",
    {
        "ns nsec nanosecond nanoseconds": "0.000000001",
        "us μs usec microsecond microseconds": "0.000001",
        "ms msec millisecond milliseconds": "0.001",
        "s sec secs second seconds sek seg": 1,
        "m min mins minute minutes minuten minutos": 60,
        "h hr hrs hour hours std": 3600,
        "d day days": 86400,
        "w week weeks": 7 * 86400,
        "y year years": 365 * 86400,
    },
)
_HERTZ: dict[str, int | str] = {"hz": 1, "k khz": 10**3, "m mhz": 10**6, "g ghz": 10**9}
_FREQUENCY = _scale("48000 Hz, 12.5 kHz or 202.4625 MHz", _HERTZ)
_RATE = _scale(
    "48000, 48 kHz or 2.4M", _HERTZ | {"sps s/s sa/s": 1, "ksps ks/s ksa/s": 10**3, "msps ms/s msa/s": 10**6}
)
_SIZE = _scale("500 MB or 2 GB", {"b bytes": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "tb": 10**12})
_UNITS: dict[str, tuple[_Scale, str]] = {  # by the end of a key
    "us": (_TIME._replace(example="50 us or 1.2 ms"), "us"),
    **{unit: (_TIME, unit) for unit in ("ms", "s", "minutes", "hours", "days")},
    **{unit: (_FREQUENCY, unit) for unit in ("hz", "khz", "mhz")},
    **{unit: (_SIZE, unit) for unit in ("bytes", "kb", "mb", "gb")},
    "rate": (_RATE, "hz"),
    "db": (_scale("-6 dB", {"db": 1}), "db"),
    "dbfs": (_scale("-70 dBFS", {"dbfs db": 1}), "dbfs"),
    "ppm": (_scale("1.5 ppm", {"ppm": 1}), "ppm"),
    "percent": (_scale("5 %", {"% percent": 1}), "%"),
    "slots": (_scale("2 slots", {"slot slots": 1}), "slots"),
    "baud": (_scale("9600 baud", {"baud bd bps": 1}), "baud"),
    "wpm": (_scale("20 wpm", {"wpm": 1}), "wpm"),
}
_HEX = re.compile(r"(?:0x|\$|&h|#) ?([0-9a-f]{1,16})|([0-9a-f]{1,16}) ?h(?:ex)?")
_PART = re.compile(r"([-+]?[0-9.,][0-9.,'’ ]*?) ?([a-zμ%]+(?:/s)?)\.?,? ?")
_EXPONENT = re.compile(r"([-+]?[0-9]+(?:[.,][0-9]+)?e[-+]?[0-9]{1,2}) ?([a-zμ/]*)")
_DECIMAL = re.compile(r"[-+]?(?:[0-9]+|[0-9]*[.,][0-9]+)")
_GROUPED = re.compile(r"([-+]?[1-9][0-9]{0,2}([.,'’ ])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?")
_LONGEST = 40


def readings(text: str, key: str = "") -> list[int | float]:
    """What a text may mean, in the unit of `key`: nothing if it is no number, and two things if it is like `1,500`.

    The `ValueError` says why its unit will not do.
    """
    plain = " ".join(unicodedata.normalize("NFKC", text[:200]).lower().split())
    plain = re.sub("^[‐‑‒–−]", "-", plain)  # as word processors and web pages write a minus
    if len(plain) > _LONGEST:
        return []
    found = _numbers(plain)
    if not found and (unit := _UNITS.get(key.rpartition("_")[2])):
        found = _with_units(text, plain, *unit)
    elif not found and (digits := _HEX.fullmatch(plain)):
        found = [Fraction(int(digits[1] or digits[2], 16))]
    return [int(each) if each.denominator == 1 else float(each) for each in found]


def system_code(text: str) -> int | None:
    """Fifteen ones and zeros are binary, and what has a letter is hex."""
    plain = "".join(text[:_LONGEST].lower().split())
    if bits := re.fullmatch("0b([01]+)|([01]{15})", plain):
        return int(bits[1] or bits[2], 2)
    if re.fullmatch("[0-9a-f]{1,4}", plain) and not plain.isdecimal():
        return int(plain, 16)
    return next((each for each in readings(text) if isinstance(each, int)), None)


def _numbers(text: str) -> list[Fraction]:
    found = [Fraction(text.replace(",", "."))] if _DECIMAL.fullmatch(text) else []
    if grouped := _GROUPED.fullmatch(text):
        found.append(Fraction(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"))
    return found


def _with_units(text: str, plain: str, scale: _Scale, own: str) -> list[Fraction]:
    is_time = scale.sizes is _TIME.sizes
    if (power := _EXPONENT.fullmatch(plain)) and (size := scale.sizes.get(power[2] or own)):
        return [Fraction(power[1].replace(",", ".")) * size / scale.sizes[own]]
    if is_time and re.fullmatch(r"[0-9]+(:[0-9]{2}){1,2}", plain):
        raise ValueError(f"{quoted(text)} may be minutes or hours; name the units, as in {scale.example}")
    parts = _PART.findall(plain)
    if not parts:
        return []
    if _PART.sub("", plain) or any(unit not in scale.sizes for _, unit in parts):
        raise ValueError(f"{quoted(text)} is not understood; write it as in {scale.example}")
    if len(parts) > 1 and (not is_time or "-" in plain):
        return []
    amounts = [[each * scale.sizes[unit] / scale.sizes[own] for each in _numbers(number)] for number, unit in parts]
    return [sum(choice, Fraction()) for choice in itertools.product(*amounts)]
