"""A sound card as an `Interface`: opened again and again for as long as it is missing."""

import statistics
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial

from codec.framing import Sync
from radio_io.audio.conditioning import Wiring
from radio_io.audio.ports import AudioInterface
from radio_io.interface import HardwareError, Host
from radio_io.reopening import Reopening
from radio_io.soundcard.alsa.duplex import Duplex
from radio_io.soundcard.alsa.mixer import MixerSetup, set_mixer
from radio_io.soundcard.alsa.pcm import UnsuitableError
from radio_io.soundcard.alsa.reserve import CardReserve
from radio_io.soundcard.choice import Candidate, CardChoice, NoSuchCardError, kernel_candidates
from radio_io.soundcard.messages import Request
from radio_io.soundcard.process import HelperProcess, IsHardwareError, one_at_a_time

_JITTER_S = 0.004
_NO_MIXER = "`mixer` does nothing, since this is not one of the kernel's cards"
_MIXER_AGAIN_S = 5.0  # when a card is plugged in, `alsactl restore` may come after us


class BufferWatch:
    """An underrun can leave more or less audio in PortAudio's buffers than before. This says how much."""

    _BLOCKS = 15

    def __init__(self) -> None:
        self.shift = 0.0
        """Seconds by which the round trip has grown since the card was first opened."""
        self._usual: float | None = None
        self._reports: list[float] = []

    def note(self, round_trip: float, slipped: bool) -> None:
        if slipped:
            self._reports.clear()
        elif len(self._reports) < self._BLOCKS:
            self._reports.append(round_trip)
            if len(self._reports) == self._BLOCKS:
                self.settle(statistics.median(self._reports))

    def settle(self, round_trip: float) -> None:
        self._usual = round_trip if self._usual is None else self._usual
        self.shift = round_trip - self._usual if _JITTER_S < abs(round_trip - self._usual) < 1 else 0.0


class SoundCard(AudioInterface, Reopening):
    """One of the kernel's cards is worked directly, with a reserve. Anything else goes through PortAudio."""

    paced = True

    def __init__(
        self,
        choice: CardChoice,
        sample_rate: int,
        width: int,
        wirings: Sequence[Wiring],
        sync: Sync,
        buffer_s: float,
        round_trip: float | None,
        mixer: MixerSetup | None = None,
    ) -> None:
        """With no `round_trip`, the driver's figure is used. With no `mixer`, the card's is left as it is."""
        AudioInterface.__init__(self, sample_rate, width, wirings, sync, round_trip or 0.0)
        Reopening.__init__(self)
        self.warnings = {"mixer": None, "no_reserve": None}
        self._choice, self._mixer, self._columns = choice, mixer, [wiring.port for wiring in wirings]
        self._request = Request(choice.device, choice.usb_port, sample_rate, width, self.block_frames, buffer_s)
        self._nominal = round_trip
        self._buffers = BufferWatch()
        self._helper: HelperProcess | None = None
        self._mixer_again: threading.Timer | None = None

    def _interrupt(self) -> None:
        if self._helper:
            self._helper.interrupt()

    def _serve(self, host: Host) -> None:
        try:
            self._find_and_serve(host)
        except NoSuchCardError as error:
            self._failed(host, error)
        finally:
            if self._mixer_again:
                self._mixer_again.cancel()

    def _find_and_serve(self, host: Host) -> None:
        if self._choice.means_hardware(cards := kernel_candidates()):
            card = self._choice.pick(cards)
        else:
            self.warnings["mixer"] = _NO_MIXER if self._mixer else None
            try:
                return self._serve_by_portaudio(self._request, host)
            except IsHardwareError as found:
                card = CardChoice(found.name).pick(kernel_candidates())
        try:
            self._serve_directly(card, host)
        except UnsuitableError as error:
            self.warnings["no_reserve"] = f"{card} works, but a stall of the computer will break its slots: {error}"
            request = self._request._replace(hardware_too=True)
            self._serve_by_portaudio(request, host, opened=partial(self._set_mixer, card))

    def _serve_directly(self, card: Candidate, host: Host) -> None:
        with closing(Duplex(card, self._request)) as duplex:
            with one_at_a_time:
                duplex.open()
            self._set_mixer(card)
            reserves = [
                CardReserve(duplex, port, self._columns[index], partial(self.conditioner.ffsk_shaper, index))
                for index, port in enumerate(self.ports)
            ]
            try:
                for port, reserve in zip(self.ports, reserves, strict=True):
                    port.reserve = reserve
                while not self._stopping.is_set():
                    self._serve_block(duplex, reserves, host)
            except HardwareError as error:  # at once, since a card that is in trouble can be slow to close
                self._failed(host, error)
            finally:
                for port in self.ports:
                    port.reserve = None

    def _serve_block(self, duplex: Duplex, reserves: Sequence[CardReserve], host: Host) -> None:
        tick, runs = self.position, duplex.runs
        frames = duplex.read(tick)
        if started := duplex.runs != runs:
            self.warnings["no_reserve"] = None
            self._buffers.settle(duplex.round_trip)
            self._follow(duplex.round_trip)
        with self.right_of_way:
            duplex.write(tick, self.process(frames, host, slipped=started and runs > 0))
            for reserve in reserves:
                reserve.top_up(self.position)
        self._tell_starter(None)

    def _serve_by_portaudio(self, request: Request, host: Host, opened: Callable[[], None] = lambda: None) -> None:
        with closing(HelperProcess(request)) as self._helper:
            try:
                expected, first = self._helper.open(), True
                opened()
                while not self._stopping.is_set():
                    frames, slipped, seen = self._helper.read()
                    self._buffers.note(seen, slipped or first)
                    self._follow(expected)
                    self._helper.write(self.process(frames, host, slipped=slipped and not first))
                    self._tell_starter(None)
                    first = False
            except HardwareError as error:
                self._failed(host, error)

    def _follow(self, expected: float) -> None:
        self._nominal = expected if self._nominal is None else self._nominal
        self.round_trip = self._nominal + self._buffers.shift

    def _set_mixer(self, card: Candidate, again: bool = True) -> None:
        if self._mixer and card.card:
            if self._mixer_again:
                self._mixer_again.cancel()
            self.warnings["mixer"] = "; ".join(set_mixer(card.card.number, self._mixer)) or None
            if again:
                self._mixer_again = threading.Timer(_MIXER_AGAIN_S, self._set_mixer, (card, False))
                self._mixer_again.daemon = True
                self._mixer_again.start()
