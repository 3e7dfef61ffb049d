"""Makes one receiver of a channel's several. It runs on the home's thread, and its times are the home's."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace

from codec.decode import decode
from codec.framing import BAUD, Link
from codec.messages import DISCONNECT, MAINT
from radio_io.interface import Block, Interface
from radio_io.modem import Activity, Heard, Sound
from radio_io.modem.combining import Miss
from tsc.runtime.station.channel.radio_channel import RadioChannel
from tsc.runtime.station.voting.ballot import Ballot, Copy, Vote
from tsc.runtime.station.voting.candidate import SIGNALS, Candidate
from tsc.runtime.station.voting.feed import CosState, Feed, Report
from tsc.runtime.station.voting.health import Health
from tsc.runtime.station.voting.selector import Selector
from tsc.runtime.station.voting.timing import LATEST_S, Timing
from tsc.settings.sections.voting import MAIN

_SLOTS_END_S = 1.0  # with no slot for so long, the receivers stop judging them
_OLDEST_S = LATEST_S + 0.1  # from the start of a codeword
_MOST_AHEAD_S = 1.5
_NEARLY_OVER_S = 60 / BAUD
_READ_S = 0.075  # from the start of a codeword until the block that reports it has surely ended
_BURST_BITS = -32, 66  # preamble and sync; the codeword and the hang-over bit
_MOST_BURSTS = 32


class Voter:
    """All but `selector` needs the core's lock to be held."""

    def __init__(self, channel: RadioChannel, home: Interface, index: int, feeds: Mapping[str, Feed]) -> None:
        """`feeds` has the main receiver's first."""
        self.channel, self.index, self._home = channel, index, home
        settings = channel.settings
        self.candidates: dict[str, Candidate] = {}
        for name, feed in feeds.items():
            further = settings.receivers.get(name)
            same_clock = further is None or further.interface == settings.interface
            timing = Timing(further.delay_ms / 1000 if further else 0.0, same_clock, is_main=further is None)
            health = Health(settings.receiver_silence_s, shared=settings.shared is not None)
            self.candidates[name] = Candidate(name, feed, timing, health, home.rate)
        self.selector = Selector(self.candidates, home.rate, settings.interface, settings.receivers)
        self.on_best: Callable[[int, str], None] = lambda codeword, name: None
        """Told an address codeword, and the receiver that has heard it best so far."""
        self.sound = Sound.QUIET
        """Of all the receivers together."""
        self._ballot = Ballot()
        self._news: list[Vote] = []
        self._latest: Vote | None = None
        self._bursts: deque[tuple[int, int]] = deque(maxlen=_MOST_BURSTS)
        self._now, self._seconds, self._slot_end = 0.0, 0.0, -math.inf
        self._warned: dict[str, tuple[str | None, CosState]] = dict.fromkeys(feeds, (None, CosState.NONE))
        channel.vote = self._vote_on_sound
        channel.slots.activity, channel.slots.lateness = self._activity, self._lateness
        if data_slots := channel.sender.data_slots:
            data_slots.activity, data_slots.lateness = self._activity, self._lateness

    def listen(self, block: Block) -> None:
        """Call it for each block, after the home's ears and before the channel's `watch`."""
        rate, port = self._home.rate, self.channel.port
        now, self._seconds = block.end / rate, (block.end - block.start) / rate
        self._now, arrived = now, []
        for name, each in self.candidates.items():
            reports, steady = each.take_reports(now, self._home.round_trip / 2, block.slipped)
            if not steady:
                self._ballot.forget(name)
            arrived += [(each, report) for report in reports if report.heard or report.misses]
            each.feed.wants_speech = bool(port.call or port.repeat)
            each.feed.slot_end = self._slot_end - each.timing.offset if now < self._slot_end + _SLOTS_END_S else None
        if arrived:
            self._count(arrived)
        if self._latest and now >= self._latest.first.heard.start + _READ_S + self._lateness():
            self.selector.note_codeword(self._latest.best or MAIN, now)  # every receiver has had its say
            self._latest = None
        for vote, copies in self._ballot.close(now):
            self._learn(vote, copies)

    def take_news(self) -> list[tuple[Heard, bool]]:
        """The codewords that have not been heard before, each with whether its timing is sure.

        One is kept until the home has come to its time, as it may not have after a stall.
        """
        if not self._news:
            return []
        due = [vote for vote in self._news if vote.timed.heard.start + _NEARLY_OVER_S <= self._now]
        self._news = [vote for vote in self._news if vote not in due]
        news = [vote for vote in due if not self._ballot.is_outvoted(vote)]
        news.sort(key=lambda vote: vote.timed.heard.start)
        rate, lag = self._home.rate, self.selector.lag
        placed = [(replace(vote.heard, channel=self.index, start=vote.heard.start * rate), vote) for vote in news]
        for heard, _ in placed:
            first, last = (round(heard.start + bits * rate / BAUD) + lag for bits in _BURST_BITS)
            self._bursts.append((first, last))
            if heard.index == 0:
                self.channel.note_repeated(heard.start + lag, heard)
        return [(heard, vote.timed.sure) for heard, vote in placed]

    def take_bursts(self, own: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """Where the voted speech holds signalling. `own` is what the main receiver has found, read or not."""
        if self.candidates[MAIN].trusted:
            self._bursts.extend((first + self.selector.lag, last + self.selector.lag) for first, last in own)
        begun = [burst for burst in self._bursts if burst[0] <= self._now * self._home.rate]
        for burst in begun:
            self._bursts.remove(burst)
        return begun

    def _count(self, arrived: list[tuple[Candidate, Report]]) -> None:
        """Even a receiver that has dropped out may hear an emergency, so every codeword counts."""
        copies = [
            (each, Copy(replace(heard, start=heard.start + each.timing.offset), heard.start, each.timing.sure))
            for each, report in arrived
            for heard in report.heard
        ]
        for each, copy in sorted(copies, key=lambda pair: pair[1].heard.start):
            if -_MOST_AHEAD_S <= self._now - copy.heard.start <= _OLDEST_S:
                each.health.note_codeword()
                vote, is_news = self._ballot.count(each.name, copy)
                self._news += [vote] * is_news
                if copy.heard.index == 0 and vote.best == each.name:
                    self._latest = None if _hangs_up(copy.heard.codeword) else vote
                    self.on_best(copy.heard.codeword, each.name)
        misses = [(each, miss, start + each.timing.offset) for each, report in arrived for start, miss in report.misses]
        for each, miss, start in misses:
            self._count_miss(each, miss, start)
        for each, miss, start in misses:
            if each.timing.same_clock and miss.heard.index == 0:
                self._look_around(miss, start)

    def _count_miss(self, each: Candidate, miss: Miss, start: float) -> None:
        if -_MOST_AHEAD_S <= self._now - start <= _OLDEST_S:
            read = self._ballot.count_miss(each.name, each.feed, miss, start, each.timing.sure)
            self._news += [read] if read else []

    def _look_around(self, miss: Miss, start: float) -> None:
        """A receiver whose fade has taken the header may have the codeword. On one clock, it is known just where."""
        for each in self.selector.voting():
            asked = each.timing.same_clock and self._ballot.awaits(each.name, miss, start)
            if asked and (seen := each.feed.look(miss, start - each.timing.offset)):
                self._count_miss(each, seen, start)

    def _learn(self, vote: Vote, copies: dict[str, Copy]) -> None:
        """The main receiver is the measure of time, and without it any other that has been compared with it."""
        for name, each in self.candidates.items():
            if each.live and name not in vote.copies:
                each.health.note_missed(vote.first.heard.start)
        if measure := next((name for name in self.candidates if name in copies and copies[name].sure), None):
            start = copies[measure].own_start + self.candidates[measure].timing.offset
            for name in copies.keys() - {measure, MAIN}:
                self.candidates[name].timing.note_pair(start - copies[name].own_start)

    def _vote_on_sound(self, sound: Sound, by_cos: bool) -> tuple[Sound, bool]:
        """Given what the channel makes of its main receiver and that one's COS."""
        now, main = self._now, self.candidates[MAIN]
        main.sound, main.cos = sound, CosState.WORKING if by_cos else CosState.NONE
        clear = any(each.trusted and not each.is_busy(now) for each in self.candidates.values())
        for each in self.candidates.values():
            each.watch(now, self._seconds, clear, main.feed.wants_speech)
            if (each.trouble, each.cos) != self._warned[each.name]:
                self._report(each)
        self.sound, by_cos = self._loudest(in_call=main.feed.wants_speech)
        return self.sound, by_cos

    def _loudest(self, in_call: bool) -> tuple[Sound, bool]:
        """With no signal anywhere, what counts is whether the speech that would be repeated is noise."""
        voting = self.selector.voting()
        for signal in reversed(SIGNALS):
            if hearing := [each for each in voting if each.sound is signal]:
                return signal, all(each.cos is CosState.WORKING for each in hearing)
        chosen = self.candidates[self.selector.chosen]
        chosen = chosen if chosen in voting and in_call else voting[0]
        return chosen.sound, chosen.cos is CosState.WORKING

    def _report(self, each: Candidate) -> None:
        (trouble, cos), self._warned[each.name] = self._warned[each.name], (each.trouble, each.cos)
        channel, name = self.channel, each.name
        if each.trouble != trouble:
            channel.warn("receiver_fault", None, name)
            channel.warn("receiver_fault", each.trouble and f"is out of the vote: the receiver {each.trouble}", name)
        if (each.cos is CosState.STUCK) != (cos is CosState.STUCK):
            text = "shows a carrier that never drops; check for interference, and the COS wire"
            channel.warn("stuck_cos", text if each.cos is CosState.STUCK else None, name)
        if (each.cos is CosState.LOST) != (cos is CosState.LOST):
            text = "has lost its COS, and goes by the audio"
            channel.warn("cos_fault", text if each.cos is CosState.LOST else None, name)

    def _lateness(self) -> float:
        return max(each.timing.lateness for each in self.selector.voting())

    def _activity(self, first: float, last: float) -> Activity:
        """With no codeword, a signal at any receiver is a collision."""
        self._slot_end = last / self._home.rate
        found = [
            self._home.activity(self.index, first, last) if each.name == MAIN else each.activity(self._slot_end)
            for each in self.selector.voting()
        ]
        return Activity.SIGNAL if Activity.SIGNAL in found else found[0] or Activity.QUIET


def _hangs_up(codeword: int) -> bool:
    """The transmitter does not follow a radio that is leaving, since it is the others that need CLEAR."""
    return isinstance(word := decode(codeword, Link.RETURN), MAINT) and word.oper == DISCONNECT
