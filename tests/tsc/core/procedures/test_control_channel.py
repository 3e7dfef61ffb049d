import itertools

import pytest

from codec import broadcast as bcast
from codec import messages as m
from codec.address import Address
from codec.standard_data import RQD
from codec.system import mark
from tests.support.air.charts import assert_at_rest, chart, connect, keep_talking, outcomes, words
from tests.support.air.world import CONTROL, GROUP, SYSTEM_CODE, make_world
from tsc.model.commands import MoveControl, MoveRadios, SetFallback, SetNeighbours, SetService
from tsc.model.events import Alarm, CommandResult, Status
from tsc.model.orders import Mode


def test_an_idle_channel_invites_everything_but_standard_data_in_every_slot():
    world = make_world()
    world.run(30)
    alohas = {sent.word for sent in world.sent(m.Aloha)}
    assert alohas == {m.ALHS(chan4=CONTROL & 15, wt=0, m=0, n=1)}
    assert sum(slot.open for slot in world.slots) > 0.97 * len(world.slots)


def test_start_up_clears_every_traffic_channel_within_a_second():
    world = make_world(traffic=3, warm_up=1)
    for channel in (102, 103, 104):
        assert len(words(world, "CLEAR", chan=channel, cont=CONTROL)) >= 2
        assert world.transmitters[channel].mode is Mode.IDLE


def test_call_maintenance_is_broadcast_every_15_s_even_in_a_storm():
    world = make_world(calls={"periodic_interval_s": 7, "members_identify": True}, control={"broadcast_interval_s": 12})
    for radio in world.add_radios(150):
        radio.register()
    world.run(60)
    sent = world.sent(bcast.CallMaintenance)
    assert {each.word for each in sent} == {bcast.CallMaintenance(sys=SYSTEM_CODE, per=0, ival=7, pon=0, id=1)}
    times = [0, *(each.time for each in sent), world.now]
    assert max(later - earlier for earlier, later in itertools.pairwise(times)) < 15


def test_all_six_kinds_of_broadcast():
    neighbour = {"system_code": 0x3211, "channel": 300, "vote": True}
    control = {"withdrawn_channels": [90], "registration_parameters": 77, "neighbours": [neighbour]}
    world = make_world(traffic=1, standby=1, control=control)
    world.command(SetNeighbours(neighbours=((0x3221, 400),)))
    world.run(30)
    assert {sent.word for sent in world.sent(bcast.Broadcast)} == {
        bcast.AnnounceControl(sys=SYSTEM_CODE, chan=101),
        bcast.AnnounceControl(sys=SYSTEM_CODE, chan=103),
        bcast.WithdrawControl(sys=SYSTEM_CODE, chan=90),
        bcast.CallMaintenance(sys=SYSTEM_CODE, ival=5),
        bcast.RegistrationParameters(sys=SYSTEM_CODE, spare=77),
        bcast.AdjacentSite(sys=0x3221, chan=400, adjsite=1),
        bcast.VoteNow(sys=0x3221, chan=400, adjsite=1),
        bcast.AdjacentSite(sys=0x3211, chan=300, adjsite=2),
        bcast.VoteNow(sys=0x3211, chan=300, adjsite=2),
    }


@pytest.mark.parametrize(("lag", "wait"), [(0, 0), (1, 1), (3, 3), (7, 10)])
def test_wait_is_the_least_that_the_latency_allows(lag, wait):
    world = make_world(lag=lag)
    caller, called = world.add_radios(2)
    connect(world, caller, called)
    assert {m.WAIT_SLOTS[sent.word.wt] for sent in world.sent(m.Aloha)} == {wait}
    assert chart(world)[:2] == ["0 20/1 RQS", f"{lag + 1} TSC AHY"]


def test_wait_rises_for_long_messages_and_falls_again():
    world = make_world()
    sender, receiver = world.add_radios(2)
    assert world.wait(sender.send_short_data(receiver, "a message of four words")).outcome == "accepted"
    world.run(15)
    assert [wt for wt, _ in itertools.groupby(sent.word.wt for sent in world.sent(m.Aloha))] == [0, 2, 0]


@pytest.mark.parametrize(("emergency", "replies"), [(0, ["ACKX"]), (1, ["ACKE", "ACKX"])])
def test_standard_data_is_refused(emergency, replies):
    world = make_world()
    world.inject(RQD(pfix=20, ident1=2, ident2=1, e=emergency))
    world.run(1)
    acks = [sent.word for sent in world.sent(m.Acknowledgement)]
    assert list(dict.fromkeys(ack.name for ack in acks)) == replies
    assert {(ack.pfix, ack.ident1, ack.ident2, ack.qual) for ack in acks} == {(20, 2, 1, 0)}
    assert len(world.events_of(Alarm, name="emergency")) == emergency


def test_a_one_channel_site_lends_its_control_channel_to_a_call():
    world = make_world(traffic=0, warm_up=2.5)
    caller, called, bystander = world.add_radios(3)
    assert connect(world, caller, called) == CONTROL
    assert called.in_call
    assert world.transmitters[CONTROL].mode is Mode.TRAFFIC
    since = world.slot
    caller.hang_up()
    assert world.wait(bystander.register()).outcome == "accepted"
    assert words(world, "MARK", since) == [mark(SYSTEM_CODE, CONTROL)]
    assert_at_rest(world)


def test_a_non_dedicated_control_channel_is_used_last_and_resumes_on_a_standby():
    world = make_world(traffic=0, standby=1, control={"dedicated": False}, warm_up=2.5)
    a, b, c, d = world.add_radios(4)
    assert [connect(world, a, b), connect(world, c, d)] == [102, CONTROL]
    a.hang_up()
    world.run(2)
    assert world.wait(b.register()).outcome == "accepted"
    assert (world.control_channel, c.in_call) == (102, True)


def test_a_dedicated_channel_alone_refuses_calls():
    world = make_world(traffic=0, control={"dedicated": True})
    caller, called = world.add_radios(2)
    assert world.wait(caller.call(called)).outcome == "overload"


def test_move_takes_the_radios_to_the_standby():
    world = make_world(traffic=1, standby=1)
    radio = world.add_radio("20/1")
    world.run(1)
    world.command(MoveControl(id="move", channel=103))
    world.run(1.5)
    assert words(world, "MOVE") == [m.MOVE(cont=103)] * 3
    assert (radio.channel, radio.on_control, world.transmitters[CONTROL].mode) == (103, True, Mode.IDLE)
    assert world.events_of(CommandResult) == [CommandResult(command="move", outcome="done")]
    connect(world, world.add_radio("20/2"), radio)


def test_control_moves_only_to_a_free_standby():
    world = make_world(traffic=1, standby=1)
    a, b, c, d = world.add_radios(4)
    assert [connect(world, a, b), connect(world, c, d)] == [102, 103]
    for channel in (102, 103, 999):
        world.command(MoveControl(id=str(channel), channel=channel))
    assert [result.outcome for result in world.events_of(CommandResult)] == ["denied", "busy", "denied"]


def test_a_standby_drops_its_call_to_take_over_from_a_failed_control_channel():
    world = make_world(traffic=0, standby=1)
    caller, called = world.add_radios(2)
    connect(world, caller, called)
    world.call(lambda core: core.set_fault(CONTROL, "the card has gone"))
    assert world.run(1, until=lambda: world.transmitters[102].mode is Mode.CONTROL)
    assert outcomes(world) == ["preempted"]
    assert words(world, "CLEAR")[-1] == m.CLEAR(chan=102, cont=102)
    world.call(lambda core: core.set_fault(CONTROL, None))
    world.run(2)
    assert connect(world, caller, called) == CONTROL
    assert [alarm.active for alarm in world.events_of(Alarm, name="channel_fault")] == [True, False]


def test_control_comes_back_with_its_only_channel():
    world = make_world()
    world.call(lambda core: core.set_fault(CONTROL, "stalled"))
    world.run(3)
    world.call(lambda core: core.set_fault(CONTROL, "not found"))
    assert world.events_of(Alarm, name="channel_fault")[-1].text == "channel 101: not found"
    world.call(lambda core: core.set_fault(CONTROL, None))
    assert world.wait(world.add_radio("20/1").register()).outcome == "accepted"
    assert [alarm.active for alarm in world.events_of(Alarm, name="no_control_channel")] == [True, False]


def test_channels_that_are_occupied_or_out_of_service_are_passed_over():
    world = make_world(traffic=3)
    a, b, c, d = world.add_radios(4)
    world.call(lambda core: core.set_occupied(102, True))
    assert connect(world, a, b) == 103
    world.command(SetService(channel=103, in_service=False))
    world.run(1)
    assert a.channel == 104
    a.hang_up()
    assert connect(world, c, d) == 104
    world.command(SetService(id="control", channel=CONTROL, in_service=False))
    assert world.events_of(CommandResult)[-1].outcome == "denied"


def test_fall_back_makes_plain_repeaters():
    world = make_world()
    caller, called = world.add_radios(2, groups=[GROUP])
    connect(world, caller, called)
    keep_talking(world, caller)
    world.command(SetFallback(enabled=True))
    world.run(3)
    assert (called.fallback, outcomes(world)) == (True, ["cleared"])
    repeater, sound = world.transmitters[103], type(world.transmitters[103].sound)
    world.call(lambda core: core.hear_sound(103, sound.VOICE))
    assert (repeater.mode, repeater.repeat) == (Mode.TRAFFIC, True)
    world.call(lambda core: core.hear_sound(103, sound.NOISE))
    assert (repeater.mode, repeater.repeat) == (Mode.TRAFFIC, False)
    world.run(2)
    assert repeater.mode is Mode.IDLE
    world.command(SetFallback(enabled=False))
    connect(world, called, GROUP)


def test_a_pause_for_identification_waits_for_the_frame_to_end():
    world = make_world(traffic=0, standby=1, control={"frame_length": 12})
    world.call(lambda core: core.pause_control(2))
    world.wait(lambda: world.transmitters[CONTROL].mode is Mode.TRAFFIC)
    marker = [slot for slot in world.slots if slot.frame][-1]
    assert world.slots[-1].number >= marker.number + 12
    assert world.run(2.3, until=lambda: world.transmitters[CONTROL].mode is Mode.CONTROL)
    assert world.transmitters[102].mode is Mode.IDLE


def test_polled_radios_are_invited_in_turn_and_may_send():
    polled = ["20/1", "20/2", "21/3"]
    world = make_world(polling={"radios": polled, "interval_s": 3}, warm_up=0)
    world.add_radio("20/1")
    world.add_radio("20/2", when_polled=lambda radio: radio.send_status("controller", 7))
    world.run(10)
    polls = words(world, "ALHS", m=m.ONE_ADDRESS)
    assert [str(Address(poll.pfix, poll.ident1)) for poll in polls] == polled * 3
    assert [event.status for event in world.events_of(Status)] == [7, 7, 7]


def test_shutting_down_clears_calls_and_tells_those_who_wait():
    world = make_world(traffic=1)
    a, b, c, d = world.add_radios(4)
    connect(world, a, b)
    waiting = c.call(d)
    world.run(1)
    world.call(lambda core: core.shut_down())
    assert world.run(1, until=lambda: world.core.stopped)
    assert (a.in_call, b.in_call, waiting.outcome) == (False, False, "unavailable")
    assert outcomes(world) == ["shutdown", "shutdown"]


def test_a_standby_takes_over_when_control_fails_during_a_pause():
    world = make_world(traffic=0, standby=1)
    connect(world, *world.add_radios(2))
    world.call(lambda core: core.pause_control(3))
    world.run(1)
    world.call(lambda core: core.set_fault(CONTROL, "unplugged"))
    assert world.run(1, until=lambda: world.transmitters[102].mode is Mode.CONTROL)


@pytest.mark.parametrize(("who", "bits", "moved"), [("20/1", 20, [1]), (str(GROUP), 20, [3, 4]), ("20/2", 1, [2, 4])])
def test_some_radios_are_sent_to_a_neighbours_control_channel(who, bits, moved):
    world = make_world(control={"neighbours": [{"system_code": 0x3211, "channel": 300}]})
    radios = world.add_radios(2) + world.add_radios(2, first=3, groups=[GROUP])
    world.run(1)
    for channel in (102, 300):
        world.command(MoveRadios(id=str(channel), radio=who, bits=bits, channel=channel))
    world.wait(lambda: world.sent(m.MOVE))
    assert [radio.address.ident for radio in radios if not radio.on_control] == moved
    world.run(0.5)
    assert [result.outcome for result in world.events_of(CommandResult)] == ["denied", "sent"]
