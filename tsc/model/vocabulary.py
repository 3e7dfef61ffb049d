"""The words that events, commands and settings share."""

from enum import IntEnum, StrEnum

MAX_HOPS = 16  # in a chain of diversions


class Service(StrEnum):
    """What a radio can ask for, and so what its rights can allow."""

    INDIVIDUAL = "individual"
    GROUP = "group"
    ANNOUNCEMENT = "announcement"  # a group call in which listeners cannot reply
    SYSTEM_WIDE = "system_wide"
    DATA_CALL = "data_call"
    PRIORITY = "priority"  # without it, a request for priority is served as an ordinary call
    INCLUDE = "include"
    STATUS = "status"
    SHORT_DATA = "short_data"
    DIVERSION = "diversion"
    THIRD_PARTY_DIVERSION = "third_party_diversion"


class CallType(StrEnum):
    INDIVIDUAL = "individual"
    GROUP = "group"
    ANNOUNCEMENT = "announcement"
    SYSTEM_WIDE = "system_wide"
    TELEPHONE = "telephone"


class CallState(StrEnum):
    REQUESTED = "requested"
    OFFERED = "offered"  # a gateway is looking for the called party
    WAITING = "waiting"  # queued, because a party is engaged
    QUEUED = "queued"  # queued for a channel
    CHECKING = "checking"
    RINGING = "ringing"
    READY = "ready"  # the called party is there; a gateway must allow Step.RESERVE
    RESERVED = "reserved"  # the channel is held, until a gateway allows Step.CONNECT or the caller is found
    CONNECTED = "connected"
    ENDED = "ended"


_S = CallState
_TO_CHANNEL = {_S.WAITING, _S.QUEUED, _S.RESERVED, _S.CONNECTED}
# Every state may also go to ENDED.
CALL_TRANSITIONS: dict[CallState, set[CallState]] = {
    _S.REQUESTED: {_S.OFFERED, _S.CHECKING, _S.READY, *_TO_CHANNEL},
    _S.OFFERED: {_S.RINGING, *_TO_CHANNEL},
    _S.WAITING: {_S.CHECKING, _S.RINGING, _S.READY, *_TO_CHANNEL} - {_S.WAITING},
    _S.QUEUED: {_S.CHECKING, _S.RINGING, *_TO_CHANNEL} - {_S.QUEUED},
    _S.CHECKING: {_S.RINGING, _S.READY, *_TO_CHANNEL},
    _S.RINGING: {_S.CHECKING, _S.READY, *_TO_CHANNEL},
    _S.READY: {_S.CHECKING, *_TO_CHANNEL},
    _S.RESERVED: {_S.RINGING, _S.CONNECTED},
    _S.CONNECTED: set(),
}


class Step(IntEnum):
    """How far a gateway lets a call go."""

    CHECK = 0
    RESERVE = 1
    CONNECT = 2


class Outcome(StrEnum):
    """How a call, a message or a command ended."""

    # A call that was connected
    COMPLETED = "completed"
    INACTIVITY = "inactivity"
    TIME_LIMIT = "time_limit"
    PREEMPTED = "preempted"
    CHANNEL_FAULT = "channel_fault"
    CLEARED = "cleared"  # by an operator
    SHUTDOWN = "shutdown"
    INTERRUPTED = "interrupted"  # the daemon died
    # A message or a command that succeeded
    DELIVERED = "delivered"
    SENT = "sent"  # to a group, which does not acknowledge
    DONE = "done"
    HELD = "held"  # a command's message waits until its radio is heard
    # Anything that did not get through
    CANCELLED = "cancelled"
    AMALGAMATED = "amalgamated"
    UNAVAILABLE = "unavailable"  # out of radio contact
    NO_ANSWER = "no_answer"
    BUSY = "busy"
    REFUSED = "refused"  # by the called party
    CALL_BACK = "call_back"
    DIVERTED = "diverted"
    DENIED = "denied"  # by rights, or as invalid
    OVERLOAD = "overload"
    QUEUE_TIMEOUT = "queue_timeout"
    FAILED = "failed"

    @property
    def succeeded(self) -> bool:
        return self in (Outcome.COMPLETED, Outcome.DELIVERED, Outcome.SENT, Outcome.DONE, Outcome.HELD)


class ChannelState(StrEnum):
    CONTROL = "control"
    IDLE = "idle"
    RESERVED = "reserved"
    CALL = "call"
    DATA = "data"  # standard data
    CLEARING = "clearing"
    REPEATER = "repeater"  # fall-back mode
    OCCUPIED = "occupied"  # by someone else's carrier
    OUT_OF_SERVICE = "out_of_service"
    FAULT = "fault"


class Traffic(StrEnum):
    """The calls that a diversion applies to (5.5.3.1.4)."""

    SPEECH = "speech"
    DATA = "data"


class Severity(StrEnum):
    WARNING = "warning"
    FAULT = "fault"
    EMERGENCY = "emergency"
