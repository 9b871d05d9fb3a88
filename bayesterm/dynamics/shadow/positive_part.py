"""E[max(z + ε, 0)] = z·Φ(z) + φ(z) for a standard normal ε, as a kernel whose loop vectorises."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from bayesterm.numerics.elementary import exp
from bayesterm.numerics.kernel import Kernel, chain_rule
from bayesterm.numerics.native import EntryPoint, Pointer, entry_point, stack
from bayesterm.numerics.types import Array, Tensor

_TERMS, _BEND, _PEAK = 18, 4.0, 1 / math.sqrt(2 * math.pi)


def positive_part(scores: Tensor, shape: tuple[int, ...]) -> Tensor:
    """For each entry, to 1e-13. It is never negative."""
    size = math.prod(shape)
    return Kernel("positive_part", *_entry_points(), np.array([1, size]), (shape,), size, _mills_ratio())(scores)[0]


@cache
def _mills_ratio() -> Array:
    """Φ(−a)/φ(a) is t times a polynomial in 2t − 1, for t = 1/(1 + a/_BEND). Its coefficients, the highest first."""

    def ratio(u: Array) -> Array:
        t = (u + 1) / 2
        return math.sqrt(math.pi / 2) * erfcx(_BEND * (1 / t - 1) / math.sqrt(2)) / t

    return Chebyshev.interpolate(ratio, _TERMS - 1).convert(kind=Polynomial).coef[::-1].astype(float)


def _forward(ints: Pointer, data: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
    """Leaves the slope Φ(z) in `work`."""
    terms = stack(_TERMS)
    for k in range(_TERMS):
        terms[k] = data[k]
    for i in range(ints[1]):
        z = x[i]
        a = abs(z)
        t, ratio = _BEND / (_BEND + a), 0.0
        for k in range(_TERMS):
            ratio = ratio * (2 * t - 1) + terms[k]
        density = _PEAK * exp(-0.5 * a * a)
        tail = density * ratio * t
        y[i] = (z if z > 0 else 0.0) + abs(density - a * tail)
        work[i] = 1 - tail if z > 0 else tail


@cache
def _entry_points() -> tuple[EntryPoint, EntryPoint]:
    return entry_point(_forward), chain_rule()
