"""Only speech from another site answers an emergency, and not what keeps the call up."""

from codec.address import Address
from tests.support.air.region import Region
from tests.support.air.world import GROUP
from tsc.model.commands import Proceed
from tsc.model.events import Alarm, CallEvent
from tsc.model.vocabulary import Step


def alarm(site):
    return site.world.events_of(Alarm, name="emergency")[-1]


def hear_speech(site):
    [trunk] = site.speech
    site.do(lambda: site.node.hear_rtp(trunk, True))


def test_a_member_at_another_site_answers_a_group_emergency():
    region = Region("east", "west")
    caller, member = region.radio("east", 1), region.radio("west", 2)
    caller.emergency(GROUP)
    region.wait(lambda: member.in_call)
    region.run(1)
    assert not alarm(region["east"]).answered
    hear_speech(region["east"])
    assert alarm(region["east"]).answered


def test_an_emergency_that_joins_a_silent_call_from_another_site_is_not_answered():
    region = Region("east", "west", emergency={"preempt": False})
    opener, caller = region.radio("east", 1), region.radio("west", 2, takes_group_calls=False)
    region.wait(opener.call(GROUP))
    region.run(2)
    assert region.wait(caller.emergency(GROUP)).outcome == "connected"
    region.run(2)
    assert not alarm(region["west"]).answered
    hear_speech(region["west"])
    assert alarm(region["west"]).answered


def test_the_callers_own_speech_does_not_answer_for_a_line_at_another_site():
    desk = Address(20, 100)
    region = Region("east", "west", own={"west": {"lines": (desk,)}})
    west = region["west"]
    west.world.core._site.subscribers.routers.insert(0, lambda party: "line" if party == desk else None)
    caller = region.radio("east", 1)
    caller.emergency(desk)
    region.wait(lambda: west.world.events_of(CallEvent, state="offered"))
    west.world.command(Proceed(call=alarm(west).call, allowed=Step.CONNECT))
    region.wait(lambda: caller.in_call and west.speech)
    region.run(1)
    hear_speech(west)
    assert not alarm(west).answered
