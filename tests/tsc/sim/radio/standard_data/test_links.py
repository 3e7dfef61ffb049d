import random
from dataclasses import replace

import pytest

from codec import messages as m
from codec import standard_data as sd
from codec.address import ALLI
from codec.data import ErrorFlags
from tests.support.air.data_script import TRANS, DataScript, appended, gtt
from tests.support.air.script import CONTROL, STANDBY, TRAFFIC
from tsc.sim.parameters import Parameters

pytestmark = pytest.mark.standard_data

US = {"pfix": 20, "ident1": 1, "trans": TRANS}
GO = sd.GO(rtrans=TRANS, rnitel=62, tnitel=63)
RLA, PAUSE = sd.RLA(trans=TRANS), sd.DACKD(**US, reason=1)
BITS = "".join(random.Random(1).choices("01", k=80_000))
MESSAGE = BITS[:170]
HEAD = sd.SITH(trans=TRANS, user_data=int(MESSAGE[:10], 2), lastbit=20, fragl=4, tnitel=63)
WORDS = appended(MESSAGE[10:] + "1")


def pack(itenum=0, **fields):
    return replace(GO, **{"atrans": TRANS, "p_n": 1, "itenum": itenum} | fields)


def lose(site, *words):
    for word in words:
        site.lose(lambda sent, word=word: sent.word == word, times=1)


@pytest.fixture
def site():
    return DataScript()


@pytest.fixture
def link(site):
    return site.called()


# Sending


@pytest.mark.parametrize("length", [1, 9, 10, 57, 2923, 2924, 80_000])
def test_a_message_goes_out_in_dataitems(site, link, length):
    link.send(BITS[:length])
    got, items, (head, *data) = "", 0, site.tell(GO)
    while head != PAUSE:
        field = f"{head.user_data:010b}" + "".join(f"{word.encode() >> 16:047b}" for word in data)
        got += field[: field.rindex("1")]
        assert (head.itenum, head.fragl, head.more) == (items % 2, len(data), len(got) < length)
        items, (head, *data) = items + 1, site.tell(pack(head.itenum))
    assert (got, items, link.sending) == (BITS[:length], -(-length // 2923), False)


def test_a_fragment_keeps_to_rnitel_and_to_the_timing_of_a_slot(site, link):
    link.send(MESSAGE)
    head, *data = site.tell(replace(GO, rnitel=1))
    assert (head.more, head.tnitel, head.lastbit, data) == (1, 3, 47, appended(MESSAGE[10:56] + "1"))
    sent = site.transmissions[TRAFFIC][-1]
    assert not sent.control
    assert 29 <= sent.start + sent.link_time - site.ended_at <= 42


def test_it_repeats_what_is_asked_for(site, link):
    link.send(MESSAGE)
    lose(site, WORDS[1])
    assert site.tell(GO) == [HEAD, *WORDS]
    assert site.tell(GO) == [RLA]
    assert [each.lost for each in site.sent("DATA")] == [False, True, False, False]
    sack = sd.SACK(atrans=TRANS, eflags=0b0101100000, ones=3)
    for wrong in ({"ones": 2}, {"itenum": 1}, {"atrans": 6}, {"eflags": 0b0101010000}):
        assert site.tell(replace(sack, **wrong)) == []
    assert site.tell(sack) == [replace(HEAD, fragl=2), WORDS[1], WORDS[3]]
    assert site.tell(pack(p_n=0)) == [HEAD, *WORDS]
    assert site.tell(pack(itenum=1)) == [HEAD, *WORDS]
    assert site.tell(pack()) == [PAUSE]


def test_half_a_sack_gets_rla(site, link):
    link.send(BITS[:2923])
    last = site.tell(GO)[-1]
    sack = sd.SACK(atrans=TRANS, ad=1), ErrorFlags(ones=2, eflags=0b11)
    site.lose(ErrorFlags, times=1)
    assert site.tell(*sack) == [RLA]
    assert site.tell(*sack)[1:] == [last]


def test_after_tdh_it_asks_for_the_acknowledgement(site, link):
    link.send("1")
    site.tell(GO)
    assert site.frames(9.8) == []
    assert site.frames(0.4)[0] == RLA
    site.tell(sd.DAL(atrans=TRANS, p_n=1))
    assert (site.frames(1), link.sending) == ([], False)


@pytest.mark.parametrize("bits", ["", "012", "text"])
def test_a_message_is_bits(link, bits):
    with pytest.raises(ValueError, match="0 and 1"):
        link.send(bits)


# Receiving


def test_it_asks_only_for_what_it_lost(site, link):
    assert site.tell(RLA) == [pack(p_n=0, rnitel=22)]
    lose(site, WORDS[0], WORDS[3], WORDS[3])
    assert site.tell(HEAD, *WORDS) == [sd.SACK(atrans=TRANS, eflags=0b1001100000, ones=3)]
    repeat = replace(HEAD, fragl=2), WORDS[0], WORDS[3]
    site.lose(lambda sent: sent.word == WORDS[3], times=1)
    assert site.tell(*repeat) == site.tell(RLA) == [sd.SACK(atrans=TRANS, eflags=0b0001100000, ones=2)]
    assert site.tell(*repeat) == site.tell(RLA) == site.tell(HEAD, *WORDS) == [pack(rnitel=63)]
    assert link.received == [MESSAGE]


def test_it_answers_in_time_when_the_last_codeword_never_comes(site, link):
    site.tell(HEAD, *WORDS[:3], None)
    site.run(0.2)
    assert [each.word for each in site.sent("SACK")] == [sd.SACK(atrans=TRANS, eflags=0b0001100000, ones=2)]
    assert site.transmissions[TRAFFIC][-1].start - site.ended_at <= 35


def test_dataitems_are_joined_and_its_own_data_is_proposed(site, link):
    link.send(MESSAGE)
    assert site.tell(replace(HEAD, more=1, tnitel=4), *WORDS) == [pack(rnitel=4, tnitel=4)]
    assert (site.frames(1), link.received) == ([], [])
    site.tell(replace(HEAD, itenum=1), *WORDS)
    assert link.received == [MESSAGE * 2]


def test_a_wrong_checksum_gets_nack(site):
    link = site.called(hadt=1)
    link.send(MESSAGE)
    head, *data = site.tell(GO)
    assert site.tell(head, *WORDS)[0].p_n == 0
    assert site.tell(head, *data)[0].p_n == 1
    assert link.received == [MESSAGE]


@pytest.mark.parametrize("fragment", [[replace(HEAD, fragl=23), *WORDS[:1] * 23], [replace(HEAD, itenum=1), *WORDS]])
def test_an_inconsistent_fragment_closes_the_link(site, link, fragment):
    assert site.tell(*fragment) == [sd.DRQX(**US)]
    site.tell(sd.DACKD(**US))
    assert link.ending == "inconsistent"


def test_after_tde_it_asks_for_the_rest(site):
    site.called(parameters=Parameters(tde=2))
    site.tell(replace(HEAD, more=1, tnitel=4), *WORDS)
    assert site.frames(1.9) == []
    assert site.frames(0.5)[0] == sd.DRUGI(**US, rnitel=62, tnitel=63)
    site.tell(PAUSE)
    assert site.frames(3) == []


def test_a_group_joins_the_repeats(site):
    radio = site.radio(groups=["20/6000"])
    site.say(gtt(6000))
    link, head = radio.data_link, sd.GroupSITH(trans=TRANS, user_data=HEAD.user_data, lastbit=20, fragl=4)
    assert site.tell(head, None, *WORDS[1:]) == site.tell(sd.DALN(dn=1)) == []
    assert site.tell(sd.DALG(rtrans=TRANS, dn=1)) == [sd.DRQG(trans=TRANS)]
    lose(site, WORDS[2])
    site.tell(head, *WORDS)
    assert (link.received, link.ending, radio.data_link) == ([MESSAGE], "completed", None)


# Random access


@pytest.mark.parametrize(
    ("frame", "tries"),
    [
        (sd.DAL(dn=1), 8),
        (sd.DALN(dn=1, rtrans=TRANS), 8),
        (sd.DAL(dn=1, rtrans=6), 0),
        (sd.DALG(dn=1), 0),
        (sd.DAL(), 0),
    ],
)
def test_which_frames_it_uses_and_when_it_gives_up(site, frame, tries):
    link = site.called(parameters=Parameters(tdc=4))
    link.send(MESSAGE)
    assert site.frames(4.2, frame) == [sd.DRUGI(**US, rnitel=62, tnitel=4)] * tries
    assert link.ending == "no_access"


def test_it_counts_wf_frames_before_it_tries_again(site, link):
    link.send("1")
    assert [len(site.tell(sd.DAL(dn=1, w_f=3))) for _ in range(7)] == [1, 0, 0, 1, 0, 0, 1]


@pytest.mark.parametrize(
    ("then", "used"),
    [
        ([sd.DAL()], True),
        ([gtt(9)], True),
        ([sd.SITH(trans=6, fragl=4), *WORDS], True),
        ([sd.DAL(rtrans=6)], False),
        ([sd.GO(rtrans=6)], False),
        ([sd.DACKZ(atrans=6)], False),
        ([None], False),
    ],
)
def test_withdrawn_slots(site, link, monkeypatch, then, used):
    link.send("1")
    monkeypatch.setattr(site.rng, "randrange", lambda slots: slots - 1)
    site.tell(sd.DAL(dn=2 + len(then) // 2))
    site.tell(*then)
    site.run(0.5)
    assert len(site.sent("DRUGI")) == used


# Expedited data, closing and moving


def test_expedited_data_goes_first(site, link):
    link.send(MESSAGE)
    link.send_expedited(0x42)
    drqz = sd.DRQZ(trans=TRANS, sx=6, cause=0x42)
    assert site.tell(sd.DAL(dn=1)) == site.tell(GO) == [drqz]
    site.tell(sd.DACKZ(atrans=TRANS, sx=6))
    assert site.tell(sd.DAHYZ(trans=TRANS, sx=7, cause=9)) == [sd.DACKZ(atrans=TRANS, sx=7, cause=9)]
    assert (site.tell(GO), link.expedited) == ([HEAD, *WORDS], [(7, 9)])


@pytest.mark.parametrize("by_radio", [True, False])
def test_a_reset_starts_both_directions_afresh(site, link, by_radio):
    link.send("1")
    link.send("11")
    site.tell(GO)
    site.tell(pack())
    site.tell(replace(HEAD, more=1), *WORDS)
    if by_radio:
        link.reset()
        assert site.tell(replace(HEAD, itenum=1), *WORDS) == [sd.DRQZ(trans=TRANS)]
    site.tell(sd.DACKZ(atrans=TRANS) if by_radio else sd.DAHYZ(trans=TRANS))
    link.send(MESSAGE)
    assert site.tell(GO) == [HEAD, *WORDS]
    site.tell(HEAD, *WORDS)
    assert link.received == [MESSAGE]


def test_its_user_closes(site, link):
    link.close()
    assert site.tell(sd.DAL(dn=1)) == site.tell(sd.DAHY(trans=TRANS)) == [sd.DRQX(**US, toc=1)]
    site.tell(sd.DACKD(**US | {"ident1": 2}))
    assert link.ending is None
    site.tell(sd.DACKD(**US))
    site.idle(0.3)
    assert (link.ending, link.radio.channel) == ("closed", CONTROL)


@pytest.mark.parametrize(
    ("word", "reply", "ending"),
    [
        (sd.DAHYX(**US, i_t=1, resp=1, toc=1), [sd.DACKD(**US)], "completed"),
        (sd.DAHYX(pfix=20, ident1=1), [], "cleared"),
        (sd.DAHYX(ident1=ALLI), [], "cleared"),
        (m.CLEAR(chan=TRAFFIC), [], "cleared"),
        (m.CLEAR(chan=STANDBY), [], None),
        (sd.DAHYX(**US | {"trans": 6}, i_t=1, resp=1), [], None),
        (sd.DAHYX(**US | {"ident1": 2}, i_t=1, resp=1), [], None),
    ],
)
def test_the_site_closes(site, link, word, reply, ending):
    assert (site.tell(word), link.ending) == (reply, ending)


def test_tdx_runs_from_the_last_message_and_tdl_from_the_last_system_codeword(site):
    link = site.called(parameters=Parameters(tdx=3))
    site.frames(2)
    assert site.tell(sd.DAHY(trans=TRANS)) == [sd.DRUGI(**US, rnitel=62, tnitel=63)]
    site.frames(2.8)
    assert link.ending is None
    site.frames(0.3)
    assert link.ending == "timed_out"
    link.radio.leave_cell()
    link = site.called()
    site.frames(2)
    site.run(119.5)
    assert link.ending is None
    site.run(1)
    assert link.ending == "no_signal"


@pytest.mark.parametrize(("move", "trans"), [(gtt(trans=9), 9), (gtt(ALLI, trans=0), TRANS)])
def test_a_link_goes_on_after_a_move(site, link, move, trans):
    link.send(MESSAGE)
    site.tell(gtt(chan=STANDBY, trans=8, o_r=1))
    site.tell(GO)
    site.tell(replace(move, chan=STANDBY))
    assert site.tell(replace(GO, rtrans=trans), channel=STANDBY) == [sd.RLA(trans=trans)]
