import datetime
import zipfile

import openpyxl
import pytest

from codec.address import Address
from tests.support.site_files import BASE, faults
from tsc.settings.loader import parse_site

SITE = BASE + "subscriber_files: [u.xlsx]\n"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def test_a_workbook_as_an_office_keeps_it_reads_like_the_site_file(tmp_path):
    book = workbook(
        Cover=[["Kept by the workshop"]],
        Radios=[
            [None, "Radio list"],
            [],
            [None, "Fleet", "Prefix", "Ident", "Name", "Barred", "Serial"],
            [None, "taxis", 20, 1000, "Base,\nnorth", False, 78187493548],
            [None, None, 20, 1001, 12, True, "003/02/123456"],
        ],
        Groups=[["Address", "Name"], ["20/6000", "All"]],
        Fleets=[["Name", "Time limit (min)"], ["taxis", 1.5]],
        Old=[["Address"], ["20/9"]],
        Empty=[],
    )
    book["Radios"].merge_cells("B4:B5")
    book["Old"].sheet_state = "hidden"
    book.save(tmp_path / "u.xlsx")
    twin = """
fleets: {taxis: {time_limit_s: 90}}
units:
- {address: 20/1000, name: "Base, north", fleet: taxis, serial: 78187493548}
- {address: 20/1001, name: 12, fleet: taxis, barred: true, serial: 3/2/123456}
groups: [{address: 20/6000, name: All}]
"""
    site = parse_site(SITE, tmp_path)
    assert (site.directory, site.warnings) == (parse_site(BASE + twin).directory, ())


def load_opendocument(folder, *rows):
    """Each cell is its text, or its attributes and its text."""

    def cell(text):
        attributes, text = text if isinstance(text, tuple) else ("", text)
        return f'<table:table-cell office:value-type="string" {attributes}><text:p>{text}</text:p></table:table-cell>'

    padding = '<table:table-row table:number-rows-repeated="1048570"><table:table-cell/></table:table-row>'
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    table = f'<table:table table:name="A">{body}{padding}</table:table>'
    with zipfile.ZipFile(folder / "u.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:document-content>{table}</office:document-content>")
    return parse_site(SITE.replace("xlsx", "ods"), folder)


def test_an_opendocument_workbook(tmp_path):
    site = load_opendocument(tmp_path, ["Address", "Name"], ["20/1", ('table:number-rows-spanned="1"', "Zoë")])
    assert (site.directory.units[Address(20, 1)].name, site.warnings) == ("Zoë", ())


def test_errors_and_merged_cells_of_an_opendocument_workbook_are_named(tmp_path):
    error, merged = ('calcext:value-type="error"', "#DIV/0!"), ('table:number-rows-spanned="2"', "Van")
    site = load_opendocument(tmp_path, ["Address", "Name"], ["20/1", error], ["20/2", merged], ["20/3"])
    assert [warning.text.split(";")[0] for warning in site.warnings] == [
        "cell B2 shows #DIV/0!, and is read as empty",
        "a cell that is merged downwards counts only in its first row",
    ]


def test_one_sheet_can_be_chosen(tmp_path):
    workbook(Now=[["Address"], ["20/1"]], Before=[["Address"], ["20/2"]]).save(tmp_path / "u.xlsx")
    site = SITE.replace("u.xlsx", "{file: u.xlsx, sheet: now}")
    assert list(parse_site(site, tmp_path).directory.units) == [Address(20, 1)]
    assert faults(site.replace("now", "befor"), tmp_path)[0].endswith("has no sheet 'befor'; did you mean 'Before'?")


def test_a_fault_names_its_sheet_and_row(tmp_path):
    rows = [[], ["Address", "time_limit_s"], [datetime.date(2001, 3, 1)], ["20/2", datetime.time(3, 0)]]
    workbook(A=rows, B=[["Note"]]).save(tmp_path / "u.xlsx")
    date, time = faults(SITE, tmp_path)
    assert date.startswith("u.xlsx, sheet 'A':3: address: '2001-03-01' looks like an address that a spreadsheet")
    assert time.startswith("u.xlsx, sheet 'A':4: time_limit_s: '03:00:00' may be minutes or hours")


def test_nothing_is_dropped_in_silence(tmp_path):
    workbook(A=[["Address", "Barred", "Name"], ["20/1", "#N/A", "=A2"]], B=[["20/2", "Van"]]).save(tmp_path / "u.xlsx")
    assert [warning.text.split(";")[0] for warning in parse_site(SITE, tmp_path).warnings] == [
        "cell B2 shows #N/A, and is read as empty",
        "the formula in C2 has no result",
        "this sheet is passed over, since it has no row of headings",
    ]


def test_a_cell_in_the_far_corner_cannot_fill_the_memory(tmp_path):
    book = workbook(A=[["Address"], ["20/1"]])
    book["A"]["XFD1048576"] = "x"
    book.save(tmp_path / "u.xlsx")
    assert "u.xlsx needs too much memory; delete any stray cells" in faults(SITE, tmp_path)[0]


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"\xd0\xcf\x11\xe0"])
def test_a_damaged_workbook_is_reported_where_it_is_named(tmp_path, start):
    (tmp_path / "u.xlsx").write_bytes(start + bytes(100))
    assert faults(SITE, tmp_path)[0].startswith("site.yaml:6: subscriber_files: u.xlsx cannot be read: it is no Excel")
