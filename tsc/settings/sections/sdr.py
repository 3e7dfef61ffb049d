"""The settings of a software-defined radio, and the band plan."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from codec.bandplan import Block
from tsc.model.fields import ChannelNumber, Section, one_line

MAX_BLOCKS = 32
MAX_SAMPLE_RATE = 10_000_000
RATE_STEP = 400
PIPE_LATENCY_MS = 20
_LOWEST_HZ, _HIGHEST_HZ = 1_000_000, 6_000_000_000
_WIDEST_RATIO = 10  # a link from 145 to 1296 MHz is within it
_ONLY_FOR_DEVICES = (
    *("rx_device", "rx_gain_db", "tx_gain_db", "rx_aerial", "tx_aerial", "ppm", "rx_ppm"),
    *("buffer_ms", "timestamps", "clock_source", "rx_options", "tx_options"),
)


def _radio_frequency(hertz: float) -> int:
    if hertz < _LOWEST_HZ:
        raise ValueError(f"{hertz:.10g} Hz is no radio frequency; write its unit, as in 202.4625 MHz")
    return round(hertz)


def check_duplex(tx_hz: float, rx_hz: float) -> None:
    """Raises `ValueError` for two frequencies so unlike that one must be the shift, or have lost a digit."""
    if max(tx_hz, rx_hz) >= _WIDEST_RATIO * min(tx_hz, rx_hz):
        both = f"`tx_hz` is {tx_hz / 1e6:.10g} MHz and `rx_hz` is {rx_hz / 1e6:.10g} MHz"
        raise ValueError(f"{both}; give each as a whole frequency, not as the shift from the other")


RadioFrequency = Annotated[float, Field(gt=0, le=_HIGHEST_HZ), AfterValidator(_radio_frequency)]
_Text = Annotated[str, Field(min_length=1, max_length=300), AfterValidator(one_line)]
_Gain = Annotated[float, Field(ge=-100, le=130)]
_Ppm = Annotated[float, Field(ge=-200, le=200)]


class PlanBlock(Section):
    first_channel: ChannelNumber = 1
    """The lowest channel number of this block."""
    last_channel: ChannelNumber = 1023
    """The highest."""
    tx_hz: RadioFrequency
    """What the site transmits on the first channel, as in `145.6 MHz`."""
    rx_hz: RadioFrequency
    """What the site receives on it."""
    step_hz: Annotated[int, Field(ge=1000, le=1_000_000)] = 12_500
    """From each channel number to the next."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last_channel < self.first_channel:
            raise ValueError("`last_channel` is below `first_channel`; change them round")
        check_duplex(self.tx_hz, self.rx_hz)
        return self

    @property
    def block(self) -> Block:
        channels = range(self.first_channel, self.last_channel + 1)
        return Block(channels, round(self.tx_hz), self.step_hz, round(self.rx_hz - self.tx_hz))


class SdrInterface(Section):
    backend: Literal["sdr"]
    """A software-defined radio, which carries all of its channels in one I/Q stream each way."""
    device: _Text
    """SoapySDR's name for it, such as `driver=lime`; `mpt-tsc devices` lists them. With `pipe`, little-endian float32
    I/Q is on standard input and output."""
    rx_device: _Text | None = None
    """Another device to receive with, so that `device` only transmits."""
    sample_rate: Annotated[int, Field(ge=48_000, le=MAX_SAMPLE_RATE)] = 1_000_000
    """I/Q samples per second, a multiple of 400. The channels must lie within 80 % of it."""
    tx_centre_hz: RadioFrequency | None = None
    """What the transmitter is tuned to. By default, a frequency close to the channels and on none of them."""
    rx_centre_hz: RadioFrequency | None = None
    """The same for the receiver."""
    tx_gain_db: _Gain | None = None
    """The transmitter's gain, on the device's own scale. By default, its lowest."""
    rx_gain_db: _Gain | None = None
    """The receiver's gain. By default, the middle of its range. Automatic gain is always off."""
    tx_aerial: _Text | None = None
    """The socket to transmit from, by a name that `mpt-tsc devices` lists. By default, the driver's choice."""
    rx_aerial: _Text | None = None
    """The socket to receive on."""
    ppm: _Ppm = 0
    """By how many parts in a million the device's clock is fast, as `mpt-tsc calibrate listen` measures it."""
    rx_ppm: _Ppm = 0
    """The same for `rx_device`."""
    clock_source: _Text | None = None
    """The reference of `device`, such as `external` or `gpsdo`."""
    squelch_dbfs: Annotated[float, Field(ge=-150, le=0)] | None = None
    """A weaker carrier does not open the squelch. By default, any does that is about 5 dB above the noise."""
    streams: Annotated[int, Field(ge=1, le=8)] = 1
    """How many of the device's pairs of sockets are used. With more than one, `port` says which a channel is on."""
    buffer_ms: Annotated[float, Field(ge=5, le=400)] = 12
    """How long the computer has to answer the device. More suits a busier computer, and lengthens the round trip."""
    timestamps: bool = True
    """Send by the device's own clock if it has one. Turn it off for a driver whose timestamps are wrong."""
    tx_options: _Text | None = None
    """The driver's own arguments for the transmitted stream, as in `key=value,key=value`."""
    rx_options: _Text | None = None
    """The same for the received stream."""
    latency_ms: Annotated[float, Field(ge=0, le=1000)] | None = None
    """The round trip of the I/Q, as `mpt-tsc calibrate latency` measures it. By default it starts from the buffers'
    length, or from 20 on a pipe, is settled by the first radios, and is remembered."""
    correct_latency: bool = True
    """Follow the radios' timing when it shows that `latency_ms` is wrong. An alarm reports it either way."""

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if rest := self.sample_rate % RATE_STEP:
            raise ValueError(f"`sample_rate` must be a multiple of {RATE_STEP}, such as {self.sample_rate - rest}")
        idle = [key for key in _ONLY_FOR_DEVICES if getattr(self, key) != type(self).model_fields[key].default]
        if self.is_pipe and idle:
            raise ValueError(f"`{idle[0]}` does nothing with `device: pipe`; set it in the program at the other end")
        if self.rx_device and self.rx_device.lower() in ("pipe", self.device.lower()):
            raise ValueError("`rx_device` is for a second device; remove it to receive with `device`")
        if self.rx_ppm and not self.rx_device:
            raise ValueError("`rx_ppm` does nothing without `rx_device`; one device has one clock, and that is `ppm`")
        return self

    @property
    def is_pipe(self) -> bool:
        return self.device.lower() == "pipe"
