"""Dates as people and programs write them."""

import calendar
import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesterm.errors import DataError

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
DATE_NAME = re.compile(
    r"(?:(?:observation|obs|as of|trade|effective|business|reference|record|curve) ?)?dates?(?:[ .]?\d+)?"
    r"|time(?: ?period|stamp)?|period|day|month|datetime|as ?of|datum|fecha|data|基準日|日付|年月日?|日期"
)

_MONTH_NAMES = (
    "january januar janvier enero gennaio jänner",
    "february februar février fevrier febrero febbraio",
    "march märz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
_MONTHS = {
    name[:size]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for size in (3, 4, 5, len(name))
    if name[:size] != "jui"
}
_ERAS = {"s": 1925, "h": 1988, "r": 2018, "昭和": 1925, "平成": 1988, "令和": 2018}
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_EPOCH = datetime.date(1970, 1, 1).toordinal()

_ISO = re.compile(r"([0-9]{4})-([0-9]{2})-([0-9]{2})")
_DECIMAL = re.compile(r"[-+]?[0-9]{0,3}(?:[.,][0-9]*)?")
_TIME = re.compile(
    r"(?:t|,? )(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?:[ap]m)? ?(?:z|utc|gmt)? ?(?:[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_WORD = r"(?P<m>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_FORMS = [
    (style, re.compile(pattern))
    for style, pattern in (
        ("plain", r"(?P<y>\d{4})[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)[日.]?"),
        ("dotted", rf"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?{_YEAR}"),
        ("slashed", rf"(?P<d>\d\d?)[-/](?P<m>\d\d?)[-/]{_YEAR}"),
        ("compact", r"(?P<y>(?:1[89]|2[01])\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d)?(?:\.0+)?"),
        ("serial", r"(?P<y>[2-7]\d{4})(?:[.,]\d+)?"),
        ("plain", rf"{_DAY}[-/ ]?{_WORD}(?:[-/ ]|, )?{_YEAR}"),
        ("plain", rf"{_WORD}[-/ ]{_DAY}(?:[-/ ]|, ?){_YEAR}"),
        ("plain", rf"(?P<y>\d{{4}})[-/ ]?{_WORD}(?:[-/ ]{_DAY})?"),
        ("plain", rf"{_WORD}[-/ ]?{_YEAR}"),
        ("plain", r"(?P<y>(?:1[89]|2[01])\d\d)(?:[-/:年]|-?m)(?P<m>\d\d?)月?"),
        ("compact", r"(?P<y>(?:19|20)\d\d)\.(?P<m>0[1-9]|1[0-2])"),
        ("plain", r"(?P<m>\d\d?)[-/](?P<y>\d{4})"),
        ("plain", r"(?P<y>\d{4})[- ]?q(?P<q>[1-4])"),
        ("plain", r"q(?P<q>[1-4])[- ](?P<y>\d{4})"),
        ("era", r"(?P<era>[shr]|昭和|平成|令和)(?P<y>\d\d?|元)[./年](?P<m>\d\d?)[./月](?P<d>\d\d?)日?"),
    )
]


class Written(NamedTuple):
    """A date's fields as written. A `day` of None is the month's end; "dotted" and "slashed" ones may be swapped."""

    style: str
    year: int
    month: int
    day: int | None
    timed: bool = False

    @property
    def numeric(self) -> bool:
        """Whether it could also be a number."""
        return self.style in ("compact", "serial")


def split_date(text: str) -> Written | None:
    """The fields of `text`, if it has the form of a date."""
    if iso := _ISO.fullmatch(text):
        return Written("plain", int(iso[1]), int(iso[2]), int(iso[3]))
    if len(text) > 60 or _DECIMAL.fullmatch(text):
        return None
    text = _WEEKDAY.sub("", " ".join(unicodedata.normalize("NFKC", text).lower().lstrip("'=").strip('"').split()))
    time = _TIME.search(text)
    timed = bool(time and time[1].strip("0:."))
    text = text[: time.start()] if time else text
    for style, pattern in _FORMS:
        if not (match := pattern.fullmatch(text)):
            continue
        part = match.groupdict()
        year = int(part["y"].replace("元", "1")) + _ERAS.get(part.get("era", ""), 0)
        if style == "serial":
            day = _SERIAL_ZERO + datetime.timedelta(year)
            return Written(style, day.year, day.month, day.day)
        month = part.get("m") or str(3 * int(part["q"]))
        if month.isdecimal() or month in _MONTHS:
            number = _MONTHS.get(month) or int(month)
            return Written(style, year, number, int(part["d"]) if part.get("d") else None, timed)
    return None


def to_days(
    texts: Sequence[str],
    written: Sequence[Written],
    where: Callable[[int], str],
    order: str | None = None,
    usual_order: str | None = None,
) -> tuple[np.ndarray, list[str]]:
    """The days (datetime64) that distinct `texts` stand for, and notes on what was inferred.

    `order` is the user's word on day, month and year; `usual_order` is the publisher's, which only breaks a tie.
    """
    styles = Counter(date.style for date in written)
    notes = []
    if loose := [i for i, date in enumerate(written) if date.style in ("dotted", "slashed")]:
        if not order:
            usual_order = usual_order or (None if styles["slashed"] else "dmy")
            order = _infer_order([texts[i] for i in loose], [written[i] for i in loose], usual_order)
            notes.append(f"Dates such as {texts[loose[0]]} taken as {ORDERS[order]}; date_order overrides this.")
        written = [_reordered(date, order) for date in written]
    ordinals = [_ordinal(date) for date in written]
    if 0 in ordinals:
        bad = ordinals.index(0)
        how = f" when read {ORDERS[order]}" if order and bad in loose else ""
        raise DataError(f"{texts[bad]!r} in {where(bad)} is no date in the calendar{how}. Correct it.")
    days = (np.array(ordinals) - _EPOCH).astype("datetime64[D]")
    steps = np.diff(ordinals)
    if loose and len(loose) < len(written) and (steps < 0).any() and (steps > 0).any():
        other = next(text for text, date in zip(texts, written, strict=True) if date.style not in ("dotted", "slashed"))
        raise DataError(
            f"The dates are written in two ways, {texts[loose[0]]!r} and {other!r}, and are out of order: a "
            "spreadsheet may have swapped the day and month of some. Write them all as year-month-day."
        )
    if styles["serial"]:
        _check_serials(days)
    for test, words in (
        (lambda date: date.style == "serial", "Dates taken as Excel serial numbers"),
        (lambda date: date.style == "era", "Dates taken as years of Japanese eras"),
        (lambda date: date.day is None, "Dates without a day are put at the month's end"),
        (lambda date: date.year < 100, "Two-digit years are put in the last hundred years"),
        (lambda date: date.timed, "Times of day and time zones are dropped"),
    ):
        if (found := next((i for i, date in enumerate(written) if test(date)), None)) is not None:
            notes.append(f"{words}: {texts[found]} is {days[found]}.")
    return days, notes


def _infer_order(texts: list[str], written: list[Written], usual: str | None) -> str:
    readings = {order: [_ordinal(_reordered(date, order)) for date in written] for order in ORDERS}
    faults = {order: ordinals.count(0) for order, ordinals in readings.items()}
    valid = [order for order in ("dmy", "mdy") if not faults[order]]
    if not faults["ymd"] and (not valid or np.ptp(readings["ymd"]) < np.ptp(readings[valid[0]])):
        raise DataError(f"Dates such as {texts[0]!r} could start with the year. Set date_order to ymd, dmy or mdy.")
    if not valid:
        return min(("dmy", "mdy"), key=faults.__getitem__)  # the caller then names the first fault
    if len(valid) == 1 or readings["dmy"] == readings["mdy"]:
        return valid[0]
    if usual:
        return usual
    example = next(text for text, date in zip(texts, written, strict=True) if date.day != date.month)
    raise DataError(f"Dates such as {example!r} could be day first or month first. Set date_order to dmy or mdy.")


def _reordered(date: Written, order: str) -> Written:
    if date.style not in ("dotted", "slashed") or order == "dmy":
        return date
    first = date.day or 0
    return date._replace(month=first, day=date.month) if order == "mdy" else date._replace(year=first, day=date.year)


def _ordinal(date: Written) -> int:
    """The day's number, or 0 if there is no such day."""
    year = date.year
    if year < 100:
        year += 2000 if year <= datetime.date.today().year % 100 + 1 else 1900
    try:
        day = calendar.monthrange(year, date.month)[1] if date.day is None else date.day
        return datetime.date(year, date.month, day).toordinal() if 1500 <= year < 2500 else 0
    except ValueError:
        return 0


def _check_serials(days: np.ndarray) -> None:
    """Working days counted from another origin (SAS, Stata, R, Excel's 1904 system) put the weekend elsewhere."""
    weekdays = set(((days.astype(np.int64) + 3) % 7).tolist())
    daily = len(days) >= 15 and np.ptp(days).astype(int) < 2 * len(days)
    if daily and len(weekdays) == 5 and weekdays != set(range(5)):
        raise DataError(
            "As Excel serial numbers, the dates skip two weekdays and include weekends, so they may count from "
            "another origin. Write them as year-month-day."
        )
