"""A station whose transmitters are keyed through Hamlib's dummy radio."""

import asyncio

import pytest
from click.testing import CliRunner

from tests.support.bench import TALKING, bench, eventually
from tests.support.daemons.pipe_site import pipe_site
from tests.support.peers.rigctld import Rigctld
from tests.support.programs import free_port
from tsc.cli import main
from tsc.runtime.hub import StartupError

pytestmark = pytest.mark.rigctld


def faults(site):
    return [reason for _, reason in site.core.said("set_fault")]


@pytest.mark.parametrize(("harm", "cure"), [("hang", "resume"), ("kill", "start")])
async def test_slots_go_on_while_rigctld_is_lost_and_its_channel_comes_back(harm, cure):
    with Rigctld() as radio:
        async with bench({}, {"ptt": radio.line}) as site:
            site.order(TALKING)
            await site.run_until(lambda: radio.keyed)
            getattr(radio, harm)()
            await site.run_until(lambda: faults(site))
            assert faults(site)[0].startswith(f"PTT: rigctld at {radio.address} ")
            assert site.core.slot == pytest.approx(site.now * 1200 / 128, abs=1.5)
            getattr(radio, cure)()
            await site.run_until(lambda: faults(site)[-1] is None and radio.keyed)
        assert not radio.keyed


async def test_a_lost_squelch_is_only_a_warning():
    with Rigctld() as receiver:
        async with bench({}, {"cos": receiver.line}) as site:
            await asyncio.to_thread(receiver.kill)
            await eventually(lambda: site.core.said("command"))
    ((alarm,), *_) = site.core.said("command")
    assert alarm.alarm_name == "cos_fault" and f"rigctld at {receiver.address}" in alarm.text and not faults(site)


async def test_a_site_does_not_start_without_the_rigctld_of_its_only_control_channel():
    with pytest.raises(StartupError, match=r"PTT: rigctld at \S+ is not running"):
        async with bench({"ptt": {"type": "rigctld", "device": f"127.0.0.1:{free_port()}"}}):
            pass


def test_unkey_ends_what_a_killed_daemon_left_on(tmp_path):
    with Rigctld() as radio:
        channels = [{"number": 101, "role": "control", "interface": "rack", "ptt": radio.line}]
        with pipe_site(tmp_path, channels=channels, warm_up=0) as site:
            site.wait(lambda: radio.keyed, 600)
            site.kill()
        assert radio.keyed
        result = CliRunner().invoke(main, ["unkey", "-c", str(site.config)])
        assert (result.exit_code, result.stdout, radio.keyed) == (0, "channel 101 is unkeyed\n", False)
    result = CliRunner().invoke(main, ["unkey", "-c", str(site.config)])
    assert result.exit_code == 1 and f"may still be keyed: rigctld at {radio.address} is not" in result.stderr
