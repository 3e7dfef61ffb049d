"""Reliable progress, session timers, and asking a silent far end whether it is there."""

import time
from types import SimpleNamespace

import pytest

from tests.support.bare_hub import until
from tests.support.peers.telephone import ELSEWHERE, Phone, connected, through
from tsc.gateways.sip import session
from tsc.gateways.sip.signalling import session_timer
from tsc.model.commands import HangUp, PlaceCall, Proceed
from tsc.model.vocabulary import CallState, Outcome


@pytest.fixture
def clock(monkeypatch):
    """The session's time, which a test moves on with `ahead_s`. The far end never counts as silent."""
    clock = SimpleNamespace(ahead_s=0, monotonic=lambda: time.monotonic() - 10_000 + clock.ahead_s)
    monkeypatch.setattr(session_timer, "time", clock)
    monkeypatch.setattr(session, "time", clock)
    monkeypatch.setattr(session, "RETRY_S", (0, 0))
    return clock


async def test_reliable_progress_is_acknowledged_once_and_in_order_and_an_update_outlives_the_answer(start, phone):
    hub = await start()
    hub.offer()
    invite = await phone.expect("INVITE")
    assert "100rel" in invite.get_header_values("supported")
    for sequence in (7, 7, 9, 8):
        phone.respond(invite, 183, phone.sdp(), Require="100rel", RSeq=sequence)
    await until(lambda: len({each.cseq.seq for each in phone.got("PRACK")}) == 2)
    with Phone(ELSEWHERE) as other:
        await phone.expect(200, phone.follow(invite, "UPDATE", other.sdp()))
        phone.respond(invite, 200, phone.sdp())
        await until(lambda: other.packets)
    hub.step("out", CallState.ENDED)
    assert {each.get_header("rack") for each in phone.got("PRACK")} == {"7 1 INVITE", "8 1 INVITE"}
    assert [(await phone.expect(method)).cseq.seq for method in ("ACK", "BYE")] == [1, 4]


@pytest.mark.parametrize("offers", [True, False])
async def test_a_caller_that_demands_reliable_progress_is_answered_only_after_its_prack(start, phone, offers):
    hub = await start()
    invite = phone.dial("20*1001", Require="100rel", body=phone.sdp() if offers else "")
    call = (await hub.told(PlaceCall)).call
    hub.step(call, CallState.QUEUED)
    progress = await phone.expect(183 if offers else 180)
    hub.step(call, CallState.CONNECTED)
    assert bytes(await phone.expect(progress.status_code)) == bytes(progress)
    assert (progress.get_header("require"), "m=audio" in progress.text, phone.got(200)) == ("100rel", True, [])
    await phone.expect(481, phone.follow(progress, "PRACK", RAck=f"0 {invite.cseq.seq} INVITE"))
    rack = f"{progress.get_header('rseq')} {invite.cseq.seq} INVITE"
    await phone.expect(200, phone.follow(progress, "PRACK", "" if offers else phone.sdp(), RAck=rack))
    answer = await phone.expect(200, invite)
    assert answer.body == b""
    phone.follow(answer, "ACK")
    await until(lambda: hub.speech.lines(call) and phone.packets)


async def test_progress_that_is_never_acknowledged_ends_the_call(start, phone, impatient):
    hub = await start()
    phone.dial("20*1001", Require="100rel")
    hub.step((await hub.told(PlaceCall)).call, CallState.RINGING)
    await phone.expect(500)
    assert (await hub.told(HangUp)).outcome is Outcome.FAILED


@pytest.mark.parametrize("method", ["UPDATE", "INVITE"])
async def test_we_take_a_longer_session_refresh_it_and_clear_it_once_it_is_lost(start, phone, clock, method):
    hub = await start(media_timeout_s=600)
    hub.offer()
    phone.respond(first := await phone.expect("INVITE"), 422, Min_SE="3600")
    invite = await phone.next("INVITE", first)
    assert (invite.get_header("session-expires"), invite.get_header("min-se")) == ("3600", "3600")
    phone.respond(invite, 200, phone.sdp(), Allow=method, Session_Expires="600;refresher=uac")
    await hub.told(Proceed)
    clock.ahead_s = 300
    phone.respond(refresh := await phone.next(method, invite), 491)
    refresh = await phone.next(method, refresh)
    assert refresh.get_header("session-expires") == "600;refresher=uac"
    assert refresh.body == (invite.body if method == "INVITE" else b"")
    phone.respond(refresh, 481)
    assert (await hub.told(HangUp)).outcome is Outcome.FAILED


async def test_a_caller_that_does_not_refresh_its_session_is_cleared(start, phone, clock):
    hub = await start(media_timeout_s=600)
    _, answer, _ = await through(hub, phone, Require="timer", Session_Expires="600")
    assert (answer.get_header("session-expires"), answer.get_header("require")) == ("600;refresher=uac", "timer")
    clock.ahead_s = 300
    await phone.expect(200, phone.follow(answer, "UPDATE", Supported="timer", Session_Expires="600"))
    clock.ahead_s = 600
    sent = len(phone.packets)
    await until(lambda: len(phone.packets) > sent + 15)
    clock.ahead_s = 300 + 600 - 32
    await phone.expect("BYE")
    assert (await hub.told(HangUp)).outcome is Outcome.FAILED


async def test_we_refresh_for_a_caller_that_cannot_and_refuse_too_short_a_session(start, phone):
    hub = await start()
    refusal = await phone.expect(422, phone.dial("20*1001", Supported="timer", Session_Expires="30"))
    assert (refusal.get_header("min-se"), hub.commands) == ("90", [])
    _, answer, _ = await through(hub, phone, Session_Expires="600")
    assert (answer.get_header("session-expires"), answer.get_header("require")) == ("600;refresher=uas", None)


async def test_a_held_call_stays_though_the_pbx_ignores_options(start, phone, request):
    hub = await start(media_timeout_s=1)
    invite = await connected(hub, phone)
    held = await phone.expect(200, phone.follow(invite, "INVITE", phone.sdp(direction="sendonly")))
    phone.follow(held, "ACK")
    impatient = request.getfixturevalue("impatient")
    phone.on_message = lambda message: phone.kind(message) == "OPTIONS" and impatient.undo()
    refresh = await phone.next("INVITE", invite)
    assert refresh.body == held.body
    phone.respond(refresh, 200, phone.sdp(direction="sendonly"))
    await phone.next("ACK", invite)
    await phone.expect(200, phone.follow(invite, "INFO"))
    assert hub.commands == [] and hub.speech.lines("out")


@pytest.mark.parametrize("status", [404, 481, None])
async def test_a_silent_call_that_the_far_end_does_not_know_is_cleared(start, phone, request, status):
    hub = await start(media_timeout_s=1)
    await connected(hub, phone)
    if status:
        phone.respond(await phone.expect("OPTIONS"), status)
    else:
        request.getfixturevalue("impatient")
    assert (await hub.told(HangUp)).outcome is Outcome.FAILED
    await phone.expect("BYE")
