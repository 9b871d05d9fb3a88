"""The standard normal distribution, for kernels whose loops vectorise."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from bayesterm.numerics.elementary import exp
from bayesterm.numerics.kernel import Kernel, chain_rule
from bayesterm.numerics.native import Pointer, entry_point, inlined
from bayesterm.numerics.types import Tensor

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


def positive_part(scores: Tensor, shape: tuple[int, ...]) -> Tensor:
    """E[max(z + ε, 0)] = z·Φ(z) + φ(z) of each score z, for a standard normal ε, to 1e-13. It is never negative."""
    size = math.prod(shape)
    return Kernel("positive_part", entry_point(_forward), chain_rule(), np.array([1, size]), (shape,), size)(scores)[0]


def _forward(ints: Pointer, _: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
    """Leaves the slope Φ(z) in `work`."""
    for i in range(ints[1]):
        z = x[i]
        tail, density = normal(-abs(z))
        y[i] = (z if z > 0 else 0.0) + abs(density - abs(z) * tail)
        work[i] = 1 - tail if z > 0 else tail
