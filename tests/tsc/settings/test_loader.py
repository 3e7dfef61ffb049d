import pickle
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.site_files import BASE, faults
from tsc.settings.loader import SettingsError, load_site, parse_site

CONFIG = Path(__file__).parents[3] / "config"


def test_a_minimal_site_gets_defaults_and_absolute_paths(tmp_path, monkeypatch):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc" / "site.yaml").write_text(BASE)
    monkeypatch.chdir(tmp_path)
    site = load_site("etc/site.yaml")
    assert (site.path, site.settings.site.state_dir) == (tmp_path / "etc/site.yaml", tmp_path / "etc/state")
    assert (site.settings.calls.inactivity_s, site.settings.mqtt, site.warnings) == (15, None, ())
    assert pickle.loads(pickle.dumps(site)) == site


def test_faults_of_every_kind_come_in_one_go():
    text = BASE.replace("102", "101").replace("port: 1", "port: 0") + (
        "calls: {inactivty_s: 5}\nmqtt:\nunits: [20/1, 20/9000]\ngroups: [20/1]\ncalls: {}\n"
    )
    assert [fault.split(";")[0] for fault in faults(text)] == [
        "site.yaml:5: channels.number: channel 101 is already on line 4",
        "site.yaml:6: calls.inactivty_s: unknown key",
        "site.yaml:7: mqtt: has nothing under it",
        "site.yaml:8: units.address: 20/9000: an ident is 1 to 8100, not 9000",
        "site.yaml:9: groups.address: 20/1 is already listed as a unit on line 8",
        "site.yaml:10: duplicate key 'calls', first on line 6",
    ]


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("traffic", "control", "5: channels.role: line 4 has the control channel; make this one standby or traffic"),
        ("role: control", "role: traffic", "3: channels: there is no control channel"),
        ("role: control", "role: contrl", "4: channels.role: expected 'control', 'standby' or 'traffic', not 'contrl'"),
        ("port: 1", "port: 0", "5: channels.port: port 0 of rack belongs to channel 101"),
        ("rack, port: 1", "rak, port: 1", "5: channels.interface: there is no interface rak"),
        ("system_code", "sistem_code", "1: site.sistem_code: unknown key; did you mean 'system_code'?"),
        (", system_code: 0x3201", "", "1: site: 'system_code' is missing; add it. The 15-bit"),
        ("0x3201", "0x8000", "1: site.system_code: 32768 is out of range; it must be at most 32767"),
        ("bench", "+++", "1: site.name: a site's name needs a letter or a digit"),
        ("interfaces", "interface", "2: interface: unknown key; did you mean 'interfaces'?"),
    ],
)
def test_one_mistake_gives_one_message(old, new, fault):
    (line,) = faults(BASE.replace(old, new))
    assert line.startswith(f"site.yaml:{fault}")


@pytest.mark.parametrize(
    ("more", "fault"),
    [
        ("control: {withdrawn_channels: [101]}", "radios would forget channel 101"),
        ("control: {neighbours: [&n {system_code: 1, channel: 5}, *n]}", "this neighbour is listed twice"),
        ("polling: {radios: [20/1, 20/1]}", "20/1 is polled twice"),
        ("polling: {radios: [20/1]}\ngroups: [20/1]", "20/1 is a group"),
        ("units: {address: 20/1}", "units: expected a list"),
        ("fleets: [taxis]", "fleets: expected `key: value` settings, not a list"),
        ("map27: {ports: [{address: 20/1, port: 4001}]}\ngroups: [20/1]", "map27.ports.address: 20/1 is"),
    ],
)
def test_clashes_between_sections(more, fault):
    (line,) = faults(BASE + more)
    assert line.startswith("site.yaml:6: ")
    assert fault in line


def test_a_broken_section_hides_no_clash_elsewhere():
    assert len(faults(BASE.replace("port: 1", "port: 0") + "web: {port: many}")) == 2


def test_doubtful_settings_warn():
    site = parse_site(BASE.replace("open", "listed") + "guests: {barred: true}")
    assert [(warning.line, warning.text.split(":")[0]) for warning in site.warnings] == [
        (1, "site.access"),
        (6, "guests"),
    ]


_WORDS = (CONFIG / "fleets.example.yaml").read_text().split(" ")
_ODD = ["", "null", "[]", "{}", "[[1]]", "{1: 2}", "true", "-1", "1e999", ".nan", "&a", "*a", "\n", "<<:", "?", '"\\0"']


@settings(max_examples=100)
@given(st.dictionaries(st.integers(0, len(_WORDS) - 1), st.sampled_from(_ODD + _WORDS), max_size=4))
def test_no_edit_gives_anything_but_a_site_or_placed_faults(edits):
    text = " ".join(edits.get(place, word) for place, word in enumerate(_WORDS))
    with suppress(SettingsError):
        assert parse_site(text, CONFIG).settings.channels
        return
    assert all(line.split(":")[1].isdecimal() for line in faults(text, CONFIG))


@pytest.mark.parametrize(
    ("host", "fault"),
    [("10.0.0.5:7000", "give the name or address alone"), ("192.168.001.010", "192.168.001.010 is no IP address")],
)
def test_a_data_service_needs_a_host_that_means_what_it_says(host, fault):
    (line,) = faults(BASE + f"standard_data: {{services: {{jobs: {{address: 20/900, port: 7000, host: '{host}'}}}}}}")
    assert line.startswith(f"site.yaml:6: standard_data.services.jobs.host: {fault}")
