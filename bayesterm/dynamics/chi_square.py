"""The noncentral chi-square log density of a square-root process's transition, with its gradient."""

import math
from functools import cache

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import Polynomial

from bayesterm.numerics.elementary import digamma, log
from bayesterm.numerics.kernel import Kernel, chain_rule
from bayesterm.numerics.native import Pointer, entry_point, inlined, stack
from bayesterm.numerics.types import Tensor

_TERMS = 10
_SERIES_BELOW = 20.0
_MOST_SHAPE = 1e11
"""Rounding errs by about shape·1e-16, which far beyond this makes false maxima. Such a proposal is rejected."""

# Cases of one method are worked on a block at a time, in rows on the stack. The last four take the results.
_BLOCK = 64
_AT, _V, _U, _SHAPE, _R, _S, _TERM, _PART, _SLOPE, _TOTAL, _BY_V, _BY_U, _BY_SHAPE, _END = range(0, 14 * _BLOCK, _BLOCK)


def log_density(value: Tensor, noncentrality: Tensor, shape: Tensor, count: int) -> Tensor:
    """log f(v) = −u − v + (q/2) log(v/u) + log I_q(2√(uv)), where v = value, u = noncentrality and q = shape − 1.

    So 2v is chi-square with 2·shape degrees of freedom and noncentrality 2u, and u = 0 gives Gamma(shape, 1).
    The arguments broadcast to (count,).
    """
    ints, table = np.array([3, count]), _debye_table()
    kernel = Kernel("chi_square", entry_point(_forward), chain_rule(), ints, ((count,),), 3 * count, table)
    return kernel(*[pt.broadcast_to(argument, (count,)) for argument in (value, noncentrality, shape)])[0]


@cache
def _debye_table() -> np.ndarray:
    """Row k: Debye's polynomial U_k(p) / p^k in powers of p² (DLMF 10.41.9)."""
    p, polynomial, table = Polynomial([0, 1]), Polynomial([1]), np.zeros((_TERMS + 1, _TERMS + 1))
    for k in range(_TERMS + 1):
        table[k, : k + 1] = polynomial.coef[k::2]
        polynomial = p**2 * (1 - p**2) * polynomial.deriv() / 2 + ((1 - 5 * p**2) * polynomial).integ() / 8
    return table


@inlined
def _radius(v: float, u: float, shape: float) -> float:
    return math.sqrt((shape - 1) ** 2 + 4 * u * v)


@inlined
def _asymptotic(t: Pointer, size: int, table: Pointer) -> None:
    """Debye's expansion in r = 1/radius, uniform in the order. The large terms are cancelled on paper."""
    near = nearer = 0
    for i in range(size):
        t[_R + i] = r = 1 / _radius(t[_V + i], t[_U + i], t[_SHAPE + i])
        t[_S + i], t[_TERM + i], t[_TOTAL + i], t[_BY_V + i], t[_BY_U + i] = ((t[_SHAPE + i] - 1) * r) ** 2, 1, 1, 0, 0
        near, nearer = near + (r > 1e-4), nearer + (r > 1 / 300)
    for k in range(1, (_TERMS if nearer else 4 if near else 2) + 1):
        for i in range(size):
            t[_PART + i] = t[_SLOPE + i] = 0.0
        for j in range(k, -1, -1):
            coefficient = table[k * (_TERMS + 1) + j]
            for i in range(size):
                t[_SLOPE + i] = t[_SLOPE + i] * t[_S + i] + t[_PART + i]
                t[_PART + i] = t[_PART + i] * t[_S + i] + coefficient
        for i in range(size):
            t[_TERM + i] = power = t[_TERM + i] * t[_R + i]
            t[_TOTAL + i] += t[_PART + i] * power
            t[_BY_V + i] += t[_SLOPE + i] * power
            t[_BY_U + i] += k * t[_PART + i] * power
    for i in range(size):
        v, u, q, r, total = t[_V + i], t[_U + i], t[_SHAPE + i] - 1, t[_R + i], t[_TOTAL + i]
        radius, by_s, by_log_r = _radius(v, u, t[_SHAPE + i]), t[_BY_V + i] / total, t[_BY_U + i] / total
        by_radius, half = -r * (0.5 + by_log_r + 2 * t[_S + i] * by_s), 2 / (q + radius)
        log_ratio, common = log(v * half), half + 2 * r * by_radius
        t[_TOTAL + i] = (q - u + v) * (q + u - v) / (radius + u + v) + q * log_ratio + log(total**2 * r / math.tau) / 2
        t[_BY_V + i], t[_BY_U + i] = u * common - 1 + q / v, v * common - 1
        t[_BY_SHAPE + i] = log_ratio + q * r * (by_radius + 2 * r * by_s)


@inlined
def _series(t: Pointer, size: int) -> None:
    """The power series in u·v. `_S` holds the sum of 1/(shape + k), and `_SLOPE` the series' slope."""
    for i in range(size):
        t[_TERM + i], t[_TOTAL + i], t[_SLOPE + i], t[_BY_SHAPE + i], t[_S + i] = 1, 1, 0, 0, 0
    for k in range(100):
        moving, share = 0, 1 / (k + 1)
        for i in range(size):
            reciprocal = 1 / (t[_SHAPE + i] + k)
            t[_SLOPE + i] += t[_TERM + i] * reciprocal
            term = t[_TERM + i] * reciprocal * share * t[_U + i] * t[_V + i]
            t[_S + i] += reciprocal
            t[_TOTAL + i] += term
            t[_BY_SHAPE + i] -= term * t[_S + i]
            t[_TERM + i] = term if term > 1e-100 else 0.0  # subnormal numbers are slow
            moving += term >= 1e-17 * t[_TOTAL + i]
        if k and not moving:
            break
    for i in range(size):
        v, u, q, total = t[_V + i], t[_U + i], t[_SHAPE + i] - 1, t[_TOTAL + i]
        log_v, slope = log(v), t[_SLOPE + i] / total
        t[_TOTAL + i], t[_BY_SHAPE + i] = q * log_v - u - v + log(total), log_v + t[_BY_SHAPE + i] / total
        t[_BY_V + i], t[_BY_U + i] = u * slope - 1 + q / v, v * slope - 1
    last = log_gamma = psi = math.nan
    for i in range(size):
        if t[_SHAPE + i] != last:
            last = t[_SHAPE + i]
            log_gamma, psi = math.lgamma(last), digamma(last)
        t[_TOTAL + i] -= log_gamma
        t[_BY_SHAPE + i] -= psi


def _forward(ints: Pointer, table: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
    n, t = ints[1], stack(_END)
    for i in range(n):
        y[i] = -math.inf
    for far in (True, False):
        at = 0
        while at < n:
            size = 0
            while at < n and size < _BLOCK:
                v, u, shape = x[at], x[n + at], x[2 * n + at]
                t[_AT + size], t[_V + size], t[_U + size], t[_SHAPE + size] = at, v, u, shape
                valid = (v > 0) & (u >= 0) & (shape > 0) & (shape < _MOST_SHAPE)
                size, at = size + (valid & (((shape - 1) ** 2 + 4 * u * v >= _SERIES_BELOW**2) == far)), at + 1
            if far:
                _asymptotic(t, size, table)
            else:
                _series(t, size)
            for i in range(size):
                j = int(t[_AT + i])
                y[j] = t[_TOTAL + i]
                work[j], work[n + j], work[2 * n + j] = t[_BY_V + i], t[_BY_U + i], t[_BY_SHAPE + i]
