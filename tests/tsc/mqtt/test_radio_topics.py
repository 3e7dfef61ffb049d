"""Retained topics for each radio, under the supplied ACL."""

from dataclasses import replace

import pytest

from codec.address import CONTROLLER
from codec.shortdata import Payload
from tests.support.bare_hub import ANN, BOB, CAT, BareHub, status, until
from tests.support.daemons.network import ACL
from tests.support.peers.mosquitto import Mosquitto
from tsc.model.directory import Directory, Subscriber
from tsc.model.events import ShortData
from tsc.model.vocabulary import Outcome
from tsc.mqtt import radio_topics

FLEETS = Directory(units={ANN: Subscriber(name="Pump 3", fleet="water"), BOB: Subscriber(fleet="gas")})
ROOT = "mpt1327/hill/fleet"


@pytest.mark.mqtt
async def test_a_customer_who_comes_late_sees_its_own_radios_last_messages_also_after_both_restart(site, tmp_path):
    words = Payload.from_text("level 71").to_codewords()
    with Mosquitto(
        tmp_path, users=dict.fromkeys(("hill", "water@customer", "operator@office"), "pw"), acl=ACL
    ) as broker:
        section = broker.section("hill", radio_topics=True)
        async with broker.watching(user="operator@office") as office, site(section, directory=FLEETS) as hub:
            hub.emit(status(1), status(2), status(3, outcome=Outcome.DENIED), status(4, from_gateway="network"))
            hub.emit(ShortData(message="d", sender=ANN, recipient=CONTROLLER, outcome=Outcome.DONE, codewords=words))
            hub.emit(status(5, sender=BOB), status(6, sender=CAT), status(7, sender=CONTROLLER))
            before = await office.expect(f"{ROOT}/water/20/1001/status", status=2, from_name="Pump 3")
            await office.expect(f"{ROOT}/gas/20/1002/status", status=5)
            await office.expect(f"{ROOT}/-/20/1003/status", status=6)
        broker.restart()
        async with broker.watching(user="operator@office") as office, site(section, directory=FLEETS) as hub:
            await until(lambda: office.seen(f"{ROOT}/-/20/1003/status"))
            assert not hub.live.alarms
        async with broker.watching(user="water@customer") as customer:
            assert await customer.expect(f"{ROOT}/water/20/1001/status") == before
            await customer.expect(f"{ROOT}/water/20/1001/data", text="level 71")
            assert not customer.seen(f"{ROOT}/gas/20/1002/status") and not customer.seen("mpt1327/hill/state")


def publish(topics):
    due = topics.due(50)
    for one in due:
        topics.published(*one)
    return [(topic, bool(payload)) for topic, payload in due]


async def test_a_radio_that_changes_fleet_leaves_nothing_behind_and_takes_nothing_along(tmp_path):
    hub = BareHub(tmp_path, FLEETS)
    topics = radio_topics.RadioTopics(hub)
    hub.subscribe(topics.note)
    hub.emit(status(1))
    assert topics.due(50) == topics.due(50)
    assert publish(topics) == [("fleet/water/20/1001/status", True)]
    hub.site = replace(hub.site, directory=Directory(units={ANN: Subscriber(fleet="gas")}))
    assert publish(topics) == [("fleet/water/20/1001/status", False)]
    hub.emit(status(2))
    assert publish(topics) == [("fleet/gas/20/1001/status", True)]
    assert publish(topics) == []


async def test_the_topic_that_has_been_quiet_longest_makes_room(tmp_path, monkeypatch):
    monkeypatch.setattr(radio_topics, "MAX_TOPICS", 2)
    hub = BareHub(tmp_path)
    topics = radio_topics.RadioTopics(hub)
    hub.subscribe(topics.note)
    hub.emit(*(status(1, sender=radio) for radio in (ANN, BOB, ANN, CAT)))
    assert [topic for topic, kept in publish(topics) if not kept] == ["fleet/-/20/1002/status"]


def test_a_fleets_name_stays_one_level_of_a_topic():
    names = [None, "-", "water/20", "+", "#", "North water", "%2B", "Énergie"]
    assert list(map(radio_topics.fleet_level, names)) == [
        *("-", "%2D", "water%2F20", "%2B", "%23", "North%20water", "%252B", "Énergie")
    ]
