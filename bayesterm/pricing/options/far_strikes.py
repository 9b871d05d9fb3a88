"""Implied volatilities of options so far from the money that only the logarithm of their time value is a float.

With the Mills ratio R(d) = Φ(−d)/φ(d) and v = σ√T, the time value per unit annuity is vφ(d)·(1 − dR(d)) for
d = |F − K|/v (normal), or min(F, K)·φ(d − v/2)·(R(d − v/2) − R(d + v/2)) for d = |log(F/K)|/v (Black).
"""

import numpy as np
from scipy.special import erfcx, logsumexp

from bayesterm.numerics.types import Array

_BRACKET, _HALVINGS = np.log([1e-12, 10.0]), 45


def far_volatility(
    log_price: Array, annuity: Array, forward: Array, strike: Array, expiries: Array, black: bool
) -> Array:
    """The flat volatility (cases), by bisection. `annuity` and `forward` are (expiries, cases)."""
    low, high = (np.full(len(strike), end) for end in _BRACKET)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        legs = _log_time_value(forward, strike, np.exp(middle) * np.sqrt(expiries)[:, None], black)
        above = logsumexp(legs, 0, annuity) > log_price
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.exp((low + high) / 2)


def _log_time_value(forward: Array, strike: Array, v: Array, black: bool) -> Array:
    if not black:
        d = abs(forward - strike) / v
        return np.log(v * _mills_slope(d)) + _log_density(d)
    d = abs(np.log(forward / strike)) / v
    # Where the difference would cancel, it is the slope times the distance.
    difference = np.where(v < 1e-4 * (1 + d), v * _mills_slope(d), _mills(d - v / 2) - _mills(d + v / 2))
    return np.log(np.minimum(forward, strike) * difference) + _log_density(d - v / 2)


def _log_density(d: Array) -> Array:
    return -0.5 * (d * d + np.log(2 * np.pi))


def _mills(d: Array) -> Array:
    return np.sqrt(np.pi / 2) * erfcx(d / np.sqrt(2))


def _mills_slope(d: Array) -> Array:
    """−R'(d) = 1 − dR(d), by its asymptotic series where that would cancel."""
    return np.where(d < 1e3, 1 - d * _mills(d), 1 / (d * d + 3))
