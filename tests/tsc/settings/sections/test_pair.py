import pytest

from tests.support.site_files import BASE, faults
from tsc.settings.loader import parse_site

PAIR = BASE + "mqtt: {}\npair: {role: primary, monitors: [{channel: 101, interface: rack, port: 2}]}\n"
PTT = "port: 0, ptt: {type: serial, device: /dev/ttyUSB0, "
SIMULCAST = "port: 0, transmit: together, transmitters: {north: {interface: rack, " + PTT.replace("0", "3", 1)


def test_a_monitor_widens_its_interface():
    assert sorted(parse_site(PAIR).settings.ports_used("rack")) == [0, 1, 2]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("mqtt: {}", "", "add an `mqtt` section"),
        ("mqtt: {}", "mqtt: {}\ncontrol: {dedicated: false}", "would sound dead to the other controller"),
        ("role: traffic", "role: standby", "channel 102 can carry control, so it needs a monitor too"),
        ("channel: 101", "channel: 102", "102 is no channel that can carry control; those are 101"),
        ("port: 2", "port: 1", "port 1 of rack belongs to channel 102"),
        ("rack, port: 2", "ear", "there is no interface ear"),
        ("backend: pipe", "backend: pipe, ports: 2", "raise its `ports`"),
        ("port: 2", "port: 2, cos: {type: adapter}", "a monitor has no modem adapter"),
        ("port: 0", PTT + "lead_ms: 190}", "takes 210 ms to be heard"),
        ("port: 0", SIMULCAST + "lead_ms: 190}}}", "takes 210 ms to be heard"),
        ("port: 0", PTT + "rekey_every_s: 60, rekey_gap_ms: 900}", "lower rekey_gap_ms to 250"),
    ],
)
def test_mistakes_are_named(old, new, complaint):
    assert complaint in "\n".join(faults(PAIR.replace(old, new)))
