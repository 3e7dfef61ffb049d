"""Where the requests within a call go (RFC 3261, 12.2.1.1), and who may steer them."""

import socket

import pytest

from tests.support.bare_hub import until
from tests.support.peers.dns_server import DnsServer
from tests.support.peers.telephone import ELSEWHERE, Phone, answered, connected, through
from tsc.gateways.sip.signalling.dialog import Dialog
from tsc.gateways.sip.signalling.hops import Hop
from tsc.gateways.sip.signalling.hosts import Hosts
from tsc.model.commands import HangUp, Proceed
from tsc.model.vocabulary import CallState


@pytest.fixture
async def far():
    with Phone(ELSEWHERE) as far:
        yield far


async def answer_with(hub, phone, **headers):
    hub.offer()
    response = phone.respond(await phone.expect("INVITE"), 200, phone.sdp(), **headers)
    await hub.told(Proceed)
    return response


@pytest.mark.parametrize("header", ["Contact", "Record_Route"])
@pytest.mark.parametrize("host", [ELSEWHERE, "far.test"])
async def test_ack_and_bye_follow_the_answer(start, phone, far, header, host):
    with DnsServer({"far.test A": [ELSEWHERE]}) as dns:
        hub = await start(dns_server=dns.place)
        await answer_with(hub, phone, **{header: f"<sip:x@{host}:{far.port};lr>"})
        hub.step("out", CallState.ENDED)
        await far.expect("BYE")
    assert far.got("ACK") and not phone.got("ACK") and not phone.got("BYE")


async def test_a_strict_router_is_named_in_the_request_line(start, phone, far):
    hub = await start()
    await answer_with(hub, phone, Record_Route=f"<sip:{ELSEWHERE}:{far.port}>")
    ack = await far.expect("ACK")
    assert (ack.uri, ack.get_header_values("route")) == (f"sip:{ELSEWHERE}:{far.port}", [phone.contact])


async def test_a_contact_that_cannot_be_reached_leaves_the_way_that_the_call_came(start, phone, far, request):
    hub, far.polite = await start(), False
    phone.send(await answer_with(hub, phone, Contact=far.contact))
    await phone.expect("ACK")
    request.getfixturevalue("impatient")
    hub.step("out", CallState.ENDED)
    await phone.expect("BYE")
    assert far.got("BYE")


async def test_the_bye_of_an_incoming_call_follows_its_contact_and_then_a_new_one(start, phone, far):
    hub = await start()
    call, _, _ = await through(hub, phone, Contact=far.contact)
    hub.step(call, CallState.ENDED)
    await far.expect("BYE")
    call, answer, _ = await through(hub, phone)
    await phone.expect(200, phone.follow(answer, "UPDATE", Contact=far.contact))
    hub.step(call, CallState.ENDED)
    await until(lambda: any(bye.call_id == answer.call_id for bye in far.got("BYE")))
    assert not phone.got("BYE")


async def test_a_softphone_behind_nat_is_hung_up_where_it_called_from(start, phone, far):
    hub = await start()
    via = f"SIP/2.0/UDP {ELSEWHERE}:{far.port};branch=z9hG4bKnat;rport"
    call, _, _ = await through(hub, phone, Contact=far.contact, Via=via)
    hub.step(call, CallState.ENDED)
    await phone.expect("BYE")
    assert far.inbox == []


async def test_an_invite_that_may_be_forged_steers_nothing(start, phone, far, impatient):
    hub = await start()
    await answered(hub, phone, Contact=far.contact, Record_Route=f"<sip:{ELSEWHERE}:{far.port};lr>")
    await hub.told(HangUp)
    await phone.expect("BYE")
    assert far.inbox == []


async def test_a_stranger_steers_nothing_with_an_answer_or_within_a_call(start, phone, far):
    hub = await start()
    far.site_port = phone.site_port
    hub.offer(name="first")
    far.respond(await phone.expect("INVITE"), 200, phone.sdp())
    await phone.expect("ACK")
    await hub.told(Proceed)
    phone.inbox.clear()
    invite = await connected(hub, phone)
    await far.expect(403, far.follow(invite, "INVITE", far.sdp()))
    hub.step("out", CallState.ENDED)
    await phone.expect("BYE")
    assert far.inbox == far.packets == []


async def test_the_password_does_not_follow_the_call_to_another_host(start, phone, far):
    hub, far.polite = await start({"username": "700", "password": "secret"}), False
    hub.offer()
    phone.respond(first := await phone.expect("INVITE"), 407, Proxy_Authenticate='Digest realm="pbx", nonce="n"')
    phone.respond(await phone.next("INVITE", first), 200, phone.sdp(), Contact=far.contact)
    await hub.told(Proceed)
    hub.step("out", CallState.ENDED)
    await until(lambda: far.got("BYE"))
    far.respond(far.got("BYE")[0], 401, WWW_Authenticate='Digest realm="pbx", nonce="m"')
    await phone.expect(200, phone.request("OPTIONS"))
    assert not any(b"Authorization" in bytes(message) for message in far.inbox)


PUBLIC = Hop("8.8.4.4", 5060)


@pytest.mark.parametrize(
    ("origin", "contact", "hops"),
    [
        (PUBLIC, "sip:a@9.9.9.9:5070;transport=TCP", [Hop("9.9.9.9", 5070, "tcp"), PUBLIC]),
        (PUBLIC, "sip:a@192.168.1.5", [PUBLIC, Hop("192.168.1.5", 5060)]),
        *((PUBLIC, f"sip:a@{host}", [PUBLIC]) for host in ("127.0.0.1", "224.0.0.1", "255.255.255.255", "0.0.0.0")),
        *((PUBLIC, uri, [PUBLIC]) for uri in ("sip:a@169.254.0.9", "sip:a@[::1]", "sip:a@9.9.9.9:0", "tel:1")),
        (secure := Hop("8.8.4.4", 5061, "tls", "pbx.test"), "sip:a@9.9.9.9", [secure]),
    ],
)
def test_the_ways_that_a_contact_gives(origin, contact, hops):
    """Only the choice is made here. Nothing is sent."""
    dialog = Dialog(remote_target=contact, origins=[origin], proven=True)
    dialog.follow(Hosts(socket.AF_INET))
    assert dialog.hops == hops
