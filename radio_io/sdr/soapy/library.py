"""SoapySDR's C interface, through ctypes. Its own Python module is not on PyPI, and no virtual environment sees it."""

import ctypes
import functools
from collections import deque
from collections.abc import Callable
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

from radio_io.interface import HardwareError

TX, RX = 0, 1
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(-1, -8, -1)
END_BURST, HAS_TIME, END_ABRUPT = 2, 4, 8

_NAME = "libSoapySDR.so.0.8"
_ERROR_LEVEL = 3


class DriverError(HardwareError):
    """What a driver has thrown. Alone of the errors here, it names no cure."""


class Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class Arguments(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


_CHANNEL = c_void_p, c_int, c_size_t  # a device, a direction and a channel
_STREAM = c_void_p, c_void_p
_LENGTH, _FLAGS, _TIME = POINTER(c_size_t), POINTER(c_int), POINTER(c_longlong)
_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "enumerateStrArgs": (POINTER(Arguments), c_char_p, _LENGTH),
    "makeStrArgs": (c_void_p, c_char_p),
    "unmake": (c_int, c_void_p),
    "getDriverKey": (c_char_p, c_void_p),
    "getNumChannels": (c_size_t, c_void_p, c_int),
    "hasHardwareTime": (c_bool, c_void_p, c_char_p),
    "getHardwareTime": (c_longlong, c_void_p, c_char_p),
    "listClockSources": (POINTER(c_char_p), c_void_p, _LENGTH),
    "setClockSource": (c_int, c_void_p, c_char_p),
    "listAntennas": (POINTER(c_char_p), *_CHANNEL, _LENGTH),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getGainRange": (Range, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    **dict.fromkeys(("getFullDuplex", "hasGainMode", "hasDCOffsetMode"), (c_bool, *_CHANNEL)),
    **dict.fromkeys(("setGainMode", "setDCOffsetMode"), (c_int, *_CHANNEL, c_bool)),
    **dict.fromkeys(("setGain", "setSampleRate", "setBandwidth"), (c_int, *_CHANNEL, c_double)),
    **dict.fromkeys(("getFrequency", "getSampleRate"), (c_double, *_CHANNEL)),
    **dict.fromkeys(
        ("getFrequencyRange", "getSampleRateRange", "getBandwidthRange"), (POINTER(Range), *_CHANNEL, _LENGTH)
    ),
    "setupStream": (c_void_p, c_void_p, c_int, c_char_p, _LENGTH, c_size_t, POINTER(Arguments)),
    "getStreamMTU": (c_size_t, *_STREAM),
    "activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "closeStream": (c_int, *_STREAM),
    "readStream": (c_int, *_STREAM, POINTER(c_void_p), c_size_t, _FLAGS, _TIME, c_long),
    "writeStream": (c_int, *_STREAM, POINTER(c_void_p), c_size_t, _FLAGS, c_longlong, c_long),
    "readStreamStatus": (c_int, *_STREAM, _LENGTH, _FLAGS, _TIME, c_long),
    "lastStatus": (c_int,),
    "lastError": (c_char_p,),
}

complaints = deque[str](maxlen=1)
"""The last error that a driver has logged. It often says more than the call that failed."""


def complaint(error: int) -> str:
    return complaints[-1] if complaints else f"SoapySDR's error {error}"


def _note(level: int, text: bytes) -> None:
    if level <= _ERROR_LEVEL:
        complaints.append(_text(text))


_LOG_HANDLER = ctypes.CFUNCTYPE(None, c_int, c_char_p)(_note)


@functools.cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(_NAME, ctypes.RTLD_GLOBAL)
    except OSError:
        raise HardwareError(
            "SoapySDR 0.8 is not installed; run `sudo apt install libsoapysdr0.8 soapysdr0.8-module-all`"
        ) from None
    library.SoapySDR_registerLogHandler(_LOG_HANDLER)
    return library


@functools.cache
def function(name: str) -> Callable[..., Any]:
    """One of SoapySDRDevice's. It gives a failure as a result."""
    found = _library()[f"SoapySDRDevice_{name}"]
    found.restype, *arguments = _SIGNATURES[name]
    found.argtypes = arguments
    return found


def call(name: str, *arguments: object) -> Any:
    """The same, but what the driver throws is raised as a `DriverError`."""
    result = function(name)(*(each.encode() if isinstance(each, str) else each for each in arguments))
    if function("lastStatus")():
        raise DriverError(f"the SDR's driver fails in {name}: {_text(function('lastError')())}")
    return result


def _listed(name: str, *arguments: object) -> list[Any]:
    """Lists are never freed: they are small, and a helper process opens its device once."""
    length = c_size_t()
    items = call(name, *arguments, byref(length))
    return [items[index] for index in range(length.value)]


def names(name: str, *arguments: object) -> list[str]:
    return [_text(each) for each in _listed(name, *arguments)]


def ranges(name: str, *arguments: object) -> list[tuple[float, float]]:
    return [(each.minimum, each.maximum) for each in _listed(name, *arguments)]


def devices(wanted: str = "") -> list[dict[str, str]]:
    """The arguments that name each device which fits."""
    found = _listed("enumerateStrArgs", wanted)
    return [{_text(each.keys[at]): _text(each.values[at]) for at in range(each.size)} for each in found]


def arguments_from(text: str) -> Arguments:
    parse = _library()["SoapySDRKwargs_fromString"]
    parse.restype = Arguments
    parsed: Arguments = parse(text.encode())
    return parsed


def _text(text: bytes | None) -> str:
    return " ".join((text or b"").decode(errors="replace").split())
