import dataclasses
import importlib.util
import socket

import pytest

from tests.support.bare_hub import until
from tests.support.peers.telephone import ELSEWHERE, HERE, Phone, gateway, sip_section
from tsc.gateways.sip import routing
from tsc.model.commands import PlaceCall
from tsc.runtime.hub import StartupError

ACCOUNT = {"mode": "register", "username": "700", "password": "secret"}


async def test_a_registration_follows_the_pbxs_terms_and_is_withdrawn_at_the_end(tmp_path, phone):
    async with gateway(tmp_path, sip_section(phone.port, ACCOUNT)) as hub:
        phone.respond(first := await phone.expect("REGISTER"), 423, Min_Expires="600")
        second = await phone.next("REGISTER", first)
        assert (second.get_header("expires"), second.call_id) == ("600", first.call_id)
        phone.respond(second, 200, Contact=f"<sip:other@x>;expires=500, {second.get_header('contact')};expires=2")
        renewal = await phone.next("REGISTER", second)
        assert hub.panels["sip"]()["registration"] == "registered"
    assert (await phone.next("REGISTER", renewal)).get_header("expires") == "0"


async def test_a_refused_registration_raises_an_alarm_that_names_the_cure(start, phone):
    hub = await start(ACCOUNT)
    phone.respond(await phone.expect("REGISTER"), 403)
    assert (
        "403 Scripted; check sip.pbx.username and password" in (await until(lambda: hub.alarm("sip_registration"))).text
    )


async def test_alarms_come_and_go_with_the_pbx(start, phone, impatient):
    hub = await start(ACCOUNT | {"check_interval_s": 1})
    await until(lambda: hub.alarm("sip_pbx") and hub.alarm("sip_registration"))
    assert hub.panels["sip"]()["pbx_state"] == "not answering"
    impatient.undo()

    def recovered():
        while phone.inbox:
            phone.respond(phone.inbox.pop(), 200)
        return not hub.live.alarms

    await until(recovered)


async def test_a_check_takes_a_challenge_as_life_and_never_tries_the_password(start, phone):
    hub = await start({"username": "700", "password": "wrong", "check_interval_s": 3600})
    phone.respond(await phone.expect("OPTIONS"), 401, WWW_Authenticate='Digest realm="pbx", nonce="n"')
    await until(lambda: hub.panels["sip"]()["pbx_state"] == "answering")
    assert not any(each.get_header("authorization") for each in phone.inbox)


async def test_a_pbx_is_found_by_name(start, phone, monkeypatch):
    found = [(socket.AF_INET, socket.SOCK_DGRAM, 0, "", (HERE, 0))]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: found)
    hub = await start({"host": "pbx.test", "check_interval_s": 30})
    assert (await phone.expect("OPTIONS")).uri == f"sip:pbx.test:{phone.port}"
    phone.dial("20*1001")
    await hub.told(PlaceCall)


async def test_a_pbx_with_two_addresses_is_reached_when_the_first_is_silent(start, monkeypatch, impatient):
    found = [(socket.AF_INET, socket.SOCK_DGRAM, 0, "", (host, 0)) for host in (HERE, ELSEWHERE)]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: found)
    for name in ("_DNS_INTERVAL_S", "_RELOAD_POLL_S"):  # a new look-up must not bring the first back
        monkeypatch.setattr(routing, name, 0.02)
    with Phone(HERE) as silent, Phone(ELSEWHERE, silent.port) as spare:
        hub = await start({"host": "pbx.test", "port": spare.port})
        hub.offer()
        await spare.expect("INVITE")
        assert silent.got("INVITE")


async def test_a_name_that_a_reload_brings_is_looked_up_at_once(start, phone, monkeypatch):
    asked = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda name, *_: asked.append(name) or [])
    monkeypatch.setattr(routing, "_RELOAD_POLL_S", 0.02)
    monkeypatch.setattr(routing, "_DNS_INTERVAL_S", 3600)
    hub = await start(peers=["old.test"])
    await until(lambda: asked)
    sip = hub.site.settings.sip.model_copy(update={"peers": ["new.test"]})
    hub.site = dataclasses.replace(hub.site, settings=hub.site.settings.model_copy(update={"sip": sip}))
    await until(lambda: asked == ["old.test", "new.test"])


async def test_a_name_that_is_not_found_is_an_alarm_and_no_failure_to_start(start, monkeypatch):
    def not_found(*_):
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", not_found)
    hub = await start({"host": "pbx.test", "check_interval_s": 30})
    assert "not found in DNS" in (await until(lambda: hub.alarm("sip_pbx"))).text


async def test_faults_at_the_start_name_their_cure(start, phone, monkeypatch, tmp_path):
    with pytest.raises(StartupError, match=r"already in use; change sip\.host or sip\.port"):
        await start(port=phone.port)
    with pytest.raises(StartupError, match=r"sip\.pbx\.password: the secret file"):
        await start(ACCOUNT | {"password": {"file": tmp_path / "missing"}})
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(StartupError, match=r"the extra `sip` with: .* -m pip install 'aiortp"):
        await start()
