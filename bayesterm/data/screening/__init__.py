"""The screen for mistakes in the quotes, which every fit, update and match goes through."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesterm.data.assemble import listing
from bayesterm.data.columns import RATE_KINDS, Column, choose
from bayesterm.data.panel import Panel
from bayesterm.data.parsing.units import unit_changes
from bayesterm.data.screening.curves import Suspect, curves_of
from bayesterm.data.screening.dates import stranded_dates
from bayesterm.data.screening.jumps import curve_jumps, lone_jumps
from bayesterm.data.screening.levels import kinks, zeros
from bayesterm.errors import DataError, DataWarning, warn
from bayesterm.numerics.types import Array

SET_ASIDE = "Set aside as missing"
"""A panel's notes on the quotes that the screen took out start with these words."""

_MOST_NAMED = 10
_KEEP = 'If the quotes are right, pass suspects="keep".'


def screened(panel: Panel, suspects: str = "auto") -> Panel:
    """The panel with its clear mistakes missing, and named in its notes and in a warning.

    Quotes that look wrong but could be a real move raise a DataError. With `suspects="keep"` nothing is checked.
    """
    if keeps(suspects) or not isinstance(panel, Panel):  # whoever takes the panel refuses anything else
        return panel
    cleaned = _without(panel, find_suspects(panel))
    if changes := unit_changes(cleaned.dates, cleaned.values, cleaned.columns):
        raise DataError(f"{changes[0]} Give all quotes in one unit. {_KEEP}")
    return cleaned


def screened_after(panel: Panel, fitted: Panel, suspects: str) -> Panel:
    """A panel that goes on from a `fitted` one, with its later dates screened.

    On a fitted date, a mistake that the fit set aside is set aside again, and one that the fit kept stays. One that
    only the later dates reveal is already in the posterior, so it raises a DataError.
    """
    if not panel.dates[: len(fitted)].equals(fitted.dates):  # the caller refuses that
        return panel
    found, values = find_suspects(panel), panel.values.copy()
    for row, column in _cells(found):
        if row < len(fitted):
            values[row, column] = fitted.values[row, column]
    panel = replace(panel, values=values)
    if keeps(suspects):
        return panel
    unjudged = {cell for cell in _cells(found) if cell[0] < len(fitted) and np.isfinite(values[cell])}
    if unjudged and (revealed := _within(found, unjudged - _cells(find_suspects(fitted)))):
        raise DataError(
            f"With the new dates, quotes that were fitted look wrong: {_named(panel, revealed)}. "
            f"Fit all the dates again. {_KEEP}"
        )
    return _without(panel, _within(found, {cell for cell in _cells(found) if cell[0] >= len(fitted)}))


def screened_day(panel: Panel, row: int, history: Panel | None, suspects: str) -> Panel:
    """One date of the panel, screened in the light of its other dates and of the `history` before them."""
    day = replace(panel, dates=panel.dates[[row]], values=panel.values[[row]])
    if keeps(suspects):
        return day
    if history and (earlier := history.dates < panel.dates[0]).any():
        past = np.column_stack([_past_quotes(history, column)[earlier] for column in panel.columns])
        panel = replace(panel, dates=history.dates[earlier].append(panel.dates), values=np.r_[past, panel.values])
        row += len(past)
    found = _within(_wrong_quotes(panel), {(row, column) for column in range(len(panel.columns))})
    return _without(day, [replace(one, cells=tuple((0, column) for _, column in one.cells)) for one in found])


def _past_quotes(history: Panel, column: Column) -> Array:
    """The column's own quotes, or else for a rate those of another kind of rate of the same maturity."""
    rates = [past for past in history.columns if past.kind in RATE_KINDS and column.kind in RATE_KINDS]
    alike = [column] if column in history.columns else [past for past in rates if past.maturity == column.maturity]
    return history.values[:, history.columns.index(alike[0])] if alike else np.full(len(history), np.nan)


def keeps(suspects: str) -> bool:
    return choose("suspects", suspects, ("auto", "keep")) == "keep"


def find_suspects(panel: Panel) -> list[Suspect]:
    """Wrong dates and wrong quotes, the latest first."""
    return sorted([*stranded_dates(panel), *_wrong_quotes(panel)], key=lambda one: -one.last_row)


def _wrong_quotes(panel: Panel) -> list[Suspect]:
    rules = zeros, lone_jumps, curve_jumps, kinks
    return [one for curve in curves_of(panel) for rule in rules for one in rule(curve) if one.cells]


def _cells(found: Sequence[Suspect]) -> set[tuple[int, int]]:
    return {cell for one in found for cell in one.cells}


def _within(found: Sequence[Suspect], cells: set[tuple[int, int]]) -> list[Suspect]:
    """The suspects that have any of those cells, with only those."""
    return [replace(one, cells=kept) for one in found if (kept := tuple(cell for cell in one.cells if cell in cells))]


def _without(panel: Panel, found: Sequence[Suspect]) -> Panel:
    """The panel without those quotes, if all are clear mistakes."""
    if doubtful := [one for one in found if not one.clear]:
        raise DataError(
            f"Some quotes look wrong, but could be real: {_named(panel, doubtful)}. "
            f"Correct them, or leave them out. {_KEEP}"
        )
    if not found:
        return panel
    values = panel.values.copy()
    values[tuple(np.transpose(list(_cells(found))))] = np.nan
    note = f"{SET_ASIDE}: {_named(panel, found)}."
    warn(f"{note} {_KEEP}", DataWarning)
    return replace(panel, values=values, notes=(*panel.notes, note))


def _named(panel: Panel, found: Sequence[Suspect]) -> str:
    more = sum(len(one.cells) for one in found[_MOST_NAMED:])
    listed = "; ".join(described(panel, one) for one in found[:_MOST_NAMED])
    return listed + f"; and {more:,} earlier quotes, which `bayesterm inspect` lists" * bool(more)


def described(panel: Panel, suspect: Suspect) -> str:
    """Such as "5Y on 2003-05-31 (37%: a jump that is taken back, unlike the nearby maturities)"."""
    rows, columns = (sorted(set(axis)) for axis in zip(*suspect.cells, strict=True))
    first, last = (panel.dates[row].date() for row in (rows[0], rows[-1]))
    when = f"on {first}" if first == last else f"from {first} to {last}"
    if len(columns) > 1:
        every = len(suspect.cells) == np.isfinite(panel.values[rows]).sum()
        return f"{'every quote' if every else listing([panel.labels[j] for j in columns])} {when} ({suspect.reason})"
    return f"{panel.labels[columns[0]]} {when} ({100 * panel.values[rows[0], columns[0]]:.5g}%: {suspect.reason})"
