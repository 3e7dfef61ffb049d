"""Audio from a file or a pipe, a block at a time."""

import io
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import soundfile

from radio_io.modem.rates import Samples
from radio_io.recording.wave_header import Layout, goes_on, read_header

_BLOCK_SECONDS = 0.25
_SNIFFED = 1 << 16
_LONGEST_READ = 1 << 22
_SEEKING_FORMATS = (b"fLaC", b"ID3", b"OggS", b"RF64", b"FORM", b"riff", b"caff", b".snd")
_NOT_AUDIO = "is not WAV, FLAC, Ogg or MP3 audio, or its header is damaged; for raw samples, give --rate, or --iq-rate"
_UNKNOWN_LENGTH = 0x7FFF0000  # a recorder that writes to a pipe claims about 2 GB or more
_SHORT_CHUNK = re.compile(r"^ *(?:data|SSND) *: (\d+) \(should be (\d+)\)", re.MULTILINE)
_STALE_FORM = re.compile(r"^FORM : (\d+) \(should be (\d+)\)", re.MULTILINE)


class RecordingError(Exception):
    """The audio cannot be read, or cannot be read to its end. The text follows the name of the file."""


@dataclass(frozen=True)
class Recording:
    """`blocks` yields (frames, channels) at a full scale of 1.0. Damage raises only after all that came before it."""

    sample_rate: int
    channels: int
    blocks: Iterator[Samples]
    raw: bool = False
    is_iq: bool = False  # the two channels are known to be I and Q
    centre_hz: float | None = None
    remark: str | None = None  # for the user


def head_of(stream: io.BufferedReader) -> bytes:
    """The first bytes, which stay in the stream."""
    if not (head := stream.peek(_SNIFFED)[:_SNIFFED]):
        raise RecordingError("is empty")
    return head


def has_header(head: bytes) -> bool:
    return head.startswith((b"RIFF", *_SEEKING_FORMATS))


def open_audio(stream: io.BufferedReader, raw: tuple[int, int] | None = None) -> Recording:
    """Read WAV, FLAC, Ogg, MP3 or whatever else libsndfile knows.

    With `raw`, a sample rate and a number of channels, audio with no header is taken as signed 16-bit little-endian.
    """
    head = head_of(stream)
    if head[4:8] == b"ftyp" or head.startswith((b"\x1a\x45\xdf\xa3", b"#!AMR")):
        raise RecordingError("is MP4, WebM or AMR audio; convert it, for example with `ffmpeg -i IN OUT.wav`")
    if head.startswith(b"RIFF"):
        return _open_wave(stream, head)
    if raw and not has_header(head):
        return Recording(*raw, _raw_blocks(stream, Layout(*raw), whole_frames=True), raw=True)
    if not stream.seekable():
        raise RecordingError("is a pipe, which can bring only raw samples or WAV; name the file itself")
    return _open_file(stream, head)


def _open_wave(stream: io.BufferedReader, head: bytes) -> Recording:
    """A live source cannot know its length, and a recorder that was cut off leaves an old one."""
    try:
        layout, claimed = read_header(stream)
    except ValueError:
        if stream.seekable():
            return _open_file(stream, head)
        raise RecordingError(_NOT_AUDIO) from None
    if stream.seekable() and not goes_on(stream, claimed):
        return _open_file(stream, head)
    if layout.encoding is None:
        raise RecordingError(
            "is compressed WAV whose length is not known; convert it, for example with "
            "`sox --ignore-length IN -b 16 OUT.wav`"
        )
    return Recording(layout.sample_rate, layout.channels, _raw_blocks(stream, layout, whole_frames=False))


class _ForwardOnly(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after every read, and each seek makes the MP3 decoder lose some audio."""
        return False


def _open_file(stream: io.BufferedReader, head: bytes) -> Recording:
    # An MP3 cut from a stream starts in mid-frame, and libsndfile knows it only by its name.
    source = os.fsencode(stream.name) if str(stream.name).lower().endswith(".mp3") else stream.fileno()
    os.lseek(stream.fileno(), 0, os.SEEK_SET)
    try:
        file = _ForwardOnly(source if isinstance(source, bytes) else os.dup(source))
    except soundfile.LibsndfileError as error:
        raise RecordingError(_NOT_AUDIO) from error
    return Recording(file.samplerate, file.channels, _file_blocks(file, b"Xing" in head or b"Info" in head))


def _file_blocks(file: _ForwardOnly, tagged: bool) -> Iterator[Samples]:
    frames = 0
    counted = tagged or file.format != "MP3"  # the length of an MP3 with no tag is only a guess
    with file:
        try:
            while len(block := file.read(max(int(file.samplerate * _BLOCK_SECONDS), 1), "float32", always_2d=True)):
                frames += len(block)
                yield block
        except soundfile.LibsndfileError as error:
            raise RecordingError(f"is truncated or damaged after {frames / file.samplerate:.1f} s") from error
        chunk = _SHORT_CHUNK.search(file.extra_info)
        short = chunk is not None and int(chunk[2]) < int(chunk[1]) < _UNKNOWN_LENGTH
        if short or (counted and frames < file.frames < _UNKNOWN_LENGTH):
            raise RecordingError(f"is truncated: it ends after {frames / file.samplerate:.1f} s")
        if (form := _STALE_FORM.search(file.extra_info)) and int(form[2]) > int(form[1]) + _SNIFFED // 8:
            raise RecordingError(f"holds more than the {frames / file.samplerate:.1f} s that its header claims")
    if not frames:
        raise RecordingError("holds no audio")


def _raw_blocks(stream: io.BufferedReader, layout: Layout, whole_frames: bool) -> Iterator[Samples]:
    """Whatever has arrived is passed on at once, so that a live source is decoded live."""
    rate, channels, width, encoding = layout
    frame, left = width * channels, b""
    while data := stream.read1(min(int(rate * _BLOCK_SECONDS + 1) * frame, _LONGEST_READ)):
        data = left + data
        whole = len(data) - len(data) % frame
        left = data[whole:]
        if whole:
            with _ForwardOnly(io.BytesIO(data[:whole]), "r", rate, channels, encoding, "LITTLE", "RAW") as piece:
                yield np.nan_to_num(piece.read(whole // frame, "float32", always_2d=True), posinf=0, neginf=0)
    if left and whole_frames:
        raise RecordingError(f"is truncated: it ends within a frame of {frame} bytes")
