"""Soft decisions from two receivers, added up."""

from itertools import combinations

import numpy as np

from codec.framing import BAUD, Link
from codec.messages import SAMIS
from radio_io.modem import Receiver, burst_bits, modulate
from radio_io.modem.combining import combine
from tests.support.signals import radio_paths as paths


def listen(columns):
    """What the receivers read alone, and what pairs of their misses give."""
    receiver, misses = Receiver(paths.RATE, len(columns), link=Link.RETURN, syncs=[paths.SYNC]), []
    receiver.on_miss = dict.fromkeys(range(len(columns)), misses.append)
    alone = receiver.feed(np.stack(columns, axis=1)) + receiver.flush()
    together = [
        (int(a.heard.start / paths.RATE / paths.SPACING), found[0])
        for a, b in combinations(misses, 2)
        if a.heard.channel != b.heard.channel and abs(a.heard.start - b.heard.start) < 16 * paths.RATE / BAUD
        if a.attempt.role is b.attempt.role and (found := combine([a, b]))
    ]
    return alone, together


def test_two_receivers_read_what_neither_can():
    rng = np.random.default_rng(1)
    words = [paths.random_word(rng) for _ in range(40)]
    audio = paths.burst_train(rng, words)[0]
    alone, together = listen([sign * audio + paths.white_noise(rng, len(audio), 1) for sign in (1, -1)])
    assert set(together) <= set(enumerate(words))
    assert len({each.codeword for each in alone}) < 22
    assert len({each.codeword for each in alone} | {word for _, word in together}) > 32


def test_two_radios_that_collide_do_not_add_up_to_a_third():
    rng = np.random.default_rng(2)
    senders = [[paths.random_word(rng) for _ in range(60)] for _ in range(2)]
    _, together = listen([paths.through("white", 1, rng, words) for words in senders])
    assert set(together) <= {pair for words in senders for pair in enumerate(words)}


def test_a_receiver_that_is_told_the_address_codeword_reads_the_rest_of_the_message():
    rng = np.random.default_rng(3)
    message = [SAMIS(desc=1).encode(), paths.random_word(rng, address=False)]
    audio = np.pad(modulate(burst_bits(paths.SYNC, message), paths.RATE), 800).astype(np.float32)
    spoilt = slice(800 + 60 * 16, 800 + 80 * 16)
    audio[spoilt] = rng.normal(0, 0.7, 320)
    receiver, misses, heard = Receiver(paths.RATE, link=Link.RETURN, syncs=[paths.SYNC]), [], []
    receiver.on_miss = {0: misses.append}
    for start in range(0, len(audio), 192):
        heard += receiver.feed(audio[start : start + 192])
        if misses and misses[-1].heard.index == 0:
            receiver.adopt(misses.pop(), message[0])
    assert [(each.index, each.codeword) for each in heard] == [(1, message[1])]
