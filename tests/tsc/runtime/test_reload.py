import asyncio
import os
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

from tests.support.daemons.pipe_site import write_site
from tsc.cli import main
from tsc.runtime import reload
from tsc.settings.changes import changed_keys, reloadable
from tsc.settings.loader import load_site
from tsc.sim.air.live import simulated_site


def alarms(hub):
    return [stamped.event.text for stamped in hub.live.alarms.values() if stamped.event.name == reload.ALARM]


async def test_sighup_applies_new_rights_to_a_large_site_and_keeps_the_call(tmp_path, monkeypatch):
    told = []
    monkeypatch.setattr(reload, "notify", told.append)
    async with simulated_site(load_site(write_site(tmp_path))) as (hub, world), reload.running(hub):
        world.pacer.paused = True
        a, b, c, d = world.add_radios(4)
        assert (await world.until(a.call(b))).outcome == "connected"
        fleets = {"all": {"units": [f"{prefix}/1-8000" for prefix in range(100, 113)]}}
        write_site(tmp_path, fleets=fleets, units=[{"address": str(c.address), "barred": True}])
        os.kill(os.getpid(), signal.SIGHUP)
        async with asyncio.timeout(120):
            while "READY=1" not in told:
                await asyncio.sleep(0.02)
        assert told[0].startswith("RELOADING=1\nMONOTONIC_USEC=")
        assert len(hub.site.directory.units) == 104_001
        assert (await world.until(c.call(d))).outcome == "invalid"
        await world.sleep(0.5)
        assert [call.state for call in hub.live.calls.values()] == ["connected"]


async def test_a_bad_file_or_a_restart_only_change_leaves_everything_as_it_was(tmp_path):
    site = load_site(write_site(tmp_path))
    async with simulated_site(site, speed=5) as (hub, world):
        write_site(tmp_path, calls={"inactivty_s": 5})
        assert not await reload.reload(hub)
        await world.until(lambda: any("calls.inactivty_s: unknown key" in text for text in alarms(hub)))

        write_site(tmp_path, calls={"inactivity_s": 5}, site={"system_code": 0x3209}, interface={"latency_ms": 30})
        assert not await reload.reload(hub)
        wanted = "site.system_code, interfaces.rack.latency_ms needs a restart"
        await world.until(lambda: any(wanted in text for text in alarms(hub)))
        assert hub.site is site

        write_site(tmp_path, calls={"inactivity_s": 5})
        assert await reload.reload(hub)
        await world.until(lambda: not alarms(hub))
        assert hub.site.settings.calls.inactivity_s == 5


async def test_a_file_that_never_opens_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(reload, "READ_TIMEOUT_S", 0.2)
    site = load_site(write_site(tmp_path))
    site.path.unlink()
    os.mkfifo(site.path)
    async with simulated_site(site, speed=5) as (hub, world):
        assert not await reload.reload(hub)
        await world.until(lambda: alarms(hub))
        assert "could not be read: it took over" in alarms(hub)[0]


@pytest.mark.parametrize(
    ("change", "key", "applies"),
    [
        ({"site": {"access": "listed"}}, "site.access", True),
        ({"web": {"trust_loopback": False}}, "web.trust_loopback", True),
        ({"web": {"port": 9000}}, "web.port", False),
        ({"web": None}, "web", False),
        ({"store": {"sync_interval_s": 0}}, "store.sync_interval_s", False),
        ({"traffic": 3}, "channels", False),
        ({"first_channel": 7}, "channels.number", False),
    ],
)
def test_which_changes_need_a_restart(tmp_path, change, key, applies):
    old, new = (load_site(write_site(tmp_path, **{"web": {}} | more)).settings for more in ({}, change))
    assert (changed_keys(old, new), reloadable(key)) == ([key], applies)


async def test_a_restart_clears_the_alarm(tmp_path):
    async with simulated_site(load_site(write_site(tmp_path))) as (hub, world):
        hub.raise_alarm(reload.ALARM, "from the last run")
        await world.until(lambda: alarms(hub))
        async with reload.running(hub):
            await world.until(lambda: not alarms(hub))


async def test_the_command_says_whether_the_file_was_taken(tmp_path, monkeypatch):
    async def ask():
        result = await asyncio.to_thread(CliRunner().invoke, main, ["reload"])
        return result.exit_code, result.output

    monkeypatch.chdir(tmp_path)  # a socket's path is short
    monkeypatch.setenv("RUNTIME_DIRECTORY", ".")
    async with simulated_site(load_site(write_site(tmp_path)), speed=5) as (hub, _), reload.running(hub):
        write_site(tmp_path, calls={"inactivty_s": 5})
        status, output = await ask()
        assert status == 1
        assert "the old settings stay in force" in output
        assert "calls.inactivty_s: unknown key" in output
        write_site(tmp_path, calls={"inactivity_s": 5})
        status, output = await ask()
        assert (status, hub.site.settings.calls.inactivity_s) == (0, 5)
        assert "The new settings are in force." in output
    status, output = await ask()
    assert status == 1
    assert "the service is not on the air" in output


def test_a_sighup_while_the_daemon_loads_becomes_a_reload(tmp_path):
    program = (
        "import os, signal, sys\n"
        "def hang_up(event, arguments):\n"
        "    if event == 'import' and arguments[0] == 'numpy':\n"
        "        os.kill(os.getpid(), signal.SIGHUP)\n"
        "sys.addaudithook(hang_up)\n"
        "from tsc.cli import main\n"
        "main()"
    )
    command = [sys.executable, "-c", program, "run", "--config", write_site(tmp_path)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as daemon:
        assert any("settings reloaded" in line for line in daemon.stderr)
        daemon.communicate()
    assert daemon.returncode == 0
