"""The settings of a channel's further receivers and transmitters, and of both ends of a remote receiver's link."""

from ipaddress import IPv4Address
from typing import Annotated, Any, Literal, Self

from pydantic import Field, IPvAnyAddress, field_validator, model_validator

from tsc.model.fields import Name, Port, Section
from tsc.settings.hosts import host_fault
from tsc.settings.secrets import Secret
from tsc.settings.sections.hardware import MAX_PORTS, Channel, Cos, Decibels, Emphasis, Ptt

MAIN = "main"
"""The name of a channel's own receiver and transmitter."""
MAX_FURTHER = 7
MAX_REMOTES = 16
LEAST_SECRET_CHARACTERS = 16
DEFAULT_PORT = 8329
LEAST_OFFSET_HZ = 10
_USUAL_OFFSETS_HZ = (20, -20, 10, -10, 30, -30, 40)

_Port = Annotated[int, Field(ge=0, lt=MAX_PORTS)]
_Microseconds = Annotated[float, Field(ge=0, le=10_000)]
_WIRING = (
    *("port", "rx_gain_db", "tx_gain_db", "rx_invert", "tx_invert", "de_emphasis", "pre_emphasis", "ffsk_level"),
    *("speech_gain_db", "speech_delay_ms", "ptt", "cos", "shared", "morse", "receivers", "transmitters", "delay_us"),
)


class FurtherReceiver(Section):
    interface: Name | None = None
    """The interface that the receiver is wired to."""
    port: _Port = 0
    """Its place on that interface."""
    remote: Name | None = None
    """In place of `interface`, the entry of `remotes` that has the receiver."""
    delay_ms: Annotated[float, Field(ge=0, le=300)] = 0
    """How much longer its audio takes to arrive than the main receiver's, as over a line. The site also learns this
    from the radios that both hear."""
    rx_gain_db: Decibels = 0
    """Gain for its audio."""
    rx_invert: bool = False
    """Invert its audio."""
    de_emphasis: Emphasis = False
    """As for the channel's own receiver."""
    speech_gain_db: Decibels = 0
    """Further gain for its speech."""
    cos: Cos | None = None
    """The line that shows a received carrier."""

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (self.interface is None) == (self.remote is None):
            raise ValueError("a receiver needs either `interface` and `port`, or `remote`")
        wired = (key for key in _WIRING if key in self.model_fields_set)
        if self.remote and (key := next(wired, None)):
            text = f"`{key}` belongs in the site file of {self.remote}, where this receiver is wired"
            raise ValueError(f"{text}; if it is wired to this computer, write `interface` in place of `remote`")
        return self


class FurtherTransmitter(Section):
    interface: Name
    """The interface that the transmitter is wired to."""
    port: _Port = 0
    """Its place on that interface. It may share one with the receiver of the same name."""
    tx_gain_db: Decibels = 0
    """Gain for all that goes to it."""
    tx_invert: bool = False
    """Invert its audio."""
    pre_emphasis: Emphasis = False
    """As for the channel's own transmitter."""
    ptt: Ptt | None = None
    """The line that keys it."""
    delay_us: _Microseconds = 0
    """With `transmit: together`, hold its audio back by so many microseconds."""
    offset_hz: Annotated[float, Field(ge=-40, le=40)] | None = None
    """With `transmit: together` on an SDR, how far its carrier lies from the main transmitter's: 10 to 40 Hz, above or
    below. By default the first is 20 Hz above, and the second 20 Hz below."""

    @model_validator(mode="before")
    @classmethod
    def _at_this_computer(cls, data: Any) -> Any:
        if isinstance(data, dict) and "remote" in data:
            raise ValueError("a remote only receives; wire the transmitter to an `interface` of this computer")
        return data

    @model_validator(mode="after")
    def _apart(self) -> Self:
        if self.offset_hz is not None and abs(self.offset_hz) < LEAST_OFFSET_HZ:
            raise ValueError("`offset_hz` must be 10 to 40, or -10 to -40, so that dead spots move on quickly")
        return self


class SiteChannel(Channel):
    receivers: Annotated[dict[Name, FurtherReceiver], Field(max_length=MAX_FURTHER)] = {}
    """Further receivers that vote with the channel's own, each under the name of its place."""
    receiver_silence_s: Annotated[float, Field(ge=0, le=604_800)] = 3600
    """One of several receivers drops out if it hears nothing for this long, while the others do. With 0, never."""
    transmitters: Annotated[dict[Name, FurtherTransmitter], Field(max_length=MAX_FURTHER)] = {}
    """Further transmitters, each under the name of its place. One is beside the receiver of the same name."""
    transmit: Literal["best", "together"] = "best"
    """With `best`, the transmitter beside the best receiver carries a call. With `together`, all send at once."""
    delay_us: _Microseconds = 0
    """With `transmit: together`, hold the audio of the channel's own transmitter back by so many microseconds."""

    @property
    def label(self) -> str:
        """What alarms and messages call it."""
        return str(self.number)

    @property
    def transmits(self) -> bool:
        return True

    @property
    def in_simulcast(self) -> bool:
        return self.transmit == "together"

    @property
    def keying_s(self) -> tuple[float, float]:
        """The longest lead and the longest tail of its transmitters."""
        lines = [ptt for ptt in (self.ptt, *(each.ptt for each in self.transmitters.values())) if ptt]
        lead_ms, tail_ms = (max((getattr(ptt, key) for ptt in lines), default=0) for key in ("lead_ms", "tail_ms"))
        return lead_ms / 1000, tail_ms / 1000

    @property
    def offsets_hz(self) -> dict[str, float]:
        """Of its further transmitters' carriers, where an SDR makes them."""
        stated = {each.offset_hz for each in self.transmitters.values()}
        usual = (hertz for hertz in _USUAL_OFFSETS_HZ if hertz not in stated)
        return {name: (each.offset_hz or next(usual)) * self.in_simulcast for name, each in self.transmitters.items()}

    def satellites(self) -> list["Satellite"]:
        """The ports of this computer that its further receivers and transmitters are on."""
        if not (self.receivers or self.transmitters):
            return []
        plain = dict(self) | {key: SiteChannel.model_fields[key].default for key in _WIRING}
        ports: dict[tuple[str, str, int], dict[str, Any]] = {}
        for name, receiver in self.receivers.items():
            if receiver.interface:
                own = {key: value for key, value in receiver if key not in ("remote", "delay_ms")}
                ports[name, receiver.interface, receiver.port] = own | {"receives": True}
        for name, transmitter in self.transmitters.items():
            own = dict(transmitter) | {"sends": True, "ffsk_level": self.ffsk_level, "offset_hz": self.offsets_hz[name]}
            ports.setdefault((name, transmitter.interface, transmitter.port), {}).update(own)
        return [Satellite.model_construct(name=name, **plain | own) for (name, *_), own in ports.items()]


class Satellite(SiteChannel):
    """One port with a further receiver, a further transmitter or both, as if it were a channel with that wiring."""

    name: str
    receives: bool = False
    sends: bool = False
    offset_hz: float = 0

    @property
    def label(self) -> str:
        return f"{self.number}/{self.name}"

    @property
    def transmits(self) -> bool:
        return self.sends


class Remote(Section):
    host: Annotated[str, Field(min_length=1, max_length=253, pattern=r"^[\w.:%-]+$")]
    """The name or address of the computer that has the receivers."""
    port: Port = DEFAULT_PORT
    """The UDP port that it listens on."""
    secret: Secret
    """The same as in its own site file."""

    @field_validator("host")
    @classmethod
    def _reachable(cls, host: str) -> str:
        if host in ("0.0.0.0", "::"):
            raise ValueError(f"{host} is only for listening on; give the address that the other computer has")
        if fault := host_fault(host):
            raise ValueError(fault)
        return host


class RemoteReceiverSettings(Section):
    host: IPvAnyAddress = IPv4Address("0.0.0.0")
    """The address to listen on. The default is every IPv4 address."""
    port: Port = DEFAULT_PORT
    """The UDP port."""
    secret: Secret
    """At least 16 characters, which only this computer and its site know."""
