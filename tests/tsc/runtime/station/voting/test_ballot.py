"""Which of the codewords that several receivers report count."""

from codec.framing import BAUD, Sync
from radio_io.modem import Heard
from tsc.runtime.station.voting.ballot import Ballot, Copy


def count(ballot, name, codeword, bit, index=0, quality_db=10, corrected=0, sure=True):
    heard = Heard(0, bit / BAUD, codeword, Sync.STANDARD.control, index, quality_db, corrected)
    vote, is_news = ballot.count(name, Copy(heard, heard.start, sure))
    return is_news and not ballot.is_outvoted(vote)


def test_a_message_that_is_sent_three_times_counts_three_times_however_late_one_receiver_is():
    ballot = Ballot()
    assert [count(ballot, "main", 7, bit) for bit in (0, 96, 192)] == [True] * 3
    assert [count(ballot, "north", 7, bit + 130, sure=False) for bit in (0, 96, 192)] == [False] * 3
    assert count(ballot, "main", 8, 1000) and count(ballot, "north", 8, 1096), "each has heard another of two"


def test_two_radios_in_one_slot_both_count_but_not_a_doubtful_reading_of_one_radio():
    ballot = Ballot()
    assert count(ballot, "main", 7, 0) and count(ballot, "north", 8, 1, quality_db=8)
    assert count(ballot, "main", 7, 256) and count(ballot, "north", 8, 264, quality_db=4, corrected=2)
    assert count(ballot, "main", 7, 512) and not count(ballot, "north", 9, 513, quality_db=4, corrected=2)


def test_data_codewords_count_only_in_their_order():
    ballot = Ballot()
    assert count(ballot, "main", 1, 0) and count(ballot, "main", 3, 128, index=2)
    assert not count(ballot, "north", 2, 64, index=1) and not count(ballot, "north", 4, 128, index=2)
    assert count(ballot, "north", 5, 192, index=3)
