"""Draws from an approximate likelihood, corrected by importance weights."""

from dataclasses import replace

import numpy as np

from bayesterm.inference.importance import resampled, smoothed
from bayesterm.inference.sampler.sample import Sample, Weights
from bayesterm.inference.sampler.target import Joint
from bayesterm.numerics.types import Array

_LEAST_SPARE = 2  # degrees of freedom a coordinate: with fewer, a fitted slope is mostly noise


class UnevenWeights(Exception):
    """The pilot's weights are too uneven to be worth going on with. The argument is their logarithms' spread."""


def log_weights(joint: Joint, rows: Array, rng: np.random.Generator) -> Array | None:
    """Each row's log importance ratio, if any of the likelihoods is approximate."""
    points = rows[:, : joint.size]
    found = [target.treatment.log_weights(target.space, target.values(points), rng) for target in joint.targets]
    if not (ratios := [ratio for ratio in found if ratio is not None]):
        return None
    return np.sum(ratios, axis=0) - (0.0 if joint.trend is None else points @ joint.trend)


def trend(points: Array, log_ratios: Array) -> tuple[Array, float]:
    """The slope of log weights in the sampling coordinates, by least squares, and the spread that it leaves."""
    spare = len(points) - points.shape[1] - 1
    if spare < _LEAST_SPARE * points.shape[1] or not np.isfinite(log_ratios).all():
        return np.zeros(points.shape[1]), float(np.std(log_ratios))
    points, log_ratios = points - points.mean(axis=0), log_ratios - log_ratios.mean()
    slope = np.linalg.lstsq(points, log_ratios)[0]
    return slope, float(np.linalg.norm(log_ratios - points @ slope) / np.sqrt(spare))


def corrected(sample: Sample, log_ratios: Array, rng: np.random.Generator) -> Sample:
    """The draws, resampled by those weights. The statistics stay those of the sampler's own steps."""
    weights, k = smoothed(log_ratios)
    chosen = resampled(weights.reshape(sample.statistics["diverging"].shape), rng)
    return replace(
        sample,
        values={name: value[chosen] for name, value in sample.values.items()},
        rows=sample.rows[chosen],
        weights=Weights(float(1 / (len(chosen) * np.exp(2 * weights).sum())), k),
    )
