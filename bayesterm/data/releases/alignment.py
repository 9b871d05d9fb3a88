"""Putting releases on the dates of quotes, never on one before they were known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesterm.data.columns import Column
from bayesterm.numerics.types import Array, Indices

STALE_DAYS = 45
"""A release that would wait longer than this for a date is left out."""

_LITTLE = 0.05


def month_turns(days: pd.DatetimeIndex) -> Indices:
    """The turn of a month that is nearest to each day, as a count of months."""
    return np.asarray(12 * days.year + days.month + (days.day > 15))


def survey_column(start: float, length: float, quote: str) -> Column | None:
    """For a period of `length` months that begins `start` months ahead; None if more than a little of it has passed."""
    if start < -_LITTLE * length:
        return None
    return Column("survey", length / 12, expiry=max(round(start, 9), 0) / 12, quote=quote)


def by_horizon(found: dict[Column, Array]) -> dict[Column, Array]:
    """Surveys in order of their periods' ends, then macro series as they came."""
    return dict(sorted(found.items(), key=lambda pair: pair[0].expiry + pair[0].maturity or np.inf))


def aligned(
    days: pd.DatetimeIndex, values: Array, columns: Sequence[Column], dates: pd.DatetimeIndex
) -> dict[Column, Array]:
    """Releases (days, columns), each on the first of the `dates` that is not before it. Of several, the last stands.

    A survey keeps its calendar period, so on a later date it may belong to a column that looks less far ahead.
    """
    found: dict[Column, Array] = {}
    places = dates.searchsorted(days)
    # Nothing is published on a weekend: a macro series so dated means its month's end, which markets put on Friday.
    friday = dates.searchsorted(days - pd.to_timedelta(np.maximum(days.day_of_week - 4, 0), "D"))
    weekday_places = np.where(days.isin(dates), places, friday)
    stamps, turns, day_turns = dates.to_numpy(), month_turns(dates), month_turns(days)
    latest = days.to_numpy() + np.timedelta64(STALE_DAYS, "D")
    for row, j in np.argwhere(np.isfinite(values)):
        given = columns[j]
        place = (weekday_places if given.kind == "macro" else places)[row]
        if place == len(dates) or stamps[place] > latest[row]:
            continue
        delay = turns[place] - day_turns[row] if given.kind == "survey" else 0
        if column := survey_column(12 * given.expiry - delay, 12 * given.maturity, given.quote) if delay else given:
            if column not in found:
                found[column] = np.full(len(dates), np.nan)
            found[column][place] = values[row, j]
    order = {column: found[column] for column in columns if column in found}
    return by_horizon(order | found)
