"""The joint prior density of the parameters as they are reported, and not of the sampler's coordinates."""

from collections.abc import Mapping

import numpy as np
import pytensor.tensor as pt
from scipy.special import logsumexp

from bayesterm.inference import build
from bayesterm.inference.measurement.base import Draws
from bayesterm.inference.priors.forms import Prior, limits
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.interpreter.program import Program
from bayesterm.numerics.types import Array

_SCORES = np.linspace(-7, 7, 281)


class PriorDensity:
    """Draws to their log prior up to a constant, which is −∞ where the model does not allow them."""

    def __init__(self, space: StateSpace, priors: Mapping[str, Prior]) -> None:
        self.space, self.priors = space, priors
        self.free = [p for p in space.parameters if not priors[p.name].fixed]
        plain = [p for p in self.free if priors[p.name].name != "Pooled"]
        terms = [build.log_prior(p, priors[p.name], space.symbols[p.name], space.coords) for p in plain]
        margins = pt.concatenate([np.ones(1), *build.restrictions(space, space.values)])
        self._program = Program(list(space.symbols.values()), [sum(terms, pt.zeros(())), margins])

    def __call__(self, values: Draws) -> Array:
        density, margins = self._program.map(*(values[name] for name in self.space.symbols))
        allowed = (margins > 0).all(axis=1)
        for parameter in self.free:
            prior, free = self.priors[parameter.name], parameter.free(self.space.coords)
            low, high, _ = limits(parameter, prior, self.space.coords)
            allowed &= ((values[parameter.name] > low) & (values[parameter.name] < high))[:, free].all(axis=1)
            if prior.name == "Pooled":
                density = density + self._pooled(prior, values[parameter.name], free)
        return np.where(allowed & np.isfinite(density), density, -np.inf)

    def _pooled(self, prior: Prior, error_sd: Array, free: Array) -> Array:
        """Inverse gamma laws, with the scale that each pool shares integrated out on a grid."""
        (pool_of, sizes), shape = self.space.errors.pools, self.space.errors.pool_shape
        scales, total = prior.form["least_scale"] + build.POOL_MEDIAN * np.exp(build.POOL_SPREAD * _SCORES), 0.0
        for pool, size in enumerate(sizes):
            sd = error_sd[:, free & (pool_of == pool)] / size
            heights = shape * sd.shape[1] * np.log(scales) - np.outer((1 / sd).sum(axis=1), scales) - _SCORES**2 / 2
            total += logsumexp(heights, axis=1) - (shape + 1) * np.log(sd).sum(axis=1)
        return np.asarray(total)
