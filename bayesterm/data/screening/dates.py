"""Dates at either end of a panel that belong elsewhere, as those with a mistyped year do."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesterm.data.columns import traded
from bayesterm.data.panel import Panel
from bayesterm.data.screening.curves import BP, Suspect
from bayesterm.numerics.types import Indices

_LEAST_DATES = 8

_FAR_DAYS, _FAR_STEPS = 90, 6
"""Dates are far from the others beyond a gap that is longer than both."""

_MOST_STRANDED = 3
"""So few far dates are suspect by themselves. More are a stretch of data, unless they would fill a hole."""

_HOLE_STEPS, _HOLIDAY_DAYS = 1.5, 20
"""A hole is a gap of over so many steps. A gap that is no longer than a holiday cuts no dates off."""

_LEAST_JUMP, _BETTER_FIT = 25 * BP, 3.0
"""Dates that are not far must jump by this much where they stand, and by so many times less in the hole."""


def stranded_dates(panel: Panel) -> Iterator[Suspect]:
    """The first or last dates, if a gap cuts them off or they fill a hole in another year. They may be right."""
    quoted = np.isfinite(panel.values) & traded(panel.columns)
    if len(rows := np.flatnonzero(quoted.any(axis=1))) < _LEAST_DATES:
        return
    days = (panel.dates[rows[1:]] - panel.dates[rows[:-1]]).days.to_numpy()
    step, long_step = np.quantile(days, [0.5, 0.9], method="lower")  # irregular dates set their own measure
    for split in {0, len(days) - 1, *np.flatnonzero(days > max(_HOLIDAY_DAYS, _HOLE_STEPS * long_step))}:
        few, rest = sorted([rows[split + 1 :], rows[: split + 1]], key=len)
        far, jump = days[split] > max(_FAR_DAYS, _FAR_STEPS * long_step), _distance(panel, *rows[split : split + 2])
        fitting = [
            date
            for date, misfit in _holes(panel, few, rest, _HOLE_STEPS * step)
            if (far and len(few) > _MOST_STRANDED) or jump > max(_LEAST_JUMP, _BETTER_FIT * misfit)
        ]
        if fitting:
            reason = f"the panel has a hole at {fitting[0].date()} that fits, so the year may be mistyped"
        elif far and len(few) <= _MOST_STRANDED:
            reason = f"{days[split]:,} days from the other dates, so the date may be mistyped"
        else:
            continue
        yield Suspect(tuple((int(i), int(j)) for i in few for j in np.flatnonzero(quoted[i])), reason, clear=False)


def _holes(panel: Panel, few: Indices, rest: Indices, least_days: float) -> Iterator[tuple[pd.Timestamp, float]]:
    """Where the `few` rows, moved by whole years, fall between two of the `rest`, and their jump there."""
    dates, first, last = panel.dates[rest], panel.dates[few[0]], panel.dates[few[-1]]
    for year in range(dates[0].year, dates[-1].year + 1):
        shift = pd.DateOffset(years=year - first.year)
        after = int(dates.searchsorted(first + shift))
        inside = 0 < after < len(dates) and last + shift < dates[after]
        if inside and (dates[after] - dates[after - 1]).days > least_days:
            misfit = max(_distance(panel, rest[after - 1], few[0]), _distance(panel, few[-1], rest[after]))
            yield first + shift, misfit


def _distance(panel: Panel, one: int, other: int) -> float:
    """The median gap between two rows' quotes, or NaN if they share no column."""
    differences = np.abs(panel.values[one] - panel.values[other])[traded(panel.columns)]
    return float(np.median(shared)) if len(shared := differences[np.isfinite(differences)]) else np.nan
