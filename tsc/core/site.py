"""The parts of the core, wired together. Only the controller sees them all."""

import traceback
from collections.abc import Callable
from pathlib import PurePath
from typing import TypeVar

from codec.messages import ALH, ALHS
from tsc.core.air.clock import Clock
from tsc.core.air.contacts import Contacts
from tsc.core.air.journal import Journal
from tsc.core.air.links import ControlLink
from tsc.core.air.scheduler import Scheduler
from tsc.core.procedures.admitting import Admitting
from tsc.core.procedures.attempts import Attempts
from tsc.core.procedures.broadcasting import Broadcasting
from tsc.core.procedures.call_diversion import Diverting
from tsc.core.procedures.calls.fetching import Fetching
from tsc.core.procedures.calls.granting import Granting
from tsc.core.procedures.calls.including import Including
from tsc.core.procedures.calls.maintaining import Maintaining
from tsc.core.procedures.calls.moving import Moving
from tsc.core.procedures.calls.muting import Muting
from tsc.core.procedures.calls.patching import Patching
from tsc.core.procedures.calls.placing import Placing
from tsc.core.procedures.calls.queueing import Queueing
from tsc.core.procedures.calls.searching import Searching
from tsc.core.procedures.calls.setting_up import SettingUp
from tsc.core.procedures.calls.strays import Strays
from tsc.core.procedures.commands.channel_commands import ChannelCommands
from tsc.core.procedures.commands.fall_back import FallBack
from tsc.core.procedures.commands.gateway_calls import GatewayCalls
from tsc.core.procedures.commands.gateway_commands import GatewayCommands
from tsc.core.procedures.commands.operator_commands import OperatorCommands
from tsc.core.procedures.commands.overrides import Overriding
from tsc.core.procedures.common.clearing import Clearing
from tsc.core.procedures.common.delivering import Delivering
from tsc.core.procedures.common.message_share import MessageShare
from tsc.core.procedures.common.presence import Presence
from tsc.core.procedures.common.releasing import Releasing
from tsc.core.procedures.common.results import Results
from tsc.core.procedures.common.transaction import Transaction
from tsc.core.procedures.common.waiting import Waiting
from tsc.core.procedures.control_channel import ControlChannel
from tsc.core.procedures.holding import Holding
from tsc.core.procedures.messaging import Messaging
from tsc.core.procedures.polling import Polling
from tsc.core.procedures.registration import Registering
from tsc.core.procedures.rotating import Rotating
from tsc.core.procedures.standard_data.connecting import Connecting
from tsc.core.procedures.standard_data.data_channels import DataChannels
from tsc.core.procedures.standard_data.forwarding import Forwarding
from tsc.core.procedures.standard_data.giving_way import GivingWay
from tsc.core.procedures.standard_data.group_sending import GroupSending
from tsc.core.procedures.standard_data.line_parties import LineParties
from tsc.core.procedures.standard_data.taking_turns import TakingTurns
from tsc.core.procedures.standard_data.transferring import Transferring
from tsc.core.procedures.watching.control_receiver import ControlWatch
from tsc.core.procedures.watching.outstations import OutstationWatch
from tsc.core.procedures.watching.traffic_channels import TrafficWatch
from tsc.core.state.alarms import Alarms
from tsc.core.state.calls import Calls
from tsc.core.state.channels import Channels
from tsc.core.state.data_calls import DataCalls
from tsc.core.state.deliveries import Deliveries
from tsc.core.state.diversion_table import DiversionTable
from tsc.core.state.policy import Policy
from tsc.core.state.queue import Queue
from tsc.core.state.requests import Requests
from tsc.core.state.subscribers import Subscribers
from tsc.core.state.whereabouts import Whereabouts
from tsc.model.directory import Directory
from tsc.model.trunking import TrunkingSettings
from tsc.model.vocabulary import Severity

P = TypeVar("P")


class Site:
    def __init__(
        self, settings: TrunkingSettings, directory: Directory, run_id: str, durable: bool, strict: bool
    ) -> None:
        self._strict = strict
        clock = self.clock = Clock(self._on_error)
        journal = self.journal = Journal(clock, run_id, durable)
        self.scheduler = Scheduler(settings.site.system_code, settings.site.sync_words)
        self.contacts = Contacts(clock)
        self.control = ControlLink(clock, journal, self.scheduler, self.contacts)

        self.policy = Policy(settings)
        self.alarms = Alarms(journal)
        self.subscribers = Subscribers(directory, settings.site.access == "open")
        self.diversions = DiversionTable(journal)
        self.whereabouts = Whereabouts()
        self.requests = Requests(self.whereabouts)
        self.queue = Queue()
        self.calls = Calls(clock, journal, self.subscribers, self.whereabouts, self.queue, self.alarms)
        self.channels = Channels(clock, journal, self.policy, self.scheduler, self.whereabouts)
        self.deliveries = Deliveries()
        self.data_calls = DataCalls(clock, journal, self.policy, self.whereabouts, self.queue)

        # Each procedure may use those above it in this list, and no other.
        self.transaction = self._make(Transaction)
        self.releasing = self._make(Releasing)
        self.clearing = self._make(Clearing)
        self.results = self._make(Results)
        self.delivering = self._make(Delivering)
        self.waiting = self._make(Waiting)
        self.control_channel = self._make(ControlChannel)
        self.rotating = self._make(Rotating)
        self.overrides = self._make(Overriding)
        self.fall_back = self._make(FallBack)
        self.presence = self._make(Presence)
        self.traffic_watch = self._make(TrafficWatch)
        self.control_watch = self._make(ControlWatch)
        self.outstations = self._make(OutstationWatch)
        self.holding = self._make(Holding)
        self.registration = self._make(Registering)
        self.fetching = self._make(Fetching)
        self.strays = self._make(Strays)
        self.muting = self._make(Muting)
        self.patching = self._make(Patching)
        self.maintaining = self._make(Maintaining)
        self.searching = self._make(Searching)
        self.queueing = self._make(Queueing)
        self.granting = self._make(Granting)
        self.moving = self._make(Moving)
        self.setting_up = self._make(SettingUp)
        self.placing = self._make(Placing)
        self.including = self._make(Including)
        self.message_share = self._make(MessageShare)
        self.messaging = self._make(Messaging)
        self.diverting = self._make(Diverting)
        self.group_sending = self._make(GroupSending)
        self.forwarding = self._make(Forwarding)
        self.transferring = self._make(Transferring)
        self.taking_turns = self._make(TakingTurns)
        self.giving_way = self._make(GivingWay)
        self.data_channels = self._make(DataChannels)
        self.data_connecting = self._make(Connecting)
        self.line_parties = self._make(LineParties)
        self.attempts = self._make(Attempts)
        self.admitting = self._make(Admitting)
        self.gateway_calls = self._make(GatewayCalls)
        self.gateways = self._make(GatewayCommands)
        self.channel_commands = self._make(ChannelCommands)
        self.operator = self._make(OperatorCommands)
        self.broadcasting = self._make(Broadcasting)
        self.polling = self._make(Polling)

        self.queue.stirred.listen(self.queueing.look_again)
        self.channels.unsettled.listen(self.control_channel.update)
        self._shape_control()
        self.scheduler.fall_back = settings.control.fallback

    def _make(self, procedure: Callable[..., P]) -> P:
        """Give a procedure the parts that its fields name. A field that begins with an underscore is its own."""
        return procedure(**{name: getattr(self, name) for name in procedure.__annotations__ if name[0] != "_"})

    def start(self) -> None:
        self.control_channel.start()
        self.clock.spawn(self.broadcasting.broadcast_call_maintenance())
        self.clock.spawn(self.broadcasting.broadcast_the_rest())
        self.clock.spawn(self.polling.poll())
        self.clock.spawn(self.rotating.rotate_by_the_clock())
        self.clock.spawn(self.control_watch.watch())
        self.clock.spawn(self.outstations.watch())

    def reconfigure(self, settings: TrunkingSettings, directory: Directory) -> None:
        before, self.policy.settings = self.policy.settings, settings
        self.subscribers.directory, self.subscribers.open_access = directory, settings.site.access == "open"
        self._shape_control()
        if settings.control.fallback != before.control.fallback:
            self.fall_back.set(settings.control.fallback)
        self.queue.wake()

    def _shape_control(self) -> None:
        control, style = self.policy.settings.control, self.policy.settings.control.style
        self.scheduler.access.fixed_length, self.scheduler.least_wait = control.frame_length, style.wait_slots
        aloha = ALH if style.aloha == "ALH" or self.policy.settings.standard_data else ALHS
        self.scheduler.access.set_style(aloha, style.shortest_frame, style.longest_frame)

    def _on_error(self, error: Exception) -> None:
        if self._strict:
            raise error
        frames = traceback.extract_tb(error.__traceback__)[-4:]
        trail = " < ".join(f"{PurePath(frame.filename).name}:{frame.lineno}" for frame in reversed(frames))
        self.alarms.raise_("internal_error", trail, Severity.FAULT, f"a procedure failed with {error!r:.200}")
