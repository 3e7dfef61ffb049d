"""The manual names only what exists."""

import importlib
import re
from pathlib import Path

import pytest

from codec.framing import Link
from radio_io.modem import Receiver
from tsc.model.vocabulary import CALL_TRANSITIONS
from tsc.runtime.station.channel.slots import lag_for

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def read(page):
    return (ROOT / "docs" / page).read_text()


def quoted(text):
    return re.findall(r"`([^`]+)`", text)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_index_lists_every_page():
    listed = re.findall(r"^\| \[.+?\]\((.+?)\)", read("index.md"), re.MULTILINE)
    assert sorted(["index.md", *listed]) == [page.name for page in PAGES[1:]], "docs/index.md needs a row for each page"


def test_installing_the_package_does_not_put_the_site_on_the_air():
    """The first call and a changeover send their readers there while nothing may transmit yet."""
    section = read("deployment.md").partition("## Install the package")[2].partition("\n## ")[0]
    assert "apt install" in section and "systemctl" not in section
    for page in ("first-call.md", "sdr.md", "moving.md"):
        assert re.search(r"\(deployment\.md(.*?)\)", read(page))[1] == "#install-the-package", page


def test_the_latency_for_a_reply_in_the_next_slot_is_the_stations():
    lines = [line for page in PAGES for line in page.read_text().splitlines() if "very next slot" in line]
    (stated,) = {int(ms) for line in lines for ms in re.findall(r"(\d+) ms", line)}
    decoding = Receiver(48000, link=Link.RETURN).delay
    assert [lag_for(ms / 1000 + decoding) for ms in (stated, stated + 1)] == [0, 1]


def test_the_tests_that_show_each_section_exist():
    sources = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    named = set(re.findall(r"`(test_\w+)`", read("standard.md")))
    assert len(named) > 50
    assert named <= set(re.findall(r"def (test_\w+)", sources))


def sections_and_code():
    rows = (line.split("|")[1:-1] for line in read("standard.md").splitlines() if line.count("|") == 6)
    return [(row[0].strip(), row[2].strip(), re.findall(r"\[`(\w+)`\]\(\.\./(.*?)\)", row[3])) for row in rows][2:]


def cited(path):
    """The section numbers in a file's comments, docstrings and codeword declarations."""
    numbers = r"\d+(?:\.\d+)*"
    citations = re.findall(
        rf'(?: \(|section="|""")({numbers}(?:(?:, | to ){numbers})*)(?=[a-z]?[)",;.] ?)', path.read_text()
    )
    return set(re.findall(numbers, " ".join(citations)))


def test_each_supported_section_leads_to_code_that_cites_it():
    for sections, supported, links in sections_and_code():
        assert links or supported.startswith(("No", "The standard defines none")), sections
        first, last = re.findall(r"[\d.]+", sections)[0], re.findall(r"[\d.]+", sections)[-1]
        for name, path in links:
            assert re.search(rf"(class|def) {name}\b", (ROOT / path).read_text()), (sections, name)
            assert any(number_of(first) <= number_of(each) < (*number_of(last), 99) for each in cited(ROOT / path)), (
                f"{path} does not cite {sections}"
            )


def number_of(section):
    return tuple(map(int, section.split(".")))


def test_the_files_that_the_architecture_names_exist():
    paths = re.findall(r"\b(?:tests|tsc|radio_io|codec)/[\w/.]*[\w/]", read("architecture.md"))
    assert len(paths) > 30
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_table_of_call_states_is_the_cores():
    rows = re.findall(r"^\| `(\w+)` \| [^|]+ \|([^|]*)\|$", read("architecture.md"), re.MULTILINE)
    assert {state: set(quoted(targets)) for state, targets in rows} == CALL_TRANSITIONS


def test_the_public_names_exist_and_the_example_runs():
    page = read("python.md")
    rows = re.findall(r"^\| `([\w.]+)` \|(.*)\|$", page, re.MULTILINE)
    assert rows
    for module, names in rows:
        assert set(quoted(names)) <= set(dir(importlib.import_module(module)))
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
