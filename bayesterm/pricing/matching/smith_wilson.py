"""A curve that runs to an ultimate forward rate, by the method of Smith and Wilson (2001), as in EIOPA (2019).

P(t) = exp(−ωt)·(1 + Σ H(t, u)·w(u)) over the quotes' payment times u, where ω = log(1 + the ultimate rate). The
weights w are a combination of the quoted instruments' discounted cash flows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from bayesterm.data.tenors import to_label
from bayesterm.errors import SettingError
from bayesterm.numerics.types import Array
from bayesterm.pricing.matching.market import MarketCurve, RateQuotes, require_repriced, smooth_curve

_SPEEDS = np.linspace(0.05, 1.0, 96)  # the candidates for alpha, from EIOPA's least
_CONVERGED = 1e-4  # EIOPA's tolerance for the forward rate
_FARTHEST = 400  # years over which the discount factors must stay positive


@dataclass(frozen=True, eq=False)
class _Curve:
    intensity: float
    alpha: float
    times: Array
    weights: Array

    def ratio(self, times: Array) -> Array:
        """P(t)·exp(ωt)."""
        return 1 + _kernel(self.alpha, times, self.times) @ self.weights

    def log_discount(self, times: Array) -> Array:
        return np.log(self.ratio(times)) - self.intensity * times

    def forward_distance(self, time: float) -> float:
        """How far the instantaneous forward rate is from ω, at a time after the last payment."""
        scaled, ratio = self.alpha * self.times, self.ratio(np.array([time]))[0]
        slope = self.alpha * np.exp(-self.alpha * time) * np.sinh(scaled) @ self.weights
        return abs(slope) / ratio if ratio > 0 else 1.0


def _kernel(alpha: float, times: Array, others: Array) -> Array:
    """H(t, u) = α·min − exp(−α·max)·sinh(α·min)."""
    low, high = alpha * np.minimum.outer(times, others), alpha * np.maximum.outer(times, others)
    return low + np.exp(low - high) * np.expm1(-2 * low) / 2


def smith_wilson(quotes: RateQuotes, ufr: float, alpha: float | None, convergence_point: float | None) -> MarketCurve:
    """For an annually compounded `ufr`.

    By default `alpha` is the least from 0.05 up that brings the forward rate within 1 bp of ω at the convergence
    point. By default that is 40 years after the last quote, or at 60 years if that is later.
    """
    point = convergence_point or max(round(quotes.times[-1]) + 40, 60)
    if point <= max(quotes.times[-1], longest := quotes.panel.maturities.max()):
        raise SettingError(
            f"convergence_point={point:g} is not beyond the last quote, {to_label(longest)}. Give a longer one, "
            "counted from the day of the quotes, or leave out the longer quotes with last_liquid_point."
        )
    intensity, times = float(np.log1p(ufr)), quotes.times
    # On any curve that fits a quote, its slopes by the discount factors are its instrument's cash flows, up to a scale.
    fitting = smooth_curve(quotes).log_discount(times)
    ratio = np.exp(fitting + intensity * times)
    flows = quotes.slopes(fitting) / ratio
    flows /= abs(flows).max(axis=1, keepdims=True)

    def curve(speed: float) -> _Curve:
        amounts = np.linalg.solve(flows @ _kernel(speed, times, times) @ flows.T, flows @ (ratio - 1))
        return _Curve(intensity, speed, times, amounts @ flows)

    def excess(speed: float) -> float:
        return curve(speed).forward_distance(point) - _CONVERGED

    if alpha is None:
        first = next((k for k, speed in enumerate(_SPEEDS) if excess(speed) <= 0), None)
        if first is None:
            raise SettingError(
                f"The forward rates cannot converge from these quotes to ufr={ufr} by {to_label(point)}. Check ufr, "
                "or give a longer convergence_point."
            )
        alpha = brentq(excess, *_SPEEDS[first - 1 : first + 1]) if first else _SPEEDS[0]
    found = curve(float(alpha))
    if found.ratio(np.arange(0, _FARTHEST, 0.25)).min() <= 0:
        raise SettingError(
            f"With ufr={ufr} and alpha={alpha:.6g}, the Smith-Wilson discount factors turn negative: the last quotes "
            "are too far above that rate. Give a higher alpha or ufr."
        )
    require_repriced(quotes.panel, quotes.leading, quotes.errors(found.log_discount(times)), "Smith-Wilson curve")
    method = f"Smith and Wilson's, with an ultimate forward rate of {100 * ufr:.6g}% and alpha = {alpha:.6f}"
    return MarketCurve(found.log_discount, np.inf, method)
