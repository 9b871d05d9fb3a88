"""Taking a pandas data frame apart into dates, numbers and column meanings."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesterm.data.assemble import Options, Parts, assemble
from bayesterm.data.limits import check_size
from bayesterm.data.parsing.dates import DATE_NAME, split_date, to_days
from bayesterm.data.parsing.evidence import read_names
from bayesterm.data.parsing.meaning import MAPPING, SPREAD, Evidence, Meaning
from bayesterm.data.parsing.names import is_tenor, plain_name
from bayesterm.data.parsing.numerals import Numbers, check_marks, is_sentinel, parse_numbers
from bayesterm.data.parsing.units import unit_changes
from bayesterm.errors import DataError, warn


def frame_parts(frame: pd.DataFrame, options: Options) -> Parts:
    """The parts of a panel from a frame of dates x maturities."""
    names, days, values, signs, notes = dated_numbers(frame)
    said = _meanings(names, options.kind)
    meanings = [replace(m, unit=sign or m.unit) for m, sign in zip(said, signs, strict=True)]
    try:
        dates, values, columns, more = assemble(days, values, meanings, options, from_file=False)
    except DataError as error:
        raise DataError(str(error).replace(MAPPING, "by renaming the frame's columns, as '10Y'")) from None
    options.check_used(columns)
    doubts = unit_changes(dates, values, columns)
    for doubt in doubts:
        warn(doubt)
    return dates, values, columns, (*notes, *more, *doubts)


def dated_numbers(frame: pd.DataFrame) -> tuple[pd.Index, np.ndarray, np.ndarray, list[str], list[str]]:
    """The columns' names, the days, the numbers as written, the unit whose sign each column carries, and notes."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"from_frame takes a pandas DataFrame of dates x maturities, not a {type(frame).__name__}.")
    dated = [name for name in frame.columns if DATE_NAME.fullmatch(plain_name(str(name)))]
    if dated and not isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.set_index(dated[0])
    if frame.empty:
        raise DataError("The frame is empty. A panel needs at least one date and one column.")
    check_size(*frame.shape)
    days, notes = _days(frame.index)
    read = [_numbers(series, days) for _, series in frame.items()]
    values = np.column_stack([numbers.values for numbers in read])
    notes += check_marks(read, values)
    return frame.columns, days, values, [numbers.unit for numbers in read], notes


def _days(index: pd.Index) -> tuple[np.ndarray, list[str]]:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    if isinstance(index, pd.DatetimeIndex) and not index.hasnans:
        return index.tz_localize(None).to_numpy().astype("datetime64[D]"), []
    texts = [str(label).strip() for label in index]
    written = []
    for row, text in enumerate(texts):
        if not (date := split_date(text)):
            raise DataError(f"The frame's index must hold dates, but row {row} has {text!r}. Use set_index.")
        written.append(date)
    try:
        return to_days(texts, written, lambda row: f"row {row}")
    except DataError as error:
        raise DataError(str(error).replace("Set date_order to", "Convert the index with pd.to_datetime, as")) from None


def _numbers(series: pd.Series, days: np.ndarray) -> Numbers:
    if series.dtype.kind in "fiu":
        values = series.to_numpy(dtype=float, na_value=np.nan)
        coded = is_sentinel(values)
        return Numbers(np.where(coded, np.nan, values), coded=int(coded.sum()))
    cells = pa.array([str(cell).strip() for cell in series], pa.large_string())
    return parse_numbers(cells, lambda row: f"column {series.name!r} on {days[row]}")


def _meanings(names: pd.Index, kind: str | None) -> list[Meaning]:
    meanings = []
    for name, meaning in zip(names, read_names([_text(name) for name in names]), strict=True):
        if isinstance(name, Real):
            meaning = Meaning(str(name), number=float(name), evidence=Evidence.NUMBER)
        if meaning.unusable and (meaning.unusable, kind) != (SPREAD, "cds"):
            raise DataError(
                f"The column {meaning.name!r} is {meaning.unusable}, which no model takes. Drop or rename it."
            )
        if not (meaning.maturity or 0 < meaning.number < np.inf):
            raise DataError(f"The column name {meaning.name!r} is no maturity. Drop it, or name it like '3M' or '10Y'.")
        meanings.append(meaning)
    return meanings


def _text(name: Hashable) -> str:
    parts = [str(part) for part in name] if isinstance(name, tuple) else [str(name)]
    return ("x" if all(map(is_tenor, parts)) else " ").join(parts)
