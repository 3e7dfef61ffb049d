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
from collections.abc import Iterator
from contextlib import suppress

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError, SheetVisibleEnum

MAX_MEMORY_BYTES = 1 << 30
MAX_CHARACTERS = 64 << 20
MAX_SHEETS = 256

# The library gives these cells as empty ones.
_EXCEL_ERROR = re.compile(rb'<c r="(\w+)"[^>]* t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>(#[\w/!?]{1,20})</v>')
_EXCEL_UNCOMPUTED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
_OPENDOCUMENT_ERROR = re.compile(rb'value-type="error"[^>]*><text:p>([\w#/!?:]{1,20})<')


def main() -> None:
    with suppress(OSError, ValueError):  # a sandbox may forbid it, or have a lower limit
        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    data = sys.stdin.buffer.read()
    try:
        answer = {"sheets": _sheets(data), "doubts": list(_lost_cells(data))}
    except PasswordError:
        sys.exit("it has a password; save a copy without one")
    except (CalamineError, zipfile.BadZipFile) as error:
        if "limit exceeded" in str(error):
            raise MemoryError from None
        sys.exit("it is no Excel or OpenDocument workbook, or it is damaged; save it again, or as CSV UTF-8")
    json.dump(answer, sys.stdout)


def _sheets(data: bytes) -> dict[str, str]:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    if len(names) > MAX_SHEETS:
        sys.exit(f"it has more than {MAX_SHEETS} sheets")
    texts, room = {}, MAX_CHARACTERS
    for name in names:
        if (sheet := workbook.get_sheet_by_name(name)).start is None:
            continue
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        for row in _rows(sheet):
            if (room := room - writer.writerow(row)) < 0:
                sys.exit(f"its cells hold more than {MAX_CHARACTERS >> 20} MB of text")
        texts[name] = text.getvalue()
    return texts


def _rows(sheet: CalamineSheet) -> Iterator[list[str]]:
    """Every row from the first, so that a line's number is its row's. A cell merged downwards counts in each row."""
    left = sheet.start[1] if sheet.start else 0
    merged: dict[int, list[tuple[int, int]]] = {}
    with suppress(CalamineError):  # for OpenDocument, older versions of the library give None, and newer ones raise
        for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
            merged.setdefault(top, []).append((column - left, bottom))
    carried: dict[int, tuple[str, int]] = {}
    for number, values in enumerate(sheet.iter_rows()):
        row = [_text(value) for value in values]
        carried = {column: each for column, each in carried.items() if each[1] >= number}
        for column, (text, _) in carried.items() if any(row) else ():
            row[column] = text
        carried |= {column: (row[column], end) for column, end in merged.get(number, ()) if 0 <= column < len(row)}
        while row and not row[-1]:
            row.pop()
        yield row


def _text(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else " ".join(str(value).split())


def _lost_cells(data: bytes) -> Iterator[str]:
    """The first cell of each sheet that shows an error, and the first formula that has no result."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if name == "content.xml" or re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                content = archive.read(name)
                if b't="e"' in content and (found := _EXCEL_ERROR.search(content)):
                    yield f"cell {found[1].decode()} shows {found[2].decode()}, and is read as empty; correct it"
                if b"<f" in content and (found := _EXCEL_UNCOMPUTED.search(content)):
                    yield f"the formula in {found[1].decode()} has no result; open and save the file in a spreadsheet"
                if found := _OPENDOCUMENT_ERROR.search(content):
                    yield f"a cell shows {found[1].decode()}, and is read as empty; correct it"


if __name__ == "__main__":
    main()
