"""The console at one site, and its radio at another."""

import pytest

from tests.support.bare_hub import until
from tests.support.console import DESK, VOICE_HZ, Desk
from tests.support.daemons.network import network_broker, write_member
from tests.support.programs import free_port
from tests.support.web import TOKEN, WITH_TOKEN, client_of
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site

pytestmark = pytest.mark.multisite


async def test_an_emergency_from_another_site_is_heard_and_answered(tmp_path):
    def member(name, **sections):
        return simulated_site(load_site(write_member(tmp_path, broker, name, **sections)), speed=1)

    def online(hub):
        return sum(site["online"] for site in hub.panels["network"]()["sites"])

    with network_broker(tmp_path) as broker:
        async with (
            member("north", web={"port": free_port(), "token": TOKEN}, console={"addresses": [DESK]}) as (north, _),
            member("east") as (east, world),
            client_of(north) as api,
            api.session.ws_connect("/api/speech", headers=WITH_TOKEN) as socket,
        ):
            desk, radio = Desk(socket, world), world.add_radio("20/1", tone_hz=700)
            await until(lambda: online(east) == online(north) == 2)
            assert (await world.until(radio.emergency(DESK))).outcome == "connected"
            await world.until(radio.talk)
            await world.until(lambda: desk.seconds_of(radio.tone_hz) > 0.2)
            radio.release()
            await desk.press(call=desk.state["calls"][0]["call"])
            assert await desk.is_heard_by(radio)
            assert desk.seconds_of(VOICE_HZ) == 0
            await desk.do("hang_up")
            await world.until(lambda: not radio.in_call)
            desk.reader.cancel()
