"""The settings of interfaces, of each channel's wiring, and of named inputs."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from radio_io import morse
from radio_io.lines import rigctld
from tsc.model.fields import ChannelNumber, Name, Section
from tsc.model.trunking import ChannelPlan
from tsc.settings.sections.sdr import RadioFrequency, SdrInterface, check_duplex

MAX_PORTS = 64
MAX_INPUTS = 64
MAX_CONTROLS = 256
MAX_LATENCY_MS = 1000

SampleRate = Annotated[int, Field(ge=8000, le=96000)]
Latency = Annotated[float, Field(ge=0, le=MAX_LATENCY_MS)]
Decibels = Annotated[float, Field(ge=-60, le=40)]
Milliseconds = Annotated[float, Field(ge=0, le=1000)]
Emphasis = bool | Literal["speech", "ffsk"]


class PipeInterface(Section):
    backend: Literal["pipe"]
    """Raw signed 16-bit little-endian audio on standard input and output."""
    sample_rate: SampleRate = 48000
    """Frames per second."""
    latency_ms: Latency = 20
    """The audio's round trip. Up to 34 ms, a request is answered in the very next slot."""
    correct_latency: bool = True
    """Follow the radios' timing when it shows that `latency_ms` is wrong. An alarm reports it either way."""
    ports: Annotated[int, Field(ge=1, le=MAX_PORTS)] | None = None
    """The samples in each frame. By default, as many as the highest `port` needs."""


class Mixer(Section):
    capture_db: Annotated[float, Field(ge=-100, le=100)] | None = None
    """The card's own input gain. By default 0 dB, or the nearest that it has."""
    playback_db: Annotated[float, Field(ge=-100, le=100)] | None = None
    """The card's own output gain. By default 0 dB, or the nearest that it has."""
    controls: Annotated[dict[str, bool | float | str], Field(max_length=MAX_CONTROLS)] = {}
    """Any others, by the names that `mpt-tsc devices` lists: a gain in dB, true or false, or one of its choices."""


class SoundcardInterface(Section):
    backend: Literal["soundcard"]
    """A full-duplex sound card, through ALSA or JACK."""
    device: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """The card's name, or a part of it that fits no other. `mpt-tsc devices` lists them."""
    usb_port: Annotated[str, Field(pattern=r"^\d+-\d+(\.\d+)*$")] | None = None
    """The USB socket that the card is in, such as `1-1.3`. It tells identical cards apart."""
    sample_rate: SampleRate = 48000
    """Frames per second."""
    buffer_ms: Annotated[float, Field(ge=5, le=400)] = 20
    """How long the computer has to answer the card. More keeps speech whole on a busier computer, and lengthens
    the round trip."""
    mixer: Mixer | None = None
    """Set the card's mixer each time that it is opened: capture and playback on, automatic gain and side-tone off.
    `mixer: {}` is enough. Without it, the mixer is left as it is."""
    latency_ms: Latency | None = None
    """The round trip, as `mpt-tsc calibrate latency` measures it. By default it starts from the driver's figure, is
    settled by the first radios, and is remembered."""
    correct_latency: bool = True
    """Follow the radios' timing when it shows that `latency_ms` is wrong. An alarm reports it either way."""

    @model_validator(mode="after")
    def _chosen(self) -> Self:
        if self.device is None and self.usb_port is None:
            raise ValueError("a sound card needs `device` or `usb_port`; `mpt-tsc devices` lists both")
        return self


class SerialInterface(Section):
    backend: Literal["serial"]
    """A modem adapter for one channel: a microcontroller with an FFSK chip, on a serial port."""
    device: Path
    """The serial port, best as a path under /dev/serial/by-id or /dev/serial/by-path."""
    buffer_ms: Annotated[float, Field(ge=10, le=400)] = 25
    """How long the computer has to answer the adapter. More suits a busier computer, and lengthens the round trip."""
    latency_ms: Latency | None = None
    """The round trip, radios included, as `mpt-tsc calibrate latency` measures it. By default it starts from the
    adapter's own figure, is settled by the first radios, and is remembered."""
    correct_latency: bool = True
    """Follow the radios' timing when it shows that `latency_ms` is wrong. An alarm reports it either way."""


class SimulatedInterface(Section):
    backend: Literal["simulated"]
    """No hardware: a simulated sound card, with radios on it that register, call and send messages."""
    radios: Annotated[int, Field(ge=2, le=100)] = 6
    """How many there are. They are the first of the site's units."""

    sample_rate: ClassVar[int] = 8000
    latency_ms: ClassVar[float] = 20
    correct_latency: ClassVar[bool] = True


Interface = Annotated[
    PipeInterface | SoundcardInterface | SdrInterface | SerialInterface | SimulatedInterface,
    Field(discriminator="backend"),
]


_Device = Annotated[str, Field(min_length=1, max_length=300)]
_Pin = Annotated[int, Field(ge=0, le=1023)] | Annotated[str, Field(min_length=1, max_length=32)]
_Sentence = Annotated[str, StringConstraints(strip_whitespace=True, pattern=r"^[^\x00-\x1f\x7f]+$", max_length=200)]
_INPUT_PINS = {"serial": ("cts", "dcd", "dsr", "ri"), "cm108": ("vol_down", "vol_up"), "rigctld": ("dcd",)}


class _Line(Section):
    type: Literal["serial", "cm108", "gpio", "rigctld", "adapter"]
    """A serial port's control line, a pin of a CM108-class sound chip, a GPIO line, a radio behind Hamlib's
    `rigctld`, or the modem adapter's own."""
    device: _Device | None = None
    """The serial port, hidraw device or GPIO chip. For `cm108` it defaults to the channel's own sound card.
    For `rigctld` it is a host and port, by default `127.0.0.1:4532`."""
    line: _Pin | None = None
    invert: bool = False
    """The line is active when low."""

    _PINS: ClassVar[Mapping[str, tuple[str, ...]]]  # for each type, with the default first

    @field_validator("line")
    @classmethod
    def _as_number(cls, line: int | str | None) -> int | str | None:
        """`05` and `"5"` are line 5."""
        return int(line) if isinstance(line, str) and line.isdecimal() else line

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _ = self.pin, self.place
        return self

    @property
    def place(self) -> str | None:
        """The device's path, or the host and port of `rigctld` in one spelling."""
        if self.type == "rigctld":
            host, port = rigctld.host_and_port(self.device or rigctld.DEFAULT_ADDRESS)
            return f"[{host}]:{port}" if ":" in host else f"{'127.0.0.1' if host == 'localhost' else host}:{port}"
        if self.device and not self.device.startswith("/"):
            raise ValueError(f"the `device` of a {self.type} line is a whole path; `mpt-tsc devices` lists them")
        return self.device

    @property
    def pin(self) -> str:
        if self.type == "adapter":
            if self.device is not None or self.line is not None:
                raise ValueError("the adapter's own line takes no `device` or `line`")
            return ""
        if self.device is None and self.type in ("serial", "gpio"):
            example = "/dev/ttyUSB0" if self.type == "serial" else "/dev/gpiochip0"
            raise ValueError(f"a {self.type} line needs a `device`, such as {example}; `mpt-tsc devices` lists them")
        if self.type == "gpio":
            if self.line is None:
                raise ValueError("a gpio line needs `line`: its number on the chip, or its name")
            return str(self.line)
        names = self._PINS[self.type]
        name = names[0] if self.line is None else f"gpio{self.line}" if isinstance(self.line, int) else self.line
        known = {each.replace("_", ""): each for each in names}
        if not (pin := known.get(re.sub(r"[\s_-]", "", name.lower()))):
            raise ValueError(f"`line` cannot be {self.line} here; use one of {', '.join(sorted(names))}")
        return pin


class Ptt(_Line):
    line: _Pin | None = None
    """`rts` (the default) or `dtr`; `gpio1` to `gpio8` (by default `gpio3`); or a GPIO line's number or name."""
    lead_ms: Milliseconds = 30
    """How long the transmitter needs from PTT to full power."""
    tail_ms: Milliseconds = 20
    """How long it stays keyed after the last of the audio."""
    rekey_every_s: Annotated[float, Field(ge=10, le=86400)] | None = None
    """Unkey for a moment after this long on the air, for a transmitter whose own time-out cannot be turned off.
    Set it at least 20 s below that time-out."""
    rekey_gap_ms: Annotated[float, Field(ge=50, le=1000)] = 200
    """How long the transmitter must be unkeyed for its time-out to start again."""

    _PINS = {
        "serial": ("rts", "dtr"),
        "cm108": ("gpio3", *(f"gpio{pin}" for pin in (1, 2, 4, 5, 6, 7, 8))),
        "rigctld": ("ptt",),
    }

    @model_validator(mode="after")
    def _safe(self) -> Self:
        if self.type == "rigctld" and self.invert:
            raise ValueError("`invert` would make rigctld transmit whenever the channel is idle; remove it")
        if self.rekey_every_s is None and self.rekey_gap_ms != Ptt.model_fields["rekey_gap_ms"].default:
            raise ValueError("`rekey_gap_ms` does nothing without `rekey_every_s`")
        return self


class Cos(_Line):
    line: _Pin | None = None
    """`cts` (the default), `dcd`, `dsr` or `ri`; `vol_down` (the default) or `vol_up`;
    or a GPIO line's number or name."""
    lead_ms: Milliseconds = 0
    """A carrier counts once it has lasted this long."""
    tail_ms: Milliseconds = 50
    """A carrier still counts for this long after it drops, which bridges flutter."""
    timeout_s: Annotated[float, Field(ge=1, le=86400)] = 600
    """A carrier that lasts this long is taken to be stuck: it raises an alarm, and is ignored until it drops."""

    _PINS = _INPUT_PINS


class Input(_Line):
    type: Literal["serial", "cm108", "gpio", "rigctld"]
    """A serial port's control line, a pin of a CM108-class sound chip, a GPIO line, or a squelch behind `rigctld`."""
    device: _Device | None = None
    """The serial port, hidraw device or GPIO chip, or the host and port of `rigctld`."""
    line: _Pin | None = None
    """`cts` (the default), `dcd`, `dsr` or `ri`; `vol_down` (the default) or `vol_up`;
    or a GPIO line's number or name."""
    interface: Name | None = None
    """For `cm108`, the sound card that has the pin, in place of `device`."""
    text: _Sentence | None = None
    """What the alarm says, on one line. By default, that the input is active."""
    severity: Literal["warning", "fault"] = "fault"
    """The alarm's severity."""
    delay_s: Annotated[float, Field(ge=0, le=3600)] = 1
    """How long a change must last before it raises or clears the alarm."""
    while_keyed: ChannelNumber | None = None
    """Look at the line only while this channel's transmitter is keyed, as for forward power."""

    _PINS = _INPUT_PINS

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if self.type == "cm108" and (self.device is None) == (self.interface is None):
            raise ValueError("a cm108 input needs either `interface`, the name of its sound card, or `device`")
        if self.type != "cm108" and self.interface:
            raise ValueError(f"`interface` is only for cm108; a {self.type} input has a `device`")
        return self


class Morse(Section):
    text: Annotated[str, Field(pattern=r"^[A-Za-z0-9/][A-Za-z0-9/ ]*$", max_length=32)]
    """The call sign: letters, digits, `/` and spaces."""
    interval_s: Annotated[float, Field(ge=10, le=86400)] = 900
    """How often it is sent. A traffic channel sends it only if it has been in use, and only when it is free."""
    wpm: Annotated[float, Field(ge=5, le=40)] = 20
    """Words per minute. The control channel sends at least 16."""

    @property
    def tones(self) -> list[tuple[float, float]]:
        return morse.tones(self.text, self.wpm)


Sharing = Literal["annex1a", "annex1b", "annex2", "annex3-data", "annex3-speech"]


class Channel(ChannelPlan):
    interface: Name
    """The interface that the channel is wired to."""
    port: Annotated[int, Field(ge=0, lt=MAX_PORTS)] = 0
    """The channel's place on that interface, from 0. On a stereo card, 0 is left and 1 is right."""
    tx_hz: RadioFrequency | None = None
    """What the site transmits on this channel, as in `145.6 MHz`. By default, as the band plan has it."""
    rx_hz: RadioFrequency | None = None
    """What it receives on this channel."""
    rx_gain_db: Decibels = 0
    """Gain for the receiver's audio."""
    tx_gain_db: Decibels = 0
    """Gain for all that goes to the transmitter, signalling and speech."""
    rx_invert: bool = False
    """Invert the receiver's audio."""
    tx_invert: bool = False
    """Invert the transmitter's audio."""
    de_emphasis: Emphasis = False
    """Cut the receiver's audio by 6 dB an octave, for a discriminator output.
    With `speech` or `ffsk`, only that is cut."""
    pre_emphasis: Emphasis = False
    """Lift the transmitter's audio by 6 dB an octave, for a flat modulator input.
    With `speech` or `ffsk`, only that is lifted."""
    speech_gain_db: Decibels = 0
    """Further gain for the receiver's speech, which the modem does not get."""
    speech_delay_ms: Annotated[float, Field(ge=250, le=500)] | None = None
    """Hold speech back for this long, and leave out squelch tails and the radios' own signalling. 300 suits most."""
    ffsk_level: Annotated[float, Field(ge=0.05, le=1)] = 0.6
    """The signalling's share of the loudest speech: 0.6 gives 1.5 kHz of deviation where speech peaks at 2.5 kHz."""
    ptt: Ptt | None = None
    """The line that keys the transmitter."""
    cos: Cos | None = None
    """The line that shows a received carrier. Without it, the audio is judged instead."""
    tx_timeout_s: Annotated[float, Field(ge=5, le=100_000)] | None = None
    """The longest that one call may keep the transmitter on, emergencies included. By default, a minute more
    than the site's longest call limit."""
    shared: Sharing | None = None
    """Others may use this channel, so it is seized only after the observation time of this annex of ITU-R M.1222."""
    morse: Morse | None = None
    """Identification in Morse code."""

    @model_validator(mode="after")
    def _both_frequencies(self) -> Self:
        if (self.tx_hz is None) != (self.rx_hz is None):
            raise ValueError("a channel with its own frequencies needs both `tx_hz` and `rx_hz`")
        if self.tx_hz and self.rx_hz:
            check_duplex(self.tx_hz, self.rx_hz)
        return self
