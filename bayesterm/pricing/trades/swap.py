"""Interest-rate swaps, new or already running."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from typing import ClassVar

import numpy as np

from bayesterm.data.calendars import DAY, Periods, business_date, periods, roll_days, spot_date
from bayesterm.data.conventions import TEXTBOOK, Terms
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.errors import SettingError
from bayesterm.numerics.types import Array
from bayesterm.pricing.contracts import Contract
from bayesterm.pricing.curves import Tenor, curves
from bayesterm.pricing.instruments import Claim, even_periods, flag, is_number, when, when_label


@dataclass(frozen=True)
class Swap(Claim, Contract):
    """A fixed rate against a floating one, on the curve that also discounts.

    Its "price" includes accrued interest, and leaves out payments on the pricing date. Its "par_rate" is the coupon at
    which the price is zero.

    Parameters
    ----------
    maturity
        The swap's length from its start, as years or a label such as "5Y"; or the date on which it ends, which
        may have been moved to a business day.
    coupon
        The fixed rate, as a decimal. The quote "par_rate" needs none.
    payer
        True to pay the fixed rate, False to receive it.
    frequency
        Fixed payments a year. Without a convention, 2 by default.
    start
        A date, which may be past; or a time after the spot date. By default the spot date.
    fixing
        For a running swap, the floating rate of the current period, as a decimal: a term rate as it was set, or an
        overnight rate compounded up to the pricing date. In the few days when two periods need one, give both in order.
    roll_day
        The day of the month on which periods end, with 31 for the month's end. By default the start's day, if that
        leads to the end date; otherwise the end's day, after a short first period.
    day_count
        Of the fixed leg: "ACT/365", "ACT/360" or "30/360".
    convention
        A market, such as "USD-SOFR". It brings its calendar and lags, and sets the terms that are left out. By default
        that of a fit's panel; "textbook" takes nothing from there, and has no holidays and no lags.

    Examples
    --------
    >>> known = bt.models.get("vasicek").at(kappa=0.2, theta=0.04, sigma=0.01, risk_price=0)
    >>> known.price(bt.Swap("5Y", convention="USD-SOFR"), [0.03], "par_rate", date="2024-06-14").round(4)
    array([0.0335])
    >>> held = bt.Swap("2029-03-15", 0.03, start="2022-03-15", fixing=0.031, convention="USD-SOFR")
    >>> known.price(held, [0.03], date="2024-06-14").round(3)
    array([0.015])
    """

    maturity: Tenor | date
    coupon: float | None = None
    payer: bool = True
    frequency: int | None = None
    start: Tenor | date | None = field(default=None, kw_only=True)
    fixing: float | tuple[float, ...] = field(default=(), kw_only=True)
    roll_day: int | None = field(default=None, kw_only=True)
    day_count: str | None = field(default=None, kw_only=True)
    convention: str | None = field(default=None, kw_only=True)
    quotes: ClassVar[tuple[str, ...]] = ("price", "par_rate")
    _kind: ClassVar[str] = "swap"
    _defaults: ClassVar[Terms] = {"frequency": 2, "day_count": "ACT/365"}

    def __post_init__(self) -> None:
        fixings = tuple(self.fixing) if isinstance(self.fixing, tuple | list) else (self.fixing,)
        for name, rate in [("coupon", 0 if self.coupon is None else self.coupon), *(("fixing", f) for f in fixings)]:
            if not (is_number(rate) and abs(rate) < 0.5):
                raise SettingError(f"{name} cannot be {rate!r}. Give a decimal under a half: 0.05 is 5%.")
        self._set(maturity=when(self.maturity), start=when(self.start) if self.start else None)
        self._set(payer=flag("payer", self.payer), fixing=fixings[0] if len(fixings) == 1 else fixings)
        self._check_terms()

    @property
    def label(self) -> str:
        coupon = "" if self.coupon is None else f" {100 * self.coupon:.10g}%"
        name = f"{'' if self.payer else 'receiver '}swap {when_label(self.maturity)}{coupon}"
        name += "" if self.start is None else f" from {when_label(self.start)}"
        return self._named(name, "coupon", "payer", "start", "fixing")

    def _value(self, model_draws: ModelDraws, states: Array, quote: str) -> Array:
        if self.coupon is None and quote == "price":
            raise self._error("has no price without a coupon. Give its fixed rate, or ask for quote='par_rate'.")
        fixed, floating = self._legs()
        grown, edges = self._known(floating), np.maximum(floating.edges, 0)
        times = np.unique(np.r_[0, fixed.paid, floating.paid, edges])
        discount = np.pad(
            curves(model_draws, states, times[1:], "discount"), ((0, 0), (0, 0), (1, 0)), constant_values=1
        )

        def at(some: Array) -> Array:
            return discount[..., np.searchsorted(times, some)]

        growth = at(edges[:-1]) / at(edges[1:])
        if self._market.rate == "term":
            growth[..., : len(grown)] = 1
        growth[..., : len(grown)] *= grown
        received, annuity = ((growth - 1) * at(floating.paid)).sum(axis=2), at(fixed.paid) @ fixed.accruals
        if quote == "par_rate":
            return received / annuity
        return (received - (self.coupon or 0) * annuity) * (1 if self.payer else -1)

    def _legs(self) -> tuple[Periods, Periods]:
        """The fixed and the floating periods that are still to be paid."""
        maturity, market, start = when(self.maturity), self._market, when(self.start) if self.start else 0.0
        if not self._dated:
            leg = even_periods(self._years_to(maturity), self._term("frequency"), self._accrual, self._years_to(start))
            return leg, leg
        if not isinstance(start, date):
            self._years_to(maturity)
            start = business_date(market, spot_date(market, self._today), start)
        fixed, floating = self._rolled_on(self.roll_day, start)
        if self.roll_day is None and isinstance(self.start, date) and isinstance(maturity, date):
            days = roll_days(market, start, maturity)
            edges = (self._rolled_on(day, start)[1].paid_after(0).edges for day in days[1:])
            if any(not np.array_equal(other, floating.paid_after(0).edges) for other in edges):
                raise self._error(
                    f"could roll on day {' or '.join(map(str, sorted(days)))} of the month, because both of its dates "
                    "may have been moved to business days. Give roll_day."
                )
        self._years_to(self._date(fixed.paid[-1]))
        return fixed.paid_after(0), floating.paid_after(0)

    def _rolled_on(self, roll_day: int | None, start: date) -> tuple[Periods, Periods]:
        """All the fixed and all the floating periods."""
        market, frequency, day_count = self._market, self._term("frequency"), self._term("day_count")
        leg = partial(periods, market, self._today, start, when(self.maturity), roll_day=roll_day)
        floating_day_count = day_count if market is TEXTBOOK else market.floating_day_count
        return leg(frequency, day_count), leg(market.floating_frequency or frequency, floating_day_count)

    def _known(self, floating: Periods) -> Array:
        """What 1 has grown to, or is set to grow to, in each of the first periods whose rates are past."""
        term = self._market.rate == "term"
        begun, fixings = floating.fixed if term else floating.edges[:-1], np.atleast_1d(self.fixing)
        count = int((begun < 0).sum())
        if isinstance(self.start, date) and self.start < self._today and len(fixings) == (begun <= 0).sum():
            count = len(fixings)  # a period whose rate starts to be set today may have a fixing, but needs none
        if count == len(fixings):
            return 1 + fixings * (floating.accruals if term else floating.accrued(0))[:count]
        if not count:
            raise self._error(f"has no floating rate that was set before {self._day or 'its start'}. Leave out fixing.")
        dates = [self._date(time) for time in floating.edges[: count + 1]]
        spans = [f"from {a} to {b if term else min(b, self._today)}" for a, b in zip(dates, dates[1:], strict=False)]
        raise self._error(
            f"is running on {self._today}, and needs the {self._market.rate} rate {' and that '.join(spans)}. "
            f"Give {'that as a decimal' if count == 1 else 'both, in order,'} in fixing."
        )

    def _date(self, time: float) -> date:
        return self._today + timedelta(round(time / DAY))
