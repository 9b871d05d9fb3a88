"""The curves through a panel's rates on many dates at once, with the doubt about what is not quoted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesterm.data.columns import Column
from bayesterm.errors import DataError
from bayesterm.numerics.types import Array
from bayesterm.pricing.curves import Schedule
from bayesterm.pricing.matching.market import SMOOTH, MarketCurve, natural_spline, one_a_maturity, repricing_heights

_LONGEST_SURE_START = 0.6
"""Years. Before a first quote that is shorter, the spline has no band."""
_START_DOUBT = (0.0012, 0.002)
"""The standard deviation of the short rate: a constant, and a part for each year to the first quote."""
_WIDEST_SURE_GAP = 4.5
"""The ratio of two neighbouring maturities up to which the spline between them has no band."""
_GAP_DOUBT = 0.0004
"""The standard deviation of the yield in the middle of a wider gap, per squared logarithm of that ratio."""
_ROOM = 2.5
"""Near a lower bound, the standard deviations shrink until the bound is this many of them away."""
_SMALL = 0.01
"""The share of a missing quote's doubt at which its effect on the curve is measured."""


def curves_by_date(
    columns: Sequence[Column], dates: pd.DatetimeIndex, values: Array, doubts: Array, bound: Array | None = None
) -> MarketCurve:
    """The smooth curves through rates (dates, columns), under any lower `bound` (dates).

    Some rates may be estimates, whose `doubts` (dates, columns, 3) load on three normal scores. Of two rates at one
    maturity the curves take the first. One date follows its calendar, and several an average day's.
    """
    day = dates[0].date() if len(dates) == 1 else None
    schedule = Schedule(columns, day)
    leading, ends = one_a_maturity(columns, schedule.ends)
    knots = np.r_[0, ends]

    def solved(quotes: Array, added: Array | float = 0.0) -> Array:
        return repricing_heights(schedule, leading, ends, quotes.T, natural_spline, added)

    if (failed := np.isnan(heights := solved(values)).any(axis=0)).any():
        raise DataError(
            f"No discount curve fits the rates of {dates[failed][0].date()}: a discount factor would be negative. "
            "Check those quotes, or give matched=False for the factors' own curve."
        )
    yields, moves = -heights[1:] / ends[:, None], np.zeros((*heights.shape, 5))
    for k in np.flatnonzero(doubts.any(axis=(0, 1))):
        moves[..., k] = (solved(values + _SMALL * doubts[..., k]) - heights) / _SMALL
    sizes = _gap_doubts(ends, yields, bound)
    if sizes.any():  # where a gap holds payments, the knots make up for its bulge, to second order in the score
        up, down = (solved(values, sign * _bulges(ends, schedule.times) @ sizes) for sign in (1, -1))
        moves[..., 3], moves[..., 4] = (up - down) / 2, (up + down) / 2 - heights
    of_knots = natural_spline(knots, np.nan_to_num(moves))

    def doubt(times: Array) -> Array:
        return of_knots(times) + (_bulges(ends, times) @ sizes)[..., None] * np.eye(5)[3]

    curve = MarketCurve(
        natural_spline(knots, heights),
        ends[-1],
        SMOOTH,
        doubt if sizes.any() or doubts.any() else None,
        None if bound is None else np.minimum(bound, yields.min(axis=0)),
    )

    def by_day(k: int) -> MarketCurve:
        return curves_by_date(columns, dates[[k]], values[[k]], doubts[[k]], None if bound is None else bound[[k]])

    return curve if day else replace(curve, by_day=by_day)


def _gap_doubts(ends: Array, yields: Array, bound: Array | None) -> Array:
    """(ends, dates): the largest standard deviation of the zero yields in the gap before each of the ends."""
    ratios = ends[1:] / ends[:-1]
    first = (_START_DOUBT[0] + _START_DOUBT[1] * ends[0]) * (ends[0] > _LONGEST_SURE_START)
    sizes = np.r_[first, _GAP_DOUBT * np.log(ratios) ** 2 * (ratios > _WIDEST_SURE_GAP)][:, None]
    levels = (yields + np.vstack([yields[:1], yields[:-1]])) / 2
    return sizes + 0 * levels if bound is None else np.minimum(sizes, np.maximum(levels - bound, 0) / _ROOM)


def _bulges(ends: Array, times: Array) -> Array:
    """(times, ends): the change in log P when the yields of one gap rise by up to 1. It is flat at the gap's quotes."""
    before = np.maximum(1 - times / ends[0], 0) ** 1.5
    place = np.log(np.maximum(times, 1e-12)[:, None] / ends[:-1]) / np.log(ends[1:] / ends[:-1])
    return -times[:, None] * np.c_[before, np.sin(np.pi * place) ** 2 * (place > 0) * (place < 1)]
