from codec.address import Address
from tests.support.air.charts import connect, keep_talking, on_channel
from tests.support.air.world import GROUP, make_world
from tsc.model.commands import Bar
from tsc.model.directory import Rights, Subscriber
from tsc.model.events import Barring
from tsc.model.saved import SavedState


def is_shut_out(radio):
    return radio.current_call.data and radio.current_call.inhibited


def test_a_barred_member_is_muted_and_disabled_and_leaves_with_the_others():
    world = make_world()
    caller, member, stolen = world.add_radios(3, groups=[GROUP])
    world.command(Bar(radio=stolen.address))
    connect(world, caller, GROUP)
    world.run(0.3)
    assert (is_shut_out(stolen), member.current_call.data, member.current_call.inhibited) == (True, False, False)
    caller.hang_up()
    world.run(1)
    assert not stolen.in_call


def test_a_bar_takes_effect_in_a_call_that_is_under_way_even_while_someone_talks():
    world = make_world(calls={"late_entry_s": 0})
    caller, stolen = world.add_radios(2, groups=[GROUP])
    connect(world, caller, GROUP)
    caller.talk(10)
    world.run(2)
    world.command(Bar(radio=stolen.address))
    world.run(0.8)
    assert is_shut_out(stolen)


def test_one_that_the_site_file_bars_is_muted_once_it_has_been_heard_and_again_when_it_comes_late():
    world = make_world(units={"20/2": Subscriber(rights=Rights(barred=True))})
    caller, stolen = world.add_radios(2, groups=[GROUP])
    world.wait(stolen.register())
    connect(world, caller, GROUP)
    keep_talking(world, caller)
    stolen.hang_up()
    assert world.run(6, until=lambda: stolen.in_call)
    assert world.run(2, until=lambda: is_shut_out(stolen))


def test_it_is_muted_after_a_restart_but_not_in_its_own_emergency():
    world = make_world()
    caller, stolen = world.add_radios(2, groups=[GROUP])
    world.restart(SavedState(registered=[stolen.address], barred={stolen.address}))
    world.run(2)
    connect(world, caller, GROUP)
    assert world.run(0.5, until=lambda: is_shut_out(stolen))
    caller.hang_up()
    world.run(2)
    world.wait(stolen.emergency(GROUP))
    world.run(3)
    assert not (stolen.current_call.data or stolen.current_call.inhibited)


def test_a_group_that_lists_other_members_is_not_disturbed():
    world = make_world(groups={GROUP: Subscriber(members=(Address(20, 1),))})
    world.command(Bar(radio="20/9"))
    connect(world, world.add_radio("20/1", groups=[GROUP]), GROUP)
    since = world.slot - 5
    world.run(3)
    assert on_channel(world, 102, since) == []


def test_a_bar_keeps_its_reason_until_it_is_given_another():
    world = make_world()
    for reason in ("stolen", "", "stolen", "unpaid"):
        world.command(Bar(radio="20/1", reason=reason))
    world.command(Bar(radio="20/1", barred=False))
    changes = [(event.barred, event.reason) for event in world.events_of(Barring)]
    assert changes == [(True, "stolen"), (True, "unpaid"), (False, None)]


def test_the_members_of_a_barred_group_are_not_muted_in_their_other_groups_calls():
    closed = Address(20, 6001)
    world = make_world(groups=[GROUP, closed])
    caller, member = world.add_radios(2, groups=[GROUP, closed])
    world.command(Bar(radio=closed))
    world.wait(caller.emergency(GROUP))
    world.run(2)
    assert [(radio.current_call.data, radio.current_call.inhibited) for radio in (caller, member)] == [(0, 0)] * 2
