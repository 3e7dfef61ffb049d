"""What one channel is doing."""

import math
from dataclasses import dataclass, field

from radio_io.sounds import Sound
from tsc.core.air.clock import Timer
from tsc.core.air.links import TrafficLink
from tsc.core.state.gate import Gate
from tsc.model.timers import TURN_ROUND_S


@dataclass(eq=False)
class Channel:
    number: int
    role: str
    link: TrafficLink
    call_id: str | None = None  # of the call that holds it
    keyed: bool = False
    repeat: bool = False
    held: bool = False  # by a move, an identification, a clear-down or standard data
    carries_data: bool = False
    clearing: bool = False
    needs_clear: bool = True  # radios may be stranded on it
    occupied: bool = False  # by another user of the frequency
    in_service: bool = True
    draining: bool = False  # out of service, but its call may stay until it ends
    silenced: bool = False  # the whole site is off the air
    fault: str | None = None
    heard_at: float = -math.inf  # when its receiver last gave a radio
    unheard_calls: int = 0  # in a row
    deaf: bool = False  # it is passed over for that,
    retry_at: float = 0.0  # until then
    evicts: bool = False  # its call has not been heard, and should try another channel
    blocked: bool = False  # it has been occupied for long
    used_though_blocked: bool = False
    sound: Sound = Sound.QUIET
    noisy_when_idle: bool = False  # its receiver has no squelch
    freed_at: float = 0.0
    moved_from_at: float = 0.0  # when control last left it by MOVE
    timer: Timer | None = None
    gate: Gate = field(default_factory=Gate)
    signal_at: float = -1.0  # when speech or FFSK was last heard in its call
    awaits_talker: bool = False  # CLEAR is out, but someone who is transmitting cannot have heard it
    ordered: object = None  # what was last published, so that only changes are
    reported: object = None

    @property
    def usable(self) -> bool:
        return self.in_service and self.fault is None and not self.silenced

    @property
    def turns_call_out(self) -> bool:
        """Whether a call that is here must go to another channel."""
        return self.fault is not None or self.evicts or not (self.in_service or self.draining)

    @property
    def trouble(self) -> str | None:
        return self.fault or ("off the air" if self.silenced else "hears no radios" if self.deaf else None)

    @property
    def free(self) -> bool:
        return self.usable and not (self.call_id or self.held or self.clearing or self.needs_clear or self.avoided)

    @property
    def avoided(self) -> bool:
        """Whether it is left to whoever else is on it."""
        return self.occupied and not self.used_though_blocked

    @property
    def rested_since(self) -> float:
        return max(self.freed_at, self.moved_from_at)

    @property
    def may_control(self) -> bool:
        return self.role != "traffic"

    def all_can_hear(self, now: float) -> bool:
        """Whether no radio here is talking, answering a question, or still turning round to receive."""
        return not self.gate.busy(now) and now >= max(self.gate.signal_at + TURN_ROUND_S, self.link.replies_until)
