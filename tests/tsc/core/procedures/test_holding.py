from tests.support.air.world import make_world
from tsc.core.procedures import holding
from tsc.model.commands import FinishMessage, SendShortData, SendStatus, SetOnAir
from tsc.model.events import CommandResult, MessageHeld, MessageOffer, ShortData, Status
from tsc.model.saved import SavedState


def with_an_absent_radio():
    world = make_world()
    radio = world.add_radio("20/1")
    radio.switch_off()
    return world, radio


def come_back(world, radio):
    radio.switch_on()
    world.wait(radio.register())
    world.run(3)


def test_a_radio_that_is_there_gets_it_at_once():
    world = make_world()
    world.add_radio("20/1")
    world.command(SendStatus(id="a", to="20/1", status=3, hold_s=60))
    world.run(2)
    assert (world.events_of(CommandResult)[0].outcome, world.events_of(MessageHeld)) == ("delivered", [])


def test_messages_wait_in_order_until_the_radio_is_heard():
    world, radio = with_an_absent_radio()
    for text in ("one", "two", "three"):
        world.command(SendShortData(id=text, to="20/1", text=text, hold_s=3600))
    world.run(10)
    assert [result.outcome for result in world.events_of(CommandResult)] == ["held"] * 3
    since = world.slot
    world.run(200)
    assert (world.sent("HEAD", since=since), world.events_of(ShortData)) == ([], [])
    come_back(world, radio)
    assert [message.text for message in radio.inbox] == ["one", "two", "three"]
    ends = [(event.message, event.outcome) for event in world.events_of(ShortData)]
    assert ends == [(held.message, "delivered") for held in world.events_of(MessageHeld)]


def test_one_whose_time_is_up_ends_as_unavailable_and_is_not_sent_later():
    world, radio = with_an_absent_radio()
    world.command(SendStatus(to="20/1", status=3, hold_s=30))
    world.run(29)
    assert world.events_of(Status) == []
    world.run(2)
    come_back(world, radio)
    assert ([event.outcome for event in world.events_of(Status)], list(radio.inbox)) == (["unavailable"], [])


def test_it_outlasts_a_stop():
    world, radio = with_an_absent_radio()
    world.command(SendStatus(to="20/1", status=3, hold_s=600))
    world.run(5)
    world.call(lambda core: core.shut_down())
    world.run(1)
    [held] = world.events_of(MessageHeld)
    world.restart(SavedState(held=[held]))
    world.run(2)
    come_back(world, radio)
    assert [(event.message, event.outcome) for event in world.events_of(Status)] == [(held.message, "delivered")]


def test_a_radio_at_another_site_is_tried_each_minute():
    world = make_world()
    world.core.add_router(lambda party: "network")
    world.command(SendStatus(to="20/1", status=3, hold_s=600))
    for outcome in ("unavailable", "delivered"):
        world.command(FinishMessage(message=world.events_of(MessageOffer)[-1].message, outcome=outcome))
        world.run(61)
    assert [event.outcome for event in world.events_of(Status)] == ["delivered"]
    assert len({offer.message for offer in world.events_of(MessageOffer)}) == 2


def test_beyond_the_limit_a_message_is_refused(monkeypatch):
    monkeypatch.setattr(holding, "MAX_HELD", 1)
    world, _ = with_an_absent_radio()
    for name in "ab":
        world.command(SendStatus(id=name, to="20/1", status=3, hold_s=600))
    world.run(5)
    assert {each.command: each.outcome for each in world.events_of(CommandResult)} == {"a": "held", "b": "overload"}


def test_two_messages_for_a_radio_that_turns_them_down_do_not_set_each_other_off():
    world = make_world()
    radio = world.add_radio("20/1", inbox_full=True)
    for status in (3, 4):
        world.command(SendStatus(to="20/1", status=status, hold_s=600))
    world.run(30)
    assert len(world.sent("AHYQ")) == 2
    radio.inbox_full = False
    world.run(40)
    assert [event.outcome for event in world.events_of(Status)] == ["delivered"] * 2


def test_one_that_is_on_its_first_try_outlasts_going_off_the_air():
    world, radio = with_an_absent_radio()
    world.command(SendStatus(to="20/1", status=3, hold_s=600))
    world.command(SetOnAir(on_air=False))
    world.run(12)
    world.command(SetOnAir(on_air=True))
    come_back(world, radio)
    assert [event.outcome for event in world.events_of(Status)] == ["delivered"]
