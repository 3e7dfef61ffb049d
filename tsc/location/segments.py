"""Joining the segments of a long message. An NMEA sentence takes three or four."""

from dataclasses import replace

from codec.address import Address
from codec.shortdata import Format, Payload, capacity
from tsc.location.text import is_unfinished_sentence
from tsc.model.tables import keep_newest

MAX_UNFINISHED = 5000
_MOST_SEGMENTS = 8
_PATIENCE_S = 60.0
_FULL_TEXT = (capacity(Format.ASCII) - 1) // 7


class Segments:
    """Radios flag that more will follow. A tracker on a radio's serial port may just cut its sentence into texts."""

    def __init__(self) -> None:
        self._unfinished: dict[Address, tuple[float, list[Payload]]] = {}  # the latest comes last

    def add(self, radio: Address, payload: Payload, now: float) -> list[Payload]:
        """The whole message, or nothing while more is to come."""
        heard_at, earlier = self._unfinished.pop(radio, (now, []))
        if now - heard_at > _PATIENCE_S or (earlier and not _continues(earlier[-1], payload)):
            earlier = []
        if not (earlier or payload.first or payload.text is not None):
            return []  # its beginning was lost
        parts = [*earlier, payload]
        cut = len(payload.text or "") == _FULL_TEXT and is_unfinished_sentence(text_of(parts) or "")
        if (payload.more or cut) and len(parts) < _MOST_SEGMENTS:
            self._unfinished[radio] = now, parts
            keep_newest(self._unfinished, MAX_UNFINISHED)
            return []
        return parts


def text_of(parts: list[Payload]) -> str | None:
    return None if parts[0].text is None else "".join(part.text or "" for part in parts)


def texts_in_free_bits(payload: Payload) -> list[str]:
    """Plain MPT 1327 names no format. Characters may have seven bits or eight, or lie as in MPT 1343."""
    if payload.format is not Format.FREE:
        return []
    flagged = Payload.from_codewords([replace(word, rsa=1) for word in payload.to_codewords()])
    packed = (Payload(Format.ASCII, f"0{payload.bits}"), Payload(Format.PC, payload.bits))
    return [text for each in (flagged, *packed) if (text := each.text)]


def _continues(last: Payload, payload: Payload) -> bool:
    if payload.format is not last.format:
        return False
    return not payload.first if last.more else not (payload.text or "").startswith("$")
