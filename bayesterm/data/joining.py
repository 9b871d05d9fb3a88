"""Joining and resampling panels, as their parts. Quotes set the dates, and releases follow them."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from bayesterm.data.assemble import Parts
from bayesterm.data.columns import Column, choose, label_columns, traded
from bayesterm.data.periods import WEEKDAYS, weekday
from bayesterm.data.releases.alignment import STALE_DAYS, aligned
from bayesterm.errors import DataError, SettingError
from bayesterm.numerics.types import Array

_PERIODS = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}


def joined(panels: Sequence[Parts]) -> Parts:
    quoted = [panel for panel in panels if traded(panel[2]).any()]
    dates = pd.DatetimeIndex(np.unique(np.concatenate([days.to_numpy() for days, *_ in quoted or panels])))
    merged: dict[Column, Array] = {}
    notes = [note for *_, some in panels for note in some]
    for days, values, columns, _ in panels:
        if quoted and not traded(columns).any():
            placed = _releases(days, values, columns, dates)
            notes.append(f"Each {columns[0].kind} value stands on the first date on which it was known.")
        else:
            placed = dict(zip(columns, pd.DataFrame(values, days).reindex(dates).to_numpy().T, strict=True))
        for column, new in placed.items():
            merged[column] = _merged(column, dates, merged[column], new) if column in merged else new
    for days, *_ in quoted[1:]:
        first = quoted[0][0]
        overlap = ((days >= first[0]) & (days <= first[-1])).sum()
        if overlap > 1 and 2 * days.isin(first).sum() < min(overlap, len(first)):
            notes.append("The joined panels are mostly dated on different days. Resample now to line them up.")
    return dates, np.column_stack(list(merged.values())), tuple(merged), tuple(notes)


def _releases(
    days: pd.DatetimeIndex, values: Array, columns: Sequence[Column], dates: pd.DatetimeIndex
) -> dict[Column, Array]:
    placed = aligned(days, values, columns, dates)
    lost = [column.quote for column in columns if column.kind == "macro" and column not in placed]
    if lost or not placed:
        raise DataError(
            f"No value of {lost[0] if lost else 'the surveys'} was known within {STALE_DAYS} days before a date of the "
            f"quotes, which run from {dates[0].date()} to {dates[-1].date()}. Leave it out, or give other dates."
        )
    return placed


def _merged(column: Column, dates: pd.DatetimeIndex, old: Array, new: Array) -> Array:
    if len(clash := np.flatnonzero(np.abs(old - new) > 1e-8)):
        row, name = clash[0], f"{column.tenor} {column.kind}" if traded([column])[0] else label_columns([column])[0]
        raise DataError(
            f"Two sources give the {name} quote on {dates[row].date()}, as {100 * old[row]:.8g}% and "
            f"{100 * new[row]:.8g}%. Select that column from only one of them."
        )
    return np.where(np.isnan(new), old, new)


def resampled(panel: Parts, rule: str, day: str | None, how: str) -> Parts:
    days, everything, columns, notes = panel
    quotes = traded(columns)
    dates, values = days, everything[:, quotes] if quotes.any() else everything
    rule = choose("The resampling rule", "yearly" if rule == "annual" else rule, list(_PERIODS))
    how = choose("how", how, ("last", "mean"))
    code, on, keep = _PERIODS[rule], "", np.isfinite(values).any(axis=1)
    if not keep.any():
        raise DataError("The panel has no quote to resample.")
    if day is not None:
        if rule != "weekly":
            raise SettingError(f"day applies to weekly resampling, not to {rule}.")
        name = WEEKDAYS[number := weekday("day", day)].title()
        code, on = f"W-{name[:3].upper()}", f" on {name}s"
        keep &= dates <= dates[-1] - pd.Timedelta(days=(dates[-1].weekday() - number) % 7)
        if not keep.any():
            raise DataError(f"The panel ends before its first {name}.")
    dates, values = dates[keep], values[keep]
    periods = dates.to_period(code).asi8
    ends = np.flatnonzero(np.append(np.diff(periods), 1))
    result = pd.DataFrame(values).groupby(periods).agg(how).to_numpy()
    note = f"Resampled {rule}{on}: the {how} quotes of each period"
    if how == "last" and (earlier := int((np.isnan(values[ends]) & np.isfinite(result)).sum())):
        note += f", {earlier:,} of them from an earlier day than their row's date"
    found = dict(zip(compress(columns, quotes), result.T, strict=False))
    found |= aligned(days, everything[:, ~quotes], list(compress(columns, ~quotes)), dates[ends])
    return dates[ends], np.column_stack(list(found.values())), tuple(found), (*notes, f"{note}.")
