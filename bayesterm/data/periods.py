"""Calendar periods: weekdays by name, and the days that a year or month spans."""

import datetime

import numpy as np
import pandas as pd

from bayesterm.data.columns import choose
from bayesterm.errors import SettingError

type DateLike = str | int | datetime.date | np.datetime64
"""A day, or a whole year or month such as 1987 or "1987-06"."""

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def weekday(option: str, name: str) -> int:
    """The number, from 0 for Monday, of a weekday's name or its first three letters."""
    spelled = next((day for day in WEEKDAYS if day[:3] == str(name).lower()), name)
    return WEEKDAYS.index(choose(option, spelled, WEEKDAYS))


def span(date: DateLike) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last day that a year, a month or a date covers."""
    try:
        if isinstance(date, str | int | np.integer):
            text = str(date).strip()
            if text[:4].isdecimal():  # year first, so that day and month cannot be mistaken
                period = pd.Period(text)
                return period.start_time.normalize(), period.end_time.normalize()
        elif not isinstance(date, float):
            day = pd.Timestamp(date).tz_localize(None).normalize()
            return day, day
    except (ValueError, TypeError, AttributeError):
        pass
    raise SettingError(f"{date!r} is not a date. Write it as 1987, 1987-06 or 1987-06-30.")


def one_day(date: DateLike) -> pd.Timestamp:
    """A date that is neither a whole month nor a year."""
    first, last = span(date)
    if first != last:
        raise SettingError(f"{date!r} is not one day. Write it as 1987-06-30.")
    return first
