"""Cumulants of a future state under the forward measure of its own date. They are affine in today's state."""

import math
from itertools import combinations_with_replacement

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayesterm.dynamics.affine import Affine, riccati_terms
from bayesterm.numerics.ode.quadratic import UNIT, Terms, solve_quadratic
from bayesterm.numerics.types import Tensor


def cumulants(
    affine: Affine, times: ArrayLike, directions: Tensor, count: int, order: int
) -> dict[tuple[int, ...], Tensor]:
    """Joint cumulants of y = directions·x, for `directions` (count, N), as coefficients (times, 1 + N) of (1, x).

    The key (0, 1) is the covariance of y[0] and y[1], and (0, 0, 0) the third cumulant of y[0]. They are the Taylor
    coefficients in s of the Riccati equations' solution from B = −s·directions, which obey quadratic equations too.
    """
    equations = _Series(affine, count, order)
    start = pt.zeros(equations.place.shape)[1 : 1 + count, 1:].set(-directions)
    return equations.cumulants(equations.solve(start, times))


def integral_cumulants(affine: Affine, times: ArrayLike, period: float, order: int) -> dict[tuple[int, ...], Tensor]:
    """`cumulants` of y = ∫r over the `period` that follows each of `times`, under that time's forward measure."""
    equations = _Series(affine, 1, order)
    return equations.cumulants(equations.solve(equations.accrued([period])[:, 0], times))


def integral_variance(affine: Affine, periods: ArrayLike) -> Tensor:
    """The variance of ∫r over each period from now, as coefficients (periods, 1 + N) of (1, x)."""
    equations = _Series(affine, 1, 2)
    return equations.cumulants(equations.accrued(periods))[0, 0]


class _Series:
    """The Riccati equations for the Taylor coefficients of (A, B) in `count` variables, up to an order."""

    def __init__(self, affine: Affine, count: int, order: int) -> None:
        powers = [key for degree in range(order + 1) for key in combinations_with_replacement(range(count), degree)]
        products = [
            (p, q, powers.index(tuple(sorted(one + other))), 1)
            for (p, one), (q, other) in combinations_with_replacement(enumerate(powers), 2)
            if len(one + other) <= order
        ]
        self.powers, self.place = powers, np.arange(len(powers) * (1 + affine.factors)).reshape(len(powers), -1)
        self.rate = pt.concatenate([affine.rate_constant[None], affine.rate_loading])
        self.terms = riccati_terms(affine, self.place, products)

    def solve(self, start: Tensor, times: ArrayLike) -> Tensor:
        """With discounting."""
        return solve_quadratic([(self.place[0], UNIT, UNIT, self.rate), *self.terms], start, self.place.size, times)

    def accrued(self, periods: ArrayLike) -> Tensor:
        """The series of −log E[exp(s·∫r)]."""
        terms = [(self.place[1], UNIT, UNIT, -self.rate), *self.terms]
        return solve_quadratic(terms, np.zeros(self.place.size), self.place.size, periods)

    def cumulants(self, solution: Tensor) -> dict[tuple[int, ...], Tensor]:
        return {
            power: -math.prod(math.factorial(power.count(i)) for i in set(power)) * solution[self.place[p]].T
            for p, power in enumerate(self.powers)
        }


def forward_moments(affine: Affine, times: ArrayLike) -> tuple[Tensor, Tensor]:
    """The state's mean (times, N, 1 + N) and covariance (times, N, N, 1 + N), as coefficients of (1, x)."""
    n = affine.factors
    if not affine.positive:
        return _gaussian_moments(affine, times)
    found = cumulants(affine, times, np.eye(n), n, 2)
    rows = [pt.stack([found[min(i, j), max(i, j)] for j in range(n)], axis=1) for i in range(n)]
    return pt.stack([found[i,] for i in range(n)], axis=1), pt.stack(rows, axis=1)


def _gaussian_moments(affine: Affine, times: ArrayLike) -> tuple[Tensor, Tensor]:
    """The same from fewer, linear equations: V' = H − KV − VKᵀ and m' = drift − Km − Vδ."""
    n, reversion, (j, k) = affine.factors, affine.reversion_q, np.triu_indices(affine.factors)
    m, v = np.arange(n * (1 + n)).reshape(n, 1 + n), np.zeros((n, n), int)
    v[j, k] = v[k, j] = m.size + np.arange(len(j))
    terms: list[Terms] = [
        (m[:, 0], UNIT, UNIT, affine.drift_q),
        (m[:, None], m[None], UNIT, (-reversion)[:, :, None]),
        (m[:, :1], v, UNIT, -affine.rate_loading),
        (v[j, k], UNIT, UNIT, affine.covariance[j, k, 0]),
        (v[j, k, None], v[k], UNIT, (-reversion)[j]),
        (v[j, k, None], v[j], UNIT, (-reversion)[k]),
    ]
    start = np.r_[np.eye(n, 1 + n, 1).ravel(), np.zeros(len(j))]
    solution = solve_quadratic(terms, start, len(start), times).T
    return solution[:, m], pt.concatenate([solution[:, v, None], np.zeros((np.size(times), n, n, n))], axis=3)
