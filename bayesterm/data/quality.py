"""Gaps in a panel, and quotes that look wrong. Nothing here changes the data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesterm.data.clock import spacing
from bayesterm.data.panel import Panel
from bayesterm.data.parsing.units import unit_changes
from bayesterm.data.screening import described, find_suspects

_SHOWN = 5


def coverage(panel: Panel) -> pd.DataFrame:
    """For each column: its convention, first and last quote, quotes, cells missing in between, and range (decimals)."""
    rows = []
    for label, column, values in zip(panel.labels, panel.columns, panel.values.T, strict=True):
        quoted = np.flatnonzero(np.isfinite(values))
        row: dict[str, object] = {"column": label, "convention": column.convention, "quotes": len(quoted)}
        if len(quoted):
            row |= {"first": str(panel.dates[quoted[0]].date()), "last": str(panel.dates[quoted[-1]].date())}
            row |= {"missing": int(np.ptp(quoted)) + 1 - len(quoted)}
            row |= {"low": np.nanmin(values), "high": np.nanmax(values)}
        rows.append(row)
    return pd.DataFrame(rows, columns=["column", "convention", "first", "last", "quotes", "missing", "low", "high"])


def gaps(panel: Panel) -> list[str]:
    """Stretches without a quote, in the whole panel or in one column, that are longer than a holiday."""
    if len(panel := panel._quotes) < 3:
        return []
    days = panel.dates.to_numpy().astype("datetime64[D]")
    apart = np.diff(days).astype(int)
    longest = max(11, (4 if spacing(days)[0] == "irregular" else 1.6) * np.median(apart))
    found = [(apart[t], f"No date between {days[t]} and {days[t + 1]}.") for t in np.flatnonzero(apart > longest)]
    for label, values in zip(panel.labels, panel.values.T, strict=True):
        rows = np.flatnonzero(np.isfinite(values))
        lengths = np.diff(days[rows]).astype(int)
        for k in np.flatnonzero((lengths > longest) & (np.diff(rows) > 1)):
            found.append((lengths[k], f"{label} has no quote between {days[rows[k]]} and {days[rows[k + 1]]}."))
    return _worst(found, "gaps")


def suspects(panel: Panel) -> list[str]:
    """Changes of unit, stale columns, and what a fit would set aside or refuse, in sentences."""
    screen = [
        f"A fit {'sets aside' if one.clear else 'refuses'} {described(panel, one)}." for one in find_suspects(panel)
    ]
    return [*unit_changes(panel.dates, panel.values, panel.columns), *_stale(panel), *screen]


def _stale(panel: Panel) -> list[str]:
    """Each column's longest run of one value, if it is long, and longer than its usual rate of repeats explains."""
    found = []
    for label, values in zip(panel.labels, panel.values.T, strict=True):
        rows = np.flatnonzero(np.isfinite(values))
        if len(rows) < 5:
            continue
        edges = np.flatnonzero(np.diff(values[rows], prepend=np.nan, append=np.nan) != 0)
        runs = np.diff(edges)
        k = runs.argmax()
        repeats = (len(rows) - runs[k] - len(runs) + 2) / (len(rows) - runs[k] + 2)
        if len(runs) == 1 or (runs[k] >= 8 and len(rows) * repeats ** (runs[k] - 1) < 0.01):
            first, last = (panel.dates[rows[i]].date() for i in (edges[k], edges[k + 1] - 1))
            level = f"{100 * values[rows[edges[k]]]:.6g}%"
            found.append(
                (runs[k], f"{label} may be stale: it stays at {level} for {runs[k]} quotes, {first} to {last}.")
            )
    return _worst(found, "stale columns")


def _worst(found: Sequence[tuple[float, str]], what: str) -> list[str]:
    lines = [line for _, line in sorted(found, key=lambda item: -item[0])]
    return lines[:_SHOWN] + ([f"There are {len(lines) - _SHOWN:,} lesser {what}."] if len(lines) > _SHOWN else [])
