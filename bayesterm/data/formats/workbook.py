"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from xml.etree import ElementTree

from bayesterm.data.assemble import listing
from bayesterm.data.formats.grid import Grid
from bayesterm.data.limits import MAX_BYTES, check_cells
from bayesterm.errors import DataError

_FILLED_CELL = re.compile(rb' r="([A-Z]+)([0-9]+)"[^>/]*>\s*<[^/]')
_ERROR_CELL = re.compile(rb'<(?:\w+:)?c (?=[^>]*\bt="e")[^>]*?\br="([A-Z]+)([0-9]+)"')
_EMPTY_CELLS = 4_000_000
"""The empty cells that any sheet may span, at 32 bytes each."""


def workbook_grids(data: bytes, sheets: Sequence[str | int]) -> list[Grid]:
    """A grid for each of the `sheets`, or for each visible one if none is named."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    archive = _checked_archive(data) if data.startswith(b"PK") else None
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [name for wanted in sheets for name in _sheets_named(wanted, [sheet.name for sheet in listed])]
    grids = []
    for name in names or [sheet.name for sheet in listed if sheet.visible == SheetVisibleEnum.Visible]:
        errors = _scanned(archive, name) if archive and "xl/workbook.xml" in archive.namelist() else []
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        check_cells(sheet.total_height, sheet.total_width)
        rows: list[list[object]] = [list(row) for row in sheet.to_python(skip_empty_area=False)]
        for row, column in errors:  # calamine leaves them empty, and an empty term of a trade takes its default
            if row <= len(rows) and column <= len(rows[0]):
                rows[row - 1][column - 1] = "#N/A"
        restored = _restore_numbers(rows)
        notes = (f"{restored:,} number(s) formatted as dates are read as numbers.",) if restored else ()
        grid = Grid.from_rows((number, list(map(_cell_text, row))) for number, row in enumerate(rows, 1))
        grids.append(replace(grid, sheet=name, notes=notes))
    return grids


def _checked_archive(data: bytes) -> zipfile.ZipFile:
    """The workbook's archive, unless it is none or would fill the memory when it is unpacked."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if not any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist()):
        raise DataError("This is a zip archive, not a workbook. Unpack it first.")
    if sum(entry.file_size for entry in archive.infolist()) > 5 * MAX_BYTES:
        raise DataError(f"The workbook unpacks beyond the limit of {5 * MAX_BYTES // 10**6:,} MB. Save it as CSV.")
    return archive


def _scanned(archive: zipfile.ZipFile, sheet: str) -> list[tuple[int, int]]:
    """The row and column of each cell of an xlsx sheet that holds a formula's error.

    A sheet whose few values span a huge area is refused, since calamine would allocate memory for all of it. The size
    that a sheet declares is of no use: it may be absent, and it counts cells that only have a format.
    """
    filled, lowest, widest, errors = 0, (b"A", b"1"), (b"A", b"1"), []
    with archive.open(_sheet_part(archive, sheet)) as part:
        rest = b""
        while block := part.read(1 << 22):
            text, _, rest = (rest + block).rpartition(b"</")
            errors += _ERROR_CELL.findall(text) if b't="e"' in text else []
            if cells := _FILLED_CELL.findall(text):
                filled, lowest = filled + len(cells), cells[-1]
                widest = max([widest, *dict(cells).items()], key=lambda cell: (len(cell[0]), cell[0]))
    rows, columns = int(lowest[1]), _column_number(widest[0])
    if rows * columns > _EMPTY_CELLS + 10 * filled:
        far = " and ".join(dict.fromkeys(b"".join(cell).decode() for cell in (lowest, widest)))
        raise DataError(
            f"The sheet {sheet!r} has only {filled:,} values, but they reach as far as {far}. "
            "Delete the stray cells outside the table."
        )
    check_cells(rows, columns)
    return [(int(row), _column_number(letters)) for letters, row in errors]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> str:
    """The name of a sheet's XML file within an xlsx archive."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    entry = next(entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    path = "xl/" + target.lstrip("/").removeprefix("xl/")
    return next(name for name in archive.namelist() if name.lower() == path.lower())


def _sheets_named(wanted: str | int, names: list[str]) -> list[str]:
    if isinstance(wanted, int):
        found = names[wanted:][:1]
    else:
        key = str(wanted).strip().casefold()
        found = [name for name in names if name.strip().casefold() == key or fnmatchcase(name.casefold(), key)]
        if not found and len(found := [name for name in names if key in name.casefold()]) > 1:
            raise DataError(f"The sheet {wanted!r} could be {listing(found)}. Name one of them.")
    if not found:
        raise DataError(f"There is no sheet {wanted!r}. The workbook has {listing(names, 20)}.")
    return found


def _cell_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _restore_numbers(rows: list[list[object]]) -> int:
    """In columns of numbers, undo a date format that shows 17.3 as 17 January 1900. Returns how many cells had one."""
    early = [
        (row, j)
        for row in rows
        for j, cell in enumerate(row)
        if isinstance(cell, datetime.time) or (isinstance(cell, datetime.date) and cell.year < 1930)
    ]
    counts = Counter(j for _, j in early)
    numeric = {j for j in counts if sum(isinstance(row[j], float | int) for row in rows) > counts[j]}
    restored = [(row, j, number) for row, j in early if j in numeric and (number := _serial(row[j])) is not None]
    for row, j, number in restored:
        row[j] = number
    return len(restored)


def _serial(cell: object) -> float | None:
    """Excel's number for a date or time. It counts a 29 February 1900, so the 28th could be 59 or 60."""
    origin = datetime.datetime(1899, 12, 31)
    written = f"{origin.date()} {cell}" if isinstance(cell, datetime.time) else str(cell)
    days = round((datetime.datetime.fromisoformat(written) - origin) / datetime.timedelta(days=1), 7)
    return days if days < 59 else days + 1 if days >= 60 else None
