"""Packets and the floor, with real switchboards and no sockets."""

import asyncio
from collections import deque

import numpy as np
import pytest
from aiortp import RtpPacket

from codec.framing import Link, Sync
from codec.messages import RQS
from radio_io.modem import Receiver, Sound, burst_bits, modulate
from tests.support.signals.tones import strength, tone
from tsc.gateways.network.protocol.context import OpenSpeech
from tsc.gateways.network.rtp import Packet, Stream
from tsc.gateways.network.speech import Speech
from tsc.speech.switchboard import Switchboard

KEY = bytes(range(16))
VOICES = {"origin": 500, "east": 800, "west": 1100}


BOTH_KINDS = pytest.mark.parametrize("srtp", [True, False])


@BOTH_KINDS
def test_a_tool_with_no_key_reads_the_header_and_with_srtp_nothing_more(srtp):
    speech = Packet(b"\x55" * 160, speech=True, timestamp=(1 << 32) + 320)
    packet = RtpPacket.parse(Stream(KEY, True, srtp).seal(speech))
    assert (packet.payload_type, packet.sequence_number, packet.timestamp) == (8, 1, 320)
    assert packet.payload[:160].count(0x55) < 5 if srtp else packet.payload[:160] == speech.payload


def test_a_packet_in_the_clear_is_what_the_first_release_sends():
    released = bytes.fromhex("90080001000000a097f500b41327000100000001737065656368da4b47155b84a29cb60d9225d092b9d1")
    assert Stream(KEY, True, srtp=False).seal(Packet(b"speech", True, 160, 1)) == released


@BOTH_KINDS
def test_only_the_far_end_with_the_key_can_make_a_packet(srtp):
    origin, far = Stream(KEY, True, srtp), Stream(KEY, False, srtp)
    sealed = origin.seal(Packet(b"speech", speech=True))
    assert origin.open(sealed) is None and Stream(bytes(16), False, srtp).open(sealed) is None
    assert far.open(Stream(KEY, True, not srtp).seal(Packet(b"speech"))) is None and far.open(sealed * 100) is None
    for at in range(len(sealed)):
        assert far.open(sealed[:at]) is None
        assert far.open(sealed[:at] + bytes([sealed[at] ^ 1]) + sealed[at + 1 :]) is None
    assert far.open(sealed) == Packet(b"speech", speech=True)


@BOTH_KINDS
def test_packets_are_taken_once_in_any_order_also_where_the_sequence_number_wraps(srtp):
    origin, far = Stream(KEY, True, srtp), Stream(KEY, False, srtp)
    first, *between, second, third, fourth = (origin.seal(Packet(b"")) for _ in range((1 << 16) + 1))
    assert all(far.open(each) for each in between[::20_000])
    taken = [far.open(each) is not None for each in (fourth, second, fourth, third, second, first)]
    assert taken == [True, True, False, True, False, False]


class Star:
    """Three sites in one call. A packet takes `delay` frames."""

    def __init__(self, delay=2, data=False):
        self.delay, self.frame, self.on_the_way = delay, 0, deque()
        self.boards = {name: Switchboard() for name in VOICES}
        self.speech = {name: Speech(self.boards[name], self._sender(name), lambda *_: None) for name in VOICES}
        for name in ("east", "west"):
            self.speech["origin"].open(OpenSpeech((name, "t"), "call", (name, 1), KEY + name.encode(), True, data))
            self.speech[name].open(OpenSpeech(("origin", "t"), "call", ("origin", 1), KEY + name.encode(), False, data))

    def _sender(self, name):
        return lambda data, place: self.on_the_way.append((self.frame + self.delay, data, name, place[0]))

    def next_frame(self):
        self.frame += 1
        while self.on_the_way and self.on_the_way[0][0] <= self.frame:
            _, data, sender, recipient = self.on_the_way.popleft()
            self.speech[recipient].receive(data, (sender, 1))

    async def run(self, frames, *talkers, gate_open=()):
        """The voices on each site's channel in the last ten frames."""
        forward = {name: [] for name in VOICES}
        for _ in range(frames):
            self.next_frame()
            for name, board in self.boards.items():
                talks = name in talkers
                heard = tone(VOICES[name], 0.02) * talks
                sound = Sound.VOICE if talks else Sound.QUIET
                block = board.exchange("call", heard, 8000, talks or name in gate_open, sound)
                forward[name].append(heard if block is None else block)
            await asyncio.sleep(0)
        sounds = (np.concatenate(blocks[-10:]) for blocks in forward.values())
        return [{name for name, hertz in VOICES.items() if strength(sound, hertz) > 0.03} for sound in sounds]


@pytest.mark.parametrize("delay", [1, 8])
@pytest.mark.parametrize("talkers", [("east", "west"), ("west", "origin"), tuple(VOICES)])
async def test_of_those_who_start_at_once_the_same_one_is_heard_everywhere(talkers, delay):
    star = Star(delay)
    heard = await star.run(50, *talkers)
    (winner,) = heard[0]
    assert heard == [{winner}] * 3
    heard = await star.run(80, *set(talkers) - {winner})
    assert len(heard[0]) == 1 and heard == [heard[0]] * 3 and winner not in heard[0]
    assert await star.run(60) == [set()] * 3 and not star.on_the_way


@pytest.mark.parametrize("first", VOICES)
async def test_a_talker_keeps_the_floor(first):
    star = Star()
    await star.run(20, first)
    assert await star.run(50, *VOICES) == [{first}] * 3


@pytest.mark.parametrize(("first", "second"), [("origin", "east"), ("east", "origin"), ("east", "west")])
async def test_a_lost_pressel_off_does_not_shut_the_reply_out(first, second):
    star = Star()
    await star.run(20, first)
    await star.run(55, gate_open=[first])
    assert await star.run(30, second, gate_open=[first]) == [{second}] * 3


@pytest.mark.parametrize("rate", [8000, 48000])
async def test_two_modems_in_a_data_call_hear_each_other_at_once_and_without_an_error(rate):
    star, frame = Star(delay=6, data=True), rate // 50
    said = {
        name: [RQS(pfix=prefix, ident1=ident, ident2=7).encode() for ident in range(1, 61)]
        for prefix, name in enumerate(["origin", "east"])
    }
    sent = {
        name: modulate(np.concatenate([burst_bits(Sync.STANDARD.control, [word]) for word in words]), rate)
        for name, words in said.items()
    }
    forward = {name: [] for name in said}
    for at in range(0, 7 * rate, frame):
        star.next_frame()
        if at == rate:
            star.delay = 4  # speech would now be hurried, to shed the delay
        for name, audio in sent.items():
            piece = audio[at : at + frame]
            heard, sound = np.pad(piece, (0, frame - len(piece))), Sound.FFSK if len(piece) else Sound.QUIET
            block = star.boards[name].exchange("call", heard, rate, True, sound)
            forward[name].append(np.zeros_like(heard) if block is None else block)
        await asyncio.sleep(0)
    for listener, talker in (("origin", "east"), ("east", "origin")):
        receiver = Receiver(rate, link=Link.RETURN)
        words = receiver.feed(np.concatenate(forward[listener])[:, None]) + receiver.flush()
        assert [each.codeword for each in words] == said[talker]
        assert min(each.quality_db for each in words) > 15
    assert not star.on_the_way


async def test_speech_from_another_host_or_for_a_call_that_has_ended_is_refused():
    star = Star()
    east, far = star.speech["east"], Stream(KEY + b"east", True)
    east.receive(far.seal(Packet(b"\x55" * 160, speech=True)), ("west", 1))
    east.receive(b"", ("origin", 1))
    east.receive(far.seal(Packet(b"\x55" * 160, speech=True)), ("origin", 7))
    assert east.refused == 2
    east.close(("origin", "t"))
    east.receive(far.seal(Packet(b"\x55" * 160, speech=True)), ("origin", 1))
    assert east.refused == 3 and not star.boards["east"].lines("call")
