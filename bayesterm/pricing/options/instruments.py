"""Bond options, caps, floors and swaptions, each as a strip of options on swaps."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from datetime import date
from typing import ClassVar

import numpy as np

from bayesterm.data.calendars import Periods, business_date, periods, spot_date
from bayesterm.data.columns import Column
from bayesterm.data.conventions import Terms
from bayesterm.data.tenors import to_label
from bayesterm.errors import SettingError
from bayesterm.numerics.types import Array, Indices
from bayesterm.pricing.contracts import Contract
from bayesterm.pricing.curves import Tenor
from bayesterm.pricing.instruments import Instrument, even_periods, flag, is_number, when, when_label, years


@dataclass(frozen=True, eq=False)
class Strip:
    """An option as a sum of L options on swaps of J periods each.

    `tenors` (L, 1 + J) are the years from each of `expiries` (L) to its swap's start and to the end of each period. At
    the expiry a payer receives notional·(P(start) − P(last end) − K·Σ accruals·P(ends))⁺, and a receiver the opposite
    part. K is `strike`, plus the forward swap rate if `relative`.

    `delays` (L, J) are the years from a period's end to its payment, over which today's forward rates discount.
    A `compounded` swap has one period, which starts at the expiry. Its option is decided at the period's end, with
    exp(−∫r) in place of P(end). `weights` (L) let a few options stand for many in the likelihood's formula.
    """

    expiries: Array
    tenors: Array
    accruals: Array
    strike: float
    relative: bool
    payer: bool
    notional: float = 1.0
    delays: Array | None = None
    compounded: bool = False
    weights: Array | None = None

    @property
    def times(self) -> Array:
        """`tenors`, counted from the pricing date."""
        return self.expiries[:, None] + self.tenors

    @property
    def alike(self) -> list[Indices]:
        """The options in groups that differ only in their expiries: a short first period is apart."""
        legs = np.arange(len(self.expiries))
        return [legs] if np.ptp(self.tenors[:, -1]) < 1e-9 else [legs[:1], legs[1:]]

    def take(self, legs: Indices) -> "Strip":
        """Those of the options, for a likelihood's strip, which has no delays."""
        return replace(self, expiries=self.expiries[legs], tenors=self.tenors[legs], accruals=self.accruals[legs])

    @property
    def variance_times(self) -> Array:
        """(L): a quoted volatility σ stands for the variance σ² times these years.

        A compounded rate's volatility falls linearly to zero over its period (Lyashenko and Mercurio, 2019).
        """
        return self.expiries + self.tenors[:, -1] / 3 if self.compounded else self.expiries


@dataclass(frozen=True)
class Option(Instrument):
    quotes: ClassVar[tuple[str, ...]] = ("price", "normal_vol", "black_vol")

    @property
    @abstractmethod
    def strip(self) -> Strip:
        """Its expiries, payments and strike, in the one form that every pricing method takes."""


@dataclass(frozen=True)
class BondOption(Option):
    """A European option on a zero bond that pays 1.

    Parameters
    ----------
    expiry, maturity
        Of the option and of the bond, both from the pricing date: years, or labels such as "1Y".
    strike
        The bond's price on exercise, such as 0.85.
    call
        True for the right to buy, False for the right to sell.

    Examples
    --------
    >>> known = bt.models.get("vasicek").at(kappa=0.2, theta=0.04, sigma=0.01, risk_price=0)
    >>> known.price(bt.BondOption("1Y", "5Y", strike=0.87), state=[0.03]).round(4)
    array([0.0097])
    """

    expiry: Tenor
    maturity: Tenor
    strike: float
    call: bool = True
    quotes: ClassVar[tuple[str, ...]] = ("price",)

    def __post_init__(self) -> None:
        self._set(expiry=years(self.expiry), maturity=years(self.maturity), call=flag("call", self.call))
        if float(self.maturity) <= float(self.expiry) + 1e-9:
            raise SettingError("The bond must mature after the option expires. Both times count from the pricing date.")
        if not (is_number(self.strike) and 0 < self.strike < 5):
            raise SettingError(f"strike cannot be {self.strike!r}. Give a bond price per unit notional, such as 0.85.")

    @property
    def label(self) -> str:
        times = f"{when_label(self.expiry)} on {when_label(self.maturity)}"
        return f"{'call' if self.call else 'put'} {times} at {self.strike}"

    @property
    def strip(self) -> Strip:
        expiry, tenor = np.array([self.expiry]), np.array([[0, float(self.maturity) - float(self.expiry)]])
        return Strip(expiry, tenor, np.ones((1, 1)), 1 / self.strike - 1, False, not self.call, self.strike)


@dataclass(frozen=True)
class Cap(Option, Contract):
    """Caplets on the simple rate of each period, paid at the period's end.

    Its quotes are "price", and the flat "normal_vol" or "black_vol".

    Parameters
    ----------
    maturity
        The end of the last period: years, or a label such as "5Y".
    strike
        A decimal rate, "atm" for the forward swap rate, or an offset from that such as "atm+50bp". Each draw has its
        own forward rate, so give a number for a contract that you hold.
    frequency
        Periods a year. Without a convention, 4 by default.
    day_count
        "ACT/365" accrues the year fraction, and "ACT/360" 365/360 of it.
    rate
        "term" is set at the start of each period, and the first period is left out. "compounded" is the overnight rate
        compounded over the period, and such a cap has its first period too.
    convention
        A market, such as "USD-SOFR". It brings its calendar and lags, and sets the terms that are left out. By default
        that of a fit's panel; "textbook" takes nothing from there, and keeps periods to exact fractions of a year.

    Examples
    --------
    >>> known = bt.models.get("vasicek").at(kappa=0.2, theta=0.04, sigma=0.01, risk_price=0)
    >>> known.price(bt.Cap("5Y", strike=0.04), state=[0.03]).round(4)
    array([0.0097])
    """

    maturity: Tenor
    strike: float | str = "atm"
    frequency: int | None = None
    day_count: str | None = field(default=None, kw_only=True)
    rate: str | None = field(default=None, kw_only=True)
    convention: str | None = field(default=None, kw_only=True)
    _kind: ClassVar[str] = "cap"
    _defaults: ClassVar[Terms] = {"frequency": 4, "day_count": "ACT/365", "rate": "term"}

    def __post_init__(self) -> None:
        self._set(maturity=years(self.maturity), strike=_strike(self.strike))
        self._check_terms()
        if self._term("rate") == "term" and float(self.maturity) * self._term("frequency") < 1 + 1e-6:
            raise self._empty()

    def _empty(self) -> SettingError:
        return self._error(
            "is empty, because its first period is left out. "
            f"Give a maturity above {to_label(1 / self._term('frequency'))}, or a higher frequency."
        )

    @property
    def label(self) -> str:
        return self._named(f"{type(self).__name__.lower()} {when_label(self.maturity)}{_at(self.strike)}", "strike")

    @property
    def strip(self) -> Strip:
        maturity, compounded = float(self.maturity), self._term("rate") == "compounded"
        if self._dated:
            start = spot_date(self._market, self._today)
            leg = periods(self._market, self._today, start, maturity, self._term("frequency"), self._term("day_count"))
        else:
            leg = even_periods(maturity, self._term("frequency"), self._accrual)
        if not compounded and not len((leg := leg.paid_after(leg.paid[0])).paid):
            raise self._empty()
        expiries, edges = leg.edges[:-1] if compounded else leg.fixed, np.c_[leg.edges[:-1], leg.edges[1:]]
        strip = _strip(self.strike, not isinstance(self, Floor), expiries, edges, leg)
        return replace(strip, compounded=compounded)


@dataclass(frozen=True)
class Floor(Cap):
    """Floorlets on the periods of the `Cap` with the same arguments.

    Parameters
    ----------
    maturity, strike, frequency, day_count, rate, convention
        As for `Cap`.

    Examples
    --------
    At the money a floor is worth as much as a cap.

    >>> known = bt.models.get("vasicek").at(kappa=0.2, theta=0.04, sigma=0.01, risk_price=0)
    >>> known.price([bt.Floor("5Y"), bt.Cap("5Y")], state=[0.03]).round(4)
    array([0.0199, 0.0199])
    """


@dataclass(frozen=True)
class Swaption(Option, Contract):
    """A European option to enter a swap.

    Its quotes are "price", "normal_vol" and "black_vol".

    Parameters
    ----------
    expiry
        Years from the pricing date, a label such as "2Y", or a date such as "2026-06-15".
    tenor
        The swap's length, or the date on which it ends.
    strike
        A decimal rate, "atm" for the forward swap rate, or an offset from that such as "atm+50bp". Each draw has its
        own forward rate, so give a number for a contract that you hold.
    payer
        True for the right to pay the fixed rate, False for the right to receive it.
    frequency
        Fixed payments a year. Without a convention, 2 by default.
    roll_day
        The day of the month on which the swap's periods end, as for `Swap`.
    day_count
        "ACT/365" accrues the year fraction, and "ACT/360" 365/360 of it. With a calendar, "30/360" differs too.
    convention
        A market, such as "USD-SOFR". It brings its calendar and lags, and sets the terms that are left out. By default
        that of a fit's panel; "textbook" takes nothing from there, and keeps periods to exact fractions of a year.

    Examples
    --------
    >>> known = bt.models.get("vasicek").at(kappa=0.2, theta=0.04, sigma=0.01, risk_price=0)
    >>> known.price(bt.Swaption("2Y", "10Y"), state=[0.03], quote="normal_vol").round(5)
    array([0.00385])
    """

    expiry: Tenor | date
    tenor: Tenor | date
    strike: float | str = "atm"
    payer: bool = True
    frequency: int | None = None
    roll_day: int | None = field(default=None, kw_only=True)
    day_count: str | None = field(default=None, kw_only=True)
    convention: str | None = field(default=None, kw_only=True)
    _kind: ClassVar[str] = "swaption"
    _defaults: ClassVar[Terms] = {"frequency": 2, "day_count": "ACT/365"}

    def __post_init__(self) -> None:
        self._set(expiry=when(self.expiry), tenor=when(self.tenor))
        self._set(payer=flag("payer", self.payer), strike=_strike(self.strike))
        self._check_terms()

    @property
    def label(self) -> str:
        name = f"{'swaption' if self.payer else 'receiver'} {when_label(self.expiry)}x{when_label(self.tenor)}"
        return self._named(name + _at(self.strike), "strike", "payer")

    @property
    def strip(self) -> Strip:
        expiry, tenor, market = when(self.expiry), when(self.tenor), self._market
        if self._dated:
            self._years_to(expiry, "expired")
            expiry = business_date(market, self._today, expiry)
            terms = self._term("frequency"), self._term("day_count"), self.roll_day
            leg = periods(market, self._today, spot_date(market, expiry), tenor, *terms)
        else:
            leg = even_periods(self._years_to(tenor), self._term("frequency"), self._accrual, self._years_to(expiry))
        return _strip(self.strike, self.payer, np.array([self._years_to(expiry, "expired")]), leg.edges[None], leg)


def quoted_option(column: Column) -> Cap | Swaption:
    """The instrument behind a panel's column, on the year fractions of a likelihood. A swaption column is a payer's."""
    if column.kind == "cap":
        return Cap(column.maturity, column.strike, column.frequency, day_count=column.day_count, rate=column.rate)
    return Swaption(column.expiry, column.maturity, column.strike, True, column.frequency, day_count=column.day_count)


def standard_grid() -> list[Option]:
    """The at-the-money caps and swaptions of Jagannathan, Kaplin and Sun (2001)."""
    return [*map(Cap, (1, 2, 5, 10)), *(Swaption(expiry, tenor) for expiry in (0.25, 2) for tenor in (2, 5, 10))]


def _strike(given: float | str) -> float | str:
    """Options read their strikes as a panel's columns do."""
    strike = Column("cap", 1.0, strike=given, quote="price").strike
    if abs(_offset(strike)) >= 0.5:
        raise SettingError(f"strike cannot be {given!r}: that is 50% or more. 0.03 and 'atm+300bp' mean 3%.")
    return strike


def _offset(strike: float | str) -> float:
    return float(strike[3:-2] or 0) / 1e4 if isinstance(strike, str) else strike


def _at(strike: float | str) -> str:
    return "" if strike == "atm" else f" {strike}" if isinstance(strike, str) else f" {100 * strike:.10g}%"


def _strip(strike: float | str, payer: bool, expiries: Array, edges: Array, leg: Periods) -> Strip:
    """The leg's periods as L swaps, each between its `edges` (L, 1 + J)."""
    tenors, accruals = (edges - expiries[:, None]).round(12), leg.accruals.reshape(len(expiries), -1)
    delays = (leg.paid - leg.edges[1:]).reshape(accruals.shape)
    strip = Strip(expiries, tenors, accruals.round(14), _offset(strike), isinstance(strike, str), payer)
    return replace(strip, delays=delays) if delays.any() else strip
