"""A smooth one-to-one map from nearly standard normal coordinates onto the parameters', learnt from pilot draws.

It is linear, followed by a few layers that each shift and scale one coordinate by functions of the others. The shifts
straighten curved ridges and the scales widen funnels; other layers stretch steep edges. The sampler sees the map's
Jacobian, so a poor map costs time and never correctness.

Parno and Marzouk (2018) describe such maps for MCMC.
"""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bayesterm.inference.sampler.maps.stretch import Stretch, best_stretch
from bayesterm.numerics.types import Tensor

_LEAST_GAIN = 0.02  # in log density a draw: less does not pay for a layer's share of each gradient
_LEAST_TERM_GAIN = 0.008  # the same for one term of a layer
_CHANCE_GAIN = 25  # in log density of all draws: the best of many terms may gain this by chance
_LEAST_SCORE = 12  # a product's squared t-statistic: 3.5 standard errors, since it is the best of many
_LEAST_DRAWS_PER_COORDINATE = 20  # with fewer, layers would learn the draws and not the posterior
_MOST_SWEEPS = 3  # over all coordinates, since one layer can uncover another bend
_MOST_TERMS = 8  # products in a layer; this and the next two bound the map's cost in each gradient
_MOST_SCALES = 3  # coordinates that scale a layer's target
_MOST_STRETCHES = 4  # in a sweep
_SCREENED_PRODUCTS = 12  # of all the pairs of coordinates, only the most promising are worth a regression
_LARGEST_SQUARE = 12  # times the mean: squared residuals are capped, so that no single draw makes a funnel
_SCALE_REACH = 4  # in standard deviations: there are no draws beyond it, so a scale levels off
_PRODUCT_REACH = 10  # in standard deviations: beyond it a product grows only linearly, which keeps the tails mild
_SCORING_STEPS = 8  # of Fisher scoring, which is then as exact as the draws allow
_LONGEST_SCORING_STEP = 0.3  # a longer one can overshoot, since the squares have heavy tails


def _soft[T: (np.ndarray, Tensor)](x: T, xp: ModuleType) -> T:
    """x near zero and constant far away, so that nothing learnt is carried far beyond the draws."""
    return x / xp.sqrt(1 + (x / _SCALE_REACH) ** 2)


@dataclass(frozen=True, eq=False)
class Layer:
    """x[target] = a·x + Σ b·x[j]·soft(x[k]) + exp(Σ c·soft(x[l]))·(y[target] − a·x), where a[target] = 0.

    x is standardised by `centre` and `spread`. `pairs` holds (j, k) and `scalers` holds l.
    """

    target: int
    centre: np.ndarray
    spread: np.ndarray
    linear: np.ndarray
    constant: float
    pairs: np.ndarray
    bends: np.ndarray
    scalers: np.ndarray
    slopes: np.ndarray

    def _parts[T: (np.ndarray, Tensor)](self, points: T, xp: ModuleType) -> tuple[T, T | float, T]:
        x = (points - self.centre) / self.spread
        line = xp.dot(x, self.linear) + self.constant
        bend = sum(b * _product(x[:, j], x[:, k], xp) for (j, k), b in zip(self.pairs, self.bends, strict=True))
        log_scale = sum((c * _soft(x[:, j], xp) for j, c in zip(self.scalers, self.slopes, strict=True)), 0 * line)
        return line, bend, log_scale

    def forward[T: (np.ndarray, Tensor)](self, points: T, xp: ModuleType) -> tuple[T, T]:
        line, bend, log_scale = self._parts(points, xp)
        target = points[:, self.target]
        change = line + bend + xp.exp(log_scale) * (target - line) - target
        return points + change[:, None] * np.eye(len(self.centre))[self.target], log_scale

    def inverse(self, points: np.ndarray) -> np.ndarray:
        line, bend, log_scale = self._parts(points, np)
        result = points.copy()
        result[:, self.target] = line + (points[:, self.target] - line - bend) * np.exp(-log_scale)
        return result


def _product[T: (np.ndarray, Tensor)](a: T, b: T, xp: ModuleType) -> T:
    """a·b within the draws' range, growing linearly beyond it."""
    return a * b / xp.sqrt(1 + (a**2 + b**2) / _PRODUCT_REACH**2)


@dataclass(frozen=True, eq=False)
class Transport:
    """point = layers(centre + root·white). Arrays and graphs hold one point a row."""

    centre: np.ndarray
    root: np.ndarray
    layers: tuple[Layer | Stretch, ...] = ()

    def forward[T: (np.ndarray, Tensor)](self, white: T, xp: ModuleType) -> tuple[T, T]:
        """The points and their log Jacobians, up to a constant. `xp` is numpy or pytensor.tensor."""
        points, log_jacobian = self.centre + xp.dot(white, self.root.T), 0 * white[:, 0]
        for layer in reversed(self.layers):
            points, log_scale = layer.forward(points, xp)
            log_jacobian = log_jacobian + log_scale
        return points, log_jacobian

    def inverse(self, points: np.ndarray) -> np.ndarray:
        for layer in self.layers:
            points = layer.inverse(points)
        return np.linalg.solve(self.root, (points - self.centre).T).T


def learn(points: np.ndarray, gradients: np.ndarray) -> Transport:
    """From draws and the log density's gradients there. Layers are added greedily by their gain in likelihood."""
    layers: list[Layer | Stretch] = []
    size = points.shape[1]

    def add(layer: Layer | Stretch) -> None:
        nonlocal points, gradients
        points = layer.inverse(points)
        gradients = _input_gradients(layer, points, gradients)
        layers.append(layer)

    for _ in range(_MOST_SWEEPS if size > 1 and len(points) > _LEAST_DRAWS_PER_COORDINATE * size else 0):
        count, ranking = len(layers), [_fit_layer(points, target, quick=True)[0] for target in range(size)]
        for target in np.argsort(ranking)[::-1]:
            if ranking[target] < _LEAST_GAIN / 2:
                break
            gain, layer = _fit_layer(points, target)
            if gain > _LEAST_GAIN:
                add(layer)
        for _ in range(_MOST_STRETCHES):
            if not (stretch := best_stretch(points, gradients)):
                break
            add(stretch)
        if len(layers) == count:
            break
    return Transport(points.mean(axis=0), fisher_root(points, gradients), tuple(layers))


def fisher_root(points: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A root of the geometric mean of the draws' covariance and the inverse of the gradients'.

    That linear map minimises the Fisher divergence to a standard normal. With the covariances D of the draws and G of
    the gradients, the mean is G^(−1/2)·(G^(1/2)·D·G^(1/2))^(1/2)·G^(−1/2).
    """
    scale, size = points.std(axis=0) + 1e-12, points.shape[1]
    draws, slopes = (np.atleast_2d(np.cov(a.T)) + 1e-10 * np.eye(size) for a in (points / scale, gradients * scale))
    half = _power(slopes, 0.5)
    mean = np.linalg.solve(half, np.linalg.solve(half, _power(half @ draws @ half, 0.5)).T)
    return scale[:, None] * _power(mean, 0.5)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T


def _input_gradients(layer: Layer | Stretch, points: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The gradients of the density of a layer's inputs `points`, from those of its outputs."""

    def height(at: np.ndarray) -> np.ndarray:
        moved, log_scale = layer.forward(at, np)
        return np.einsum("ij,ij->i", gradients, moved - at) + log_scale

    base, steps = height(points), 1e-6 * points.std(axis=0) + 1e-14
    return gradients + np.column_stack([height(points + step) - base for step in np.diag(steps)]) / steps


def _fit_layer(points: np.ndarray, target: int, quick: bool = False) -> tuple[float, Layer]:
    """A heteroscedastic regression of one coordinate on the others, and its gain over the linear one."""
    centre, spread = points.mean(axis=0), points.std(axis=0) + 1e-12
    x, y, count = (points - centre) / spread, points[:, target], len(points)
    others = np.delete(np.arange(x.shape[1]), target)
    design, weights = np.column_stack([np.ones(count), x[:, others]]), np.ones(count)
    soft, least = _soft(x[:, others], np), max(_CHANCE_GAIN / count, _LEAST_TERM_GAIN)
    pairs: list[tuple[int, int]] = []
    scalers: list[int] = []
    coefficients, residual = _regress(design, y, weights)
    before, slopes, log_scale = np.log(residual.std() + 1e-300), np.zeros(0), np.zeros(count)
    for _ in range(1 if quick else _MOST_TERMS):
        terms = len(pairs) + len(scalers)
        if pair := _best_pair(x, others, design, residual, weights, least):
            pairs.append(pair)
            design = np.column_stack([design, _product(x[:, pair[0]], x[:, pair[1]], np)])
            coefficients, residual = _regress(design, y, weights)
        squares = residual**2 * weights
        excess = np.minimum(squares / (squares.mean() + 1e-300), _LARGEST_SQUARE)
        # The score test of log sd = c·soft(x) gives each coordinate the gain cov(excess, soft)² / (4·var(soft)).
        scores = ((excess - excess.mean()) @ soft / count) ** 2 / (4 * soft.var(axis=0) + 1e-300)
        if scores.max() > least / 2 and len(scalers) < _MOST_SCALES and scores.argmax() not in scalers:
            scalers.append(int(scores.argmax()))
        if scalers:
            slopes = _scale_slopes(soft[:, scalers], residual)
            log_scale = soft[:, scalers] @ slopes
            weights = np.exp(-2 * log_scale)
            coefficients, residual = _regress(design, y, weights)
        if terms == len(pairs) + len(scalers):
            break
    gain = before - 0.5 * np.log(np.mean(residual**2 * weights) + 1e-300) - log_scale.mean()
    linear, bends = np.insert(coefficients[1 : 1 + len(others)], target, 0.0), coefficients[1 + len(others) :]
    return gain, Layer(target, centre, spread, linear, coefficients[0], np.array(pairs), bends, others[scalers], slopes)


def _regress(design: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weighted = design.T * weights
    gram = weighted @ design
    coefficients = np.linalg.solve(gram + 1e-12 * np.trace(gram) * np.eye(len(gram)), weighted @ y)
    return coefficients, y - design @ coefficients


def _best_pair(
    x: np.ndarray, others: np.ndarray, design: np.ndarray, residual: np.ndarray, weights: np.ndarray, least: float
) -> tuple[int, int] | None:
    """The product of two coordinates that explains most of the residual, if its gain is at least `least`."""
    rest, (j, k) = x[:, others], np.triu_indices(len(others))
    covariances = ((rest.T * (residual * weights)) @ rest)[j, k]
    leading = np.argsort(-np.abs(covariances) / np.where(j == k, np.sqrt(2), 1))[:_SCREENED_PRODUCTS]
    j, k = others[j[leading]], others[k[leading]]
    fresh = _regress(design, _product(x[:, j], x[:, k], np), weights)[1]
    # A variance that is robust to funnels: a few wide draws must not pass for a bend.
    scores = fresh * (residual * weights)[:, None]
    noise = np.maximum((scores**2).sum(axis=0), weights @ fresh**2 * np.mean(residual**2 * weights)) + 1e-300
    # A product that explains the share R² of the residual's variance gains about R²/2.
    share = scores.sum(axis=0) ** 2 / (weights @ fresh**2 * (weights @ residual**2) + 1e-300)
    share *= scores.sum(axis=0) ** 2 / noise > _LEAST_SCORE
    return (int(j[share.argmax()]), int(k[share.argmax()])) if share.max() > 2 * least else None


def _scale_slopes(features: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """The slopes of the residuals' log standard deviation, by Fisher scoring."""
    features = features - features.mean(axis=0)
    slopes, projection = np.zeros(features.shape[1]), np.linalg.pinv(features.T @ features, 1e-6) @ features.T
    for _ in range(_SCORING_STEPS):
        squares = residual**2 * np.exp(-2 * features @ slopes)
        step = projection @ (squares / (squares.mean() + 1e-300) - 1) / 2
        slopes += np.clip(step, -_LONGEST_SCORING_STEP, _LONGEST_SCORING_STEP)
    return slopes
