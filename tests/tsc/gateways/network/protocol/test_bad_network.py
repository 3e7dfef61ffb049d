"""Lost, late, repeated, reordered and malformed messages."""

import json
import random

import pytest

from codec.address import Address
from tests.support.air.region import Region
from tests.support.air.world import GROUP
from tsc.gateways.network.protocol import wire
from tsc.model.commands import Bar, Divert
from tsc.model.events import CallEvent, Status

NAMES = "east", "north", "west"


def busy_minute(region, radios, rng, seconds, mishaps):
    end = region.now + seconds
    while region.now < end:
        radio, other = rng.sample(radios, 2)
        site = rng.choice(list(region))
        acts = [
            *[lambda radio=radio, other=other: radio.call(other)] * 3,
            *[radio.hang_up] * 4,
            radio.cancel,
            lambda radio=radio: radio.call(GROUP),
            lambda radio=radio, other=other: radio.include(other),
            lambda radio=radio, other=other: radio.emergency(rng.choice([other, GROUP])),
            lambda radio=radio, other=other: radio.send_status(other, rng.randrange(1, 31)),
            lambda radio=radio: radio.send_short_data(GROUP, "hi"),
            lambda radio=radio, site=site: (radio.move_to(site.world), radio.register()),
            lambda site=site: site.world.command(Bar(radio=Address(30, rng.randint(1, 3)), barred=rng.random() < 0.5)),
            lambda site=site: site.world.command(
                Divert(radio=Address(31, rng.randint(1, 4)), to=rng.choice([None, Address(31, rng.randint(1, 4))]))
            ),
        ]
        if mishaps:
            acts.append(site.cut_off if site.node.connected and rng.random() < 0.5 else site.connect)
        rng.choice(acts)()
        region.run(rng.uniform(0, 0.8))


@pytest.mark.parametrize("seed", range(8))
def test_whatever_happens_the_sites_come_to_rest_and_agree(seed):
    rng = random.Random(seed)
    limits = {"inactivity_s": 4, "queue_timeout_s": 20}
    region = Region(*NAMES, seed=seed, delay=(0.005, 0.9), loss=0.1, repeats=0.3, calls=limits)
    radios = [region.radio(NAMES[ident % 3], ident) for ident in range(1, 8)]
    busy_minute(region, radios, rng, 25, mishaps=True)
    victim = rng.choice(list(region))
    victim.kill(will=rng.random() < 0.5)
    region.run(rng.uniform(1, 10))
    victim.start()
    busy_minute(region, radios, rng, 25, mishaps=True)
    for site in region:
        if not site.node.connected:
            site.connect()

    def agreed():
        views = [
            (dict(site.node.facts.locations), site.core_state.barred, site.core_state.diversions) for site in region
        ]
        return views.count(views[0]) == len(views)

    def end_emergencies():
        """Silence does not end them."""
        for radio in radios:
            if radio.in_call and radio.current_call.emergency:
                radio.hang_up()

    assert any(end_emergencies() or region.run(2) or (region.at_rest and agreed()) for _ in range(60))
    assert not any(site.node.counts["malformed"] for site in region)


@pytest.fixture
def used():
    """A region after one of everything."""
    region = Region(*NAMES)
    a, b = region.radio("east", 1), region.radio("west", 2)
    region["east"].world.command(Bar(radio=Address(20, 9)))
    region.wait(a.send_status(b, 5))
    for party in (b, GROUP):
        region.wait(a.call(party))
        region.run(1)
        a.hang_up()
        region.wait(lambda: region.at_rest)
    region["north"].world.command(Bar(radio=Address(20, 9), barred=False))
    region.roam(b, "north")
    region["north"].cut_off()
    region["north"].connect()
    region.run(1)
    return region


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("after_s", [0, 30])
def test_playing_every_message_again_in_any_order_changes_nothing(used, restart, after_s):
    region, old = used, list(used.log)
    if restart:
        region["west"].kill()
        region["west"].start()
    region.run(after_s)
    before = [site.world.events_of(CallEvent) + site.world.events_of(Status) for site in region]
    random.Random(1).shuffle(old)
    for sender, recipient, payload in old:
        for name in [recipient] if recipient else NAMES:
            region.deliver(sender, name, payload)
    region.run(2)
    assert [site.world.events_of(CallEvent) + site.world.events_of(Status) for site in region] == before
    for site in region:
        assert site.node.site_of(Address(20, 2)) == "north"
        assert len(site.node.peers.online) == 2 and not site.core_state.barred


def test_an_offer_that_comes_after_its_caller_gave_up_rings_nobody():
    region = Region("east", "west")
    a, b = region.radio("east", 1), region.radio("west", 2)
    region.drop = lambda sender, recipient, body: body["type"] in ("offer", "end", "letter", "withdrawal")
    region.wait(a.call(b))
    region.wait(a.send_status(b, 1))
    region.run(6)
    for sender, recipient, payload in list(region.log):
        if json.loads(payload)["body"]["type"] in ("offer", "letter"):
            region.deliver(sender, recipient, payload)
    region.run(2)
    assert not region["west"].world.calls and not b.inbox


def test_a_third_site_can_neither_end_a_call_nor_attach_itself_to_one():
    region = Region(*NAMES)
    a, b = region.radio("east", 1), region.radio("west", 2)
    region.wait(a.call(b))
    region.run(1)
    offer, north = wire.Offer.model_validate(region.said("offer")[0]), region["north"]
    for message in (offer, wire.End(trunk=offer.trunk, outcome="completed")):
        region.deliver("north", "west", wire.encode("north-run1", north.node.facts.take_unsaved().clock, message))
    region.run(2)
    assert b.in_call and [site for site, _ in region["west"].speech] == ["east"]


ODD = [
    None,
    -1,
    0,
    1,
    1 << 61,
    1 << 70,
    1.5,
    "",
    "x" * 300,
    "all",
    "controller",
    "pstn:",
    "20/6000",
    [],
    [[]],
    {},
    True,
]


def spoil(value, rng):
    if isinstance(value, dict | list) and value and rng.random() < 0.9:
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        key = "body" if "body" in value and rng.random() < 0.8 else key
        value[key] = spoil(value[key], rng)
        return value
    return rng.choice(ODD)


def test_malformed_messages_are_counted_and_do_no_harm(used):
    region, rng, samples = used, random.Random(3), list(used.log)
    east = region["east"]
    for number in range(3000):
        sender, _, payload = rng.choice(samples)
        message = json.loads(payload) | {"clock": east.node.facts.take_unsaved().clock}
        for key in {"trunk", "message", "call"} & message["body"].keys():
            message["body"][key] += f"-{number}"
        region.deliver(sender, "west", json.dumps(spoil(message, rng)).encode())
        if number % 100 == 0:
            region.run(0.2)
    assert region["west"].node.counts["malformed"] > 1000
    region.wait(lambda: region.at_rest, 60)
    a, b = region.radio("east", 11), region.radio("west", 12)
    assert region.wait(a.call(b)).outcome == "connected"


@pytest.mark.parametrize(
    ("site", "payload"),
    [
        ("east", b"\xff\xfe"),
        ("east", b"[" * 100_000),
        ("east", b" " * wire.MAX_BYTES + wire.encode("run", 1, wire.Gone(session=1))),
        ("east", wire.encode("run", 1 << 61, wire.Gone(session=1))),
        ("east", wire.encode("run", 1, wire.Gone(session=1)).replace(b'"version":1', b'"version":2')),
        ("operator@office", wire.encode("run", 1, wire.Gone(session=1))),
    ],
    ids=["binary", "nested", "long", "far future", "other version", "no site's name"],
)
def test_what_is_not_taken(site, payload):
    region = Region("east", "west")
    region.deliver(site, "west", payload)
    assert region["west"].node.counts["malformed"] == 1 and list(region["west"].node.peers.all) == ["east"]


def test_losing_the_broker_is_one_piece_of_work_however_many_sites_have_lines(monkeypatch):
    region = Region(*NAMES, own={name: {"lines": (Address(30, ident),)} for ident, name in enumerate(NAMES, 1)})
    peers, searches = region["east"].node.peers, []
    search = peers.find_services
    monkeypatch.setattr(peers, "find_services", lambda: searches.append(search()))
    region["east"].cut_off()
    assert len(searches) == 1 and not peers.online and not any(peer.online for peer in peers.all.values())
    assert peers.lines == {Address(30, 2): "north", Address(30, 3): "west"}
