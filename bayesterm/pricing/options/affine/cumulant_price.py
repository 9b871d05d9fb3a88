"""A fast, differentiable approximation of a payer's price from four cumulants, for the likelihood.

Given the standardised linear part Z of the swap's value, payment j is worth its forward price times exp(−a_j·Z),
normalised. Z is taken as αW + β(W² − 1) for a normal W, which matches its skewness. That family is closed under
exponential tilts, so each probability of exercise is a normal one. An Edgeworth term adds the kurtosis that is left.
A Gaussian model has β = 0 and needs neither. The price is stationary in the exercise boundary, so the gradient holds
the boundary still.
"""

import math
from functools import cache

import numpy as np

from bayesterm.numerics.elementary import exp
from bayesterm.numerics.kernel import Kernel, chain_rule
from bayesterm.numerics.native import EntryPoint, Pointer, advance, entry_point, inlined, stack
from bayesterm.numerics.normal import BLOCK, PEAK, normal, within
from bayesterm.numerics.types import Tensor

_DAMPING = 0.25
"""The Edgeworth term is divided by 1 + this × kurtosis, which makes it right for an exponential variable too."""

_ALPHA, _BETA, _Z, _TOTAL, _SLOPE, _UPPER, _LOWER, _PRICE, _BY_BETA, _BY_STRIKE, _EXTRA, _END = range(
    0, 12 * BLOCK, BLOCK
)


def payer_prices(
    start: Tensor, strike: Tensor, payments: Tensor, exposure: Tensor, shape: list[Tensor], accruals: np.ndarray, n: int
) -> Tensor:
    """(n,) from the discount factors `start` (n) and `payments` (J, n), and the a_j in `exposure` (J, n).

    `shape` holds the skewness (n) and excess kurtosis (n) of Z, or nothing if it is normal.
    """
    count = len(accruals)
    rows, name = 2 + 2 * count + len(shape), "skewed_payer" if shape else "normal_payer"
    ints, work = np.array([rows, n, count]), rows * n + count * BLOCK
    kernel = Kernel(name, _entry_point(bool(shape)), chain_rule(), ints, ((n,),), work, accruals)
    return kernel(start, strike, payments, exposure, *shape)[0]


@inlined
def _bend(skewness: float) -> tuple[float, float]:
    """β and its slope: the series that solves 6β − 4β³ = skewness, kept below the 1/√2 at which α vanishes."""
    u = skewness / 6
    s = u * u
    series = u * (1 + s * (2 / 3 + s * (4 / 3 + s * (32 / 9 + 11 * s))))
    square = (series / 0.69) * (series / 0.69)
    brake = 1 / (1 + (square * square) * (square * square))
    root = math.sqrt(math.sqrt(math.sqrt(brake)))
    return series * root, root * brake * (1 + s * (2 + s * (20 / 3 + s * (224 / 9 + 99 * s)))) / 6


@inlined
def _find_root(
    ints: Pointer, accruals: Pointer, x: Pointer, t: Pointer, worth: Pointer, size: int, skewed: bool
) -> None:
    """The Z at which the swap is worth nothing: Newton's method on the log of the fixed leg, which is nearly linear."""
    n, count = ints[1], ints[2]
    for j in range(count):
        price, exposure, row = advance(x, (2 + j) * n), advance(x, (2 + count + j) * n), advance(worth, j * BLOCK)
        accrual, last = accruals[j], 1.0 if j == count - 1 else 0.0
        for i in range(size):
            a, value = exposure[i], (accrual * x[n + i] + last) * price[i] / x[i]
            if skewed:
                alpha, beta = t[_ALPHA + i], t[_BETA + i]
                precision = within(1 + 2 * a * beta, 0.01, math.inf)
                row[i] = value * math.sqrt(precision) * exp(-a * beta - 0.5 * a * a * alpha * alpha / precision)
            else:
                row[i] = value * exp(-0.5 * a * a)
    for iteration in range(10):
        for i in range(size):
            t[_TOTAL + i] = t[_SLOPE + i] = 0.0
        for j in range(count):
            exposure, row = advance(x, (2 + count + j) * n), advance(worth, j * BLOCK)
            for i in range(size):
                value = row[i] * exp(-exposure[i] * t[_Z + i]) if iteration else row[i]
                t[_TOTAL + i] += value
                t[_SLOPE + i] += value * exposure[i]
        moving = 0
        for i in range(size):
            total = within(t[_TOTAL + i], 0.05, 20.0)
            r = (total - 1) / (total + 1)
            log_total = 2 * r * (1 + r * r * (1 / 3 + r * r * (1 / 5 + r * r / 7)))
            step = log_total * total / within(t[_SLOPE + i], 1e-30, math.inf)
            t[_Z + i] = within(t[_Z + i] + step, -100.0, 100.0)
            moving += abs(r if count == 1 else step) > 0.02
        if moving == 0:
            break


@inlined
def _odds(a: float, t: Pointer, skewed: bool) -> tuple[float, float, float]:
    """The probability of exercise under the tilt exp(−aZ), and its slopes by a and by β."""
    if not skewed:
        odds, density = normal(-t[_Z] - a)
        return odds, -density, 0.0
    alpha, beta, upper, lower = t[_ALPHA], t[_BETA], t[_UPPER], t[_LOWER]
    precision = within(1 + 2 * a * beta, 0.01, math.inf)
    r = 1 / math.sqrt(precision)
    above, near = normal(-(upper * precision + a * alpha) * r)
    below, far = normal((lower * precision + a * alpha) * r)
    plain, weighted = (far - near) * r, (far * lower - near * upper) * r
    by_a = weighted * beta + plain * alpha * (1 - a * beta * r * r)
    by_beta = a * (weighted - plain * (a * alpha * r * r + 2 * beta / alpha))
    return above + below - (1.0 if beta < 0 else 0.0), by_a, by_beta


@inlined
def _add_kurtosis(ints: Pointer, accruals: Pointer, x: Pointer, t: Pointer, slopes: Pointer, size: int) -> None:
    """Add D·k/24·(z² − 1)φ(z), for the swap's value V, its standard deviation D, z = V/D and the missing kurtosis k."""
    n, count = ints[1], ints[2]
    skewness, kurtosis = advance(x, (2 + 2 * count) * n), advance(x, (3 + 2 * count) * n)
    for i in range(size):
        beta, excess = t[_BETA + i], kurtosis[i]
        damping = 1 / (1 + _DAMPING * abs(excess))
        missing = (excess - 48 * beta * beta * (1 - beta * beta)) * damping
        spread = within(t[_SLOPE + i], 1e-30, math.inf)
        z = within(t[_TOTAL + i] / spread, -40.0, 40.0)
        density = PEAK / 24 * exp(-0.5 * z * z)
        term, turn = spread * (z * z - 1) * density, z * (3 - z * z) * density
        t[_PRICE + i] += missing * term
        t[_BY_BETA + i] -= term * damping * 96 * beta * (1 - 2 * beta * beta)
        t[_EXTRA + i] = term * damping * (1 - missing * math.copysign(_DAMPING, excess))
        t[_TOTAL + i], t[_SLOPE + i] = missing * turn, missing * ((z * z - 1) * density - z * turn)
    for i in range(size):
        slopes[i] += t[_TOTAL + i]
    for i in range(size):
        slopes[(2 + 2 * count) * n + i] = t[_BY_BETA + i] * _bend(skewness[i])[1]
        slopes[(3 + 2 * count) * n + i] = t[_EXTRA + i]
    for j in range(count):
        price, exposure = advance(x, (2 + j) * n), advance(x, (2 + count + j) * n)
        by_price, by_exposure = advance(slopes, (2 + j) * n), advance(slopes, (2 + count + j) * n)
        accrual, last = accruals[j], 1.0 if j == count - 1 else 0.0
        for i in range(size):
            flow, by_worth = accrual * x[n + i] + last, t[_SLOPE + i] * exposure[i] - t[_TOTAL + i]
            t[_BY_STRIKE + i] += by_worth * accrual * price[i]
            t[_Z + i], t[_EXTRA + i] = by_worth * flow, t[_SLOPE + i] * flow * price[i]
        for i in range(size):
            by_price[i] += t[_Z + i]
            by_exposure[i] += t[_EXTRA + i]


@cache
def _entry_point(skewed: bool) -> EntryPoint:
    def forward(ints: Pointer, data: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
        n, count, t = ints[1], ints[2], stack(_END)
        for first in range(0, n, BLOCK):
            size, given, slopes = min(BLOCK, n - first), advance(x, first), advance(work, first)
            for i in range(size):
                beta = _bend(given[(2 + 2 * count) * n + i])[0] if skewed else 0.0
                t[_ALPHA + i], t[_BETA + i], t[_Z + i] = math.sqrt(1 - 2 * beta * beta), beta, 0.0
            _find_root(ints, data, given, t, advance(work, ints[0] * n), size, skewed)
            for i in range(size):
                if skewed:
                    alpha, beta = t[_ALPHA + i], t[_BETA + i]
                    square = alpha * alpha + 4 * beta * (beta + t[_Z + i])
                    q = 0.5 * (alpha + math.sqrt(within(square, 0.0, math.inf)))
                    t[_LOWER + i] = lower = within(-q / (beta if beta != 0 else 1e-300), -1e4, 1e4)
                    t[_UPPER + i] = lower if square < 0 else (beta + t[_Z + i]) / q
                t[_EXTRA + i] = odds = _odds(0.0, advance(t, i), skewed)[0]
                t[_PRICE + i], t[_TOTAL + i] = given[i] * odds, given[i]
                t[_BY_BETA + i] = t[_BY_STRIKE + i] = t[_SLOPE + i] = 0.0
            for i in range(size):
                slopes[i] = t[_EXTRA + i]
            for j in range(count):
                price, exposure = advance(given, (2 + j) * n), advance(given, (2 + count + j) * n)
                by_price, by_exposure = advance(slopes, (2 + j) * n), advance(slopes, (2 + count + j) * n)
                accrual, last = data[j], 1.0 if j == count - 1 else 0.0
                for i in range(size):
                    a, discount, flow = exposure[i], price[i], accrual * given[n + i] + last
                    odds, by_a, by_beta = _odds(a, advance(t, i), skewed)
                    t[_PRICE + i] -= flow * discount * odds
                    t[_BY_STRIKE + i] -= accrual * discount * odds
                    by_price[i], by_exposure[i] = -flow * odds, -flow * discount * by_a
                    if skewed:
                        t[_BY_BETA + i] -= flow * discount * by_beta
                        t[_TOTAL + i] -= flow * discount
                        t[_SLOPE + i] += flow * discount * a
            if skewed:
                _add_kurtosis(ints, data, given, t, slopes, size)
            for i in range(size):
                y[first + i], slopes[n + i] = t[_PRICE + i], t[_BY_STRIKE + i]

    return entry_point(forward)
