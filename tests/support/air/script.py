"""A site with no controller, whose every slot a test writes, to hold the simulated radios to the standard."""

from codec import messages as m
from codec.checkbits import CODEWORD_BITS
from codec.data import DATA
from codec.framing import SLOT_BITS, SLOT_SECONDS
from codec.system import ccsc
from tsc.sim.air.cell import Cell

CONTROL, TRAFFIC, STANDBY = 101, 102, 103


def aloha(kind=m.ALH, n=1, channel=CONTROL, **fields):
    return kind(chan4=channel & 0xF, n=n, **fields)


class Script(Cell):
    def __init__(self, seed=1, system_code=0x3201):
        super().__init__([CONTROL, TRAFFIC, STANDBY], seed)
        self.control, self.system_code = CONTROL, system_code
        self.delivery(TRAFFIC).set_carrier(True)

    def radio(self, address="20/1", **options):
        radio = self.add_radio(address, **options)
        self.say(aloha())
        return radio

    def say(self, head, *data):
        """Send a message on the control channel. Returns what radios begin to send in the slot after it."""
        self.clock.run_to(-(-self.clock.now // SLOT_BITS) * SLOT_BITS)
        for word in [ccsc(self.system_code), head, *data, *[DATA()] * (len(data) % 2)]:
            self._radiate(self.control, word, True, CODEWORD_BITS)
        return self._begun(self.control)

    def idle(self, seconds, word=None):
        """Returns all that radios send meanwhile."""
        word = word or aloha(channel=self.control)
        return [sent for _ in range(round(seconds / SLOT_SECONDS)) for sent in self.say(word)]

    def burst(self, word, channel=TRAFFIC):
        """Send on a traffic channel, once the radios are listening. Returns their response."""
        self.run(0.5)
        self._radiate(channel, word, False, 32 + CODEWORD_BITS)
        return self._begun(channel)

    def _radiate(self, channel, word, control, bits):
        self.clock.run_to(self.clock.now + bits)
        self.radiate(channel, word.encode(), control, self.clock.now)

    def _begun(self, channel):
        coming = (each for each in self.transmissions[channel] if each.start > self.clock.now)
        return [sent.word for each in coming for message in each.messages for sent in message]
