"""Keeps the radios on the control channel while a controller that has just taken over starts its store and services."""

from codec import messages as m
from codec.checkbits import CODEWORD_BITS
from codec.framing import BAUD, PREAMBLE, SLOT_BITS, bits_of
from codec.system import ccsc
from radio_io.interface import Block
from tsc.model.trunking import SiteSettings
from tsc.runtime.station.channel.radio_channel import RadioChannel

_LINK_BITS = 6
_HEADER_BITS = 32


def hold_radios(channel: RadioChannel, block: Block, site: SiteSettings) -> None:
    """Call it for each block, with the core locked. The slots invite nobody (7.2.2), so no request goes unanswered."""
    port, (lead_s, _) = channel.port, channel.settings.keying_s
    while port.pending < block.end - block.start:
        aloha = m.ALH(chan4=channel.number & 0xF, wt=len(m.WAIT_SLOTS) - 1).encode()
        bits = bits_of(aloha << CODEWORD_BITS | ccsc(site.system_code, site.sync_words).encode(), SLOT_BITS)
        if not port.keyed:  # the start-up sequence (3.3.3.1)
            lead = round(lead_s * BAUD)
            bits = [0] * (lead + _LINK_BITS) + bits_of(PREAMBLE << 16 | site.sync_words.control, _HEADER_BITS) + bits
        port.keyed = True
        port.send(bits)
    channel.update_ptt()
