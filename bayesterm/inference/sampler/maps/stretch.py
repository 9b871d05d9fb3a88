"""A layer of the transport map that turns a steep edge of the posterior into a gentle slope.

Such an edge stands, for one, where a square-root factor's lowest state reaches zero.
"""

from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy.optimize import minimize

from bayesterm.numerics.types import Tensor

_LEAST_SLOPE = 0.04  # a stretch of over 25 times would rest on the few draws at the edge
_LEAST_GAIN = 0.012  # in log density a draw: less does not pay for a layer's share of each gradient
_CHANCE_GAIN = 15  # in log density of all draws: a search of three numbers in correlated draws may gain this by chance
_STEEPEST_DRAWS = 12  # only a few draws come near enough to an edge for their gradients to point across it
_SAME_EDGE = 0.7  # gradients with a higher cosine are taken to cross one edge, and are summed
_OUTLIER = 3  # in standard deviations: values are clipped here, so that no single draw decides a skewness
_LEAST_SKEWNESS = 0.25  # a direction that is more nearly symmetric has no edge
_FITTED_DIRECTIONS = 3  # the most skewed ones, since each fit takes up to 120 passes over the draws


@dataclass(frozen=True, eq=False)
class Stretch:
    """Moves points along `along`, so that w = normal·point − edge becomes h(w); normal·along = 1.

    h is the hyperbola ((1 + slope)·w + (1 − slope)·√(w² + width²))/2, whose slope falls from 1 to `slope` at the edge.
    """

    normal: np.ndarray
    along: np.ndarray
    edge: float
    slope: float
    width: float

    def forward[T: (np.ndarray, Tensor)](self, points: T, xp: ModuleType) -> tuple[T, T]:
        w = xp.dot(points, self.normal) - self.edge
        root, half = xp.sqrt(w**2 + self.width**2), (1 - self.slope) / 2
        return points + (half * (root - w))[:, None] * self.along, xp.log(1 - half + half * w / root)

    def inverse(self, points: np.ndarray) -> np.ndarray:
        h = points @ self.normal - self.edge
        return points + np.outer(_unbend(h, self.slope, self.width) - h, self.along)


def _unbend(h: np.ndarray, slope: float, width: float) -> np.ndarray:
    return ((1 + slope) * h - (1 - slope) * np.sqrt(h**2 + slope * width**2)) / (2 * slope)


def best_stretch(points: np.ndarray, gradients: np.ndarray) -> Stretch | None:
    """The stretch that makes the draws most nearly normal, across one of the steepest gradients or a coordinate."""
    centred = points - points.mean(axis=0)
    covariance = centred.T @ centred / len(points)
    # ∇log π(x) + Σ⁻¹·(x − mean) is zero for a normal posterior, and points away from an edge.
    excess = gradients + np.linalg.lstsq(covariance, centred.T, rcond=None)[0].T
    steepest = excess[np.argsort(-((excess @ covariance) * excess).sum(axis=1))[:_STEEPEST_DRAWS]]
    overlap = steepest @ covariance @ steepest.T
    alike = overlap > _SAME_EDGE * np.sqrt(np.outer(np.diag(overlap), np.diag(overlap)))
    normals = np.vstack([np.unique(alike, axis=0) @ steepest, np.eye(points.shape[1])])
    normals /= (centred @ normals.T).std(axis=0)[:, None] + 1e-300
    skewness = ((centred @ normals.T).clip(-_OUTLIER, _OUTLIER) ** 3).mean(axis=0)
    found = []
    for i in np.argsort(-np.abs(skewness))[:_FITTED_DIRECTIONS]:
        if abs(skewness[i]) > _LEAST_SKEWNESS:
            normal = np.sign(skewness[i]) * normals[i]
            gain, *shape = _fit(points @ normal)
            found.append((gain, Stretch(normal, covariance @ normal, *shape)))
    gain, best = max(found, key=lambda pair: pair[0], default=(0.0, None))
    return best if gain > max(_LEAST_GAIN, _CHANCE_GAIN / len(points)) else None


def _fit(values: np.ndarray) -> tuple[float, float, float, float]:
    """(gain in log density a draw, edge, slope, width) for values of unit variance."""

    def shape(u: np.ndarray) -> tuple[float, float, float]:
        return u[0], _LEAST_SLOPE + (1 - _LEAST_SLOPE) / (1 + np.exp(-u[1].clip(-8, 8))), np.exp(u[2].clip(-1, 2))

    def loss(u: np.ndarray) -> float:
        edge, slope, width = shape(u)
        w = _unbend(values - edge, slope, width)
        # Minus the log density of h(w) for a normal w, up to a constant: log sd(w) + mean log h′(w).
        return np.log(w.std()) + np.log(1 + slope + (1 - slope) * w / np.sqrt(w**2 + width**2)).mean() - np.log(2)

    start = np.array([np.quantile(values, 0.01), -1.5, 0.3])
    options = {"initial_simplex": start + 0.5 * np.eye(4, 3, -1), "fatol": 2e-4, "xatol": 0.1, "maxfev": 120}
    result = minimize(loss, start, method="Nelder-Mead", options=options)
    return -float(result.fun), *shape(result.x)
