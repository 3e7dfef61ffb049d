"""Individual calls and messages between real cores."""

import pytest

from codec.address import Address
from codec.dialling import Telephone
from codec.framing import SLOT_SECONDS
from tests.support.air.region import Region
from tsc.model.commands import HangUp, PlaceCall, Proceed, ReportProgress, SendStatus
from tsc.model.directory import Directory, Rights, Subscriber
from tsc.model.events import Alarm, CallEvent, ShortData, Status
from tsc.model.vocabulary import CallState, Outcome, Step

BOTH_WAYS = pytest.mark.parametrize(("here", "there"), [("east", "west"), ("west", "east")])
LONG_CALLS = {"inactivity_s": 120}


def records(site):
    return site.world.events_of(CallEvent, state=CallState.ENDED)


def connect(region, caller, called):
    assert region.wait(caller.call(called)).outcome == "connected"
    region.wait(lambda: called.in_call)


@BOTH_WAYS
@pytest.mark.parametrize("leaver", [0, 1])
def test_a_call_has_one_id_and_either_party_clears_both_sites(here, there, leaver):
    region = Region("east", "west")
    radios = region.radio(here, 1), region.radio(there, 2, prefix=21)
    connect(region, *radios)
    assert radios[1].current_call.caller == radios[0].address
    region.run(1)
    assert [len(site.speech) for site in region] == [1, 1]
    radios[leaver].hang_up()
    region.wait(lambda: region.at_rest, 2)
    (first,), (second,) = map(records, region)
    assert (first.call, first.outcome, second.outcome) == (second.call, Outcome.COMPLETED, Outcome.COMPLETED)


@BOTH_WAYS
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("delay", [0.005, 0.05])
def test_set_up_takes_at_most_three_slots_longer(here, there, seed, delay):
    region = Region("east", "west", seed=seed, delay=(delay, delay))
    a, b, c, d = (region.radio(site, ident) for ident, site in enumerate([here, here, here, there], 1))
    connect(region, a, b)
    connect(region, c, d)
    local, far = (event.setup_s for event in region[here].world.events_of(CallEvent, state=CallState.CONNECTED))
    assert round((far - local) / SLOT_SECONDS) <= 3


def final_replies(switches, act, far, **options):
    region = Region("east", "west", **options)
    a, b = region.radio("east", 1), region.radio("west" if far else "east", 2)
    vars(b).update(switches)
    if "on" in switches:
        b.switch_off()
    request = region.wait(act(a, b), 60)
    return request.outcome, [
        name for name in dict.fromkeys(request.reply_names) if name[:3] != "AHY" and name != "ACKI(1)"
    ]


@pytest.mark.parametrize(
    "switches",
    [{}, {"busy": True}, {"calls_back": True}, {"on": False}, {"inbox_full": True}, {"refuses_messages": True}],
)
@pytest.mark.parametrize(
    "act",
    [
        lambda a, b: a.call(b),
        lambda a, b: a.emergency(b),
        lambda a, b: a.send_status(b, 9),
        lambda a, b: a.send_short_data(b, "hello"),
    ],
    ids=["call", "emergency", "status", "short data"],
)
def test_the_outcome_is_the_same_as_at_home(switches, act):
    (at_home, home_replies), (away, replies) = (final_replies(switches, act, far) for far in (False, True))
    assert away == at_home
    assert replies[-1:] == home_replies[-1:]


@BOTH_WAYS
def test_a_ringing_radio_holds_no_channel(here, there):
    region = Region("east", "west", calls={"called_party_answer": True})
    a, b = region.radio(here, 1), region.radio(there, 2)
    request = a.call(b)
    region.wait(lambda: b.ringing and "ACKI(0)" in request.reply_names)
    region.run(12)
    assert not any(event.channel for site in region for event in site.world.calls.values())
    b.answer()
    assert region.wait(request).outcome == "connected"


def test_a_caller_who_gives_up_stops_the_ringing():
    region = Region("east", "west", calls={"called_party_answer": True})
    a, b = region.radio("east", 1), region.radio("west", 2)
    a.call(b)
    region.wait(lambda: b.ringing)
    a.cancel()
    region.wait(lambda: not b.ringing and region.at_rest, 3)


@BOTH_WAYS
@pytest.mark.parametrize("full", ["east", "west"])
def test_a_call_queues_at_either_site_and_an_emergency_does_not(here, there, full):
    region = Region("east", "west", traffic=1, calls=LONG_CALLS)
    a, b, x, y = region.radio(here, 1), region.radio(there, 2), region.radio(full, 3), region.radio(full, 4)
    connect(region, x, y)
    request = a.call(b)
    region.run(15)
    assert "ACKQ(0)" in request.reply_names
    x.hang_up()
    assert region.wait(request, 3).outcome == "connected"
    region.run(1)
    a.hang_up()
    region.wait(lambda: region.at_rest)

    connect(region, x, y)
    assert region.wait(a.emergency(b), 4).outcome == "connected"
    region.wait(lambda: b.in_call, 1)
    assert Outcome.PREEMPTED in [record.outcome for record in records(region[full])]


@pytest.mark.parametrize("seed", range(5))
def test_two_radios_that_call_each_other_get_one_call(seed):
    region = Region("east", "west", traffic=1, seed=seed)
    a, b = region.radio("east", 1), region.radio("west", 2)
    a.call(b), b.call(a)
    region.wait(lambda: a.in_call and b.in_call, 5)
    region.run(2)
    a.hang_up()
    region.wait(lambda: region.at_rest, 3)
    assert len(a.calls) == len(b.calls) == 1


@pytest.mark.parametrize("seed", range(4))
def test_a_ring_of_calls_over_single_channels_does_not_deadlock(seed):
    names = ["east", "north", "west"]
    region = Region(*names, traffic=1, seed=seed, delay=(0.01, 0.2))
    callers = [region.radio(name, ident) for ident, name in enumerate(names, 1)]
    called = [region.radio(name, ident) for ident, name in enumerate(names[1:] + names[:1], 11)]
    for radio in callers:
        radio.on_call = lambda radio: radio.cell.after(1, radio.hang_up)
    requests = [a.call(b) for a, b in zip(callers, called, strict=True)]
    region.wait(lambda: all(request.done for request in requests) and region.at_rest, 15)
    assert [request.outcome for request in requests] == ["connected"] * 3


def test_speech_at_the_far_site_keeps_a_call_alive_and_silence_ends_it_at_both():
    region = Region("east", "west", calls={"inactivity_s": 2})
    a, b = region.radio("east", 1), region.radio("west", 2)
    connect(region, a, b)
    east = region["east"]
    for _ in range(12):
        region.run(0.5)
        east.do(lambda: east.node.hear_rtp(next(iter(east.speech)), talking=True))
    assert a.in_call and b.in_call
    region.wait(lambda: region.at_rest, 4)
    assert [records(site)[0].outcome for site in region] == [Outcome.INACTIVITY] * 2


def test_a_connected_call_costs_the_broker_nothing():
    region = Region("east", "west", calls=LONG_CALLS)
    a, b = region.radio("east", 1), region.radio("west", 2)
    connect(region, a, b)
    region.run(3)
    before = region.said("offer", "answer")
    region.run(30)
    assert region.said("offer", "answer") == before and a.in_call and b.in_call


@pytest.mark.parametrize("victim", ["east", "west"])
@pytest.mark.parametrize("ringing", [False, True])
def test_a_site_that_dies_frees_the_other_within_ten_seconds(victim, ringing):
    region = Region("east", "west", calls=LONG_CALLS | {"called_party_answer": ringing})
    a, b = region.radio("east", 1), region.radio("west", 2)
    a.call(b)
    region.run(3)
    assert b.ringing if ringing else b.in_call
    region[victim].kill()
    region.wait(lambda: region.at_rest, 10)


def test_a_call_outlasts_the_broker_and_is_still_cleared_at_both_sites():
    region = Region("east", "west", calls=LONG_CALLS)
    a, b = region.radio("east", 1), region.radio("west", 2)
    connect(region, a, b)
    for site in region:
        site.cut_off(will=False)
    region.run(20)
    assert a.in_call and b.in_call
    b.hang_up()
    region.wait(lambda: region.at_rest, 2)
    assert records(region["east"])[0].outcome is Outcome.COMPLETED


def test_a_firewall_that_stops_speech_raises_an_alarm():
    region = Region("east", "west", calls=LONG_CALLS)
    a, b = region.radio("east", 1), region.radio("west", 2)
    region.rtp_passes = False
    connect(region, a, b)
    region.run(15)
    (alarm,) = region["east"].world.events_of(Alarm, name="network_speech")
    assert a.in_call and "192.0.2.2, UDP port 8328" in alarm.text
    region.rtp_passes = True
    region.wait(lambda: region["east"].world.events_of(Alarm, name="network_speech", active=False), 3)


@pytest.mark.parametrize(("who", "knows", "seconds"), [("east", True, 1), ("west", True, 1), ("west", False, 5.5)])
def test_a_cut_gives_ackv_and_leaves_local_calls_alone(who, knows, seconds):
    region = Region("east", "west")
    a, c, d, b = (region.radio(site, ident) for ident, site in enumerate(["east"] * 3 + ["west"], 1))
    region[who].cut_off(will=knows)
    region.run(0.1)
    assert region.wait(a.call(b), seconds).reply_names[-1] == "ACKV(0)"
    assert region.wait(c.send_status(b, 1), seconds).reply_names[-1] == "ACKV(0)"
    connect(region, d, c)


def test_a_data_call_is_one_at_both_sites():
    region = Region("east", "west")
    a, b = region.radio("east", 1), region.radio("west", 2)
    assert region.wait(a.call(b, data=True)).outcome == "connected"
    region.wait(lambda: b.in_call)
    assert a.current_call.data and b.current_call.data


def test_a_radio_that_has_moved_on_unnoticed_is_unavailable():
    region = Region("east", "north", "west")
    a, b = region.radio("east", 1), region.radio("west", 2)
    region.drop = lambda sender, recipient, body: (sender, recipient) == ("north", "east")
    region.roam(b, "north")
    region.run(0.5)
    assert region.wait(a.call(b)).reply_names[-1] == "ACKV(0)"
    assert region.wait(a.send_status(b, 3)).reply_names[-1] == "ACKV(0)"
    region.wait(lambda: region.at_rest, 2)


@pytest.mark.parametrize("site", ["west", "north"])
def test_an_include_reaches_another_site_and_shares_a_channel_where_it_can(site):
    region = Region("east", "north", "west")
    a, b, c = region.radio("east", 1), region.radio("west", 2), region.radio(site, 3)
    connect(region, a, b)
    region.run(1)
    assert region.wait(a.include(c)).outcome == "accepted"
    region.wait(lambda: c.in_call, 2)
    assert len({event.channel for event in region[site].world.calls.values()}) == 1
    assert len(region["east"].speech) == 1 + (site == "north")
    assert len({order.call for order in region["east"].speech.values()}) == 1
    for radio in (a, b, c):
        radio.hang_up()
        region.run(1)
    region.wait(lambda: region.at_rest, 3)


class TestLines:
    DESK, NUMBER = Address(20, 100), Telephone("pstn", "0123")

    @pytest.fixture
    def region(self):
        directory = Directory(guest=Subscriber(rights=Rights(pstn=("0.",))))
        own = {"north": {"telephone": True, "lines": (self.DESK,)}}
        region = Region("east", "north", "west", directory=directory, own=own)
        routers = region["north"].world.core._site.subscribers.routers
        routers.insert(0, lambda party: "pbx" if party in (self.DESK, self.NUMBER) else None)
        return region

    @pytest.mark.parametrize("site", ["east", "west"])
    @pytest.mark.parametrize("party", [DESK, NUMBER])
    def test_one_gateway_serves_every_site(self, region, site, party):
        radio, north = region.radio(site, 1), region["north"].world
        request = radio.call(party)
        region.wait(lambda: north.events_of(CallEvent, state=CallState.OFFERED, to_gateway="pbx"))
        (call,) = north.calls
        north.command(ReportProgress(call=call, state=CallState.RINGING))
        region.run(5)
        assert "ACKI(0)" in request.reply_names and north.calls[call].state is CallState.RINGING
        north.command(Proceed(call=call, allowed=Step.CONNECT))
        assert region.wait(request, 2).outcome == "connected"
        assert north.calls[call].channel is None
        north.command(HangUp(gateway="pbx", call=call))
        region.wait(lambda: region.at_rest, 2)

    @pytest.mark.parametrize("site", ["east", "west"])
    def test_a_telephone_calls_a_radio_at_another_site(self, region, site):
        radio, north = region.radio(site, 1), region["north"].world
        north.command(PlaceCall(gateway="pbx", call="t1", sender=self.NUMBER, to=radio.address))
        region.wait(lambda: radio.in_call and north.calls["t1"].state is CallState.CONNECTED, 2)

    def test_while_the_gateway_is_away_callers_get_ackv(self, region):
        radio = region.radio("east", 1)
        region["north"].kill(will=True)
        region.run(0.2)
        for party in (self.DESK, self.NUMBER):
            assert region.wait(radio.call(party), 4).reply_names[-1] == "ACKV(0)"


def test_messages_arrive_whole_and_share_an_id():
    region = Region("east", "west")
    a, b = region.radio("east", 1), region.radio("west", 2, prefix=21)
    region.wait(a.send_status(b, 9))
    region.wait(a.send_short_data(b, "meet at gate seven"))
    region["east"].world.command(SendStatus(to=b.address, status=4))
    region.wait(lambda: len(b.inbox) == 3 and region.at_rest)
    assert [(one.sender, one.status) for one in b.inbox[:2]] == [(a.address, 9), (a.address, None)]
    assert (b.inbox[1].text, b.inbox[2].status) == ("meet at gate seven", 4)
    east, west = (
        [(e.message, e.outcome) for e in site.world.events if isinstance(e, Status | ShortData)] for site in region
    )
    assert east == west


def test_a_message_waits_for_a_radio_in_a_call_and_can_be_withdrawn():
    region = Region("east", "west", calls=LONG_CALLS)
    a, c, b, x = (region.radio(site, ident) for ident, site in enumerate(["east", "east", "west", "west"], 1))
    connect(region, x, b)
    kept, dropped = a.send_status(b, 5), c.send_status(b, 6)
    region.run(15)
    assert "ACKQ(1)" in kept.reply_names and not dropped.done
    c.cancel()
    region.run(2)
    x.hang_up()
    assert region.wait(kept).outcome == "accepted"
    region.wait(lambda: region.at_rest)
    assert [one.status for one in b.inbox] == [5]
