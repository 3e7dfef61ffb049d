import pytest

from codec import messages as m
from tests.support.air.charts import assert_at_rest, connect, words
from tests.support.air.world import make_settings, make_world


def alohas(world):
    return [sent.word for sent in world.sent(m.Aloha)]


def test_the_classic_profile_signals_like_the_recorded_sites():
    world = make_world(control={"profile": "classic"}, warm_up=2)
    radios = world.add_radios(14)
    for request in [radio.register() for radio in radios]:
        world.wait(request)
    since, channel = world.slot, connect(world, *radios[:2])
    radios[0].hang_up()
    assert_at_rest(world)
    assert {(type(aloha), m.WAIT_SLOTS[aloha.wt]) for aloha in alohas(world)} == {(m.ALH, 10)}
    frames = {report.frame for report in world.slots} - {0}
    assert (min(frames), 3 < max(frames) <= 10) == (3, True)
    assert (len(words(world, "MAINT", since, oper=6)), len(words(world, "CLEAR", since, chan=channel))) == (4, 15)


def test_each_part_overrides_the_profile():
    control = {"profile": "classic", "aloha": "ALHS", "wait_slots": 15, "shortest_frame": 12, "clear_messages": 2}
    world = make_world(control=control, warm_up=5)
    assert {(type(each), m.WAIT_SLOTS[each.wt], m.FRAME_LENGTHS[each.n]) for each in alohas(world)} == {
        (m.ALHS, 15, 12),
        (m.ALHS, 15, 0),
    }
    assert len(words(world, "CLEAR", chan=102)) == 2


def test_the_spare_bits_of_the_broadcasts():
    spare = {"maintenance": 0xA5, "channels": 1, "neighbours": 2}
    control = {"broadcast_spare": spare, "withdrawn_channels": [7], "neighbours": [{"system_code": 1, "channel": 9}]}
    world = make_world(control=control, warm_up=22)
    assert {word.fields["sysdef"]: word.spare for word in words(world, "BCAST")} == {2: 0xA5, 1: 1, 4: 2}


@pytest.mark.parametrize(
    ("control", "complaint"),
    [
        ({"wait_slots": 7}, "WAIT is one of these: 0, 1, 2, 3, 4, 5, 10, 15"),
        ({"shortest_frame": 11}, "a frame has one of these lengths"),
        ({"shortest_frame": 5, "longest_frame": 4}, "`shortest_frame` is longer"),
    ],
)
def test_what_the_air_cannot_carry_is_refused(control, complaint):
    with pytest.raises(ValueError, match=complaint):
        make_settings(control=control)
