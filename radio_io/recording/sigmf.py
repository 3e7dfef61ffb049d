"""SigMF recordings: a file of samples and one of JSON that describes them, side by side or in an archive."""

import io
import json
import lzma
import math
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple, cast

from radio_io.modem.rates import Samples
from radio_io.recording.audio import RecordingError
from radio_io.recording.iq_samples import iq_blocks

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_LONGEST_META = 64 << 20
_DATATYPE = re.compile(r"c(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)


class Dataset(NamedTuple):
    blocks: Iterator[Samples]
    sample_rate: float | None
    centres_hz: set[float]  # more than one if the SDR was retuned


class _Folder(NamedTuple):
    """The files of a directory or an archive."""

    sizes: dict[str, int]
    open: Callable[[str], IO[bytes] | None]


def is_sigmf(path: Path) -> bool:
    """Either file, an archive, or the name that the two files share."""
    if path.name.lower().endswith((_META, _DATA, *_ARCHIVES)):
        return True
    return not path.exists() and Path(f"{path}{_META}").exists()


def lacks_metadata(path: Path) -> bool:
    return path.name.lower().endswith(_DATA) and not _like(_beside(path), _stem(path.name) + _META)


def open_sigmf(path: Path, stack: ExitStack) -> Dataset:
    """What is opened is left to `stack` to close."""
    try:
        if path.name.lower().endswith(_ARCHIVES):
            folder = _archive(stack.enter_context(path.open("rb")), stack)
            names = [name for name in folder.sizes if name.lower().endswith(_META) and "/._" not in f"/{name}"]
            if len(names) > 1:
                raise RecordingError(f"holds {len(names)} recordings; unpack it and name one of them")
            if not names:
                raise RecordingError(f"holds no {_META} file, so it is truncated or is not a SigMF archive")
            return _dataset(folder, names[0], stack)
        folder = _beside(path)
        name = path.name if path.name.lower().endswith(_META) else _like(folder, _stem(path.name) + _META)
        return _dataset(folder, name or path.name, stack)
    except _DAMAGE as error:
        raise RecordingError("is not a SigMF archive, or is truncated or damaged") from error


def _stem(name: str) -> str:
    return name[: -len(_META)] if name.lower().endswith((_META, _DATA)) else name


def _like(folder: _Folder, name: str) -> str | None:
    """That name, in whatever letter case the file has."""
    return name if name in folder.sizes else next((each for each in folder.sizes if each.lower() == name.lower()), None)


def _beside(path: Path) -> _Folder:
    sizes = {each.name: each.stat().st_size for each in path.parent.iterdir() if each.is_file()}
    return _Folder(sizes, lambda name: (path.parent / name).open("rb"))


def _archive(stream: io.BufferedReader, stack: ExitStack) -> _Folder:
    if stream.peek(4).startswith(b"PK\x03\x04"):
        zipped = stack.enter_context(zipfile.ZipFile(stream))
        if any(each.flag_bits & 1 for each in zipped.infolist()):
            raise RecordingError("is locked with a password; unpack it first")
        return _Folder({each.filename: each.file_size for each in zipped.infolist()}, zipped.open)
    members = {}
    with tarfile.open(fileobj=stream) as listed, suppress(*_DAMAGE):  # what came before the damage is still of use
        for member in listed:
            if member.isfile():
                members[member.name] = member
    stream.seek(0)  # afresh, since a decompressor that has met damage has lost its place
    tar = stack.enter_context(tarfile.open(fileobj=stream))  # noqa: SIM115
    return _Folder({name: each.size for name, each in members.items()}, lambda name: tar.extractfile(members[name]))


def _dataset(folder: _Folder, meta_name: str, stack: ExitStack) -> Dataset:
    def opened(name: str) -> io.BufferedIOBase:
        return stack.enter_context(cast(io.BufferedIOBase, folder.open(name)))

    whole, captures = _read_metadata(opened(meta_name))
    number_type = _number_type(whole.get("core:datatype"))
    if (count := _number(whole, "core:num_channels")) not in (None, 1):
        raise RecordingError(f"holds {count:g} streams (core:num_channels), and only a file of one can be decoded")
    header, *later = [int(_number(each, "core:header_bytes") or 0) for each in captures] or [0]
    if any(later):
        raise RecordingError("has headers among its samples (core:header_bytes), which cannot be decoded")

    wanted = _stem(meta_name) + _DATA
    if other := whole.get("core:dataset"):
        wanted = str(PurePosixPath(meta_name).parent / re.split(r"[/\\]", str(other))[-1])
    if not (name := _like(folder, wanted) or _like(folder, _stem(meta_name) + _DATA)):
        raise RecordingError(f"describes samples that are missing: {wanted!r} must be beside the {_META} file")
    length = folder.sizes[name] - header - int(_number(whole, "core:trailing_bytes") or 0)
    if length <= 0:
        raise RecordingError(f"has no samples in {name!r}")
    stream = opened(name)
    stream.seek(header)
    centres = {centre for each in captures if (centre := _number(each, "core:frequency"))}
    return Dataset(_blocks(stream, number_type, length), _number(whole, "core:sample_rate"), centres)


def _read_metadata(stream: io.BufferedIOBase) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The global object and the captures."""
    text = stream.read(_LONGEST_META + 1)
    if len(text) > _LONGEST_META:
        raise RecordingError(f"has more than {_LONGEST_META >> 20} MB of metadata")
    try:
        meta = json.loads(text.decode(json.detect_encoding(text), "replace"), strict=False)
    except json.JSONDecodeError as error:
        raise RecordingError(f"has metadata that is not JSON: line {error.lineno}: {error.msg}") from error
    except (ValueError, RecursionError) as error:
        raise RecordingError("has metadata that is not JSON") from error
    meta = _tidied(meta) if isinstance(meta, dict) else {}
    if not isinstance(meta.get("global"), dict):
        raise RecordingError('has metadata with no "global" object, which SigMF requires')
    captures = meta.get("captures") or []
    captures = captures if isinstance(captures, list) else [captures]
    if not all(isinstance(each, dict) for each in captures):
        raise RecordingError('has metadata whose "captures" are not objects')
    return _tidied(meta["global"]), [_tidied(each) for each in captures]


def _tidied(fields: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in fields.items()}


def _number_type(datatype: object) -> str:
    """As numpy names it."""
    if datatype is None:
        raise RecordingError("has metadata with no core:datatype")
    if not (match := _DATATYPE.fullmatch(str(datatype).strip().lower())):
        raise RecordingError(f"has the core:datatype {datatype!r}, which is not I/Q such as cf32_le, ci16_le or cu8")
    return f"{'>' if match[2] == 'b' else '<'}{match[1][0]}{int(match[1][1:]) // 8}"


def _number(fields: dict[str, Any], key: str) -> float | None:
    value = fields.get(key)
    if value is None or value == "":
        return None
    with suppress(TypeError, ValueError, OverflowError):
        if 0 <= float(value) < math.inf:
            return float(value)
    raise RecordingError(f"has {value!r} for {key}, which must be a plain number of 0 or more")


def _blocks(stream: io.BufferedIOBase, number_type: str, length: int) -> Iterator[Samples]:
    try:
        yield from iq_blocks(stream, number_type, length)
    except _DAMAGE as error:
        raise RecordingError("is truncated or damaged") from error
