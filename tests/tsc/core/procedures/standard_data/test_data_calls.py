"""Setting standard data calls up, and ending them."""

import random
from itertools import pairwise

import pytest

from codec import messages as m
from codec import standard_data as d
from codec.address import DNI, Address
from codec.checkbits import seal
from tests.support.air.data_calls import DATA_CHANNEL, link_up, noise, send_data
from tests.support.air.world import GROUP, make_world
from tsc.model import commands as c
from tsc.model.directory import ORDINARY_SERVICES, Rights, Subscriber
from tsc.model.events import Alarm, ChannelEvent, CommandResult, DataCallEvent, Refusal
from tsc.model.vocabulary import Service
from tsc.sim.parameters import Parameters

pytestmark = pytest.mark.standard_data


def data_world(traffic=1, **options):
    return make_world(traffic, **{"standard_data": {}} | options)


def outcomes(world):
    return [event.outcome for event in world.events_of(DataCallEvent, state="ended")]


def test_it_is_invited_only_when_it_is_on():
    on, off = data_world(), make_world()
    assert [{sent.name for sent in world.sent(m.Aloha)} for world in (on, off)] == [{"ALH"}, {"ALHS"}]
    assert off.wait(send_data(off, "20/1", "1"))() == "denied"


def test_a_call_between_prefixes_takes_a_channel_and_gives_it_back():
    world = data_world()
    a, b = world.add_radio("20/1"), world.add_radio("21/2")
    here, there = link_up(world, a, b)
    said = [sent.name for sent in world.sent(m.AHYC, d.AHYD, d.GTT)]
    assert list(dict.fromkeys(said)) == ["AHYC", "AHYD", "GTT"]
    assert (there.party, here.is_caller, there.is_caller) == (a.address, True, False)
    there.close()
    world.wait(lambda: world.core.at_rest)
    states = [event.state for event in world.events_of(ChannelEvent, channel=DATA_CHANNEL)]
    assert states[-3:] == ["data", "clearing", "idle"]
    assert world.wait(a.call(b)).channel == DATA_CHANNEL


@pytest.mark.parametrize(
    ("called", "options", "answer"),
    [
        ({"on": False}, {}, ("ACKV", 0)),
        ({"parameters": Parameters(data_ports=(0,))}, {"port": 3}, ("ACKV", 1)),
        ({"parameters": Parameters(hadt=False)}, {"hadt": True}, ("ACKV", 1)),
    ],
)
def test_the_called_radios_refusal_of_data_is_passed_on(called, options, answer):
    world = data_world()
    world.wait(world.add_radio("20/1").data_call(world.add_radio("20/2", **called), **options))
    last = world.sent(m.Acknowledgement, link="forward")[-1].word
    assert (last.name, last.qual) == answer
    assert not world.sent(d.GTT)
    world.wait(lambda: world.core.at_rest)


def test_a_program_is_told_why_a_radio_took_no_data():
    world = data_world()
    fussy, engaged = world.add_radios(2, parameters=Parameters(data_ports=(0, 1)))
    link_up(world, engaged)
    assert world.wait(send_data(world, fussy.address, "1", port=2))() == "refused"
    assert world.wait(send_data(world, engaged.address, "1", port=1))() == "busy"


@pytest.mark.parametrize(
    ("caller", "to", "reason"),
    [
        ("20/2", "controller", "no right to data_call"),
        ("20/1", "all", "no right to system_wide"),
        ("20/1", "20/9", "20/9 is not listed"),
        ("20/1", "pstn:0123", "no data goes to a telephone"),
        ("20/1", Address(20, 8121), "no data service has that short code"),
        ("20/1", "20/3", "20/3 is reached by way of sip, which carries no standard data"),
    ],
)
def test_what_may_not_be_called_with_data_is_refused(caller, to, reason):
    units = {"20/1": Subscriber(), "20/2": Subscriber(rights=Rights(services=ORDINARY_SERVICES - {Service.DATA_CALL}))}
    world = data_world(units=units, site={"access": "listed"})
    world.core.add_router(lambda party: "sip" if party == Address(20, 3) else None)
    assert world.wait(world.add_radio(caller).data_call(to)).outcome != "connected"
    assert [event.reason for event in world.events_of(Refusal)] == [reason]


def test_a_diversion_of_data_is_followed():
    world = data_world()
    world.command(c.Divert(radio="20/2", to="20/3", traffic="data"))
    world.wait(world.add_radio("20/1").data_call("20/2"))
    assert world.sent(m.ACKT)[0].word.ident1 == 3


def test_a_data_call_waits_for_a_channel_and_can_be_cancelled():
    world = data_world()
    a, b, patient, hasty = world.add_radios(4)
    world.wait(a.call(b))
    waiting, given_up = patient.data_call(Address(0, DNI)), hasty.data_call(b)
    world.run(3)
    assert {(sent.word.ident2, sent.word.qual) for sent in world.sent(m.ACKQ)} == {(3, 0), (4, 1)}
    hasty.cancel()
    world.wait(given_up)
    a.hang_up()
    assert world.wait(waiting).outcome == "connected"
    assert outcomes(world) == ["cancelled"]


def test_speech_waits_for_a_busy_link_but_not_long_for_an_idle_one():
    world = data_world(traffic=2)
    a, b = world.add_radios(2)
    link = link_up(world, a)
    link.send(noise(10_000))
    request = b.call(a)
    world.wait(lambda: not link.sending)
    assert not request.done
    assert world.wait(request, 9).outcome == "connected"
    assert outcomes(world) == ["inactivity"]


@pytest.mark.parametrize(("traffic", "called"), [(1, "20/3"), (2, "20/1"), (2, GROUP)])
def test_an_emergency_takes_the_channel_or_the_radio_from_a_data_call(traffic, called):
    world = data_world(traffic)
    busy, caller, other = world.add_radios(3, groups=[GROUP])
    link_up(world, busy).send(noise(80_000))
    world.run(1.5)
    assert world.wait(caller.emergency(called), 9).outcome == "connected"
    world.wait(lambda: (other if called == "20/3" else busy).in_call, 9)
    assert outcomes(world) == ["preempted"]


@pytest.mark.parametrize("called", [GROUP, "20/1"])
def test_an_emergency_ends_the_repeats_of_a_message_that_keeps_its_party_away(called):
    world = data_world(2)
    member, caller = world.add_radio("20/1", groups=[GROUP]), world.add_radio("20/2")
    world.run(1)
    world.lose(lambda sent: sent.name == "DATA" and sent.channel == DATA_CHANNEL)
    outcome = send_data(world, GROUP, noise(5000))
    world.wait(lambda: world.sent(d.GroupSITH))
    caller.emergency(called)
    world.wait(lambda: member.in_call, 10)
    assert outcome() == "preempted"


def test_the_emergency_of_a_radio_that_has_come_for_a_groups_message_is_answered():
    world = data_world()
    member = world.add_radio("20/1", groups=[GROUP])
    world.run(1)
    world.lose(lambda sent: sent.name == "DATA" and sent.channel == DATA_CHANNEL)
    send_data(world, GROUP, noise(500))
    world.wait(lambda: world.sent(d.GroupSITH))
    link = member.data_links[0]
    link.receive, link.access._is_invited = lambda *_: None, lambda: True
    link.access.want(d.RQD(pfix=20, ident1=DNI, ident2=1, e=1), link.trans)
    world.wait(lambda: world.sent(d.GTT, channel=DATA_CHANNEL), 3)
    assert len(world.sent(d.RQD)) == len(world.sent(m.ACKE, channel=DATA_CHANNEL)) == 1
    assert [alarm.subject for alarm in world.events_of(Alarm, name="emergency")] == ["20/1"]


def test_a_called_radio_is_released_when_the_call_fails_and_takes_group_calls_again():
    world = data_world(2)
    a, b, c = world.add_radios(3, groups=[GROUP])
    world.lose(d.GTT)
    assert world.wait(a.data_call(b)).outcome != "connected"
    world.run(1)
    world.wait(c.call(GROUP))
    world.wait(lambda: b.in_call, 1)


def test_a_caller_whose_call_is_preempted_before_its_gtt_is_not_told_that_a_facility_is_lacking():
    world = data_world()
    a, b, c, e = world.add_radios(4)
    world.lose(d.GTT)
    request = a.data_call(b)
    world.wait(lambda: world.sent(d.GTT))
    c.emergency(e)
    world.wait(request)
    assert [sent.word.qual for sent in world.sent(m.ACKX)][:1] == [1] and not world.sent(m.ACKV)


def test_gtt_withdraws_no_slot_from_a_frame():
    world = data_world(seed=2, control={"frame_length": 32})
    link_up(world, world.add_radio("20/1"))
    world.run(1)
    after = [later.open for earlier, later in pairwise(world.slots) if earlier.sent[0].name == "GTT"]
    assert after == [True, True]


def test_an_emergency_data_call_raises_the_alarm_and_is_connected():
    world = data_world()
    _, there = link_up(world, *world.add_radios(2), emergency=True)
    assert there.emergency
    assert [alarm.subject for alarm in world.events_of(Alarm, name="emergency")] == ["20/1"]


@pytest.mark.parametrize(
    ("command", "outcome"),
    [
        (c.Bar(radio="20/1"), "cleared"),
        (c.ClearCall(channel=DATA_CHANNEL), "cleared"),
        (c.SetService(channel=DATA_CHANNEL, in_service=False), "cleared"),
        (c.SetFallback(enabled=True), "cleared"),
    ],
)
def test_an_operator_ends_a_data_call_and_its_radios_come_back(command, outcome):
    world = data_world()
    a, b = world.add_radios(2)
    here, there = link_up(world, a, b)
    here.send(noise(80_000))
    world.run(1)
    world.command(command)
    world.wait(lambda: here.ending and there.ending and outcomes(world), 5)
    assert (here.ending, there.ending, outcomes(world)) == ("cleared", "cleared", [outcome])


@pytest.mark.parametrize(
    ("blow", "outcome"),
    [
        (lambda world: world.fail(DATA_CHANNEL), "channel_fault"),
        (lambda world: world.command(c.SetOnAir(on_air=False)), "cleared"),
        (lambda world: world.call(lambda core: core.shut_down()), "shutdown"),
    ],
)
def test_a_message_fails_at_once_when_its_channel_stops(blow, outcome):
    world = data_world()
    result = send_data(world, world.add_radio("20/1").address, noise(20_000))
    world.run(5)
    blow(world)
    world.wait(result, 0.4)
    assert (result(), world.transmitters[DATA_CHANNEL].mode) == (outcome, "idle")


def test_a_radio_that_vanishes_or_turns_up_on_control_loses_its_link():
    world = data_world(standard_data={"idle_s": 600})
    a, b, restarted = world.add_radios(3)
    here, _ = link_up(world, a, b)
    link_up(world, restarted)
    world.run(1)
    b.switch_off()
    restarted.switch_off()
    world.run(3)
    restarted.switch_on()
    world.wait(lambda: restarted.on_control)
    world.wait(restarted.register())
    world.wait(lambda: here.ending, 80)
    world.wait(lambda: world.core.at_rest)
    assert outcomes(world) == ["cancelled", "unavailable"]


def test_links_move_to_another_channel_when_theirs_is_taken_out_of_service():
    world = data_world(traffic=2)
    here, there = link_up(world, *world.add_radios(2))
    here.send(message := noise(10_000))
    world.run(5)
    old = here.channel
    world.command(c.SetService(id="out", channel=old, in_service=False))
    world.wait(lambda: world.events_of(CommandResult), 5)
    assert world.transmitters[old].mode == "idle"
    world.wait(lambda: there.received)
    assert (there.received, here.channel, there.channel) == ([message], 205 - old, 205 - old)


def test_named_channels_share_the_links_and_no_other_is_used():
    world = data_world(traffic=3, standard_data={"channels": [103, 104]})
    channels = [link_up(world, radio).channel for radio in world.add_radios(8)]
    assert sorted(channels) == 4 * [103] + 4 * [104]


def test_a_radio_on_a_data_channel_asks_there_for_a_second_call():
    world = data_world()
    a, b = world.add_radios(2)
    link = link_up(world, a)
    link.access.want(d.RQD(pfix=20, ident1=2, ident2=1), link.trans)
    world.wait(lambda: world.sent(m.ACKI, channel=DATA_CHANNEL))
    link.access.stop()
    world.wait(lambda: world.sent(d.GTT, channel=DATA_CHANNEL))
    grant = world.sent(d.GTT, channel=DATA_CHANNEL)[0].word
    assert (grant.address1, grant.chan, grant.o_r) == (a.address, DATA_CHANNEL, 1)
    assert grant.trans not in (0, link.trans, b.data_link.trans)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_codewords_on_a_data_channel_crash_the_core_or_leak_the_channel(seed):
    world, rng = data_world(seed=seed, standard_data={"idle_s": 5}), random.Random(seed)
    kinds = [d.SITH, d.SACK, d.GO, d.RLA, d.DRUGI, d.DRQZ, d.DACKZ, d.DACKD, d.DRQG, d.RQD, m.RQX, d.GroupSITH]
    radios = world.add_radios(4)
    links = [*link_up(world, *radios[:2]), link_up(world, radios[2])]
    send_data(world, radios[3].address, noise(9000))
    for link in links:
        link.send(noise(6000))
    port = world.core.data_port(DATA_CHANNEL)
    for _ in range(600):
        kind = rng.choice(kinds)
        likely = dict.fromkeys(("trans", "atrans", "rtrans", "ident1", "ident2", "fragl"), 5)
        fields = {name: rng.randrange(likely.get(name, 1 << width)) for name, width in kind.layout.fields.items()}
        word = kind(**fields | ({"pfix": 20} if "pfix" in fields else {}))
        slot = world.core._site.data_calls.slots(DATA_CHANNEL).number - 1
        port.hear(slot, 0, word.encode())
        port.hear(slot, rng.randrange(4), seal(rng.getrandbits(47)))
        world.step()
    for radio in radios:
        radio.switch_off()
    world.wait(lambda: world.core.at_rest, 400)
    assert world.transmitters[DATA_CHANNEL].mode == "idle"
