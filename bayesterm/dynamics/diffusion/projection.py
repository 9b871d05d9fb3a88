"""Conditional expectations of a diffusion, by projecting its generator onto Hermite polynomials (Galerkin's method).

These are moment equations too, but in the logs of the positive factors, and closed in another way: a polynomial of too
high a degree is replaced by its best lower one under a normal law, where Shoji's approximation drops it. That law
covers the given states and where they wander, so one solution serves them all, and it stays accurate over decades.
"""

from functools import cache
from itertools import combinations_with_replacement, product
from math import factorial

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import hermite_e
from numpy.typing import ArrayLike

from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.diffusion.equation import Equation
from bayesterm.dynamics.diffusion.moments import powers_of, powers_up_to
from bayesterm.dynamics.measure import Measure
from bayesterm.numerics.linalg import cholesky
from bayesterm.numerics.ode.dense import solve_dense
from bayesterm.numerics.types import Array, Indices, Tensor

_YEARS, _LEAN, _WIDEST = 6.0, 0.5, 1.0
"""The normal law covers this many years, moves by this share of their drift, and has at most this width in a log."""


class Projection:
    """Expectations given each of the `states` (N, dates)."""

    def __init__(self, equation: Equation, states: Tensor, measure: Measure, degree: int) -> None:
        self.equation, self.measure, n = equation, measure, equation.factors
        self.powers, grid, self.tests, self.actions = _design(n, degree)
        logs = equation.logs(states)
        middle = logs.mean(axis=1, keepdims=True)
        shift, spread = self._wandering(equation.levels(middle))
        variance = ((logs - middle) ** 2).mean(axis=1, keepdims=True) + spread + (_LEAN * shift) ** 2
        middle, self.scale = middle + _LEAN * shift, equation.capped(pt.sqrt(variance), _WIDEST)
        self.nodes, self.scores = equation.levels(middle + self.scale * grid), (logs - middle) / self.scale

    def _wandering(self, state: Tensor) -> tuple[Tensor, Tensor]:
        """The mean change and the variance (N, 1) of the logs, by the process linearised in them at a state (N, 1).

        A normal law narrower than the true one makes the projection diverge, and a much wider one makes it stiff.
        """
        equation, n = self.equation, self.equation.factors
        (drift, covariance, _), slope = self._in_logs(state), equation.log_slopes(state)
        constant, reversion = equation.tangent(state[:, 0])._under(self.measure)
        growth = (constant - pt.dot(reversion, state[:, 0])) * slope[:, 0] * np.isin(np.arange(n), equation.positive)
        moves = drift[:, 0], reversion * slope / slope.T + growth * np.eye(n)
        law = Affine(n, *moves, *moves, cholesky(covariance[..., 0], n), 0.0).transition([_YEARS])
        return equation.capped(law.mean[:, 0], _WIDEST), law.covariance[np.arange(n), np.arange(n), 0]

    def _in_logs(self, states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The drift and covariance by Itô's formula, and the short rate."""
        drift, covariance, rate = self.equation.coefficients(states, self.measure)
        slope, every = self.equation.log_slopes(states), np.arange(self.equation.factors)
        covariance = covariance * (slope[:, None] * slope[None])
        bend = np.isin(every, self.equation.positive)[:, None] / 2
        return drift * slope - bend * covariance[every, every], covariance, rate

    def _solve(self, start: Tensor, times: ArrayLike, discounted: bool) -> Tensor:
        """The polynomials' weights (times, polynomials)."""
        (drift, covariance, rate), (j, k) = self._in_logs(self.nodes), np.triu_indices(self.equation.factors)
        second = covariance[j, k] * (np.where(j == k, 0.5, 1.0)[:, None] / (self.scale[j] * self.scale[k]))
        c = pt.concatenate([-float(discounted) * rate[None], drift / self.scale, second])
        return solve_dense(self.tests, self.actions, c, start, times)

    def _polynomials(self) -> Tensor:
        """(polynomials, dates)."""
        table = [pt.ones_like(self.scores), self.scores]
        for k in range(1, self.powers.max()):
            table.append((self.scores * table[k] - k**0.5 * table[k - 1]) * (k + 1) ** -0.5)
        return pt.stack(table)[self.powers, np.arange(self.equation.factors)].prod(axis=1)

    def log_discount(self, times: ArrayLike) -> Tensor:
        """log E[exp(−∫r)], (times, dates)."""
        return pt.log(pt.dot(self._solve(np.eye(len(self.powers))[0], times, True), self._polynomials()))

    def moments(self, steps: Array) -> tuple[Tensor, Tensor]:
        """The mean (N, dates) and covariance (N, N, dates) after each state's own step."""
        every, polynomials = range(self.equation.factors), self._polynomials()

        @cache
        def moment(*factors: int) -> Tensor:
            start = pt.dot(self.tests, self.nodes[list(factors)].prod(axis=0))
            return (self._solve(start, steps, False).T * polynomials).sum(axis=0)

        mean = pt.stack([moment(i) for i in every])
        squares = pt.stack([pt.stack([moment(*sorted((i, j))) for j in every]) for i in every])
        return mean, squares - mean[:, None] * mean[None]


@cache
def _design(n: int, degree: int) -> tuple[Indices, Array, Array, Array]:
    """Each orthonormal polynomial's degrees (polynomials, N), and Gauss's nodes (N, nodes).

    Then the polynomials times the nodes' weights (polynomials, nodes), and their values, slopes and second derivatives
    (nodes, derivatives, polynomials).
    """
    powers, (points, weights) = np.array(powers_up_to(degree, n)), hermite_e.hermegauss(degree + 1)
    places = np.array(list(product(range(degree + 1), repeat=n)))
    series = np.diag([float(factorial(k)) ** -0.5 for k in range(degree + 1)])
    table = np.array([hermite_e.hermeval(points, hermite_e.hermeder(series, k)) for k in range(3)])
    derivatives = [powers_of(n, *by) for k in range(3) for by in combinations_with_replacement(range(n), k)]
    actions = table[np.array(derivatives)[:, None], powers, places[:, None, None]].prod(axis=-1)
    return powers, points[places].T, actions[:, 0].T * (weights / weights.sum())[places].prod(axis=1), actions
