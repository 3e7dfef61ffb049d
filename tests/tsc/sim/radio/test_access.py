"""Random access and control channel discipline (6.2.1, 7.3, 7.4)."""

import pytest

from codec import broadcast
from codec import messages as m
from codec.address import REGI, TSCI
from codec.data import DATA
from tests.support.air.script import CONTROL, STANDBY, Script, aloha
from tsc.sim.parameters import Parameters

RQS = m.RQS(pfix=20, ident1=2, ident2=1, level=1)
RQR = m.RQR(pfix=20, ident1=1)


@pytest.fixture
def site():
    return Script()


def slots(site, name):
    site.run(0.2)
    return [sent.slot for sent in site.sent(name)]


def test_the_first_try_takes_the_next_slot_of_a_running_frame(site):
    radio = site.radio()
    site.say(aloha(n=15))
    radio.call("20/2")
    assert site.say(aloha(n=0)) == [RQS]


def test_nothing_is_sent_outside_a_frame_and_tc_ends_the_attempt(site):
    request = site.radio().call("20/2")
    assert site.idle(59, aloha(n=0)) == [] and not request.done
    site.idle(2, aloha(n=0))
    assert request.outcome == "no_access"


@pytest.mark.parametrize(("wt", "gap"), [(0, 2), (3, 5), (6, 12)])
def test_a_request_is_repeated_after_wait_plus_one_slots_nr_times(site, wt, gap):
    radio = site.radio()
    site.say(aloha(wt=wt))
    request = radio.call("20/2")
    site.idle(15, aloha(wt=wt))
    first, *_ = sent = slots(site, "RQS")
    assert sent == [first + gap * index for index in range(8)]
    assert not request.done
    site.idle(60)
    assert request.outcome == "timed_out"


def test_an_emergency_is_sent_ne_times(site):
    site.radio().emergency("20/2")
    assert len(site.idle(10)) == 16


def test_a_radio_chooses_one_slot_from_a_frame_even_when_frames_overlap(site):
    site.radio(parameters=Parameters(first_try=False)).call("20/2")
    site.idle(6.8, aloha(n=8))
    frames = [(slot - 2) // 8 for slot in slots(site, "RQS")]
    assert frames == sorted(set(frames)) and len(frames) >= 6


def test_slots_are_chosen_evenly(site):
    radios = site.add_radios(800, parameters=Parameters(first_try=False))
    site.say(aloha())
    for radio in radios:
        radio.register()
    counts = [len(site.say(aloha(n=0 if index else 4))) for index in range(5)]
    assert all(160 < count < 240 for count in counts[:4]) and counts[4] == 0


@pytest.mark.parametrize(
    ("words", "permitted"),
    [
        ([m.ACK(pfix=9, ident1=9, ident2=9)], True),
        ([broadcast.CallMaintenance()], True),
        ([m.AHY()], False),
        ([m.AHYC(pfix=9, ident2=9, slots=1)], False),
        ([aloha(pfix=9, ident1=9, m=20, n=0)], False),
        ([aloha(pfix=20, ident1=6000, m=20, n=0)], True),
    ],
)
def test_withdrawn_slots(site, words, permitted):
    radio = site.radio(groups=["20/6000"])
    site.say(aloha(n=15))
    radio.call("20/2")
    assert site.say(*words) == [RQS] * permitted


@pytest.mark.parametrize("rsa", [0, 1])
def test_rsa_decides_the_slot_after_a_data_codeword(site, rsa):
    radio = site.radio()
    site.say(aloha(n=15))
    site.clock.at(site.clock.now + 200, lambda: radio.call("20/2"))
    assert site.say(m.HEAD(pfix=9, ident1=9, len=1), DATA(), DATA(rsa=rsa)) == [RQS] * rsa


@pytest.mark.parametrize(
    ("kind", "invited"),
    [
        (m.ALH, "RQS RQR RQE"),
        (m.ALHD, "RQR RQE"),
        (m.ALHX, "RQS RQE"),
        (m.ALHR, "RQR RQE"),
        (m.ALHE, "RQE"),
        (m.ALHF, ""),
    ],
)
@pytest.mark.parametrize("by_acknowledgement", [False, True])
def test_aloha_functions_hold_for_later_frames_too(site, kind, invited, by_acknowledgement):
    a, b, c = site.add_radios(3)
    site.say(aloha(kind, n=0))
    a.call("20/9"), b.register(), c.emergency("20/9")
    sent = site.idle(1, m.ACK(n=1) if by_acknowledgement else aloha(kind))
    assert {word.name for word in sent} == set(invited.split())


def test_subsets_hold_back_all_but_emergencies(site):
    radios = site.add_radios(8)
    site.say(aloha(n=0))
    for radio in radios[:-1]:
        radio.call("20/99")
    radios[-1].emergency("20/99")
    assert {word.ident2 for word in site.say(aloha(m=2, ident1=1))} == {1, 5, 8}


def test_a_radio_that_missed_an_aloha_goes_by_the_one_before(site):
    a, b = site.add_radios(2)
    site.say(aloha(n=0))
    site.lose("ALHE", radio=a)
    site.say(aloha(m.ALHE, n=0))
    a.call("20/9"), b.call("20/9")
    assert {word.ident2 for word in site.idle(1, m.ACK(n=1))} == {1}


def test_a_radio_is_deaf_while_it_transmits(site):
    request = site.radio().register()
    assert site.say(aloha()) == [RQR]
    accepted = m.ACK(pfix=20, ident1=REGI, ident2=1)
    site.say(accepted)
    assert not request.done
    site.say(accepted)
    assert request.outcome == "accepted"


def test_an_individual_aloha_demands_a_reply(site):
    radio = site.radio()
    named = {"pfix": 20, "ident1": 1, "m": 20}
    assert site.say(aloha(**named)) == [m.ACKX(pfix=20, ident1=TSCI, ident2=1)]
    site.say(aloha(n=0))
    assert site.say(aloha(m.ALHR, **named)) == [RQR]
    site.say(aloha(n=0))
    site.say(m.ACK(pfix=20, ident1=REGI, ident2=1))
    assert radio.registered
    radio.call("20/2")
    assert site.say(aloha(**named)) == [RQS]


def test_a_wrong_chan4_suspends_the_radio(site):
    site.radio().call("20/2")
    assert site.idle(1, aloha(channel=CONTROL + 1)) == []
    assert site.say(aloha()) == [RQS]


def test_move_takes_the_attempt_to_the_new_channel(site):
    radio = site.radio()
    site.say(aloha(n=0))
    radio.call("20/2")
    site.say(m.MOVE(cont=STANDBY))
    site.control = STANDBY
    assert RQS in site.idle(0.25) and radio.channel == STANDBY


def test_after_ts_a_radio_hunts_and_finds_control_elsewhere(site):
    radio = site.radio()
    site.control = STANDBY
    site.idle(4.8)
    assert radio.channel == CONTROL
    site.idle(2.2)
    assert radio.channel == STANDBY


def test_a_radio_that_registers_by_itself_persists_and_does_so_again_on_another_system(site):
    radio = site.radio(registers=True)
    assert len(site.idle(30)) > 8
    site.say(aloha(n=0))
    site.say(m.ACK(pfix=20, ident1=REGI, ident2=1))
    assert radio.registered and site.idle(10) == []
    radio.move_to(other := Script(system_code=0x3209))
    assert RQR in other.idle(0.5) and not radio.registered


def test_forward_loss_strikes_each_radio_on_its_own(site):
    radios = site.add_radios(1000, groups=["20/6000"])
    site.say(aloha())
    site.forward_loss = 0.2
    site.say(m.GTC(pfix=20, ident1=6000, ident2=5000, chan=102))
    assert 750 < sum(radio.in_call for radio in radios) < 850


@pytest.mark.parametrize(("capture", "decoded"), [(0, 0), (1, 1)])
def test_a_collision_loses_all_but_what_captures_the_receiver(site, capture, decoded):
    site.capture = capture
    radios = site.add_radios(3)
    site.say(aloha())
    for radio in radios:
        radio.register()
    site.say(aloha())
    site.run(0.2)
    assert len(site.sent("RQR")) == 3 and sum(not sent.lost for sent in site.sent("RQR")) == decoded
