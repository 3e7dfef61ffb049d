"""Where radios are, their bars and diversions, and neighbours. No two sites' clocks agree in any of these."""

import pytest

from codec.address import Address
from codec.broadcast import AdjacentSite, VoteNow
from tests.support.air.region import Region
from tsc.gateways.network.protocol import wire
from tsc.gateways.network.protocol.saved import Saved
from tsc.model.commands import Bar, Divert
from tsc.model.events import Registration
from tsc.model.vocabulary import Traffic

NAMES = "east", "north", "west"
ONE, TWO = Address(20, 1), Address(20, 2)


def register(site, *radios):
    for radio in radios:
        site.do(lambda radio=radio: site.node.on_event(Registration(radio=radio)))


def places(region, radio=ONE):
    return {site.node.site_of(radio) for site in region if site.alive}


def test_a_call_follows_a_radio_that_registers_or_is_only_heard():
    region = Region(*NAMES)
    a, b = region.radio("east", 1), region.radio("north", 2)
    region.roam(b, "west")
    assert region.wait(a.send_status(b, 1)).outcome == "accepted"
    b.move_to(region["east"].world)
    region.wait(b.send_status("controller", 1))
    region.wait(lambda: region.agree(b, "east"), 1)
    assert dict(region["west"].node.facts.locations) == {ONE: "east", TWO: "east"}


@pytest.mark.parametrize(("first", "last"), [("east", "west"), ("west", "east")])
@pytest.mark.parametrize("apart", [("east",), ("west",), NAMES])
@pytest.mark.parametrize("restarts", [False, True])
def test_the_latest_registration_wins_when_sites_meet_again(first, last, apart, restarts):
    region = Region(*NAMES)
    region["east"].rate = 1.0001
    for name in apart:
        region[name].cut_off()
    if restarts:  # so its clock is 20 s behind when the radio comes
        region[apart[0]].kill()
        region.run(20)
        region[apart[0]].start(connect=False)
    for _ in range(5):  # which would put a mere counter ahead
        register(region[first], ONE)
    region.run(2)
    register(region[last], ONE)
    region.run(2)
    for name in apart:
        region[name].connect()
    region.run(2)
    assert places(region) == {last}


def test_a_site_that_was_down_does_not_win_back_a_radio_that_left_meanwhile():
    region = Region(*NAMES)
    register(region["west"], ONE, TWO)
    region.run(1)
    region["west"].kill()
    region.run(1)
    register(region["east"], ONE)
    region.run(20)
    region["west"].start()
    region.run(2)
    assert (places(region, ONE), places(region, TWO)) == ({"east"}, {"west"})


def test_a_radio_that_came_back_without_registering_stays():
    region = Region(*NAMES)
    radio = region.radio("east", 1)
    region["west"].cut_off()
    region.roam(radio, "west")
    radio.move_to(region["east"].world)
    region.wait(radio.send_status("controller", 1))
    region["west"].connect()
    region.run(2)
    assert places(region) == {"east"}


def test_a_site_that_lost_its_disk_learns_everything_again_and_is_believed():
    region = Region(*NAMES)
    radios = [Address(30, ident) for ident in range(1, 3 * wire.PAGE)]
    register(region["east"], ONE, *radios)
    region["west"].world.command(Bar(radio=TWO))
    region.run(10)
    west = region["west"]
    west.kill()
    west.saved, west.core_state.barred = Saved(), set()
    west.start(connect=False)
    register(west, ONE)
    west.connect()
    region.run(3)
    assert west.node.facts.locations.counts == {"east": len(radios), "west": 1}
    assert places(region) == {"west"} and west.core_state.barred == {TWO}


def test_a_bar_and_a_diversion_follow_the_radio():
    region = Region(*NAMES)
    a, b, c = region.radio("east", 1), region.radio("east", 2), region.radio("west", 3)
    region.wait(b.divert(a))
    region.run(0.5)
    request = region.wait(c.call(b))
    assert (request.outcome, request.diverted_to) == ("diverted", a.address)
    region.roam(b, "north")
    region.wait(b.cancel_diversion())
    region["west"].world.command(Bar(radio=a.address))
    region.run(0.5)
    assert not any(site.core_state.diversions for site in region)
    a.move_to(region["north"].world)
    assert region.wait(a.register()).reply_names == ["ACKX(0)"]
    region["east"].world.command(Bar(radio=a.address, barred=False))
    region.run(0.5)
    assert region.wait(a.register()).outcome == "accepted"


def test_a_new_site_learns_the_rules_of_one_that_is_down():
    region = Region("east", "west")
    barred = {Address(30, ident) for ident in range(1, wire.PAGE + 50)}
    for radio in barred:
        region["east"].world.command(Bar(radio=radio))
    region.run(2)
    region["east"].kill()
    north = region.add("north")
    region.wait(lambda: north.core_state.barred == barred, 3)


def test_bars_from_before_a_site_joined_spread_but_lose_to_the_networks_own():
    region = Region("east", "west")
    for barred in (True, False):
        region["east"].world.command(Bar(radio=ONE, barred=barred))
    region.run(1)
    west = region["west"]
    west.kill()
    west.saved, west.core_state.barred = Saved(), {ONE, TWO}
    west.start()
    region.run(3)
    assert [site.core_state.barred for site in region] == [{TWO}, {TWO}]


def test_of_two_diversions_that_make_a_loop_the_later_stands_everywhere():
    region = Region(*NAMES)
    region["west"].cut_off()
    region["east"].world.command(Divert(radio=ONE, to=TWO, traffic=Traffic.SPEECH))
    region.run(1)
    region["west"].world.command(Divert(radio=TWO, to=ONE, traffic=Traffic.SPEECH))
    region.run(1)
    region["west"].connect()
    region.run(5)
    assert [site.core_state.diversions for site in region] == [{(TWO, Traffic.SPEECH): ONE}] * 3


def announced(region, name):
    world = region[name].world
    region.run(12)
    since = world.slot
    region.run(12)
    return [{(s.word.sys, s.word.chan) for s in world.sent(kind, since=since)} for kind in (AdjacentSite, VoteNow)]


def test_neighbours_are_announced_as_they_are_on_the_air():
    region = Region(*NAMES, own={"west": {"network": {"neighbours": ["north", "nowhere"]}}})
    _, north, west = region
    codes = [site.profile.system_code for site in region]
    assert announced(region, "east") == [{(codes[1], 101), (codes[2], 101)}] * 2
    north.do(lambda: north.node.set_profile(north.profile.model_copy(update={"control_channel": 103})))
    assert announced(region, "west") == [{(codes[1], 103)}] * 2
    north.do(lambda: north.node.set_profile(north.profile.model_copy(update={"control_channel": None})))
    west.kill()  # and the broker lost its will
    region.run(10)
    assert announced(region, "east") == [set(), set()]


def test_sites_that_missed_each_others_arrival_meet_in_the_end():
    region = Region("east", "north")
    region.drop = lambda sender, recipient, body: {sender, recipient} == {"east", "west"}
    register(region.add("west"), ONE)
    region.run(5)
    region.drop = lambda *_: False
    region.wait(lambda: places(region) == {"west"}, 60)
