"""The whole daemon on simulated air."""

import asyncio

import numpy as np
import pytest

from tests.support.daemons.pipe_site import write_site
from tests.support.signals.tones import strength
from tsc.model.commands import SendStatus
from tsc.model.orders import Slot
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site
from tsc.sim.air.referee import Violation
from tsc.speech.switchboard import Switchboard


@pytest.fixture
def site(tmp_path):
    return load_site(write_site(tmp_path))


async def test_commands_reach_radios_and_a_stop_clears_their_call(site):
    async with simulated_site(site, speed=50) as (hub, world):
        world.pacer.paused = True
        a, b = world.add_radios(2)
        await world.until(a.register())
        assert hub.live.radios[a.address].registered and world.healthy()
        result = asyncio.create_task(hub.execute(SendStatus(to=b.address, status=7)))
        await world.until(result.done)
        assert (result.result().outcome, b.inbox[0].status) == ("delivered", 7)
        await world.until(a.call(b))
        await world.sleep(0.5)
    assert b.calls[0].ending == "cleared"


async def test_paused_air_moves_only_while_it_is_awaited(site):
    async with simulated_site(site, speed=100) as (_, world):
        world.pacer.paused = True
        await world.sleep(1)
        before = world.now
        await asyncio.sleep(0.05)
        assert world.now == before
        with pytest.raises(TimeoutError):
            await world.until(lambda: False, timeout_s=0.05)


async def test_a_violation_is_raised_to_whoever_waits(site, monkeypatch):
    with pytest.raises(Violation):
        async with simulated_site(site) as (_, world):
            monkeypatch.setattr(world.core, "next_slot", lambda: Slot(0, 0, 0))
            await world.sleep(60)


async def test_a_talking_radio_is_heard_by_a_line_and_by_the_other_radio(site):
    async with simulated_site(site, speed=5) as (hub, world):
        world.pacer.paused = True
        hub.speech, frames = Switchboard(), []
        a, b = world.add_radios(2, tone_hz=700)
        await world.until(a.call(b))
        await world.sleep(0.5)
        hub.speech.attach(next(iter(hub.live.calls)), frames.append)
        a.talk(1.5)
        await world.sleep(2)
    assert strength(np.concatenate([frame.samples for frame in frames]), 700) > 0.1
    assert b.ear.seconds_of(700) > 1 and a.ear.seconds_of(700) < 0.2
