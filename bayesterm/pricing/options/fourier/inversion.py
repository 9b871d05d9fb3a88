"""The time value of an option on a centred variable Z, from its transform at the `nodes`, with its gradient.

With ψ(s) = E exp(s(Z − k)) and the ray s = r·exp(iθ), E(Z − k)⁺ = (∫ Im[(ψ − 1)/s] d log r − k·θ)/π. The integrand
falls along the ray that leans towards the strike, and the trapezoid rule converges geometrically. Cases that take the
same ray are worked on together, from the highest node that is still low for all of them until ψ has died out.
"""

import math
from functools import cache

import numpy as np

from bayesterm.numerics.kernel import Kernel
from bayesterm.numerics.native import EntryPoint, Pointer, advance, entry_point, inlined, stack
from bayesterm.numerics.types import Tensor
from bayesterm.pricing.options.fourier.nodes import LANES, NODES, RAY_ANGLE, SIDE, STEP

_ROW, _BLOCK = 2 * LANES, 128
_LOW, _PROBE, _DEAD, _WIDEST = 0.2, 7.0, -10.0, 40.0
"""The first node and the one that tests a ray, in standard deviations; the log ψ and |log ψ| at which ψ ends."""

_POWERS = np.arange(1, 5)
_ENDS = np.linalg.solve(np.exp(STEP * np.outer(_POWERS, _POWERS - 1)), 1 / np.expm1(STEP * _POWERS))
_WEIGHTS = STEP / np.pi * (1 + np.r_[_ENDS, np.zeros(NODES)])
"""The first nodes also stand for all lower ones, where the integrand is nearly a polynomial in r."""
_CONSTANT = math.cos(RAY_ANGLE) * STEP / np.pi * (_ENDS @ np.exp(STEP * (1 - _POWERS)) - 1 / math.expm1(-STEP))
"""The rule's sum of Im(−1/s), times the first radius."""

_DATE, _STRIKE, _ALIVE, _SUM, _GIVEN, _STATES = range(0, 6 * _BLOCK, _BLOCK)


def time_values(
    exponents: Tensor, strikes: Tensor, states: Tensor, s: np.ndarray, shape: tuple[int, int, int]
) -> Tensor:
    """E(Z − k)⁺ − (−k)⁺ for `strikes` k (L, dates) and `states` (m, dates), where `shape` is (L, m, dates).

    `exponents` (L, 1 + m, 2, LANES) are the coefficients of (1, states) in log E exp(sZ), real and imaginary.
    """
    legs, m, dates = shape
    ints, data = np.array([legs, dates]), np.r_[s.real, s.imag]
    kernel = Kernel(f"time_values_{m}", *_entry_points(m), ints, ((legs, dates),), legs * dates, data)
    return kernel(exponents, strikes, states)[0]


@inlined
def _exp(a: float, b: float) -> tuple[float, float]:
    """exp(a + ib), from Taylor polynomials at a 32nd of it and five doublings, which vectorises."""
    a, b = a / 32, b / 32
    p, q = a * a, b * b
    size = (1 + a) + p * ((1 / 2 + a * (1 / 6)) + p * (1 / 24 + a * (1 / 120) + p * (1 / 720)))
    twice_cos, sin = 2 - q * (1 - q * (1 / 12 - q * (1 / 360))), b * (1 - q * (1 / 6 - q * (1 / 120)))
    for _ in range(5):
        size, twice_cos, sin = size * size, twice_cos * twice_cos - 2, sin * twice_cos
    return size * twice_cos / 2, size * sin


@inlined
def _variances(exponents: Pointer, s: Pointer, out: Pointer, m: int) -> None:
    """Its coefficients, from the lowest node."""
    a, b = s[0] * s[0] - s[LANES] * s[LANES], 2 * s[0] * s[LANES]
    for j in range(1 + m):
        out[j] = 2 * (exponents[j * _ROW] * a + exponents[j * _ROW + LANES] * b) / (a * a + b * b)


@inlined
def _affine(coefficients: Pointer, stride: int, states: Pointer, dates: int, m: int) -> float:
    total = coefficients[0]
    for j in range(m):
        total += coefficients[(1 + j) * stride] * states[j * dates]
    return total


@inlined
def _node_above(s: Pointer, reach: float, variance: float) -> int:
    """The first node that lies so many standard deviations out, or the last."""
    node = 0
    while node < NODES - 1 and (s[node] ** 2 + s[LANES + node] ** 2) * variance < reach * reach:
        node += 1
    return node


@inlined
def _choose_rays(exponents: Pointer, s: Pointer, k: Pointer, states: Pointer, out: Pointer, dates: int, m: int) -> None:
    """0 for the right ray: that of the strike's side, unless the law ends so near that ψ falls only on the other."""
    variances, least = stack(8), math.inf
    _variances(exponents, s, variances, m)
    for t in range(dates):
        least = min(least, _affine(variances, 1, advance(states, t), dates, m))
    node = _node_above(s, _PROBE, least)
    for t in range(dates):
        right = _affine(advance(exponents, node), _ROW, advance(states, t), dates, m) - s[node] * k[t]
        left = _affine(advance(exponents, SIDE + node), _ROW, advance(states, t), dates, m) + s[node] * k[t]
        out[t] = max(left, _DEAD) < max(right, _DEAD) or (max(left, right) <= _DEAD and k[t] < 0)


@inlined
def _sum_nodes(
    exponents: Pointer, s: Pointer, first: int, t: Pointer, size: int, g: Pointer, m: int, back: bool
) -> None:
    """Add the rule's sum of Im(ψ/s) to `t`. Going `back`, add its gradients there and to `g` instead."""
    held, sums = stack(16), stack(16)
    for node in range(first, NODES):
        p, q, alive = s[node], s[LANES + node], 0.0
        scale = _WEIGHTS[node - first] / (p * p + q * q)
        for j in range(2 + 2 * m):
            held[j], sums[j] = exponents[j * LANES + node], 0.0
        for i in range(size):
            a = _affine(held, 2, advance(t, _STATES + i), _BLOCK, m) - p * t[_STRIKE + i]
            b = _affine(advance(held, 1), 2, advance(t, _STATES + i), _BLOCK, m) - q * t[_STRIKE + i]
            live = (t[_ALIVE + i] > 0) & (a > _DEAD) & (a * a + b * b < _WIDEST * _WIDEST)
            real, imaginary = _exp(a if live else 0.0, b if live else 0.0)
            t[_ALIVE + i] = share = 1.0 if live else 0.0
            alive, share = alive + share, share * scale * (t[_GIVEN + i] if back else 1.0)
            by_a, by_b = share * (imaginary * p - real * q), share * (real * p + imaginary * q)
            t[_SUM + i] += -by_a * p - by_b * q if back else by_a
            if back:
                sums[0], sums[1] = sums[0] + by_a, sums[1] + by_b
                for j in range(m):
                    state = t[_STATES + j * _BLOCK + i]
                    sums[2 + 2 * j], sums[3 + 2 * j] = sums[2 + 2 * j] + by_a * state, sums[3 + 2 * j] + by_b * state
                    t[_STATES + (m + j) * _BLOCK + i] += by_a * held[2 + 2 * j] + by_b * held[3 + 2 * j]
        for j in range(2 + 2 * m if back else 0):
            g[j * LANES + node] += sums[j]
        if alive == 0:
            break


@inlined
def _sweep(
    ints: Pointer, s: Pointer, x: Pointer, y: Pointer, rays: Pointer, gx: Pointer, t: Pointer, m: int, back: bool
) -> None:
    """`y` takes the values or, going `back`, holds the gradient by them. `t` has room for a block of cases."""
    legs, dates, variances = ints[0], ints[1], stack(8)
    strikes, last = legs * (1 + m) * _ROW, legs * ((1 + m) * _ROW + dates)
    states = advance(x, last)
    for leg in range(legs):
        base, k, ray = leg * (1 + m) * _ROW, advance(x, strikes + leg * dates), advance(rays, leg * dates)
        _variances(advance(x, base), s, variances, m)
        if not back:
            _choose_rays(advance(x, base), s, k, states, ray, dates, m)
        for side in range(2):
            date, angle, lane = 0, 0.5 + (2 * side - 1) * RAY_ANGLE / np.pi, side * SIDE
            while date < dates:
                size, widest = 0, 0.0
                while date < dates and size < _BLOCK:
                    t[_DATE + size] = date
                    size, date = size + (ray[date] == side), date + 1
                for i in range(size):
                    at = int(t[_DATE + i])
                    t[_STRIKE + i], t[_ALIVE + i], t[_SUM + i], t[_GIVEN + i] = k[at], 1.0, 0.0, y[leg * dates + at]
                    for j in range(m):
                        t[_STATES + j * _BLOCK + i], t[_STATES + (m + j) * _BLOCK + i] = states[j * dates + at], 0.0
                    widest = max(widest, k[at] ** 2 + _affine(variances, 1, advance(states, at), dates, m))
                first = max(_node_above(s, _LOW, widest) - 1, 0)
                _sum_nodes(advance(x, base + lane), advance(s, lane), first, t, size, advance(gx, base + lane), m, back)
                constant = _CONSTANT / math.hypot(s[first], s[LANES + first])
                for i in range(size):
                    at, slope = int(t[_DATE + i]), (t[_STRIKE + i] < 0) - angle
                    if back:
                        gx[strikes + leg * dates + at] += t[_SUM + i] + t[_GIVEN + i] * slope
                        for j in range(m):
                            gx[last + j * dates + at] += t[_STATES + (m + j) * _BLOCK + i]
                    else:
                        spoilt = 0 * _affine(variances, 1, advance(states, at), dates, m)
                        y[leg * dates + at] = t[_SUM + i] + constant + slope * t[_STRIKE + i] + spoilt


@cache
def _entry_points(m: int) -> tuple[EntryPoint, EntryPoint]:
    room = _STATES + 2 * m * _BLOCK

    def forward(ints: Pointer, s: Pointer, x: Pointer, y: Pointer, work: Pointer, _a: Pointer, _b: Pointer) -> None:
        _sweep(ints, s, x, y, work, y, stack(room), m, False)

    def backward(ints: Pointer, s: Pointer, x: Pointer, _: Pointer, work: Pointer, gx: Pointer, gy: Pointer) -> None:
        _sweep(ints, s, x, gy, work, gx, stack(room), m, True)

    return entry_point(forward), entry_point(backward)
