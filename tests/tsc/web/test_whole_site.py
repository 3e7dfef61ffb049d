"""The API in front of the real core and the real daemon."""

import socket
from contextlib import ExitStack

from tests.support.daemons.pipe_site import pipe_site, write_site
from tests.support.programs import free_port
from tests.support.web import TOKEN, client_of, eventually
from tsc.runtime.reload import reload
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site
from tsc.web.client import Client


async def test_an_operator_handles_an_emergency(tmp_path):
    site = load_site(write_site(tmp_path, web={"port": free_port(), "token": TOKEN}, calls={"inactivity_s": 3600}))
    async with simulated_site(site) as (hub, world), client_of(hub) as api:

        async def outcome(name, **fields):
            return (await api.command(name, fields))[1]["outcome"]

        async def ended_calls():
            return (await api.read("/api/calls"))["calls"]

        a, b = world.add_radios(2)
        await world.until(lambda: a.idle and b.idle)
        assert await outcome("send_status", to=str(b.address), status=9) == "delivered"
        assert await outcome("check_radio", radio="20/77") == "unavailable"
        await world.until(a.emergency(b))
        state = await api.read("/api/state")
        (alarm,), (call,) = state["alarms"], state["calls"]
        assert (alarm["subject"], call["emergency"], call["channel"]) == (str(a.address), True, a.channel)
        assert await outcome("acknowledge_alarm", alarm=alarm["alarm"]) == "done"
        assert await outcome("clear_call", call=call["call"]) == "done"
        await world.until(lambda: not a.in_call)
        assert (await api.read("/api/state"))["alarms"] == []
        assert [record["outcome"] for record in await eventually(ended_calls)] == ["cleared"]


async def test_a_refused_radio_is_adopted_and_regrouped_on_the_air(tmp_path):
    sections = {"site": {"access": "listed"}, "units": ["20/1"], "calls": {"inactivity_s": 3600}}
    site = load_site(write_site(tmp_path, web={"port": free_port(), "token": TOKEN}, **sections))
    before = site.path.read_bytes()
    async with simulated_site(site) as (hub, world), client_of(hub) as api:
        crew, stranger = world.add_radio("20/1", groups=["20/6001"]), world.add_radio("30/2")
        await world.until(stranger.register())
        assert (await api.read("/api/state"))["troubles"][0]["unlisted"]
        await api.post("/api/subscriber", {"address": "30/2", "new": True})
        await api.post("/api/subscriber", {"address": "20/6001", "new": True, "group": True})
        await api.post("/api/incidents", {"name": "Flood", "members": ["20/6001", "30/2"]})
        assert await reload(hub)
        stranger.switch_off()
        stranger.switch_on()
        await world.until(lambda: stranger.idle)
        await world.until(crew.call("20/6001"))
        await world.until(lambda: stranger.in_call)
        assert stranger.channel == crew.channel
    assert site.path.read_bytes() == before


def test_stuck_clients_cost_no_slot_and_do_not_hold_up_a_stop(tmp_path):
    port = free_port()
    with pipe_site(tmp_path, web={"port": port, "token": TOKEN}) as site, ExitStack() as stack:
        for path in ("/api/live", "/api/events", "/static/base.css"):
            stuck = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            stuck.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode() * 100)
        first = site.slot
        a, b = site.add_radios(2)
        assert site.wait(a.call(b)).outcome == "connected"
        last = site.slot
        site.run(0.5)
        assert {sent.slot for sent in site.sent(link="forward", channel=101)} >= set(range(first, last))
        assert Client(f"127.0.0.1:{port}").ask("/api/state", timeout_s=60)["site"]["name"] == "bench"
        assert site.stop() == 0
        assert "Traceback" not in site.daemon_log()
