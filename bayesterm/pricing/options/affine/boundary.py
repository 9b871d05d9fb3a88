"""The exercise boundary of an option on a swap, as a plane in the state at expiry.

A payer exercises where its swap is worth more than zero. For one period or one factor that is exactly a half-space.
Otherwise the plane touches the boundary at its likeliest point (the idea is Singleton and Umantsev's, 2002). Any rule
of exercise gives a lower bound on the price, so the error is of second order in the boundary's curvature.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayesterm.numerics.native import compiled, inlined


@dataclass(frozen=True, eq=False)
class Boundary:
    """A payer exercises where direction·X > level. Arrays start with the axes (draws, dates, expiries).

    Under the expiry's forward measure direction·X has unit variance and its mean lies `distance` below the level.
    `exposure` (..., payments) is its covariance with each payment's −log P.
    """

    direction: np.ndarray
    level: np.ndarray
    distance: np.ndarray
    exposure: np.ndarray


def find_boundary(
    a: np.ndarray, b: np.ndarray, mean: np.ndarray, covariance: np.ndarray, states: np.ndarray, flows: np.ndarray
) -> Boundary:
    """For loadings a (draws, L, payments) and b (..., N), forward moments, and flows (draws, dates, L, payments)."""
    shape, n = (*states.shape[:2], mean.shape[1]), states.shape[2]
    found = np.empty((*shape, n)), np.empty(shape), np.empty(shape), np.empty((*shape, a.shape[2]))
    given = map(np.ascontiguousarray, (a, b, mean, covariance, states, flows))
    _find_all(*given, *found, np.empty((n + 4, n)), np.empty((3, a.shape[2])))
    return Boundary(*found)


@inlined
def _dot(u: np.ndarray, v: np.ndarray) -> float:
    total = 0.0
    for i in range(len(v)):
        total += u[i] * v[i]
    return total


@inlined
def _find(
    b: np.ndarray, flows: np.ndarray, vectors: np.ndarray, rows: np.ndarray, g: np.ndarray, exposure: np.ndarray
) -> float:
    """Linearise log(what the payer pays / what it gets) at the last point, and move to the nearest zero."""
    n, z = len(g), 0.0
    pays, costs, shift, centre, variance = vectors[n + 1], vectors[n + 2], vectors[n + 3], rows[0], rows[1]
    for i in range(n):
        shift[i] = 0.0
    for iteration in range(40):
        plus, minus = 1e-300, 1e-300
        for i in range(n):
            pays[i] = costs[i] = 0.0
        for j in range(len(flows)):
            moved = 0.5 * (variance[j] - exposure[j] ** 2) - exposure[j] * z if iteration else 0.0
            worth = -flows[j] * math.exp(centre[j] + moved)
            side = pays if worth > 0 else costs
            plus, minus = plus + max(worth, 0.0), minus + max(-worth, 0.0)
            for i in range(n):
                side[i] += worth * b[j, i]
        for i in range(n):
            g[i] = pays[i] / plus + costs[i] / minus
        log_ratio = math.log(plus / minus) + z * _dot(g, shift)
        for i in range(n):
            shift[i] = _dot(vectors[i], g)
        scale, widest = 1 / math.sqrt(max(_dot(g, shift), 1e-60)), 1e-300
        for i in range(n):
            g[i], shift[i] = g[i] * scale, shift[i] * scale
        for j in range(len(flows)):
            exposure[j] = _dot(b[j], shift)
            widest = max(widest, abs(exposure[j]))
        last, z = z, min(max(log_ratio * scale, -50 / widest), 50 / widest)
        if len(flows) == 2 or (iteration and abs(z - last) < 1e-4):
            break
    return z


@compiled
def _find_all(
    a: np.ndarray,
    b: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    states: np.ndarray,
    flows: np.ndarray,
    direction: np.ndarray,
    level: np.ndarray,
    distance: np.ndarray,
    exposure: np.ndarray,
    vectors: np.ndarray,
    rows: np.ndarray,
) -> None:
    """`vectors` holds the covariance and then the mean; `rows` the mean and variance of each payment's log P."""
    n = states.shape[2]
    for d, t, e in np.ndindex(level.shape):
        for i in range(n):
            vectors[n, i] = mean[d, e, i, 0] + _dot(mean[d, e, i, 1:], states[d, t])
            for k in range(n):
                vectors[i, k] = covariance[d, e, i, k, 0] + _dot(covariance[d, e, i, k, 1:], states[d, t])
        for j in range(a.shape[2]):
            rows[0, j], rows[1, j] = -a[d, e, j] - _dot(b[d, e, j], vectors[n]), 0.0
            for i in range(n):
                rows[1, j] += b[d, e, j, i] * _dot(vectors[i], b[d, e, j])
        distance[d, t, e] = _find(b[d, e], flows[d, t, e], vectors, rows, direction[d, t, e], exposure[d, t, e])
        level[d, t, e] = distance[d, t, e] + _dot(direction[d, t, e], vectors[n])
