"""Group calls across sites."""

import pytest

from codec.address import EVERYONE, Address
from tests.support.air.region import Region
from tests.support.air.world import GROUP
from tsc.model.commands import ClearCall, PlaceCall
from tsc.model.directory import ALL_SERVICES, Rights, Subscriber
from tsc.model.events import CallEvent
from tsc.model.vocabulary import CallState, Outcome

NAMES = "east", "north", "west"


def three_sites(group=None, **options):
    region = Region(*NAMES, groups={GROUP: group or Subscriber(sites=NAMES)}, calls={"inactivity_s": 120}, **options)
    return region, [region.radio(name, ident) for ident, name in enumerate(NAMES, 1)]


def in_call(*radios):
    return lambda: all(radio.in_call for radio in radios)


def tied(region):
    """Whether one site has a speech path to each of the others, and there are no more."""
    return sorted(len(site.speech) for site in region) == [1, 1, 2]


def test_it_takes_a_channel_at_each_listed_site_under_one_id():
    region, (a, b, c) = three_sites(Subscriber(sites=("north",)))
    a.call(GROUP)
    region.wait(in_call(a, b), 1.5)
    region.run(5)
    assert not region["west"].world.calls and not c.in_call
    b.hang_up()
    region.run(1)
    assert a.in_call
    a.hang_up()
    region.wait(lambda: region.at_rest, 2)
    assert region["east"].world.calls.keys() == region["north"].world.calls.keys()


def test_it_goes_only_where_members_are_and_follows_one_who_arrives():
    region, (a, b, c) = three_sites(Subscriber(members=(Address(20, 1), Address(20, 2))))
    a.call(GROUP)
    region.wait(in_call(a, b), 1.5)
    region.run(3)
    assert not c.in_call
    region.roam(b, "west")
    region.wait(in_call(b), 4)


def test_a_group_with_neither_sites_nor_members_stays_at_home():
    region, (a, *_) = three_sites(Subscriber())
    region.wait(a.call(GROUP))
    region.run(3)
    assert not region.said("offer")


def test_a_full_site_joins_late_and_holds_nobody_up():
    region, (a, b, c) = three_sites(traffic=1)
    x, y = region.radio("west", 8, groups=[]), region.radio("west", 9, groups=[])
    region.wait(x.call(y))
    a.call(GROUP)
    region.wait(in_call(a, b), 1.5)
    region.run(20)
    assert not c.in_call
    x.hang_up()
    region.wait(lambda: c.in_call and tied(region), 3)


def test_a_site_that_loses_its_channel_to_an_emergency_comes_back():
    region, (a, b, c) = three_sites(traffic=1)
    x, y = region.radio("west", 8, groups=[]), region.radio("west", 9, groups=[])
    a.call(GROUP)
    region.wait(in_call(a, b, c))
    region.wait(x.emergency(y))
    region.run(6)
    assert a.in_call and b.in_call and not c.in_call
    x.hang_up()
    region.wait(in_call(c), 5)


def test_a_site_whose_operator_clears_it_stays_out():
    region, (a, b, c) = three_sites()
    a.call(GROUP)
    region.wait(in_call(a, b, c))
    region.run(1)
    region["west"].world.command(ClearCall(channel=c.channel))
    region.run(12)
    assert a.in_call and b.in_call and not c.in_call


def test_the_death_of_a_member_site_is_survived_and_that_of_the_origin_frees_all():
    region, (a, b, c) = three_sites()
    a.call(GROUP)
    region.wait(in_call(a, b, c))
    region["west"].kill()
    region.run(10)
    assert a.in_call and b.in_call and len(region["east"].speech) == 1
    region["west"].start()
    region.wait(lambda: tied(region), 10)
    region["east"].kill()
    region.wait(lambda: region.at_rest, 10)


def test_listeners_to_an_announcement_cannot_talk_at_any_site():
    region, (a, b, c) = three_sites()
    a.call(GROUP, announcement=True)
    region.wait(lambda: all(radio.in_call and radio.current_call.inhibited for radio in (b, c)), 3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("sites", [NAMES, ("north",)], ids=["all listed", "callers outside"])
def test_two_sites_that_start_at_once_end_up_in_one_call(seed, sites):
    region, (a, b, c) = three_sites(Subscriber(sites=sites), seed=seed, delay=(0.2, 0.6))
    a.call(GROUP), c.call(GROUP)
    region.run(10)
    assert tied(region) and [len(radio.calls) for radio in (a, b, c)] == [1, 1, 1]
    (leader,) = (radio for radio, site in zip((a, b, c), region, strict=True) if len(site.speech) == 2)
    leader.hang_up()
    region.wait(lambda: region.at_rest, 4)
    ended = [event for site in region for event in site.world.events_of(CallEvent, state=CallState.ENDED)]
    assert {event.outcome for event in ended} <= {Outcome.COMPLETED, Outcome.AMALGAMATED}


def test_a_caller_at_a_site_outside_a_running_call_joins_it():
    region, (a, b, c) = three_sites(Subscriber(sites=("east", "north")))
    region.wait(a.call(GROUP))
    region.run(5)
    c.call(GROUP)
    region.wait(lambda: len(region["east"].speech) == 2 and tied(region), 3)
    assert len(a.calls) == len(b.calls) == 1


def test_a_call_queued_behind_a_local_one_to_the_same_group_merges_with_it():
    region, (a, b, c) = three_sites(traffic=1)
    x, y = region.radio("west", 8, groups=[]), region.radio("west", 9, groups=[])
    region.wait(x.call(y))
    c.call(GROUP)
    region.run(2)
    a.call(GROUP)
    region.run(3)
    x.hang_up()
    region.wait(lambda: in_call(a, b, c)() and len(region["east"].speech) == 2 and tied(region), 3)
    a.hang_up()
    region.wait(lambda: region.at_rest, 3)


def test_an_emergency_replaces_the_groups_ordinary_call_everywhere():
    region, radios = three_sites()
    radios[0].call(GROUP)
    region.wait(in_call(*radios))
    region.run(1)
    radios[2].emergency(GROUP)
    region.run(8)
    assert in_call(*radios)() and tied(region)
    for site in region:
        assert [call.emergency for call in site.world.calls.values() if call.state is CallState.CONNECTED] == [True]


def test_short_data_reaches_the_group_once_at_each_site():
    region, (a, b, c) = three_sites(repeats=1)
    region.wait(a.send_short_data(GROUP, "all out"))
    region.run(5)
    assert [[one.text for one in radio.inbox] for radio in (b, c)] == [["all out"]] * 2
    assert region.at_rest


def test_a_site_that_does_not_list_the_group_declines_once():
    region, (a, b, c) = three_sites(own={"west": {"groups": ()}})
    a.call(GROUP)
    region.run(12)
    assert b.in_call and not c.in_call and not region["west"].world.calls
    assert len(region.said("end")) == 1


def test_a_lines_late_entry_is_not_spread_as_a_call_of_its_own():
    region, radios = three_sites()
    radios[0].call(GROUP)
    region.wait(lambda: tied(region))
    region.run(1)
    region["west"].world.command(PlaceCall(gateway="pbx", call="t1", sender="pabx:204", to=GROUP, late_entry=True))
    region.run(5)
    assert region["west"].world.calls["t1"].state is CallState.CONNECTED
    assert "t1" not in {offer["call"] for offer in region.said("offer")}


def test_a_data_call_reaches_every_site_of_the_group_as_data():
    region, (a, b, c) = three_sites()
    a.call(GROUP, data=True)
    region.wait(lambda: b.in_call and c.in_call and tied(region), 2)
    assert all(path.data for site in region for path in site.speech.values())
    assert all(site.world.sent("GTC")[-1].word.d for site in region)
    a.hang_up()
    region.wait(lambda: region.at_rest, 3)


def test_a_data_call_and_a_speech_call_to_one_group_are_not_tied_together():
    region, (a, b, _) = three_sites(delay=(0.3, 0.3))
    a.call(GROUP, data=True)
    b.call(GROUP)
    region.run(5)
    assert a.in_call and b.in_call
    assert not region["north"].speech.keys() & {("east", trunk) for _, trunk in region["east"].speech}
    assert not [end for end in region.said("end") if end["outcome"] == "amalgamated"]
    b.hang_up()
    region.wait(lambda: b.in_call and region["north"].world.sent("GTC")[-1].word.d, 6)


MAY_CALL_ALL = {Address(20, 1): Subscriber(rights=Rights(services=ALL_SERVICES))}
SHARED = {"network": {"system_wide_sites": NAMES}}


@pytest.mark.parametrize(
    ("own", "reached"),
    [
        ({}, [False, False]),
        (dict.fromkeys(NAMES, SHARED), [True, True]),
        ({"east": SHARED, "north": SHARED}, [True, False]),
        ({"north": SHARED, "west": SHARED}, [False, False]),
        ({"east": SHARED, "north": SHARED | {"units": ["20/1"]}, "west": SHARED}, [False, True]),
    ],
)
def test_a_system_wide_call_goes_where_both_files_allow_it(own, reached):
    region, (a, b, c) = three_sites(own=own, units=MAY_CALL_ALL)
    assert region.wait(a.call(EVERYONE)).outcome == "connected"
    region.run(2)
    assert [b.in_call, c.in_call] == reached
    a.hang_up()
    region.wait(lambda: region.at_rest and not (b.in_call or c.in_call), 3)
