"""Model time: the years between observation dates."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesterm.errors import DataError

DAYS_A_YEAR = 365.25
CLOCKS = {"calendar": DAYS_A_YEAR * 5 / 7, "252": 252.0, "365": DAYS_A_YEAR}
"""The days that make a year on each clock. The first two count weekdays, holidays included, and the last every day."""

_WEEKS = np.array([[day not in off for day in range(7)] for off in ((5, 6), (4, 5), (6,), (5,), (4,), ())])
"""The working days, from Monday, of weeks of five, six and seven days."""
_WORKING_SHARE = 0.6
"""A day of the week is a working day if it is quoted more than this often, against the day that is quoted most."""


def steps(dates: Iterable[object], clock: str) -> np.ndarray:
    """Years between consecutive dates, shape (T - 1,).

    A period is 1/12 year, 1/52 year or one working day of the `clock` when the dates are monthly, weekly or
    business-daily, and a gap is a multiple of it. A week lasts as long with six working days as with five. Other dates
    are days/365.25 apart, as are daily ones on the clock "365".
    """
    name, counts = spacing(dates, clock)
    return counts / _per_year(name, dates, clock)


def period(dates: Iterable[object], clock: str) -> float:
    """The usual step in years: one period (three for quarterly dates, and so on), or else the median step.

    A single date counts as monthly.
    """
    name, counts = spacing(dates, clock)
    if not len(counts):
        return 1 / 12
    usual = np.median(counts) if name == "irregular" else np.gcd.reduce(counts)
    return float(usual) / _per_year(name, dates, clock)


def dates_in(years: float, dates: Iterable[object], clock: str) -> int:
    """How many dates a span of `years` usually holds. Holidays take time, and bring no date."""
    name, counts = spacing(dates, clock)
    per_date = counts[counts <= 10].mean() if (name, clock) == ("business-daily", "calendar") else 1
    return round(years / (period(dates, clock) * per_date))


def spacing(dates: Iterable[object], clock: str = "calendar") -> tuple[str, np.ndarray]:
    """The dates' frequency ("monthly", "weekly", "business-daily" or "irregular") and the periods between them.

    The periods are whole numbers, shape (T - 1,); for irregular dates they are days.
    """
    days = _days(dates)
    days_apart = np.diff(days).astype(np.int64)
    if np.isnat(days).any() or (days_apart <= 0).any():
        raise DataError("Dates must be distinct days in ascending order, with none missing.")
    if len(days_apart):
        for name, count in (("monthly", _months), ("weekly", _weeks), ("business-daily", _business_days)):
            counts = count(days, days_apart)
            if counts is not None and (name, clock) != ("business-daily", "365"):
                return name, counts
    return "irregular", days_apart


def _days(dates: Iterable[object]) -> np.ndarray:
    return pd.DatetimeIndex(dates).tz_localize(None).to_numpy().astype("datetime64[D]")


def _per_year(frequency: str, dates: Iterable[object], clock: str) -> float:
    if frequency == "business-daily":
        return CLOCKS[clock] * (int(_working_week(_days(dates)).sum()) / 5)
    return {"monthly": 12, "weekly": 52}.get(frequency, DAYS_A_YEAR)


def _months(days: np.ndarray, days_apart: np.ndarray) -> np.ndarray | None:
    """Months between dates that keep to one part of the month, such as its last business day."""
    if np.median(days_apart) < 15 or (len(days_apart) > 1 and (days_apart == 28).all()):
        return None
    months = days.astype("datetime64[M]")
    into = (days - months).astype(np.int64) + 0.5
    length = ((months + np.timedelta64(1, "M")).astype("datetime64[D]") - months).astype(np.int64)
    position = months.astype(np.int64) + into / length
    phase = np.angle(np.exp(2j * np.pi * position[:-1]).sum()) / (2 * np.pi)
    nearest = np.rint(position - phase)
    near = np.abs(position - phase - nearest) <= 0.17
    return _on_grid(nearest.astype(np.int64), months.astype(np.int64), near, 0.9)


def _weeks(days: np.ndarray, days_apart: np.ndarray) -> np.ndarray | None:
    """Weeks between dates that keep to one weekday, but for slips around holidays."""
    if np.median(days_apart) < 4:
        return None
    number = days.astype(np.int64) + 3  # Mondays are multiples of 7
    weekday = np.bincount(number % 7).argmax()
    nearest = (number - weekday + 3) // 7
    slip = np.abs(number - weekday - 7 * nearest)
    ending = (number - weekday + 6) // 7
    for periods in (number // 7, ending):
        for near, share in ((slip == 0, 0.66), (slip <= 1, 0.9)):
            counts = _on_grid(nearest, periods, near, share)
            if counts is not None and (np.median(counts) < 2 or (slip == 0).mean() >= 0.9):
                return counts
    return None


def _on_grid(nearest: np.ndarray, calendar: np.ndarray, near: np.ndarray, share: float) -> np.ndarray | None:
    """Periods between dates, if each has a period of its own and at least `share` of them are `near` the grid.

    The last period may be unfinished, so its date may lie anywhere in it.
    """
    unfinished = len(near) > 2 and calendar[-1] - calendar[-2] == 1
    if (near[:-1] if unfinished else near).mean() < share:
        return None
    for index in (nearest, calendar):
        counts = np.diff(index)
        if (counts > 0).all() and (near.all() or np.median(counts) == np.gcd.reduce(counts)):
            return counts
    return None


def _working_week(days: np.ndarray) -> np.ndarray:
    """The week that suits the dates best, as a mask of shape (7,) from Monday."""
    quoted = np.bincount((days.astype(np.int64) + 3) % 7, minlength=7)
    return _WEEKS[np.argmax((_WEEKS @ (quoted - _WORKING_SHARE * quoted.max())).round(6))]


def _business_days(days: np.ndarray, days_apart: np.ndarray) -> np.ndarray | None:
    """Working days between dates that mostly follow one another, if the week has a day off.

    A holiday is a gap. A day off that has a quote is one more working day.
    """
    week = _working_week(days)
    counts = np.busday_count(days[:-1], days[1:], week) + ~np.is_busday(days[:-1], week)
    every_day = week.all() or (len(days) >= 7 and (days_apart == 1).all())
    return counts if not every_day and (counts == 1).mean() >= 0.5 else None
