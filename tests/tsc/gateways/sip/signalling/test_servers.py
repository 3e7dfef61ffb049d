"""Finding the PBX by SRV records, and going to the next when one fails (RFC 3263)."""

import socket
from collections import Counter

import pytest

from tests.support.bare_hub import until
from tests.support.peers.dns_server import DnsServer
from tests.support.peers.telephone import ELSEWHERE, HERE, Phone
from tsc.gateways.sip.signalling.hops import Hop, Server
from tsc.gateways.sip.signalling.hosts import Hosts
from tsc.model.commands import HangUp, PlaceCall, Proceed
from tsc.model.vocabulary import Outcome, Severity

BY_NAME = {"host": "pbx.test", "port": None}
ADDRESSES = {"first.test A": [ELSEWHERE], "second.test A": [HERE]}


@pytest.fixture
async def first():
    with Phone(ELSEWHERE) as first:
        yield first


@pytest.fixture
async def dns(first, phone):
    records = [f"20 0 {phone.port} second.test.", f"10 0 {first.port} first.test."]
    with DnsServer(ADDRESSES | {"_sip._udp.pbx.test SRV": records}) as dns:
        yield dns


async def test_a_call_passes_a_dead_server_and_the_next_does_not_try_it(start, dns, first, phone, impatient):
    hub = await start(BY_NAME, dns_server=dns.place)
    first.on_message = lambda _: impatient.undo()
    hub.offer()
    assert (await phone.answer()).uri == "sip:204@pbx.test"
    await hub.told(Proceed)
    alarm = await until(lambda: hub.alarm("sip_server"))
    assert (alarm.subject, alarm.severity, len(hub.live.alarms)) == (f"{ELSEWHERE}:{first.port}", Severity.WARNING, 1)

    first.respond(late := await first.expect("INVITE"), 200, first.sdp())
    await first.expect("BYE")
    hub.offer(name="second")
    await until(lambda: any(each.call_id != late.call_id for each in phone.got("INVITE")))
    assert {each.call_id for each in first.inbox} == {late.call_id}


async def test_a_server_that_is_overloaded_is_passed_and_one_that_refuses_is_not(start, dns, first, phone):
    hub = await start(BY_NAME, dns_server=dns.place)
    hub.offer(name="busy")
    first.respond(await first.expect("INVITE"), 486)
    assert (await hub.told(HangUp)).outcome is Outcome.BUSY
    hub.offer()
    first.respond(await first.expect("INVITE"), 503)
    await phone.answer()
    phone.dial("20*1001")
    await hub.told(PlaceCall)
    assert not hub.live.alarms


async def test_the_registration_moves_to_the_next_server_and_back(start, dns, first, phone, impatient):
    phone.on_message = lambda request: phone.respond(request, 200)
    account = {"mode": "register", "username": "700", "check_interval_s": 1}
    hub = await start(BY_NAME | account, dns_server=dns.place)
    await until(lambda: phone.got("REGISTER") and hub.alarm("sip_server"))
    impatient.undo()
    tried = max(each.cseq.seq for each in phone.got("REGISTER"))
    first.on_message = lambda request: first.respond(request, 200)
    await until(lambda: not hub.live.alarms and first.got("REGISTER")[-1].cseq.seq > tried)


async def test_priority_then_weight_decide_and_the_choice_outlives_a_failure_of_dns(dns):
    server, chosen = Server("pbx.test", transport="tls"), Counter()
    dns.records["_sips._tcp.pbx.test SRV"] = ["1 95 1 first.test.", "1 5 2 first.test.", "2 65535 3 second.test."]
    for _ in range(25):
        hosts = Hosts(socket.AF_INET, (HERE, int(dns.place.partition(":")[2])))
        hops = await hosts.find(server)
        assert hops[2] == Hop(HERE, 3, "tls", "pbx.test")
        chosen[hops[0].port] += 1
    assert chosen[1] > chosen[2]
    for dns.failing in (False, True):
        await hosts.refresh([server])
        assert hosts.known(server) == hops


async def test_a_name_with_a_port_or_with_no_records_is_an_ordinary_host(dns):
    hosts = Hosts(socket.AF_INET, (HERE, int(dns.place.partition(":")[2])))
    assert await hosts.find(Server("second.test", 5070)) == [Hop(HERE, 5070)]
    assert dns.asked == ["second.test A"]
    assert await hosts.find(Server("second.test")) == [Hop(HERE, 5060)]
    assert await hosts.find(Server("second.test", transport="tls")) == [Hop(HERE, 5061, "tls", "second.test")]
