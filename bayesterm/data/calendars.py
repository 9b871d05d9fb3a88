"""A contract's dates, from QuantLib's calendars and schedules, as years of 365 days from the pricing date.

QuantLib is imported on first use. Nothing here reads or sets its global evaluation date.
"""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date
from functools import cache, lru_cache
from importlib import import_module
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np

from bayesterm.data.conventions import CONVENTIONS, TEXTBOOK, Convention
from bayesterm.data.tenors import to_label
from bayesterm.errors import SettingError
from bayesterm.numerics.types import Array

DAY = 1 / 365
MONTH_END = 31
"""The roll day that stands for the last day of every month."""

type When = float | date
"""A length of time in years, or a day."""
type _QuantLib = Any
"""One of its objects, which have no types."""


@dataclass(frozen=True, eq=False)
class Periods:
    """J periods between `edges` (1 + J), with the times (J) at which their term rates are `fixed` and they are `paid`.

    `accruals` (J) are their lengths by the day count. Times before the pricing date are negative.
    """

    edges: Array
    fixed: Array
    paid: Array
    accruals: Array

    def paid_after(self, time: float) -> "Periods":
        """Without those that are paid by then."""
        first = np.searchsorted(self.paid, time + 1e-9)
        return Periods(self.edges[first:], self.fixed[first:], self.paid[first:], self.accruals[first:])

    def accrued(self, time: float) -> Array:
        """The part (J) of each accrual that lies before a time, in proportion to the days."""
        return self.accruals * np.clip((time - self.edges[:-1]) / np.diff(self.edges), 0, 1)


def years_to(later: date, day: date) -> float:
    return (later - day).days * DAY


def date_after(day: date, years: float) -> date:
    """Whether or not it is a business day."""
    return _end(_date(day), years).to_date()


def spot_date(convention: Convention, traded: date) -> date:
    """Where a contract starts. One that is traded on a holiday counts from the next business day."""
    fixing, payment = _calendar(convention.calendars[:1]), _calendar(convention.calendars)
    return payment.adjust(fixing.advance(fixing.adjust(_date(traded)), convention.spot_lag, _ql().Days)).to_date()


def cds_settlement(traded: date) -> date:
    """When a standard CDS's upfront is paid."""
    isda = CONVENTIONS["ISDA"]
    return _calendar(isda.calendars).advance(_date(traded), isda.spot_lag, _ql().Days).to_date()


def business_date(convention: Convention, day: date, later: When) -> date:
    """The business day that stands for `later`: a day, or a time after `day`."""
    calendar, rule = _calendar(convention.calendars[:1]), _ql().ModifiedFollowing
    return calendar.adjust(_end(calendar.adjust(_date(day)), later), rule).to_date()


def roll_days(convention: Convention, start: date, end: date) -> list[int]:
    """The days of the month on which a leg between these dates may roll. Either date may have been moved off a holiday.

    The start's day holds if it leads to the end. Otherwise the start was moved too, and several days may lead to both
    dates, of which the end's own comes first. If no day does, the leg begins with a stub and rolls on the end's day.
    """
    first, last = _date(start), _date(end)
    if _keeps_month_ends(convention, first, last):
        return [MONTH_END]
    if _rolls_on(convention, last, start.day):
        return [start.day]
    longest = max(monthrange(day.year, day.month)[1] for day in (start, end))
    shared = [day for day in range(1, longest + 1) if all(_rolls_on(convention, one, day) for one in (first, last))]
    return sorted(shared, key=lambda day: day != end.day) or [end.day]


@lru_cache(maxsize=4096)
def periods(
    convention: Convention,
    day: date,
    start: date,
    end: When,
    frequency: int,
    day_count: str,
    roll_day: int | None = None,
) -> Periods:
    """A leg's periods, counted back from its end: a day, or a time after `start`. A `frequency` of 0 gives one.

    If only the start falls on a given `roll_day`, the periods are counted from the start, and the last is a stub.
    """
    ql, calendar, first = _ql(), _calendar(convention.calendars), _date(start)
    last, rule = _end(first, end), ql.ModifiedFollowing
    if not isinstance(end, date) and _whole(12 * end):
        if roll_day and _rolls_on(convention, first, roll_day):
            last = _in_month(last, roll_day)
        elif _keeps_month_ends(convention, first):
            last = calendar.endOfMonth(last)
    begins, ends = calendar.adjust(first, rule), calendar.adjust(last, rule)
    if ends <= begins:
        raise SettingError(f"A contract that starts on {start} cannot end on {last.to_date()}. Give a later maturity.")
    rolled = _roll_dates(convention, first, last, frequency, roll_day, dated=isinstance(end, date))
    edges = [begins, *(edge for one in rolled if begins < (edge := calendar.adjust(one, rule)) < ends), ends]
    fixing, counter = _calendar(convention.calendars[:1]), _counter(day_count)
    return Periods(
        _years(edges, day),
        _years([fixing.advance(edge, -convention.spot_lag, ql.Days) for edge in edges[:-1]], day),
        _years([calendar.advance(edge, convention.payment_lag, ql.Days) for edge in edges[1:]], day),
        np.array([counter.yearFraction(*pair) for pair in pairwise(edges)]),
    )


def bond_periods(
    convention: Convention,
    day: date,
    maturity: date,
    *,
    frequency: int,
    day_count: str,
    ex_dividend: int,
    issue: date | None,
    first_coupon: date | None,
    roll_day: int | None,
) -> tuple[Periods, float]:
    """A bond's coupon periods that end after `day`, and the years that have accrued for settlement on that day.

    Holidays move the payments, but not the periods. A coupon that is ex-dividend has an accrual of zero.
    """
    ql, today, last = _ql(), _date(day), _date(maturity)
    roll_day = roll_day or _coupon_day(maturity, first_coupon)
    regular = _cycle(last, _date(min(day, issue or day)) - 10, frequency, roll_day)
    if regular[-1] != last:
        raise SettingError(f"A bond that matures on {maturity} cannot pay on day {roll_day}. Correct its roll_day.")
    if first_coupon and _date(first_coupon) not in regular:
        raise SettingError(
            f"The first coupon on {first_coupon} is not a whole number of periods before the maturity on {maturity}. "
            "Correct one of the two dates, or the frequency."
        )

    def is_ex_dividend(settled: _QuantLib, coupon: _QuantLib) -> bool:
        return ex_dividend > 0 and settled > _business_days(convention).advance(coupon, -ex_dividend, ql.Days)

    def years(start: _QuantLib, end: _QuantLib) -> float:
        if day_count == "ACT/ACT":  # each regular period counts for 1 / frequency, spread evenly over its days
            counted = np.interp(_years([start, end], day), _years(regular, day), np.arange(len(regular)))
            return (counted[1] - counted[0]) / frequency
        if day_count == "30/360" and roll_day > 28:  # the end of February counts as the 30th
            return ql.Thirty360(ql.Thirty360.USA).yearFraction(start, end)
        return _counter(day_count).yearFraction(start, end)

    edges = regular
    if issue:
        issued = _date(issue)
        paying = [one for one in regular if one > issued and not is_ex_dividend(issued, one)] or [last]
        edges = [issued, *(one for one in regular if one >= (_date(first_coupon) if first_coupon else paying[0]))]
    edges = edges[sum(edge <= today for edge in edges[1:]) :]
    whole = set(pairwise(regular)) if day_count in ("ACT/ACT", "30/360") else set()
    accruals = np.array([1 / frequency if pair in whole else years(*pair) for pair in pairwise(edges)])
    accrued = years(edges[0], max(today, edges[0]))
    if is_ex_dividend(today, edges[1]):
        accruals[0], accrued = 0.0, -years(today, edges[1])
    times, paid = _years(edges, day), [_calendar(convention.calendars).adjust(edge) for edge in edges[1:]]
    return Periods(times, times[:-1], _years(paid, day), accruals), accrued


@lru_cache(maxsize=4096)
def cds_periods(day: date, maturity: When, day_count: str) -> Periods:
    """The premiums still due on a standard CDS, from the quarterly date before its protection starts tomorrow.

    A time as `maturity` rolls on 20 March and 20 September, or before 20 December 2015 every quarter. The last period
    includes its last day.
    """
    ql, today, calendar = _ql(), _date(day), _calendar(CONVENTIONS["ISDA"].calendars)
    rule = ql.DateGeneration.CDS2015 if day >= date(2015, 12, 20) else ql.DateGeneration.CDS
    if not (isinstance(maturity, date) or _whole(4 * maturity)):
        raise SettingError(
            f"A standard CDS lasts whole quarters, not {to_label(maturity)}. Give such a time, or a date."
        )
    if isinstance(maturity, date):
        last = _in_month(_date(maturity), 20)
        if maturity.month % 3 or _date(maturity) not in (last, calendar.adjust(last)):
            raise SettingError(f"A standard CDS ends on 20 March, June, September or December, not on {maturity}.")
    else:
        last = ql.cdsMaturity(today, _period(maturity), rule)
    if last <= today + 1:
        raise SettingError(f"A standard CDS that ends on {last.to_date()} has no protection left to buy on {day}.")
    rules = ql.Following, ql.Unadjusted, ql.DateGeneration.CDS, False
    edges = list(ql.Schedule(today, last, _step(4), calendar, *rules))
    pairs = zip(edges, [*edges[1:-1], last + 1], strict=False)
    accruals, times = np.array([_counter(day_count).yearFraction(*pair) for pair in pairs]), _years(edges, day)
    paid = _years([calendar.adjust(edge) for edge in edges[1:]], day)
    return Periods(times, times[:-1], paid, accruals).paid_after(DAY)


def _roll_dates(
    convention: Convention, first: _QuantLib, last: _QuantLib, frequency: int, roll_day: int | None, *, dated: bool
) -> list[_QuantLib]:
    """The dates between a leg's periods, before holidays move them. `dated` says that `last` was given as a date."""
    if not frequency:
        return []
    forward = roll_day is not None and not _rolls_on(convention, last, roll_day)
    if roll_day is None and dated:
        roll_day = roll_days(convention, first.to_date(), last.to_date())[0]
    elif roll_day is None:
        roll_day = MONTH_END if _keeps_month_ends(convention, first, last) else last.dayOfMonth()
    elif forward and not _rolls_on(convention, first, roll_day):
        raise SettingError(
            f"Neither the start on {first.to_date()} nor the end on {last.to_date()} falls on day {roll_day} of the "
            "month, even after a move for a holiday. Correct roll_day or the dates."
        )
    dates = _cycle(*((first, last) if forward else (last, first)), frequency, roll_day)
    ends = [_in_month(one, roll_day) if _rolls_on(convention, one, roll_day) else one for one in (first, last)]
    return [one for one in dates if ends[0] < one < ends[1]]


def _cycle(anchor: _QuantLib, limit: _QuantLib, frequency: int, roll_day: int) -> list[_QuantLib]:
    """In order, the dates that lie whole periods from `anchor`, up to about one period beyond `limit`."""
    step, count = _step(frequency), abs(limit - anchor) * frequency // 364 + 1
    dates = [anchor + step * k for k in (range(count + 1) if anchor < limit else range(-count, 1))]
    return dates if 12 % frequency else [_in_month(one, roll_day) for one in dates]


def _rolls_on(convention: Convention, day: _QuantLib, roll_day: int) -> bool:
    """Whether `day` is its month's roll date, or the business day to which that moves."""
    rolled = _in_month(day, roll_day)
    return day in (rolled, _business_days(convention).adjust(rolled, _ql().ModifiedFollowing))


def _keeps_month_ends(convention: Convention, *days: _QuantLib) -> bool:
    return convention.end_of_month and all(map(_calendar(convention.calendars).isEndOfMonth, days))


def _in_month(day: _QuantLib, roll_day: int) -> _QuantLib:
    """That day of the same month, or the month's last if it is shorter."""
    return day + (min(roll_day, _ql().Date.endOfMonth(day).dayOfMonth()) - day.dayOfMonth())


def _coupon_day(*known: date | None) -> int:
    """The roll day of a bond with these coupon dates: the month's end only if each of them is one."""
    inside = [day.day for day in known if day and day.day < monthrange(day.year, day.month)[1]]
    return inside[0] if inside else MONTH_END


def _business_days(convention: Convention) -> _QuantLib:
    """The calendar by which a trade's dates were set. With no market, only the weekends are known."""
    return _calendar(("weekdays",) if convention is TEXTBOOK else convention.calendars)


@cache
def _ql() -> ModuleType:
    return import_module("QuantLib")


@cache
def _calendar(names: tuple[str, ...]) -> _QuantLib:
    ql = _ql()
    known = {
        "SOFR": ql.UnitedStates(ql.UnitedStates.SOFR),
        "New York": ql.UnitedStates(ql.UnitedStates.FederalReserve),
        "London": ql.UnitedKingdom(ql.UnitedKingdom.Exchange),
        "TARGET": ql.TARGET(),
        "Tokyo": ql.Japan(),
        "weekdays": ql.WeekendsOnly(),
        "every day": ql.NullCalendar(),
    }
    return ql.JointCalendar(*(known[name] for name in names)) if names[1:] else known[names[0]]


def _counter(day_count: str) -> _QuantLib:
    ql = _ql()
    if day_count == "30/360":
        return ql.Thirty360(ql.Thirty360.BondBasis)
    return ql.Actual360() if day_count == "ACT/360" else ql.Actual365Fixed()


def _date(day: date) -> _QuantLib:
    _check_year(day.year)
    return _ql().Date(day.day, day.month, day.year)


def _check_year(year: float) -> None:
    if not 1904 <= year <= 2198:
        raise SettingError(f"The calendars run from 1904 to 2198, but this contract needs the year {year:.0f}.")


def _end(start: _QuantLib, end: When) -> _QuantLib:
    if isinstance(end, date):
        return _date(end)
    _check_year(start.year() + end)
    return start + _period(end)


def _period(years: float) -> _QuantLib:
    """Whole months or weeks, or else the nearest number of days."""
    ql = _ql()
    for count, unit in ((12 * years, ql.Months), (52 * years, ql.Weeks)):
        if _whole(count):
            return ql.Period(round(count), unit)
    return ql.Period(round(365 * years), ql.Days)


def _step(frequency: int) -> _QuantLib:
    if frequency not in (0, 1, 2, 3, 4, 6, 12, 13, 26, 52):
        raise SettingError(f"A calendar has no schedule of {frequency} periods a year. Give 1, 2, 4, 12 or 52.")
    return _ql().Period(frequency)


def _whole(count: float) -> bool:
    return abs(count - round(count)) < 1e-6


def _years(dates: list[_QuantLib], day: date) -> Array:
    return (np.array([one.serialNumber() for one in dates]) - _date(day).serialNumber()) * DAY
