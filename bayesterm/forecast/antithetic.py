"""Paths under Q in antithetic pairs, which are quasi-random along the directions that drive ∫r.

Paths 2j and 2j + 1 are pair j. They have opposite normal shocks, and each alone has the model's law. Pair j belongs to
replicate j mod `REPLICATES`. The replicates are independent, so their spread gives the standard error of any mean.
"""

import warnings
from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from bayesterm.dynamics.transition import Transition
from bayesterm.forecast.observables import covariance
from bayesterm.forecast.origin import Origin
from bayesterm.numerics.indices import spread
from bayesterm.numerics.types import Array, Indices
from bayesterm.pricing.options.shocks import Shocks

REPLICATES = 32

_DIRECTIONS = 16
"""So many combinations of a path's shocks come from Sobol points. The rest are pseudo-random."""

_HORIZONS = 48
"""The directions explain ∫r up to so many evenly spread times."""

_VARIANCE_WEIGHT = 0.3
"""In choosing the directions, the weight of a positive factor's integral beside that of the short rate."""


def paired_draws(paths: int, draws: int) -> Indices:
    """Each path's draw: the same for both of a pair, and spread evenly over the draws."""
    return np.arange(paths) // 2 * draws // ((paths + 1) // 2)


class PairedWalk:
    """Each call of `walk` continues the same set of paths, over equal `steps`. Only the last may have an odd count."""

    def __init__(self, origin: Origin, steps: Array, rng: np.random.Generator) -> None:
        from scipy.stats import qmc  # slow to import

        self._steps, self._rng, self._pairs = steps, rng, 0
        self._basis = _directions(origin.take(np.array([len(origin) // 2])), steps)
        self._engines = [qmc.Sobol(len(self._basis), seed=rng) for _ in range(REPLICATES)]

    def walk(self, origin: Origin) -> Iterator[Array]:
        """The states (paths, N) after each step, for an origin with a draw for each path."""
        states = np.array(origin.states.T, dtype=float)
        normals = self._normals((len(origin) + 1) // 2).reshape(len(self._steps), len(states), -1)
        for law, half in zip(origin.model_draws.transitions(self._steps, "Q"), normals, strict=True):
            mirrored = np.stack([half, -half], axis=-1, dtype=float).reshape(len(states), -1)[:, : len(origin)]
            states = law.draw(states, cast(np.random.Generator, Shocks(mirrored, self._rng)))
            yield states.T

    def _normals(self, pairs: int) -> np.ndarray:
        """(steps·N, pairs): noise whose components along the basis are replaced by Sobol's. Single, to save memory."""
        points = np.empty((pairs, len(self._basis)))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # a count need not be a power of 2
            for first in range(min(pairs, REPLICATES)):
                own = points[first::REPLICATES]
                own[:] = self._engines[(self._pairs + first) % REPLICATES].random(len(own))
        self._pairs += pairs
        noise = self._rng.standard_normal((self._basis.shape[1], pairs), dtype=np.float32)
        with threadpool_limits(1):  # more threads only spin on such thin matrices
            noise += self._basis.T @ (ndtri(points.T + 2.0**-31).astype(np.float32) - self._basis @ noise)
        return noise


def _directions(draw: Origin, steps: Array) -> Array:
    """Orthonormal rows (directions, steps·N): that of ∫r to the horizon, then the principal ones of ∫r to other times.

    They come from one draw, linearised at its first state. Any directions leave the paths' law as it is.
    """
    dynamics, (law,) = draw.model_draws.dynamics, draw.model_draws.transitions(steps[:1], "Q")
    n, start, bump = dynamics.factors, draw.states.T, 1e-6
    means = law.conditional_mean(start + bump * np.eye(n, 1 + n, 1))
    persistence = (means[:, 1:] - means[:, :1]) / bump
    order = law.order if isinstance(law, Transition) else list(range(n))  # in which the factors take their shocks
    shocks, root = covariance(law, draw.states)[0][order][:, order], np.empty((n, n))
    root[order] = np.linalg.cholesky(shocks + (1e-12 * shocks.trace() + 1e-300) * np.eye(n))
    (rate,) = draw.model_draws.evaluate([dynamics.affine.rate_loading])
    # A shock ε moves the sum of the next k values of ℓ·x by ℓ·(1 + Φ + … + Φᵏ⁻¹)·root·ε
    loadings, effects = np.vstack([rate, np.eye(n)[list(dynamics.positive)]]), []
    for _ in steps:
        effects.append(loadings @ root)
        loadings = loadings @ persistence
    total, ends = np.cumsum(effects, axis=0), spread(len(steps), _HORIZONS)[::-1]
    slopes = np.zeros((len(loadings), len(ends), len(steps), n))
    for k, end in enumerate(ends):
        slopes[:, k, : end + 1] = total[end::-1].swapaxes(0, 1)
    slopes = np.nan_to_num(slopes / (np.sqrt((slopes**2).sum(axis=(2, 3), keepdims=True)) + 1e-300))
    slopes[1:] *= _VARIANCE_WEIGHT
    rows = (slopes * np.sqrt((1 + ends) / len(steps))[:, None, None]).reshape(-1, len(steps) * n)
    rows[0] *= 1e3  # so that it comes first
    with threadpool_limits(1):
        return np.linalg.svd(rows, full_matrices=False)[2][:_DIRECTIONS].astype(np.float32)


class PairedMean:
    """The means of some values over a set's paths, which are added in their order, and their standard errors."""

    def __init__(self, values: Array | None = None) -> None:
        self._sums: Array | float = 0.0
        self._counts = np.zeros(REPLICATES)
        if values is not None:
            self.add(values)

    def add(self, values: Array) -> None:
        """(paths, quantities)."""
        replicates = (self.count + np.arange(len(values))) // 2 % REPLICATES
        self._sums = self._sums + np.array([values[replicates == k].sum(axis=0) for k in range(REPLICATES)])
        self._counts += np.bincount(replicates, minlength=REPLICATES)

    @property
    def count(self) -> int:
        return int(self._counts.sum())

    @property
    def mean(self) -> Array:
        return np.sum(self._sums, axis=0) / self.count

    @property
    def std_error(self) -> Array:
        """NaN for a single pair."""
        squares = ((self._sums - self._counts[:, None] * self.mean) ** 2).sum(axis=0)
        return np.sqrt(squares * (1 + 1 / (degrees_of_freedom(self.count) or np.nan))) / self.count


def degrees_of_freedom(paths: int) -> int:
    """Of the standard errors of a set of so many paths."""
    return min((paths + 1) // 2, REPLICATES) - 1
