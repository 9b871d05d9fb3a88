"""Finding the tables in a grid: their columns of dates, and the rows that hold data."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesterm.data.formats.grid import Grid, distinct
from bayesterm.data.limits import MAX_COLUMNS, MAX_DATES, check_size
from bayesterm.data.parsing.codes import by_layout
from bayesterm.data.parsing.dates import DATE_NAME, split_date, to_days
from bayesterm.data.parsing.names import is_tenor, plain_name, read_name
from bayesterm.data.parsing.numerals import is_missing, is_number
from bayesterm.data.readers.preamble import NEARLY_A_DATE, check_widths, count_numbers, read_legend, split_preamble
from bayesterm.data.readers.reshape import dates_down
from bayesterm.errors import DataError

_SUMMARY = re.compile(
    r"#|(?:sub|grand )?total|sum|average|avg|mean|median|min|max|st\.? ?d|count|summe|mittel|平均|合計"
)
_SPARE = 50  # rows and columns around a table of the largest size


class NoTableError(DataError):
    """The cells hold nothing to read, as on a workbook's sheet of notes."""


@dataclass(frozen=True)
class Table:
    """Dated rows of a grid.

    rows, days: the rows of data and the date of each, shape (R,).
    at: the column of dates; `columns` are those that go with it.
    header: the rows of names, top first, as wide as the grid; `stubs` holds what each says above the dates.
    title: the text above the header.
    legend: what rows outside the table say of each code.
    headed: whether the file has a header. If not, the columns are named by their positions.
    """

    grid: Grid
    rows: np.ndarray
    days: np.ndarray
    at: int
    columns: list[int]
    header: list[list[str]]
    stubs: list[str]
    title: str
    legend: dict[str, list[str]]
    headed: bool
    notes: list[str]


def find_tables(grid: Grid, date_order: str | None) -> list[Table]:
    """The grid's table; or several side by side, if groups of columns have dates of their own."""
    grid = dates_down(grid)
    check_size(0, grid.width if grid.width > MAX_COLUMNS + _SPARE else 0)
    (first, *others), named = _date_columns(grid)
    cells = [(row, grid.row(row)) for row in _sample(grid)]
    sample = np.array([row for row, texts in cells if first < len(texts) and _is_quoted(texts, first)], dtype=int)
    sample = sample[len(sample) // 4 :]  # past any dates in a preamble
    dated = sorted(j for j in others if _mostly(grid, j, sample, split_date))
    numeric = [j for j in range(grid.width) if j not in (first, *dated) and _mostly(grid, j, sample, is_number)]
    failed = [j for j in named if dated and j not in numeric and not _mostly(grid, j, sample, bool)]  # no history
    edges = sorted({first, *dated, *failed})
    spans = zip(edges, [*edges[1:], grid.width], strict=True)
    blocks = {left: list(range(left + 1, right)) for left, right in spans if any(left < j < right for j in numeric)}
    if len(blocks) < 2:
        table = _table(grid, first, [j for j in range(grid.width) if j != first], date_order)
        if dated:
            table.notes.append(f"Of several columns of dates, {table.stubs[-1] or first + 1!r} dates the quotes.")
        return [replace(table, columns=[j for j in table.columns if j not in dated])]
    if numeric[0] < edges[0] and numeric[-1] < edges[-1] and edges[-1] in (first, *dated):
        raise DataError("Each column of dates seems to follow its quotes. Put each before the quotes that it dates.")
    tables = [_table(grid, left, columns, date_order) for left, columns in blocks.items()]
    for table in tables:
        name = table.stubs[-1]
        if name and not DATE_NAME.fullmatch(plain_name(name)) and not read_name(name).maturity:
            raise DataError(
                f"It is unclear whether the dates in the column {name!r} belong to the quotes on its right. "
                "Name it 'date' if they do, or remove it."
            )
    tables[0].notes.append(f"There are {len(tables)} columns of dates; each dates the quotes on its right.")
    return tables


def _sample(grid: Grid) -> np.ndarray:
    return np.unique(np.concatenate([grid.used[:40], grid.used[:: max(1, len(grid.used) // 60)]]))


def _is_quoted(cells: list[str], at: int) -> bool:
    return bool(split_date(cells[at])) and any(is_number(cell) for j, cell in enumerate(cells) if j != at)


def _date_columns(grid: Grid) -> tuple[list[int], set[int]]:
    """The columns that hold dates, the likeliest first; and those that are named as dates."""
    score = np.zeros(grid.width)
    named, wordy = set(), set()
    seen: dict[int, set[str]] = {}
    for cells in map(grid.row, _sample(grid)):
        dates = {j: date for j, cell in enumerate(cells) if cell and (date := split_date(cell))}
        quoted = any(is_number(cell) for j, cell in enumerate(cells) if j not in dates)
        for j, date in dates.items():
            score[j] += 1 if quoted else 0.1
            seen.setdefault(j, set()).add(cells[j])
            wordy |= set() if date.numeric else {j}
        if not dates:
            named |= {j for j, cell in enumerate(cells) if DATE_NAME.fullmatch(plain_name(cell))}
    if not seen:
        raise NoTableError(
            "There is no column of dates. Give each row a date such as 2000-12-29, 29/12/2000, 20001229 or 2000-12."
        )
    likely = [j for j in seen if score[j] >= 0.3 * score.max()]
    first = min(likely, key=lambda j: (j not in named, len(seen[j]) == 1, j not in wordy, j))
    return [first, *(j for j in seen if j != first and (j in wordy or j in named or first not in wordy))], named


def _mostly(grid: Grid, column: int, rows: np.ndarray, test: Callable[[str], object]) -> bool:
    cells = [cell for cell in grid.column(column, rows).to_pylist() if not is_missing(cell)]
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _table(grid: Grid, at: int, columns: list[int], date_order: str | None) -> Table:
    """The table whose dates are in column `at`."""
    texts, codes = distinct(grid.column(at, grid.used))
    check_size(len(texts) - 1 if len(texts) > MAX_DATES + _SPARE else 0, 0)
    written = [split_date(text) for text in texts]
    dated = np.array([date is not None for date in written])[codes]
    start = _first_row(grid, dated, at, columns)
    stray = _stray_rows(grid, grid.used[:start], at, columns)
    above = np.setdiff1d(grid.used[:start], stray)
    rows, codes, dated = grid.used[start:], codes[start:], dated[start:]
    header, title = split_preamble(grid, above, at, columns, rows[dated])
    if not (headed := bool(header)):
        header = [["" if j == at else f"column {j + 1}" for j in range(grid.width)]]
        check_widths(grid, rows[dated], header[0])
    legend = read_legend(grid, [*above[-MAX_COLUMNS:], *rows[~dated][-MAX_COLUMNS:]], header)
    notes = [*grid.notes, *(f"Passed over {grid.where(row)}, which has numbers but no date." for row in stray)]
    blank = np.array([not text for text in texts])[codes]
    if blank.any() and any(_mostly(grid, j, rows[blank][:50], is_tenor) for j in columns[:5]):
        source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(rows))))
        carried = blank.copy()
        carried[blank] = [count_numbers(grid.row(row), columns) > 0 for row in rows[blank]]
        codes, dated = np.where(carried, codes[source], codes), np.where(carried, dated[source], dated)
        notes += ["Rows without a date take the date above them."] if carried.any() else []
    notes += _skip_undated(grid, rows[~dated], rows[dated][-1], at, columns, header)
    rows, codes = rows[dated], codes[dated]
    needed = max(j for j, name in enumerate(header[-1]) if name) + 1
    if grid.separator and len(short := rows[grid.widths[rows] < needed]):
        notes.append(
            f"{len(short):,} row(s), from {grid.where(short[0])}, end early: their last cells are taken as empty."
        )
    kept, firsts, codes = np.unique(codes, return_index=True, return_inverse=True)
    treasury = by_layout("", [header[-1][j] for j in columns])
    days, said = to_days(
        [texts[code] for code in kept],
        [date for code in kept if (date := written[code])],
        lambda i: grid.where(rows[firsts[i]]),
        date_order,
        "mdy" if treasury else None,
    )
    stubs = [names[at] for names in header]
    return Table(grid, rows, days[codes], at, columns, header, stubs, title, legend, headed, notes + said)


def _stray_rows(grid: Grid, above: np.ndarray, at: int, columns: list[int]) -> list[int]:
    """Unnamed rows of numbers between a row headed "years" or "months", which ends a header, and the first date."""
    stray: list[int] = []
    for row, stub in zip(above[::-1][:5], grid.column(at, above[::-1][:5]).to_pylist(), strict=True):
        if plain_name(stub) in ("years", "months"):
            return stray
        if not is_missing(stub):
            break
        stray += [row] * bool(count_numbers(grid.row(row), columns))
    return []


def _first_row(grid: Grid, dated: np.ndarray, at: int, columns: list[int]) -> int:
    """Where the data start among the used rows. A few dates above the first row of names are a query's settings."""
    quoted = (i for i in np.flatnonzero(dated) if count_numbers(grid.row(grid.used[i]), columns))
    if (start := next(quoted, None)) is None:
        raise NoTableError(
            "No row holds both a date and a number. Check that the file has quotes. If it is one day's curve, keep "
            "only the date and the table, and start each row with a maturity such as 6M or 4Y: "
            "maturities in business days are not read."
        )
    for i in np.flatnonzero(~dated[: start + 12]):
        cells = grid.row(grid.used[i])
        tenors = sum(read_name(cells[j]).maturity > 0 for j in columns if j < len(cells))
        if tenors >= 2 or (at < len(cells) and DATE_NAME.fullmatch(plain_name(cells[at]))):
            if i > start and dated[:i].sum() <= 4:
                start = next((later for later in quoted if later > i), start)
            break
    while start and dated[start - 1]:
        start -= 1
    return int(start)


def _skip_undated(
    grid: Grid, rows: np.ndarray, last: int, at: int, columns: list[int], header: list[list[str]]
) -> list[str]:
    """Pass over remarks, totals and repeated headers; refuse a row that may hold quotes."""
    skipped = []
    repeats = [[names[j] for j in columns] for names in header]
    for row in rows:
        cells = grid.row(row)
        cells += [""] * (grid.width - len(cells))
        kept = [cells[j] for j in columns]
        stub, lead = cells[at], next(filter(None, cells))
        if kept in repeats or all(map(is_missing, [stub, *kept])):
            continue
        footnote = row > last and lead[0] not in "0123456789-+." and not is_missing(lead)
        remark = footnote or _SUMMARY.match(lead.lower())
        if row < last and sum(read_name(cell).maturity > 0 for cell in kept) >= min(2, len(kept)) and lead[0] != "#":
            raise DataError(
                f"A second table with other columns starts in {grid.where(row)}. Give it a file of its own."
            )
        dated_badly = re.match(NEARLY_A_DATE, stub)
        numbers = count_numbers(cells, columns)
        if numbers and (not remark or (dated_badly and 2 * numbers >= len(columns) and lead[0] != "#")):
            what = f"{stub[:40]!r} is not a date" if stub else "no date"
            raise DataError(f"{grid.where(row).capitalize()} holds numbers, but {what}. Correct or remove the row.")
        skipped.append((row, lead))
    if not skipped:
        return []
    row, lead = skipped[0]
    return [f"Passed over {len(skipped):,} row(s) with no date, from {grid.where(row)} ({lead[:40]!r})."]
