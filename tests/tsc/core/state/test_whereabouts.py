from codec import messages as m
from codec.address import Address
from tsc.core.state.whereabouts import Whereabouts


def test_a_talker_who_is_sent_a_gtc_for_another_channel_is_still_known_to_be_on_its_own():
    whereabouts, radio = Whereabouts(), Address(20, 1)
    whereabouts.send(radio, m.GTC(pfix=20, ident1=1, ident2=2, chan=102), now=0)
    whereabouts.clear(102, now=10, transmitting=True, talker=radio)
    whereabouts.send(radio, m.GTC(pfix=20, ident1=3, ident2=1, chan=103), now=11)
    assert ([stay.address for stay in whereabouts.strays(102)], whereabouts.stay(radio).channel) == ([radio], 103)
