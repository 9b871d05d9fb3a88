"""The law of Z, the log of a swap's fixed leg at expiry less its mean, for a usual swap.

A payer exchanges the fixed leg for the floating one. Under the measure half way between those two numeraires, its time
value is the root of their prices' product times that of a plain option on Z, up to terms in Z's variance.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.affine import Affine
from bayesterm.numerics.interpreter.sparsity import sparsity_pattern
from bayesterm.numerics.types import Array, Indices, Tensor
from bayesterm.pricing.options.fourier.nodes import LANES, NODES, SIDE, nodes
from bayesterm.pricing.options.fourier.riccati import solve_riccati

_FIRST_STEP, _GROWTH, _LONGEST_STEP, _ACCRUAL_STEPS, _MOST_FACTORS = 0.003, 0.06, 0.2, 32, 7


def is_separable(affine: Affine) -> bool:
    """Whether there are square-root factors, each of which moves under Q by itself."""
    speeds, covariance = (sparsity_pattern(part)[0] for part in (affine.reversion_q, affine.covariance))
    alone = [not (np.delete(speeds[j], j).any() or np.delete(covariance[j], 1 + j, 1).any()) for j in affine.positive]
    return 0 < len(alone) <= _MOST_FACTORS and all(alone)


@dataclass(frozen=True, eq=False)
class Transform:
    """`exponents` (L, 1 + m, 2, LANES): log E exp(sZ) at the nodes `s`, as coefficients of (1, positive factors)."""

    exponents: Tensor
    s: np.ndarray

    def cumulants(self, sd: Array) -> tuple[Tensor, Tensor]:
        """The second and third (L, 1 + m) of a cubic that has the same exponents around |s| = 1/`sd` (L).

        They tend to Z's own as `sd` grows. Near Z's standard deviation, the second gives its option at the money.
        """
        legs, node = np.arange(len(sd)), np.minimum(np.searchsorted(abs(self.s[:NODES]), 1 / sd), NODES - 1)

        def over_square(lane: Indices) -> Tensor:
            weight = 1 / self.s[lane, None] ** 2
            return self.exponents[legs, :, 0, lane] * weight.real - self.exponents[legs, :, 1, lane] * weight.imag

        right, left = over_square(node), over_square(SIDE + node)
        return right + left, 3 * (right - left) / self.s[node, None].real


def transform(affine: Affine, expiries: Array, annuity: float, direction: Tensor | None, period: float) -> Transform:
    """At rising `expiries`, for Z = −direction·x; or without a direction, for −∫r over the `period` that follows.

    The Gaussian factors' loadings are linear in s. They leave one scalar Riccati equation for each positive factor.
    """
    n, s, positive = affine.factors, nodes(annuity), list(affine.positive)
    edges = _edges(expiries, period if direction is None else 0.0)
    times, steps, stops = (edges[1:] + edges[:-1]) / 2, np.diff(edges), np.searchsorted(edges, expiries - 1e-9)
    mask = np.isin(np.arange(n), positive, invert=True) * 1.0
    speeds = affine.reversion_q * np.outer(mask, mask)
    gaussian = Affine(n, 0.0, speeds, 0.0, speeds, np.zeros((n, n)), affine.rate_loading * mask, convexity=False)
    if direction is None:
        both = gaussian.loadings(np.r_[np.maximum(times, 0), times + period])[1].T
        near, far, direction = both[:, : len(times)], both[:, len(times) :], np.zeros(n)
    else:
        near, far = (gaussian.loadings(times, start)[1].T for start in (None, direction * mask))
    middle, slope, accruing = (near + far) / 2, far - near, (times < 0) * 1.0

    def turned(loading: Tensor, channel: int) -> Tensor:
        return pt.dot(affine.covariance[..., channel], loading)

    variance = pt.dot((slope * turned(slope, 0)).sum(axis=0), steps[:, None] * np.less.outer(range(len(steps)), stops))
    constant, rows = variance[:, None, None] * np.array([(s**2).real, (s**2).imag]) / 2, []
    for j in positive:
        rate, cross_speeds = affine.rate_loading[j], affine.reversion_q[:, j] * mask
        at_middle, at_slope = turned(middle, 1 + j), turned(slope, 1 + j)
        # With the Gaussian loadings G = middle + s·slope, K = reversion_q, and Σ for factor j's part of the covariance:
        #   B′ = rate − K[:, j]·G − ½ GᵀΣG − (K[j, j] + (ΣG)[j])·B − ½ Σ[j, j]·B², whose terms are taken by powers of s
        terms = [
            rate * (1 - accruing / 2) - pt.dot(cross_speeds, middle) - (middle * at_middle).sum(axis=0) / 2,
            rate * accruing - pt.dot(cross_speeds, slope) - (slope * at_middle).sum(axis=0),
            -(slope * at_slope).sum(axis=0) / 2,
            affine.reversion_q[j, j] + at_middle[j],
            at_slope[j],
        ]
        start = direction[j] * np.array([0.5, 1.0])
        found = solve_riccati(pt.stack(terms), affine.covariance[j, j, 1 + j], start, steps, stops, s)
        constant -= affine.drift_q[j] * found[:, 1]
        rows.append(-found[:, 0])
    return Transform(pt.stack([constant, *rows], axis=1).reshape((len(expiries), -1, 2, LANES)), s)


def _edges(expiries: Array, period: float) -> Array:
    """The steps' ends, in years before the expiry. They start at −`period`, and lengthen with time."""
    edges = [*np.linspace(-period, 0, 1 + _ACCRUAL_STEPS * (period > 0))]
    for expiry in expiries:
        while (left := expiry - edges[-1]) > 1e-9:
            step = min(_FIRST_STEP + _GROWTH * (edges[-1] + period), _LONGEST_STEP)
            edges.append(edges[-1] + left / np.ceil(left / step))
    return np.array(edges)
