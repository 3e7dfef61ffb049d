import asyncio

import pytest
from aiortp import DtmfEvent

from codec.address import Address
from codec.dialling import Telephone
from codec.shortdata import Format, Payload
from radio_io.modem import Sound
from tests.support.bare_hub import ANN, until
from tests.support.peers.telephone import ELSEWHERE, EXTENSION, HERE, Phone, connected
from tsc.gateways.sip.audio.dtmf import KeyDetector, sound_of
from tsc.model.commands import FinishMessage, HangUp, LineActivity, Proceed, ReportProgress
from tsc.model.directory import Directory, Subscriber
from tsc.model.events import MessageOffer
from tsc.model.vocabulary import CallState, Outcome

DESK = Address(20, 100)
CHALLENGE = 'Digest realm="pbx", nonce="n", qop="auth"'


async def test_it_rings_then_takes_a_channel_with_pips_while_it_waits(start, phone):
    hub = await start(directory=Directory({ANN: Subscriber(name='Van "7"\r\nX: <y>')}))
    hub.offer(Telephone("pstn", "*21#"), emergency=True)
    invite = await phone.expect("INVITE")
    assert invite.uri == f"sip:*21%23@{HERE}:{phone.port}"
    assert (invite.from_addr.display_name, invite.from_addr.uri.user) == ("Van 7X: y", "20*1001")
    assert invite.get_header("priority") == "emergency"
    phone.respond(invite, 180)
    assert (await hub.told(ReportProgress)).state is CallState.RINGING
    assert hub.commands == []

    near = f"<sip:{HERE}:{phone.port};lr>"
    phone.respond(invite, 200, phone.sdp(), Record_Route=f"<sip:far;lr>, {near}")
    await hub.told(Proceed)
    await phone.hears(425)
    hub.step("out", CallState.ENDED)
    bye = await phone.expect("BYE")
    assert bye.uri == f"sip:phone@{HERE}:{phone.port}"
    assert bye.get_header_values("route") == [near, "<sip:far;lr>"]
    assert [(await phone.expect("ACK")).cseq.seq, bye.cseq.seq] == [invite.cseq.seq, invite.cseq.seq + 1]


@pytest.mark.parametrize(
    ("statuses", "outcome"),
    [
        ([486], Outcome.BUSY),
        ([180, 603], Outcome.BUSY),
        ([180, 480], Outcome.NO_ANSWER),
        ([480], Outcome.UNAVAILABLE),
        ([404], Outcome.DENIED),
        ([503], Outcome.OVERLOAD),
        ([302], Outcome.UNAVAILABLE),
        ([401], Outcome.DENIED),
    ],
)
async def test_a_refusal_is_acknowledged_each_time_and_passed_on(start, phone, statuses, outcome):
    hub = await start()
    hub.offer()
    invite = await phone.expect("INVITE")
    final = [phone.respond(invite, status) for status in statuses][-1]
    assert (await hub.told(HangUp)).outcome is outcome
    ack = await phone.expect("ACK")
    assert (ack.via[0].branch, ack.to_addr.tag) == (invite.via[0].branch, "theirs")
    phone.send(final)
    assert bytes(await phone.expect("ACK")) == bytes(ack)
    assert hub.panels["sip"]()["calls"] == 0


async def test_a_dead_pbx_is_tried_five_times_and_raises_an_alarm(start, phone, impatient):
    hub = await start()
    hub.offer()
    assert (await hub.told(HangUp)).outcome is Outcome.UNAVAILABLE
    await until(lambda: len(phone.got("INVITE")) == 5 and hub.alarm("sip_pbx"))
    assert hub.commands == []


async def test_a_call_given_up_is_cancelled_only_once_it_has_arrived_and_a_late_answer_is_hung_up(start, phone):
    hub = await start()
    hub.offer()
    invite = await phone.expect("INVITE")
    hub.step("out", CallState.ENDED, outcome=Outcome.CANCELLED)
    await phone.expect(200, phone.request("OPTIONS"))
    assert not phone.got("CANCEL")
    phone.respond(invite, 180)
    assert (await phone.expect("CANCEL")).via == invite.via
    phone.respond(invite, 200, phone.sdp())
    await phone.expect("ACK")
    await phone.expect("BYE")
    assert hub.commands == []


async def test_a_second_telephone_that_answers_is_hung_up(start, phone):
    hub = await start()
    invite = await connected(hub, phone)
    phone.respond(invite, 200, phone.sdp(), tag="second")
    assert (await phone.expect("BYE")).to_addr.tag == "second"
    assert hub.speech.lines("out")


async def test_an_answer_with_no_g711_is_hung_up(start, phone):
    hub = await start()
    hub.offer()
    phone.respond(await phone.expect("INVITE"), 200, phone.sdp("18"))
    await phone.expect("BYE")
    assert (await hub.told(HangUp)).outcome is Outcome.FAILED


async def test_a_wrong_password_is_tried_once(start, phone):
    hub = await start({"username": "700", "password": "wrong"})
    hub.offer()
    phone.respond(first := await phone.expect("INVITE"), 407, Proxy_Authenticate=CHALLENGE)
    second = await until(lambda: next((each for each in phone.got("INVITE") if each.cseq != first.cseq), None))
    phone.respond(second, 407, Proxy_Authenticate=CHALLENGE)
    assert (await hub.told(HangUp)).outcome is Outcome.DENIED
    await until(lambda: hub.alarm("sip_password"))


async def test_a_line_unit_is_rung_directly_and_never_gets_the_password(start):
    with Phone(ELSEWHERE) as desk:
        lines = [{"address": DESK, "uri": f"sip:desk@{ELSEWHERE}:{desk.port}"}]
        hub = await start({"username": "700", "password": "secret"}, lines=lines)
        assert [hub.router(party) for party in (DESK, ANN, EXTENSION)] == ["sip", None, "sip"]
        hub.offer(DESK)
        desk.respond(await desk.expect("INVITE"), 401, WWW_Authenticate=CHALLENGE)
        assert (await hub.told(HangUp)).outcome is Outcome.DENIED
        assert not any(each.get_header("authorization") for each in desk.inbox)


@pytest.mark.parametrize("to", [Telephone("pstn", "123"), EXTENSION])
@pytest.mark.parametrize(
    "origin",
    [
        {"from_gateway": "sip"},
        {"from_gateway": "network", "sender": EXTENSION},
        {"from_gateway": "network", "sender": DESK},
    ],
)
async def test_an_incoming_call_is_never_passed_on_to_a_number(start, phone, to, origin):
    hub = await start(lines=[{"address": DESK, "uri": "205"}])
    hub.offer(to, **origin)
    assert (await hub.told(HangUp)).outcome is Outcome.DENIED
    hub.offer(DESK, "inside", **origin)
    assert (await phone.expect("INVITE")).to_addr.uri.user == "205"


@pytest.mark.parametrize("limit", [{"max_calls": 1}, {"first_rtp_port": 17000, "last_rtp_port": 17005}])
async def test_the_limit_on_calls_or_ports_lets_an_emergency_through(start, phone, limit):
    hub = await start(**limit)
    hub.offer()
    hub.offer(name="second")
    hub.offer(name="emergency", emergency=True)
    refusal = await hub.told(HangUp)
    assert (refusal.call, refusal.outcome) == ("second", Outcome.OVERLOAD)
    await until(lambda: len({each.call_id for each in phone.got("INVITE")}) == 2)


async def test_an_included_telephone_talks_in_the_host_call_and_leaves_its_own(start, phone):
    hub = await start()
    invite = await connected(hub, phone, joins="host")
    phone.hum(800)
    assert await hub.told(LineActivity) == LineActivity(gateway="sip", call="out")
    assert hub.speech.lines("host")
    await phone.expect(200, phone.follow(invite, "BYE"))
    left = await hub.told(HangUp)
    assert (left.call, left.outcome, hub.speech.lines("host")) == ("out", Outcome.COMPLETED, ())
    assert not phone.got("BYE")


async def test_a_silent_telephone_stays_while_it_answers_and_goes_when_it_has_vanished(start, phone, request):
    hub = await start(media_timeout_s=1)
    await connected(hub, phone)
    probe = await phone.expect("OPTIONS")
    request.getfixturevalue("impatient")
    phone.respond(probe, 405)
    await phone.next("OPTIONS", probe)
    assert (await hub.told(HangUp)).outcome is Outcome.FAILED
    assert hub.speech.lines("out") == ()


async def test_a_radios_keys_go_out_as_events(start, phone):
    hub = await start()
    await connected(hub, phone)
    for key in "155#":
        hub.speech.exchange("out", sound_of(key), 8000, True, Sound.VOICE)
        await asyncio.sleep(0.01)
    hub.speech.exchange("out", sound_of("0") * 0, 8000, True, Sound.VOICE)

    def ends():
        events = [(each.timestamp, DtmfEvent.parse(each.payload)) for each in phone.packets if each.payload_type == 101]
        return {timestamp: event.digit for timestamp, event in events if event.end}

    await until(lambda: len(ends()) == 4)
    assert "".join(ends().values()) == "155#"


@pytest.mark.parametrize(
    ("content", "text", "status", "outcome"),
    [
        ({"status": 9}, "Status 9", 200, Outcome.DELIVERED),
        ({"codewords": Payload.from_text("On site", Format.ASCII).to_codewords()}, "On site", 480, Outcome.UNAVAILABLE),
    ],
)
async def test_a_message_for_a_line_unit_is_an_instant_message(start, phone, content, text, status, outcome):
    hub = await start(lines=[{"address": DESK, "uri": "205"}])
    hub.emit(MessageOffer(gateway="sip", message="m", sender=ANN, recipient=DESK, **content))
    message = await phone.expect("MESSAGE")
    assert (message.text, message.to_addr.uri.user) == (text, "205")
    phone.respond(message, status)
    assert (await hub.told(FinishMessage)).outcome is outcome


async def test_a_text_for_an_extension_goes_to_the_pbx_unless_it_comes_from_a_line(start, phone):
    hub = await start(lines=[{"address": DESK, "uri": "205"}])
    text = {"recipient": Telephone("pabx", "204"), "codewords": Payload.from_text("On site").to_codewords()}
    hub.emit(MessageOffer(gateway="sip", message="m", sender=DESK, **text))
    assert (await hub.told(FinishMessage)).outcome is Outcome.DENIED
    hub.emit(MessageOffer(gateway="sip", message="n", sender=ANN, **text))
    message = await phone.expect("MESSAGE")
    assert (message.text, message.to_addr.uri.user) == ("On site", "204")
    phone.respond(message, 200)


@pytest.mark.parametrize("method", ["BYE", "CANCEL"])
async def test_clearing_outlasts_a_gap_in_the_link(start, phone, request, method):
    hub, phone.polite = await start(), False
    if method == "BYE":
        await connected(hub, phone)
    else:
        hub.offer()
        phone.respond(await phone.expect("INVITE"), 180)
        await hub.told(ReportProgress)
    request.getfixturevalue("impatient")
    hub.step("out", CallState.ENDED)
    await until(lambda: len(phone.got(method)) > 5)


async def test_keys_come_with_the_payload_type_that_we_offered_whatever_the_answer_has(start, phone):
    hub = await start()
    hub.offer()
    phone.respond(await phone.expect("INVITE"), 200, phone.sdp("8 96").replace("rtpmap:101", "rtpmap:96"))
    await hub.told(Proceed)
    hub.step("out", CallState.CONNECTED)
    await until(lambda: hub.speech.lines("out"))
    frames = []
    hub.speech.attach("out", lambda frame: frames.append(frame.samples))
    phone.press("7")
    assert await until(lambda: "".join(filter(None, map(KeyDetector().feed, frames)))) == "7"


async def test_a_request_that_overtakes_the_answer_is_put_off_and_does_not_end_the_call(start, phone):
    hub = await start()
    hub.offer()
    invite = await phone.expect("INVITE")
    phone.respond(invite, 183)
    assert (await phone.expect(500, phone.follow(invite, "UPDATE"))).get_header("retry-after") == "1"
    phone.respond(invite, 200, phone.sdp())
    await phone.expect(200, phone.follow(invite, "UPDATE"))
