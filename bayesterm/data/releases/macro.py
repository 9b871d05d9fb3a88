"""Macro series, as decimals that are dated by the day on which they were known."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesterm.data.assemble import Options, Parts
from bayesterm.data.columns import Column
from bayesterm.data.frames import dated_numbers
from bayesterm.data.parsing import units
from bayesterm.data.tenors import to_years
from bayesterm.errors import DataError, SettingError

type Lag = float | str | Mapping[str, float | str] | None
"""From the end of the period that a value describes to its publication: for all series, or for some by name."""

_USUAL_LAGS = {1: "35D", 3: "55D"}
"""By the months in a period. The slowest of the usual monthly series, US PCE inflation, takes up to 33 days."""

_LEAST_SPREAD, _MOST_SPREAD, _MOST_MEAN = 5e-4, 0.2, 1.2


def macro_parts(frame: pd.DataFrame, options: Options, lag: Lag) -> Parts:
    """The parts of a panel from a frame of dates x named series."""
    if unused := [name for name, value in vars(options).items() if value is not None and name != "unit"]:
        raise SettingError(f"{unused[0]} does not apply to macro series. Leave it out.")
    if isinstance(getattr(frame, "index", None), pd.PeriodIndex) and frame.index.freqstr[0] in "MQ":
        frame = frame.to_timestamp()
    labels, days, values, signs, notes = dated_numbers(frame)
    columns = tuple(Column("macro", 0, quote=str(name)) for name in labels)
    names = [column.quote for column in columns]
    if isinstance(lag, Mapping) and (unknown := [name for name in lag if name not in names]):
        raise SettingError(f"lag names {unknown[0]!r}, which is none of the series: {', '.join(names)}.")
    found = []
    for name, column, sign in zip(names, values.T, signs, strict=True):
        series = pd.Series(column, pd.DatetimeIndex(days), name=name).dropna().sort_index()
        if len(repeated := series.index[series.index.duplicated()]):
            raise DataError(f"{name} has several values on {repeated[0].date()}. Keep one.")
        series_lag = lag.get(name) if isinstance(lag, Mapping) else lag
        found.append(_when_known(_in_decimals(series, options.unit or sign, notes), series_lag, notes))
    table = pd.concat(found, axis=1, sort=True)
    return pd.DatetimeIndex(table.index), table.to_numpy(), columns, tuple(notes)


def _in_decimals(series: pd.Series, unit: str, notes: list[str]) -> pd.Series:
    """The default priors suit a rate or a ratio that moves by about a percentage point."""
    name, top = series.name, series.abs().max()
    if series.empty or np.isinf(top):
        raise DataError(f"{name} has {'no' if series.empty else 'an infinite'} value. Correct it, or leave it out.")
    if not unit:
        if top <= 1 and series.std() > _MOST_SPREAD / 4:
            raise DataError(f"The unit of {name} is unclear: its largest value is {top:.3g}. Set unit.")
        unit = "percent" if top > 1 else "decimal"
        notes.append(f"Unit of {name} taken as {unit}; unit overrides this.")
    values = pd.Series(units.to_decimals(series.to_numpy(), unit), series.index, name=name)
    time = pd.Series(range(len(values)), values.index)
    trends = len(values) > 24 and values.min() > 0.1 and abs(values.corr(time)) > 0.95
    if trends or abs(values.mean()) > _MOST_MEAN or values.std() > _MOST_SPREAD:
        raise DataError(
            f"Read as {unit}, {name} runs from {values.min():,.1%} to {values.max():,.1%}, like a level or an index. "
            "A macro factor must revert to a mean: give a growth rate, a gap or a ratio, and check unit."
        )
    if len(values) > 12 and values.std() < _LEAST_SPREAD:
        raise DataError(f"Read as {unit}, {name} hardly moves. Check unit, or give it as a yearly rate.")
    return values


def _when_known(series: pd.Series, lag: float | str | None, notes: list[str]) -> pd.Series:
    """Dates that are all the first of a month name months or quarters, as statistical offices write them."""
    days, name = pd.DatetimeIndex(series.index), series.name
    months = int(np.gcd.reduce(np.diff(12 * days.year + days.month))) if (days.day == 1).all() else 0
    if lag in (0, "0") or (lag is None and not months):
        notes.append(f"The dates of {name} are taken as the days on which it was known. If it came later, set lag.")
        return series
    if lag is None and months not in _USUAL_LAGS:
        raise DataError(f"{name} has a value every {months} months. Set lag to the wait for its publication.")
    lag = _USUAL_LAGS[months] if lag is None else lag
    try:
        years = to_years(lag)
    except SettingError:
        years = np.inf
    if years >= 1:
        raise SettingError(f"lag cannot be {lag!r}. Give 0, or a time under a year, such as '20D', '6W' or '1M'.")
    whole = abs(12 * years - round(12 * years)) < 1e-9
    wait = pd.DateOffset(months=round(12 * years)) if whole else pd.DateOffset(days=round(365 * years))
    period = {0: "its date", 1: "its month's end", 3: "its quarter's end"}.get(months, "its period's end")
    notes.append(f"Each value of {name} counts as known {lag} after {period}; lag overrides this.")
    known = series.set_axis((days + pd.offsets.MonthEnd(months) if months else days) + wait)
    return known[~known.index.duplicated(keep="last")]
