"""Fall-back mode, in which the channels are plain repeaters."""

from dataclasses import dataclass

from radio_io.sounds import Sound
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.commands.overrides import Overriding
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.procedures.common.delivering import Delivering
from tsc.core.procedures.control_channel import ControlChannel
from tsc.core.state.channel import Channel
from tsc.core.state.channels import Channels
from tsc.model.vocabulary import Outcome

_REPEATER_HANG_S = 1.5


@dataclass(eq=False)
class FallBack:
    scheduler: Scheduler
    channels: Channels
    clearing: Clearing
    delivering: Delivering
    control_channel: ControlChannel
    overrides: Overriding

    def set(self, enabled: bool) -> None:
        if enabled:
            self.clearing.end_all(Outcome.CLEARED)
            self.delivering.end_all(Outcome.CLEARED)
        self.scheduler.fall_back = enabled
        for channel in self.channels.all.values():
            self.repeat_plainly(channel)
        self.control_channel.update()
        self.overrides.report()

    def repeat_plainly(self, channel: Channel) -> None:
        """In fall-back mode a channel repeats whoever it hears."""

        def unkey() -> None:
            channel.keyed = channel.held
            self.channels.publish(channel)

        if channel is self.channels.control or channel.call_id or channel.clearing or channel.held:
            return
        was_repeating = channel.repeat
        channel.repeat = self.scheduler.fall_back and channel.usable and channel.sound in (Sound.VOICE, Sound.FFSK)
        if channel.repeat:
            channel.keyed = True
            self.channels.later(channel, 0, lambda: None)
        elif not (self.scheduler.fall_back and channel.usable):
            unkey()
        elif was_repeating:
            self.channels.later(channel, _REPEATER_HANG_S, unkey)
        self.channels.publish(channel)
