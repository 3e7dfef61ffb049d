"""What the interfaces that carry samples share: the software modem and the speech repeater."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from codec.framing import Link, Sync
from radio_io.audio.conditioning import Conditioner, Wiring
from radio_io.audio.speech_delay import SpeechDelay
from radio_io.interface import Block, Host, Reserve
from radio_io.leaks.guard import Guard
from radio_io.leaks.outputs import Outputs
from radio_io.modem import Activity, Heard, Modulator, Receiver, Sound
from radio_io.modem.combining import Miss
from radio_io.modem.rates import Samples, Signal
from radio_io.system.right_of_way import Claim

BLOCKS_PER_SECOND = 100
_BLOCKS_PER_SOUND = 2
_BLOCKS_PER_LEVEL = 10
_SOUND_S = 0.08  # what the receiver judges a sound by

SpeechExchange = Callable[[str, Samples, int, bool, Sound], Samples | None]
"""Given a call, its return audio, the rate, `Port.repeat` and the sound, it may replace the forward speech."""


class Router(Protocol):
    """Moves audio between ports, for channels with several receivers or transmitters. It changes arrays in place."""

    def vote(self, audio: Samples, start: int, gates: list[bool], sounds: list[Sound]) -> None:
        """Given each port's received speech, with its `repeat` and its sound."""

    def bursts(self, index: int, own: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """The frames of signalling in a port's voted speech, given those that its own receiver has found."""

    def spread(self, speech: Samples, ffsk: dict[int, Samples], start: int) -> None:
        """Given what each port is about to send."""


class AudioPort:
    def __init__(self, sample_rate: int) -> None:
        self.keyed = self.repeat = False
        self.call: str | None = None
        self.reserve: Reserve | None = None
        self.modulator = Modulator(sample_rate)
        self.overheard = False
        """The router wants its received speech."""
        self.relayed = False
        """The router wants what it would send, also while it is not keyed itself."""

    @property
    def pending(self) -> int:
        return self.modulator.pending_frames

    def send(self, bits: Sequence[int]) -> None:
        self.modulator.push(bits)

    def drop(self) -> None:
        self.modulator.clear()
        if reserve := self.reserve:
            reserve.forget()


class AudioInterface:
    """All of an `Interface` but its thread, which passes each block of frames through `process`."""

    receiver_type = Receiver
    filters_s = 0.0  # the part of `round_trip` that is our own, and so not in the setting `latency_ms`
    detects_carrier = False  # whether each block has `carriers`

    def __init__(self, sample_rate: int, width: int, wirings: Sequence[Wiring], sync: Sync, round_trip: float) -> None:
        self.rate, self.round_trip = sample_rate, round_trip
        self.ports = [AudioPort(sample_rate) for _ in wirings]
        self.speech: SpeechExchange | None = None
        self.plain_ports: Mapping[int, Callable[[Samples], Samples | None]] = {}
        """Ports that have no channel. Each is given its input, and gives its output or None."""
        self.router: Router | None = None
        self.is_ours: Callable[[Heard], bool] = lambda heard: False
        self.tap: Callable[[bytes], None] | None = None
        """Given each block as it comes, with the ports that are no channel's."""
        self.may_sound: Callable[[], bool] = lambda: True
        """Asked at the last moment, since the process may have hung while it made the block."""
        self.warnings: dict[str, str | None] = {}
        """What is amiss, though the hardware works, by the alarm's name. Read it on any thread."""
        self.conditioner = Conditioner(sample_rate, width, wirings)
        self.frame_bytes = self.conditioner.frame_bytes
        self.right_of_way = Claim()
        self._guard: Guard | None = None
        self._on_miss: dict[int, Callable[[Miss], None]] = {}
        self._delays = {
            index: SpeechDelay(sample_rate, wiring.speech_delay_s)
            for index, wiring in enumerate(wirings)
            if wiring.speech_delay_s
        }
        self.block_frames = sample_rate // BLOCKS_PER_SECOND
        syncs = sync.control, sync.traffic
        self._new_receiver = partial(
            self.receiver_type,
            sample_rate,
            len(wirings) or 1,  # with only plain ports it is never fed
            link=Link.RETURN,
            syncs=syncs,
            ignore=lambda heard: self.is_ours(self._placed(heard)),
        )
        self._receiver = self._new_receiver()
        self.position = self._origin = 0  # frames; the receiver counts from `_origin`
        self.delay = self._receiver.delay
        self._blocks = 0
        self._sounds: Sequence[Sound] = [Sound.QUIET] * len(wirings)
        self._levels: list[float] | None = None

    def guard_against_leaks(self, outputs: Outputs, own: slice) -> Guard | None:
        """Call it before `start`. `own` is this interface's place among the site's outputs."""
        self._guard = Guard(outputs, own, self.rate, self.block_frames, self.conditioner.heard_gains)
        return self._guard

    def tell_misses(self, channel: int, listener: Callable[[Miss], None]) -> None:
        """Call it before `start`. The listener gets each codeword that could not be read, unless that was a leak."""

        def tell(miss: Miss) -> None:
            heard = self._placed(miss.heard)
            if not self._only_leak(channel, heard.start, self.position):
                listener(replace(miss, heard=heard))

        self._on_miss[channel] = tell
        self._receiver.on_miss = self._on_miss

    def look(self, miss: Miss, channel: int, start: float) -> Miss | None:
        """What a channel holds at that tick, where another has just missed a codeword. Call it during `exchange`."""
        if self._only_leak(channel, start, self.position):
            return None
        seen = self._receiver.look(miss, channel, start - self._origin)
        return seen and replace(seen, heard=self._placed(seen.heard))

    def adopt(self, miss: Miss, codeword: int) -> None:
        """Other receivers have read it. Call it during `Host.exchange`."""
        if miss.heard.start >= self._origin:
            self._receiver.adopt(miss, codeword)

    def activity(self, channel: int, start: float, end: float) -> Activity:
        if self._only_leak(channel, start, end):
            return Activity.QUIET
        return self._receiver.activity(channel, start - self._origin, end - self._origin)

    def levels(self) -> Sequence[float] | None:
        return self._levels

    def process(self, frames: bytes, host: Host, *, slipped: bool = False) -> bytes:
        """Hear one block, and return the one to send. Speech is repeated within the block, unless it is delayed."""
        with self.right_of_way:
            try:
                if self.tap:
                    self.tap(frames)
            except Exception as error:
                host.report(error)
            sent = self._process(frames, host, slipped) if self.ports else self._pass_time(frames, host)
            sent = self._serve_plain_ports(frames, sent, host) if self.plain_ports else sent
        return sent if self.may_sound() else bytes(len(sent))

    def _pass_time(self, frames: bytes, host: Host) -> bytes:
        start, self.position = self.position, self.position + len(frames) // self.frame_bytes
        host.exchange(Block(start, self.position, [], []))
        return bytes(len(frames))

    def _serve_plain_ports(self, frames: bytes, sent: bytes, host: Host) -> bytes:
        inputs = np.frombuffer(frames, "<i2").reshape(-1, self.frame_bytes // 2)
        outputs = np.frombuffer(sent, "<i2").reshape(inputs.shape).copy()
        for port, exchange in self.plain_ports.items():
            try:
                if (played := exchange(inputs[:, port] / np.float32(32768))) is not None:
                    outputs[:, port] = np.rint(played.clip(-1, 1) * 32767)
            except Exception as error:  # the channels' audio must still go out
                host.report(error)
        return outputs.tobytes()

    def _process(self, frames: bytes, host: Host, slipped: bool) -> bytes:
        wire = self.conditioner.unpack(frames)
        start, self.position = self.position, self.position + len(wire)
        try:
            heard = self._hear(wire, start)
        except Exception as error:  # nothing that is heard may stop what is sent
            heard, self._receiver, self._origin = [], self._new_receiver(), self.position
            self._receiver.on_miss = self._on_miss
            host.report(error)
        host.exchange(Block(start, self.position, heard, self._sounds, slipped=slipped))
        try:
            speech = self._forward_speech(wire, start, host)
        except Exception as error:
            speech = np.zeros_like(wire)
            host.report(error)
        ffsk = {
            index: port.modulator.pull(min(port.pending, len(wire)))
            for index, port in enumerate(self.ports)
            if port.pending
        }
        if self.router:
            try:
                self.router.spread(speech, ffsk, start)
            except Exception as error:
                host.report(error)
        samples = self.conditioner.mix(speech, ffsk)
        if self._guard:
            self._guard.note_sent(samples)
        return self.conditioner.pack(samples)

    def _hear(self, wire: Samples, start: int) -> list[Heard]:
        if self._guard:
            self._guard.hear(wire, start)
        heard = self._receiver.feed(self._for_modem(wire))
        self._blocks += 1
        if self._blocks % _BLOCKS_PER_SOUND == 0:
            since = self.position - _SOUND_S * self.rate
            self._sounds = [
                Sound.QUIET if sound is Sound.QUIET or self._only_leak(index, since, self.position) else sound
                for index, sound in enumerate(self._receiver.sounds())
            ]
        if self._blocks % _BLOCKS_PER_LEVEL == 0:
            self._levels = self._receiver.levels().tolist()
        return [self._placed(each) for each in heard]

    def _for_modem(self, wire: Samples) -> Signal:
        return self.conditioner.for_modem(wire)

    def _placed(self, heard: Heard) -> Heard:
        return replace(heard, start=heard.start + self._origin)

    def _only_leak(self, index: int, start: float, end: float) -> bool:
        return self._guard is not None and self._guard.only_leak(index, start, end)

    def _forward_speech(self, wire: Samples, start: int, host: Host) -> Samples:
        if self._guard:
            wanted = [index for index, port in enumerate(self.ports) if port.call or port.repeat or port.overheard]
            wire = self._guard.cleaned(wanted)
        audio = self.conditioner.for_speech(wire)
        gates, sounds = [port.repeat for port in self.ports], list(self._sounds)
        if self.router:
            self.router.vote(audio, start, gates, sounds)
        sending = [port.keyed or port.relayed for port in self.ports]
        for index, delay in self._delays.items():
            if sending[index]:
                self._hold_back(index, delay, audio[:, index], start, gates[index], sounds[index])
                audio[:, index], gates[index], sounds[index] = delay.take(len(audio))
        passed = [gate and sent for gate, sent in zip(gates, sending, strict=True)]
        forward: Samples = audio * np.array(passed, np.float32)
        for index, port in enumerate(self.ports):
            if self.speech and port.call:
                try:
                    speech = self.speech(port.call, audio[:, index], self.rate, gates[index], sounds[index])
                    if speech is not None and sending[index]:
                        forward[:, index] = speech
                except Exception as error:  # the radios can still hear each other
                    host.report(error)
        return forward

    def _hold_back(self, index: int, delay: SpeechDelay, audio: Samples, start: int, gate: bool, sound: Sound) -> None:
        bursts = [(first + self._origin, last + self._origin) for first, last in self._receiver.take_bursts(index)]
        bursts = [(first, last) for first, last in bursts if not self._only_leak(index, first, last)]
        for first, last in self.router.bursts(index, bursts) if self.router else bursts:
            if last > start - _SOUND_S * self.rate:
                delay.cut_burst(first, last)
        delay.add(audio, start, self.ports[index].call, gate, sound)
