"""Seeded damage to everything that is read from the network. Nothing that the gateway says leaves the process."""

import asyncio
import contextlib
import itertools
import random

import pytest
from aiortp import RtpPacket
from aiosipua import SipMessage
from structlog.testing import capture_logs

from codec.address import Address
from radio_io.modem import Sound
from tests.support.bare_hub import until
from tests.support.peers import telephone
from tests.support.peers.telephone import ELSEWHERE, HERE, Phone, SipHub, sip_section
from tsc.gateways.sip import gateway
from tsc.gateways.sip.audio import reports
from tsc.gateways.sip.audio.dtmf import key_in_info
from tsc.gateways.sip.audio.encryption import Encryption
from tsc.gateways.sip.audio.media import Media
from tsc.gateways.sip.audio.sdp import LAWS, Describer, read_description
from tsc.gateways.sip.signalling import transactions
from tsc.gateways.sip.signalling.dialog import Dialog
from tsc.gateways.sip.signalling.hops import Hop
from tsc.gateways.sip.signalling.messages import Received
from tsc.gateways.sip.signalling.transports import Transports
from tsc.model.commands import PlaceCall
from tsc.model.rate_limit import RateLimit
from tsc.model.vocabulary import CallState
from tsc.runtime.daemon import running_speech
from tsc.speech.frames import SILENCE
from tsc.transport import udp

PIECES = [
    *(bytes([byte]) for byte in b'\0\xff\r\n"<>;:@%,=[]\\ -'),
    b"\r\n\r\n",
    b"9" * 30,
    b"99999",
    "²\u2028".encode(),
]


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(data) + 1)
        pieces = [rng.choice(PIECES), rng.randbytes(2), b"", data[rng.randrange(at + 1) : at]]
        data[at : at + rng.choice([0, 1, 1, 8, 60])] = rng.choice(pieces)
    return bytes(data)


@pytest.fixture
async def cut_off(tmp_path, phone, monkeypatch):
    """A gateway with no limit on its rate, and the list of what it would have sent.

    Where the damage falls depends on each message's length, so neither earlier tests nor a timer may change a message.
    """
    sent = []
    monkeypatch.setattr(telephone, "_numbers", itertools.count(1))
    for name in ("T1_S", "T2_S", "PATIENCE_S"):
        monkeypatch.setattr(transactions, name, 3600)
    monkeypatch.setattr(udp.UdpPort, "send", lambda _, data, place: sent.append((data, place)))
    monkeypatch.setattr(Transports, "connection_to", lambda *_: None)
    monkeypatch.setattr(RateLimit, "allows", lambda *_, **__: True)
    monkeypatch.setattr(RateLimit, "charge", lambda *_: None)
    monkeypatch.setattr(gateway, "_FAREWELL_S", 0)
    phone.send = lambda message: message
    hub = SipHub(tmp_path, sip=sip_section(phone.port, {"username": "700", "password": "secret"}, media_timeout_s=600))
    hub.answering = False
    async with running_speech(hub), (subject := gateway.Gateway(hub)).running():
        yield subject, sent


@pytest.mark.parametrize("seed", [1, 2])
async def test_whole_calls_with_damaged_messages(cut_off, phone, seed):
    (subject, sent), rng = cut_off, random.Random(seed)
    hub, said = subject.hub, 0

    async def say(message):
        nonlocal said
        for data in (damaged(rng, bytes(message)), bytes(message)):
            said += 1
            subject.endpoint.receive(data, Hop(HERE, phone.port))
            await asyncio.sleep(0)

    def last(start):
        return next((SipMessage.parse(data) for data, _ in sent[::-1] if data.startswith(start)), None)

    with capture_logs() as logs:
        for _ in range(60):
            hub.offer(name="out")
            for _ in range(3):
                await asyncio.sleep(0)
            challenge = {"WWW_Authenticate": 'Digest realm="r", nonce="n", qop="auth"'}
            challenge |= {"Require": "100rel", "RSeq": "1", "Session_Expires": "90;refresher=uas"}
            for status in (180, 401, 200):
                await say(phone.respond(last(b"INVITE"), status, phone.sdp(), **challenge))
            await say(phone.dial("20*1001"))
            placed = [command for command in hub.commands if isinstance(command, PlaceCall)]
            assert all(isinstance(command.to, Address) for command in placed)
            calls = ["out", *(command.call for command in placed)]
            hub.commands.clear()
            for call in calls:
                hub.step(call, CallState.CONNECTED)
            await asyncio.sleep(0)
            if answer := last(b"SIP/2.0 200"):
                for method in ("ACK", "INVITE", "UPDATE", "INFO", "PRACK", "CANCEL", "BYE"):
                    await say(phone.follow(answer, method, phone.sdp()))
            for call in calls:
                hub.step(call, CallState.ENDED)
            await asyncio.sleep(0)
            assert {place[0] for data, place in sent if data.startswith((b"SIP/2.0", b"INVITE"))} == {HERE}
            sent[:] = [each for each in sent if each[0].startswith(b"INVITE")][-1:]
    assert [entry for entry in logs if entry["log_level"] == "error"] == []
    assert 0 < subject.endpoint.counts["malformed"] < said / 2


async def test_a_message_is_refused_or_can_be_answered(cut_off, phone):
    rng, answered = random.Random(3), 0
    invite = bytes(phone.dial("20*1001", Record_Route='"a,b" <sip:p;lr>, <sip:q>'))
    for _ in range(2500):
        try:
            received = Received.parse(damaged(rng, invite), Hop(HERE, 5060))
        except ValueError:
            continue
        response = SipMessage.parse(received.response(200, "tag"))
        assert (response.call_id, response.body) == (received.call_id, b"")
        assert Dialog.of_invite(received, "tag", [received.source]).create_request("BYE").call_id == received.call_id
        answered += 1
    assert answered > 600


async def test_descriptions_and_keys(phone):
    rng, laws, answered = random.Random(4), list(LAWS.values()), 0
    key = f"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{'A' * 40}|2^31\r\n"
    offer = (
        phone.sdp("18 0 8 101").replace("/AVP", "/SAVP") + key + "m=video 9 RTP/AVP 96\r\nb=AS:64\r\na=fmtp:96 x\r\n"
    ).encode()
    for _ in range(2500):
        assert key_in_info(damaged(rng, b"Signal=11\r\n").decode(errors="replace")) in [None, *"0123456789*#ABCD"]
        far = None
        with contextlib.suppress(ValueError):
            far = read_description(damaged(rng, offer).decode(errors="replace"), laws)
        if far:
            assert 0 <= far.report_port < 65536
            assert read_description(Describer((HERE, 4000), laws, Encryption()).answer(far), laws).law is far.law
            answered += 1
    assert answered > 600


async def test_rtp_and_rtcp(cut_off, phone, monkeypatch):
    monkeypatch.setattr(reports, "INTERVAL_S", 0)
    (subject, sent), rng, frames = cut_off, random.Random(5), []
    media = Media(subject.hub.site.settings.sip, subject.hub.speech, (HERE, HERE, HERE), look_up=None)
    media.answer(phone.sdp())
    media.join("call")
    subject.hub.speech.attach("call", frames.append)
    for number in range(1500):
        kind, payload = rng.choice([(8, rng.randbytes(160)), (101, rng.randbytes(4))])
        packet = bytearray(RtpPacket(kind, 0, number, 160 * number, 7, payload).serialize())
        packet[0] |= rng.choice([0, 0, 0x10, 0x20, 0x0F])
        media.stream.receive(damaged(rng, packet), (HERE, phone.rtp.port))
        media.stream.receive_report(damaged(rng, sent[-1][0] if sent else b""), (HERE, phone.rtcp.port))
        subject.hub.speech.exchange("call", SILENCE, 8000, False, Sound.QUIET)
        await asyncio.sleep(0)
    media.close()
    assert len(frames) >= 1499
    assert all(len(frame.samples) == 160 and abs(frame.samples).max() <= 1 for frame in frames)


async def test_a_strangers_flood_is_dropped_unread_and_a_call_still_gets_through(start, phone):
    hub, rng = await start(), random.Random(6)
    with Phone(ELSEWHERE) as stranger:
        stranger.site_port = phone.site_port
        for _ in range(40):
            for _ in range(16):
                stranger.send(rng.randbytes(rng.randrange(1, 1500)))
            await asyncio.sleep(0)
    await until(lambda: hub.panels["sip"]()["dropped_messages"])
    invite = phone.dial("20*1001")
    await until(lambda: phone.send(invite) and hub.commands)
    assert [type(command) for command in hub.commands] == [PlaceCall]
