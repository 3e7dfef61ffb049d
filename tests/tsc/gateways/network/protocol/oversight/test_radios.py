"""A stolen radio, a copied one, and questions to a radio at another site."""

import pytest

from codec.address import Address
from tests.support.air.region import Region
from tsc.gateways.network.protocol import wire
from tsc.model.commands import AcknowledgeAlarm, Bar, CheckRadio, DemandRegistration, ReadSerial
from tsc.model.events import Alarm, Attempt, RadioHeard, Registration

ONE = Address(20, 1)


def shown(site, name="barred_radio"):
    return [alarm for alarm in site.alarms.values() if alarm.name == name]


def turn_up(region, radio, site):
    radio.move_to(region[site].world)
    region.wait(radio.register())


def stolen(region):
    radio = region.radio("north", 1)
    region["north"].order(Bar(radio=ONE))
    region.wait(lambda: all(site.core_state.barred for site in region), 60)
    return radio


@pytest.mark.parametrize("network", [{}, {"loss": 0.2, "repeats": 0.3, "delay": (0.01, 0.8)}])
def test_a_barred_radio_is_one_alarm_and_in_one_place_for_all_sites(network):
    region = Region("north", "south", "west", **network)
    radio = stolen(region)
    for place, acknowledging in (("south", "north"), ("west", "south")):
        turn_up(region, radio, place)
        region.wait(lambda place=place: all(map(shown, region)) and region.agree(radio, place), 60)
        assert all(f"20/1 was heard at {place}" in shown(site)[0].text for site in region)
        assert region[place].world.events_of(Attempt)[0].site == place
        region[acknowledging].order(AcknowledgeAlarm(alarm=shown(region[acknowledging])[0].alarm))
        region.wait(lambda: not any(map(shown, region)), 60)
    region.run(15)
    assert [len(site.world.events_of(Alarm, name="barred_radio", active=True)) for site in region] == [2, 2, 2]


def test_a_site_that_was_away_learns_of_the_alarm_and_of_its_end():
    region = Region("north", "south")
    north, south = region
    radio = stolen(region)
    north.cut_off()
    turn_up(region, radio, "south")
    region.run(5)
    north.connect()
    region.wait(lambda: shown(north))
    north.kill(will=True)
    south.order(AcknowledgeAlarm(alarm=shown(south)[0].alarm))
    north.start()
    assert shown(north)
    region.wait(lambda: not shown(north))
    assert not shown(south)


def test_a_late_acknowledgement_does_not_hide_where_the_radio_is_now():
    region = Region("north", "south", "west")
    north = region["north"]
    radio = stolen(region)
    turn_up(region, radio, "south")
    region.wait(lambda: all(map(shown, region)))
    north.cut_off()
    turn_up(region, radio, "west")
    region.run(2)
    north.order(AcknowledgeAlarm(alarm=shown(north)[0].alarm))
    north.connect()
    region.run(10)
    assert ["heard at west" in alarm.text for site in region for alarm in shown(site)] == [True] * 3


def test_two_radios_with_one_address_are_an_alarm_at_every_site():
    region = Region("north", "south", "west")
    region.radio("north", 1)
    copy = region.radio("south", 1)
    region.wait(lambda: all(shown(site, "radio_at_two_sites") for site in region))
    assert "20/1 answers at north and at south at the same time" in shown(region["west"], "radio_at_two_sites")[0].text
    region.wait(lambda: region.agree(copy, "south"))


def test_a_radio_that_goes_back_and_forth_is_not_taken_for_two():
    region = Region("north", "south")
    radio = region.radio("north", 1)
    for stay in (0.1, 2.5, 3.2, 8):
        for site in ("south", "north"):
            region.roam(radio, site)
            region.run(stay)
    assert region.said("question") and region.agree(radio, "north")
    assert not [site for site in region if site.world.events_of(Alarm)]


def test_check_serial_and_register_reach_a_radio_at_another_site_once():
    region = Region("north", "south", loss=0.15, repeats=0.5, delay=(0.01, 0.2))
    north, south = region
    radio = region.radio("south", 1, serial=0x1234)
    heard = len(south.world.events_of(RadioHeard))
    checked = north.order(CheckRadio(radio=ONE))
    assert (checked.outcome, checked.detail) == ("done", "at south")
    assert north.order(ReadSerial(radio=ONE)).detail == "0x0000001234"
    region.run(3)
    assert len(south.world.events_of(RadioHeard)) == heard + 2
    assert north.order(DemandRegistration(radio=ONE)).outcome == "done"
    assert len(south.world.events_of(Registration)) == 2
    radio.switch_off()
    assert north.order(CheckRadio(radio=ONE)).detail == "the radio did not reply, at south"


def test_a_question_that_cannot_be_put_says_why():
    region = Region("north", "old", "south", own={"old": {"srtp": False}})
    north = region["north"]
    region.radio("south", 1)
    assert "too old" in north.order(CheckRadio(radio=region.radio("old", 2).address)).detail
    region["south"].kill()
    assert north.order(CheckRadio(radio=ONE)).detail == "the radio's site, south, did not answer"
    region.wait(lambda: "south" not in north.node.peers.online)
    assert north.order(CheckRadio(radio=ONE)).detail == "20/1 was last heard at south, which is out of touch"


def test_a_bars_reason_reaches_every_site_and_its_alarm():
    region = Region("north", "south", "west")
    north, south, west = region
    radio = region.radio("south", 1)
    west.cut_off()
    for reason in ("lost", "stolen from van 7"):
        north.order(Bar(radio=ONE, reason=reason))
        region.wait(lambda reason=reason: south.core_state.bar_reasons == {ONE: reason})
    north.kill(will=True)
    south.kill(will=True)
    south.start()
    west.connect()
    region.wait(lambda: west.core_state.bar_reasons == {ONE: "stolen from van 7"})
    turn_up(region, radio, "west")
    region.wait(lambda: shown(south))
    assert shown(south)[0].text.endswith("Reason: stolen from van 7")
    for barred in (False, True):
        west.order(Bar(radio=ONE, barred=barred))
    region.run(2)
    assert (south.core_state.barred, south.core_state.bar_reasons) == ({ONE}, {})


def test_a_page_of_the_longest_reasons_fits_in_a_message():
    region = Region("north", "south")
    north, south = region
    south.cut_off()
    for ident in range(1, wire.PAGE + 1):
        north.world.command(Bar(radio=Address(20, ident), reason="🚨" * 200))
    region.run(1)
    south.connect()
    region.wait(lambda: len(south.core_state.bar_reasons) == wire.PAGE)
    assert south.node.counts["malformed"] == 0
