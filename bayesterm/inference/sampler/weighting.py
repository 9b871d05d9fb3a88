"""Draws from an approximate likelihood, corrected by importance weights."""

from dataclasses import replace

import numpy as np

from bayesterm.inference.importance import resampled, smoothed
from bayesterm.inference.sampler.sample import Sample, Weights
from bayesterm.numerics.types import Array


class UnevenWeights(Exception):
    """The pilot's weights are too uneven to be worth going on with. The argument is their logarithms' spread."""


def trend(points: Array, log_ratios: Array) -> tuple[Array, float]:
    """The slope of log weights in the sampling coordinates, by least squares, and the spread that it leaves."""
    spare = len(points) - points.shape[1] - 1
    if spare < 2 * points.shape[1] or not np.isfinite(log_ratios).all():
        return np.zeros(points.shape[1]), float(np.std(log_ratios))
    points, log_ratios = points - points.mean(axis=0), log_ratios - log_ratios.mean()
    slope = np.linalg.lstsq(points, log_ratios)[0]
    return slope, float(np.linalg.norm(log_ratios - points @ slope) / np.sqrt(spare))


def corrected(sample: Sample, log_ratios: Array, rng: np.random.Generator) -> Sample:
    """The draws, resampled by those weights. The statistics stay those of the sampler's own steps."""
    log_weights, k = smoothed(log_ratios)
    chosen = resampled(log_weights.reshape(sample.statistics["diverging"].shape), rng)
    return replace(
        sample,
        values={name: value[chosen] for name, value in sample.values.items()},
        log_prior={name: value[chosen] for name, value in sample.log_prior.items()},
        noise=None if sample.noise is None else sample.noise[chosen],
        weights=Weights(float(1 / (len(chosen) * np.exp(2 * log_weights).sum())), k),
    )
