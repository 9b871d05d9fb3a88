"""The part of a file's dates and columns that says nearly as much as the whole, and is quick to fit."""

from dataclasses import replace

import numpy as np

from bayesterm.data.columns import CREDIT_KINDS, OPTION_KINDS, RATE_KINDS
from bayesterm.data.panel import Panel
from bayesterm.numerics.indices import spread

THINNED = "Thinned"
"""The first word of the notes that say what was left out."""

_MOST_DATES, _MOST_COLUMNS, _LEAST_COLUMNS, _NEAR = 520, 10, 6, 1.25
_BENCHMARKS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10])
"""Beyond ten years a long file's columns start late, and three factors often miss their volatility."""


def fewer_dates(panel: Panel) -> Panel:
    """Of too many dates, each week's last, or each month's if those are still too many. It keeps the whole span."""
    if len(panel) <= _MOST_DATES:
        return panel
    rule = "weekly" if len(panel.resample("weekly")) <= _MOST_DATES else "monthly"
    if len(thinned := panel.resample(rule)) == len(panel):
        return panel
    note = f"{THINNED} from {len(panel):,} dates to {rule} ones; --resample daily keeps all."
    return replace(thinned, notes=(*thinned.notes, note))


def fewer_columns(panel: Panel) -> Panel:
    """Of each curve with too many maturities, those nearest to the benchmarks. Options and all else stay."""
    curves: dict[str, list[int]] = {}
    for j, column in enumerate(panel.columns):
        if column.kind in (*RATE_KINDS, *CREDIT_KINDS):
            curves.setdefault(f"{column.kind} {column.convention}", []).append(j)
    kept = np.ones(len(panel.columns), dtype=bool)
    for places in map(np.array, curves.values()):
        if len(places) > _MOST_COLUMNS:
            kept[places] = False
            kept[places[_telling(panel.maturities[places], np.isfinite(panel.values[:, places]).sum(axis=0))]] = True
    note = f"{THINNED} from {len(kept):,} columns to {kept.sum()}; --maturities picks others, and --all-columns all."
    return _keeping(panel, kept, note)


def without_options(panel: Panel) -> Panel:
    kept = np.array([column.kind not in OPTION_KINDS for column in panel.columns])
    note = f"{THINNED} by its {(~kept).sum()} options, which take minutes to fit; --model auto keeps them."
    return _keeping(panel, kept, note) if kept.any() else panel


def _keeping(panel: Panel, kept: np.ndarray, note: str) -> Panel:
    if kept.all():
        return panel
    thinned = replace(panel._take(np.flatnonzero(kept).tolist()), notes=(*panel.notes, note))
    return thinned._rows(np.isfinite(thinned.values).any(axis=1), "The columns that were kept have no quote.")


def _telling(years: np.ndarray, quotes: np.ndarray) -> np.ndarray:
    """Places among maturities with so many quotes each. A curve that meets few benchmarks gives evenly spread ones."""
    full = np.flatnonzero(quotes >= np.median(quotes) / 2)
    full = full[np.argsort(years[full])]
    distance = np.abs(np.log(years[full, None] / _BENCHMARKS))
    nearest = np.unique(distance.argmin(axis=0)[distance.min(axis=0) <= np.log(_NEAR)])
    return full[nearest if len(nearest) >= _LEAST_COLUMNS else spread(len(full), len(_BENCHMARKS))]
