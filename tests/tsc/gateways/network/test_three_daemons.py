"""Three real daemons and Mosquitto, with radios on real FFSK audio. It is one story, since each start takes seconds."""

import json
import os
import subprocess
from contextlib import ExitStack
from urllib.request import ProxyHandler, build_opener

import pytest
from click.testing import CliRunner

from codec.framing import SLOT_SECONDS
from tests.support.air.world import GROUP
from tests.support.daemons.network import NAMES, Cable, network_broker, write_member
from tests.support.programs import MPT_TSC, free_port, require
from tsc.cli.demo import command as demo
from tsc.model.timers import RETURN_S, TB_S
from tsc.sim.air.cell import together
from tsc.sim.air.pipe import PipeSite

pytestmark = pytest.mark.multisite


class Story:
    def __init__(self, broker, cable, sites):
        self.broker, self.cable, self.sites = broker, cable, sites
        self.air = sites["east"]
        self.air.speed = 1
        together(*sites.values())
        self.a, self.b, self.c, self.d = (
            sites[name].add_radio(f"20/{ident}", groups=[GROUP] * (ident < 4), tone_hz=300 + 200 * ident)
            for ident, name in enumerate(["east", "east", "west", "west"], 1)
        )

    def get(self, name, path):
        with build_opener(ProxyHandler({})).open(f"{self.sites[name].site.settings.web.url}/api/{path}") as reply:
            return json.load(reply)

    def everywhere(self, condition):
        running = [name for name, site in self.sites.items() if site.process]
        for _ in range(200):
            if all(map(condition, running)):
                return
            self.air.run(0.25)
        raise AssertionError([self.get(name, "state") for name in running])

    def all_in_touch(self):
        def sees_all(name):
            return sum(site["online"] for site in self.get(name, "state")["network"]["sites"]) == len(NAMES)

        self.everywhere(sees_all)

    def no_channel_is_held(self):
        self.everywhere(lambda name: {c["state"] for c in self.get(name, "state")["channels"]} == {"control", "idle"})

    def found(self, radio, site):
        self.everywhere(lambda name: str(radio.address) in json.dumps(self.get(name, f"radios?site={site}")))

    def ask(self, request, outcome):
        assert self.air.wait(request).outcome == outcome, self.air.chart(40)
        return request

    def heard(self, talker, *listeners):
        self.air.wait(lambda: all(radio.in_call for radio in (talker, *listeners)))
        for radio in listeners:
            radio.ear.clear()
        assert talker.talk()
        self.air.wait(lambda: all(radio.ear.seconds_of(talker.tone_hz) >= 0.3 for radio in listeners), 10)
        talker.release()
        self.air.run(0.3)

    def hang_up(self, *radios):
        radios[0].hang_up()
        self.air.wait(lambda: all(radio.idle for radio in radios), 5)

    def roaming(self):
        self.all_in_touch()
        for radio in (self.a, self.b, self.c, self.d):
            self.ask(radio.register(), "accepted")
        self.found(self.b, "east")
        self.ask(self.a.call(self.b), "connected")
        self.air.wait(lambda: self.b.in_call)
        self.air.run(0.3)
        self.hang_up(self.a, self.b)
        self.b.move_to(self.sites["north"])
        self.ask(self.b.register(), "accepted")
        self.found(self.b, "north")

    def each_kind_of_call(self):
        a, b, c = self.a, self.b, self.c
        self.ask(a.call(b), "connected")
        self.heard(a, b)
        self.heard(b, a)
        self.hang_up(b, a)
        self.ask(c.emergency(a), "connected")
        self.heard(c, a)
        assert a.current_call.emergency
        self.hang_up(c, a)
        self.ask(b.call(c, data=True), "connected")
        self.heard(b, c)
        self.heard(c, b)
        self.hang_up(b, c)
        self.ask(a.send_status(c, 9), "accepted")
        self.ask(b.send_short_data(c, "on my way"), "accepted")
        assert (c.inbox[0].status, c.inbox[1].text) == (9, "on my way")

    def two_talk_at_once_in_a_group(self):
        a, b, c = self.a, self.b, self.c
        self.ask(a.call(GROUP), "connected")
        self.heard(b, a, c)
        self.air.run(0.5)
        a.ear.clear()
        b.talk(), c.talk()
        self.air.wait(lambda: max(a.ear.seconds_of(radio.tone_hz) for radio in (b, c)) >= 0.5, 10)
        loser, winner = sorted((b, c), key=lambda radio: a.ear.seconds_of(radio.tone_hz))
        assert a.ear.seconds_of(loser.tone_hz) == 0
        loser.release()
        loser.ear.clear()
        self.air.wait(lambda: loser.ear.seconds_of(winner.tone_hz) >= 0.2, 10)
        winner.release()
        self.hang_up(a, b, c)

    def the_broker_restarts_in_mid_call(self):
        a, b = self.a, self.b
        self.ask(a.call(b), "connected")
        self.air.wait(lambda: b.in_call)
        self.broker.kill()
        self.heard(a, b)
        self.broker.start()
        self.hang_up(a, b)
        self.all_in_touch()

    def a_site_is_cut_off(self):
        a, b, c, d = self.a, self.b, self.c, self.d
        self.cable.pulled = True
        out, back = c.call(a), a.call(c)
        b.move_to(self.sites["west"])
        self.ask(b.register(), "accepted")
        self.ask(d.call(b), "connected")
        self.heard(d, b)
        self.hang_up(d, b)
        self.air.wait(lambda: out.done and back.done, 8)
        assert out.reply_names[-1] == back.reply_names[-1] == "ACKV(0)"
        self.cable.pulled = False
        self.found(b, "west")
        self.all_in_touch()

    def a_site_is_killed_in_mid_call(self):
        a, b, west = self.a, self.b, self.sites["west"]
        self.ask(a.call(b), "connected")
        self.air.wait(lambda: b.in_call)
        self.air.run(0.3)
        west.kill()
        self.air.wait(lambda: a.idle, 10)
        self.air.run(RETURN_S + TB_S + SLOT_SECONDS)  # the caller never spoke, so ACKV follows, and would end a request
        self.no_channel_is_held()
        west.start()
        self.all_in_touch()
        self.air.wait(lambda: b.idle)
        self.ask(a.send_status(b, 2), "accepted")

    def the_records_agree(self):
        east, north, west = (self.get(name, "calls")["calls"] for name in NAMES)
        far = [row for row in east if row["setup_s"] is not None and row["to_gateway"]]
        (local,) = (
            row for row in east if row["type"] == "individual" and not (row["to_gateway"] or row["from_gateway"])
        )
        assert len(far) == 3 and {row["call"] for row in far} <= {row["call"] for row in north + west}
        assert len({row["call"] for row in east + north + west if row["type"] == "group"}) == 1
        assert round((min(row["setup_s"] for row in far) - local["setup_s"]) / SLOT_SECONDS) <= 3


def test_a_day_in_the_life_of_three_sites(tmp_path):
    with network_broker(tmp_path) as broker, Cable(broker.port) as cable, ExitStack() as stack:
        sites = {}
        for seed, name in enumerate(NAMES):
            mqtt = {"port": cable.port} if name == "west" else {}
            config = write_member(tmp_path, broker, name, traffic=1, mqtt=mqtt, web={"port": free_port()})
            sites[name] = stack.enter_context(PipeSite(config, seed=seed))
        story = Story(broker, cable, sites)
        for chapter in (
            story.roaming,
            story.each_kind_of_call,
            story.two_talk_at_once_in_a_group,
            story.the_broker_restarts_in_mid_call,
            story.a_site_is_cut_off,
            story.a_site_is_killed_in_mid_call,
        ):
            chapter()
            story.no_channel_is_held()
        story.the_records_agree()
    for site in sites.values():
        assert "Traceback" not in site.daemon_log() and "internal_error" not in site.daemon_log()


def test_the_demo_shows_a_radio_that_roams_and_is_called(tmp_path):
    require("mosquitto", "mosquitto")
    command, environment = [*MPT_TSC, "demo", "--sites", "2"], os.environ | {"TMPDIR": str(tmp_path)}
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, env=environment)
    assert result.returncode == 0, result.stderr
    assert "drives to south" in result.stdout and "20/1002 heard 20/1001" in result.stdout
    assert not list(tmp_path.iterdir())


def test_the_demo_names_mosquitto_if_it_is_missing(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    result = CliRunner().invoke(demo, ["--sites", "3"])
    assert result.exit_code == 1 and "apt install mosquitto" in result.output
