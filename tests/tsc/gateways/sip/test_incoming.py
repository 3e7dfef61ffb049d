import dataclasses

import numpy as np
import pytest

from codec.address import Address
from codec.dialling import Telephone
from tests.support.bare_hub import ANN, until
from tests.support.peers.telephone import ELSEWHERE, EXTENSION, HERE, Phone, answered, carries, through
from tsc.gateways.sip import incoming
from tsc.gateways.sip.audio.dtmf import KeyDetector, sound_of
from tsc.model.commands import HangUp, PlaceCall
from tsc.model.vocabulary import CallState, Outcome
from tsc.settings.sections.sip import IncomingRule


async def test_the_caller_hears_how_the_call_stands_and_is_answered_only_on_a_channel(start, phone):
    hub = await start()
    invite = phone.dial("20*1001")
    phone.send(invite)
    placed = await hub.told(PlaceCall)
    assert (placed.sender, placed.to) == (EXTENSION, ANN)
    hub.step(placed.call, CallState.RINGING)
    assert (await phone.expect(180)).body == b""
    hub.step(placed.call, CallState.QUEUED)
    progress = await phone.expect(183)
    await phone.hears(425)
    assert not phone.got(200)

    hub.step(placed.call, CallState.CONNECTED)
    answer = await phone.expect(200)
    assert answer.body == progress.body
    assert bytes(await phone.expect(200)) == bytes(answer)  # again, since no ACK came
    assert hub.speech.lines(placed.call) == ()
    phone.follow(answer, "ACK")
    await until(lambda: hub.speech.lines(placed.call))
    assert hub.commands == []


@pytest.mark.parametrize(
    ("outcome", "status", "cause"),
    [
        (Outcome.BUSY, 486, 17),
        (Outcome.REFUSED, 603, 21),
        (Outcome.NO_ANSWER, 480, 19),
        (Outcome.UNAVAILABLE, 480, 20),
        (Outcome.DENIED, 403, 21),
        (Outcome.QUEUE_TIMEOUT, 503, 34),
    ],
)
async def test_a_failure_on_the_air_is_told_to_the_caller(start, phone, outcome, status, cause):
    hub = await start()
    phone.dial("20*1001")
    hub.step((await hub.told(PlaceCall)).call, CallState.ENDED, outcome=outcome)
    assert f"cause={cause};" in (await phone.expect(status)).get_header("reason")


async def test_the_caller_gives_up(start, phone):
    hub = await start()
    invite = phone.dial("20*1001")
    await hub.told(PlaceCall)
    await phone.expect(200, phone.follow(invite, "CANCEL"))
    await phone.expect(487, invite)
    assert (await hub.told(HangUp)).outcome is Outcome.CANCELLED


async def test_an_answer_that_is_never_acknowledged_frees_the_channel(start, phone, impatient):
    hub = await start()
    call, answer = await answered(hub, phone)
    answer.set_header("To", f"<sip:site@{HERE}>;tag=guessed")
    phone.follow(answer, "ACK")
    assert (await hub.told(HangUp)).call == call
    await phone.expect("BYE")
    assert phone.packets == []


async def test_a_bye_waits_for_the_ack(start, phone):
    hub = await start()
    call, answer = await answered(hub, phone, Record_Route="<sip:near;lr>, <sip:far;lr>")
    hub.step(call, CallState.ENDED)
    await phone.expect(200, phone.request("OPTIONS"))
    assert not phone.got("BYE")
    phone.follow(answer, "ACK")
    assert (await phone.expect("BYE")).get_header_values("route") == ["<sip:near;lr>", "<sip:far;lr>"]


@pytest.mark.parametrize(
    ("method", "user", "headers", "status"),
    [
        ("INVITE", "00441632960123", {}, 404),
        ("INVITE", "pstn%3A0123", {}, 404),
        ("INVITE", "all", {}, 404),
        ("INVITE", "20*1001", {"Require": "precondition"}, 420),
        ("INVITE", "20*1001", {"body": "v=0\r\nm=audio x RTP/AVP 8\r\n"}, 488),
        ("INVITE", "20*1001", {"To": "<sip:site@here>;tag=old"}, 481),
        ("REFER", "20*1001", {}, 405),
        ("REGISTER", "", {}, 405),
        ("BYE", "20*1001", {}, 481),
        ("CANCEL", "20*1001", {}, 481),
    ],
)
async def test_requests_that_never_reach_the_air(start, phone, method, user, headers, status):
    hub = await start()
    await phone.expect(status, phone.request(method, user, **headers))
    await until(lambda: hub.panels["sip"]()["calls"] == 0)
    assert hub.commands == []


async def test_a_line_units_host_may_call_as_that_line_alone(start, phone):
    hub = await start(lines=[{"address": "20/100", "uri": f"desk@{ELSEWHERE}"}])
    with Phone(ELSEWHERE) as desk:
        desk.site_port = phone.site_port
        await desk.expect(403, desk.dial("20*1001", From='"<sip:desk@x>" <sip:other@x>;tag=1'))
        desk.dial("20*1001", From="<sip:desk@x>;tag=1")
        assert (await hub.told(PlaceCall)).sender == Address(20, 100)
    phone.dial("20*1001", From="<sip:desk@x>;tag=1")
    assert (await hub.told(PlaceCall)).sender == Telephone("pstn", "desk")


async def test_a_registered_site_finds_the_number_in_to(start, phone):
    hub = await start({"username": "site"}, incoming=[{"match": "7XXXX", "strip": 1, "to": "20/{number}"}])
    phone.dial("site", To=f"<sip:71001@{HERE}>")
    assert (await hub.told(PlaceCall)).to == ANN


async def test_an_invite_with_no_offer_gets_ours(start, phone):
    hub = await start()
    _, answer = await answered(hub, phone, body="")
    assert "RTP/AVP 8 0 101" in answer.text
    phone.follow(answer, "ACK", phone.sdp("0"))
    assert (await until(lambda: phone.packets))[0].payload_type == 0


async def test_hold_and_a_transfer_to_another_telephone(start, phone):
    hub = await start()
    _, answer, frames = await through(hub, phone)
    held = await phone.expect(200, phone.follow(answer, "INVITE", phone.sdp(direction="sendonly")))
    assert "a=recvonly" in held.text
    await phone.expect(488, phone.follow(answer, "INVITE", phone.sdp("18")))
    await phone.expect(405, phone.follow(answer, "REFER", Refer_To="<sip:00123@x>"))
    with Phone(ELSEWHERE) as other:
        await phone.expect(200, phone.follow(answer, "INVITE", other.sdp()))
        other.media_place = phone.media_place
        other.hum(800)
        await until(lambda: other.packets and carries(frames, 800))


async def test_speech_from_a_stranger_is_neither_heard_nor_answered(start, phone):
    hub = await start()
    _, _, frames = await through(hub, phone)
    with Phone(ELSEWHERE) as stranger:
        stranger.media_place = phone.media_place
        stranger.hum(1100)
        await until(lambda: len(frames) > 15)
        assert not np.any(frames)
        assert stranger.packets == []


async def test_a_telephones_keys_sound_on_the_air_once_each(start, phone):
    hub = await start()
    _, answer, frames = await through(hub, phone)
    await phone.expect(200, phone.follow(answer, "INFO", "Signal=11\r\n", Content_Type="application/dtmf-relay"))
    phone.press("44")

    def keys():
        return "".join(filter(None, map(KeyDetector().feed, frames)))

    await until(lambda: len(keys()) >= 3 and not np.any(frames[-10:]))
    assert keys() == "#44"


@pytest.mark.parametrize("in_band", [False, True])
async def test_a_caller_dials_a_radio_after_a_dial_tone(start, phone, monkeypatch, in_band):
    monkeypatch.setattr(incoming, "BUSY_TONE_S", 0.3)
    hub = await start(incoming=[{"match": "700", "to": "ask"}, {"match": "XX", "to": "20/10{number}"}])
    phone.follow(await phone.expect(200, phone.dial("700", body=phone.sdp("8" if in_band else "8 101"))), "ACK")
    await phone.hears(425)
    if in_band:
        phone.speak(np.concatenate([sound_of(key) for key in "01#"]))
    else:
        phone.press("01#")
    placed = await hub.told(PlaceCall)
    assert placed.to == ANN
    hub.step(placed.call, CallState.ENDED, outcome=Outcome.BUSY)
    await phone.expect("BYE")


async def test_a_reload_changes_the_peers_and_the_dial_plan(start, phone):
    hub = await start()
    with Phone(ELSEWHERE) as other:
        other.site_port = phone.site_port
        await other.expect(403, other.dial("5"))
        changes = {"peers": [ELSEWHERE], "incoming": [IncomingRule(match="5", to=str(ANN))]}
        settings = hub.site.settings.model_copy(update={"sip": hub.site.settings.sip.model_copy(update=changes)})
        hub.site = dataclasses.replace(hub.site, settings=settings)
        other.dial("5")
        assert (await hub.told(PlaceCall)).to == ANN


async def test_a_proxy_may_try_one_radio_after_another_but_not_one_call_by_two_paths(start, phone):
    hub = await start()
    same = {"Call_ID": "hunt", "CSeq": "1 INVITE"}
    phone.dial("20*1002", **same)
    hub.step((await hub.told(PlaceCall)).call, CallState.ENDED, outcome=Outcome.BUSY)
    await phone.expect(486)
    second = phone.dial("20*1001", **same)
    placed = await hub.told(PlaceCall)
    assert placed.to == ANN
    third = phone.dial("20*1001", **same)
    assert (await phone.expect(482)).via[0].branch == third.via[0].branch
    hub.step(placed.call, CallState.CONNECTED)
    assert (await phone.expect(200)).via[0].branch == second.via[0].branch
