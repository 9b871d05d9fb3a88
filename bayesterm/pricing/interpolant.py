"""A panel's quotes as polynomials in the state, so that a diffusion is priced at a few nodes and not at every date."""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np
import pytensor.tensor as pt
from scipy.linalg import qr

from bayesterm.data.columns import Column
from bayesterm.data.panel import Panel
from bayesterm.dynamics.diffusion.moments import powers_up_to
from bayesterm.dynamics.diffusion.process import Diffusion
from bayesterm.numerics.linalg import solve
from bayesterm.numerics.types import Array, Tensor
from bayesterm.pricing.quotes import linearise, model_quotes

_DEGREES = {1: 7, 2: 5, 3: 4}
_USUAL_ERROR = 1e-3


class Interpolant:
    """It is exact at its nodes, which fill a box around the states `usual` (N, dates) and move smoothly with them.

    `weights` (columns, monomials) multiply the monomials of u = (z − middle)/half: first 1, then u's entries. Here z is
    the state with logs in place of its positive factors.
    """

    def __init__(self, dynamics: Diffusion, columns: Sequence[Column], usual: Tensor) -> None:
        self.dynamics, equation = dynamics, dynamics.equation
        self.powers, nodes, inverse = _design(dynamics.factors)
        logs, least = equation.logs(usual), (least_width(dynamics) * equation.log_slopes(dynamics.centre))[:, None]
        self.middle = logs.mean(axis=1, keepdims=True)
        reach = least * ((((logs - self.middle) / least) ** 8).mean(axis=1, keepdims=True) + 1) ** 0.125
        self.half = equation.capped(1.5 * reach, 1.5)
        at_nodes = pt.specify_shape(equation.levels(self.middle + self.half * nodes), nodes.shape)
        self.weights = pt.dot(model_quotes(dynamics, columns, at_nodes, len(inverse)), inverse)

    def monomials(self, logs: Tensor) -> Tensor:
        """(monomials, dates) for z (N, dates)."""
        u, found = (logs - self.middle) / self.half, {self.powers[0]: pt.ones_like(logs[0])}
        for powers in self.powers[1:]:
            i = int(np.argmax(powers))
            found[powers] = found[_lowered(powers, i)] * u[i]
        return pt.stack(list(found.values()))

    def slopes(self, weights: Tensor) -> Tensor:
        """The weights (rows, N, monomials) of the slopes by z of polynomials (rows, monomials)."""
        table = np.zeros((len(self.powers), len(self.powers[0]), len(self.powers)))
        for (k, powers), i in product(enumerate(self.powers), range(table.shape[1])):
            if powers[i]:
                table[k, i, self.powers.index(_lowered(powers, i))] = powers[i]
        return weights[:, table.argmax(axis=0)] * (table.max(axis=0) / self.half)

    def __call__(self, states: Tensor) -> Tensor:
        """The quotes (columns, dates)."""
        return pt.dot(self.weights, self.monomials(self.dynamics.equation.logs(states)))


def usual_states(dynamics: Diffusion, panel: Panel) -> Tensor:
    """Ridge least squares on the process linearised at its centre, and again at the mean of what that gives."""
    n, states = dynamics.factors, pt.as_tensor(dynamics.centre)[:, None]
    ridge = np.eye(n) * (_USUAL_ERROR / 50 / least_width(dynamics)) ** 2
    for _ in range(2):
        around = states.mean(axis=1, keepdims=True)
        linear = linearise(dynamics.equation.tangent(around[:, 0]), panel)
        gain = solve(pt.dot(linear.loading.T, linear.loading) + ridge, linear.loading.T, n, len(panel.columns))[0]
        states = around + pt.dot(gain, linear.centred - pt.dot(linear.loading, around))
        positive = (states + pt.sqrt(states**2 + (around / 5) ** 2)) / 2
        states = pt.stack([(positive if i in dynamics.positive else states)[i] for i in range(n)])
    return states


def least_width(dynamics: Diffusion) -> Tensor:
    """Each factor's standard deviation over some two weeks, at the centre."""
    return 0.2 * pt.sqrt(pt.diagonal(dynamics.equation.coefficients(dynamics.centre)[1]))


def _lowered(powers: tuple[int, ...], i: int) -> tuple[int, ...]:
    return (*powers[:i], powers[i] - 1, *powers[i + 1 :])


@cache
def _design(n: int) -> tuple[list[tuple[int, ...]], Array, Array]:
    """The monomials, as many nodes (N, nodes) in the unit box, and the matrix from values there to weights.

    The nodes are approximate Fekete points: a pivoted QR decomposition picks them from a Chebyshev grid.
    """
    degree = _DEGREES.get(n, 3)
    powers = powers_up_to(degree, n)
    grid = np.array(list(product(np.cos(np.pi * (np.arange(degree + 2) + 0.5) / (degree + 2)), repeat=n)))
    table = (grid[:, None] ** np.array(powers)).prod(axis=2)
    tie_break = 1 + 1e-6 * np.linspace(0, 1, len(grid)) ** 2
    chosen = qr(np.linalg.qr(table)[0].T * tie_break, pivoting=True)[2][: len(powers)]
    return powers, grid[chosen].T, np.linalg.inv(table[chosen].T)
