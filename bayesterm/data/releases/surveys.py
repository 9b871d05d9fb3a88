"""Reading surveys of expected short rates."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesterm.data.assemble import Options
from bayesterm.data.columns import SURVEY_QUOTES, Column, choose
from bayesterm.data.formats.grid import Grid
from bayesterm.data.formats.opening import open_grids
from bayesterm.data.panel import Panel
from bayesterm.data.parsing import units
from bayesterm.data.parsing.dates import DATE_NAME, ORDERS, split_date, to_days
from bayesterm.data.parsing.names import is_tenor, plain_name, read_words
from bayesterm.data.parsing.numerals import check_marks, is_missing, is_number, parse_numbers
from bayesterm.data.readers.read import PathLike, file_paths
from bayesterm.data.readers.sheets import about
from bayesterm.data.releases import spf
from bayesterm.data.releases.alignment import by_horizon, month_turns, survey_column
from bayesterm.data.tenors import to_years
from bayesterm.errors import DataError
from bayesterm.numerics.types import Array, Indices

_BILL_DAYS, _HEADER_ROWS, _LONGEST = 91, 50, 50
_ROLES = {
    "date": re.compile(rf"(?:survey )?(?:{DATE_NAME.pattern})|survey"),
    "start": re.compile(r"(?:period )?(?:start|from|begin)(?: date)?"),
    "end": re.compile(r"(?:period )?(?:end|to|until)(?: date)?"),
    "rate": re.compile(r"(?:expected )?(?:rate|forecast|value)(?:,? (?:in )?(?:%|percent|pct|bps?|decimal))?"),
    "year": re.compile("year"),
    "quarter": re.compile("quarter"),
}


def read_surveys(
    path: PathLike | Iterable[PathLike],
    *,
    quote: str = "short",
    unit: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Panel:
    """Forecasts of the average short rate over future periods, to `join` to a panel of quotes.

    It reads the TBILL and BILL10 files of the Philadelphia Fed's Survey of Professional Forecasters as they are, and
    any table with the columns `date`, `start`, `end` and `rate`. There `date` is the day on which the forecast was
    published. `start` and `end` are days, whole months, quarters or years, or lengths of time after `date`.

    Parameters
    ----------
    path : str, path, or a list of them
        The files, as text, Excel or Parquet.
    quote : {"short", "bill"}
        What a table forecasts: an overnight or policy rate, which is taken as it is, or the 3-month bill's rate on a
        discount basis, which becomes a continuous yield. The Fed's files are of the bill.
    unit : {"decimal", "percent", "bp"}, optional
        Of a table's rates. Left out, it is inferred where the values leave no doubt.
    date_order : {"dmy", "mdy", "ymd"}, optional
        For dates such as 01/02/03.
    encoding : str, optional
        A text file's encoding.

    Returns
    -------
    Panel
        Decimals, by the day on which they were known. The column "survey 4Mx3M" is the average over the 3 months that
        begin in 4 months, counted between the nearest turns of months. A period that has begun is left out.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("poll.csv").write_text("date,start,end,rate\\n1990-05-21,1991-01-01,1991-12-31,7.5\\n")
    >>> surveys = bt.read_surveys("poll.csv")
    >>> surveys.labels, len(panel.join(surveys)) == len(panel)
    (['survey 7Mx1Y'], True)
    """
    quote, unit = choose("quote", quote, SURVEY_QUOTES), Options(unit=unit).unit
    order, panels = None if date_order is None else choose("date_order", date_order, list(ORDERS)), []
    for file in file_paths(path):
        with about(file.name):
            tables = [table for grid in open_grids(file, (), encoding) if (table := _Table.find(grid))]
            if not tables:
                raise DataError(
                    "There is no table of forecasts of short rates. Give one with the columns date, start, end and "
                    "rate, or the Survey of Professional Forecasters' means or medians of TBILL or BILL10."
                )
            panels += [
                _plain(one, quote, unit, order) if "rate" in one.places else _professional(one) for one in tables
            ]
    return panels[0].join(*panels[1:])


@dataclass(frozen=True)
class _Table:
    """The `rows` below a header, and the `places` of its columns by their roles."""

    grid: Grid
    rows: Indices
    places: dict[str, int]
    header: list[str]

    @classmethod
    def find(cls, grid: Grid) -> "_Table | None":
        for top in grid.used[:_HEADER_ROWS]:
            names = [plain_name(cell) for cell in grid.row(top)]
            roles = [next((role for role, form in _ROLES.items() if form.fullmatch(name)), name) for name in names]
            forecasts = [role for role in roles if spf.FORECAST.fullmatch(role)]
            wanted = ["year", "quarter", *forecasts] if forecasts else ["date", "start", "end", "rate"]
            if not set(wanted) <= set(roles):
                continue
            if twice := [role for role in wanted if roles.count(role) > 1]:
                raise DataError(f"Several columns in {grid.where(top)} could be the {twice[0]}. Keep one.")
            places = {role: roles.index(role) for role in wanted}
            rows = np.array([row for row in grid.used[grid.used > top] if _has_data(grid, row, places, names)], int)
            if not len(rows):
                raise DataError("There is no forecast below the header.")
            return cls(grid, rows, places, names)
        return None

    def texts(self, role: str) -> list[str]:
        return self.grid.column(self.places[role], self.rows).to_pylist()

    def where(self, row: int) -> str:
        return self.grid.where(self.rows[row])

    def numbers(self, roles: list[str]) -> tuple[Array, str, list[str]]:
        """(rows, roles), the unit whose sign they carry, and notes."""
        read = [parse_numbers(self.grid.column(self.places[role], self.rows), self.where) for role in roles]
        values = np.column_stack([numbers.values for numbers in read])
        if np.isnan(values).all():
            raise DataError("There is no forecast: every cell is empty or marked as missing.")
        return values, read[0].unit, [*self.grid.notes, *check_marks(read, values)]


def _has_data(grid: Grid, row: int, places: dict[str, int], header: list[str]) -> bool:
    """Not a remark, a total or the header again."""
    cells = grid.row(row)
    first, *rest = (cells[j] if j < len(cells) else "" for j in places.values())
    if not re.match(r"\d", first) and not split_date(first):
        remark = re.match(r"#|(?:sub|grand )?total", next(filter(None, cells)).lower())
        figures = all(re.search(r"\d", cell) for cell in rest[:2])
        return figures and not remark and [plain_name(cell) for cell in cells] != header
    if grid.separator and any(cells[len(header) :]):
        raise DataError(f"{grid.where(row).capitalize()} has more cells than the header. Check its separators.")
    return not all(map(is_missing, rest))


def _professional(table: _Table) -> Panel:
    names = [name for name in table.places if spf.FORECAST.fullmatch(name)]
    (values, _, notes), records = table.numbers(names), []
    units.check_unit(values, "percent", "rate")
    for row, (year, quarter) in enumerate(zip(table.texts("year"), table.texts("quarter"), strict=True)):
        if not (re.fullmatch(r"(19|20)\d\d([.,]0+)?", year) and re.fullmatch(r"[1-4]([.,]0+)?", quarter)):
            raise DataError(f"{year!r} and {quarter!r} in {table.where(row)} are no year and quarter. Correct them.")
        survey = int(year[:4]), int(quarter[0])
        if survey in spf.LATE:
            if np.isfinite(values[row]).any():
                notes.append("Left out the surveys that came out late, as that of 2019Q1 did.")
            continue
        for name, rate in zip(names, units.to_decimals(values[row], "percent"), strict=True):
            if np.isfinite(rate) and (period := spf.period(name, *survey)):
                records.append((spf.published_by(*survey), *period, rate, row))
    notes.append("Survey of Professional Forecasters: each is dated by a day on which it had been published.")
    return _panel(table, pd.DataFrame(records, columns=["date", "start", "end", "rate", "row"]), "bill", notes)


def _plain(table: _Table, quote: str, unit: str | None, order: str | None) -> Panel:
    values, sign, notes = table.numbers(["rate"])
    if not (unit := unit or sign or read_words(table.header[table.places["rate"]]).unit):
        unit = units.infer_unit(values.T, np.empty(0), "rate", from_file=True)
        notes.append(f"Unit of the surveys taken as {unit}; unit overrides this.")
    units.check_unit(values, unit, "rate")
    frame = pd.DataFrame(_days(table, order, notes)).assign(rate=units.to_decimals(values[:, 0], unit))
    return _panel(table, frame.assign(row=frame.index).dropna(), quote, notes)


def _days(table: _Table, order: str | None, notes: list[str]) -> dict[str, list[pd.Timestamp]]:
    """Each row's date, start and end. A month, quarter or year stands for its first day only as a start."""
    texts = {role: table.texts(role) for role in ("date", "start", "end")}
    rows = {text: row for column in texts.values() for row, text in reversed(list(enumerate(column)))}
    written = {text: date for text in sorted(rows, key=rows.__getitem__) if (date := split_date(text))}
    spans = {text: pd.Period(text, "Y") for text in rows if re.fullmatch(r"(19|20|21)\d\d", text)}
    for whole in (False, True):
        if some := [text for text, date in written.items() if (date.day is None) == whole]:
            days, said = to_days(some, [written[t] for t in some], lambda i, t=some: table.where(rows[t[i]]), order)  # type: ignore[misc]
            notes += [] if whole else said
            for text, day in zip(some, days, strict=True):
                spans[text] = pd.Period(day, ("Q" if "q" in text.lower() else "M") if whole else "D")
    found: dict[str, list[pd.Timestamp]] = {role: [] for role in texts}
    for role, column in texts.items():
        for row, text in enumerate(column):
            if text in spans:
                day = (spans[text].start_time if role == "start" else spans[text].end_time).normalize()
            elif role != "date" and (months := _months(text)) is not None:
                day = found["date"][row] + pd.DateOffset(months=months)
            else:
                forms = "2021-03-31" if role == "date" else "2021-03-31, 2021Q1, 2021 or 18M"
                raise DataError(f"The {role} in {table.where(row)} cannot be {text!r}. Write it as {forms}.")
            found[role].append(day)
    return found


def _months(text: str) -> int | None:
    if re.fullmatch(r"0+ ?[mMyY]?", text):
        return 0
    return round(12 * min(to_years(text), 99)) if is_tenor(text) and not is_number(text) else None


def _panel(table: _Table, frame: pd.DataFrame, quote: str, notes: list[str]) -> Panel:
    """From rows of date, start, end and rate. A forecast for one day stands for the two months around it."""
    days = pd.DatetimeIndex(frame["date"])
    now, starts, ends = (month_turns(pd.DatetimeIndex(frame[role])) for role in ("date", "start", "end"))
    for fault, rows in (
        ("ends before it starts", frame["end"] < frame["start"]),
        ("ends over 50 years after its date", ends - now > 12 * _LONGEST),
    ):
        if rows.any():
            raise DataError(f"The period in {table.where(frame['row'][rows].iloc[0])} {fault}. Correct it.")
    rates, point = frame["rate"].to_numpy(float), starts == ends
    if quote == "bill":
        rates = -np.log1p(-rates * _BILL_DAYS / 360) * 365 / _BILL_DAYS
        notes.append("The bill's forecast rates are converted from a discount basis to continuous yields.")
    dates, begun = days.unique().sort_values(), 0
    found: dict[Column, Array] = {}
    cells = zip(
        dates.get_indexer(days), starts - now - point, ends - starts + 2 * point, rates, frame["row"], strict=True
    )
    for place, start, length, rate, row in cells:
        if not (column := survey_column(start, length, quote)):
            begun += 1
            continue
        series = found.setdefault(column, np.full(len(dates), np.nan))
        if abs(series[place] - rate) > 1e-10:
            raise DataError(
                f"{table.where(row).capitalize()} forecasts again, and differently, a period of the survey of "
                f"{dates[place].date()}. Keep one forecast for each, such as the forecasters' mean."
            )
        series[place] = rate
    if not found:
        raise DataError("No forecast is of a period that lies ahead of its date. Check the dates.")
    notes += ["Left out the forecasts of periods that had begun."] * bool(begun)
    series_of = by_horizon(found)
    values = np.column_stack(list(series_of.values()))
    kept = np.isfinite(values).any(axis=1)
    return Panel(dates[kept], values[kept], tuple(series_of), tuple(notes))
