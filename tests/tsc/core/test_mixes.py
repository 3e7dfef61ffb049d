"""Random sites and users, held against the invariants. `benchmarks/mixes.py` runs many more."""

import pytest

from tests.support.air.mixes import Mix
from tsc.core.state.whereabouts import Whereabouts


@pytest.mark.parametrize("seed", range(12))
def test_no_invariant_is_broken(seed):
    found = Mix(seed, fading=0.1 * (seed % 2)).run(600)
    assert not found.broken, found.broken[0][1]
    assert found.counts["calls"] > 3


@pytest.mark.parametrize("seed", [419, 508])
def test_a_radio_that_talked_through_clear_does_not_overhear_a_long_item_or_a_call_by_its_last_caller(seed):
    found = Mix(seed, fading=0.1 * (seed % 2)).run(400)
    assert not found.broken, found.broken[0][1]


def test_an_emergency_is_not_cleared_as_deserted_while_a_party_that_was_taken_for_a_stranger_talks():
    assert not Mix(872, fading=0).run(150).broken


@pytest.mark.parametrize("seed", range(4))
def test_channels_that_come_and_go_leave_nothing_held_and_break_no_rule_of_the_standard(seed):
    mix = Mix(seed, fading=0.1 * (seed % 2), usual=True)
    mix.lose_channels()
    broken = [text for kind, text in mix.run(400).broken if kind in ("rest", "standard")]
    assert not broken, broken[0]


def test_the_invariants_notice_a_site_that_takes_sent_for_heard(monkeypatch):
    monkeypatch.setattr(Whereabouts, "back_at", lambda self, address: 0)
    monkeypatch.setattr(Whereabouts, "strays", lambda self, channel: [])
    broken = {kind for seed in (2, 4, 16) for kind, _ in Mix(seed, fading=0).run(600).broken}
    assert broken >= {"privacy", "delivery"}
