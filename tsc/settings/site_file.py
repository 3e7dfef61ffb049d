"""The whole site file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import Field

from codec.address import Address
from codec.bandplan import BAND_III, BandPlan, Frequencies
from tsc.model.directory import Directory
from tsc.model.fields import Name
from tsc.model.trunking import MAX_CHANNELS, TrunkingSettings
from tsc.settings.problems import Problem
from tsc.settings.sections.alerts import Recipients
from tsc.settings.sections.console import ConsoleSettings, RecordingSettings
from tsc.settings.sections.destinations import MAX_LISTS, Destinations
from tsc.settings.sections.hardware import MAX_INPUTS, Channel, Input, Interface
from tsc.settings.sections.location import LocationSettings
from tsc.settings.sections.map27 import Map27Settings
from tsc.settings.sections.mqtt import MqttSettings
from tsc.settings.sections.network import NetworkSettings
from tsc.settings.sections.pair import PairSettings
from tsc.settings.sections.rights import RightsSettings
from tsc.settings.sections.sdr import MAX_BLOCKS, PlanBlock
from tsc.settings.sections.sip import SipSettings
from tsc.settings.sections.store import StoreSettings
from tsc.settings.sections.subscribers import Fleets, Groups, SubscriberFiles, Units
from tsc.settings.sections.voting import MAX_REMOTES, Remote, RemoteReceiverSettings, Satellite, SiteChannel
from tsc.settings.sections.web import WebSettings
from tsc.settings.subscriber_table import longest_limit_s


class SiteFile(TrunkingSettings):
    interfaces: dict[Name, Interface]
    """The sound cards, SDRs, adapters and pipes, each under a name of your choice."""
    channels: Annotated[Sequence[SiteChannel], Field(min_length=1, max_length=MAX_CHANNELS)]
    """The radio channels."""
    band_plan: Annotated[list[PlanBlock], Field(max_length=MAX_BLOCKS)] = []
    """The channels' frequencies, in blocks of evenly spaced channels. By default, Band III. An SDR is tuned by it."""
    remotes: Annotated[dict[Name, Remote], Field(max_length=MAX_REMOTES)] = {}
    """Other computers that have receivers of this site's channels, each under a name of your choice."""
    remote_receiver: RemoteReceiverSettings | None = None
    """With this section the daemon controls nothing, and only passes on to a site what its receivers hear."""
    inputs: Annotated[dict[Name, Input], Field(max_length=MAX_INPUTS)] = {}
    """Lines that raise an alarm while they are active, such as mains or a door, each under a name of your choice."""
    fleets: Fleets = {}
    """Fleets, each under its name. Their units inherit their rights."""
    units: Units = []
    """Radios and line units. A bare address does for one that needs nothing more."""
    groups: Groups = []
    """Groups. A bare address does for one that needs nothing more."""
    subscriber_files: SubscriberFiles = []
    """CSV files and workbooks with more fleets, units and groups. A bare path does for most."""
    guests: RightsSettings = RightsSettings()
    """The rights of unlisted radios on an open site. They start with every service and no outside calls."""
    destinations: Annotated[list[Destinations], Field(max_length=MAX_LISTS)] = []
    """Where an emergency, or any call, goes next when an address does not answer. The first list that fits counts."""
    store: StoreSettings = StoreSettings()
    """What is kept on disk, and for how long."""
    alerts: Recipients | None = None
    """Who is told of alarms, each under a name of your choice. Adding or removing the whole section needs a restart."""
    mqtt: MqttSettings | None = None
    """The MQTT broker."""
    web: WebSettings | None = None
    """The dashboard and the HTTP API."""
    console: ConsoleSettings | None = None
    """Listening and talking on the dashboard."""
    recording: RecordingSettings | None = None
    """Keeping the speech of calls. Adding or removing the whole section needs a restart."""
    location: LocationSettings = LocationSettings()
    """Vehicles' positions, telemetry values and the map."""
    sip: SipSettings | None = None
    """The telephone gateway."""
    map27: Map27Settings | None = None
    """Ports for MAP27 software."""
    network: NetworkSettings | None = None
    """Other sites."""
    pair: PairSettings | None = None
    """A second controller for this site, on another computer."""

    def frequencies(self, channel: Channel) -> Frequencies:
        """Raises `ValueError` for a channel that is not in the band plan, and has none of its own."""
        if channel.tx_hz and channel.rx_hz:
            return Frequencies(channel.number, round(channel.tx_hz), round(channel.rx_hz))
        plan = BandPlan(tuple(each.block for each in self.band_plan)) if self.band_plan else BAND_III
        return plan.frequencies(channel.number)

    def wired(self) -> list[SiteChannel]:
        """Everything that has a port: the channels, and then their further receivers and transmitters."""
        return [*self.channels, *(satellite for channel in self.channels for satellite in channel.satellites())]

    def channels_on(self, interface: str) -> list[SiteChannel]:
        """What is wired to an interface, in the order that the station counts its ports."""
        wired = (each for each in self.wired() if each.interface == interface)
        return sorted(wired, key=lambda each: (isinstance(each, Satellite), each.port))

    def ports_used(self, interface: str) -> list[int]:
        """By channels, headsets, a pair's monitors, and the receiver that listens to the other sites' turns."""
        monitors = [each.port for each in self.pair.monitors if each.interface == interface] if self.pair else []
        headsets = [port for owner, port in self.headset_ports().values() if owner == interface]
        channels = self.channels_on(interface)
        listening = self.time_shared.listen_port if self.time_shared else None
        if listening is not None and any(
            each.role == "control" for each in self.channels if each.interface == interface
        ):
            monitors.append(listening)
        return monitors + headsets + [channel.port for channel in channels]

    def shared_channels(self) -> set[int]:
        return {channel.number for channel in self.channels if channel.shared}

    def line_units(self) -> set[Address]:
        """The addresses of the console, of telephones and of MAP27 ports, whether or not they are listed."""
        lines = [line.address for line in self.sip.lines] if self.sip else []
        ports = [port.address for port in self.map27.ports] if self.map27 else []
        return {*lines, *ports, *(self.console.addresses if self.console else ())}

    def headset_ports(self) -> dict[Address, tuple[str, int]]:
        """The interface and port of each MAP27 port whose speech is on a sound card."""
        speeches = ((port.address, port.speech) for port in (self.map27.ports if self.map27 else ()))
        return {address: (each.interface, each.port) for address, each in speeches if each and each.interface}

    @property
    def recordings_folder(self) -> Path:
        return self.site.state_dir / "recordings"

    @property
    def locked_folder(self) -> Path:
        """A running daemon holds a lock on it."""
        return self.site.state_dir / "remote_receiver" if self.remote_receiver else self.site.state_dir

    def channels_without_audio(self) -> set[int]:
        adapters = {name for name, interface in self.interfaces.items() if interface.backend == "serial"}
        return {channel.number for channel in self.channels if channel.interface in adapters}


@dataclass(frozen=True)
class Site:
    """A site file that has been read and checked. Its relative paths have been made absolute.

    The fleets, units and groups are in `directory` alone: the loader leaves those of `settings` empty.
    """

    settings: SiteFile
    directory: Directory
    path: Path | None = None
    warnings: tuple[Problem, ...] = ()
    # The site file and its subscriber files, as they were read.
    files: Mapping[Path, bytes] = field(default_factory=dict, repr=False, compare=False)
    last_good_in: Path | None = None  # the folder for a copy of them
    stands_in_because: str = ""  # this is that copy, for this is what is wrong with the real ones

    @property
    def longest_call_s(self) -> float:
        """The longest that any call may last, by the site's limits or by anyone's rights."""
        limits = self.settings.calls.time_limit_s, self.settings.emergency.time_limit_s
        return max(*limits, longest_limit_s(self.directory))
