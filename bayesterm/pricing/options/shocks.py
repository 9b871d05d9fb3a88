"""Quasi-random normal shocks in independent replicates, whose spread gives an honest standard error."""

import numpy as np
from scipy.special import ndtri

from bayesterm.numerics.types import Array

_MOST_POINTS = 24


def sobol_normals(dimensions: int, replicates: int, size: int, rng: np.random.Generator) -> Array:
    """(dimensions, replicates·size): one scrambled Sobol set after another."""
    from scipy.stats import qmc  # slow to import

    points = np.concatenate([qmc.Sobol(dimensions, seed=rng).random(size) for _ in range(replicates)])
    return ndtri(points.T + 2.0**-31)


def path_normals(
    steps: Array, horizons: list[float], factors: int, replicates: int, size: int, rng: np.random.Generator
) -> Array:
    """Independent normals (steps, factors, paths), as a Brownian bridge whose first points come from Sobol's.

    Those are the sums up to each of `horizons`, and then up to times in between, more of them early on.
    """
    clock = np.cumsum(steps)
    between = [((2 * k + 1) / 2**level) ** 2 for level in range(1, 5) for k in range(2 ** (level - 1))]
    ends = np.searchsorted(clock, np.r_[horizons, clock[-1] * np.array([1, *between])] - 1e-8)
    ends = list(dict.fromkeys(ends.tolist()))[:_MOST_POINTS]
    basis, shapes = np.linalg.qr(np.sqrt(steps)[:, None] * (np.arange(len(steps))[:, None] <= ends))[0], len(ends)
    noise = rng.standard_normal((len(steps), factors * replicates * size))
    noise += basis @ (sobol_normals(shapes * factors, replicates, size, rng).reshape(shapes, -1) - basis.T @ noise)
    return noise.reshape(len(steps), factors, -1)


class Shocks:
    """Stands in for a `Generator` during one step: it hands out `normals` (factors, paths) before any of `rng`'s."""

    def __init__(self, normals: Array, rng: np.random.Generator) -> None:
        self._left, self._rng = normals, rng

    def standard_normal(self, size: int | tuple[int, ...]) -> Array:
        rows, remainder = divmod(int(np.prod(size)), self._left.shape[1])
        if remainder or rows > len(self._left):
            return self._rng.standard_normal(size)
        taken, self._left = self._left[:rows], self._left[rows:]
        return taken.reshape(size)

    def noncentral_chisquare(self, freedom: Array, noncentrality: Array) -> Array:
        """Above one degree of freedom this is (Z + √noncentrality)² plus a central chi-square."""
        normal = self.standard_normal(len(noncentrality))
        if (low := np.broadcast_to(freedom <= 1, normal.shape)).all():
            return self._rng.noncentral_chisquare(freedom, noncentrality)
        values = (normal + np.sqrt(noncentrality)) ** 2 + self._rng.chisquare(np.where(low, 1, freedom - 1))
        if low.any():
            values[low] = self._rng.noncentral_chisquare(freedom[low], noncentrality[low])
        return values

    def __getattr__(self, name: str) -> object:
        return getattr(self._rng, name)
