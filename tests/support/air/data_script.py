"""A scripted site with a data channel, whose every codeword a test writes."""

from codec import standard_data as sd
from codec.checkbits import CODEWORD_BITS
from codec.data import DATA
from codec.framing import SLOT_SECONDS
from codec.system import dcsc
from tests.support.air.script import TRAFFIC, Script, aloha

TRANS = 5


def gtt(ident=1, **fields):
    return sd.GTT(**{"pfix": 20, "ident1": ident, "chan": TRAFFIC, "trans": TRANS} | fields)


def appended(bits):
    """Data codewords for these bits, filled out with zeros."""
    fields = [bits[at : at + 47].ljust(47, "0") for at in range(0, len(bits), 47)]
    return [DATA(rsa=int(field[0]), parameters=int(field[1:], 2)) for field in fields]


class DataScript(Script):
    def called(self, hadt=0, **options):
        """The link of a radio that 20/2 has called."""
        radio = self.radio(**options)
        self.ask(sd.AHYD(pfix=20, ident1=1, ident2=2, hadt=hadt))
        self.say(gtt())
        self.tell(sd.DAL())
        return radio.data_link

    def ask(self, head, *data):
        """As `say`, and then leave the slots free in which a radio answers."""
        reply = self.say(head, *data)
        for _ in range(len(reply) // 2 + bool(reply)):
            self.say(aloha(n=0))
        return reply

    def tell(self, head, *data, channel=TRAFFIC):
        """Send a message on the data channel, once no radio transmits. Returns what radios begin to send after it.

        None in place of a codeword is one that no receiver finds.
        """
        self.clock.run_to(max([self.clock.now, *(each.end for each in self.transmissions[channel])]))
        for word in [dcsc(self.system_code), head, *data]:
            if word:
                self._radiate(channel, word, False, CODEWORD_BITS)
            else:
                self.clock.run_to(self.clock.now + CODEWORD_BITS)
        self.ended_at = self.clock.now
        return self._begun(channel)

    def frames(self, seconds, word=None):
        """Returns all that radios send meanwhile."""
        end, sent = self.now + seconds - SLOT_SECONDS / 2, []
        while self.now < end:
            sent += self.tell(word or sd.DAL(dn=1))
        return sent
