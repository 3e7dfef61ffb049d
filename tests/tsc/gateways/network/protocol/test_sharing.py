"""Edits from one site's page reach every site."""

import json

from codec.address import Address
from tests.support.air.region import Region
from tests.support.air.world import GROUP
from tsc.model.directory import Subscriber
from tsc.model.edits import SUBSCRIBERS
from tsc.model.events import Alarm

NEW = Address(20, 77)


def names(region, address=NEW):
    return [(found := site.world.directory.find(address)) and found.name for site in region]


def test_edits_cross_a_lossy_network_and_an_outage_and_raise_no_alarm():
    region = Region("north", "south", "west", loss=0.1, repeats=0.2)
    region["west"].cut_off()
    region["north"].shelves.put(SUBSCRIBERS, str(NEW), {"adds": "unit", "name": "First"})
    region.wait(lambda: names(region) == ["First", "First", None])
    for ident in range(1000, 2500):  # more than one answer holds
        region["west"].shelves.put(SUBSCRIBERS, f"21/{ident}", {"adds": "unit", "name": f"Van {ident}"})
    region["south"].shelves.put(SUBSCRIBERS, str(NEW), {"adds": "unit", "name": "Second"})
    region["south"].shelves.put("accounts", "ann", {"password": "secret"})
    region["west"].connect()
    region.wait(lambda: [len(site.world.directory.units) for site in region] == [1501] * 3, 60)
    region.wait(lambda: names(region) == ["Second"] * 3)
    region["west"].shelves.put(SUBSCRIBERS, str(NEW), {})
    region.wait(lambda: names(region) == [None] * 3)
    assert not any(b"secret" in payload for *_, payload in region.log)


def test_a_site_of_the_first_release_is_sent_no_edits_and_its_list_does_not_count_as_different():
    region = Region("north", "old")
    presence = region["old"].node._presence
    region["old"].node.peers._presence = lambda reply: presence(reply).model_copy(update={"edits": None})
    region["old"].node.sharing.on_presence = lambda *_: None
    region["north"].shelves.put(SUBSCRIBERS, str(NEW), {"adds": "unit", "name": "New"})
    region.run(16)
    assert not [body for *_, payload in region.log if "edits" in (body := json.loads(payload)["body"]["type"])]
    assert not any(site.world.events_of(Alarm, name="subscribers_differ") for site in region)


def test_an_incidents_call_reaches_members_at_other_sites():
    region = Region("north", "south", groups={GROUP: Subscriber(sites=("north",))})
    caller, far = region.radio("north", 1, groups=[GROUP]), region.radio("south", 2, prefix=30)
    incident = {"adds": "incident", "name": "Flood", "members": [str(GROUP), "30/2"]}
    region["south"].shelves.put(SUBSCRIBERS, "20/8100", incident)
    region.wait(lambda: names(region, Address(20, 8100)) == ["Flood"] * 2)
    caller.call(GROUP)
    region.wait(lambda: caller.in_call and far.in_call, 6)
