"""Which of a channel's transmitters are on the air."""

import math
from collections.abc import Callable, Mapping

from codec.address import Address
from codec.decode import decode
from codec.framing import Link
from codec.messages import GTC
from radio_io.interface import Block
from tsc.model.orders import Mode
from tsc.model.tables import keep_newest
from tsc.runtime.station.channel.radio_channel import RadioChannel
from tsc.runtime.station.latency import Latency, sender_of
from tsc.runtime.station.voting.selector import Selector
from tsc.runtime.station.voting.transmitters import Far, Near, Transmitters
from tsc.settings.sections.voting import MAIN

_MOST_RADIOS = 10_000


class Steering:
    """Every method needs the core's lock to be held."""

    def __init__(
        self,
        channel: RadioChannel,
        port: Transmitters,
        outlets: Mapping[str, Near | Far],
        faults: Mapping[str, Callable[[], str | None]],
        latency: Latency,
    ) -> None:
        """`outlets` has every transmitter, and `faults` says of each further one why it cannot be used."""
        self.channel, self.port = channel, port
        self.selector: Selector | None = None
        self.on_air = list(outlets) if channel.settings.in_simulcast else [MAIN]
        self._outlets, self._faults, self._latency = outlets, faults, latency
        self._warned: dict[str, str | None] = dict.fromkeys(faults)
        self._call: str | None = None
        self._sent_at = -math.inf
        self._use()

    def begin_call_at(self, name: str | None) -> None:
        """A GTC is going out. Until the channel has heard a radio itself, it goes by the control channel."""
        if self.selector and self.port.call != self._call:
            self._call, self.selector.best = self.port.call, name if name and name in self._outlets else MAIN

    def steer(self, block: Block, rate: int) -> None:
        """Call it for each block, before the sender fills it."""
        self.port.block_start, now = block.start, block.start / rate
        for name, fault in self._faults.items():
            if (reason := fault()) != self._warned[name]:
                self._warned[name] = reason
                self.channel.warn("transmitter_fault", None, name)
                self.channel.warn("transmitter_fault", reason and f"cannot transmit: {reason}", name)
        if self.selector is None or self.channel.settings.in_simulcast:
            return
        if self.port.pending:
            self._sent_at = block.end / rate
        sender, [present] = self.channel.sender, self.on_air
        ordered, slotted = sender.ordered, (Mode.CONTROL, Mode.DATA)
        lent = ordered.mode is Mode.TRAFFIC and not (ordered.call or ordered.repeat)  # as for Morse
        wanted = self.selector.best
        if ordered.mode in slotted or lent or wanted not in self._outlets or self._warned.get(wanted):
            wanted = MAIN
        all_out = now >= self._sent_at + self._latency.seconds + self.channel.settings.keying_s[1]
        if wanted != present and (all_out or sender.mode in slotted or self._warned.get(present)):
            self.on_air = [wanted]
            self._use()
            sender.key_afresh(block.start)

    def _use(self) -> None:
        outlets = [self._outlets[name] for name in self.on_air]
        far = next((each for each in outlets if isinstance(each, Far)), None)
        self.port.use([each for each in outlets if isinstance(each, Near)], far)


class Places:
    """Which receiver last heard each radio best. A name means the same place on every channel."""

    def __init__(self, steered: Mapping[int, Steering]) -> None:
        self._steered = steered
        self._places: dict[Address, str] = {}

    def note_heard(self, codeword: int, name: str) -> None:
        if radio := sender_of(decode(codeword, Link.RETURN)):
            self._places.pop(radio, None)
            self._places[radio] = name
            keep_newest(self._places, _MOST_RADIOS)

    def note_sent(self, codeword: int) -> None:
        """A call begins beside its caller, or beside the called radio if the caller is on a line."""
        word = decode(codeword, Link.FORWARD)
        if isinstance(word, GTC) and (steering := self._steered.get(word.chan)):
            steering.begin_call_at(self._places.get(word.address2) or self._places.get(word.address1))
