"""The radio's procedures (9 to 15), against messages written out from the standard."""

import pytest

from codec import broadcast
from codec import messages as m
from codec.address import ALLI, DIVERTI, IPFIXI, PABXI, PSTNGI, SDMI, TSCI, Address
from codec.data import CallerAddress, DiversionAddress
from codec.dialling import Telephone, solicited_party
from codec.shortdata import Payload
from tests.support.air.script import CONTROL, TRAFFIC, Script, aloha

OUT = {"pfix": 20, "ident1": 2, "ident2": 1}  # 20/1 calls 20/2
IN = {"pfix": 20, "ident1": 1, "ident2": 2}
GROUP = {"pfix": 20, "ident1": 6000, "ident2": 2}


def via(ident):
    return OUT | {"ident1": ident}


class Bench(Script):
    """One radio, 20/1. `tell` leaves it time to finish transmitting."""

    def __init__(self):
        super().__init__()
        self.unit = self.radio(groups=["20/6000"])

    def tell(self, *words):
        reply = self.say(*words)
        for _ in range(1 + len(reply) // 2):
            self.say(aloha(n=0))
        return reply

    def ask(self):
        return self.tell(aloha())

    def returned(self):
        self.run(1)
        return [sent.word for sent in self.sent(link="return", channel=TRAFFIC)]


@pytest.fixture
def site():
    return Bench()


@pytest.mark.parametrize(
    ("ack", "outcome"),
    [
        (m.ACKX(**OUT), "invalid"),
        (m.ACKX(**OUT, qual=1), "overload"),
        (m.ACKV(**OUT), "unavailable"),
        (m.ACKV(**OUT, qual=1), "busy"),
        (m.ACKB(**OUT), "call_back"),
        (m.ACKT(**via(7)), "diverted"),
        (m.GTC(**OUT, chan=TRAFFIC), "connected"),
        (m.GTC(**IN, chan=TRAFFIC), "connected"),
        (m.ACK(**OUT), None),
        (m.ACKB(**OUT, qual=1), None),
        (m.ACKX(**via(3)), None),
        (m.ACKX(**OUT | {"pfix": 21}), None),
    ],
)
def test_what_ends_a_call_request(site, ack, outcome):
    request = site.unit.call("20/2")
    site.ask()
    site.tell(ack)
    assert request.outcome == outcome
    assert bool(site.ask()) == (outcome is None)


def test_only_its_own_reply_restarts_tw(site):
    request = site.unit.call("20/2")
    site.ask()
    site.tell(m.ACKQ(**OUT))
    assert site.idle(50) == []
    assert site.tell(m.AHY(**OUT, point=1)) == [m.ACK(**OUT)]
    site.idle(50)
    site.tell(m.ACKQ(**OUT))
    assert not request.done
    site.idle(10)
    assert request.outcome == "timed_out"
    assert site.tell(m.AHY(**OUT, point=1)) == [m.ACKX(**OUT)]


def test_tb_holds_back_a_second_call_to_the_same_ident(site):
    site.unit.call("20/2")
    site.ask()
    site.tell(m.ACKV(**OUT))
    site.unit.call("20/2")
    assert site.idle(1.7) == [] and site.idle(0.5)


def test_cancelling(site):
    request = site.unit.call("20/2")
    site.ask()
    site.unit.cancel()
    assert site.ask() == [m.RQX(**OUT)]
    site.tell(m.ACK(**OUT, qual=1))
    assert request.outcome == "cancelled"


@pytest.mark.parametrize(
    ("to", "gateway", "desc", "slots"),
    [
        (Address(21, 5), IPFIXI, 0, 1),
        (Telephone("pstn", "012345678"), PSTNGI, 1, 1),
        (Telephone("pstn", "0123456789" * 3), PSTNGI, 1, 2),
        (Telephone("pabx", "12345"), PABXI, 2, 1),
    ],
)
def test_extended_addressing(site, to, gateway, desc, slots):
    request = site.unit.call(to)
    assert site.ask() == [m.RQS(**via(gateway), level=1, flag1=slots - 1)]
    site.tell(m.ACKQ(**via(gateway)))
    assert request.replies == []
    assert site.tell(m.AHYC(**via(gateway), desc=desc, slots=3)) == [m.ACKX(**via(gateway))]
    samis, *more = site.tell(m.AHYC(**via(gateway), desc=desc, slots=slots))
    assert solicited_party(samis, more) == to
    site.tell(m.GTC(**via(gateway), chan=TRAFFIC))
    assert request.reply_names == ["AHYC", "GTC"]


def test_a_short_extension_goes_in_the_request_and_is_acknowledged_as_pabxi(site):
    request = site.unit.call("pabx2:204")
    assert site.ask() == [m.RQS(**via(204), level=1, ext=1, flag1=1)]
    site.tell(m.ACKV(**via(204)))
    site.tell(m.ACKX(**via(PABXI)))
    assert request.reply_names == ["ACKX(0)"]


def test_an_emergency_takes_nothing_before_acke(site):
    ordinary = site.unit.call("20/3")
    request = site.unit.emergency("21/5")
    site.ask()
    site.tell(m.ACKX(**via(IPFIXI)))
    site.tell(m.GTC(**IN, chan=TRAFFIC))
    assert site.tell(m.AHYC(**via(IPFIXI), slots=1)) == [m.ACKX(**via(IPFIXI))]
    assert (ordinary.outcome, request.replies, site.unit.in_call) == ("abandoned", [], False)
    site.tell(m.ACKE(**via(IPFIXI)))
    assert site.tell(m.AHYC(**via(IPFIXI), slots=1))[0].name == "SAMIS"


def test_a_diversion_needs_its_data_codeword(site):
    request = site.unit.call("20/2")
    site.ask()
    site.lose("DATA", times=1)
    for done in (False, True):
        site.tell(m.ACKT(**via(IPFIXI)), DiversionAddress(pfixt=21, identt=9, gf=1))
        assert request.done == done
    assert (request.diverted_to, request.diverted_to_group) == (Address(21, 9), True)


@pytest.mark.parametrize(
    ("switches", "ahy", "reply"),
    [
        ({}, {}, m.ACK(**IN)),
        ({}, {"check": 1}, m.ACKI(**IN)),
        ({"off_hook": True}, {"check": 1}, m.ACK(**IN)),
        ({"busy": True}, {}, m.ACKV(**IN, qual=1)),
        ({"calls_back": True}, {}, m.ACKB(**IN)),
        ({"data_equipped": False}, {"d": 1}, m.ACKX(**IN)),
        ({}, {"ident2": TSCI}, m.ACKX(**IN | {"ident2": TSCI})),
    ],
)
def test_availability(site, switches, ahy, reply):
    vars(site.unit).update(switches)
    assert site.tell(m.AHY(**IN | ahy)) == [reply]


def test_an_ahoy_with_an_address_is_answered_after_its_data(site):
    idents = IN | {"ident2": IPFIXI}
    site.lose("DATA", times=1)
    for reply in (m.ACKB(**idents, qual=1), m.ACK(**idents)):
        assert site.tell(m.AHY(**idents, ad=1), CallerAddress(pfix2=21, ident2=9)) == [reply]
    assert site.unit.incoming.caller == Address(21, 9)


def test_answering_and_rejecting(site):
    site.tell(m.AHY(**IN, check=1))
    site.unit.answer()
    assert site.ask() == [m.RQQ(**via(TSCI), status=0)]
    site.tell(m.ACK(**via(TSCI)))
    assert site.tell(m.AHY(**IN, check=1)) == [m.ACK(**IN)]
    rejection = site.unit.reject()
    assert m.RQQ(**via(TSCI), status=31) in site.idle(2.5)
    site.tell(aloha(n=0))
    assert site.tell(m.AHY(**IN, check=1)) == [m.ACKV(**IN, qual=1)]
    assert site.tell(m.AHYX(**IN)) == [m.ACK(**IN, qual=1)]
    assert rejection.done and site.unit.idle


def test_a_radio_that_waits_for_a_call_ignores_its_group_until_ta(site):
    site.tell(m.AHY(**IN))
    for joined in (False, True):
        site.tell(m.GTC(**GROUP, chan=TRAFFIC))
        assert site.unit.in_call == joined
        site.idle(60)


@pytest.mark.parametrize(("caller", "outcome"), [(Address(21, 9), "connected"), (Address(21, 8), None)])
def test_the_called_party_of_an_interprefix_call_stays_for_the_callers_gtc(site, caller, outcome):
    request = site.unit.call("21/9")
    site.ask()
    site.say(m.GTC(pfix=20, ident1=1, ident2=IPFIXI, chan=TRAFFIC))
    assert site.unit.on_control
    site.say(m.GTC(pfix=caller.prefix, ident1=IPFIXI, ident2=caller.ident, chan=TRAFFIC))
    assert (site.unit.current_call.caller, request.outcome) == (caller, outcome)


def operations(words):
    return [word.oper for word in words]


def test_an_item_and_going_on_hook(site):
    site.tell(m.GTC(**OUT, chan=TRAFFIC))
    site.unit.talk(6)
    site.run(7)
    site.unit.hang_up()
    assert operations(site.returned()) == [0, 0, 2, 1, 1, 1, 3, 3, 3, 3]
    assert not any(sent.lost for sent in site.log)


def test_a_group_member_follows_the_broadcast_and_leaves_without_a_word(site):
    site.tell(broadcast.CallMaintenance(sys=site.system_code, per=1, pon=1))
    site.tell(m.GTC(**GROUP, chan=TRAFFIC))
    site.unit.talk(6)
    site.run(7)
    site.unit.hang_up()
    assert site.returned() == [m.MAINT(pfix=20, ident1=6000, chan=TRAFFIC, oper=1)] * 3


@pytest.mark.parametrize(
    ("word", "ending"),
    [
        (m.CLEAR(chan=TRAFFIC, cont=CONTROL), "cleared"),
        (m.CLEAR(chan=TRAFFIC + 1, cont=CONTROL), None),
        (m.MAINT(pfix=20, ident1=9, chan=TRAFFIC, oper=6), "stray"),
        (m.MAINT(pfix=20, ident1=2, chan=TRAFFIC, oper=6), None),
    ],
)
def test_what_ends_a_call(site, word, ending):
    site.tell(m.GTC(**OUT, chan=TRAFFIC))
    site.burst(word)
    site.idle(0.3)
    assert (site.unit.calls[0].ending, site.unit.on_control) == (ending, bool(ending))


def test_a_talking_radio_misses_clear_and_leaves_after_tn(site):
    site.tell(m.GTC(**OUT, chan=TRAFFIC))
    site.unit.talk(2)
    site.burst(m.CLEAR(chan=TRAFFIC))
    site.delivery(TRAFFIC).set_carrier(False)
    site.run(8)
    assert site.unit.in_call
    site.run(1)
    assert site.unit.calls[0].ending == "no_carrier"


def test_listeners_can_be_silenced(site):
    site.tell(m.GTC(**GROUP, chan=TRAFFIC))
    site.burst(m.MAINT(pfix=20, ident1=6000, chan=TRAFFIC, oper=7))
    assert not site.unit.talk() and site.unit.include("20/3").outcome == "ignored"
    site.burst(m.GTC(**GROUP, chan=TRAFFIC))
    assert site.unit.talk()


def test_a_system_wide_call_is_for_listening(site):
    site.tell(m.GTC(pfix=3, ident1=ALLI, ident2=2, chan=TRAFFIC))
    assert site.unit.in_call and not site.unit.talk()


def test_an_include_is_sent_ni_times_and_waits_for_ti(site):
    site.tell(m.GTC(**OUT, chan=TRAFFIC))
    request = site.unit.include("20/3")
    assert not site.unit.talk()
    site.run(2)
    assert site.returned() == [m.RQS(**via(3), level=1)] * 4
    assert request.outcome == "timed_out" and site.unit.talk()


def test_checks_on_a_traffic_channel(site):
    site.unit.serial = 0x2A_1234_5678
    site.tell(m.GTC(**IN, chan=TRAFFIC))
    assert site.burst(m.AHY(**IN)) == [m.ACK(**IN)]
    assert site.burst(m.AHYP(pfix=20, ident1=1, ident2=TSCI)) == [m.ACK(pfix=20, ident1=1, ident2=TSCI)]
    assert site.burst(m.AHYC(pfix=20, ident1=1, ident2=TSCI, slots=1))[0].serial_number == site.unit.serial


def test_a_third_party_diversion_is_accepted_only_after_the_blocked_address(site):
    request = site.unit.divert("20/2", blocked="20/7", traffic="speech")
    assert site.ask() == [m.RQT(**OUT, sd=1, flag2=1)]
    site.tell(m.ACK(**OUT))
    assert solicited_party(*site.tell(m.AHYC(**via(DIVERTI), slots=1))) == Address(20, 7)
    site.tell(m.ACK(**OUT))
    assert request.reply_names == ["AHYC", "ACK(0)"]


def test_short_data_out_and_in(site):
    text = "twenty characters..."
    request = site.unit.send_short_data("20/2", text)
    assert site.ask() == [m.RQC(**OUT, slots=3)]
    site.tell(m.ACK(**OUT))
    head, *data = site.tell(m.AHYC(**via(SDMI), slots=3))
    assert head == m.HEAD(pfix=20, ident1=2, len=3, pfix2=20, ident2=1) and Payload.from_codewords(data).text == text
    site.tell(m.ACK(**OUT))
    assert request.reply_names == ["AHYC", "ACK(0)"]
    assert site.tell(m.HEAD(**IN, len=3, pfix2=21), *data) == [m.ACK(**IN)]
    assert site.tell(m.HEAD(**GROUP, len=3, pfix2=21), *data) == []
    assert [(each.sender, each.text) for each in site.unit.inbox] == [(Address(21, 2), text)] * 2


def test_status_out_and_in(site):
    request = site.unit.send_status("20/2", 9)
    site.ask()
    site.tell(m.AHYQ(**OUT, status=8))
    site.tell(m.AHYQ(**OUT, status=9))
    assert request.replies == [m.AHYQ(**OUT, status=9)]
    assert site.tell(m.AHYQ(**IN, status=4)) == [m.ACK(**IN)]
    assert site.unit.inbox[0].status == 4
