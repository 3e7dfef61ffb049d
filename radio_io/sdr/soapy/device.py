"""Opening and tuning a device, and one direction's stream. Everything raises `HardwareError`, with the cure."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p

from radio_io.interface import HardwareError
from radio_io.modem.rates import Phasors
from radio_io.sdr.soapy import library
from radio_io.sdr.soapy.library import RX, TX, call, function
from radio_io.sdr.soapy.messages import Request, Side

_PREFIXES, _VERBS = {RX: "rx", TX: "tx"}, {RX: "receive", TX: "transmit"}
_RATE_TOLERANCE = 60e-6  # the bit rate may be 100 ppm out (3.1), and a crystal needs some of that
_TUNING_TOLERANCE_HZ = 100
_RTL_PACKET_BYTES, _RTL_PACKET_S = 512, 0.004


@contextmanager
def opened(name: str) -> Iterator[int]:
    found = library.devices(name)
    if not found:
        why = f" ({library.complaints[-1]})" if library.complaints else ""
        raise HardwareError(
            f"no SDR fits {name!r}{why}; check its cable and that its SoapySDR module is installed, "
            "and see `mpt-tsc devices`"
        )
    if len(found) > 1 and len({each.get("serial", str(each)) for each in found}) > 1:
        raise HardwareError(f"{len(found)} SDRs fit {name!r}; give the whole name that `mpt-tsc devices` lists")
    try:
        device = call("makeStrArgs", name)
    except HardwareError as error:
        raise HardwareError(f"{error}; see that no other program has it, and that this user may use it") from None
    try:
        yield device
    finally:
        function("unmake")(device)


def turn_down(device: int) -> None:
    """Some transmitters go on sending their last sample, or their own oscillator, when their stream has ended."""
    for channel in range(function("getNumChannels")(device, TX)):
        function("setGain")(device, TX, channel, function("getGainRange")(device, TX, channel).minimum)


@contextmanager
def streams(request: Request) -> Iterator[tuple["Stream", "Stream"]]:
    """The receiver's and the transmitter's, running. The transmitter is left turned down, however this ends."""
    with ExitStack() as stack:
        sender = stack.enter_context(opened(request.tx.device))
        apart = request.rx.device != request.tx.device
        listener = stack.enter_context(opened(request.rx.device)) if apart else sender
        for device, direction in ((sender, TX), (listener, RX)):
            _check_channels(device, direction, request.streams, apart)
        stack.callback(turn_down, sender)
        if request.clock_source:
            _check_choice("clock_source", request.clock_source, library.names("listClockSources", sender))
            call("setClockSource", sender, request.clock_source)
        rx, tx = Stream(listener, RX, request.rx, request), Stream(sender, TX, request.tx, request)
        for stream in (rx, tx):
            stream.tune(correct_rate=apart)
        if request.listening:
            turn_down(sender)
        for stream in (rx, tx):  # some drivers want both to be set up before either runs
            stack.enter_context(stream.set_up())
        for stream in (rx, tx):
            stack.enter_context(stream.running())
        yield rx, tx


def _check_channels(device: int, direction: int, wanted: int, apart: bool) -> None:
    if not (count := call("getNumChannels", device, direction)):
        cure = "make it the `rx_device`, beside one that can" if direction == TX else "give an `rx_device` that can"
        raise HardwareError(f"the SDR cannot {_VERBS[direction]}; {cure}")
    if count < wanted:
        raise HardwareError(f"the SDR can {_VERBS[direction]} on {count} stream{'s' * (count > 1)}; lower `streams`")
    if not apart and not call("getFullDuplex", device, direction, 0):
        raise HardwareError("the SDR cannot receive while it transmits; add a second one as `rx_device`")


def _check_choice(key: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise HardwareError(f"the SDR has no {key} {value!r}; it has {', '.join(choices) or 'none to choose'}")


def _check_range(what: str, value: float, ranges: Sequence[tuple[float, float]]) -> None:
    if ranges and not any(low <= value <= high for low, high in ranges):
        raise HardwareError(f"the SDR cannot take {what} of {value:.10g}; it takes {spans(ranges)}")


def spans(ranges: Sequence[tuple[float, float]], unit: float = 1) -> str:
    return ", ".join(" to ".join(f"{end / unit:.10g}" for end in dict.fromkeys(each)) for each in ranges)


class Stream:
    """Samples are (streams, count). The stream calls give SoapySDR's own result: a count, or an error below zero."""

    now = staticmethod(time.monotonic)

    def __init__(self, device: int, direction: int, side: Side, request: Request) -> None:
        self.rate = float(request.sample_rate)
        """By the device's own clock."""
        self.true_rate = self.rate
        self.packet = 0
        """The most samples that the driver gathers before it passes them on."""
        self.has_clock = bool(call("hasHardwareTime", device, ""))
        self._device, self._direction, self._side, self._count = device, direction, side, request.streams
        self._stream: int | None = None

    def tune(self, correct_rate: bool) -> None:
        """Two devices drift apart unless each one's sample rate is corrected too."""
        side, prefix, wanted = self._side, _PREFIXES[self._direction], self.rate
        fast = 1 + side.ppm * 1e-6
        for channel in range(self._count):
            at = self._device, self._direction, channel
            _check_range("a sample_rate", wanted, library.ranges("getSampleRateRange", *at))
            corrected = correct_rate and not function("setSampleRate")(*at, wanted / fast)
            if not corrected:
                call("setSampleRate", *at, wanted)
            self.rate = call("getSampleRate", *at)
            self.true_rate = self.rate * fast
            if min(abs(self.rate / wanted - 1), abs(self.true_rate / wanted - 1)) > _RATE_TOLERANCE:
                raise HardwareError(f"the SDR runs at {self.rate:.0f} samples a second, not {wanted:.0f}; try another")
            if widths := [max(low, wanted) for low, high in library.ranges("getBandwidthRange", *at) if high >= wanted]:
                function("setBandwidth")(*at, min(widths))  # if it refuses, its own choice will do
            if side.aerial:
                _check_choice(f"{prefix}_aerial", side.aerial, library.names("listAntennas", *at))
                call("setAntenna", *at, side.aerial)
            _check_range("a frequency", side.centre_hz, library.ranges("getFrequencyRange", *at))
            call("setFrequency", *at, side.centre_hz / fast, None)
            if abs(missed := call("getFrequency", *at) - side.centre_hz / fast) > _TUNING_TOLERANCE_HZ:
                raise HardwareError(f"the SDR tunes {missed:+.0f} Hz from its centre; try another {prefix}_centre_hz")
            self._set_gain(at, f"a {prefix}_gain_db")

    def _set_gain(self, at: tuple[int, int, int], name: str) -> None:
        gains, gain = call("getGainRange", *at), self._side.gain_db
        if gain is None:
            gain = gains.minimum if self._direction == TX else (gains.minimum + gains.maximum) / 2
        _check_range(name, gain, [(gains.minimum, gains.maximum)])
        if self._direction == RX and call("hasGainMode", *at):
            call("setGainMode", *at, False)  # a strong radio would turn the weak ones down
        if self._direction == RX and call("hasDCOffsetMode", *at):
            call("setDCOffsetMode", *at, True)
        call("setGain", *at, gain)

    @contextmanager
    def set_up(self) -> Iterator[None]:
        channels, options = (c_size_t * self._count)(*range(self._count)), self._side.options or self._usual_options()
        arguments = library.arguments_from(options)
        self._stream = call("setupStream", self._device, self._direction, "CF32", channels, self._count, arguments)
        try:
            self.packet = max(1, call("getStreamMTU", self._device, self._stream))
            yield
        finally:
            function("closeStream")(self._device, self._stream)

    def _usual_options(self) -> str:
        """Left to itself, an RTL-SDR gathers over 100 ms before it passes any on."""
        with suppress(HardwareError):
            if call("getDriverKey", self._device).lower() == b"rtlsdr":
                packets = max(1, round(2 * self.rate * _RTL_PACKET_S / _RTL_PACKET_BYTES))
                return f"bufflen={packets * _RTL_PACKET_BYTES},buffers=64"
        return ""

    @contextmanager
    def running(self) -> Iterator[None]:
        if error := call("activateStream", self._device, self._stream, 0, 0, 0):
            raise HardwareError(f"the SDR will not start to {_VERBS[self._direction]}: SoapySDR's error {error}")
        try:
            yield
        finally:
            function("deactivateStream")(self._device, self._stream, 0, 0)

    def read(self, into: Phasors, timeout_s: float) -> tuple[int, int, int]:
        """The result, the flags and the time of the first sample in nanoseconds."""
        flags, time_ns = c_int(), c_longlong()
        arguments = _rows(into), into.shape[1], byref(flags), byref(time_ns), round(timeout_s * 1e6)
        return function("readStream")(self._device, self._stream, *arguments), flags.value, time_ns.value

    def write(self, samples: Phasors, flags: int, time_ns: int, timeout_s: float) -> int:
        arguments = _rows(samples), samples.shape[1], byref(c_int(flags)), time_ns, round(timeout_s * 1e6)
        return int(function("writeStream")(self._device, self._stream, *arguments))

    def status(self) -> int:
        arguments = byref(c_size_t()), byref(c_int()), byref(c_longlong()), 0
        return int(function("readStreamStatus")(self._device, self._stream, *arguments))


def _rows(samples: Phasors) -> object:
    first, step = samples.__array_interface__["data"][0], samples.strides[0]
    return (c_void_p * len(samples))(*(first + row * step for row in range(len(samples))))
