"""Which kind of recording a file is. What the user says comes first, then what the file says, and then its name."""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from radio_io.modem.rates import Samples
from radio_io.recording.audio import Recording, RecordingError, has_header, head_of, open_audio
from radio_io.recording.iq_samples import FORMATS, guess_format, iq_blocks
from radio_io.recording.names import Named, read_name
from radio_io.recording.sigmf import is_sigmf, lacks_metadata, open_sigmf
from radio_io.recording.wave_header import centre_in
from radio_io.sdr.channeliser import STREAM_RATES

CENTRES = range(100_000, 100_000_000_001)  # what an SDR may be tuned to, in Hz
_FASTEST_AUDIO = 48000  # that SDR programs save; some of them note the frequency in audio too


@dataclass(frozen=True)
class Told:
    """What the user said about a recording."""

    raw_audio: tuple[int, int] | None = None  # the sample rate and the channels, should there be no header
    iq_rate: float | None = None
    iq_format: str | None = None
    centre_hz: float | None = None
    swapped: bool = False

    @property
    def is_iq(self) -> bool:
        return bool(self.iq_rate or self.iq_format or self.centre_hz or self.swapped)


@contextmanager
def open_recording(source: Path | io.BufferedReader, told: Told) -> Iterator[Recording]:
    """Raises `RecordingError` or `OSError`."""
    with ExitStack() as stack:
        if not isinstance(source, Path):
            yield _from_stream(source, Named(), told)
        elif told.raw_audio or not is_sigmf(source) or (told.iq_rate and lacks_metadata(source)):
            yield _from_stream(stack.enter_context(source.open("rb")), read_name(source.name), told)
        else:
            yield _from_sigmf(source, told, stack)


def _from_sigmf(path: Path, told: Told, stack: ExitStack) -> Recording:
    if lacks_metadata(path) and path.exists():
        raise RecordingError("has no .sigmf-meta file beside it; put that back, or give --iq-rate")
    blocks, rate, centres = open_sigmf(path, stack)
    centre, remark = min(centres, default=None), None
    if len(centres) > 1:
        remark = "The SDR was retuned during this recording, so only offsets are given."
    elif centre and round(centre) not in CENTRES:
        remark = f"Its core:frequency of {centre:g} Hz cannot be right, so only offsets are given."
    return replace(_iq(blocks, rate, None if remark else centre, told), remark=None if told.centre_hz else remark)


def _from_stream(stream: io.BufferedReader, named: Named, told: Told) -> Recording:
    head = head_of(stream)
    is_iq = told.is_iq or (named.is_iq and not told.raw_audio)
    if is_iq and not has_header(head):
        known = told.iq_format or named.iq_format
        iq_format = known or guess_format(head)
        recording = _iq(iq_blocks(stream, FORMATS[iq_format]), named.sample_rate, named.centre_hz, told)
        remark = None if known else f"The samples look like {iq_format}. If they are not, give --iq-format."
        return replace(recording, raw=True, remark=remark)

    recording, centre = open_audio(stream, told.raw_audio), centre_in(head)
    if told.is_iq and recording.channels != 2:
        raise RecordingError(f"is not I/Q, which takes two channels: it has {recording.channels}")
    if recording.channels == 2 and (is_iq or (centre and recording.sample_rate > _FASTEST_AUDIO)):
        return _iq(recording.blocks, recording.sample_rate, centre or named.centre_hz, told)
    return replace(recording, centre_hz=centre or named.centre_hz)  # it may yet prove to be I/Q


def _iq(blocks: Iterator[Samples], rate: float | None, centre_hz: float | None, told: Told) -> Recording:
    rate = told.iq_rate or rate
    if not rate:
        raise RecordingError("is I/Q whose sample rate is not known; give --iq-rate")
    if not STREAM_RATES[0] <= rate <= STREAM_RATES[-1]:
        known = f"{STREAM_RATES[0]:,} to {STREAM_RATES[-1]:,}"
        raise RecordingError(f"has {rate:,.10g} samples a second, and I/Q needs {known}; give the right --iq-rate")
    blocks = (block[:, ::-1] for block in blocks) if told.swapped else blocks
    return Recording(round(rate), 2, blocks, is_iq=True, centre_hz=told.centre_hz or centre_hz)
