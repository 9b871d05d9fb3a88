"""The series in a table. Wide and long tables are one case: a series is a column within a group of rows."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesterm.data.formats.grid import Grid, distinct, flags
from bayesterm.data.limits import MAX_COLUMNS, check_cells, check_size
from bayesterm.data.parsing.meaning import MAPPING, Meaning
from bayesterm.data.parsing.names import clean, plain_name, read_name, read_words
from bayesterm.data.parsing.numerals import check_marks, is_missing, is_number, parse_numbers
from bayesterm.data.readers import legends
from bayesterm.data.readers.headers import Level, read_headers
from bayesterm.data.readers.tables import Table
from bayesterm.errors import DataError

_KEY = re.compile(
    r"(?:\w+ )?(?:maturity|tenor|term|expiry|expiration|ttm|laufzeit|strike)\b\D*|years|months|tau|mat|variable"
)
_VALUE = re.compile(
    r"\b(?:value|rate|yield|px last|last|close|mid|bid|ask|quote|vol|volatility|price|wert)s?\b|spread|ytm\b"
)
_QUALIFIER = re.compile(r"\b(?:currency|ccy|country|curve|kind|instrument|units?|ref area)\b")


@dataclass(frozen=True)
class Series:
    """One column of a grid within some of its rows. `labels` are the header and key cells that name it."""

    meaning: Meaning
    labels: list[str]
    grid: Grid
    column: int
    rows: np.ndarray
    days: np.ndarray

    def cells(self) -> pa.Array:
        return self.grid.column(self.column, self.rows)

    def where(self, i: int) -> str:
        return f"{self.grid.where(self.rows[i])}, under {self.meaning.name[:60]!r},"


def list_series(
    table: Table, file_name: str, maturity_unit: str | None, mapped: Collection[str], notes: list[str]
) -> list[Series]:
    """Every series of numbers in the table, with what the file says about it.

    `mapped` are the names, in lower case, whose maturities the user gives: those of columns, or codes within one.
    """
    names = {j: next((row[j] for row in table.header[::-1] if row[j]), "") for j in table.columns}
    legend = dict(table.legend)
    if beside := legends.beside(table, names):
        legend |= beside.entries
        names = {j: name for j, name in names.items() if j not in beside.columns}
    coded = not any(name.casefold() in mapped for name in names.values()) and mapped
    words: list[int] = []
    keys, numeric, empty = [], [], []
    fitted = any(read_name(name).parameter.startswith("BETA") for name in names.values())
    for j, name in names.items():
        unique = pc.unique(table.grid.column(j, table.rows))
        sample = [text for text in unique[:60].to_pylist() if not is_missing(text)]
        headed_as_key = _KEY.fullmatch(plain_name(name)) and len(unique) <= MAX_COLUMNS and not fitted
        if not sample:
            empty += [j] if name else []
        elif name.casefold() in mapped:
            numeric.append(j)
        elif headed_as_key or (beside and j == beside.key) or (coded and _holds(unique, mapped, len(table.rows))):
            keys.append(j)
        elif any(map(is_number, sample)):
            numeric.append(j)
        elif read_name(name).maturity and not re.search(r"status|flag|note|comment|source|rating", name.lower()):
            numeric.append(j)  # reading it names the first bad cell
        else:
            tenors = sum(bool((said := read_name(text)).maturity or said.parameter) for text in sample)
            (keys if 2 * tenors > len(sample) else words).append(j)
    _check_alignment(table, names, numeric, empty)
    if any(read_name(names[j]).maturity for j in numeric) and len(np.unique(table.days)) == len(table.days):
        keys = [j for j in keys if re.search("expir|option|strike", names[j].lower())]  # a wide table
    elif keys:
        numeric = _value_columns(table, names, numeric)
    keys = _filled_keys(table, names, keys, bool(coded))
    keys += _qualifiers(table, names, keys, words)
    if unused := [names[j] for j in empty if read_name(names[j]).maturity]:
        notes.append(f"Left out as empty: {', '.join(name[:40] for name in unused[:8])}.")
    groups = _groups(table, keys)
    check_size(0, len(groups) * len(numeric))
    if not numeric:
        return []
    if len(groups) > 1:
        notes.append(f"Read as a long table, with a series for each {' and '.join(repr(names[j]) for j in keys[:4])}.")
    pairs = [(group, j) for group in groups for j in numeric]
    firsts = table.rows[[group[0] for group, _ in pairs]]
    levels = [Level(names[j], table.grid.column(j, firsts).to_pylist()) for j in keys]
    for stub, row in zip(table.stubs, table.header, strict=True):
        spread = _spread(row, table.columns) if row is not table.header[-1] else row
        levels.append(Level(stub, [spread[j] for _, j in pairs]))
    levels = [*legends.levels(levels, legend, notes), *levels]
    texts = [pc.unique(table.grid.column(j, table.rows)) for j in words if j not in keys]
    title = "\n".join([table.title, *(text[0].as_py() for text in texts if len(text) == 1)])
    meanings = read_headers(levels, title, table.grid.sheet, file_name, maturity_unit, notes)
    parts = {id(group): (table.rows[group], table.days[group]) for group in groups}
    return [
        Series(meaning, [level.texts[i] for level in levels if level.texts[i]], table.grid, j, *parts[id(group)])
        for i, (meaning, (group, j)) in enumerate(zip(meanings, pairs, strict=True))
    ]


def tabulate(series: list[Series], notes: list[str]) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Days (T,), values as quoted (T, M), and the unit that each series' cells carry. A repeated day stays repeated."""
    slots = {}
    for days in {id(one.days): one.days for one in series}.values():
        number = days.astype(np.int64)
        slots[id(days)] = number * 2**24 + pd.Series(number).groupby(number).cumcount().to_numpy()
    everything = np.unique(np.concatenate(list(slots.values())))
    check_size(len(np.unique(everything >> 24)), len(series))
    check_cells(len(everything), len(series))
    places = {key: np.searchsorted(everything, slot) for key, slot in slots.items()}
    values = np.full((len(series), len(everything)), np.nan)
    read = [parse_numbers(one.cells(), one.where) for one in series]
    for row, one, numbers in zip(values, series, read, strict=True):
        row[places[id(one.days)]] = numbers.values
    notes += check_marks(read, values)
    return (everything >> 24).astype("datetime64[D]"), values.T, [numbers.unit for numbers in read]


def _holds(texts: pa.Array, codes: Collection[str], rows: int) -> bool:
    """Whether a column's distinct `texts` repeat, as the keys of a long table do, and one of `codes` is among them."""
    return len(texts) <= min(MAX_COLUMNS, rows // 2) and any(text.casefold() in codes for text in texts.to_pylist())


def _filled_keys(table: Table, names: dict[int, str], keys: list[int], mapped: bool) -> list[int]:
    """A mostly empty column cannot say what the rows are. It is refused, unless the user says that instead."""
    empty = {j: flags(pc.equal(table.grid.column(j, table.rows), "")).mean() for j in keys}
    sparse = [j for j in keys if empty[j] > 0.5 and "strike" not in names[j].lower()]
    if sparse and not mapped:
        raise DataError(
            f"Column {names[sparse[0]] or sparse[0] + 1!r} holds maturities, but is mostly empty, as a legend beside "
            f"the table would be. Give every row its maturity, or say what each code is {MAPPING}."
        )
    return [j for j in keys if j not in sparse]


def _check_alignment(table: Table, names: dict[int, str], numeric: list[int], empty: list[int]) -> None:
    nameless = [j for j in numeric if not names[j] and j > table.at]
    hollow = [j for j in empty if read_name(names[j]).maturity]
    if nameless and hollow:
        raise DataError(
            f"Column {nameless[0] + 1} has numbers but no name, and {names[hollow[0]]!r} has no numbers. "
            "Line the header up with the data."
        )


def _value_columns(table: Table, names: dict[int, str], numeric: list[int]) -> list[int]:
    """In a long table, the columns of quotes among those of numbers."""
    for j in numeric:
        if plain_name(names[j]) == "unit mult" and set(distinct(table.grid.column(j, table.rows))[0]) - {"0", ""}:
            raise DataError("UNIT_MULT is not 0, so the values are scaled by a power of ten. Rescale them.")
    tenors = [j for j in numeric if read_name(names[j]).maturity]
    values = [j for j in numeric if _VALUE.search(plain_name(names[j])) or read_words(names[j]).kind]
    return tenors if len(tenors) > 1 else values or tenors or [j for j in numeric if names[j]] or numeric


def _qualifiers(table: Table, names: dict[int, str], keys: list[int], words: list[int]) -> list[int]:
    """Columns of text that also tell series apart: a currency, a kind, or whatever separates rows of the same date."""

    def repeats(columns: list[int]) -> int:
        return int(pd.DataFrame({"day": table.days, "group": _codes(table, columns)}).duplicated().sum())

    chosen: list[int] = []
    for j in words:
        texts = pc.unique(table.grid.column(j, table.rows))
        if 1 < len(texts) <= MAX_COLUMNS and "" not in texts.to_pylist():
            said = [read_words(text) for text in texts[:20].to_pylist()]
            telling = _QUALIFIER.search(plain_name(names[j])) or all(one.currency or one.kind for one in said)
            if telling or 1.5 * repeats([*keys, *chosen, j]) + 1 < repeats([*keys, *chosen]):
                chosen.append(j)
    return chosen


def _codes(table: Table, keys: list[int]) -> np.ndarray:
    codes = np.zeros(len(table.rows), dtype=np.int64)
    for j in keys:
        texts, more = distinct(table.grid.column(j, table.rows))
        spelled = pd.factorize(np.array([clean(text).casefold() for text in texts], dtype=object))[0]
        codes = pd.factorize(codes * len(texts) + spelled[more])[0]
    return codes


def _groups(table: Table, keys: list[int]) -> list[np.ndarray]:
    codes = _codes(table, keys)
    check_size(0, int(codes.max()) + 1)
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _spread(row: list[str], columns: list[int]) -> list[str]:
    """An upper row of the header, with each name carried to the right as over merged cells."""
    spread, last = list(row), ""
    for j in columns:
        spread[j] = last = row[j] or last
    return spread
