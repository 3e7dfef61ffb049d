"""User data between the controller and radios that were written apart from it."""

import random

import pytest

from codec import standard_data as d
from codec.address import CONTROLLER, Address
from codec.data import ErrorFlags
from codec.framing import BAUD
from tests.support.air.data_calls import DATA_CHANNEL, link_up, noise, send_data
from tests.support.air.world import GROUP, make_world
from tsc.core.data_port import DataPort
from tsc.model.events import DataCallEvent, DataExpedited, DataMessage
from tsc.sim.parameters import Parameters

pytestmark = pytest.mark.standard_data
SIZES = [1, 9, 10, 57, 2923, 2924, 80_000]


def data_world(**options):
    return make_world(traffic=1, standard_data={}, **options)


def messages(world):
    return [event.bits for event in world.events_of(DataMessage)]


def data_words(world, link):
    """How many data codewords the fragments have had."""
    return sum(sent.word.fragl for sent in world.sent(d.SITH, link=link))


@pytest.mark.parametrize(("seed", "lag", "hadt", "loss"), [(1, 0, False, 0), (2, 1, True, 0.03), (3, 3, False, 0.1)])
def test_messages_of_every_size_arrive_exactly(seed, lag, hadt, loss):
    world = data_world(seed=seed, lag=lag)
    a, b = world.add_radios(2)
    here, there = link_up(world, a, b, hadt=hadt, port=5)
    assert (there.party, there.port, there.hadt) == (a.address, 5, hadt)
    world.forward_loss = world.return_loss = loss
    sizes = SIZES if loss < 0.1 else SIZES[:-1]
    forth, back = [noise(size, seed) for size in sizes], [noise(size, -seed) for size in SIZES[:-1]]
    for link, sent in ((here, forth), (there, back)):
        for message in sent:
            link.send(message)
    world.wait(lambda: len(there.received + here.received) == len(forth + back), 900)
    assert (there.received, here.received) == (forth, back)
    here.close()
    world.wait(lambda: world.core.at_rest and a.on_control and b.on_control, 60)
    ended = world.events_of(DataCallEvent)[-1]
    assert (ended.outcome, ended.bits_sent, ended.bits_received) == ("completed", sum(sizes), sum(SIZES[:-1]))


@pytest.mark.parametrize("bit", "01")
@pytest.mark.parametrize("hadt", [False, True])
def test_the_marker_bit_and_the_checksum_fit_at_every_place(bit, hadt):
    world = data_world()
    here, there = link_up(world, *world.add_radios(2), hadt=hadt)
    sent = [bit * size for size in (*range(8, 12), *range(40, 44), *range(55, 59))]
    for message in sent:
        here.send(message)
    world.wait(lambda: len(there.received) == len(sent), 60)
    assert there.received == sent
    up, down = ([(s.word.lastbit, s.word.fragl) for s in world.sent(d.SITH, link=way)] for way in ("return", "forward"))
    assert up == down


def whole_call(seed, size, lost=None):
    """Set-up, a message, one back, and the close. The codeword with the number `lost` is lost."""
    world = data_world(seed=seed, warm_up=0.6)
    a, b = world.add_radios(2)
    world.wait(lambda: a.on_control and b.on_control)
    counted = []

    def is_next(sent):
        idle = sent.name == "ALH" or (isinstance(sent.word, d.DAL) and not (sent.word.dn or sent.word.atrans))
        return not idle and (counted.append(sent) or len(counted) - 1 == lost)

    world.lose(is_next)
    here, there = link_up(world, a, b)
    here.send(forth := noise(size, seed))
    there.send(back := noise(60, seed))
    world.wait(lambda: there.received and here.received and not (here.sending or there.sending), 9)
    here.close()
    world.wait(lambda: world.core.at_rest and a.on_control and b.on_control, 5)
    assert (there.received, here.received, there.ending) == ([forth], [back], "completed")
    return world, counted


@pytest.mark.parametrize(("seed", "size", "words"), [(1, 1100, 24), (2, 100, 2)])
def test_the_loss_of_any_one_codeword_does_no_harm_and_only_what_was_lost_is_sent_again(seed, size, words):
    _, codewords = whole_call(seed, size)
    assert len(codewords) > 2 * words + 30
    for number in range(len(codewords)):
        world, counted = whole_call(seed, size, number)
        lost = counted[number]
        again = lost.word.fragl if isinstance(lost.word, d.SITH) else int(lost.name == "DATA")
        extra = sum(data_words(world, link) - (words + 2) for link in ("forward", "return"))
        assert extra == again, lost


@pytest.mark.parametrize("link", ["forward", "return"])
def test_a_selective_repeat_survives_the_loss_of_its_own_messages(link):
    for also in (d.SACK, ErrorFlags, lambda sent: getattr(sent.word, "fragl", 0) == 2):
        world = data_world()
        here, there = link_up(world, *world.add_radios(2))
        places = iter(range(1000))
        world.lose(lambda sent, places=places: sent.name == "DATA" and sent.link == link and next(places) in (3, 39))
        loss = world.lose(also, times=1)
        here.send(message := noise(1880))
        world.wait(lambda there=there: there.received, 15)
        assert there.received == [message]
        assert [sent.word.fragl for sent in world.sent(d.SITH, link=link) if not sent.lost] == [40, 2]
        assert loss.count == 1


@pytest.mark.parametrize("lag", [0, 1])
def test_one_link_carries_750_bits_a_second_either_way(lag):
    world = data_world(seed=lag + 1, lag=lag)
    link, message = link_up(world, world.add_radio("20/1")), noise(80_000)
    began = world.now
    link.send(message)
    world.wait(lambda: not link.sending, 80_000 / 750)
    assert messages(world) == [message]
    turned = world.now
    world.wait(send_data(world, link.address, message), 80_000 / 750)
    assert link.received == [message]
    print(f"lag {lag}: {80_000 / (turned - began):.0f} bit/s up, {80_000 / (world.now - turned):.0f} down")


@pytest.mark.parametrize(("seed", "patience"), [(1, 60), (2, 60), (3, 15)])
def test_ten_links_share_a_channel_fairly(seed, patience):
    world = data_world(seed=seed)
    radios = world.add_radios(10, parameters=Parameters(tde=patience))
    for request in [radio.data_call("controller") for radio in radios]:
        assert world.wait(request).outcome == "connected"
    for radio in radios[:5]:
        radio.data_link.send(noise(80_000))
    for radio in radios[5:]:
        send_data(world, radio.address, noise(80_000))
    world.run(20)
    since, began = world.slot, world.now
    world.run(140)
    carried = dict.fromkeys((radio.data_link.trans for radio in radios), 0)
    for sent in world.sent(d.SITH, since=since):
        carried[sent.word.trans] += 9 + 47 * sent.word.fragl
    print(f"{sum(carried.values()) / (world.now - began):.0f} bit/s in all: {sorted(carried.values())}")
    assert min(carried.values()) > 0.8 * max(carried.values())
    assert sum(carried.values()) / (world.now - began) > 550


def test_expedited_data_overtakes_and_a_reset_discards_what_is_under_way():
    world = data_world()
    here, there = link_up(world, *world.add_radios(2))
    here.send(noise(20_000))
    there.send(noise(20_000, 1))
    world.run(12)
    here.send_expedited(0x5A)
    world.wait(lambda: there.expedited, 12)
    there.reset(cause=7)
    world.wait(lambda: here.expedited, 12)
    here.send("101")
    there.send("0110")
    world.wait(lambda: here.received and there.received)
    assert (there.expedited, here.expedited) == ([(6, 0x5A)], [(0, 7)])
    assert (there.received, here.received) == (["101"], ["0110"])
    assert [(event.type, event.cause) for event in world.events_of(DataExpedited)] == [(6, 0x5A), (0, 7)]


def test_what_is_stored_is_forwarded_after_its_sender_has_closed():
    world = data_world()
    a, b = world.add_radios(2)
    here, there = link_up(world, a, b)
    b.fade(12)
    here.send(message := noise(5000))
    world.wait(lambda: not here.sending)
    here.close()
    world.wait(lambda: there.ending)
    assert (there.received, there.ending) == ([message], "completed")


def test_a_radio_whose_message_is_cut_short_is_not_told_that_all_is_done():
    world = data_world()
    here, there = link_up(world, *world.add_radios(2))
    here.send(noise(30_000))
    world.run(8)
    there.close()
    world.wait(lambda: here.ending)
    assert (here.ending, there.received) == ("cleared", [])


@pytest.mark.parametrize("seed", [1, 2])
def test_stalls_of_the_computer_spoil_no_message(seed, monkeypatch):
    world, rng, next_slot = data_world(seed=seed), random.Random(seed), DataPort.next_slot

    def stalling(port):
        return port.missed_slot() if rng.random() < 0.04 else next_slot(port, lambda slot: rng.random() > 0.04)

    monkeypatch.setattr(DataPort, "next_slot", stalling)
    world.referee.raises = False
    here, there = link_up(world, *world.add_radios(2))
    here.send(message := noise(9000, seed))
    world.wait(lambda: there.received, 90)
    assert there.received == [message]
    assert world.sent(d.SACK, link="return")


def test_a_sender_is_held_back_while_the_other_radio_takes_nothing():
    world = data_world()
    a, b = world.add_radios(2)
    here, there = link_up(world, a, b)
    b.fade(55)
    here.send(message := noise(30_000))
    world.run(50)
    assert data_words(world, "return") <= 5 * 62
    world.wait(lambda: there.received, 120)
    assert there.received == [message]


def test_the_last_dataitem_is_acknowledged_when_its_message_is_stored():
    world = data_world(durable=True)
    link = link_up(world, world.add_radio("20/1"))
    link.send("1")
    world.wait(lambda: messages(world))
    world.run(0.5)
    assert link.sending
    world.call(lambda core: core.confirm_stored(world.sequence))
    world.wait(lambda: not link.sending, 0.4)


@pytest.mark.parametrize("to", [GROUP, "all"])
def test_a_group_gets_a_message_and_a_repeat_if_a_member_asks(to):
    world = data_world()
    members = world.add_radios(3, groups=[GROUP])
    world.run(1)
    world.lose(lambda sent: sent.name == "DATA" and sent.channel == DATA_CHANNEL, times=2, radio=members[0])
    outcome = send_data(world, to, message := noise(11_994), port=2)
    world.wait(outcome, 40)
    assert outcome() == "sent"
    assert [(radio.data_links[0].received, radio.data_links[0].port) for radio in members] == 3 * [([message], 2)]
    assert len(world.sent(d.GroupSITH)) == 2
    world.wait(lambda: world.core.at_rest)


def test_no_group_is_sent_to_the_channel_so_early_that_its_members_would_leave_before_their_message():
    groups = [Address(20, 6100 + index) for index in range(5)]
    world = data_world(groups=groups)
    members = [world.add_radio(Address(20, 1 + index), groups=[group]) for index, group in enumerate(groups)]
    world.run(1)
    outcomes = [send_data(world, group, noise(11_994)) for group in groups]
    world.wait(outcomes[-1], 100)
    assert [radio.data_links[0].received for radio in members] == 5 * [[noise(11_994)]]


def test_repeats_for_a_group_end_within_tdn_and_the_other_links_outlive_them():
    world = data_world()
    member = world.add_radio("20/1", groups=[GROUP])
    link = link_up(world, world.add_radio("20/2", parameters=Parameters(tdx=54)))
    link.send(noise(80_000))
    world.lose(lambda sent: sent.name == "DATA" and sent.channel == DATA_CHANNEL, radio=member)
    world.wait(send_data(world, GROUP, noise(11_994)), 60)
    granted = next(sent for sent in world.sent(d.GTT) if sent.word.address1 == GROUP)
    assert len(world.sent(d.GroupSITH)) == 3 and world.sent(d.DAHYX)[0].end - granted.end < 54 * BAUD
    assert link.ending is None


def test_a_link_that_is_polled_after_a_long_message_to_a_group_keeps_its_turn():
    world = data_world()
    member = world.add_radio("20/1", groups=[GROUP])
    links = [link_up(world, radio) for radio in world.add_radios(3, first=2)]
    world.lose(lambda sent: sent.name == "DATA" and sent.channel == DATA_CHANNEL, radio=member)
    for link in links:
        link.send(noise(80_000))
    world.run(12)
    since = world.slot
    for _ in range(4):
        world.wait(send_data(world, GROUP, noise(11_994)), 90)
    turns = [sent.word.trans for sent in world.sent(d.SITH, since=since)]
    assert len(turns) >= 6 and set(turns[:3]) == {link.trans for link in links} and turns[3:] == turns[:-3]


def test_a_radio_sends_to_its_group_whichever_codeword_is_lost():
    def play(lost):
        world, counted = data_world(), []
        sender, *members = world.add_radios(3, groups=[GROUP])
        link = world.wait(sender.data_call(GROUP)) and sender.data_link
        world.lose(lambda sent: sent.name not in ("ALH", "DAL") and (counted.append(sent) or len(counted) == lost))
        link.send(sent[0])
        link.send(sent[1])
        world.wait(lambda: not link.sending)
        link.close()
        world.wait(lambda: world.core.at_rest)
        for radio in members:
            assert [(each.party, each.received) for each in radio.data_links] == [(sender.address, [s]) for s in sent]
        return len(counted)

    sent = [noise(100), noise(5)]
    for lost in range(1, play(0)):
        play(lost)


def test_a_message_that_is_too_long_for_a_group_is_not_acknowledged():
    world = data_world()
    sender, member = world.add_radios(2, groups=[GROUP])
    link = world.wait(sender.data_call(GROUP)) and sender.data_link
    link.send(noise(11_995))
    world.wait(lambda: world.core.at_rest)
    assert (link.sending, link.ending, member.data_links) == (True, "cleared", [])
    assert world.events_of(DataCallEvent)[-1].outcome == "overload"


def test_a_message_for_a_radio_whose_call_is_just_connecting_goes_on_that_call_at_once():
    world = data_world()
    radio = world.add_radio("20/1")
    radio.data_call("controller")
    world.wait(lambda: world.sent(d.GTT))
    world.lose(d.DAHY, times=8)
    world.wait(send_data(world, radio.address, "1011"), 5)
    assert [link.received for link in radio.data_links] == [["1011"]]


def test_a_program_sends_in_parts_and_the_radio_replies_on_the_same_link():
    world = data_world()
    radio = world.add_radio("21/1")
    first, last = send_data(world, radio.address, "1100", more=True), send_data(world, radio.address, "01")
    world.wait(last)
    assert (first(), last(), radio.data_link.received) == ("delivered", "delivered", ["110001"])
    radio.data_link.send("0100111101001011")
    world.wait(lambda: messages(world))
    reply = world.events_of(DataMessage, sender=radio.address, recipient=CONTROLLER)[0].to_json()
    assert (reply["text"], reply["hex"], reply["bits"]) == ("OK", "4f4b", 16)
    world.wait(lambda: radio.on_control, 35)
    assert [event.outcome for event in world.events_of(DataCallEvent)] == [None, "inactivity"]
