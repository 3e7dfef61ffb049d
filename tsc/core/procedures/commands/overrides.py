"""Keeps what commands have done to the channels, so that a restart does not undo it."""

from dataclasses import dataclass, field

from tsc.core.air.journal import Journal
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.procedures.common.delivering import Delivering
from tsc.core.procedures.control_channel import ControlChannel
from tsc.core.state.alarms import Alarms
from tsc.core.state.channels import Channels
from tsc.core.state.policy import Policy
from tsc.model.events import Overrides
from tsc.model.vocabulary import Outcome, Severity


@dataclass(eq=False)
class Overriding:
    journal: Journal
    policy: Policy
    scheduler: Scheduler
    alarms: Alarms
    channels: Channels
    clearing: Clearing
    delivering: Delivering
    control_channel: ControlChannel
    _reported: Overrides | None = field(default_factory=Overrides)

    def report(self) -> None:
        """Call it after anything that may have changed them."""
        chosen = self.channels.chosen
        fall_back = self.scheduler.fall_back
        overrides = Overrides(
            out_of_service=tuple(sorted(each.number for each in self.channels.all.values() if not each.in_service)),
            control_channel=None if chosen.role == "control" else chosen.number,
            fallback=None if fall_back == self.policy.settings.control.fallback else fall_back,
            off_air=self.channels.off_air,
        )
        if overrides != self._reported:
            self._reported = overrides
            self.journal.report(overrides)

    def set_off_air(self, off_air: bool) -> None:
        """The last that a transmitter sends is the CLEAR of its call."""
        if off_air:
            self.clearing.end_all(Outcome.CLEARED)
            self.delivering.end_all(Outcome.CLEARED)
            self.alarms.clear("no_control_channel")
            text = "every transmitter is off by an operator's command, until `mpt-tsc send on-air`"
            self.alarms.raise_("off_air", "", Severity.WARNING, text)
        else:
            self.alarms.clear("off_air")
        for channel in self.channels.all.values():
            channel.silenced = off_air
            if off_air:
                channel.keyed = channel.repeat = False
        self.control_channel.update()
        self.report()

    def restore(self, saved: Overrides, on_air: bool) -> None:
        """The site file may have changed since, so what no longer fits it is dropped.

        A store that opens only when the site is `on_air` does not move control or end trunking under the radios' feet.
        """
        if saved == Overrides():
            return
        channels = self.channels
        for channel in channels.all.values():
            channel.in_service &= channel.number not in saved.out_of_service
        if not any(channel.may_control and channel.in_service for channel in channels.all.values()):
            channels.chosen.in_service = True
        if not on_air:
            if (moved := channels.all.get(saved.control_channel or 0)) and moved.may_control:
                channels.chosen = moved
            if saved.fallback is not None:
                self.scheduler.fall_back = saved.fallback
        self._reported = None  # so that this run's log and services hear of them
        self.set_off_air(saved.off_air or channels.off_air)
