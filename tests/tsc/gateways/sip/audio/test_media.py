"""A telephone's speech while the PBX moves it about, encrypted, and with its reports."""

import base64

import numpy as np
import pytest
from aiortp import RtpPacket
from aiortp.packet import RtcpByePacket, RtcpPacket, RtcpSenderInfo, RtcpSrPacket
from pylibsrtp import Policy, Session

from tests.support.bare_hub import until
from tests.support.peers.dns_server import DnsServer
from tests.support.peers.telephone import ELSEWHERE, HERE, Phone, answered, carries, through
from tsc.gateways.sip.audio import reports
from tsc.gateways.sip.audio.dtmf import KeyDetector
from tsc.gateways.sip.audio.latch import Latch
from tsc.gateways.sip.audio.timeline import Timeline
from tsc.model.commands import HangUp
from tsc.model.vocabulary import CallState, Outcome
from tsc.speech.jitter import JitterBuffer


@pytest.fixture
async def other():
    with Phone(ELSEWHERE) as other:
        yield other


async def flows_to(phone, count=5):
    before = len(phone.packets)
    await until(lambda: len(phone.packets) >= before + count)


async def test_a_late_packet_from_the_old_port_does_not_pull_the_speech_back(start, phone, other):
    hub = await start()
    _, answer, _ = await through(hub, phone)
    phone.say_one_packet()
    await phone.expect(200, phone.follow(answer, "UPDATE", other.sdp()))
    phone.say_one_packet()
    await flows_to(other, 15)


async def test_a_refresh_keeps_the_address_that_was_learnt_behind_nat(start, phone, other):
    hub = await start()
    _, answer, _ = await through(hub, phone, body=other.sdp())
    phone.say_one_packet()
    await flows_to(phone)
    await phone.expect(200, phone.follow(answer, "INVITE", other.sdp()))
    await flows_to(phone, 15)


def test_a_source_that_the_move_did_not_change_is_learnt_again_but_not_from_one_packet():
    latch, public = Latch("nat"), ("nat", 40000)
    latch.expect(("private", 4000))
    assert latch.take(public, 0)
    latch.expect(("private", 4002))
    assert not latch.take(public, 5) and latch.place == ("private", 4002)
    assert [latch.take(public, 5) for _ in range(30)][-1] and latch.place == public


@pytest.mark.parametrize("outgoing", [True, False])
async def test_an_offer_right_behind_the_first_answer_has_the_last_word(start, phone, other, outgoing):
    hub = await start()
    if outgoing:
        hub.offer()
        phone.respond(first := await phone.expect("INVITE"), 200, phone.sdp())
    else:
        _, first = await answered(hub, phone, body="")
        phone.follow(first, "ACK", phone.sdp())
    await phone.expect(200, phone.follow(first, "INVITE", other.sdp()))
    await flows_to(other)


async def test_a_transfer_with_no_offer_reaches_a_party_with_the_other_law(start, phone, other):
    hub = await start()
    _, answer, _ = await through(hub, phone, body=phone.sdp("8"))
    offer = await phone.expect(200, phone.follow(answer, "INVITE"))
    assert "RTP/AVP 8 0 101" in offer.text
    await phone.expect(491, phone.follow(answer, "UPDATE", phone.sdp()))
    phone.follow(offer, "ACK", other.sdp("0"))
    assert (await until(lambda: other.packets))[0].payload_type == 0


@pytest.mark.parametrize("known", [True, False])
async def test_a_name_in_the_description_is_looked_up_or_else_is_the_pbx(start, phone, other, known):
    with DnsServer({"media.test A": [ELSEWHERE]} if known else {}) as dns:
        hub, party = await start(dns_server=dns.place), other if known else phone
        await through(hub, phone, body=party.sdp().replace(f"c=IN IP4 {party.host}", "c=IN IP4 media.test"))
        await flows_to(party)


@pytest.mark.parametrize(
    ("step", "sequence_step", "ssrc", "most_lost"),
    [(-7000, 0, 1, 0), (-160, 0, 1, 0), (7000, 0, 1, 0), (-7000, 0, 2, 0), (-7000, -5000, 1, 0), (-7000, -44, 1, 4)],
)
def test_a_clock_that_steps_loses_no_speech(step, sequence_step, ssrc, most_lost):
    timeline, buffer, heard = Timeline(), JitterBuffer(), []
    for number in range(1, 97):
        after = number > 50
        sequence, timestamp = (number + after * sequence_step) % 2**16, (160 * number + after * step) % 2**32
        packet = RtpPacket(8, 0, sequence, timestamp, ssrc if after else 1)
        buffer.write(timeline.place(packet, 160, number * 0.02), np.full(160, number, np.float32))
        heard += [] if (frame := buffer.read()) is None else [frame[0]]
    assert len(set(range(1, 95)).difference(heard)) <= most_lost


def test_a_late_packet_and_a_pause_keep_their_places():
    timeline = Timeline()
    arrivals = [(1, 160, 0.02), (3, 480, 0.06), (2, 320, 0.07), (4, 8480, 1.06)]
    places = [timeline.place(RtpPacket(8, 0, sequence, stamp, 1), 160, at) for sequence, stamp, at in arrivals]
    assert places == [160, 480, 320, 8480]


@pytest.mark.parametrize(("ssrc", "step"), [(8, -1600), (7, -7000)])
async def test_keys_still_count_after_the_source_or_its_clock_has_changed(start, phone, ssrc, step):
    hub = await start()
    _, _, frames = await through(hub, phone)
    phone.timestamp = 80000
    phone.press("4")
    phone.ssrc, phone.timestamp = ssrc, phone.timestamp + step
    phone.press("42")
    await until(lambda: "".join(filter(None, map(KeyDetector().feed, frames))) == "442")


@pytest.mark.parametrize("shared", [False, True], ids=["own port", "rtcp-mux"])
async def test_reports_say_what_was_sent_and_lost_and_end_with_a_bye(start, phone, monkeypatch, shared):
    monkeypatch.setattr(reports, "INTERVAL_S", 0.05)
    hub = await start()
    if shared:
        phone.unprotect = lambda data: phone.reports.append(data) or data if 200 <= data[1] <= 201 else data
    call, answer, _ = await through(hub, phone, body=phone.sdp() + "a=rtcp-mux\r\n" * shared)
    assert ("a=rtcp-mux" in answer.text) == shared
    theirs = bytes(RtcpSrPacket(7, RtcpSenderInfo(0x1234_5678_9ABC_DEF0, 0, 0, 0)))
    (phone.rtp if shared else phone.rtcp).socket.sendto(theirs, (HERE, phone.media_place[1] + (not shared)))
    await flows_to(phone)
    for sequence in (1, 2, 5):
        phone.rtp.socket.sendto(RtpPacket(8, 0, sequence, 160 * sequence, 7, bytes(160)).serialize(), phone.media_place)

    def about_all_three():
        sent = (RtcpPacket.parse(each)[0] for each in phone.reports)
        return next((each for each in sent if each.reports and each.reports[0].highest_sequence == 5), None)

    report = await until(about_all_three)
    assert (report.ssrc, report.sender_info.octet_count) == (
        phone.packets[0].ssrc,
        160 * report.sender_info.packet_count,
    )
    assert (report.reports[0].ssrc, report.reports[0].packets_lost, report.reports[0].lsr) == (7, 2, 0x56789ABC)
    hub.step(call, CallState.ENDED)
    await until(lambda: isinstance(RtcpPacket.parse(phone.reports[-1])[-1], RtcpByePacket))


def encrypted(phone, key, suite="AES_CM_128_HMAC_SHA1_80", profile=Policy.SRTP_PROFILE_AES128_CM_SHA1_80):
    """The phone's description. From now on it encrypts, and reads the site's key from the site's description."""
    phone.protect = Session(Policy(key, Policy.SSRC_ANY_OUTBOUND, srtp_profile=profile)).protect

    def take_key(message):
        if "a=crypto" in message.text:
            theirs = base64.b64decode(message.text.partition("inline:")[2].split()[0])
            phone.unprotect = Session(Policy(theirs, Policy.SSRC_ANY_INBOUND, srtp_profile=profile)).unprotect

    phone.on_message = take_key
    lines = f"a=crypto:1 F8_128_HMAC_SHA1_80 inline:AAAA\r\na=crypto:2 {suite} inline:{base64.b64encode(key).decode()}"
    return f"{phone.sdp().replace('RTP/AVP', 'RTP/SAVP')}{lines}|2^31\r\n"


@pytest.mark.parametrize(
    ("length", "suite", "profile"),
    [
        (30, "AES_CM_128_HMAC_SHA1_32", Policy.SRTP_PROFILE_AES128_CM_SHA1_32),
        (44, "AEAD_AES_256_GCM", Policy.SRTP_PROFILE_AEAD_AES_256_GCM),
    ],
)
async def test_encrypted_speech_passes_both_ways_also_under_a_new_key(start, phone, length, suite, profile):
    hub = await start({"srtp": True})
    _, answer, frames = await through(hub, phone, body=encrypted(phone, b"a" * length, suite, profile))
    assert f"a=crypto:2 {suite} inline:" in answer.text
    await phone.expect(200, phone.follow(answer, "UPDATE", encrypted(phone, b"b" * length, suite, profile)))
    phone.hum(800)
    await until(lambda: carries(frames, 800))
    assert len(phone.packets[-1].payload) == 160
    await phone.expect(488, phone.follow(answer, "UPDATE", phone.sdp()))


async def test_where_srtp_is_demanded_nothing_plain_is_taken(start, phone):
    hub = await start({"srtp": True})
    await phone.expect(488, phone.dial("20*1001"))
    hub.offer()
    invite = await phone.expect("INVITE")
    assert "RTP/SAVP" in invite.text
    phone.respond(invite, 200, phone.sdp())
    assert (await hub.told(HangUp)).outcome is Outcome.FAILED
    assert phone.packets == []

    _, _, frames = await through(hub, phone, body=encrypted(phone, b"a" * 30))
    phone.protect = bytes
    phone.hum(800)
    await until(lambda: len(frames) > 15)
    assert not np.any(frames)
