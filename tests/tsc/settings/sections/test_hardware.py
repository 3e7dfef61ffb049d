import pytest

from tests.support.bench import site_of
from tests.support.site_files import BASE
from tsc.settings.loader import SettingsError, parse_site

RTS = {"type": "serial", "device": "/dev/ttyUSB0"}
PIN = {"type": "gpio", "device": "/dev/gpiochip0", "line": 17}
RIG = {"type": "rigctld"}
CARD = {"backend": "soundcard", "device": "USB"}


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        (({}, {"port": 0}), "port 0 of rack belongs to channel 101"),
        (({"interface": "rak"},), "there is no interface rak"),
        (({"ptt": RTS}, {"ptt": RTS | {"line": "RTS"}}), "line rts is already the PTT of channel 101"),
        (({"ptt": RTS}, {"ptt": RTS | {"device": "/dev/../dev/ttyUSB0"}}), "line rts is already the PTT"),
        (({"cos": {"type": "cm108", "device": "/dev/hidraw0", "line": "mute_play"}},), "one of vol_down, vol_up"),
        (({"ptt": PIN, "cos": PIN},), "line 17 is already the PTT of channel 101"),
        (({"ptt": PIN, "cos": PIN | {"line": "017"}},), "line 17 is already the PTT of channel 101"),
        (({"ptt": RTS | {"line": "cts"}},), "use one of dtr, rts"),
        (({"cos": RTS | {"line": "rts"}},), "use one of cts, dcd, dsr, ri"),
        (({"ptt": {"type": "serial"}},), "needs a `device`"),
        (({"ptt": {"type": "gpio", "device": "/dev/gpiochip0"}},), "needs `line`"),
        (({"ptt": {"type": "cm108"}},), "rack is no sound card"),
        (({"ptt": {"type": "adapter"}},), "rack is no modem adapter"),
        (({"ptt": RTS | {"device": "ttyUSB0"}},), "is a whole path"),
        (({"ptt": RIG | {"device": "/dev/ttyUSB0"}},), "where rigctld listens"),
        (({"ptt": RIG | {"device": "localhost:99999"}},), "where rigctld listens"),
        (({"ptt": RIG | {"device": "radio..example"}},), "where rigctld listens"),
        (({"ptt": RIG | {"device": 4532}},), "where rigctld listens"),
        (({"ptt": RIG | {"invert": True}},), "transmit whenever the channel is idle"),
        (({"ptt": RIG}, {"ptt": RIG | {"device": "LocalHost"}}), "127.0.0.1:4532 is already the PTT of channel 101"),
        (({"ptt": RTS | {"rekey_gap_ms": 500}},), "without `rekey_every_s`"),
        (({"shared": "annex2"},), "only a traffic channel can be shared"),
        (({"morse": {"text": "0000000000"}},), "raise `wpm`"),
        (({}, {"tx_timeout_s": 0}), "tx_timeout_s"),
    ],
)
def test_bad_wiring_is_refused_with_its_cure(channels, message):
    with pytest.raises(SettingsError, match=message):
        site_of(*channels)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"backend": "pipe"}, {"backend": "pipe"}, "already has standard input"),
        (CARD, CARD, "is the same device"),
        (CARD, {"backend": "soundcard"}, "needs `device` or `usb_port`"),
        (CARD, {"backend": "pipe", "ports": 1}, "raise its `ports`"),
    ],
)
def test_interfaces_that_clash(first, second, message):
    with pytest.raises(SettingsError, match=message):
        site_of({}, {"interface": "other"}, interfaces={"rack": first, "other": second})


def test_identical_cards_each_have_their_own_pins():
    cards = {name: CARD | {"usb_port": socket} for name, socket in (("rack", "1-1.2"), ("other", "1-1.3"))}
    site = site_of(
        {"ptt": {"type": "cm108"}}, {"interface": "other", "ptt": {"type": "cm108", "line": 3}}, interfaces=cards
    )
    assert [channel.ptt.pin for channel in site.settings.channels] == ["gpio3", "gpio3"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (PIN, "line 17 is already the COS of channel 101"),
        (RTS | {"line": "rts"}, "use one of cts, dcd, dsr, ri"),
        (RTS | {"while_keyed": 7}, "there is no channel 7; the site has 101"),
        (RTS | {"interface": "rack"}, "only for cm108"),
        (RTS | {"text": "two\nlines"}, "text"),
        ({"type": "cm108"}, "needs either `interface`"),
        ({"type": "cm108", "interface": "rack"}, "there is no sound card rack"),
        ({"type": "adapter"}, "rigctld"),
    ],
)
def test_a_bad_input_is_refused_with_its_cure(line, message):
    with pytest.raises(SettingsError, match=message):
        site_of({"cos": PIN}, inputs={"door": line})


@pytest.mark.parametrize(
    ("key", "written", "pin"),
    [("ptt", "4", "gpio4"), ("ptt", "GPIO 4", "gpio4"), ("cos", "Vol Up", "vol_up"), ("cos", "vol-up", "vol_up")],
)
def test_a_pin_is_spelt_as_freely_as_any_choice(key, written, pin):
    site = site_of({key: {"type": "cm108", "device": "/dev/hidraw0", "line": written}})
    assert getattr(site.settings.channels[0], key).pin == pin


def test_the_text_of_an_input_may_be_folded_over_several_lines():
    mains = "inputs:\n  mains:\n    type: rigctld\n    text: >\n      The mains\n      has failed\n"
    assert parse_site(BASE + mains).settings.inputs["mains"].text == "The mains has failed"
