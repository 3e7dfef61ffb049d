import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.peers.map27_terminal import frame
from tsc.gateways.map27.frames import MAX_DATA, Deframer, Kind, Packet, check_sequence

AWKWARD = st.binary(max_size=30).map(lambda data: data.translate(b"\x16\x10\x02\x03" * 48 + bytes(range(192, 256))))
PACKETS = st.builds(Packet, *[st.sampled_from([1, 2, 3, 4, 0x10, 0x16])] * 4, AWKWARD)


def test_checksum_of_the_example_in_a1_4():
    assert check_sequence(b"\x3b") == b"\x01\x6c"


@pytest.mark.parametrize(("pointer", "entry"), [(0, 0), (1, 0xC1C0), (0x41, 0xC030), (0x80, 0x01A0), (0xFF, 0x4040)])
def test_checksum_agrees_with_table_a1_1(pointer, entry):
    assert int.from_bytes(check_sequence(bytes([pointer ^ 0xFF]))) == entry ^ 0xFF00 ^ 0xFFFF


def test_a_checked_frame_leaves_the_remainder_of_4_3_1_2():
    body = b"\x04\x01\x01\x00data\x10\x03"
    register = int.from_bytes(check_sequence(body + check_sequence(body)), "little") ^ 0xFFFF
    assert f"{register:016b}"[::-1] == "1000000000001101"


def test_layout_of_figure_4_1_with_dle_doubled_but_counted_once():
    sent = Packet(Kind.LT, 0x10, 1, 0, b"\x10\x03").to_frame()
    assert sent[:-2] == bytes.fromhex("161002 04 1010 01 00 1010 03 1003")
    assert sent[-2:] == check_sequence(bytes.fromhex("04 10 01 00 10 03 1003"))


@given(PACKETS)
def test_frames_match_an_independent_encoder(packet):
    assert packet.to_frame() == frame(*packet[:4], *packet.data)


@given(st.lists(st.tuples(AWKWARD, PACKETS), max_size=5), st.integers(1, 40))
def test_packets_are_found_among_rubbish_in_pieces_of_any_size(parts, size):
    stream = b"".join(rubbish.removesuffix(b"\x10") + packet.to_frame() for rubbish, packet in parts) + bytes(4)
    deframer = Deframer()
    found = [packet for at in range(0, len(stream), size) for packet in deframer.feed(stream[at : at + size])]
    assert found == [packet for _, packet in parts]


def test_no_changed_bit_or_cut_passes_or_hides_the_next_frame():
    sent, following = frame(4, 1, 1, 0, 0x80, 0x10, 0x03, 9), Packet(Kind.LA, 2, 1)
    flipped = [(int.from_bytes(sent) ^ 1 << bit).to_bytes(len(sent)) for bit in range(8 * len(sent))]
    for damaged in flipped + [sent[:cut] for cut in range(len(sent))]:
        assert Deframer().feed(damaged + following.to_frame()) == [following]


def test_an_endless_frame_is_given_up():
    deframer = Deframer()
    assert deframer.feed(b"\x16\x10\x02" + bytes(2 * MAX_DATA)) == []
    assert deframer.damaged == 1
    assert deframer.feed(frame(2, 1, 1, 0)) == [Packet(Kind.LA, 1, 1)]
