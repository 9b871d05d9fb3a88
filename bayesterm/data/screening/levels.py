"""Quotes whose level gives them away: zeros that stand for no quote, and kinks in a curve that has no past."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesterm.data.screening.curves import BP, Curve, Suspect, outside
from bayesterm.numerics.types import Array, Indices

_ROW_OF_ZEROS = 5 * BP
"""Three or more zeros and nothing else are no curve, if one of the maturities is this far from zero around them."""

_LONE_ZERO = 25 * BP
"""A zero is no quote if the dates beside it and the maturities beside it are all this far from zero, on one side."""

_KINK_FLOOR, _KINK_FLOOR_BY_DISTANCE = 55 * BP, 120 * BP
"""How far a quote may lie off its neighbours, and what that gains with the square of the log distance to the nearer."""

_CLEAR_KINK = 2.0
_FRESH_YEARS = 0.3
"""A quote within so many years of the previous one is judged by its move, and not by the curve's shape."""


def zeros(curve: Curve) -> Iterator[Suspect]:
    """Exact zeros that fill a holiday, or a maturity that was not quoted, however many follow one another."""
    is_zero = curve.levels == 0
    if not is_zero.any():
        return
    distances = np.zeros(is_zero.shape)
    runs = [(column, rows) for column in range(len(curve.places)) for rows in _runs_of_zeros(curve, column, distances)]
    filled = (is_zero.sum(axis=1) >= 3) & (is_zero == np.isfinite(curve.levels)).all(axis=1)
    others = np.where(is_zero, np.nan, curve.levels)
    for row in np.flatnonzero(filled & (distances.max(axis=1) > _ROW_OF_ZEROS)):
        yield curve.suspect([int(row)], np.flatnonzero(is_zero[row]), "a row of zeros", clear=True)
    for column, rows in runs:
        limit, rows = _LONE_ZERO * curve.allowance(column), rows[np.isfinite(curve.levels[rows, column])]
        near = np.abs(outside(0.0, curve.nearby(others[rows], column)[0])) <= limit
        if len(rows) and distances[rows[0], column] > limit and near.mean() < 0.5:
            yield curve.suspect(rows, [column], "zero, far from the quotes around it", clear=True)


def _runs_of_zeros(curve: Curve, column: int, distances: Array) -> Iterator[Indices]:
    """The rows of each run. `distances` gets how far they are from the quotes around the run, or ∞ if none is."""
    rows = np.flatnonzero(np.isfinite(curve.levels[:, column]))
    levels = np.r_[np.nan, curve.levels[rows, column], np.nan]
    for start, end in np.flatnonzero(np.diff(levels == 0)).reshape(-1, 2):
        distances[rows[start:end], column] = np.nan_to_num(np.abs(outside(0.0, levels[[start, end + 1]])), nan=np.inf)
        yield rows[start:end]


def kinks(curve: Curve) -> Iterator[Suspect]:
    """Quotes of the last date that have no recent one before them, and lie off the curve through the others."""
    last = replace(curve, levels=curve.levels[-1:].copy())
    recent = curve.levels[:-1][curve.times[:-1] > curve.times[-1] - _FRESH_YEARS]
    judged = np.flatnonzero(~np.isfinite(recent).any(axis=0))
    while (strengths := _kink_strengths(last, last.levels, judged)).max(initial=0) >= 1:
        # A wrong quote makes its neighbours look wrong too. Without the wrong one, the curve is the smoothest.
        kinked = np.flatnonzero(strengths >= 1)
        without = [np.where(np.arange(len(curve.places)) == judged[k], np.nan, last.levels) for k in kinked]
        left = [_kink_strengths(last, levels, judged).sum() for levels in without]
        outlying = np.abs(last.levels[0, judged[kinked]] - np.nanmedian(last.levels))  # this decides a tie
        worst = kinked[np.lexsort([-outlying, left])[0]]
        last.levels[0, judged[worst]] = np.nan
        # Any two quotes make a curve, so it takes three others to show which one is wrong.
        clear = bool(strengths[worst] >= _CLEAR_KINK and np.isfinite(last.levels).sum() >= 3)
        yield curve.suspect([len(curve.times) - 1], [judged[worst]], "far off the curve of the other maturities", clear)


def _kink_strengths(curve: Curve, levels: Array, columns: Indices) -> Array:
    """For those columns of one row (1, columns), the distance from the nearby maturities over its limit."""
    strengths = np.zeros(len(columns))
    for k, column in enumerate(columns):
        ((near, far),), ((to_near, to_far),) = curve.nearby(levels, column)
        if to_near * to_far > 0 and to_near != to_far:  # an end of the curve may go on in a straight line
            far = near + (near - far) * to_near / (to_far - to_near)
        limit = (_KINK_FLOOR + _KINK_FLOOR_BY_DISTANCE * to_near**2) * curve.allowance(column)
        strengths[k] = np.abs(outside(levels[0, column], np.array([near, far]))) / limit if np.isfinite(far) else 0
    return np.nan_to_num(strengths)
