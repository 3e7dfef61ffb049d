"""What a site file may say of further receivers and transmitters, and of remote receivers."""

import pytest
import yaml

from tests.support.bench import site_of
from tests.support.site_files import BASE, faults
from tsc.settings.loader import SettingsError, parse_site
from tsc.settings.summary import summary

CARDS = {name: {"backend": "soundcard", "device": name} for name in ("rack", "far")}
CARDS["adapter"] = {"backend": "serial", "device": "/dev/ttyACM0"}
CARDS["sdr"] = {"backend": "sdr", "device": "driver=lime"}
SDR = {"interface": "sdr", "port": 0}
PTT = {"type": "serial", "device": "/dev/ttyUSB0"}
HERE, THERE = {"interface": "rack", "port": 2}, {"interface": "far"}
REMOTE = {
    "site": {"name": "valley", "system_code": 0x3201},
    "interfaces": {"card": {"backend": "pipe"}},
    "channels": [{"number": 102, "role": "traffic", "interface": "card"}],
    "remote_receiver": {"secret": {"env": "VALLEY_SECRET"}},
}


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"transmit": "together", "transmitters": {"north": THERE}}, "must share a sample clock, and far and rack"),
        ({"transmit": "together"}, "has only one transmitter"),
        ({"transmitters": {"north": HERE}}, "never be chosen; add a receiver named north"),
        ({"receivers": {"north": HERE}, "transmitters": {"north": HERE | {"delay_us": 5}}}, "does nothing without"),
        ({"receivers": {"north": HERE}, "transmitters": {"north": {"interface": "adapter"}}}, "is a modem adapter"),
        ({"transmit": "together", "transmitters": {"north": HERE | {"offset_hz": 20}}}, "only an SDR can move"),
        ({"transmit": "together", "transmitters": {"north": HERE | {"offset_hz": 5}}}, "must be 10 to 40"),
        (SDR | {"transmit": "together", "transmitters": {"north": SDR | {"port": 1}}}, "the same socket of sdr"),
        ({"receivers": {"north": HERE}, "transmitters": {"nort": THERE}}, "did you mean 'north'?"),
        ({"receivers": [HERE]}, "not a list; write each as `its-name: ...`"),
        ({"receivers": {"Süd": HERE}}, "a name has only A to Z"),
        ({"receivers": {"main": HERE}}, "`main` is the channel's own"),
        ({"transmitters": {"valley": {"remote": "valley"}}}, "a remote only receives"),
        ({"receivers": {"north": {"interface": "rack"}}}, "port 0 of rack belongs to channel 101"),
        ({"receivers": {"north": HERE, "south": HERE}}, "belongs to channel 102/north"),
        ({"receivers": {"north": {"interface": "rak"}}}, "there is no interface rak"),
        ({"receivers": {"north": {}}}, "needs either `interface` and `port`, or `remote`"),
        ({"receivers": {"north": {"remote": "valley"}}}, "there is no remote valley"),
        ({"receivers": {"north": {"remote": "valley", "rx_gain_db": 3}}}, "belongs in the site file of valley"),
        ({"ptt": PTT, "transmit": "together", "transmitters": {"north": HERE | {"ptt": PTT}}}, "PTT of channel 102;"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(channel, message):
    with pytest.raises(SettingsError) as caught:
        site_of({}, channel, interfaces=CARDS)
    [problem] = caught.value.problems
    assert message in problem.text and problem.line


@pytest.mark.parametrize(
    ("host", "receiver", "message"),
    [
        ("10.8.0.13:8329", {"remote": "dale"}, "the port is a setting of its own"),
        ("10.8.0.013", {"remote": "dale"}, "10.8.0.013 is no IP address; write four numbers"),
        ("10.8.13", {"remote": "dale"}, "10.8.13 is no IP address"),
        ("fd00::13::1", {"remote": "dale"}, "this is no IPv6 address"),
        ("dale..example", {"remote": "dale"}, "this is no host name"),
        ("0.0.0.0", {"remote": "dale"}, "is only for listening on"),
        ("udp://dale", {"remote": "dale"}, "not in the right form. The name or address of the computer"),
        ("10.8.0.13", {"remote": "card"}, "write `interface: card`"),
        ("10.8.0.12", {"remote": "dale"}, "has the same host and port"),
        ("10.8.0.13", {"interface": "dale"}, "write `remote: dale`"),
    ],
)
def test_mistakes_with_remotes_are_named(host, receiver, message):
    secret, receivers = {"env": "SECRET"}, {"valley": {"remote": "valley"}, "dale": receiver}
    site = {key: REMOTE[key] for key in ("site", "interfaces")} | {
        "channels": [{"number": 101, "role": "control", "interface": "card", "receivers": receivers}],
        "remotes": {"valley": {"host": "10.8.0.12", "secret": secret}, "dale": {"host": host, "secret": secret}},
    }
    with pytest.raises(SettingsError, match=message):
        parse_site(yaml.safe_dump(site))


def test_an_adapter_whose_control_channel_also_carries_calls_cannot_vote():
    with pytest.raises(SettingsError, match="cannot be voted"):
        site_of({"interface": "adapter", "receivers": {"north": THERE}}, interfaces=CARDS)


def test_check_says_what_is_where():
    site = site_of({}, {"receivers": {"north": THERE}, "transmitters": {"north": THERE}}, interfaces=CARDS)
    assert [each.label for each in site.settings.wired()] == ["101", "102", "102/north"]
    assert [line.strip() for line in summary(site)["Channels"][2:4]] == [
        "receiver north, on far port 0",
        "transmitter north, on far port 0, sends when its receiver is the best",
    ]


def test_a_remote_receiver_needs_no_control_channel_but_a_good_secret_and_takes_no_services(monkeypatch):
    monkeypatch.setenv("VALLEY_SECRET", "0123456789abcdef")
    site = parse_site(yaml.safe_dump(REMOTE))
    assert not site.warnings and summary(site)["Channels"][0] == "102  traffic  card port 0, receives 194.4750 MHz"
    monkeypatch.setenv("VALLEY_SECRET", "hunter2")
    with pytest.raises(SettingsError) as caught:
        parse_site(yaml.safe_dump(REMOTE | {"web": {}}))
    text = str(caught.value)
    assert "could be guessed" in text and "`web` does nothing" in text and "hunter2" not in text


def test_a_name_may_be_referred_to_in_any_letter_case():
    text = (
        "port: 1, receivers: {North: {interface: RACK, port: 2}, no: {remote: valley}, 1: {interface: rack, port: 3}},"
        " transmitters: {north: {interface: Rack, port: 2}, 1: {interface: rack, port: 3}}"
    )
    site = parse_site(BASE.replace("port: 1", text) + "remotes: {Valley: {host: a, secret: {env: A}}}")
    channel = site.settings.channels[1]
    assert [(each.label, each.interface) for each in channel.satellites()] == [("102/North", "rack"), ("102/1", "rack")]
    assert (list(channel.transmitters), channel.receivers["no"].remote) == (["North", "1"], "Valley")


def test_names_that_differ_only_in_letter_case_are_not_guessed_between():
    text = BASE.replace("{rack:", "{RACK: {backend: soundcard, device: USB}, rack:").replace("rack, port: 1", "Rack")
    (line,) = faults(text)
    assert line.endswith("there is no interface Rack; `interfaces` has RACK, rack")
