"""The gateway between the real core, with simulated radios, and a scripted PBX."""

import pytest

from codec.address import Address
from codec.dialling import Telephone
from tests.support.air.world import GROUP
from tests.support.daemons.pipe_site import write_site
from tests.support.peers.telephone import EXTENSION, Phone, sip_section
from tsc.gateways.sip import gateway, outgoing
from tsc.model.events import CallEvent
from tsc.model.vocabulary import CallState, Outcome
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site
from tsc.sim.radio.request import short_code

DESK = Address(20, 100)
CREW = {"units": "20/1-3", "pabx": ["."], "pstn": ["0."], "short_codes": {1: "0800"}}


@pytest.fixture
async def site(tmp_path, phone, monkeypatch):
    """A hub, a world with one traffic channel whose time moves only while it is awaited, and four radios."""
    monkeypatch.setattr(gateway, "_FAREWELL_S", 0.05)
    section = sip_section(
        phone.port,
        lines=[{"address": str(DESK), "uri": "205"}],
        incoming=[{"match": "600", "to": "all"}, {"match": "999", "to": "20/1", "emergency": True}, {"to": "{number}"}],
        media_timeout_s=600,
        early_media=True,
    )
    phone.site_port = section["port"]
    calls = {"inactivity_s": 3600, "time_limit_s": 86400, "answer_timeout_s": 300, "queue_timeout_s": 3600}
    path = write_site(tmp_path, 1, sip=section, calls=calls, fleets={"crew": CREW})
    async with simulated_site(load_site(path), speed=10) as (hub, world):
        world.pacer.paused = True
        yield hub, world, [world.add_radio(f"20/{ident}", groups=[GROUP]) for ident in range(1, 5)]


async def gets(world, phone, kind, to=None):
    await world.until(lambda: phone.got(kind, to))
    return await phone.expect(kind, to)


async def picks_up(world, phone):
    invite = await gets(world, phone, "INVITE")
    phone.respond(invite, 200, phone.sdp())
    return invite


def last_record(world):
    return world.events_of(CallEvent, state=CallState.ENDED)[-1]


@pytest.mark.parametrize(
    ("party", "number"),
    [
        (Telephone("pabx", "204", 0), "204"),
        (Telephone("pabx", "123456789"), "123456789"),
        (Telephone("pstn", "0" + "1234567890" * 3), "0" + "1234567890" * 3),
        (short_code(1), "0800"),
        (DESK, "205"),
    ],
)
async def test_each_kind_of_number(site, phone, party, number):
    _, world, (radio, *_) = site
    request = radio.call(party)
    invite = await gets(world, phone, "INVITE")
    assert invite.to_addr.uri.user == number
    phone.respond(invite, 180)
    await world.until(lambda: "ACKI(0)" in request.reply_names)
    phone.respond(invite, 200, phone.sdp())
    assert (await world.until(request)).outcome == "connected"
    radio.hang_up()
    await gets(world, phone, "BYE")
    assert last_record(world).outcome is Outcome.COMPLETED


async def test_refusals_become_acknowledgements(site, phone):
    _, world, (radio, _, _, guest) = site
    for status, reply in {486: "ACKV(1)", 603: "ACKV(1)", 480: "ACKV(0)", 404: "ACKX(0)", 503: "ACKX(1)"}.items():
        request = radio.call(EXTENSION)
        phone.respond(await gets(world, phone, "INVITE"), status)
        assert (await world.until(request)).reply_names[-1] == reply
        await phone.expect("ACK")
        phone.inbox.clear()
    for request in (guest.call(EXTENSION), radio.call(Telephone("pstn", "1900"))):
        assert (await world.until(request)).reply_names[-1] == "ACKX(0)"
    assert not phone.got("INVITE")


@pytest.mark.parametrize(("number", "reached"), [("20*1", 1), (f"20*{GROUP.ident}", 4), ("600", 4)])
async def test_a_telephone_calls_a_radio_a_group_or_everyone(site, phone, number, reached):
    hub, world, radios = site
    answer = await gets(world, phone, 200, phone.dial(number))
    phone.follow(answer, "ACK")
    phone.hum(800)
    await world.until(lambda: sum(radio.ear.seconds_of(800) > 0.1 for radio in radios) == reached)
    phone.follow(answer, "BYE")
    await world.until(lambda: not hub.live.calls and all(radio.idle for radio in radios))


async def test_a_telephone_queues_and_an_emergency_from_one_does_not(site, phone):
    _, world, (first, second, third, fourth) = site
    await world.until(second.call(third))
    waiting = phone.dial("20*4")
    await gets(world, phone, 183, waiting)
    answer = await gets(world, phone, 200, phone.dial("999"))
    await world.until(lambda: first.in_call)
    assert first.current_call.emergency
    phone.follow(answer, "ACK")
    phone.follow(answer, "BYE")
    phone.follow(await gets(world, phone, 200, waiting), "ACK")
    await world.until(lambda: fourth.in_call)


async def test_a_telephone_is_included_and_leaves_the_radios_talking(site, phone):
    hub, world, (first, second, *_) = site
    await world.until(first.call(second))
    request = first.include(EXTENSION)
    invite = await picks_up(world, phone)
    assert (await world.until(request)).outcome == "accepted"
    phone.hum(800)
    await world.until(lambda: min(first.ear.seconds_of(800), second.ear.seconds_of(800)) > 0.1)
    phone.follow(invite, "BYE")
    await world.until(lambda: len(hub.live.calls) == 1)
    await world.sleep(1)
    assert first.in_call and second.in_call


async def test_a_telephone_joins_a_group_that_is_talking_and_leaves_it_talking(site, phone):
    hub, world, (first, second, *_) = site
    await world.until(first.call(GROUP))
    answer = await gets(world, phone, 200, phone.dial(f"20*{GROUP.ident}"))
    phone.follow(answer, "ACK")
    host, entry = hub.live.calls.values()
    assert (entry.joins, entry.channel) == (host.call, host.channel)
    phone.hum(800)
    await world.until(lambda: min(first.ear.seconds_of(800), second.ear.seconds_of(800)) > 0.1)
    phone.follow(answer, "BYE")
    await world.until(lambda: list(hub.live.calls) == [host.call])
    assert first.in_call and second.in_call and hub.speech.lines(host.call) == ()


async def test_an_emergency_clears_a_line_units_ordinary_call_before_it_rings_but_no_other_emergency(site, phone):
    _, world, (first, second, third, _) = site
    ordinary = first.call(DESK)
    await picks_up(world, phone)
    await world.until(ordinary)
    emergency = second.emergency(DESK)
    await world.until(lambda: phone.got("INVITE"))
    assert [each.method for each in phone.inbox[:3]] == ["ACK", "BYE", "INVITE"]
    await picks_up(world, phone)
    assert (await world.until(emergency)).outcome == "connected"
    assert last_record(world).outcome is Outcome.PREEMPTED

    phone.inbox.clear()
    third.emergency(DESK)
    await gets(world, phone, "INVITE")
    assert second.in_call and not phone.got("BYE")


async def test_a_diversion_leads_a_telephone_to_a_line_unit_but_never_outside(site, phone):
    _, world, (radio, *_) = site
    assert (await world.until(radio.divert(Telephone("pstn", "0123")))).outcome == "accepted"
    phone.follow(await gets(world, phone, 480, phone.dial("20*1")), "ACK")
    assert not phone.got("INVITE")

    assert (await world.until(radio.divert(DESK))).outcome == "accepted"
    with Phone() as caller:
        caller.site_port = phone.site_port
        invite = caller.dial("20*1")
        await picks_up(world, phone)
        caller.follow(await gets(world, caller, 200, invite), "ACK")
        caller.hum(800)
        await phone.hears(800)
        assert [event.channel for event in world.events_of(CallEvent, state=CallState.CONNECTED)] == [None]


async def test_a_site_that_stops_hangs_up(tmp_path, phone):
    section = sip_section(phone.port)
    phone.site_port = section["port"]
    async with simulated_site(load_site(write_site(tmp_path, sip=section)), speed=10) as (_, world):
        world.add_radio("20/1")
        phone.follow(await gets(world, phone, 200, phone.dial("20*1")), "ACK")
    await phone.expect("BYE")


async def rings_aloud(world, phone):
    invite = await gets(world, phone, "INVITE")
    phone.respond(invite, 183, phone.sdp())
    phone.hum(800)
    return invite


async def test_a_radio_hears_the_line_before_the_answer_and_pays_only_from_then(site, phone):
    hub, world, (radio, *_) = site
    radio.call(EXTENSION)
    invite = await rings_aloud(world, phone)
    await world.until(lambda: radio.ear.seconds_of(800) > 0.1)
    await world.sleep(3)
    answered_at = world.now
    phone.respond(invite, 200, phone.sdp())
    await gets(world, phone, "ACK")
    await world.sleep(1)
    phone.follow(invite, "BYE")
    await world.until(lambda: not hub.live.calls)
    assert last_record(world).outcome is Outcome.COMPLETED
    assert 0 < last_record(world).duration_s <= world.now - answered_at


@pytest.mark.parametrize(("status", "outcome"), [(486, Outcome.BUSY), (None, Outcome.CANCELLED)])
async def test_a_call_that_only_rang_is_not_recorded_as_connected(site, phone, monkeypatch, status, outcome):
    monkeypatch.setattr(outgoing, "BUSY_TONE_S", 0.2)
    hub, world, (radio, *_) = site
    radio.call(EXTENSION)
    invite = await rings_aloud(world, phone)
    await world.until(lambda: radio.in_call)
    if status:
        phone.respond(invite, status)
    else:
        radio.hang_up()
        await gets(world, phone, "CANCEL")
    await world.until(lambda: radio.idle and not hub.live.calls)
    record = last_record(world)
    assert (record.outcome, record.setup_s, record.duration_s) == (outcome, None, 0)


@pytest.mark.parametrize("emergency", [False, True], ids=["no channel is free", "an emergency"])
async def test_otherwise_the_radio_waits_for_the_answer(site, phone, emergency):
    hub, world, (radio, second, third, _) = site
    if not emergency:
        await world.until(second.call(third))
    request = radio.emergency(DESK) if emergency else radio.call(EXTENSION)
    await rings_aloud(world, phone)
    await world.until(lambda: "ACKI(0)" in request.reply_names)
    await world.sleep(6)
    assert list(hub.live.calls.values())[-1].state is CallState.RINGING
