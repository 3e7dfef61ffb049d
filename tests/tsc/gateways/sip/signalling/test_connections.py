"""SIP over TCP and TLS."""

import asyncio
import os
import ssl

import pytest
import trustme

from tests.support.bare_hub import until
from tests.support.peers.telephone import ELSEWHERE, HERE, ConnectedPhone, answered, connected, through
from tests.support.programs import free_port
from tsc.gateways.sip import pbx as pbx_module
from tsc.gateways.sip.signalling import transactions
from tsc.model.commands import HangUp, PlaceCall
from tsc.model.vocabulary import CallState, Outcome
from tsc.runtime.hub import StartupError

AUTHORITY = trustme.CA()


def serving(certificate):
    certificate.configure_cert(context := ssl.create_default_context(ssl.Purpose.CLIENT_AUTH))
    return context


def trusting(authority):
    authority.configure_trust(context := ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    return context


@pytest.fixture
def files(tmp_path):
    AUTHORITY.cert_pem.write_to_path(tmp_path / "ca.pem")
    AUTHORITY.issue_cert(HERE).private_key_and_cert_chain_pem.write_to_path(tmp_path / "site.pem")
    return {"ca_file": tmp_path / "ca.pem", "cert_file": tmp_path / "site.pem", "tls_port": free_port()}


@pytest.fixture
async def pbx(monkeypatch):
    monkeypatch.setattr(pbx_module, "RECONNECT_S", 0.05)
    monkeypatch.setattr(transactions, "T2_S", 0.05)
    async with ConnectedPhone() as pbx:
        yield pbx


async def test_messages_may_come_in_pieces_together_and_between_keep_alives(start, pbx):
    hub = await start(at=pbx, port=free_port())
    await pbx.connect(pbx.site_port)
    writer, pbx.send = pbx.writers[-1], lambda message: message
    first, second = (bytes(pbx.dial(f"20*{ident}")) for ident in (1001, 1002))
    for piece in (b"\r\n\r\n\r\n" + first[:30], first[30:-9], first[-9:] + second.replace(b"Content-Length", b"l")):
        writer.write(piece)
        await asyncio.sleep(0.01)
    assert [(await hub.told(PlaceCall)).to.ident for _ in range(2)] == [1001, 1002]


@pytest.mark.parametrize("data", [b"x" * 9000, b"INVITE sip:1@x SIP/2.0\r\nContent-Length: 999999\r\n\r\n"])
async def test_a_connection_with_too_long_a_message_is_closed_and_a_strangers_at_once(start, phone, data):
    hub = await start(tcp=True, port=free_port())
    for host in (HERE, ELSEWHERE):
        reader, writer = await asyncio.open_connection(HERE, phone.site_port, local_addr=(host, 0))
        writer.write(data if host == HERE else b"")
        ended = await asyncio.gather(asyncio.wait_for(reader.read(), 30), return_exceptions=True)
        assert ended == [b""] or isinstance(ended[0], ConnectionResetError)
        writer.close()
    assert hub.panels["sip"]()["refused_messages"] == 1


async def test_a_site_on_udp_listens_on_nothing_else(start, phone):
    await start(port=free_port())
    with pytest.raises(ConnectionRefusedError):
        await asyncio.open_connection(HERE, phone.site_port)


async def test_a_cut_in_a_call_is_an_alarm_and_the_call_goes_on_over_a_new_connection(start, pbx):
    hub = await start(at=pbx, port=free_port(), media_timeout_s=600)
    invite = await connected(hub, pbx)
    pbx.cut()
    pbx.respond(await pbx.next("INVITE", invite), 200, pbx.sdp())
    await until(lambda: not hub.live.alarms)
    raised = [event for event in hub.events if event.kind == "alarm" and event.active]
    assert [(alarm.name, "lost its connection" in alarm.text) for alarm in raised] == [("sip_pbx", True)]
    await pbx.expect(200, pbx.follow(invite, "BYE"))
    assert (await hub.told(HangUp)).outcome is Outcome.COMPLETED


@pytest.mark.parametrize("method", ["BYE", "CANCEL"])
async def test_the_end_of_a_call_waits_for_the_pbx_to_come_back(start, pbx, method):
    hub = await start(at=pbx, port=free_port(), media_timeout_s=1)
    if method == "BYE":
        await connected(hub, pbx)
    else:
        hub.offer()
        pbx.respond(await pbx.expect("INVITE"), 180)
        await until(lambda: hub.commands)
    pbx.go_down()
    await hub.told(HangUp)
    await until(lambda: hub.alarm("sip_pbx"))
    await pbx.listen()
    await pbx.expect(method)
    await until(lambda: not hub.live.alarms)


async def test_a_caller_whose_connection_is_gone_is_answered_and_hung_up_on_a_new_one(start, phone, pbx):
    hub = await start(tcp=True, port=free_port(), media_timeout_s=600)
    await pbx.connect(phone.site_port)
    call, answer = await answered(hub, pbx)
    pbx.cut()
    pbx.inbox.clear()
    pbx.follow(await pbx.expect(200, answer), "ACK")
    await until(lambda: hub.speech.lines(call))
    hub.step(call, CallState.ENDED)
    await pbx.expect("BYE")


async def test_without_a_certificate_the_site_registers_its_end_of_each_connection(start, files):
    async with ConnectedPhone(context=serving(AUTHORITY.issue_cert(HERE))) as pbx:
        hub = await start({"mode": "register", "username": "700"}, at=pbx, ca_file=files["ca_file"])
        pbx.respond(first := await pbx.expect("REGISTER"), 200)
        contact = f"<sip:700@{HERE}:{pbx.writers[0].get_extra_info('peername')[1]};transport=tls>"
        assert first.get_header_values("contact") == [contact]
        call, _, _ = await through(hub, pbx)
        hub.step(call, CallState.ENDED)
        await pbx.expect("BYE")
        pbx.cut()
        old, new = (await pbx.next("REGISTER", first)).get_header_values("contact")
        assert (old, new != contact) == (f"{contact};expires=0", True)


@pytest.mark.parametrize(
    ("certificate", "reason"),
    [
        (lambda: trustme.CA().issue_cert(HERE), "unable to get local issuer certificate"),
        (lambda: AUTHORITY.issue_cert("other.test"), "mismatch"),
        (lambda: AUTHORITY.issue_cert(HERE, not_after=trustme.DEFAULT_NOT_BEFORE.replace(year=2001)), "has expired"),
    ],
    ids=["untrusted", "another's", "expired"],
)
async def test_a_bad_certificate_gets_no_call_and_its_alarm_ends_with_a_good_one(
    start, files, monkeypatch, certificate, reason
):
    monkeypatch.setattr(pbx_module, "RECONNECT_S", 0.2)
    async with ConnectedPhone(context=serving(certificate())) as pbx:
        hub = await start(at=pbx, **files)
        hub.offer()
        assert (await hub.told(HangUp)).outcome is Outcome.UNAVAILABLE
        assert reason in (await until(lambda: hub.alarm("sip_certificate"))).text
        assert (len(hub.live.alarms), pbx.inbox, hub.panels["sip"]()["calls"]) == (1, [], 0)
        AUTHORITY.issue_cert(HERE).configure_cert(pbx.context)
        await until(lambda: not hub.live.alarms)


async def test_a_line_units_certificate_is_checked_too(start, files):
    async with ConnectedPhone(ELSEWHERE, serving(AUTHORITY.issue_cert("other.test"))) as desk:
        hub = await start(lines=[{"address": "20/1002", "uri": desk.contact.strip("<>")}], **files)
        hub.offer(hub.site.settings.sip.lines[0].address)
        assert (await until(lambda: hub.alarm("sip_certificate"))).subject == ELSEWHERE


async def test_a_pbx_that_is_reached_by_tls_may_call_by_nothing_else(start, phone, files):
    async with ConnectedPhone(context=serving(AUTHORITY.issue_cert(HERE))) as pbx:
        hub = await start(at=pbx, **files)
        await phone.expect(403, phone.dial("20*1001"))
        await until(lambda: pbx.writers)
        await pbx.connect(files["tls_port"], trusting(AUTHORITY))
        _, answer, _ = await through(hub, pbx)
        await phone.expect(403, phone.follow(answer, "INVITE", phone.sdp()))


async def test_a_renewed_certificate_is_used_without_a_restart(start, files):
    await start(**files)
    authority = trustme.CA()
    authority.issue_cert(HERE).private_key_and_cert_chain_pem.write_to_path(files["cert_file"])
    os.utime(files["cert_file"], (1, 1))
    async with ConnectedPhone() as caller:
        await caller.connect(files["tls_port"], trusting(authority))
        await caller.expect(200, caller.request("OPTIONS"))


@pytest.mark.parametrize("key", ["ca_file", "cert_file"])
async def test_a_file_that_holds_no_certificate_is_named_at_the_start(start, files, key):
    files[key].write_text("not one")
    with pytest.raises(StartupError, match=rf"sip\.{key}: no certificate"):
        await start(**files)
