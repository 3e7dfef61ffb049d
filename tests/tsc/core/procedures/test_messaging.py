import pytest

from codec import messages as m
from codec.address import CONTROLLER, SDMI, TSCI
from codec.data import DATA
from codec.dialling import Telephone
from codec.shortdata import Format, Payload
from tests.support.air.charts import assert_at_rest, chart, connect, words
from tests.support.air.ladders import assert_drawn
from tests.support.air.world import GROUP, make_world
from tsc.model.commands import ClearCall, FinishMessage, PlaceCall, SendShortData, SendStatus
from tsc.model.directory import Rights, Subscriber
from tsc.model.events import CommandResult, MessageOffer, ShortData, Status


def test_status_to_a_radio():
    world = make_world()
    sender, receiver = world.add_radios(2)
    sender.send_status(receiver, 17)
    world.run(2)
    assert chart(world) == ["0 20/1 RQQ", "1 TSC AHYQ", "2 20/2 ACK(0)", "3 TSC ACK(0)", "4 TSC ACK(0)"]
    assert [(each.sender, each.status) for each in receiver.inbox] == [(sender.address, 17)]
    assert_drawn(world, "A status message")


@pytest.mark.parametrize("status", [0, 9, 31])
def test_status_to_the_controller(status):
    world = make_world()
    world.add_radio("20/1").send_status("controller", status)
    world.run(2)
    assert chart(world) == ["0 20/1 RQQ", "1 TSC ACK(0)"]
    (event,) = world.events_of(Status)
    assert event.to_json() | {"from": "20/1", "to": "controller", "status": status} == event.to_json()


def test_interprefix_status():
    world = make_world()
    sender, receiver = world.add_radio("20/1"), world.add_radio("45/2")
    sender.send_status(receiver, 3)
    world.run(2)
    assert chart(world) == [
        *("0 20/1 RQQ", "1 TSC AHYC", "2 20/1 SAMIS", "3 TSC AHYQ", "4 TSC DATA", "4 TSC DATA", "5 45/2 ACK(0)"),
        *("6 TSC ACK(0)", "7 TSC ACK(0)"),
    ]
    assert receiver.inbox[0].sender == sender.address


def test_short_data_to_a_radio():
    world = make_world()
    sender, receiver = world.add_radios(2)
    sender.send_short_data(receiver, "two words")
    world.run(2)
    assert chart(world) == [
        *("0 20/1 RQC", "1 TSC ACKI(1)", "2 TSC AHYC", "3 20/1 HEAD", "4 20/1 DATA", "4 20/1 DATA"),
        *("5 TSC HEAD", "6 TSC DATA", "6 TSC DATA", "7 20/2 ACK(0)", "8 TSC ACK(0)", "9 TSC ACK(0)"),
    ]
    assert words(world, "AHYC") == [m.AHYC(pfix=20, ident1=SDMI, ident2=1, slots=2)]
    assert receiver.inbox[0].text == world.events_of(ShortData)[0].to_json()["text"] == "two words"
    assert_drawn(world, "A short data message")


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.parametrize("to", ["20/2", "45/2", GROUP, "all"])
def test_short_data_of_each_length_to_each_kind_of_party(count, to):
    world = make_world(control={"frame_length": 12})
    sender, receiver = world.add_radio("20/1"), world.add_radio("45/2" if to == "45/2" else "20/2", groups=[GROUP])
    payload = tuple(DATA(rsa=int(index == 0), parameters=0x123456789AB + index) for index in range(count))
    assert world.wait(sender.send_short_data(to, payload)).outcome == "accepted"
    (received,) = receiver.inbox
    assert [word.parameters for word in received.codewords] == [word.parameters for word in payload]
    sent = words(world, "DATA")
    assert len(sent) == count + count % 2  # with the filler
    replies = to in ("20/2", "45/2")
    assert [word.rsa for word in sent] == ([1, int(not replies)] if count <= 2 else [1, 1, 0, int(not replies)])


@pytest.mark.parametrize(
    ("switch", "outcome"),
    [({"inbox_full": True}, "overload"), ({"refuses_messages": True}, "busy"), ({"on": False}, "unavailable")],
)
def test_a_message_that_is_not_taken(switch, outcome):
    world = make_world()
    sender, receiver = world.add_radio("20/1"), world.add_radio("20/2", **switch)
    assert world.wait(sender.send_status(receiver, 1)).outcome == outcome
    assert world.wait(sender.send_short_data(receiver, "x")).outcome == outcome
    assert_at_rest(world)


def test_a_status_cannot_go_to_a_group():
    world = make_world()
    assert world.wait(world.add_radio("20/1").send_status(GROUP, 1)).outcome == "invalid"


def test_a_message_waits_for_the_end_of_a_call_and_can_be_aborted():
    world = make_world()
    a, b, patient, impatient = world.add_radios(4)
    connect(world, a, b)
    held = patient.send_status(b, 1)
    world.run(1)
    aborted = impatient.send_short_data(b, "never mind")
    world.run(2)
    assert (held.reply_names, aborted.reply_names[-1]) == (["ACKQ(1)"], "ACKQ(1)")
    impatient.cancel()
    world.run(1)
    a.hang_up()
    assert_at_rest(world)
    assert (held.outcome, aborted.outcome, [each.status for each in b.inbox]) == ("accepted", "cancelled", [1])


@pytest.mark.parametrize("to", ["controller", "20/2"])
def test_a_retry_is_acknowledged_but_not_delivered_twice(to):
    world = make_world(lag=1)
    sender, receiver = world.add_radios(2)
    world.lose(lambda sent: sent.name in ("AHYQ", "ACK", "ACKI"), times=5, radio=sender)
    request = world.wait(sender.send_status(to, 4))
    assert (request.outcome, len(world.events_of(Status)), len(receiver.inbox)) == ("accepted", 1, int(to == "20/2"))
    assert request.tries > 1


@pytest.mark.parametrize("frame_length", [None, 4])
def test_the_same_status_sent_again_on_purpose_is_delivered_again(frame_length):
    world = make_world(control={"frame_length": frame_length})
    sender = world.add_radio("20/1")
    for _ in range(3):
        world.wait(sender.send_status("controller", 4))
    assert len(world.events_of(Status)) == 3


def test_the_controller_sends_in_order_and_once_for_each_id():
    world = make_world()
    radio = world.add_radio("20/2")
    world.run(1)
    commands = [SendShortData(id=f"t{n}", to="20/2", text=f"TEXT {n}", format="telex") for n in range(3)]
    commands.append(SendStatus(id="s", to="20/2", status=30))
    for command in commands * 2:
        world.command(command)
    assert_at_rest(world)
    world.command(commands[0])
    world.run(1)
    assert [each.text or each.status for each in radio.inbox] == ["TEXT 0", "TEXT 1", "TEXT 2", 30]
    assert {each.sender.ident for each in radio.inbox} == {TSCI}
    assert [(result.command, result.outcome) for result in world.events_of(CommandResult)] == [
        (key, "delivered") for key in ("t0", "t1", "t2", "s", "t0")
    ]


def test_binary_short_data_to_the_controller():
    world = make_world()
    world.wait(
        world.add_radio("20/1").send_short_data("controller", Payload.from_bytes(b"\x00\xffeleven by", Format.BINARY))
    )
    (event,) = world.events_of(ShortData)
    assert (event.recipient, event.payload.data) == (CONTROLLER, b"\x00\xffeleven by")


def test_nothing_is_acknowledged_before_it_is_stored():
    world = make_world(durable=True)
    sender, registering, diverting = world.add_radios(3)
    requests = [sender.send_status("controller", 1), registering.register(), diverting.divert(sender)]
    world.run(5)
    assert [request.reply_names for request in requests] == [["ACKI(1)"]] * 3
    world.call(lambda core: core.confirm_stored(world.sequence))
    world.run(1)
    assert [request.outcome for request in requests] == ["accepted"] * 3


@pytest.mark.parametrize("call_to", [GROUP, "all"])
def test_a_text_waits_for_a_group_that_is_in_a_call(call_to):
    world = make_world()
    caller, member, writer = *world.add_radios(2, groups=[GROUP]), world.add_radio("20/3", on=False)
    connect(world, caller, call_to)
    world.lose("GTC", radio=writer)
    writer.switch_on()
    request = writer.send_short_data(GROUP, "hello")
    world.run(5)
    assert request.reply_names[-1] == "ACKQ(1)"
    caller.hang_up()
    assert (world.wait(request, 3).outcome, [each.text for each in member.inbox]) == ("accepted", ["hello"])


@pytest.mark.parametrize("gap_s", [2, 3, 4.7])
def test_the_same_status_soon_after_tb_is_delivered_under_long_frames(gap_s):
    world = make_world(control={"frame_length": 15})
    sender, recipient = world.add_radios(2)
    for _ in range(2):
        assert world.wait(sender.send_status(recipient, 17)).outcome == "accepted"
        world.run(gap_s)
    assert len(recipient.inbox) == 2


def test_under_long_frames_the_ack_outlasts_a_fade():
    world = make_world(control={"frame_length": 15})
    sender = world.add_radio("20/1")
    request = sender.send_status("controller", 17)
    world.wait(lambda: world.sent("RQQ"))
    sender.fade(1.2)
    assert (world.wait(request).outcome, request.tries) == ("accepted", 1)


@pytest.mark.parametrize("to", ["20/2", "21/2", GROUP])
@pytest.mark.parametrize("length", [26, 75, 100])
def test_a_text_of_several_segments_after_one_request(length, to):
    world = make_world()
    sender, recipient = world.add_radio("20/1"), world.add_radio("20/2" if to == GROUP else to, groups=[GROUP])
    text = "".join(chr(ord("!") + place % 90) for place in range(length))
    request = world.wait(sender.send_long_text(to, text))
    assert (request.outcome, request.tries, "".join(each.text for each in recipient.inbox)) == ("accepted", 1, text)
    assert [ahoy.desc for ahoy in words(world, "AHYC")] == [4, 5, 6, 7][: -(-length // 25)]


def test_a_text_whose_later_segment_never_comes_is_not_delivered_in_part():
    world = make_world()
    sender, recipient = world.add_radios(2)
    world.lose(lambda sent: sent.name == "AHYC" and sent.word.desc == 5)
    assert (world.wait(sender.send_long_text(recipient, "x" * 40)).outcome, recipient.inbox) == ("unavailable", [])


def test_a_radio_that_knows_one_segment_is_asked_for_segments_only_once():
    world = make_world()
    sender = world.add_radio("20/1")
    for text in ("a" * 25, "b" * 25):
        assert world.wait(sender.send_short_data("controller", text)).outcome == "accepted"
    assert [ahoy.desc for ahoy in words(world, "AHYC")] == [4, 0, 0]


@pytest.mark.parametrize("profile", ["fast", "classic"])
def test_a_held_text_reaches_a_member_that_missed_the_first_clear(profile):
    world = make_world(control={"profile": profile})
    talker, member = world.add_radios(2, groups=[GROUP])
    connect(world, talker, GROUP)
    request = world.add_radio("20/7").send_short_data(GROUP, "hello")
    world.run(5)
    member.fade(0.9)
    talker.hang_up()
    assert world.wait(request, 6).outcome == "accepted"
    assert [each.text for each in member.inbox] == ["hello"]


@pytest.mark.parametrize(
    "telephone", [Telephone("pabx", "204"), Telephone("pabx", "20411"), Telephone("pstn", "01234567890")]
)
def test_short_data_goes_to_a_telephone_that_the_radio_may_dial(telephone):
    world = make_world(units={"20/1": Subscriber(rights=Rights(pabx=("2.",), pstn=("0.",)))})
    world.core.add_router(lambda party: "sip" if isinstance(party, Telephone) else None)
    allowed, other = world.add_radios(2)
    request = allowed.send_short_data(telephone, "on my way")
    world.wait(lambda: world.events_of(MessageOffer))
    [offer] = world.events_of(MessageOffer)
    world.command(FinishMessage(message=offer.message, outcome="delivered"))
    assert (offer.recipient.number, world.wait(request).outcome) == (telephone.number, "accepted")
    assert world.wait(other.send_short_data(telephone, "me too")).outcome == "invalid"


@pytest.mark.parametrize("slots", range(4))
def test_a_text_does_not_follow_its_group_while_a_call_is_taking_the_control_channel(slots):
    world = make_world(traffic=0, warm_up=2.5)
    caller, member = world.add_radios(2, groups=[GROUP])
    caller.emergency(GROUP)
    world.wait(lambda: world.sent("GTC"))
    world.run(slots * 0.107)
    world.command(SendShortData(to=GROUP, text="hello"))
    world.run(15)
    caller.hang_up()
    world.run(5)
    assert [message.text for message in member.inbox] == ["hello"]


def test_a_text_waits_for_a_member_who_talks_on_through_its_groups_next_call_too():
    world = make_world(calls={"late_entry_s": 0})
    caller, talker, other = world.add_radios(3, groups=[GROUP])
    world.wait(caller.call(GROUP))
    world.run(1)
    talker.talk(30)
    world.run(1)
    world.command(ClearCall(channel=102))
    world.run(2)
    assert world.wait(other.call(GROUP)).channel == 103
    world.run(1)
    other.hang_up()
    world.run(10)
    world.core._site.channels.strays(world.core._site.channels.all[103])  # as the next call there would
    world.command(SendShortData(to=GROUP, text="hello"))
    world.run(25)
    assert [message.text for message in talker.inbox] == ["hello"]


def test_a_text_waits_for_a_member_whose_item_is_noticed_only_after_its_groups_next_call_has_begun():
    world = make_world(control={"profile": "classic"}, calls={"late_entry_s": 0})
    caller, talker = world.add_radios(2, groups=[GROUP])
    other = world.add_radio("20/3")
    world.wait(caller.call(GROUP))
    world.run(2)
    waiting = other.call(GROUP, announcement=True)
    world.run(3)
    world.lose("MAINT", times=2)
    talker.talk(20)
    world.command(ClearCall(channel=102))
    assert world.wait(waiting).channel == 103
    world.run(1)
    other.hang_up()
    world.command(SendShortData(to=GROUP, text="hello"))
    world.run(25)
    assert [message.text for message in talker.inbox] == ["hello"]


def test_no_repeat_of_an_ack_outlasts_a_call_on_the_control_channel():
    """Slot numbers stand still meanwhile, and the radio would take it for the answer to its next message."""
    world = make_world(traffic=0, warm_up=2.5, control={"frame_length": 15})
    sender, recipient, member = *world.add_radios(2), world.add_radio("20/3", groups=[GROUP])
    world.wait(sender.send_status(recipient, 1))
    world.command(PlaceCall(call="c", gateway="desk", sender="20/900", to=GROUP, emergency=True))
    world.wait(lambda: member.in_call)
    world.run(5)
    since = world.slot
    world.command(ClearCall(call="c"))
    world.run(4)
    assert [sent for sent in world.sent("ACK", since=since) if sent.word.address2 == sender.address] == []
