import pytest

from tests.support.site_files import faults
from tsc.settings.loader import parse_site
from tsc.settings.summary import summary
from tsc.settings.tuning import centres


def site(sdr="", channels=(101, 102), more=""):
    text = "site: {name: bench, system_code: 0x3201, access: open}\n"
    text += f"interfaces: {{rack: {{backend: sdr, device: driver=lime, {sdr}}}}}\nchannels:\n"
    for place, channel in enumerate(channels):
        text += f"  - {{role: {'traffic' if place else 'control'}, interface: rack, number: {channel}}}\n"
    return text + more


@pytest.mark.parametrize(
    ("sdr", "channels", "tuned"),
    [
        ("", (101, 102), (202_443_750, 194_443_750)),
        ("sample_rate: 240 kHz", range(101, 115), (202_543_750, 194_543_750)),
        ("", (101, 141), (202_706_250, 194_706_250)),  # midway, each would have the other's image on it
        ("", (101, 120, 121, 141), (202_693_750, 194_693_750)),
        ("tx_centre_hz: 202.4 MHz", (101,), (202_400_000, 194_443_750)),
        ("", ("7, tx_hz: 145.6 MHz, rx_hz: 145 MHz",), (145_581_250, 144_981_250)),
    ],
)
def test_the_centres_are_beside_the_channels_or_else_between_them(sdr, channels, tuned):
    assert centres("rack", parse_site(site(sdr, channels)).settings) == tuned


def test_a_band_plan_takes_the_place_of_band_three():
    plan = (
        "band_plan:\n  - {last_channel: 99, tx_hz: 165 MHz, rx_hz: 160.5 MHz}\n"
        "  - {first_channel: 100, tx_hz: '165,2 MHz', rx_hz: 160700 kHz, step_hz: 25 kHz}\n"
    )
    lines = summary(parse_site(site(channels=(3, 102), more=plan)))
    assert lines["Channels"] == [
        "3    control  rack, transmits 165.0250 MHz, receives 160.5250 MHz",
        "102  traffic  rack, transmits 165.2500 MHz, receives 160.7500 MHz",
    ]
    assert lines["SDR"] == ["rack is tuned to 165.00625 MHz to transmit, and to 160.50625 MHz to receive"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            site("sample_rate: 240000", (101, 131)),
            "channels 101 and 131 are 375 kHz apart, which needs 484,375 samples a second, not 240,000; "
            "set `sample_rate: 1000000`, or put those that are more than 167 kHz apart on two SDRs",
        ),
        (site(channels=(1, 600)), "not 1,000,000; put those that are more than 775 kHz apart on two SDRs"),
        (
            site("rx_centre_hz: 202 MHz"),
            "channel 101, on 194.4625 MHz, is 7,537.5 kHz from this centre, and the stream reaches 393.75 kHz; "
            "set `rx_centre_hz: 194.44375 MHz`, or leave it out",
        ),
        (site("tx_centre_hz: 202.475 MHz"), "a spike at its centre, which here lies within channel 102; set `tx_"),
        (site("tx_centre_hz: 202.4"), "202.4 is read as hertz, which is too few; write its unit, as in 202.4 MHz"),
        (site("tx_centre_hz: 202.4 Hz"), "202.4 Hz is no radio frequency; write its unit, as in 202.4625 MHz"),
        (site(channels=(510,)), "has channels 1 to 503 and 513 to 1015, not 510; add it to `band_plan`, or give"),
        (site(channels=("1, tx_hz: 145 MHz",)), "needs both `tx_hz` and `rx_hz`"),
        (site(channels=("1, tx_hz: 145 MHz, rx_hz: 145 MHz",)), "would hear its own transmitter"),
        (site(more="band_plan: [{tx_hz: 165 MHz, rx_hz: 160 MHz, step_hz: 6250}]"), "is 6.25 kHz from channel 101"),
        (site(more="band_plan:\n" + "  - {tx_hz: 165 MHz, rx_hz: 160 MHz}\n" * 2), "channel 1 is in an earlier block"),
        (site("sample_rate: 1083333"), "must be a multiple of 400, such as 1083200"),
        (site("rx_ppm: 3"), "`rx_ppm` does nothing without `rx_device`"),
        (site("rx_device: driver=lime"), "`rx_device` is for a second device"),
        (site("ppm: 3").replace("driver=lime", "pipe"), "`ppm` does nothing with `device: pipe`"),
        (site("streams: 2", ("101, port: 2",)), "rack has streams 0 to 1; raise its `streams`"),
        (site(channels=("101, cos: {type: serial, device: /dev/ttyS0}",)), "an SDR detects carriers by itself"),
    ],
    ids=lambda value: "" if "\n" in value else value[:30],
)
def test_what_will_not_work_is_refused_with_what_would(text, message):
    [fault] = faults(text)
    assert message in fault
