"""What `mpt-tsc decode` prints: a row for each codeword, and for I/Q where each channel is."""

import json
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from codec.bandplan import BAND_III
from codec.data import DATA
from codec.decode import MessageReader
from codec.framing import Link
from codec.messages import HEAD
from codec.shortdata import Payload
from radio_io.recording.audio import Recording
from radio_io.recording.scanner import Found

_SAME_INSTANT_S = 0.02
_STEP_HZ = BAND_III.blocks[0].step_hz
_ON_CHANNEL_HZ = 4000

Row = dict[str, Any]


def rows_of(codewords: Iterable[Found], recording: Recording, link: Link) -> Iterator[Row]:
    readers: dict[int, MessageReader] = {}
    recent = deque[tuple[float, int]](maxlen=16)
    for found in codewords:
        heard = found.heard
        if heard.index <= 0 or found.port not in readers:
            readers[found.port] = MessageReader(link)
        reader = readers[found.port]
        word = reader.read(heard.codeword)
        # The two sides of a stereo recording usually carry the same radio.
        if any(other == heard.codeword and abs(when - found.seconds) < _SAME_INSTANT_S for when, other in recent):
            continue
        row: Row = {
            "t": round(found.seconds, 4),
            "hex": f"{heard.codeword:016X}",
            "name": word.name,
            "fields": word.fields,
            "port": found.port,
            "sync": f"{heard.sync:04X}",
            "quality_db": round(heard.quality_db, 1),
            "corrected": heard.corrected,
        }
        if found.offset_hz is not None:
            row |= _place(found.offset_hz, recording.centre_hz)
        elif recording.channels == 2:
            recent.append((found.seconds, heard.codeword))
        if (message := reader.message) and isinstance(message[0], HEAD):
            payload = Payload.from_codewords([each for each in message if isinstance(each, DATA)])
            row["short_data"] = {"format": payload.format, "hex": payload.data.hex().upper(), "text": payload.text}
        yield row


def _place(offset_hz: float, centre_hz: float | None) -> Row:
    hertz = None if centre_hz is None else round(centre_hz + offset_hz)
    return {"offset_hz": round(offset_hz), "frequency_hz": hertz, "channel": _channel_near(hertz) if hertz else None}


def _channel_near(hertz: float) -> int | None:
    nearest = round(hertz / _STEP_HZ) * _STEP_HZ
    return _channel_at(nearest) if abs(hertz - nearest) <= _ON_CHANNEL_HZ else None


@lru_cache(maxsize=1024)
def _channel_at(hertz: int) -> int | None:
    try:
        return BAND_III.find(hertz)[0].channel
    except ValueError:
        return None


def text_of(row: Row, show_port: bool) -> str:
    parts = [f"{row['t']:9.3f}"]
    if "offset_hz" in row:
        hertz = row["frequency_hz"]
        parts.append(f"{row['offset_hz'] / 1e3:+z7.1f} kHz" if hertz is None else f"{hertz / 1e6:.4f} MHz")
    elif show_port:
        parts.append(f"port {row['port']}")
    parts += [row["hex"], f"{row['quality_db']:3.0f} dB", f"{row['name']:5}"]
    parts.append(" ".join(_field(name, value) for name, value in row["fields"].items()))
    if row["corrected"]:
        parts.append(f"({row['corrected']} bits corrected)")
    if data := row.get("short_data"):
        # As JSON, so that control characters from the air cannot reach the terminal.
        parts.append(f"{data['format']}: {data['hex'] if data['text'] is None else json.dumps(data['text'])}")
    return "  ".join(parts)


def _field(name: str, value: int) -> str:
    return f"{name}=0x{value:04X}" if name == "sys" or value > 0xFFFF else f"{name}={value}"


@dataclass
class _Channel:
    codewords: int = 0
    summed_hz: int = 0
    system: int | None = None
    chan4: int | None = None  # the last four bits of its number, as its Aloha messages give them

    @property
    def offset_hz(self) -> float:
        return self.summed_hz / self.codewords


class ChannelList:
    """The channels of an I/Q recording, from its rows."""

    def __init__(self, centre_hz: float | None) -> None:
        self._centre_hz = centre_hz
        self._channels: dict[int, _Channel] = {}

    def note(self, row: Row) -> None:
        if "offset_hz" not in row:
            return
        channel = self._channels.setdefault(row["port"], _Channel())
        channel.codewords += 1
        channel.summed_hz += row["offset_hz"]
        if row["name"] == "CCSC":
            channel.system = row["fields"]["sys"]
        elif row["name"].startswith("ALH"):
            channel.chan4 = row["fields"]["chan4"]

    def lines(self) -> Iterator[str]:
        for port, channel in sorted(self._channels.items(), key=lambda pair: pair[1].offset_hz):
            place = _place(channel.offset_hz, self._centre_hz)
            parts = [f"{place['offset_hz'] / 1e3:+z.1f} kHz from the centre"]
            if place["frequency_hz"]:
                parts.append(f"{place['frequency_hz'] / 1e6:.4f} MHz")
            if place["channel"]:
                parts.append(f"Band III channel {place['channel']}")
            if channel.system is not None:
                parts.append(f"control channel of system 0x{channel.system:04X}")
            yield f"Port {port}: {', '.join(parts)}; {channel.codewords} codeword{'s' * (channel.codewords != 1)}."
            if place["channel"] and channel.system is not None and channel.chan4 not in (None, place["channel"] % 16):
                yield self._doubt(channel)

    def _doubt(self, channel: _Channel) -> str:
        mirrored = _place(-channel.offset_hz, self._centre_hz)["channel"]
        if mirrored and mirrored % 16 == channel.chan4:
            return f"  Its messages fit channel {mirrored} instead, so I and Q may be swapped: try --swap-iq."
        return "  Its messages do not fit that number: check --centre, unless the site has a band plan of its own."
