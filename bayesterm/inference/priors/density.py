"""The prior density of the parameters as they are reported, and not of the sampler's coordinates."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import logsumexp

from bayesterm.inference.declaration import Coords, Parameter
from bayesterm.inference.measurement.base import Draws
from bayesterm.inference.priors.forms import Prior, limits
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.interpreter.program import Program
from bayesterm.numerics.linalg import solve
from bayesterm.numerics.types import Array, Tensor

POOL_MEDIAN, POOL_SPREAD = 8e-4, 1.5
ERROR_SCALE = Parameter(
    "error_scale",
    "Scale that a pool of columns' errors share",
    {"dist": "LogNormal", "mu": np.log(POOL_MEDIAN), "sigma": POOL_SPREAD},
    "positive",
    ("error_pool",),
)
"""The hyperparameter of the prior "Pooled"."""

_SCORES = np.linspace(-7, 7, 281)


def pooled(space: StateSpace, prior: Prior, scale: Tensor) -> Prior:
    """A pooled prior given its `error_scale`: an inverse gamma, whose thin left tail keeps errors off zero."""
    pool_of, sizes = space.errors.pools
    law = pm.InverseGamma.dist(space.errors.pool_shape, (prior.form["least_scale"] + scale[pool_of]) * sizes[pool_of])
    return Prior({"dist": "custom", "text": str(prior)}, law, family="InverseGamma")


def log_prior(parameter: Parameter, prior: Prior, value: Tensor, coords: Coords) -> Tensor:
    """Of the parameter's free entries, up to a constant."""
    shape, free = parameter._shape(coords), parameter._free(coords)
    if prior.name == "LKJ":
        return (prior.form["eta"] - 1) * solve(value, np.zeros(shape[0]), shape[0], 1)[1]
    terms = pm.logp(prior.distribution(shape), value, warn_rvs=False)
    return terms.sum() if free.all() else terms[np.nonzero(free)].sum()


def margins(space: StateSpace, values: Mapping[str, Tensor] | None = None) -> Tensor:
    """One vector of all that the model's restrictions keep positive, at those values or else on the symbols."""
    declaration, known = space.declaration, SimpleNamespace(**(values or space.symbols))
    found = list(declaration.conditions(known).values()) if declaration.conditions else []
    found += [declaration.order(known)] if declaration.order else []
    return pt.concatenate([pt.ones(1), *(pt.as_tensor(margin).ravel() for margin in found)])


def wall(allowed: Tensor) -> Tensor:
    """A log density that is 0 where everything is allowed, and −∞ elsewhere."""
    return pt.switch(pt.all(allowed), 0.0, -np.inf)


class PriorDensity:
    """Draws to their log prior up to a constant, which is −∞ where the model does not allow them."""

    def __init__(self, space: StateSpace, priors: Mapping[str, Prior]) -> None:
        self.space, self.priors = space, priors
        self.free = [p for p in space.parameters if not priors[p.name].fixed]
        plain = [p for p in self.free if priors[p.name].name != "Pooled"]
        terms = [log_prior(p, priors[p.name], space.symbols[p.name], space.coords) for p in plain]
        self._program = Program(list(space.symbols.values()), [sum(terms, pt.zeros(())), margins(space)])

    def __call__(self, values: Draws) -> Array:
        density, margins = self._program.map(*(values[name] for name in self.space.symbols))
        allowed = (margins > 0).all(axis=1)
        for parameter in self.free:
            prior, free = self.priors[parameter.name], parameter._free(self.space.coords)
            low, high, _ = limits(parameter, prior, self.space.coords)
            allowed &= ((values[parameter.name] > low) & (values[parameter.name] < high))[:, free].all(axis=1)
            if prior.name == "Pooled":
                density = density + self._pooled(prior, values[parameter.name], free)
        return np.where(allowed & np.isfinite(density), density, -np.inf)

    def _pooled(self, prior: Prior, error_sd: Array, free: Array) -> Array:
        """Inverse gamma laws, with the scale that each pool shares integrated out on a grid."""
        (pool_of, sizes), shape = self.space.errors.pools, self.space.errors.pool_shape
        scales, total = prior.form["least_scale"] + POOL_MEDIAN * np.exp(POOL_SPREAD * _SCORES), 0.0
        for pool, size in enumerate(sizes):
            sd = error_sd[:, free & (pool_of == pool)] / size
            heights = shape * sd.shape[1] * np.log(scales) - np.outer((1 / sd).sum(axis=1), scales) - _SCORES**2 / 2
            total += logsumexp(heights, axis=1) - (shape + 1) * np.log(sd).sum(axis=1)
        return np.asarray(total)
