"""One telephone's speech and keys, to and from a switchboard line, or a progress tone in their place."""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable, Iterator
from itertools import islice

import numpy as np
from aiortp import DtmfEvent, RtpPacket

from radio_io.modem.rates import Samples
from tsc.gateways.sip.audio import dtmf, sdp
from tsc.gateways.sip.audio.stream import Stream
from tsc.gateways.sip.audio.timeline import Timeline
from tsc.gateways.sip.audio.tones import Tone, frames_of
from tsc.model.tables import keep_newest
from tsc.settings.sections.sip import SipSettings
from tsc.speech.frames import FRAME, FRAME_S, SILENCE
from tsc.speech.switchboard import Frame, Line, Switchboard

_END_PACKETS = 3
_KEY_VOLUME = 10  # in dB below 0 dBm0
_LONGEST_EVENT = 0xFFFF
_KEY_MEMORY_S, _MOST_KEYS = 2.0, 32


class Media:
    """It is silent until `play` or `join`. `OSError` means that no port is free.

    `hosts` are the address to bind, ours as the far end sees it, and that of the far end's signalling.
    """

    def __init__(
        self,
        settings: SipSettings,
        switchboard: Switchboard,
        hosts: tuple[str, str, str],
        look_up: Callable[[str], Awaitable[str | None]],
        encrypted: bool = False,
    ) -> None:
        self.far: sdp.FarEnd | None = None
        self.on_key: Callable[[str], None] | None = None  # takes the keys, which otherwise sound in the call
        self.has_heard_speech = False
        self._settings, self._switchboard, self._look_up, self._encrypted = settings, switchboard, look_up, encrypted
        self._laws = [sdp.LAWS[name] for name in settings.codecs]
        self.stream = Stream(settings, hosts[0], hosts[2], self._receive)
        self.describer = sdp.Describer((hosts[1], self.stream.port), self._laws, self.stream.encryption)
        self._finding: asyncio.Task[None] | None = None
        self._line: Line | None = None
        self._alone = f"tones {secrets.token_hex(8)}"
        self._tone: Tone | None = None
        self._tone_frames: Iterator[Samples] | None = None
        self._to_radio, self._to_line = 10 ** (settings.gain_to_radio_db / 20), 10 ** (settings.gain_to_line_db / 20)
        # Receiving
        self._timeline = Timeline()
        self._events: dict[tuple[int, int, int], float] = {}  # when each of the latest keys was last heard
        self._their_keys, self._unheard = dtmf.KeyDetector(), SILENCE[:0]
        # Sending
        self._started = False
        self._our_keys = dtmf.KeyDetector()
        self._event: tuple[str, int] | None = None  # the key that is down, and since when

    @property
    def talking(self) -> bool:
        return self._line is not None and self._line.talking

    def offer(self) -> str:
        return self.describer.later_offer(self.far) if self.far else self.describer.first_offer(self._encrypted)

    def answer(self, offer: str) -> str:
        """After a `ValueError` all is as it was."""
        far = sdp.read_description(offer, self._laws, self._encrypted)
        answer = self.describer.answer(far)
        self._accept(far)
        return answer

    def take_answer(self, answer: str) -> None:
        far = sdp.read_description(answer, self._laws, self._encrypted)
        if far.crypto and not self.stream.encryption.has_offered(far.crypto.suite):
            raise ValueError("its encryption is not the one that was offered")
        self._accept(far)

    def play(self, tone: Tone | None) -> None:
        """Play a tone, or silence. The line joins a conference of its own, which gives it a frame every 20 ms."""
        if tone is not self._tone:
            self._tone, self._tone_frames = tone, tone and frames_of(self._settings.tones, tone)
        self._attach(self._alone)

    def join(self, call: str, muted: bool = False) -> None:
        self._tone = self._tone_frames = None
        self._attach(call).muted = muted

    def play_to_call(self, tone: Tone, seconds: float) -> None:
        """The others hear it in place of the telephone."""
        if self._line:
            frames = islice(frames_of(self._settings.tones, tone), round(seconds / FRAME_S))
            self._line.play(np.concatenate(list(frames)))

    def press(self, key: str) -> None:
        if self.on_key:
            self.on_key(key)
        elif self._line:
            self._line.play(dtmf.sound_of(key))

    def close(self) -> None:
        if self._finding:
            self._finding.cancel()
        self.stream.close()
        if self._line:
            self._line.close()

    def _accept(self, far: sdp.FarEnd) -> None:
        self.far = far
        self.stream.use_key(far.crypto)
        if self._finding:
            self._finding.cancel()
        if far.is_named:
            self._finding = asyncio.create_task(self._find(far))
        elif not far.is_nowhere:
            self._aim(far, far.host)

    async def _find(self, far: sdp.FarEnd) -> None:
        """A name that only the far end's own network knows is most likely its own."""
        self._aim(far, await self._look_up(far.host) or self.stream.latch.peer)

    def _aim(self, far: sdp.FarEnd, address: str) -> None:
        shared = far.shares_port and self.describer.shares_port
        self.stream.aim((address, far.port), None if shared else far.report_port)

    def _attach(self, call: str) -> Line:
        if self._line is None or self._line.call != call:
            if self._line:
                self._line.close()
            self._line = self._switchboard.attach(call, self._send_frame)
        return self._line

    # From the telephone

    def _receive(self, packet: RtpPacket) -> None:
        assert self.far
        if packet.payload_type == self.far.payload_type:
            self._receive_speech(packet, self.far.law.decode(packet.payload))
        elif packet.payload_type in (self.describer.event_type, self.far.event_type):
            self._receive_event(packet)
        elif law := next((law for law in self._laws if law.payload_type == packet.payload_type), None):
            self._receive_speech(packet, law.decode(packet.payload))

    def _receive_speech(self, packet: RtpPacket, samples: Samples) -> None:
        self.has_heard_speech = True
        timestamp = self._timeline.place(packet, len(samples), time.monotonic())
        if self._line and timestamp is not None:
            self._line.write(timestamp, samples * self._to_radio)
        if self.on_key and self.far and self.far.event_type is None:
            self._unheard = np.concatenate((self._unheard, samples))
            while len(self._unheard) >= FRAME:
                frame, self._unheard = self._unheard[:FRAME], self._unheard[FRAME:]
                if key := self._their_keys.feed(frame):
                    self.press(key)

    def _receive_event(self, packet: RtpPacket) -> None:
        """All the packets of one key have one timestamp. Any of them will do, so that a loss costs no digit."""
        if len(packet.payload) < 4 or (event := DtmfEvent.parse(packet.payload).event) >= len(dtmf.EVENTS):
            return
        key, now = (packet.ssrc, packet.timestamp, event), time.monotonic()
        last_at, self._events[key] = self._events.pop(key, None), now
        keep_newest(self._events, _MOST_KEYS)
        if last_at is None or now - last_at > _KEY_MEMORY_S:
            self.press(dtmf.EVENTS[event])

    # To the telephone

    def _send_frame(self, frame: Frame) -> None:
        if self.far and self.far.listens:
            if self._tone_frames:
                self._send_speech(self.far, next(self._tone_frames))
            elif not self._send_key(self.far, frame.samples):
                self._send_speech(self.far, frame.samples * self._to_line)
        self.stream.end_frame()

    def _send_speech(self, far: sdp.FarEnd, samples: Samples) -> None:
        self.stream.send(far.payload_type, self.stream.timestamp, far.law.encode(samples), marker=not self._started)
        self._started = True

    def _send_key(self, far: sdp.FarEnd, samples: Samples) -> bool:
        """Send a radio's keypad tone as an event, as menus at the far end expect. Returns whether it did."""
        if far.event_type is None:
            return False
        pressed = self._our_keys.feed(samples)
        if self._event and self._event[0] != self._our_keys.held:
            for _ in range(_END_PACKETS):
                self._send_event(far.event_type, *self._event, end=True)
            self._event = None
        if pressed:
            self._event = (pressed, self.stream.timestamp)
        if self._event:
            self._send_event(far.event_type, *self._event, end=False)
        return self._event is not None

    def _send_event(self, payload_type: int, key: str, since: int, *, end: bool) -> None:
        now = self.stream.timestamp
        duration = min((now - since) % (1 << 32) + (0 if end else FRAME), _LONGEST_EVENT)
        event = DtmfEvent(dtmf.EVENTS.index(key), end, _KEY_VOLUME, duration)
        self.stream.send(payload_type, since, event.serialize(), marker=since == now)
