"""Turns the workbook on standard input into CSV texts, and writes them as JSON to standard output.

It is a process of its own, with a limit on its memory, because a few bytes of a workbook can stand for billions of
cells, and the library then ends the process.
"""

import csv
import io
import json
import re
import resource
import sys
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress

from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    CellError,
    MergedCellsNotSupported,
    PasswordError,
    SheetVisibleEnum,
)
from xlsxwriter.utility import xl_rowcol_to_cell

MAX_MEMORY_BYTES = 1 << 30
MAX_CHARACTERS = 64 << 20
MAX_SHEETS = 256

# The library says nothing of these, and gives empty cells.
_EXCEL_UNCOMPUTED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
_OPENDOCUMENT_MERGED = re.compile(rb'table:number-rows-spanned="(?!1")')


def main() -> None:
    with suppress(OSError, ValueError):  # a sandbox may forbid it, or have a lower limit
        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    data = sys.stdin.buffer.read()
    try:
        sheets, errors = _sheets(data)
        answer = {"sheets": sheets, "doubts": [*errors, *_lost_cells(data)]}
    except PasswordError:
        sys.exit("it has a password; save a copy without one")
    except (CalamineError, zipfile.BadZipFile) as error:
        if "limit exceeded" in str(error):
            raise MemoryError from None
        sys.exit("it is no Excel or OpenDocument workbook, or it is damaged; save it again, or as CSV UTF-8")
    json.dump(answer, sys.stdout)


def _sheets(data: bytes) -> tuple[dict[str, str], list[str]]:
    """The text of each visible sheet, and a warning for each that has a cell with an error."""
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    if len(names) > MAX_SHEETS:
        sys.exit(f"it has more than {MAX_SHEETS} sheets")
    texts, errors, room = {}, dict[str, str](), MAX_CHARACTERS
    for name in names:
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        for row in _rows(workbook, name, errors):
            if (room := room - writer.writerow(row)) < 0:
                sys.exit(f"its cells hold more than {MAX_CHARACTERS >> 20} MB of text")
        if text.tell():
            texts[name] = text.getvalue()
    return texts, list(errors.values())


def _rows(workbook: CalamineWorkbook, name: str, errors: dict[str, str]) -> Iterator[list[str]]:
    """Every row from the first, so that a line's number is its row's. A cell merged downwards counts in each row."""
    try:
        sheet = workbook.get_sheet_by_name(name, load_merged_cells=True)
        ranges = sheet.merged_cell_ranges
    except MergedCellsNotSupported:
        sheet, ranges = workbook.get_sheet_by_name(name, load_merged_cells=False), []
    if sheet.start is None:
        return
    left = sheet.start[1]
    merged: dict[int, list[tuple[int, int]]] = {}
    for (top, column), (bottom, _) in ranges:
        merged.setdefault(top, []).append((column - left, bottom))
    carried: dict[int, tuple[str, int]] = {}
    rows: Iterator[Sequence[object]] = sheet.iter_rows(preserve_errors=True)
    for number, values in enumerate(rows):
        for column, value in enumerate(values, left):
            if isinstance(value, CellError) and name not in errors:
                cell = xl_rowcol_to_cell(number, column)
                errors[name] = f"cell {cell} shows {value.value[:20]}, and is read as empty; correct it"
        row = [_text(value) for value in values]
        carried = {column: each for column, each in carried.items() if each[1] >= number}
        for column, (text, _) in carried.items() if any(row) else ():
            row[column] = text
        carried |= {column: (row[column], end) for column, end in merged.get(number, ()) if 0 <= column < len(row)}
        while row and not row[-1]:
            row.pop()
        yield row


def _text(value: object) -> str:
    if isinstance(value, CellError):
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else " ".join(str(value).split())


def _lost_cells(data: bytes) -> Iterator[str]:
    """The first formula of each sheet that has no result, and merged cells that cannot be followed."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if name == "content.xml" or re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                content = archive.read(name)
                if b"<f" in content and (found := _EXCEL_UNCOMPUTED.search(content)):
                    yield f"the formula in {found[1].decode()} has no result; open and save the file in a spreadsheet"
                if _OPENDOCUMENT_MERGED.search(content):
                    yield "a cell that is merged downwards counts only in its first row; split it, or save as .xlsx"


if __name__ == "__main__":
    main()
