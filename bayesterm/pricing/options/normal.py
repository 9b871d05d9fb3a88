"""What the option kernels share: a normal distribution function whose loops vectorise."""

from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from bayesterm.numerics.elementary import exp
from bayesterm.numerics.native import inlined

BLOCK = 64
"""Kernels work on this many cases at a time, with their intermediate values on the stack."""

PEAK = 0.3989422804014327
_PIVOT = 5.0


def _scaled_mills_ratio(t: Any) -> Any:
    """(x + c)·Φ(−x)/φ(x) at t = (x − c)/(x + c), which is smooth on all of [−1, 1]. NumPy's stubs force the type."""
    x = _PIVOT * (1 + t) / (1 - t)
    return (x + _PIVOT) * erfcx(x / np.sqrt(2)) / (2 * PEAK)


_MILLS = chebyshev.cheb2poly(chebyshev.chebinterpolate(_scaled_mills_ratio, 17))[::-1].copy()


@inlined
def normal(x: float) -> tuple[float, float]:
    """(Φ(x), φ(x)), to a relative 1e-11 in the left tail too."""
    reciprocal = 1 / (abs(x) + _PIVOT)
    t, ratio = 1 - 2 * _PIVOT * reciprocal, 0.0
    for i in range(18):
        ratio = ratio * t + _MILLS[i]
    density = PEAK * exp(-0.5 * x * x)
    tail = density * ratio * reciprocal
    return (tail if x < 0 else 1 - tail), density


@inlined
def within(x: float, low: float, high: float) -> float:
    """x, held between two bounds. NaN stays NaN."""
    return low if x < low else (high if x > high else x)
