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
_OUT_OF_BAND_HZ = 100_000  # a driver that misses by more has not tuned at all
_START_AHEAD_NS = 200_000_000
_MOST_SPANS = 8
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
    for channel in range(call("getNumChannels", device, TX)):
        call("setGain", device, TX, channel, call("getGainRange", device, TX, channel).minimum)


def _try_to_turn_down(device: int) -> None:
    with suppress(HardwareError):  # a device that has been lost must still be closed
        turn_down(device)


@contextmanager
def streams(request: Request) -> Iterator[tuple["Stream", "Stream"]]:
    """The receiver's and the transmitter's, running. The transmitter is left turned down, however this ends."""
    with ExitStack() as stack:
        apart = request.transmits and request.rx.device != request.tx.device
        sender = stack.enter_context(opened(request.tx.device if apart else request.rx.device))
        _try_to_turn_down(sender)  # a Pluto keeps the gain and the frequency that it last had
        stack.callback(_try_to_turn_down, sender)
        listener = stack.enter_context(opened(request.rx.device)) if apart else sender
        if request.transmits:
            _check_channels(sender, TX, request.streams, duplex=not apart)
        _check_channels(listener, RX, request.streams, duplex=request.transmits and not apart)
        if request.clock_source:
            _check_choice("clock_source", request.clock_source, library.names("listClockSources", sender))
            call("setClockSource", sender, request.clock_source)
        rx, tx = Stream(listener, RX, request.rx, request), Stream(sender, TX, request.tx, request)
        used = (rx, tx) if request.transmits else (rx,)
        for stream in used:
            stream.tune(correct_rate=apart)
        for stream in used:  # some drivers want both to be set up before either runs
            stack.enter_context(stream.set_up())
        for stream in used:
            if not stream.idle:
                stack.enter_context(stream.running())
        stack.callback(_try_to_turn_down, sender)  # before the streams are ended too, since that can hang
        yield rx, tx


def _check_channels(device: int, direction: int, wanted: int, duplex: bool) -> None:
    if not (count := call("getNumChannels", device, direction)):
        cure = "make it the `rx_device`, beside one that can" if direction == TX else "give an `rx_device` that can"
        raise HardwareError(f"the SDR cannot {_VERBS[direction]}; {cure}")
    if count < wanted:
        raise HardwareError(f"the SDR can {_VERBS[direction]} on {count} stream{'s' * (count > 1)}; lower `streams`")
    if duplex and not call("getFullDuplex", device, direction, 0):
        raise HardwareError("the SDR cannot receive while it transmits; add a second one as `rx_device`")


def _check_choice(key: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise HardwareError(f"the SDR has no {key} {value!r}; it has {', '.join(choices) or 'none to choose'}")


def _check_range(what: str, value: float, ranges: Sequence[tuple[float, float]]) -> None:
    if ranges and not any(low <= value <= high for low, high in ranges):
        raise HardwareError(f"the SDR cannot take {what} of {value:.10g}; it takes {spans(ranges)}")


def spans(ranges: Sequence[tuple[float, float]], unit: float = 1) -> str:
    if len(ranges) > _MOST_SPANS:  # a USRP lists hundreds of sample rates
        return f"{spans(_whole_span(ranges), unit)} in steps"
    return ", ".join(" to ".join(f"{end / unit:.10g}" for end in dict.fromkeys(each)) for each in ranges)


def _whole_span(ranges: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    return [(min(low for low, _ in ranges), max(high for _, high in ranges))] if ranges else []


class Stream:
    """Samples are (streams, count). The stream calls give SoapySDR's own result: a count, or an error below zero."""

    now = staticmethod(time.monotonic)

    def __init__(self, device: int, direction: int, side: Side, request: Request) -> None:
        self.rate = float(request.sample_rate)
        """By the device's own clock."""
        self.true_rate = self.rate
        self.packet = 1
        """The most samples that the driver gathers before it passes them on."""
        self.has_clock = bool(call("hasHardwareTime", device, "") and call("getNumChannels", device, TX))
        """An RTL-SDR claims one too, but its driver makes the timestamps up."""
        self.idle = direction == TX and (request.listening or not request.transmits)
        """It is never started, and throws away what is written."""
        self._device, self._direction, self._side, self._count = device, direction, side, request.streams
        self._stream: int | None = None

    def tune(self, correct_rate: bool) -> None:
        """Two devices drift apart unless each one's sample rate is corrected too."""
        side, prefix, wanted = self._side, _PREFIXES[self._direction], self.rate
        fast = 1 + side.ppm * 1e-6
        for channel in range(self._count):
            at = self._device, self._direction, channel
            self._set_rate(at, wanted, fast, correct_rate)
            if widths := [max(low, wanted) for low, high in library.ranges("getBandwidthRange", *at) if high >= wanted]:
                function("setBandwidth")(*at, min(widths))  # if it refuses, its own choice will do
            if side.aerial:
                _check_choice(f"{prefix}_aerial", side.aerial, library.names("listAntennas", *at))
                call("setAntenna", *at, side.aerial)
            _check_range("a frequency", side.centre_hz, library.ranges("getFrequencyRange", *at))
            call("setFrequency", *at, side.centre_hz / fast, None)
            if abs(missed := call("getFrequency", *at) - side.centre_hz / fast) > _TUNING_TOLERANCE_HZ:
                if abs(missed) > _OUT_OF_BAND_HZ:
                    where = f"{side.centre_hz / 1e6:.4f} MHz"
                    raise HardwareError(f"the SDR will not tune to {where}; check that its maker covers this band")
                raise HardwareError(f"the SDR tunes {missed:+.0f} Hz from its centre; try another {prefix}_centre_hz")
            self._set_gain(at, "a tx_gain_db" if self._direction == TX else "an rx_gain_db")

    def _set_rate(self, at: tuple[int, int, int], wanted: float, fast: float, correct: bool) -> None:
        """A rate between those that are listed is tried. A USRP lists only what its present clock would give."""
        rates = library.ranges("getSampleRateRange", *at)
        _check_range("a sample_rate", wanted, _whole_span(rates))
        if not correct or function("setSampleRate")(*at, wanted / fast):
            try:
                call("setSampleRate", *at, wanted)
            except HardwareError:
                _check_range("a sample_rate", wanted, rates)
                raise
        self.rate = call("getSampleRate", *at)
        self.true_rate = self.rate * fast
        if not min(abs(self.rate / wanted - 1), abs(self.true_rate / wanted - 1)) <= _RATE_TOLERANCE:
            raise HardwareError(
                f"the SDR runs at {self.rate:.0f} samples a second, not {wanted:.0f}; "
                "set a sample_rate that it can make exactly, such as 1000000 or 2000000"
            )

    def _set_gain(self, at: tuple[int, int, int], name: str) -> None:
        gains, gain = call("getGainRange", *at), self._side.gain_db
        if gain is None:
            gain = gains.minimum if self._direction == TX else (gains.minimum + gains.maximum) / 2
        _check_range(name, gain, [(gains.minimum, gains.maximum)])
        if self._direction == RX and call("hasGainMode", *at):
            call("setGainMode", *at, False)  # a strong radio would turn the weak ones down
        if self._direction == RX and call("hasDCOffsetMode", *at):
            call("setDCOffsetMode", *at, True)
        call("setGain", *at, gains.minimum if self.idle else gain)

    @contextmanager
    def set_up(self) -> Iterator[None]:
        channels = (c_size_t * self._count)(*range(self._count))
        arguments = library.arguments_from(",".join(filter(None, (self._usual_options(), self._side.options))))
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
        try:
            self._start(0, 0)
        except HardwareError:
            if not (self._direction == RX and self._count > 1 and self.has_clock):
                raise
            # A USRP starts several receivers only at a stated time.
            self._start(library.HAS_TIME, call("getHardwareTime", self._device, "") + _START_AHEAD_NS)
        try:
            yield
        finally:
            function("deactivateStream")(self._device, self._stream, 0, 0)

    def _start(self, flags: int, time_ns: int) -> None:
        if error := call("activateStream", self._device, self._stream, flags, time_ns, 0):
            why = library.complaint(error)
            raise HardwareError(
                f"the SDR will not start to {_VERBS[self._direction]} ({why}); check its cable and its power"
            )

    def read(self, into: Phasors, timeout_s: float) -> tuple[int, int, int]:
        """The result, the flags and the time of the first sample in nanoseconds."""
        flags, time_ns = c_int(), c_longlong()
        arguments = _rows(into), into.shape[1], byref(flags), byref(time_ns), round(timeout_s * 1e6)
        return function("readStream")(self._device, self._stream, *arguments), flags.value, time_ns.value

    def write(self, samples: Phasors, flags: int, time_ns: int, timeout_s: float) -> int:
        if self.idle:
            return int(samples.shape[1])
        arguments = _rows(samples), samples.shape[1], byref(c_int(flags)), time_ns, round(timeout_s * 1e6)
        return int(function("writeStream")(self._device, self._stream, *arguments))

    def status(self) -> int:
        if self.idle:
            return library.NOT_SUPPORTED
        arguments = byref(c_size_t()), byref(c_int()), byref(c_longlong()), 0
        return int(function("readStreamStatus")(self._device, self._stream, *arguments))


def _rows(samples: Phasors) -> object:
    first, step = samples.__array_interface__["data"][0], samples.strides[0]
    return (c_void_p * len(samples))(*(first + row * step for row in range(len(samples))))
