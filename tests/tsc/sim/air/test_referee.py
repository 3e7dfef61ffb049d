"""The referee must catch each fault that it claims to, so here a core is made to commit them."""

import pytest

from codec import messages as m
from codec.address import IPFIXI, REGI, SDMI
from codec.data import DATA, CallerAddress
from codec.system import ccsc
from tests.support.air.script import aloha
from tests.support.air.world import CONTROL, SYSTEM_CODE, make_settings, make_world
from tsc.model.orders import SendBurst, Slot
from tsc.sim.air.referee import Referee, Violation
from tsc.sim.signals import Sent

C = ccsc(SYSTEM_CODE)
AHY = m.AHY(pfix=20, ident1=1, ident2=2)
LONG_AHY = m.AHY(pfix=20, ident1=1, ident2=IPFIXI, ad=1)
AHYC = m.AHYC(pfix=20, ident1=SDMI, ident2=3, slots=2)
HEAD = m.HEAD(pfix=20, ident1=1, len=1)
RQR = m.RQR(pfix=20, ident1=1)
ACCEPTED = m.ACK(pfix=20, ident1=REGI, ident2=1)


def judge(*slots, request_in=None):
    """Each slot is its second half and the next one's first half, or only the former if a CCSC follows."""
    referee = Referee(make_settings(), lambda address: address.ident == 6000, lambda: "")
    referee.raises = False
    for number, slot in enumerate(slots):
        second, first = slot if isinstance(slot, tuple) else (slot, C)
        if number - 1 == request_in:
            referee.heard_request(Sent(0, request_in, CONTROL, "return", True, RQR))
        referee.check_slot(CONTROL, Slot(number, second.encode(), first.encode()))
    return "\n".join(referee.violations)


@pytest.mark.parametrize(
    "slots",
    [
        [aloha(n=8), (LONG_AHY, CallerAddress()), DATA(rsa=0), aloha(n=0)],
        [aloha(n=8), AHYC, m.AHY(), aloha(n=0)],
        [aloha(n=1), AHYC, aloha(n=0), aloha()],
        [aloha(n=8), (m.HEAD(pfix=20, ident1=6000, len=1), DATA()), DATA(rsa=1)],
    ],
)
def test_good_signalling_passes(slots):
    assert judge(*slots) == ""


@pytest.mark.parametrize(
    ("slots", "complaint"),
    [
        ([DATA()], "where an address codeword belongs"),
        ([(aloha(), DATA())], "not with the system codeword"),
        ([(aloha(), ccsc(0x1234))], "not with the system codeword"),
        ([LONG_AHY], "lacks a data codeword"),
        ([(LONG_AHY, CallerAddress()), aloha()], "no system codeword before it"),
        ([(LONG_AHY, CallerAddress()), DATA(rsa=1)], "leaves it open"),
        ([aloha(n=8), (HEAD, DATA()), DATA(rsa=1)], "leaves it open"),
        ([aloha(n=8), AHYC, aloha(n=0)], "leaves it open"),
        ([AHYC, aloha()], "leaves it open"),
        ([AHYC, AHY], "promised to"),
        ([aloha(channel=CONTROL + 1)], "CHAN4"),
        ([aloha(pfix=20, ident1=1, m=20, n=2)], "wrong M or N"),
        ([m.GTC(chan=999)], "does not have"),
    ],
)
def test_faults_on_the_control_channel(slots, complaint):
    assert complaint in judge(*slots)


@pytest.mark.parametrize(("wt", "delay", "late"), [(0, 0, False), (0, 1, True), (2, 2, False), (2, 3, True)])
def test_a_lone_request_is_owed_a_response_within_wait(wt, delay, late):
    complaints = judge(*[aloha(wt=wt)] * (2 + delay), ACCEPTED, aloha(wt=wt), request_in=1)
    assert ("no response within WAIT" in complaints) == late


def in_a_call():
    world = make_world()
    a, b = world.add_radios(2)
    world.wait(a.call(b))
    world.run(1)
    return world, a


def test_an_include_request_is_owed_a_reply(monkeypatch):
    world, a = in_a_call()
    monkeypatch.setattr(world.core, "hear_traffic", lambda *heard: None)
    a.include("20/3")
    with pytest.raises(Violation, match="no reply by bit 103"):
        world.run(1)


def test_a_reply_cannot_come_late(monkeypatch):
    world, a = in_a_call()
    a.talk(0.3)
    world.run(1)
    monkeypatch.setattr(world.core, "take_orders", lambda: [SendBurst(a.channel, ((AHY.encode(),),), reply=True)])
    with pytest.raises(Violation, match="cannot begin before bit"):
        world.run(1)
