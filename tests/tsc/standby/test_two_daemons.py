"""A pair of real daemons, with Mosquitto between them and radios that hear only audio."""

import asyncio
import threading

import pytest
from click.testing import CliRunner

from tests.support.daemons.pair_site import PairSite
from tests.support.peers.mosquitto import Mosquitto
from tsc.cli import main
from tsc.web.client import ApiError

pytestmark = pytest.mark.mqtt


@pytest.fixture
def site(tmp_path):
    with Mosquitto(tmp_path) as broker, PairSite(tmp_path, broker) as site:
        site.standby.restarts_itself = True
        site.start()
        yield site
        assert site.overlaps == 0
        assert not [line for each in site.both for line in each.logged("alarm", name="internal_error")]


def alarms(computer):
    return {alarm["name"] for alarm in computer.client.ask("/api/state")["alarms"]}


def handover(site, computer, *options):
    results = []
    arguments = ["handover", "--config", str(computer.config), *options]
    asking = threading.Thread(target=lambda: results.append(CliRunner().invoke(main, arguments)))
    asking.start()
    site.until(lambda: results)
    return results[0].exit_code, results[0].output


def test_a_kill_and_then_a_hang_lose_nothing_that_was_acknowledged(site):
    primary, standby = site.both
    a, b, c, stolen = site.add_radios(4)
    assert site.active is primary
    with pytest.raises(ApiError, match=r"Standing by; the primary is on the air\. The dashboard"):
        standby.client.ask("/api/state")
    assert site.wait(a.divert(c)).outcome == "accepted"
    assert site.wait(b.emergency(c)).outcome == "connected"
    assert primary.command("bar", radio=str(stolen.address))["ok"]
    assert site.wait(a.register()).outcome == "accepted"

    primary.kill()
    site.until(lambda: standby.serving and "pair_alone" in alarms(standby))
    assert "emergency" in alarms(standby) and standby.stored("SELECT outcome FROM calls") == ["interrupted"]
    assert str(a.address) in standby.stored("SELECT radio FROM registrations")
    site.wait(lambda: b.idle)
    assert site.wait(b.call(a)).diverted_to == c.address
    assert site.wait(stolen.call(b)).outcome != "connected"

    primary.start()
    site.until_protected()
    assert site.active is standby
    assert standby.command("bar", radio=str(stolen.address), barred=False)["ok"]
    standby.hang()
    site.run(2.5)
    standby.wake()
    site.until(lambda: primary.protected)
    assert site.wait(stolen.call(b)).outcome == "connected"
    assert site.longest_gap_s < 2 and not primary.logged("alarm", name="name_in_use")


def merge_what_one_did_alone_behind_a_cut_link(site):
    primary, standby = site.both
    a, b = site.add_radios(2)
    site.cut_link()
    site.until(lambda: "pair_alone" in alarms(primary) and standby.logged("alarm", name="pair_alone"))
    assert (site.active, site.longest_gap_s) == (primary, pytest.approx(0, abs=0.01))
    assert site.wait(a.send_short_data("controller", "alone")).outcome == "accepted"
    assert site.wait(a.emergency(b)).outcome == "connected"
    assert all(primary.command("bar", radio=radio)["ok"] for radio in ("20/8", "20/9"))

    primary.kill()
    site.until(lambda: standby.serving)
    assert all(standby.command("bar", radio="20/9", barred=barred)["ok"] for barred in (True, False))
    site.mend_link()
    primary.start()
    site.until_protected()
    for each in site.both:
        assert each.stored("SELECT radio FROM barred") == ["20/8"]
        assert each.stored("SELECT text FROM messages") == ["alone"]
        assert each.stored("SELECT emergency, outcome FROM calls") == [(1, "interrupted")]
        assert not list(each.state_dir.glob("unmerged*"))
    site.until(lambda: alarms(standby) == {"emergency"})
    assert site.longest_gap_s < 2


def hand_over_without_disturbing_the_radios(site):
    first, second = site.active, site.other(site.active)
    a, b = site.add_radios(2, first=11)
    site.wait(lambda: not first.client.ask("/api/state")["calls"])
    site.longest_gap_s = 0
    assert site.wait(a.call(b)).outcome == "connected"
    status, output = handover(site, second, "--wait", "0")
    assert status == 1 and "has 1 now; give a longer --wait, or --now" in output and a.in_call

    site.after(1, a.hang_up)
    assert handover(site, first) == (0, "The controllers have swapped.\n")
    site.until(lambda: second.protected)
    assert second.stored("SELECT outcome FROM calls")[-1] == "completed"
    assert "pair_alone" not in alarms(second)

    second.process.terminate()
    site.until(lambda: first.serving and not second.process)
    assert site.wait(a.call(b)).outcome == "connected" and site.longest_gap_s < 0.8
    site.run(2)
    assert handover(site, first) == (
        1,
        f"Error: no handover: nothing comes from the {second.role} through the broker\n",
    )
    assert "no daemon with a `pair` section is running" in handover(site, second)[1]

    async def state():
        async with site.broker.watching("mpt1327/bench/state") as watcher:
            return await watcher.expect("mpt1327/bench/state", online=True)

    assert asyncio.run(state())["site"] == "bench"


def test_a_cut_link_and_then_a_handover(site):
    """Two stories on one pair, since starting the daemons is most of the cost."""
    merge_what_one_did_alone_behind_a_cut_link(site)
    hand_over_without_disturbing_the_radios(site)
