"""Upgrading a network to encrypted speech one site at a time, and then insisting on it."""

import pytest

from tests.support.air.region import Region
from tests.support.air.world import GROUP
from tsc.model.events import Alarm, CallEvent
from tsc.model.vocabulary import CallState, Outcome

OLD = {"srtp": False}
INSISTS = {"network": {"require_encryption": True}}


def encrypted(site):
    return {trunk[0]: order.srtp for trunk, order in site.speech.items()}


def test_a_group_call_is_encrypted_to_each_site_that_can_do_it():
    region = Region("east", "old", "west", own={"old": OLD})
    region.wait(region.radio("east", 1).call(GROUP))
    region.wait(lambda: len(region["east"].speech) == 2)
    assert [encrypted(site) for site in region] == [{"old": False, "west": True}, {"east": False}, {"east": True}]


def test_a_site_that_insists_leaves_an_old_one_out_and_says_so_until_it_is_upgraded():
    region = Region("east", "old", "west", own={"old": OLD, "east": INSISTS})
    east, old = region["east"], region["old"]
    region.wait(region.radio("east", 1).call(GROUP))
    region.run(3)
    assert encrypted(east) == {"west": True} and not old.world.events_of(CallEvent)
    assert [alarm.subject for alarm in east.world.events_of(Alarm, name="network_unencrypted")] == ["old"]
    old.do(lambda: old.node.set_profile(old.profile.model_copy(update={"srtp": True})))
    region.wait(lambda: east.world.events_of(Alarm, name="network_unencrypted", active=False))
    region.wait(lambda: encrypted(east) == {"old": True, "west": True})


@pytest.mark.parametrize(("here", "there"), [("east", "old"), ("old", "east")])
def test_a_call_that_would_go_in_the_clear_is_refused(here, there):
    region = Region("east", "old", own={"old": OLD, "east": INSISTS})
    caller, called = region.radio(here, 1), region.radio(there, 2)
    seen_by_old = region["old"].node.peers.online["east"]
    seen_by_old.profile = seen_by_old.profile.model_copy(update=OLD)  # it ignores a field that it does not know
    region.wait(caller.call(called))
    assert [call.outcome for call in region[here].world.events_of(CallEvent, state=CallState.ENDED)] == [Outcome.DENIED]
