"""Forward rates beyond the last quote, which go from the last liquid forward rate toward an ultimate rate.

No model extrapolates as well as a forward rate that is held almost flat, so every model's curve goes on by this rule.
h years after the last quote, whose maturity is T, the forward rate is

    f(T + h) = U + (L − U)·exp(−h/50) + (f(T) − L)·exp(−h/2)

L is the mean forward rate from 0.7·T to T, and U the ultimate rate. The last term joins the curve without a jump. Each
draw has its own L and U, which gives the band. `benchmarks/long_end.py` measures the errors and the band's coverage.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayesterm.data.panel import Panel
from bayesterm.numerics.indices import spread
from bayesterm.numerics.types import Array, Tensor
from bayesterm.pricing.matching.market import natural_spline

_CONVERGENCE_YEARS = 50.0
"""How slowly forward rates approach the ultimate rate."""
_JOIN_YEARS = 2.0
"""How slowly they leave the forward rate at the last quote for the last liquid one."""
_LIQUID_FROM = 0.7
"""Where the last liquid forward rate starts, as a share of the last quote's maturity."""
_EARLIER_FROM = 0.5
"""Where the forward rate before it starts. The difference of the two is the slope at the end of the curve."""
_STEP = 0.01
"""The years over which the forward rate at the last quote is measured."""

_USUAL_ULTIMATE = 0.035
"""The ultimate rate without a history of quotes: 2% of inflation and a real rate of 1.5%."""
_USUAL_UNSTEADINESS = 0.0035
"""The standard deviation over time of the slope at the end of the curve, without a history of quotes."""
_PRIOR_YEARS = 3.0
"""A panel of so many years counts as much as those two usual values."""
_MOST_DATES = 1000
"""So many dates show a panel's averages well enough."""

_ULTIMATE_DOUBT = 0.01
"""The standard deviation of the ultimate rate."""
_RELATIVE_DOUBT = 0.07
"""The part of the standard deviation of L that grows with L, as a share of it."""
_STEADY = 0.0015
"""A slope that varies by no more than this adds nothing to that standard deviation. Any excess adds twice itself."""
_DOUBT_BY_MATURITY = {2: 0.02, 5: 0.01, 7: 0.005, 10: 0.001, 20: 0.0045}
"""The part that depends on T. Forward rates are usually flattest near ten years: they rise before and fall after."""


@dataclass(frozen=True)
class LongEnd:
    """What a history of quotes says about the rates beyond them.

    ultimate: the rate that forward rates approach.
    unsteadiness: the standard deviation over time of the slope at the end of the forward curve.
    """

    ultimate: float = _USUAL_ULTIMATE
    unsteadiness: float = _USUAL_UNSTEADINESS

    @classmethod
    def of(cls, rates: Panel) -> "LongEnd":
        """From the dates on which the longest rate is quoted. For these averages, any rate stands for a zero yield."""
        yields = pd.DataFrame(rates.values.T).groupby(rates.maturities).mean()
        yields = yields.loc[:, yields.iloc[-1].notna()]
        years = yields.shape[1] * rates.period if len(rates) > 1 else 0.0
        yields = yields.iloc[:, spread(yields.shape[1], _MOST_DATES)]
        if yields.isna().any(axis=None):
            yields = yields.interpolate("index", limit_direction="both")
        knots = np.r_[0, yields.index]
        times = knots[-1] * np.array([_EARLIER_FROM, _LIQUID_FROM, 1])
        integrals = natural_spline(knots, knots[:, None] * np.pad(yields, ((1, 0), (0, 0))))(times)
        earlier, liquid = np.diff(integrals, axis=0) / np.diff(times)[:, None]
        weight = years / (years + _PRIOR_YEARS)
        variance = weight * np.var(liquid - earlier) + (1 - weight) * _USUAL_UNSTEADINESS**2
        return cls(weight * liquid.mean() + (1 - weight) * _USUAL_ULTIMATE, np.sqrt(variance))

    def extended(self, log_discount: Callable[[Array], Tensor], end: float, times: ArrayLike, scores: Tensor) -> Tensor:
        """log P (times, dates) of curves that `log_discount` gives up to `end`, for a draw's two normal `scores`."""
        times = np.asarray(times, dtype=float)
        if times.max() <= end:
            return log_discount(times)
        step = min(_STEP, end / 10)
        wanted = np.r_[_LIQUID_FROM * end, end - step, end, np.minimum(times, end)]
        distinct, place = np.unique(wanted, return_inverse=True)
        known = log_discount(distinct)
        at_start, before_end, at_end = (known[i] for i in place[:3])
        at_last_quote, liquid = (before_end - at_end) / step, (at_start - at_end) / ((1 - _LIQUID_FROM) * end)
        liquid = liquid + scores[0] * pt.sqrt(self._variance(end) + (_RELATIVE_DOUBT * liquid) ** 2)
        ultimate = self.ultimate + scores[1] * _ULTIMATE_DOUBT
        # The integrals from 0 to h of 1, exp(−h/50) and exp(−h/2)
        beyond = np.maximum(times - end, 0)[:, None]
        slow, quick = (-years * np.expm1(-beyond / years) for years in (_CONVERGENCE_YEARS, _JOIN_YEARS))
        return known[place[3:]] - ultimate * (beyond - slow) - liquid * (slow - quick) - at_last_quote * quick

    def _variance(self, end: float) -> float:
        """Of L, apart from what grows with L."""
        by_maturity = np.interp(end, list(_DOUBT_BY_MATURITY), list(_DOUBT_BY_MATURITY.values()))
        return by_maturity**2 + (2 * max(self.unsteadiness - _STEADY, 0)) ** 2
