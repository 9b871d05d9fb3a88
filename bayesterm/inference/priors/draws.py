"""Independent draws from the priors, within the model's supports and restrictions."""

from collections.abc import Callable, Mapping

import numpy as np
import pymc as pm
from pymc.pytensorf import find_rng_nodes, reseed_rngs

from bayesterm.errors import SettingError
from bayesterm.inference.declaration import Coords, Parameter
from bayesterm.inference.priors.constraints import correlation_root
from bayesterm.inference.priors.density import POOL_MEDIAN, POOL_SPREAD, margins
from bayesterm.inference.priors.forms import Prior, limits
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.types import Array, Tensor

type Sampler = Callable[[np.random.Generator, Mapping[Tensor, Array]], Array]
"""A batch of one parameter's draws, given the values of its prior's links. An entry that found no value is NaN."""

_BATCH = 4000
_MOST_TRIES = 200_000  # restrictions that reject so many draws leave no mass to speak of
_MOST_REDRAWS = 30  # of an entry outside its support: half a prior's mass may lie there


def prior_draws(
    space: StateSpace, priors: Mapping[str, Prior], count: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Each parameter's draws (count, ...), by rejection. There are fewer if the restrictions leave very little mass."""
    samplers = {
        p.name: _pooled(space, p, prior) if prior.name == "Pooled" else sampler(p, prior, space.coords, _BATCH)
        for p, prior in ((p, priors[p.name]) for p in space.parameters)
    }
    allowed = Program(list(space.symbols.values()), [margins(space)])
    return by_rejection(lambda: {name: draw(rng, {}) for name, draw in samplers.items()}, allowed, count)


def by_rejection(draw: Callable[[], dict[str, Array]], margins: Program | None, count: int) -> dict[str, Array]:
    """The first `count` of the batches' draws that are finite, and whose `margins` are all positive."""
    batches, found, tried = [], 0, 0
    while found < count and tried < _MOST_TRIES:
        batch = draw()
        keep = np.all([np.isfinite(value).reshape(len(value), -1).all(axis=1) for value in batch.values()], axis=0)
        if margins:
            keep &= (margins.map(*batch.values())[0] > 0).all(axis=1)
        batches.append({name: value[keep] for name, value in batch.items()})
        found, tried = found + int(keep.sum()), tried + len(keep)
    return {name: np.concatenate([batch[name] for batch in batches])[:count] for name in batches[0]}


def sampler(parameter: Parameter, prior: Prior, coords: Coords, batch: int) -> Sampler:
    shape, free = (batch, *parameter._shape(coords)), parameter._free(coords)
    if prior.fixed:
        return lambda *_: np.broadcast_to(prior.form, shape)
    if prior.name == "LKJ":
        return _lkj(prior.form["eta"], shape[1], batch)
    low, high, _ = limits(parameter, prior, coords)
    distribution = prior.distribution(shape)
    draw = pm.pytensorf.compile(list(prior.links), distribution, mode="FAST_COMPILE", on_unused_input="ignore")
    generators = find_rng_nodes([distribution])

    def bounded(rng: np.random.Generator, links: Mapping[Tensor, Array]) -> Array:
        reseed_rngs(generators, int(rng.integers(2**63)))
        values = np.where(free, np.nan, np.zeros(shape))
        for _ in range(_MOST_REDRAWS):
            if not (missing := np.isnan(values)).any():
                break
            try:
                new = draw(*(links[link] for link in prior.links))
            except NotImplementedError:
                raise SettingError(f"The prior of {parameter.name} must be one that PyMC can draw from.") from None
            values = np.where(missing & (new > low) & (new < high), new, values)
        return values

    return bounded


def _pooled(space: StateSpace, parameter: Parameter, prior: Prior) -> Sampler:
    """Each draw has an `error_scale` of its own."""
    (pool_of, sizes), free = space.errors.pools, parameter._free(space.coords)

    def draw(rng: np.random.Generator, _: object) -> Array:
        scale = prior.form["least_scale"] + rng.lognormal(np.log(POOL_MEDIAN), POOL_SPREAD, (_BATCH, len(sizes)))
        return free * (scale * sizes)[:, pool_of] / rng.gamma(space.errors.pool_shape, size=(_BATCH, len(free)))

    return draw


def _lkj(eta: float, n: int, batch: int) -> Sampler:
    """Partial correlations are independent and symmetric Beta (Lewandowski, Kurowicka and Joe, 2009)."""
    if n == 1:
        return lambda *_: np.ones((batch, 1, 1))
    shapes = eta + (n - 2 - np.tril_indices(n, -1)[1]) / 2
    u = symbol("u", shapes.shape)
    program = Program([u], [correlation_root(u, n, eta)[0]])

    def draw(rng: np.random.Generator, _: object) -> Array:
        (root,) = program.map(np.arctanh(2 * rng.beta(shapes, shapes, (batch, len(shapes))) - 1))
        return root @ root.mT

    return draw
