from enum import StrEnum
from typing import Annotated

import pytest
from pydantic import Field

from codec.address import Address
from tests.support.site_files import BASE, faults
from tsc.model.fields import AddressField, Section
from tsc.settings.loader import parse_site
from tsc.settings.reading.document import parse_model


def edited(old, new):
    return BASE.replace(old, new) if old in BASE else BASE + new


@pytest.mark.parametrize(
    ("clean", "written"),
    [
        *(("0x3201", code) for code in ("3201h", "3201H", "$3201", "'&H3201'", "011001000000001", "12 801")),
        ("role: control", "Role: CONTROL"),
        ("backend: pipe", "Backend: Pipe"),
        ("system_code", "System code"),
        *(
            ("calls: {time_limit_s: 5400}", f"calls:\n  time-limit-s: {time}")
            for time in ("90 min", "90m", "1.5 h", "1,5 hours", "1h30m", "1 h 30 min", "5400s", "5 400", "5,400.0")
        ),
        ("store: {keep_days: 14, max_calls: 1000000}", "store: {keep_days: 2 weeks, max_calls: 1.000.000}"),
        *(("calls: {members_identify: true}", f"calls: {{members_identify: {yes}}}") for yes in ("x", "Ja", "SÍ", "✓")),
        *(("calls: {pressel_on: false}", f"calls: {{pressel_on: {no}}}") for no in ("nein", "Non", "não")),
        ("control: {aloha: ALH}", "control: {aloha: alh}"),
        ("guests: {deny: [short_data, status]}", "guests:\n  deny: Short data, STATUS"),
        ("guests: {emergency_to: 43/124}", "guests: {emergency_to: 2432001322}"),
        ("polling: {radios: [20/1, 20/2, 20/3, 20/7]}", "polling: {radios: [20/1-3, 20/7]}"),
        ("polling: {radios: [20/1, 20/2, 20/3, 20/7]}", "polling:\n  radios: 20/1 to 20/3, 20/7"),
        ("units: [20/1-3, 20/7]", "units: 20/1-3; 20/7"),
        (
            "guests: {schedule: [{days: mon-fri, from: '00:30', to: '18:30'}]}",
            "guests: {schedule: [{days: Weekdays, from: 12:30 am, to: 18.30}]}",
        ),
    ],
)
def test_another_spelling_reads_like_the_clean_one(clean, written):
    site, twin = parse_site(edited(clean, written)), parse_site(edited(clean, clean))
    assert (site.settings, site.directory, site.warnings) == (twin.settings, twin.directory, ())


@pytest.mark.parametrize(("written", "rate"), [("44.1 kHz", 44100), ("48k", 48000), ("48.000", 48000)])
def test_the_only_reading_that_fits_is_taken(written, rate):
    site = parse_site(BASE.replace("backend: pipe", f"backend: pipe, sample_rate: {written}, latency_ms: 0.03 s"))
    assert (site.settings.interfaces["rack"].sample_rate, site.settings.interfaces["rack"].latency_ms) == (rate, 30)


class Colour(StrEnum):
    DARK_RED = "dark_red"


class Later(Section):
    hold_ms: Annotated[int, Field(le=10_000)] | None = None
    colours: dict[str, Colour]
    radios: frozenset[AddressField]


def test_a_new_section_gets_it_all_by_its_types_and_keys():
    found = parse_model("hold_ms: 2 s\ncolours: {a: Dark Red}\nradios: 1/1-2", Later)
    assert found == Later(hold_ms=2000, colours={"a": Colour.DARK_RED}, radios={Address(1, 1), Address(1, 2)})


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("101", "165.000", "4: channels.number: 165.000 is read as channel 165, not as a frequency"),
        ("101", "202.0", "4: channels.number: 202.0 is read as channel 202, not as a frequency; in Band III it is"),
        ("+", "store: {max_calls: 100.000}", "6: store.max_calls: 100.000 is read as 100, but may be thousands"),
        ("+", "calls: {time_limit_s: 1.800}", "6: calls.time_limit_s: 1.800 is read as 1.8, but may be thousands"),
        ("+", "units:\n- address: 1/1\n  name: Truck #12", "8: units.name: '#12' is read as a comment; write 'Truck"),
        ("+", "units:\n- address: 1/1\n  name: Crew # 2", "8: units.name: '# 2' is read as a comment"),
        ("+", "groups:\n- address: 1/1\n  name: Gate #B", "8: groups.name: '#B' is read as a comment"),
    ],
)
def test_what_is_doubtful_is_quoted(old, new, warning):
    (found,) = parse_site(edited(old, new)).warnings
    assert str(found).startswith(f"site.yaml:{warning}")


def test_a_secret_that_a_comment_cuts_short_is_not_quoted():
    warnings = str(parse_site(BASE + "mqtt:\n  username: a\n  password: open #5esame").warnings)
    assert ("a # starts a comment" in warnings, "5esame" in warnings) == (True, False)


@pytest.mark.parametrize("line", ["name: Van # the red one", "name: Van  #12", "name: 'Van #12'", "barred: no #1"])
def test_a_plain_comment_passes_without_a_word(line):
    assert parse_site(f"{BASE}units:\n- address: 1/1\n  {line}").warnings == ()


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("102", "202.4625", "'202.4625' is a frequency, and a channel number is needed; in Band III it is channel 101"),
        ("102", "440 MHz", "'440 MHz' is a frequency, and a channel number is needed; give the number"),
        ("+", "calls: {time_limit_s: 3:00}", "'3:00' may be minutes or hours; name the units"),
        ("+", "calls: {time_limit_s: 3 kg}", "'3 kg' is not understood; write it as in 500 ms, 90 s, 3 min"),
        ("+", "calls: {time_limit_s: 2 days}", "'2 days' is read as 172800; it must be less than or equal to 86400"),
        ("+", "calls:\n  time_limit_s: 1,800", "'1,800' may be a decimal or thousands; write 1.8 or 1800"),
        ("+", "calls: {periodic_interval_s: 500 ms}", "'500 ms' is read as 0.5; it must be a whole number"),
        ("+", "polling: {radios: [20/5-1]}", "a range runs upwards"),
        ("+", "units:\n- address: 1/1\n  name: #12", "has no value, since # starts a comment"),
        ("+", "MQTT:", "mqtt: has nothing under it"),
    ],
)
def test_what_cannot_be_read_gets_one_message_with_the_right_cure(old, new, fault):
    (line,) = faults(edited(old, new))
    assert fault in line


def test_a_fault_in_a_range_names_the_line_of_that_range():
    (line,) = faults(BASE + "groups: [20/8]\npolling:\n  radios:\n  - 20/1-5\n  - 20/7-9")
    assert line.startswith("site.yaml:10: polling.radios: 20/8 is a group")


def test_ranges_cannot_fill_the_memory():
    assert "more than 200,000 addresses" in faults(BASE + f"polling: {{radios: [{'1/1-8100, ' * 30}]}}")[0]


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("North Hill", "North-Hill"),
        ("Côte Nord", "Cote-Nord"),
        ("Север 2", "Sever-2"),
        ("北山", "BeiShan"),
        ("a/+b", "a-b"),
    ],
)
def test_a_site_name_in_any_script_has_a_plain_form_for_topics(written, name):
    site = parse_site(BASE.replace("bench", written) + f"groups: [{{address: 1/1, sites: [{written}]}}]")
    assert (site.settings.site.name, site.settings.site.title) == (name, written)
    assert site.directory.groups[Address(1, 1)].sites == (name,)


@pytest.mark.parametrize(
    ("setting", "clean", "spellings"),
    [
        ("sample_rate", 2400000, ["2.4M", "2,4 M", "2.4e6", "2,4E+06", "2.4 MS/s", "2.4 Msps", "2400 ksps", "24e5 Hz"]),
        ("tx_centre_hz", 202400000, ["202.4M", "202,4 MHz", "2,024E+08", "0.2024G"]),
        ("ppm", -1.5, ["\u20131.5", "\u22121,5 ppm"]),
        ("buffer_ms", 20, ["20000us", "2e7 ns"]),
    ],
)
def test_quantities_are_read_as_sdr_programs_and_spreadsheets_write_them(setting, clean, spellings):
    for written in spellings:
        sdr = f"interfaces:\n  rack:\n    backend: sdr\n    device: driver=lime\n    {setting}: {written}"
        site = parse_site(edited("interfaces: {rack: {backend: pipe}}", sdr))
        assert (getattr(site.settings.interfaces["rack"], setting), site.warnings) == (clean, ()), written


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("port: 1", "port: 1, tx_hz: 145.6, rx_hz: 145 MHz", "145.6 is read as hertz, which is too few; write its"),
        ("port: 1", "port: 1, tx_hz: '145,600', rx_hz: 145 MHz", "write its unit, as in 145.600 MHz"),
        ("port: 1", "port: 1, tx_hz: 145600, rx_hz: 145 MHz", "write its unit, as in 145600 kHz"),
        ("+", "band_plan: [{tx_hz: 165M, rx_hz: 160M, step_hz: 12.5}]", "write its unit, as in 12.5 kHz"),
        ("+", "band_plan: [{tx_hz: 165M, rx_hz: +4.6 MHz}]", "`rx_hz` is 4.6 MHz; give each as a whole frequency"),
        ("port: 1", "port: 1, tx_hz: 14.5M, rx_hz: 145.6M", "`tx_hz` is 14.5 MHz and `rx_hz` is 145.6 MHz"),
        ("port: 1", "port: 1, delay_us: 10 km", "'10 km' is not understood; write it as in 50 us or 1.2 ms"),
        ("+", "control:\n  withdrawn_channels: 165,600", "'165,600' is a frequency, and a channel number is needed"),
        ("+", "remote_receiver: {host: 8329, secret: {env: A}}", "8329 is no IP address"),
    ],
)
def test_a_number_in_the_wrong_unit_or_place_is_not_guessed_at(old, new, fault):
    (line,) = faults(edited(old, new))
    assert fault in line


def test_channels_and_system_codes_may_be_listed_without_brackets():
    site = parse_site(BASE + "time_shared:\n  sites: 0x3201, 12,809; 3211h\ncontrol:\n  withdrawn_channels: 7, 8")
    assert site.settings.time_shared.sites == [0x3201, 0x3209, 0x3211]
    assert (site.settings.control.withdrawn_channels, site.warnings) == ([7, 8], ())


def test_a_system_code_that_has_lost_its_0x_is_doubted():
    (warning,) = parse_site(BASE + "time_shared: {sites: [0x3201, 3209]}").warnings
    assert warning.text.endswith("unlike the others; write 0x3209 or 0x0C89, whichever is meant")


def test_a_mixer_control_takes_switches_and_numbers_as_other_settings_do():
    written = "{A: off, B: Yes, C: +6, D: '-1,5', E: Line, F: 1, G: X, H: +20dB}"
    site = parse_site(edited("backend: pipe", f"backend: soundcard, device: USB, mixer: {{controls: {written}}}"))
    controls = site.settings.interfaces["rack"].mixer.controls
    assert repr(list(controls.values())) == "[False, True, 6.0, -1.5, 'Line', 1.0, 'X', '+20dB']"
