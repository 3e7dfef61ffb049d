"""Joins the racks of a site to the voters and the steering of its channels."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from radio_io.audio.ports import AudioInterface
from radio_io.interface import Block, Interface, Port
from radio_io.modem import Sound
from radio_io.modem.rates import Samples
from tsc.runtime.station.channel.carrier import cos_of
from tsc.runtime.station.channel.radio_channel import RadioChannel
from tsc.runtime.station.channel.wired import SatellitePort
from tsc.runtime.station.core_lock import CoreLock
from tsc.runtime.station.rack import Rack
from tsc.runtime.station.voting.ear import Ear
from tsc.runtime.station.voting.feed import Feed
from tsc.runtime.station.voting.steering import Places, Steering
from tsc.runtime.station.voting.transmitters import Far, Near, Transmitters
from tsc.runtime.station.voting.voter import Voter
from tsc.settings.sections.voting import MAIN, SiteChannel


def port_for(wired: SiteChannel, interface: Interface, index: int) -> Port:
    """What a channel's sender works."""
    if not wired.transmitters:
        return interface.ports[index]
    assert isinstance(interface, AudioInterface)
    return Transmitters(interface, index)


class _RackVoting:
    """What one interface's thread does for voting: the rack's `RackVoting`, and the interface's `Router`."""

    def __init__(self, rack: Rack, lock: CoreLock) -> None:
        self.ears: list[Ear] = []
        self.voters: dict[int, Voter] = {}  # by the channel's place among the ports
        self.steered: list[Steering] = []
        self.far: list[tuple[Far, SatellitePort]] = []
        self.polls: list[Callable[[], None]] = []
        self._rack, self._lock = rack, lock
        rack.voting = self
        if isinstance(rack.interface, AudioInterface):
            rack.interface.router = self

    def listen(self, block: Block) -> None:
        for ear in self.ears:
            ear.listen(block)
        for poll in self.polls:
            poll()
        for voter in self.voters.values():
            voter.listen(block)
        for far, satellite in self.far:
            far.send(block)
            satellite.update_ptt()

    def pass_on(self) -> None:
        for voter in self.voters.values():
            for heard, timed in voter.take_news():
                self._lock.flush()
                voter.channel.hear(heard, timed)

    def steer(self, block: Block) -> None:
        for steering in self.steered:
            steering.steer(block, self._rack.interface.rate)

    def set_fault(self, reason: str | None) -> None:
        for ear in self.ears:
            ear.feed.trouble = reason
        for voter in self.voters.values():  # the others' clocks go on while this one stands still
            for each in voter.candidates.values():
                each.timing.note_jump()
        for far, satellite in self.far:
            far.abandon()
            satellite.update_ptt()

    def vote(self, audio: Samples, start: int, gates: list[bool], sounds: list[Sound]) -> None:
        for ear in self.ears:
            ear.overhear(audio, start)
        for index, voter in self.voters.items():
            if voter.candidates[MAIN].feed.wants_speech:
                voted = voter.selector.play(start, len(audio), gates[index], voter.sound)
                audio[:, index], gates[index], sounds[index] = voted
            else:
                voter.selector.rest()

    def bursts(self, index: int, own: list[tuple[int, int]]) -> list[tuple[int, int]]:
        return self.voters[index].take_bursts(own) if index in self.voters else own

    def spread(self, speech: Samples, ffsk: dict[int, Samples], start: int) -> None:
        for steering in self.steered:
            steering.port.spread(speech, ffsk, start)
        for far, _ in self.far:
            speech[:, far.index] = far.speech(start, len(speech))


class Voting:
    """Make it once the lines are wired and the leaks are watched."""

    def __init__(self, racks: Sequence[Rack], lock: CoreLock) -> None:
        self.remote_feeds: dict[str, dict[int, Feed]] = {}
        """For each remote, the feed of each of its channels. Whoever has the link fills them."""
        self._lock = lock
        self._parts: dict[Rack, _RackVoting] = {}
        self._homes: dict[int, _RackVoting] = {}
        self._voters: dict[int, Voter] = {}
        self._steered: dict[int, Steering] = {}
        satellites = [(rack, each) for rack in racks for each in rack.satellites]
        for rack in racks:
            for index, channel in enumerate(rack.channels):
                own = [(there, each) for there, each in satellites if each.settings.number == channel.number]
                if channel.settings.receivers:
                    self._add_voter(rack, index, [pair for pair in own if pair[1].settings.receives])
                if channel.settings.transmitters:
                    self._add_steering(rack, index, [pair for pair in own if pair[1].settings.transmits])
        if any(not each.channel.settings.in_simulcast for each in self._steered.values()):
            self._follow_radios([channel for rack in racks for channel in rack.channels])

    def poll_for(self, remote: str, poll: Callable[[], None]) -> None:
        """Have `poll` called before each block of each voter that listens there, with the core's lock held."""
        for part in dict.fromkeys(self._homes[number] for number in self.remote_feeds[remote]):
            part.polls = [*part.polls, poll]

    def view(self) -> dict[int, dict[str, Any]]:
        """For the dashboard, on any thread."""
        view: dict[int, dict[str, Any]] = {number: {} for number in self._voters | self._steered}
        for number, voter in self._voters.items():
            view[number]["receiver"] = voter.selector.latest
            view[number]["receivers"] = {name: each.trusted for name, each in voter.candidates.items()}
        for number, steering in self._steered.items():
            view[number]["transmitters"] = steering.on_air
        return view

    def _part(self, rack: Rack) -> _RackVoting:
        if rack not in self._parts:
            self._parts[rack] = _RackVoting(rack, self._lock)
        return self._parts[rack]

    def _add_ear(self, rack: Rack, ear: Ear) -> Feed:
        ear.keep_misses()
        self._part(rack).ears.append(ear)
        return ear.feed

    def _add_voter(self, rack: Rack, index: int, satellites: list[tuple[Rack, SatellitePort]]) -> None:
        channel = rack.channels[index]
        feeds = {MAIN: self._add_ear(rack, Ear(rack.interface, index))}
        for there, each in satellites:
            ear = Ear(there.interface, each.index, cos_of(there.interface, each.settings.cos), each.cos)
            feeds[each.settings.name], each.on_carrier = self._add_ear(there, ear), channel.report
        for name, receiver in channel.settings.receivers.items():
            if receiver.remote:
                feeds[name] = self.remote_feeds.setdefault(receiver.remote, {})[channel.number] = Feed()
        home = self._homes[channel.number] = self._part(rack)
        self._voters[channel.number] = home.voters[index] = Voter(channel, rack.interface, index, feeds)

    def _add_steering(self, rack: Rack, index: int, satellites: list[tuple[Rack, SatellitePort]]) -> None:
        channel, home = rack.channels[index], rack.interface
        port = channel.port
        assert isinstance(home, AudioInterface) and isinstance(port, Transmitters)
        delays = home.conditioner.tx_delays
        outlets: dict[str, Near | Far] = {MAIN: Near(index, home.ports[index], delays[index], channel.note_sent)}
        for there, each in satellites:
            assert isinstance(there.interface, AudioInterface)
            if there is rack:
                outlets[each.settings.name] = Near(
                    each.index, home.ports[each.index], delays[each.index], each.note_sent
                )
                channel.keyed_with += (each,)
            else:
                far = Far(there.interface, each.index, there.latency, each.settings.keying_s[1], each.note_sent)
                outlets[each.settings.name] = far
                self._part(there).far.append((far, each))
        faults = {each.settings.name: partial(_fault, there, each) for there, each in satellites}
        steering = self._steered[channel.number] = Steering(channel, port, outlets, faults, rack.latency)
        if voter := self._voters.get(channel.number):
            steering.selector = voter.selector
        channel.note_sent = port.note_sent
        self._part(rack).steered.append(steering)

    def _follow_radios(self, channels: list[RadioChannel]) -> None:
        places = Places(self._steered)
        for voter in self._voters.values():
            voter.on_best = places.note_heard
        for channel in channels:
            channel.on_control = places.note_sent


def _fault(rack: Rack, satellite: SatellitePort) -> str | None:
    error = satellite.ptt[0].error if satellite.ptt else None
    return rack.fault or (error and f"PTT: {error}")
