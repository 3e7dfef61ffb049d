"""`backend: simulated`, with the card's blocks turned by hand. `tests/test_how_to.py` runs it in real time."""

from unittest.mock import patch

import pytest

from radio_io.simulated_card import SimulatedCard
from tests.support.bare_hub import until
from tsc.cli._station import make_station
from tsc.model.events import CallEvent, Refusal, Registration
from tsc.runtime.daemon import running_site
from tsc.settings.loader import SettingsError, parse_site

SITE = """
site: {name: hill, system_code: 0x5109, sync: french}
interfaces: {rack: {backend: simulated, radios: 2}}
channels: [{number: 7, role: control, interface: rack, port: 1}]
units: [{address: 9/1, barred: true}, {address: 9/2, serial: 003/02/123456}, 9/3, 9/4]
"""


async def test_the_sites_own_radios_register_and_call_on_its_only_channel(tmp_path):
    events = []
    with patch.object(SimulatedCard, "start"):
        async with running_site(parse_site(SITE, tmp_path), make_station) as (hub, station):
            hub.subscribe(lambda stamped: events.append(stamped.event))
            (rack,) = station.racks
            for _ in range(3000):
                rack.interface.exchange_block(rack)
                await until(lambda: not station._lock.core.storing)
                if rack.channels[0].port.repeat:
                    break
            await until(lambda: [each for each in events if isinstance(each, CallEvent) and each.state == "connected"])
            assert rack.channels[0].port.repeat, "one of them is talking"
            station.finished.set()
    assert {str(each.radio) for each in events if isinstance(each, Registration)} == {"9/2", "9/3"}
    assert not [each for each in events if isinstance(each, Refusal)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"port: 1": "ptt: {type: serial, device: /dev/ttyS0}"}, "works no real line"),
        (
            {"2}}": "2}, b: {backend: pipe}}", "1}]": "1}, {number: 8, role: traffic, interface: b}]"},
            "cannot share a site with another interface",
        ),
    ],
)
def test_simulated_radios_never_reach_a_real_transmitter(changes, message):
    text = SITE
    for old, new in changes.items():
        text = text.replace(old, new)
    with pytest.raises(SettingsError, match=message):
        parse_site(text)
