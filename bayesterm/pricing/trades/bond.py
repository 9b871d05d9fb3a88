"""Coupon bonds, new or already running."""

from dataclasses import dataclass, field
from datetime import date
from typing import ClassVar

import numpy as np

from bayesterm.data.calendars import Periods, bond_periods, date_after
from bayesterm.data.columns import DAY_COUNTS
from bayesterm.data.conventions import Terms
from bayesterm.data.periods import one_day
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.errors import SettingError
from bayesterm.numerics.types import Array
from bayesterm.pricing.contracts import Contract
from bayesterm.pricing.curves import Tenor, curves
from bayesterm.pricing.instruments import Claim, even_periods, is_number, when, when_label


@dataclass(frozen=True)
class Bond(Claim, Contract):
    """A default-free bond that pays coupons, counted back from its maturity, and then 1.

    Its "price" is the dirty price for settlement on the pricing date. The "clean_price" is that less the interest
    "accrued". In an ex-dividend period the price leaves out the next coupon, and the accrued interest is negative.

    A bond whose maturity is a length of time is issued on the pricing date. If its first period is short, the first
    coupon pays for that period only. A bond whose maturity is a date has whole coupons, unless you give its `issue`.

    Parameters
    ----------
    maturity
        Years from the pricing date, a label such as "10Y", or a date such as "2034-05-15".
    coupon
        A decimal a year: 0.05 is 5%.
    frequency
        Coupons a year, by default 2.
    issue
        The date from which the first coupon accrues, also called the dated date.
    first_coupon
        The date of the first coupon. By default it is the first coupon date after `issue`; give it for a long one.
    ex_dividend
        Business days from the ex-dividend date to the coupon: 7 for gilts. A buyer who settles after that date does not
        get the coupon. By default the convention's, or 0.
    roll_day
        The day of the month of the coupons, with 31 for the month's end. By default that of the maturity and the first
        coupon. A bond that matures on a month's last day pays on month ends.
    day_count
        "ACT/ACT" (ICMA, the default), "30/360", "ACT/365" or "ACT/360".
    convention
        "UST", "GILT" or "US-CORPORATE". It sets the terms that are left out, and moves a payment that is due on a
        holiday to the next business day. Without one, no payment moves, and every weekday is a business day.

    Examples
    --------
    >>> known = bt.models.get("vasicek").at(kappa=0.2, theta=0.04, sigma=0.01, risk_price=0)
    >>> par = known.curve("10Y", state=[0.03], kind="par")[0]
    >>> known.price(bt.Bond("10Y", coupon=par), state=[0.03]).round(8)
    array([1.])
    >>> gilt = bt.Bond("2031-06-07", 0.05, convention="GILT")
    >>> known.price(gilt, [0.03], "accrued", date="2024-06-04").round(5)
    array([-0.00041])
    """

    maturity: Tenor | date
    coupon: float
    frequency: int | None = None
    issue: str | date | None = field(default=None, kw_only=True)
    first_coupon: str | date | None = field(default=None, kw_only=True)
    ex_dividend: int | None = field(default=None, kw_only=True)
    roll_day: int | None = field(default=None, kw_only=True)
    day_count: str | None = field(default=None, kw_only=True)
    convention: str | None = field(default=None, kw_only=True)
    quotes: ClassVar[tuple[str, ...]] = ("price", "clean_price", "accrued")
    _kind: ClassVar[str] = "bond"
    _defaults: ClassVar[Terms] = {"frequency": 2, "day_count": "ACT/ACT", "ex_dividend": 0}
    _day_counts: ClassVar[tuple[str, ...]] = ("ACT/ACT", *DAY_COUNTS)

    def __post_init__(self) -> None:
        if not (is_number(self.coupon) and abs(self.coupon) < 1):
            raise SettingError(f"coupon cannot be {self.coupon!r}. Give a decimal: 0.05 is 5%.")
        issue, first = (None if day is None else one_day(day).date() for day in (self.issue, self.first_coupon))
        self._set(maturity=(maturity := when(self.maturity)), issue=issue, first_coupon=first)
        self._check_terms()
        if not isinstance(maturity, date):
            if issue or first or self.ex_dividend or self.roll_day:
                raise self._error("needs a date as its maturity for these terms, such as '2034-05-15'.")
        elif first and not (issue and issue < first <= maturity):
            raise self._error("needs an issue date before its first coupon, and a maturity that is not before it.")
        elif issue and issue >= maturity:
            raise self._error("is issued at or after its maturity. Correct one of the two dates.")

    @property
    def label(self) -> str:
        return self._named(f"bond {when_label(self.maturity)} {100 * self.coupon:.10g}%")

    def _value(self, model_draws: ModelDraws, states: Array, quote: str) -> Array:
        coupons, accrued = self._coupons()
        dirty, interest = self._dirty(model_draws, states, coupons), self.coupon * accrued
        return {"price": dirty, "clean_price": dirty - interest, "accrued": np.full(dirty.shape, interest)}[quote]

    def _coupons(self) -> tuple[Periods, float]:
        """The coupon periods that have not ended, and the years accrued on the pricing date."""
        left = self._years_to(maturity := when(self.maturity))
        if not self._dated:
            return even_periods(left, self._term("frequency"), self._accrual), 0.0
        terms = {name: self._term(name) for name in self._defaults}
        terms |= {"issue": self.issue, "first_coupon": self.first_coupon, "roll_day": self.roll_day}
        if not isinstance(maturity, date):
            maturity, terms["issue"] = date_after(self._today, maturity), self._today
        return bond_periods(self._market, self._today, maturity, **terms)

    def _dirty(self, model_draws: ModelDraws, states: Array, coupons: Periods) -> Array:
        discount = curves(model_draws, states, coupons.paid, "discount")
        return self.coupon * discount @ coupons.accruals + discount[..., -1]
