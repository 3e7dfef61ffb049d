"""Desks on the WebSocket, against the whole daemon and simulated radios."""

import asyncio

import pytest

from tests.support.console import CREWS, DESK, SECOND_DESK, console_site
from tests.support.peers.map27_pty import plugged_in
from tests.support.peers.map27_terminal import LiveTerminal
from tests.support.web import WITH_TOKEN, eventually
from tsc.model.commands import SetService
from tsc.model.events import CallEvent, Position
from tsc.web.console import speech


@pytest.fixture
async def bench(tmp_path):
    async with console_site(tmp_path) as bench:
        yield bench


async def test_a_desk_hears_what_it_has_chosen_and_every_emergency_but_only_of_its_fleets(bench):
    world, (a, b, c, d) = bench.world, bench.radios
    everything, chosen, idle = [await bench.desk() for _ in range(3)]
    rescue = await bench.desk(await bench.api.user("viewer", ["rescue"]))
    await world.until(a.call(CREWS))
    await world.until(c.emergency(d))
    await everything.shows(lambda state: len(state["calls"]) == 2)
    theirs = everything.state["calls"][1]["call"]
    await everything.do("listen", lambda state: state["calls"][0]["heard"], all=True)
    await chosen.do("listen", lambda state: state["calls"][0]["heard"], only=[CREWS])
    await rescue.do("listen", lambda state: state["calls"][0]["heard"], all=True, only=[theirs, "20/3"])
    await bench.talk(c)
    await bench.talk(b)
    await world.until(lambda: all(desk.seconds_of(b.tone_hz) > 0.7 for desk in (everything, chosen, rescue)))
    assert [desk.seconds_of(c.tone_hz) > 0.7 for desk in (everything, chosen, idle)] == [True] * 3
    assert (idle.seconds_of(b.tone_hz), rescue.seconds_of(c.tone_hz), len(rescue.state["calls"])) == (0, 0, 1)
    assert a.ear.seconds_of(b.tone_hz) > 0.7
    assert await rescue.refused("press", to=CREWS) == "this needs the role dispatcher, and yours is viewer"
    assert (await bench.audited()).count(("viewer rescue", "listened")) == 1

    await bench.api.post("/api/accounts/logout", {"name": "viewer rescue"})
    rescue.frames.clear()
    await bench.talk(b)
    await asyncio.wait_for(rescue.reader, 30)
    assert rescue.frames == []


async def test_a_dispatcher_calls_a_radio_a_group_and_everyone(tmp_path):
    async with console_site(tmp_path, console={"addresses": [SECOND_DESK, DESK]}) as bench:
        world, (a, b, c, _), desk = bench.world, bench.radios, await bench.desk()
        await desk.press(to="20/1")
        assert await desk.is_heard_by(a)
        await desk.do("release", lambda state: not state["sending"])
        await bench.talk(a)
        await world.until(lambda: desk.seconds_of(a.tone_hz) > 0.7)
        assert desk.seconds_of(1200) == 0
        for to, hearer in ((CREWS, b), ("all", c)):
            await desk.do("press", lambda state, to=to: state["sending"] and state["legs"][0]["to"] == to, to=to)
            assert await desk.is_heard_by(hearer)
        await desk.do("hang_up", lambda state: not state["calls"])
        assert await desk.refused("press", to="20/77") == "unavailable"
        assert await desk.refused("press", to="pstn:1") == "the console calls radios and groups, not telephones"
        assert "to: " in await desk.refused("press", to="nobody")
        ended = [(str(each.sender), each.type, each.outcome) for each in world.events_of(CallEvent, state="ended")]
    assert ended[:3] == [
        (DESK, "individual", "completed"),
        (DESK, "group", "completed"),
        (SECOND_DESK, "system_wide", "completed"),
    ]


async def test_a_fleet_hears_the_calls_that_an_incident_group_fetches_its_radios_into(bench):
    world, (a, _, c, _) = bench.world, bench.radios
    assert (await bench.api.post("/api/incidents", {"name": "Fire", "members": [CREWS, "20/3"]}))[0] == 200
    quarry = await bench.desk(await bench.api.user("viewer", ["quarry"]))
    await world.until(a.call(CREWS))
    await quarry.do("listen", lambda state: state["calls"] and state["calls"][0]["heard"], only=["20/3"])
    await world.until(lambda: c.in_call)


async def test_a_radio_calls_the_console_and_writes_to_it(bench):
    world, (a, b, *_) = bench.world, bench.radios
    await bench.desk(await bench.api.user("dispatcher", ["quarry"]))  # not its fleet's address
    assert (await world.until(a.call(DESK))).outcome == "unavailable"
    found = []
    bench.hub.subscribe(lambda stamped: isinstance(stamped.event, Position) and found.append(stamped.event.lat))
    assert ((await world.until(b.send_short_data(DESK, "1.5,2.5"))).outcome, found) == ("accepted", [1.5])

    desk = await bench.desk()
    for what, radio, outcome in (("hang_up", a, "refused"), ("answer", b, "completed")):
        request = radio.call(DESK)
        await desk.shows(lambda state: state["legs"])
        assert (desk.state["legs"][0]["state"], desk.state["legs"][0]["from"]) == ("ringing", str(radio.address))
        await desk.do(what, call=desk.state["legs"][0]["call"])
        if (await world.until(request)).outcome == "connected":
            await desk.press()
            assert await desk.is_heard_by(radio)
            radio.hang_up()
        await desk.shows(lambda state: not (state["legs"] or state["pressed"]))
        assert world.events_of(CallEvent, state="ended")[-1].outcome == outcome


async def test_a_dispatcher_breaks_in_over_a_talking_radio_and_follows_the_call_to_another_channel(bench):
    world, (a, b, c, d) = bench.world, bench.radios
    desk, limited = await bench.desk(), await bench.desk(await bench.api.user("dispatcher", ["rescue"]))
    await world.until(c.call(d))
    await desk.shows(lambda state: state["calls"])
    call, channel = desk.state["calls"][0]["call"], c.channel
    assert await limited.refused("press", call=call) == "that call has ended"
    assert await limited.refused("press", to="20/3") == "20/3 is not in your fleets"
    assert await limited.refused("press", to="all") == "all is not in your fleets"
    c.talk()
    await desk.press(call=call)
    assert await desk.is_heard_by(d)
    assert "20/100 is in another call" in await limited.refused("press", to="20/1")
    c.release()
    await world.sleep(0.5)
    bench.hub.post(SetService(channel=channel, in_service=False))
    await world.until(lambda: d.in_call and d.channel != channel)
    assert await desk.is_heard_by(d)
    await desk.do("hang_up", lambda state: not state["legs"])
    await world.sleep(1)
    assert (c.in_call, d.in_call, a.in_call, b.in_call) == (True, True, False, False)
    assert ("(token)", "broke in") in await bench.audited()


async def test_a_closed_tab_or_a_silent_connection_ends_the_call_but_never_an_emergency(bench, monkeypatch):
    world, (a, b, *_) = bench.world, bench.radios
    desk = await bench.desk()
    await desk.press(to="20/1")
    await desk.socket.close()
    await world.until(lambda: world.events_of(CallEvent, state="ended") and a.idle)

    desk = await bench.desk()
    await desk.press(to="20/1")
    desk.reader.cancel()  # so that pings go unanswered
    monkeypatch.setattr(speech, "LOST_TICKS_WHILE_PRESSED", 2)
    await world.until(lambda: len(world.events_of(CallEvent, state="ended")) == 2 and a.idle)
    await desk.socket.close()
    monkeypatch.setattr(speech, "LOST_TICKS_WHILE_PRESSED", 10_000)

    request = b.emergency(DESK)
    await world.until(lambda: world.events_of(CallEvent, state="ringing", emergency=True))
    desk = await bench.desk()
    assert (await world.until(request)).outcome == "connected"
    await desk.shows(lambda state: state["calls"])
    await desk.press(call=desk.state["calls"][0]["call"])
    assert await desk.is_heard_by(b)
    await desk.socket.close()
    await world.sleep(3)
    (alarm,) = bench.hub.live.alarms.values()
    assert (b.in_call, alarm.event.answered) == (True, True)


async def test_a_recording_is_linked_and_plays_in_pieces_for_its_own_fleet_alone(bench):
    async def linked():
        return [row["recording"] for row in (await api.get("/api/calls", WITH_TOKEN))[1]["calls"] if row["recording"]]

    async def fetch(path, headers):
        async with api.session.get(path, headers=headers) as response:
            return response.status, await response.read()

    world, api, (a, b, *_) = bench.world, bench.api, bench.radios
    await world.until(a.call(b))
    await bench.talk(a)
    a.hang_up()
    await world.until(lambda: not bench.hub.live.calls)
    (path,) = await eventually(linked)
    rescue, quarry = await api.user("viewer", ["rescue"]), await api.user("viewer", ["quarry"])
    status, sound = await fetch(path, rescue)
    assert (status, sound[0]) == (200, 0xFF)
    assert await fetch(path, rescue | {"Range": "bytes=10-19"}) == (206, sound[10:20])
    assert (await fetch(path, rescue | {"Range": "bytes=99999-"}))[0] == 416
    assert (await fetch(path, quarry))[0] == (await fetch("/api/recordings/..%2F/web-token", WITH_TOKEN))[0] == 404
    assert (await bench.audited()).count(("viewer rescue", "played")) == 1


@pytest.mark.map27
async def test_a_map27_port_has_its_speech_on_its_users_console(tmp_path):
    port = {"address": SECOND_DESK, "device": "tty", "auto_answer": True, "speech": {"console": "Dispatcher"}}
    with plugged_in(tmp_path / "tty") as master:
        async with (
            console_site(tmp_path, map27={"ports": [port]}) as bench,
            LiveTerminal().attached(master) as terminal,
        ):
            world, radio, alarms = bench.world, bench.radios[0], bench.hub.live.alarms
            other = await bench.desk()
            await terminal.ask("B0 00")  # the link is up
            await world.until(radio.call(SECOND_DESK))
            await world.until(lambda: [each.event.name for each in alarms.values()] == ["map27_speech"])
            desk = await bench.desk(await bench.api.user("dispatcher"))
            await bench.talk(radio)
            await world.until(lambda: desk.seconds_of(radio.tone_hz) > 0.7 and not alarms)
            assert (desk.state["headset"]["to"], desk.state["sending"], other.frames) == ("20/1", False, [])
            terminal.send("B2 03")  # Transmit On
            await desk.shows(lambda state: state["sending"])
            assert await desk.is_heard_by(radio)
            radio.hang_up()
            await desk.shows(lambda state: not (state["headset"] or state["sending"]))
