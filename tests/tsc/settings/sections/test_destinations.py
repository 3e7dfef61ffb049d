import pickle
import re
from pathlib import Path

from codec.address import Address
from tests.support.site_files import BASE, faults
from tsc.settings.changes import reloadable
from tsc.settings.loader import parse_site

DOCS = Path(__file__).parents[4] / "docs"


def example(page):
    return re.search(r"```yaml\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)[1]


def test_the_manuals_examples_are_read_as_it_says_and_survive_a_reload():
    site = pickle.loads(pickle.dumps(parse_site(BASE + example("emergencies.md") + example("watching.md"))))
    by_day, otherwise = site.directory.destinations[Address(20, 1000)]
    assert (list(map(str, by_day.parties)), by_day.for_all_calls) == (["20/1001", "pabx:204"], True)
    assert (by_day.window.covers(12 * 60), by_day.window.covers(20 * 60)) == (True, False)
    assert (otherwise.window.covers(20 * 60), otherwise.for_all_calls) == (True, False)
    [outstations] = site.settings.outstations
    assert (len(outstations.radios), outstations.silence_s) == (40, 1800)
    assert reloadable("destinations.then") and reloadable("outstations")


def test_entries_that_would_be_passed_over_are_warned_of():
    text = BASE.replace(", access: open", "") + "units: [20/1]\ngroups: [20/6000]\n"
    site = parse_site(text + "destinations: [{address: 20/1, then: [20/6000, 20/1, 20/9, pabx:204]}]")
    assert [warning.text.partition(": ")[2][:44] for warning in site.warnings] == [
        "a call to the group 20/6000 always connects,",
        "20/1 cannot take the calls of 20/1; name ano",
        "20/9 is not listed, so it is passed over; ad",
        "pabx:204 cannot be reached, since the site h",
    ]


def test_the_console_need_not_be_listed_to_be_a_destination():
    text = BASE.replace(", access: open", "") + "units: [20/1]\nweb: {}\nconsole: {addresses: [20/900]}\n"
    assert parse_site(text + "destinations: [{address: 20/1, then: [20/900]}]").warnings == ()


def test_a_destination_that_is_no_party_is_refused_with_its_line():
    [fault] = faults(BASE + "destinations:\n  - {address: 20/1, then: [the boss]}\n")
    assert fault.startswith("site.yaml:7") and "the boss" in fault
