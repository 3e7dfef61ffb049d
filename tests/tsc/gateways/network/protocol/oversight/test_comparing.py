"""Sites whose files disagree."""

import os
import subprocess
import sys

import pytest

from tests.support.air.region import Region
from tests.support.daemons.pipe_site import write_site
from tsc.gateways.network.protocol import wire
from tsc.gateways.network.protocol.oversight import comparing
from tsc.gateways.network.protocol.oversight.summary import Summary
from tsc.settings.loader import load_site, parse_site

BASE = """
site: {name: x, system_code: 1}
interfaces: {rack: {backend: pipe}}
channels: [{number: 1, role: control, interface: rack, port: 0}]
"""


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(comparing, "GRACE_S", 2)


def give(site, text, open_access=False):
    site.do(lambda: site.node.reconfigure(site.settings, parse_site(BASE + text).directory, open_access))


def said(site):
    return [alarm.text for alarm in site.alarms.values() if alarm.name == "subscribers_differ"]


@pytest.mark.parametrize(
    ("north", "south", "difference"),
    [
        ("units: [{address: 20/1, barred: true}]", "units: [20/1]", "20/1 is barred only at north"),
        ("units: [{address: 20/1, barred: true}]", "", "20/1 is listed only at north, which bars it"),
        ("units: [20/1-200]", "units: [20/1-600]", "20/201-600 is listed only at south"),
        ("fleets: {a: {units: 20/1}}", "units: [20/1]", "20/1 is in fleet a at north but no fleet at south"),
        ("units: [{address: 9/9, pabx: 2XX, serial: 5}]", "units: [9/9]", "9/9 differs in pabx, serial"),
        ("units: [20/1]", "groups: [20/1]", "20/1 is a group only at south"),
        ("groups: [{address: 1/1, members: 1/2}]", "groups: [{address: 1/1, members: 1/3}]", "1/1 differs in members"),
        ("units: [1/1-8000, 2/1-8000]", "", "1/1-2047 is listed only at north; and more"),
    ],
)
def test_both_sites_say_what_differs(north, south, difference):
    region = Region("north", "south")
    give(region["north"], north)
    give(region["south"], south)
    region.wait(lambda: all(map(said, region)))
    assert said(region["north"]) == [f"The subscribers of north and south differ: {difference}."]
    assert said(region["south"])[0].startswith("The subscribers of south and north differ: ")


def test_the_odd_one_out_has_one_alarm_which_ends_when_it_agrees():
    region = Region("east", "north", "west", loss=0.2, repeats=0.2)
    for site in region:
        give(site, "units: [20/1]", open_access=site.name == "north")
    region.wait(lambda: all(map(said, region)) and "1 more site has the list of east" in said(region["north"])[0], 90)
    assert "an unlisted radio is served only at north, by site.access" in said(region["west"])[0]
    assert len(said(region["north"])) == 1
    give(region["north"], "units: [20/1]")
    region.wait(lambda: not any(map(said, region)), 60)


def test_names_order_local_groups_and_a_site_that_does_not_compare_are_no_difference():
    region = Region("north", "own", "south", own={"own": {"network": {"compare_subscribers": False}}})
    give(region["north"], "units: [{address: 20/1, name: Ann}, 20/2]\ngroups: [{address: 1/1, sites: [north, south]}]")
    give(
        region["south"],
        "units: [20/2, 20/1]\ngroups: [{address: 1/1, sites: [south, north]}, {address: 1/2, sites: south}]",
    )
    region.run(10)
    assert region["north"].node.oversight.comparing.digest and not any(map(said, region))


def test_the_digest_is_the_same_in_another_process():
    text = BASE + "fleets: {a: {units: 1/1, services: [group, status, include], interfleet: [b, c],"
    text += " schedule: [{days: mon-fri, time_limit_s: 30}]}, b: {}, c: {}}"
    program = (
        "import sys; from tsc.settings.loader import parse_site;"
        "from tsc.gateways.network.protocol.oversight.summary import Summary;"
        "summary = Summary(parse_site(sys.argv[1]).directory, True); summary.work(); print(summary.digest)"
    )
    environment = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    there = subprocess.run([sys.executable, "-c", program, text], env=environment, capture_output=True, check=True)
    here = Summary(parse_site(text).directory, True)
    here.work()
    assert int(there.stdout) == here.digest


def test_the_longest_answers_fit_in_a_message():
    rights = "services: [group], interfleet: false, priority: true, time_limit_s: 99, pabx: 2XX, pstn: 0X, barred: true"
    summary = Summary(parse_site(f"{BASE}fleets: {{{'水' * 100}: {{units: 1/1-600, {rights}}}}}").directory, True)
    blocks = dict.fromkeys(range(wire.GUESTS + 1), 2**48)
    for fields in ({"entries": summary.block(33)}, {"blocks": blocks}):
        assert wire.decode("north", wire.encode("run", 1, wire.Subscribers(digest=1, **fields)))


def test_check_warns_of_groups_that_cannot_span_the_network(tmp_path):
    groups = ["1/1", "1/2", {"address": "1/3", "sites": ["bench"]}, {"address": "1/4", "members": ["1/9"]}]
    site = load_site(write_site(tmp_path, groups=groups, mqtt={"host": "broker"}, network={}))
    (warning,) = site.warnings
    assert "calls to group 1/1 and 1 more cannot reach any other site; give each group its `sites`" in warning.text
    assert not load_site(write_site(tmp_path, groups=groups)).warnings
