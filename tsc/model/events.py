"""What happened. The log, the store, MQTT, the dashboard and the gateways all read these same events."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, ClassVar, Self

from codec.address import Address
from codec.data import DATA
from codec.dataitems import bytes_from
from codec.dialling import Party, Telephone
from codec.numbering import parse_address
from codec.shortdata import Payload
from tsc.model.vocabulary import CallState, CallType, ChannelState, Outcome, Severity, Traffic

_JSON_NAMES = {"sender": "from", "recipient": "to"}


@dataclass(frozen=True, kw_only=True)
class Event:
    kind: ClassVar[str]
    durable: ClassVar[bool] = False  # whether the store keeps it

    def to_json(self) -> dict[str, Any]:
        names = (field.name for field in dataclasses.fields(self))
        return {_JSON_NAMES.get(name, name): _plain(getattr(self, name)) for name in names}

    def parties(self) -> Iterator[tuple[str, object]]:
        """Each key of the JSON that may hold an address, with its value."""
        for name, value in vars(self).items():
            if isinstance(value, Address) or name == "subject":
                yield _JSON_NAMES.get(name, name), value


def _plain(value: object) -> object:
    return str(value) if isinstance(value, Address | Telephone | StrEnum) else value


@dataclass(frozen=True, kw_only=True)
class Registration(Event):
    kind = "registration"
    durable = True
    radio: Address
    quality_db: float | None = None


@dataclass(frozen=True, kw_only=True)
class RadioHeard(Event):
    """An admitted radio made a request or answered on the control channel."""

    kind = "heard"
    radio: Address
    codeword: str
    quality_db: float | None = None


@dataclass(frozen=True, kw_only=True)
class Carrier(Event):
    """A transmission that an SDR has received. One that lasts is also reported while it is `present`."""

    kind = "carrier"
    channel: int
    interface: str
    present: bool
    duration_s: float
    level_dbfs: float
    frequency_error_hz: int | None
    radio: Address | None = None
    receiver: str | None = None  # which, on a channel that has several


@dataclass(frozen=True, kw_only=True)
class Refusal(Event):
    """A request was turned down before it became a call or a message."""

    kind = "refusal"
    radio: Address
    request: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class Attempt(Event):
    """A request from a radio that is barred, or may not use the site. Of a flood, only some are reported."""

    kind = "attempt"
    durable = True
    radio: Address
    site: str
    request: str
    reason: str
    quality_db: float | None = None


@dataclass(frozen=True, kw_only=True)
class CallEvent(Event):
    """All about one call, each time that its state changes."""

    kind = "call"
    durable = True
    call: str
    state: CallState
    type: CallType
    sender: Party
    recipient: Party
    emergency: bool = False
    priority: bool = False
    data: bool = False
    fleet: str | None = None  # the caller's
    channel: int | None = None
    from_gateway: str | None = None
    to_gateway: str | None = None
    joins: str | None = None  # for an include, the call whose channel it shares
    queue_s: float = 0.0
    setup_s: float | None = None  # from the request to the first GTC
    duration_s: float = 0.0
    outcome: Outcome | None = None
    diverted_to: Party | None = None


@dataclass(frozen=True, kw_only=True)
class CallMoved(Event):
    """A connected call, with those that have joined it, goes on on another channel."""

    kind = "call_moved"
    call: str
    from_channel: int
    channel: int


@dataclass(frozen=True, kw_only=True)
class Talk(Event):
    """The repeater's gate opened or closed. `radio` is None when the talker did not name itself."""

    kind = "talk"
    call: str
    channel: int
    talking: bool
    radio: Address | None = None


@dataclass(frozen=True, kw_only=True)
class MessageEvent(Event):
    """A message has ended, well or badly."""

    durable = True
    message: str
    sender: Party
    recipient: Party
    outcome: Outcome
    from_gateway: str | None = None
    diverted_to: Party | None = None


@dataclass(frozen=True, kw_only=True)
class Status(MessageEvent):
    kind = "status"
    status: int


@dataclass(frozen=True, kw_only=True)
class ShortData(MessageEvent):
    kind = "short_data"
    codewords: tuple[DATA, ...]

    @property
    def payload(self) -> Payload:
        return Payload.from_codewords(self.codewords)

    def to_json(self) -> dict[str, Any]:
        fields = super().to_json()
        del fields["codewords"]
        return fields | _content(self.payload)


def _content(payload: Payload) -> dict[str, Any]:
    return {"format": str(payload.format), "text": payload.text, "hex": payload.data.hex(), "bits": len(payload.bits)}


@dataclass(frozen=True, kw_only=True)
class MessageHeld(Event):
    """An operator's message waits until its radio is heard. It ends as a `Status` or `ShortData` with the same id."""

    kind = "message_held"
    durable = True
    message: str
    recipient: Address
    hold_s: float  # from now
    status: int | None = None
    codewords: tuple[DATA, ...] = ()

    def to_json(self) -> dict[str, Any]:
        content = _content(Payload.from_codewords(self.codewords)) if self.codewords else {}
        return super().to_json() | content | {"codewords": [[word.rsa, word.parameters] for word in self.codewords]}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        """A `ValueError` or `TypeError` means that these are not the fields that `to_json` gave."""
        codewords = tuple(DATA(rsa=rsa, parameters=bits) for rsa, bits in fields.get("codewords", ()))
        recipient, hold_s = parse_address(str(fields.get("to"))), float(fields.get("hold_s", ""))
        message, status = str(fields.get("message")), fields.get("status")
        return cls(message=message, recipient=recipient, hold_s=hold_s, status=status, codewords=codewords)


@dataclass(frozen=True, kw_only=True)
class Position(Event):
    """Where a radio is, in degrees of WGS 84, as its short data `message` said."""

    kind = "position"
    durable = True
    radio: Address
    lat: float
    lon: float
    speed_kmh: float | None = None
    course: float | None = None
    fleet: str | None = None
    message: str = ""


@dataclass(frozen=True, kw_only=True)
class Telemetry(Event):
    """The values in a radio's short data `message`, read by a layout of the site file."""

    kind = "telemetry"
    durable = True
    radio: Address
    layout: str
    values: dict[str, float | None]
    units: dict[str, str]
    fleet: str | None = None
    message: str = ""


@dataclass(frozen=True, kw_only=True)
class DataCallEvent(Event):
    """A standard data call has been connected, or has ended. The bits are of user data, as the caller sees them."""

    kind = "data_call"
    durable = True
    call: str
    state: CallState
    sender: Address
    recipient: Address
    port: int
    emergency: bool
    channel: int | None
    duration_s: float
    bits_sent: int
    bits_received: int
    outcome: Outcome | None


@dataclass(frozen=True, kw_only=True)
class DataMessage(Event):
    """A whole message of standard data, from a radio to the controller or to a group."""

    kind = "data_message"
    durable = True
    call: str
    sender: Address
    recipient: Address
    port: int
    bits: str  # 0s and 1s

    def to_json(self) -> dict[str, Any]:
        data = bytes_from(self.bits)
        try:
            text = None if len(self.bits) % 8 else data.decode()
        except UnicodeDecodeError:
            text = None
        return super().to_json() | {"bits": len(self.bits), "hex": data.hex(), "text": text}


@dataclass(frozen=True, kw_only=True)
class DataExpedited(Event):
    """A radio has sent expedited data in a standard data call. Type 0 resets the call."""

    kind = "data_expedited"
    call: str
    sender: Address
    recipient: Address
    type: int
    cause: int


@dataclass(frozen=True, kw_only=True)
class ForGateway(Event):
    """Not shown to operators."""


@dataclass(frozen=True, kw_only=True)
class ServiceOffer(ForGateway):
    """A standard data call for a TCP service. The reply is `AnswerService` or `CloseService`."""

    kind = "service_offer"
    call: str
    service: str
    sender: Address
    port: int


@dataclass(frozen=True, kw_only=True)
class ServiceData(ForGateway):
    """Part of a radio's message to a TCP service, or without `more`, its end."""

    kind = "service_data"
    call: str
    bits: str
    more: bool


@dataclass(frozen=True, kw_only=True)
class MessageOffer(ForGateway):
    """A message for a party behind a gateway, which must reply with `FinishMessage`."""

    kind = "message_offer"
    gateway: str
    message: str
    sender: Party
    recipient: Party
    status: int | None = None
    codewords: tuple[DATA, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Diversion(Event):
    """Calls of one kind for `radio` now go to `recipient`, or, when that is None, to the radio again."""

    kind = "diversion"
    durable = True
    radio: Address
    traffic: Traffic
    recipient: Party | None
    from_gateway: str | None = None


@dataclass(frozen=True, kw_only=True)
class Barring(Event):
    kind = "barring"
    durable = True
    radio: Address
    barred: bool
    reason: str | None = None
    from_gateway: str | None = None


@dataclass(frozen=True, kw_only=True)
class Overrides(Event):
    """All the ways in which commands have set the channels apart from the site file. None is as in the file."""

    kind = "overrides"
    durable = True
    out_of_service: tuple[int, ...] = ()
    control_channel: int | None = None
    fallback: bool | None = None
    off_air: bool = False


@dataclass(frozen=True, kw_only=True)
class Alarm(Event):
    """All about one alarm, when it is raised, acknowledged or cleared.

    An alarm is open while it is active. An emergency stays active until it is acknowledged.
    """

    kind = "alarm"
    durable = True
    alarm: str
    name: str
    subject: str
    severity: Severity
    text: str
    active: bool = True
    acknowledged: bool = False
    call: str | None = None  # an emergency's latest call,
    recipient: Party | None = None  # whom its caller asked for,
    answered: bool = False  # and whether a person has spoken to the caller, or picked up a telephone


@dataclass(frozen=True, kw_only=True)
class ChannelEvent(Event):
    kind = "channel"
    channel: int
    state: ChannelState
    call: str | None = None
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class CommandResult(Event):
    """The end of a command that had an id. It follows the storing of whatever the command changed."""

    kind = "result"
    command: str
    outcome: Outcome
    detail: str = ""
