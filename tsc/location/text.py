"""Positions in text: decimal degrees, and NMEA sentences."""

import re

from tsc.location.reading import Fix, checked_fix

_KNOT_KMH = 1.852
_KMH = {"km/h": 1, "kmh": 1, "kph": 1, "mph": 1.609344, "kn": _KNOT_KMH, "kt": _KNOT_KMH}
_DEGREES = r"([-+]?[0-9]{1,3}\.[0-9]+)"
# Nothing else may stand in the text, or a price or a time would move a vehicle.
_DECIMAL = re.compile(
    rf"{_DEGREES} ?([NS]?) ?[,;] ?{_DEGREES} ?([EW]?)"
    rf"(?:[ ,;]+([0-9]{{1,3}}) ?deg)?(?:[ ,;]+([0-9]{{1,3}}(?:\.[0-9])?) ?({'|'.join(_KMH)}))?",
    re.IGNORECASE,
)
_SENTENCE = re.compile(r"(\$[A-Z]{2}(?:RMC|GGA|GLL|GNS),[-+.,0-9A-Za-z]*)(?:\*([0-9A-Fa-f]{2})|$)")
# The parser takes 67 minutes, or no hemisphere, for a place.
_PLACE = re.compile(r",[0-9]{2}[0-5][0-9](?:\.[0-9]+)?,[NS],[0-9]{3}[0-5][0-9](?:\.[0-9]+)?,[EW],")
_MEASURED_QUALITIES = range(1, 7)  # 7 is typed in, and 8 is simulated
_MEASURED_MODES = set("ADEFPR")


def fix_in(text: str) -> Fix | None:
    text = text.strip()
    if found := _DECIMAL.fullmatch(text):
        lat, north_south, lon, east_west, course, speed, unit = found.groups()
        if (north_south and lat[0] == "-") or (east_west and lon[0] == "-"):
            return None
        return checked_fix(
            -float(lat) if north_south.upper() == "S" else float(lat),
            -float(lon) if east_west.upper() == "W" else float(lon),
            float(speed) * _KMH[unit.lower()] if speed else None,
            float(course) if course else None,
        )
    fixes = [fix for found in _SENTENCE.finditer(text) if (fix := _from_sentence(found[1], found[2]))]
    return max(fixes, key=lambda fix: fix.speed_kmh is not None, default=None)


def is_unfinished_sentence(text: str) -> bool:
    return text.lstrip().startswith("$") and not re.search(r"\*[0-9A-Fa-f]{2}\s*$", text)


def _from_sentence(body: str, checksum: str | None) -> Fix | None:
    """Trackers may leave the checksum out, since short data has its own."""
    if not _PLACE.search(body):
        return None
    # Most sites never hear a sentence, and the parser's tables take over a megabyte.
    from pynmeagps import VALCKSUM, VALNONE, NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

    try:
        sentence = NMEAReader.parse(f"{body}*{(checksum or '00').upper()}", validate=VALCKSUM if checksum else VALNONE)
    except (NMEAParseError, NMEAMessageError, NMEATypeError, ValueError, OverflowError):
        return None
    fields = vars(sentence) if sentence else {}
    mode = fields.get("posMode") or ""
    valid = fields.get("status") == "A" or fields.get("quality") in _MEASURED_QUALITIES or (body[3:6] == "GNS" and mode)
    if not valid or (mode and not _MEASURED_MODES & set(mode)):
        return None
    lat, lon, knots, course = (_number(fields.get(name)) for name in ("lat", "lon", "spd", "cog"))
    if lat is None or lon is None:
        return None
    return checked_fix(lat, lon, None if knots is None else knots * _KNOT_KMH, course)


def _number(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) else None
