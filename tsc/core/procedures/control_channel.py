"""Where control is: starting it, moving it, breaking it off, and acting on channels that fail or come back (6.1.1)."""

from dataclasses import dataclass

from codec.framing import SLOT_SECONDS
from codec.messages import MOVE
from codec.system import mark
from tsc.core.air.clock import Clock
from tsc.core.air.links import ControlLink
from tsc.core.air.outgoing import Outgoing, Urgency
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.common.clearing import FEW_CLEARS, Clearing
from tsc.core.state.alarms import Alarms
from tsc.core.state.channel import Channel
from tsc.core.state.channels import SETTLE_S, Channels
from tsc.core.state.policy import Policy
from tsc.core.state.queue import Queue
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.vocabulary import Outcome, Severity

_MOVES = 3
_LOCK_ON_S = 2 * SLOT_SECONDS  # the start-up sequence, and a system codeword
_DRAIN_S = 6.0  # above the longest frame and the longest latency together


@dataclass(eq=False)
class ControlChannel:
    clock: Clock
    policy: Policy
    scheduler: Scheduler
    control: ControlLink
    alarms: Alarms
    whereabouts: Whereabouts
    channels: Channels
    queue: Queue
    clearing: Clearing
    _started: bool = False
    _pauses: int = 0  # how many procedures have stopped the invitations

    def start(self) -> None:
        self._started, self.channels.home = True, self.channels.chosen
        if self.channels.home.usable:
            if not self.channels.dedicated:
                self.clearing.send_clear(self.channels.home, FEW_CLEARS)
            self.channels.home.needs_clear = False
            self._begin_control(self.channels.home, fresh=True)
        self.update()

    def update(self) -> None:
        """Act on whatever has changed, and report it."""
        channels = self.channels
        if not self._started:
            return
        if channels.control and not channels.control.usable:
            channels.control.needs_clear, channels.control = False, None
        for channel in channels.all.values():
            if (call := channels.calls.get(channel)) and channel.turns_call_out:
                call.changed.notify()
        if channels.control is None and not channels.off_air:
            self._find_control()
        channels.weigh_blocked()
        for channel in channels.all.values():
            if channel.needs_clear and channel.usable and not (channel.avoided or channel.clearing or channel.held):
                self.clearing.clear(channel)
            channels.publish(channel)
        channels.changed.notify()
        self.queue.wake()

    def key(self, channel: Channel) -> None:
        """The GTC is out, or about to be. If this is the control channel, control stops here."""
        if channel is self.channels.control:
            self.channels.control, self.channels.lent = None, True
        channel.keyed = True
        channel.gate.begin_call(self.clock.now, self.policy.settings.calls.periodic_interval_s)
        self.update()

    def _find_control(self) -> None:
        channels = self.channels
        able = [channel for channel in channels.all.values() if channel.may_control and channel.usable]
        if channels.home.held and channels.home.usable:  # only paused
            return
        free = [channel for channel in able if not (channel.call_id or channel.held or channel.clearing)]
        ordinary = [call for channel in able if (call := channels.calls.get(channel)) and not call.holds_emergency]
        if free and self.policy.settings.control.rotation.by_calls:
            self._begin_control(min(free, key=lambda each: (each.deaf, each.occupied, each.rested_since)))
        elif free:
            self._begin_control(min(free, key=lambda each: (each.deaf, each.occupied, each is not channels.home)))
        elif (channels.lent and channels.home.usable) or any(channel.clearing or channel.held for channel in able):
            return
        elif ordinary:
            self.clearing.end(min(ordinary, key=lambda call: call.importance), Outcome.PREEMPTED)
        else:
            self.alarms.raise_("no_control_channel", "", Severity.FAULT, "no channel can carry control")

    def _begin_control(self, channel: Channel, fresh: bool = False) -> None:
        settings = self.policy.settings.site
        self.channels.control = self.channels.home = channel
        self.channels.lent = channel.keyed = channel.repeat = channel.needs_clear = False
        self.channels.control_since = self.clock.now
        self.clock.later(SETTLE_S, self.update)
        self.alarms.clear("no_control_channel")
        self.scheduler.start(channel.number)
        if not (fresh or self.policy.settings.time_shared):  # radios are hunting (3.3.3.1); each turn has its own MARK
            marker = mark(settings.system_code, channel.number, settings.sync_words)
            self.control.post(Outgoing((marker,), Urgency.EMERGENCY))
            if (rotation := self.policy.settings.control.rotation).on:
                hunt_s = len(self.channels.all) * rotation.scan_ms / 1000 + _LOCK_ON_S
                self.whereabouts.hunting_until = self.clock.now + hunt_s
                self.clock.later(hunt_s, self.update)

    def stop_inviting(self) -> None:
        self._pauses += 1
        self.scheduler.inviting = False

    def invite_again(self) -> None:
        self._pauses -= 1
        self.scheduler.inviting = not self._pauses

    async def drained(self) -> None:
        """After `stop_inviting`, wait for the last frame to end and its requests to be answered."""
        scheduler = self.scheduler
        await self.clock.until(scheduler.returns.closed, lambda: scheduler.drained, _DRAIN_S)

    def can_move_to(self, target: Channel) -> bool:
        control = self.channels.control
        return target.free and control is not None and not control.call_id and self.scheduler.inviting

    async def move_control(self, target: Channel) -> bool:
        """Send the radios to a free channel with MOVE (7.4.2), and start control there."""
        target.held = True
        self.channels.publish(target)
        self.stop_inviting()
        try:
            await self.drained()
            for left in reversed(range(_MOVES)):
                parting = not left and self.policy.settings.control.rotation.on
                if self.channels.control and target.usable:
                    await self.control.send(Outgoing((MOVE(cont=target.number),), Urgency.EMERGENCY, parting=parting))
            if target.usable:
                old = self.channels.control
                self._begin_control(target)
                if old:
                    old.moved_from_at = self.clock.now
                    self.channels.publish(old)
            return target.usable
        finally:
            target.held = False
            self.invite_again()
            self.clock.soon(self.update)

    async def pause_control(self, seconds: float) -> None:
        """Break off the control channel between frames, and leave it keyed."""
        self.stop_inviting()
        try:
            await self.drained()
            channel = self.channels.control
            if channel and not channel.call_id:
                self.channels.control, self.channels.lent = None, True
                self.channels.hold(channel, seconds)
        finally:
            self.invite_again()
