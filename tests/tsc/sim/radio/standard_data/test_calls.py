from dataclasses import replace

import pytest

from codec import messages as m
from codec import standard_data as sd
from codec.address import ALLI, DNI, IPFIXI, PABXI, PSTNGI, Address
from codec.data import CallerAddress
from tests.support.air.data_script import TRANS, DataScript, gtt
from tests.support.air.script import CONTROL, TRAFFIC, aloha
from tsc.sim.parameters import Parameters

pytestmark = pytest.mark.standard_data

OURS = {"pfix": 20, "ident1": 2, "ident2": 1}
THEIRS = {"pfix": 20, "ident1": 1, "ident2": 2}


@pytest.fixture
def site():
    return DataScript()


def test_a_call_is_queued_and_connected(site):
    radio = site.radio()
    request = radio.data_call("20/2", port=3, hadt=True, interactive=True)
    assert site.ask(aloha()) == [sd.RQD(**OURS, port=3, hadt=1, inter=1, level=1)]
    for word in (m.ACK(**OURS), m.ACKQ(**OURS), gtt(2, o_r=1), gtt(o_r=1, rate=1), gtt(o_r=1)):
        site.ask(word)
    assert (request.outcome, request.reply_names, request.channel) == ("connected", ["ACKQ(0)", "GTT"], TRAFFIC)
    link = radio.data_link
    assert (link.trans, link.port, link.hadt, link.is_caller, str(link.party)) == (TRANS, 3, True, True, "20/2")
    assert radio.call("20/3").outcome == "ignored"


@pytest.mark.parametrize(
    ("kind", "ordinary", "emergency"),
    [(m.ALH, 8, 16), (m.ALHD, 8, 16), (m.ALHX, 8, 16), (m.ALHS, 0, 0), (m.ALHE, 0, 16), (m.ALHR, 0, 16)],
)
def test_which_alohas_invite_it_and_how_often_it_tries(site, kind, ordinary, emergency):
    first, second = site.radio(), site.radio("20/3")
    requests = [first.data_call(Address(0, DNI)), second.data_call("20/2", emergency=True)]
    site.idle(8, aloha(kind))
    assert [each.tries for each in requests] == [ordinary, emergency]


@pytest.mark.parametrize(
    ("to", "gateway", "desc", "slots"),
    [
        ("21/7", IPFIXI, 0, 1),
        ("pstn:01", PSTNGI, 1, 2),
        ("pstn:0123456789", PSTNGI, 1, 2),
        ("pabx0:204", PABXI, 2, 1),
    ],
)
def test_extended_addressing(site, to, gateway, desc, slots):
    request, about = site.radio().data_call(to), OURS | {"ident1": gateway}
    assert site.ask(aloha()) == [sd.RQD(**about, level=1, fad=len(to) > 14)]
    site.ask(m.ACKV(**about, qual=1))
    assert site.ask(m.AHYC(**about, desc=desc, slots=slots))[0].name == "SAMIS"
    assert not request.done
    site.ask(m.ACKV(**about, qual=1))
    assert request.outcome == "busy"


@pytest.mark.parametrize("response", [m.ACKE(**OURS), sd.AHYD(**OURS, point=1, e=1), m.AHY(**OURS, point=1, e=1)])
def test_an_emergency_ignores_gtt_until_it_is_acknowledged(site, response):
    radio = site.called().radio
    request = radio.data_call("20/2", emergency=True)
    assert radio.data_links[0].ending == "abandoned"
    assert sd.RQD(**OURS, level=1, e=1) in site.idle(0.5)
    site.idle(0.2, aloha(n=0))
    site.ask(gtt(o_r=1))
    assert radio.on_control
    site.ask(response)
    site.ask(gtt(o_r=1))
    assert request.outcome == "connected"
    assert radio.data_link.emergency


def test_cancelling(site):
    radio = site.radio()
    request = radio.data_call("20/2")
    site.ask(aloha())
    radio.cancel()
    assert m.RQX(**OURS) in site.idle(1)
    site.idle(0.2, aloha(n=0))
    site.ask(m.ACK(**OURS, qual=1))
    assert request.outcome == "cancelled"


@pytest.mark.parametrize("comes", [True, False])
def test_the_transaction_number_may_follow_on_the_data_channel(site, comes):
    radio = site.radio()
    request = radio.data_call("20/2")
    site.ask(aloha())
    site.ask(gtt(o_r=1, trans=0))
    site.tell(gtt(o_r=0))
    assert (radio.channel, radio.data_link, request.done) == (TRAFFIC, None, False)
    site.frames(9.5 if comes else 10)
    site.tell(gtt(o_r=1))
    assert (request.outcome, bool(radio.data_link)) == ("connected" if comes else "timed_out", comes)


@pytest.mark.parametrize(
    ("options", "fields", "reply"),
    [
        ({}, {}, [m.ACK(**THEIRS)]),
        ({"busy": True}, {}, [m.ACKX(**THEIRS, qual=1)]),
        ({"data_equipped": False}, {}, [m.ACKX(**THEIRS)]),
        ({"parameters": Parameters(hadt=False)}, {"hadt": 1}, [m.ACKV(**THEIRS, qual=1)]),
        ({"parameters": Parameters(data_ports=(0,))}, {"port": 1}, [m.ACKV(**THEIRS, qual=1)]),
        ({"standard_data": False}, {}, []),
        ({}, {"point": 1}, []),
    ],
)
def test_being_checked(site, options, fields, reply):
    site.radio(**options)
    assert site.ask(sd.AHYD(**THEIRS, **fields)) == reply


def test_a_called_radio_learns_the_caller_and_ignores_groups_meanwhile(site):
    radio = site.radio(groups=["20/6000"])
    ahyd, caller = sd.AHYD(pfix=20, ident1=1, ident2=IPFIXI, port=2, ad=1), CallerAddress(pfix2=21, ident2=7)
    site.lose("DATA", times=1)
    assert [site.ask(ahyd, caller)[0].name for _ in range(2)] == ["ACKB", "ACK"]
    site.ask(gtt(6000))
    site.ask(m.GTC(pfix=20, ident1=6000, ident2=9, chan=TRAFFIC))
    site.ask(gtt())
    assert (str(radio.data_link.party), radio.data_link.port, radio.incoming) == ("21/7", 2, None)


@pytest.mark.parametrize("ident", [6000, ALLI])
def test_who_follows_a_group_call(site, ident):
    radios = [site.radio(f"20/{each}", groups=["20/6000"], standard_data=each != 3) for each in (1, 2, 3)]
    site.ask(sd.AHYD(pfix=20, ident1=ident, ident2=2))
    site.ask(gtt(ident))
    assert [each.channel for each in radios] == [TRAFFIC, CONTROL, CONTROL]


def test_on_a_data_channel_it_refuses_a_second_call(site):
    site.called()
    ahyd = sd.AHYD(pfix=20, ident1=1, ident2=IPFIXI, ad=1)
    assert site.tell(ahyd, CallerAddress()) == [m.ACKX(pfix=20, ident1=1, ident2=IPFIXI, qual=1)]
    assert 64 + 23 <= site.transmissions[TRAFFIC][-1].start - site.ended_at <= 64 + 35
    assert site.tell(replace(ahyd, ident2=0, ad=0)) == [m.ACK(pfix=20, ident1=1)]
