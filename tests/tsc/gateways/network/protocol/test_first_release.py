"""A site of the first release in a network with this one.

`first_release.json` has a message of each type as that release wrote it, and all the values that it knew.
"""

import json
from pathlib import Path

import pytest

from codec.address import EVERYONE, Address
from tests.support.air.region import Region
from tests.support.air.world import GROUP
from tsc.gateways.network.protocol import wire
from tsc.model.commands import Bar
from tsc.model.directory import ALL_SERVICES, Rights, Subscriber

RELEASE = json.loads(Path(__file__).with_name("first_release.json").read_text())
SAMPLES = {message["body"]["type"]: message for message in RELEASE["messages"]}


def cut_to(sample, value):
    """With only the keys of the sample, all of which must be there."""
    return {key: cut_to(sample[key], value[key]) for key in sample} if isinstance(sample, dict) else value


@pytest.mark.parametrize("kind", SAMPLES)
def test_each_of_its_messages_is_read_and_written_alike(kind):
    sample = SAMPLES[kind]
    envelope = wire.decode("old", json.dumps(sample).encode())
    assert cut_to(sample, json.loads(wire.encode(envelope.run, envelope.clock, envelope.body))) == sample


class MixedRegion(Region):
    """The site `old` says and hears only what the first release could. Anything that it would refuse fails the test."""

    def deliver(self, sender, recipient, payload):
        if "old" in (sender, recipient):
            message = json.loads(payload)
            if sender == "old" and message["body"]["type"] not in SAMPLES:
                return
            message = cut_to(SAMPLES[message["body"]["type"]], message)
            assert message["version"] == 1
            assert all(message["body"].get(key) in (None, *known) for key, known in RELEASE["values"].items())
            payload = json.dumps(message).encode()
        super().deliver(sender, recipient, payload)


@pytest.mark.parametrize(("here", "there"), [("new", "old"), ("old", "new")])
def test_calls_messages_and_bars_pass_both_ways(here, there):
    region = MixedRegion("new", "old")
    a, b = region.radio(here, 1), region.radio(there, 2)
    assert region.wait(a.send_status(b, 5)).outcome == "accepted"
    for request in (lambda: a.call(b), lambda: a.call(GROUP), lambda: a.emergency(b)):
        assert region.wait(request()).outcome == "connected"
        region.wait(lambda: b.in_call)
        a.hang_up()
        region.wait(lambda: region.at_rest)
    region[there].kill()
    region[here].world.command(Bar(radio=Address(20, 9)))
    region.run(3)
    region[there].start()
    region.wait(lambda: region[there].core_state.barred == {Address(20, 9)} and region.agree(a, here))


def test_it_is_offered_no_group_data_call_and_no_system_wide_call():
    units = {Address(20, 1): Subscriber(rights=Rights(services=ALL_SERVICES))}
    region = MixedRegion("new", "old", units=units, network={"system_wide_sites": ["new", "old"]})
    a = region.radio("new", 1)
    for request in (lambda: a.call(GROUP, data=True), lambda: a.call(EVERYONE)):
        assert region.wait(request()).outcome == "connected"
        region.run(1)
        a.hang_up()
        region.wait(lambda: region.at_rest)
    assert not region.said("offer")
