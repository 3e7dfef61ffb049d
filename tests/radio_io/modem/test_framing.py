"""All the receivers must frame the same bits in the same way."""

import numpy as np
import pytest

from codec.checkbits import is_valid, seal
from codec.data import DATA
from codec.framing import Link, bits_of
from codec.messages import HEAD, SAMIS
from codec.standard_data import SITH
from radio_io.modem import ALL_SYNCS, BitFramer, burst_bits, modulate
from tests.support.signals import iq_paths
from tests.support.signals.radio_paths import SYNC, SYNT, hear

CCSC, ALH, CLEAR, RQS = 0x510905D1AAAAC4D7, 0xFFAAAC01B00063C9, 0xA40844680AAAFA9B, 0x8E00AC4001C855EC
WORDS = [DATA(parameters=value).encode() for value in (0x123456789AB, 0, (1 << 46) - 1, 0x2AAAAAAAAAAA)]


def head(words):
    return HEAD(pfix=20, ident1=1001, len=words - 1, pfix2=20, ident2=1002).encode()


def run(*words):
    return [bit for word in words for bit in bits_of(word, 64)]


@pytest.fixture(params=["audio", "I/Q", "hard bits"])
def frame(request):
    """Gives (first bit, codeword, sync, index) for each codeword in some bits."""

    def from_audio(bits, link=Link.RETURN, syncs=None):
        heard = hear(modulate(bits, 12000), 12000, link, block=120, syncs=syncs)
        return [(round(each.start / 10), each.codeword, each.sync, each.index) for each in heard]

    def from_iq(bits, link=Link.RETURN, syncs=None):
        signal = iq_paths.carrier(1500 * modulate(bits, 12000) + 400, 12000)
        heard = iq_paths.hear(signal, 12000, link, block=120, syncs=syncs)
        return [(round(each.start / 10), each.codeword, each.sync, each.index) for each in heard]

    def from_bits(bits, link=Link.RETURN, syncs=None):
        framer = BitFramer(link, syncs)
        heard = [each for start in range(0, len(bits), 7) for each in framer.feed(bits[start : start + 7])]
        return [(each.start, each.codeword, each.sync, each.index) for each in heard]

    return {"audio": from_audio, "I/Q": from_iq, "hard bits": from_bits}[request.param]


@pytest.mark.parametrize("sync", ALL_SYNCS)
def test_each_sync_is_recognised_unless_it_is_left_out(frame, sync):
    assert frame(burst_bits(sync, [RQS])) == [(38, RQS, sync, 0)]
    assert frame(burst_bits(sync, [RQS]), syncs=[other for other in ALL_SYNCS if other != sync]) == []


@pytest.mark.parametrize("message", [[head(4), *WORDS], [SAMIS(desc=1, parameters2=2 << 16).encode(), *WORDS[:2]]])
def test_data_codewords_are_followed(frame, message):
    assert frame(burst_bits(SYNC, message)) == [(38 + 64 * k, word, SYNC, k) for k, word in enumerate(message)]


def test_a_fragment_of_standard_data_goes_on_after_a_spoilt_codeword(frame):
    spoilt = 0x0000_5A3C_96E1_0000
    words = [SITH(fragl=5).encode(), WORDS[0] ^ spoilt, WORDS[1], WORDS[2] ^ spoilt, WORDS[3] ^ spoilt, WORDS[0]]
    assert frame(burst_bits(SYNT, words)) == [(38 + 64 * k, words[k], SYNT, k) for k in (0, 2, 5)]


def test_a_data_codeword_that_nothing_announced_is_reported(frame):
    assert frame(burst_bits(SYNT, [RQS, WORDS[0]]))[1:] == [(102, WORDS[0], SYNT, 1)]


@pytest.mark.parametrize("link", Link)
def test_repeated_messages(frame, link):
    assert frame(burst_bits(SYNT, *[[CLEAR]] * 4), link) == [(38 + 96 * k, CLEAR, SYNT, 0) for k in range(4)]


@pytest.mark.parametrize("reversals", [0, 2, 6, 40])
def test_a_site_may_put_any_number_of_reversals_between_messages(frame, reversals):
    messages = [CLEAR, RQS, ALH, CLEAR]
    bits = [1, 0] * 8
    for word in messages:
        bits += bits_of(SYNT, 16) + run(word) + [1, 0] * (reversals // 2)
    assert [word for _, word, _, _ in frame(bits, Link.FORWARD)] == messages


def test_a_control_channel_with_displaced_system_codewords(frame):
    words = [CCSC, ALH, CCSC, head(1), WORDS[0], WORDS[1], CCSC, head(4), *WORDS, CCSC, ALH]
    found = frame(run(*words), Link.FORWARD)
    assert [(start, word) for start, word, _, _ in found] == [(64 * k, word) for k, word in enumerate(words)]
    assert [index for *_, index in found] == [-1, 0, 1, 0, 1, 2, 3, 0, 1, 2, 3, 4, 5, 0]


def test_a_control_channel_is_picked_up_again_after_a_spoilt_codeword(frame):
    found = frame(run(CCSC, ALH ^ 1 << 40, CCSC, ALH), Link.FORWARD)
    assert found == [(0, CCSC, SYNC, -1), (128, CCSC, SYNC, -1), (192, ALH, SYNC, 0)]


def test_a_valid_word_with_no_sync_is_not_a_codeword(frame):
    assert frame([1, 0] * 24 + run(RQS, WORDS[0]) + [0]) == []


def test_a_header_within_data_starts_no_message(frame):
    """These two data codewords hold a sync, and the 64 bits after it pass the check."""
    first = seal(0xAAAAC4D7 << 8 | 0x80)
    hidden = seal((first & 0xFFFFFF) << 24 | 0x123456)
    second = seal((hidden & (1 << 40) - 1) << 8)
    assert is_valid((first << 64 | second) >> 24 & (1 << 64) - 1)
    assert [word for _, word, _, _ in frame(burst_bits(SYNC, [head(2), first, second]))] == [head(2), first, second]


def test_a_clean_word_with_bad_check_bits_is_never_mended(frame):
    for wrong in (1 << 30, 3 << 30, 1, 0b101 << 9):
        assert frame(burst_bits(SYNC, [RQS ^ wrong])) == []


def test_random_bits_and_steady_tones_give_nothing(frame):
    babble = np.random.default_rng(1).integers(2, size=24000).tolist()
    assert frame([0] * 500 + [1] * 500 + [1, 0] * 250 + babble, Link.FORWARD) == []


def test_hard_bits_may_have_two_errors_in_the_header():
    bits = burst_bits(SYNC, [RQS])
    for place, expected in ((24, [RQS]), (25, [RQS]), (30, [])):
        bits[place] ^= 1
        assert [each.codeword for each in BitFramer(Link.RETURN).feed(bits)] == expected
