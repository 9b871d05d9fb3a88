"""The posterior as a `pm.Model` that PyMC's own samplers compile in seconds and sample at their defaults.

Its free variable is the parameters in coordinates that a search and a pilot run have made nearly standard normal. One
Op takes those to the named parameters and their prior, and another takes the named parameters to the likelihood.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesterm.inference.build import coordinates, substitute
from bayesterm.inference.priors.forms import Prior
from bayesterm.inference.rivals import Rival
from bayesterm.inference.sampler.maps.transport import Transport
from bayesterm.inference.sampler.sampling import standardised
from bayesterm.inference.sampler.settings import Settings
from bayesterm.inference.sampler.target import Anchor, Target
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.inference.statespace.treatment import StateTreatment
from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.interpreter.program_op import in_one_op
from bayesterm.numerics.types import Tensor

_TUNING = Settings(chains=2, tune=800, seed=0)
_NARROW = 1 / 6
"""The standard deviation of a spare direction, on which nothing depends. It holds the steps of NUTS to about 0.23.

`fit` sets such a limit outright. At PyMC's defaults the steps would grow past 0.5, and diverge in the tails. The
direction is spread evenly over the coordinates, so that a diagonal mass matrix cannot widen it."""


def plain_model(
    open_space: Callable[[], StateSpace], priors: Mapping[str, Prior], treatment: StateTreatment
) -> tuple[pm.Model, list[Rival]]:
    """The model, and the modes that rival the one at its centre. It can be pickled if `open_space` can."""
    target, transport, rivals = standardised(open_space(), priors, _TUNING, treatment)
    graphs, space = _Graphs(open_space, priors, treatment, target.anchors, transport), target.space
    vars(graphs)["target"] = target
    dims = {parameter.name: parameter.dims for parameter in space.parameters}
    coords = {**space.coords, "date": space.panel.dates, "parameter": list(target.coordinates.terms)}
    with pm.Model(coords=coords) as model:
        log_prior, terms, *values = in_one_op(graphs.prior, [pm.Flat("whitened", shape=target.size + 1)])
        named = {
            name: pm.Deterministic(name, value, dims=dims.get(name))
            for name, value in zip(graphs.named, values, strict=True)
        }
        given = [named[name] for name in space.symbols]
        if graphs.sampled:
            density, states = in_one_op(graphs.likelihood, [*given, pm.Flat("noise", dims=("factor", "date"))])
            pm.Deterministic("state", states, dims=("date", "factor"))
        else:
            (density,) = in_one_op(graphs.likelihood, given)
        pm.Deterministic("log_prior", terms, dims="parameter")
        pm.Deterministic("log_density", pm.Potential("priors", log_prior) + pm.Potential("quotes", density))
    return model, rivals


@dataclass(frozen=True, eq=False)
class _Graphs:
    """The recipes of the two Ops."""

    open_space: Callable[[], StateSpace]
    priors: Mapping[str, Prior]
    treatment: StateTreatment
    anchors: tuple[Anchor, ...]
    transport: Transport

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def target(self) -> Target:
        space = self.open_space()
        target = Target(space, coordinates(space, self.priors), self.treatment)
        for anchor in self.anchors:
            target = target.anchored(*anchor)
        return target

    @property
    def named(self) -> dict[str, Tensor]:
        made = self.target.coordinates
        return made.values | made.hyperparameters

    @property
    def sampled(self) -> bool:
        return all(self.target.noise.type.shape)

    def prior(self) -> tuple[list[Tensor], list[Tensor]]:
        """From the whitened coordinates: their log density, each parameter's log prior, and the `named` values."""
        made, size = self.target.coordinates, self.target.size + 1
        whitened, mirror = symbol("whitened", (size,)), np.eye(size)[-1] - size**-0.5
        turned = whitened - pt.dot(mirror, whitened) * (2 * mirror / (mirror @ mirror))  # Householder's reflection
        point, log_jacobian = self.transport.forward(turned[None, :-1], pt)
        density = made.log_density + log_jacobian[0] - (turned[-1] / _NARROW) ** 2 / 2
        graphs = [density, pt.stack(list(made.terms.values())), *self.named.values()]
        return [whitened], substitute(graphs, {made.point: point[0]})

    def likelihood(self) -> tuple[list[Tensor], list[Tensor]]:
        """From the parameters and any noise: the log density of the quotes, and any sampled states."""
        space, noise = self.target.space, self.target.noise
        graphs = [self.treatment.log_likelihood(space, noise)]
        graphs += [space.states_from_noise(noise)[0].T] if self.sampled else []
        inputs = [symbol(name, old.type.shape) for name, old in space.symbols.items()]
        # Entries that the model holds at zero cost nothing once the program knows of them.
        masked = [new * (p.supports(space.coords) != "zero") for p, new in zip(space.parameters, inputs, strict=True)]
        graphs = substitute(graphs, dict(zip(space.symbols.values(), masked, strict=True)))
        return inputs + [noise] * self.sampled, graphs
