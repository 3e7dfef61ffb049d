"""Joins all of a site's interfaces to one account of what it has sent, and raises the alarm `leak`."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from radio_io.audio.ports import AudioInterface
from radio_io.interface import Block
from radio_io.leaks.echoes import Echoes, Leak, Word, only_controllers_send
from radio_io.leaks.outputs import Outputs
from radio_io.modem import Heard, Sound
from tsc.runtime.station.advice import STRONG_LEAK_DB, leak_advice
from tsc.runtime.station.channel.radio_channel import RadioChannel
from tsc.runtime.station.core_lock import CoreLock
from tsc.runtime.station.rack import Rack
from tsc.settings.sections.hardware import MAX_LATENCY_MS
from tsc.settings.sections.voting import Satellite

_SLACK_S = 0.15  # for a card whose round trip is not known until it opens
_REVIEW_S = 0.5
_ECHOES_FOR_ALARM = 2
_NEWS_DB = 6.0
_ADAPTER_AMPLITUDE = 0.6  # an adapter's level is set in its hardware, so it is taken to be the usual one


def watch_for_leaks(racks: Sequence[Rack], lock: CoreLock) -> None:
    labels = [each.settings.label for rack in racks for each in rack.wired]
    reach_s = max(rack.interface.round_trip for rack in racks) + MAX_LATENCY_MS / 1000 + _SLACK_S
    echoes = Echoes([place for place, rack in enumerate(racks) for _ in rack.wired], reach_s)
    outputs = Outputs(len(labels), reach_s)
    first = 0
    for place, rack in enumerate(racks):
        ports = slice(first, first := first + len(rack.wired))
        _RackLeaks(rack, place, ports, labels, echoes, outputs, lock).connect()


class _RackLeaks:
    """`index` counts this rack's ports, and `port` those of the whole site. The lock guards `Echoes`."""

    def __init__(
        self, rack: Rack, place: int, ports: slice, labels: list[str], echoes: Echoes, outputs: Outputs, lock: CoreLock
    ):
        self._rack, self._place, self._ports, self._labels = rack, place, ports, labels
        self._echoes, self._outputs, self._lock = echoes, outputs, lock
        self._audio = rack.interface if isinstance(rack.interface, AudioInterface) else None
        self._guard = self._audio.guard_against_leaks(outputs, self._ports) if self._audio else None
        self._head_was_ours = [False] * len(rack.wired)
        self._reported: list[tuple[int, float] | None] = [None] * len(rack.wired)
        self._review_at = 0.0

    def connect(self) -> None:
        self._rack.interface.is_ours, self._rack.on_block = self._is_ours, self._on_block
        for each in self._rack.wired:
            each.note_sent = partial(self._note_sent, each.index)

    def _note_sent(self, index: int, tick: float, codeword: int, received: float | None) -> None:
        word = Word(self._ports.start + index, tick / self._rack.interface.rate, codeword, math.nan)
        if wires := self._audio and self._audio.conditioner:
            if received is None:
                word = word._replace(amplitude=wires.sent_amplitudes[index])
            else:
                gain = wires.repeated_gains[index] / wires.heard_gains[index]
                word = word._replace(amplitude=received * gain, received=received)
        self._echoes.note_sent(word)

    def _is_ours(self, heard: Heard) -> bool:
        """Data codewords go with the address codeword before them."""
        if heard.index == 0:
            with self._lock:
                self._head_was_ours[heard.channel] = self._judge(heard.channel, heard)
        return self._head_was_ours[heard.channel]

    def _judge(self, index: int, heard: Heard) -> bool:
        gain = self._audio.conditioner.heard_gains[index] if self._audio else math.nan
        at = heard.start / self._rack.interface.rate
        word = Word(self._ports.start + index, at, heard.codeword, heard.amplitude / gain, heard.amplitude)
        if self._echoes.is_ours(word, partial(self._is_faint, index, word)):
            self._tell_guard(index)
            return True
        if only_controllers_send(heard.codeword):  # two leaks at once can add up to a codeword that neither carried
            return bool(self._guard and word.amplitude**2 / 2 <= self._guard.floor.powers[index])
        if self._guard:
            self._guard.floor.note_radio(index, word.amplitude)
        if isinstance(channel := self._rack.wired[index], RadioChannel) and not channel.vote:  # or its voter does it
            channel.note_repeated(heard.start, heard)
        return False

    def _is_faint(self, index: int, heard: Word, sent: Word) -> bool:
        amplitude = _ADAPTER_AMPLITUDE if math.isnan(sent.amplitude) else sent.amplitude
        return bool(self._guard and self._guard.floor.could_be_leak(sent.port, index, amplitude, heard.amplitude))

    def _on_block(self, block: Block) -> None:
        now = self._echoes.now[self._place] = block.end / self._rack.interface.rate
        if not self._audio:
            sounding = [bool(port.pending or port.repeat) for port in self._rack.interface.ports]
            self._outputs.note(self._ports, now, np.array([sounding] * 2) * _ADAPTER_AMPLITUDE**2 / 2)
        if now >= self._review_at:
            self._review_at = now + _REVIEW_S
            for index, sound in enumerate(block.sounds):
                if self._echoes.leaks[self._ports.start + index] or self._reported[index]:
                    self._echoes.review(self._ports.start + index, sound is Sound.QUIET)
                    self._tell_guard(index)
                    self._report(index)

    def _tell_guard(self, index: int) -> None:
        if self._guard:
            leaks = [leak for leak in self._echoes.leaks[self._ports.start + index] if math.isfinite(leak.gain)]
            delays = {leak.source: leak.routes[0].delay for leak in leaks if len(leak.routes) == 1}
            self._guard.note_leaks(index, {leak.source: leak.gain for leak in leaks}, delays)

    def _report(self, index: int) -> None:
        """One alarm for each input, which names its strongest leak."""
        channel, reported = self._rack.wired[index], self._reported[index]
        if isinstance(channel.settings, Satellite) and not channel.settings.receives:
            return
        leaks = [leak for leak in self._echoes.leaks[self._ports.start + index] if leak.echoes >= _ECHOES_FOR_ALARM]
        leak = max(leaks, key=_decibels, default=None)
        if leak is None or _decibels(leak) < STRONG_LEAK_DB - _NEWS_DB / 2 * bool(reported):
            if reported:
                self._reported[index] = None
                channel.warn("leak", None)
        elif not reported or abs(_decibels(leak) - reported[1]) >= _NEWS_DB or reported[0] not in _sources(leaks):
            self._reported[index] = leak.source, _decibels(leak)
            level_db = _decibels(leak) if math.isfinite(leak.gain) else None
            channel.warn("leak", None)
            channel.warn("leak", leak_advice(self._labels[leak.source], level_db))


def _decibels(leak: Leak) -> float:
    """A leak to or from a modem adapter cannot be measured, and counts as strong."""
    return 20 * math.log10(leak.gain) if leak.gain > 0 else 0.0


def _sources(leaks: list[Leak]) -> set[int]:
    return {leak.source for leak in leaks}
