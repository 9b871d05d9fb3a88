"""Reading macro series from files, for specifications and the command line."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesterm.data.columns import choose
from bayesterm.data.formats.opening import open_grids
from bayesterm.data.panel import Panel
from bayesterm.data.parsing.dates import ORDERS, split_date
from bayesterm.data.parsing.numerals import check_marks, is_missing, is_number, parse_numbers
from bayesterm.data.readers.read import PathLike, file_paths
from bayesterm.data.readers.sheets import about
from bayesterm.data.readers.tables import Table, find_tables
from bayesterm.data.releases.macro import Lag
from bayesterm.errors import DataError


def read_macro(
    path: PathLike | Iterable[PathLike],
    *,
    name: str | None = None,
    growth: bool = False,
    lag: Lag = None,
    unit: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Panel:
    """Every column of dated tables. `name` renames a file's only series; `growth` takes an index's yearly growth."""
    order, panels = None if date_order is None else choose("date_order", date_order, list(ORDERS)), []
    for file in file_paths(path):
        with about(file.name):
            first, *others = open_grids(file, (), encoding)
            if others:
                raise DataError("The workbook has several sheets. Save the macro series in a file of their own.")
            for table in find_tables(first, order):
                frame, sign, notes = _frame(table)
                if name and frame.shape[1] > 1:
                    raise DataError(f"name is for one series, and these are {', '.join(frame.columns)}. Leave it out.")
                if not (name or table.headed):
                    raise DataError("There is no header. Set name.")
                frame = frame.set_axis([name], axis=1) if name else frame
                frame = frame.apply(_yearly_growth) if growth else frame
                panel = Panel.from_frame(frame, "macro", "decimal" if growth else unit or sign or None, lag=lag)
                panels.append(replace(panel, notes=(*notes, *panel.notes)))
    return panels[0].join(*panels[1:])


def _frame(table: Table) -> tuple[pd.DataFrame, str, list[str]]:
    """The numbers as written, the unit whose sign they carry, and notes. A period is dated by its first day."""
    grid, rows = table.grid, table.rows
    names = {j: name for j in table.columns if (name := next((row[j] for row in table.header[::-1] if row[j]), ""))}
    cells = {j: grid.column(j, rows) for j in names}
    remarks = [j for j in names if _is_text(cells[j].unique().to_pylist())]
    read = {j: parse_numbers(cells[j], lambda row: grid.where(rows[row])) for j in names if j not in remarks}
    if not read:
        raise DataError("No column of numbers has a name. Give each series one in the header.")
    values = np.column_stack([numbers.values for numbers in read.values()])
    check_marks(list(read.values()), values)
    if len(signs := {numbers.unit for numbers in read.values()}) > 1:
        raise DataError("Some series carry a unit's sign and others do not. Give all the same, or none.")
    days, text = pd.DatetimeIndex(table.days), grid.column(table.at, rows[:1])[0].as_py()
    if (written := split_date(text)) and written.day is None:
        days = days.to_period("Q" if "q" in text.lower() else "M").to_timestamp()
    notes = [f"Left out {names[j]!r}: it holds no number." for j in remarks]
    return pd.DataFrame(values, days, [names[j] for j in read]), signs.pop(), notes


def _is_text(cells: list[str]) -> bool:
    return not any(map(is_number, cells)) and not all(map(is_missing, cells))


def _yearly_growth(levels: pd.Series) -> pd.Series:
    """The change in the logarithm over twelve months."""
    months = pd.DatetimeIndex(levels.index).to_period("M")
    if months.has_duplicates or (levels <= 0).any():
        raise DataError(f"The growth of {levels.name} needs positive values, and at most one a month.")
    return np.log(levels / levels.set_axis(months).reindex(months - 12).to_numpy())
