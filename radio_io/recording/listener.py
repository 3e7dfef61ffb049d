"""Hears a whole recording, as audio or as I/Q."""

from collections.abc import Iterator

from codec.framing import Link
from radio_io.modem import Heard, Receiver
from radio_io.modem.rates import RECEIVED_RATES, Samples
from radio_io.recording.audio import Recording, RecordingError
from radio_io.recording.scanner import Found, Scanner
from radio_io.sdr.channeliser import STREAM_RATES

MOST_CHANNELS = 64


class _AudioPorts:
    def __init__(self, recording: Recording, link: Link, port: int | None) -> None:
        rate, lowest, highest = recording.sample_rate, RECEIVED_RATES[0], RECEIVED_RATES[-1]
        if rate < lowest:
            raise RecordingError(f"has {rate} samples a second, and the modem's tones need {lowest}; record it again")
        if rate > highest:
            cure = "convert it, for example with `sox IN -r 48000 OUT.wav`"
            raise RecordingError(f"has {rate} samples a second, more than {highest}; {cure}")
        if port is not None and port >= recording.channels:
            raise RecordingError(f"has no port {port}: its last is {recording.channels - 1}")
        if recording.channels > MOST_CHANNELS and port is None:
            raise RecordingError(
                f"has {recording.channels} channels, more than {MOST_CHANNELS}; choose one with --port"
            )
        self._port = port
        self._receiver = Receiver(rate, recording.channels if port is None else 1, link=link)

    def feed(self, block: Samples) -> list[Found]:
        return self._placed(self._receiver.feed(block if self._port is None else block[:, self._port]))

    def flush(self) -> list[Found]:
        return self._placed(self._receiver.flush())

    def _placed(self, heard: list[Heard]) -> list[Found]:
        return [Found(each.start / self._receiver.sample_rate, self._port or each.channel, each) for each in heard]


class Listener:
    """Two channels that nothing says are I/Q are heard both ways, until one of the ways gives a codeword."""

    def __init__(self, recording: Recording, link: Link, port: int | None) -> None:
        self._blocks = recording.blocks
        self._ways: list[_AudioPorts | Scanner] = []
        may_be_iq = recording.channels == 2 and recording.sample_rate in STREAM_RATES and not recording.raw
        is_iq = recording.is_iq or (may_be_iq and recording.sample_rate > RECEIVED_RATES[-1])
        if not is_iq:
            self._ways.append(_AudioPorts(recording, link, port))
        if is_iq or (may_be_iq and port is None):
            self._ways.append(Scanner(recording.sample_rate, link))

    @property
    def crowded(self) -> bool:
        """Whether I/Q held more carriers than could be followed."""
        return isinstance(way := self._ways[0], Scanner) and way.crowded

    def __iter__(self) -> Iterator[Found]:
        """Damage raises `RecordingError`, after all that came before it."""
        try:
            for block in self._blocks:
                yield from self._hear(block)
        except RecordingError:
            yield from self._hear(None)
            raise
        yield from self._hear(None)

    def _hear(self, block: Samples | None) -> list[Found]:
        for way in self._ways:
            if found := way.flush() if block is None else way.feed(block):
                self._ways = [way]
                return found
        return []
