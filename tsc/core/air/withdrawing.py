"""Which return slots a message takes away from random access, and how it keeps them withdrawn (7.2.5)."""

from collections.abc import Iterator
from dataclasses import replace

from codec import messages as m
from codec.address import DUMMYI
from codec.broadcast import Broadcast
from codec.data import DATA
from codec.layout import Codeword
from codec.standard_data import AHYD, GTT
from tsc.core.air.outgoing import Outgoing

KEEP_WITHDRAWN = m.AHY(ident1=DUMMYI, ident2=DUMMYI)


def further_slots(outgoing: Outgoing) -> Iterator[tuple[Codeword | None, Codeword]]:
    """Both halves of each slot after the first; None is the CCSC (3.3.3.2, 7.2.5)."""
    question = outgoing.question
    appended = list(outgoing.words[1:])
    if len(appended) % 2:
        appended.append(DATA())
    for index in range(0, len(appended), 2):
        reserved = question is not None and index + 2 == len(appended)
        yield appended[index], replace(DATA.unpack(appended[index + 1].encode()), rsa=int(not reserved))
    for _ in range(question.slots - 1 if question else 0):
        yield None, KEEP_WITHDRAWN


def leaves_open(word: Codeword) -> bool:
    """Whether a radio that it does not address may use the slot after this codeword (7.3.6, 17.1)."""
    match word:
        case m.Aloha():
            return word.m != m.ONE_ADDRESS
        case DATA():
            return bool(word.rsa)
        case m.AHY() | AHYD():
            return bool(word.ad)
    return isinstance(word, m.Acknowledgement | m.GTC | GTT | m.MARK | m.MOVE | Broadcast | m.HEAD | m.AHYQ)
