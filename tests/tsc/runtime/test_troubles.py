"""What an installer is told when real requests fail."""

from contextlib import asynccontextmanager

import pytest
from structlog.testing import capture_logs

from radio_io.modem import Activity
from tests.support.daemons.pipe_site import write_site
from tsc.runtime.troubles import watch
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site

SUBSCRIBERS = {
    "site": {"access": "listed"},
    "fleets": {"water": {"units": "220/2500/201-209", "interfleet": False}, "gas": {"units": "20/1"}},
    "units": [{"address": "20/1002", "name": "Pump", "deny": ["status"]}, {"address": "20/1003", "serial": 5}],
}


@asynccontextmanager
async def site(folder):
    async with simulated_site(load_site(write_site(folder, **SUBSCRIBERS)), speed=float("inf")) as (hub, world):
        world.pacer.paused = True
        yield world, lambda: {each["radio"]: each for each in hub.troubles.latest(100)}, hub


async def test_each_refusal_is_explained_with_its_cure(tmp_path):
    asks = [
        ("21/1001", lambda radio: radio.register(), "20/1001 is listed, so its prefix may be wrong"),
        ("20/6000", lambda radio: radio.register(), "lists its number as a group"),
        ("20/1002", lambda radio: radio.send_status("20/1001", 3), "status was refused: it lacks the right `status`"),
        ("20/1003", lambda radio: radio.register(), "If the radio was replaced"),
        ("20/1004", lambda radio: radio.call("20/1"), "Add that fleet to `interfleet`"),
        ("20/1005", lambda radio: radio.call("20/77"), "it dialled 20/77, which the site file does not list"),
        ("20/1006", lambda radio: radio.call("pabx:204"), "may not dial 204. Add a pattern that fits to `pabx`"),
        ("20/1007", lambda radio: radio.emergency("controller"), "`emergency_to`"),
    ]
    async with site(tmp_path) as (world, troubles, _):
        world.referee.raises = False  # a radio that has a group's address is outside the standard
        for address, ask, advice in asks:
            await world.until(ask(world.add_radio(address, serial=6)))
            assert advice in troubles()[address]["text"]


async def test_a_trouble_is_logged_once_and_ends_with_a_success_or_with_time(tmp_path, monkeypatch):
    async with site(tmp_path) as (world, troubles, _):
        pump, stranger = world.add_radio("20/1002"), world.add_radio("9/9")
        with capture_logs() as lines:
            for _ in range(3):
                await world.until(pump.send_status("controller", 3))
        (line,) = [line for line in lines if line.get("log_level") == "warning"]
        assert (line["radio_name"], line["radio_number"], line["cause"]) == ("Pump", "220/2500/202", "refused")
        assert troubles()["20/1002"]["times"] == 3
        await world.until(pump.send_short_data("controller", "hello"))
        await world.until(stranger.register())
        assert list(troubles()) == ["9/9"]
        monkeypatch.setattr(watch, "KEPT_S", 5)
        await world.sleep(6)
        assert not troubles()


@pytest.mark.parametrize(
    "ask",
    [lambda a: a.register(), lambda a: a.call("20/1001"), lambda a: a.send_status("controller", 3)],
    ids=["registration", "call", "status"],
)
async def test_a_radio_that_misses_every_answer_is_told_from_one_that_is_busy(tmp_path, ask):
    async with site(tmp_path) as (world, troubles, _):
        _, deaf, busy = (world.add_radio(address) for address in ("20/1001", "20/1004", "20/1005"))
        for number in range(8):
            await world.until(busy.send_status("controller", number + 1))
        world.lose(lambda sent: sent.forward and not sent.name.startswith("ALH"), radio=deaf)
        await world.until(ask(deaf))
        assert {radio: each["cause"] for radio, each in troubles().items()} == {"20/1004": "retrying"}


async def test_a_radio_that_registers_again_and_again(tmp_path):
    async with site(tmp_path) as (world, troubles, _):
        radio = world.add_radio("20/1001")
        for _ in range(5):
            assert not troubles()
            await world.until(radio.register())
            await world.sleep(12)
        assert troubles()["20/1001"]["cause"] == "registering"


async def test_signals_that_cannot_be_read_matter_only_until_a_radio_is(tmp_path):
    async with site(tmp_path) as (world, troubles, hub):
        for _ in range(3):
            assert not troubles()
            world.jam(kind=Activity.SIGNAL)
            await world.sleep(1)
            world.unjam()
            await world.sleep(19)
            hub.troubles.look_at_slots()
        assert troubles()[None]["cause"] == "unreadable"
        await world.until(world.add_radio("20/1001").register())
        await world.sleep(1)
        hub.troubles.look_at_slots()
        assert not troubles()
