"""The sampling coordinates: the parameters and their prior density as graphs on one unbounded vector."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pytensor.graph.replace import graph_replace

from bayesterm.errors import SettingError
from bayesterm.inference.declaration import Parameter, Reparameterisation
from bayesterm.inference.priors import constraints
from bayesterm.inference.priors.density import ERROR_SCALE, log_prior, margins, pooled, wall
from bayesterm.inference.priors.forms import Prior, limits
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.types import Tensor


def substitute(graphs: list[Tensor], given: Mapping[Tensor, Tensor]) -> list[Tensor]:
    """The graphs with other graphs in place of their symbols."""
    shaped = {old: pt.specify_shape(pt.as_tensor(new).astype(old.dtype), old.type.shape) for old, new in given.items()}
    return graph_replace(graphs, shaped, strict=False)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The parameters' `values`, with those of any hyperparameter, as graphs on one unbounded vector `point`.

    `log_prior` is the density of those values, and `log_density` adds the Jacobians and the model's restrictions.
    `errors` lists the entries of `point` that stand for `error_sd`, and `reparameterised` those that the model
    declares its own coordinates for.
    """

    point: Tensor
    values: dict[str, Tensor]
    log_density: Tensor
    log_prior: Tensor
    errors: np.ndarray
    reparameterised: np.ndarray


def check_some_are_free(priors: Mapping[str, Prior]) -> None:
    if all(prior.fixed for prior in priors.values()):
        raise SettingError("Every parameter is fixed, so there is nothing to estimate. Use model.at(...) instead.")


def coordinates(space: StateSpace, priors: Mapping[str, Prior], error_scale: bool = False) -> Coordinates:
    """`error_scale` adds that hyperparameter even if no prior is pooled."""
    check_some_are_free(priors)
    made = _Layout(space, priors, error_scale or priors["error_sd"].name == "Pooled")
    return Coordinates(
        made.point,
        made.values,
        sum([*made.transformed, *made.densities], pt.zeros(())),
        sum(made.log_priors, pt.zeros(())),
        np.flatnonzero(np.isin(made.owners, "error_sd")),
        np.flatnonzero(np.isin(made.owners, [change.covers[0] for change in made.chosen])),
    )


class _Layout:
    """Gives each parameter in turn the next entries of `point`. `owners` names the parameter of each entry.

    The terms of the log density are in `transformed` where PyMC's transform serves, and otherwise in `densities`.
    """

    def __init__(self, space: StateSpace, priors: Mapping[str, Prior], error_scale: bool) -> None:
        self.space, self.priors, self.coords = space, priors, space.coords
        self.parameters = {parameter.name: parameter for parameter in space.parameters}
        size = sum(int(p._free(self.coords).sum()) for p in space.parameters if priors[p.name].sampled)
        self.point = symbol("point", (size + error_scale * len(space.errors.pools[1]),))
        self.owners: list[str] = []
        self.values: dict[str, Tensor] = {}
        self.log_priors: list[Tensor] = []
        self.transformed: list[Tensor] = []
        self.densities: list[Tensor] = []
        self.chosen = self._reparameterisations()
        for name, parameter in self.parameters.items():
            if not any(name in change.covers for change in self.chosen):
                self.values[name] = self._alone(parameter, priors[name])
        for change in self.chosen:
            self._reparameterised(change)
        if error_scale:
            self._error_scale()
        self.densities.append(wall(margins(space, self.values) > 0))

    def _reparameterisations(self) -> list[Reparameterisation]:
        """Of those on offer, each whose parameters are free, unbounded by their priors and not yet covered."""
        space, declared = self.space, self.space.declaration.reparameterisations
        of_errors = space.errors.reparameterisations if self.parameters["error_sd"]._free(self.coords).all() else ()
        chosen: list[Reparameterisation] = []
        for change in (*of_errors, *(declared(space.panel) if declared else ())):
            taken = {name for earlier in chosen for name in earlier.covers}
            if not any(name in taken or self._is_held(name) for name in change.covers):
                chosen.append(change)
        return chosen

    def _is_held(self, name: str) -> bool:
        prior = self.priors[name]
        return prior.fixed or not prior.known_support or limits(self.parameters[name], prior, self.coords)[2]

    def _next(self, name: str, size: int) -> Tensor:
        self.owners += [name] * size
        return self.point[np.arange(len(self.owners) - size, len(self.owners))]

    def _alone(self, parameter: Parameter, prior: Prior) -> Tensor:
        if prior.fixed:
            return pt.as_tensor(prior.form)
        name, shape, free = parameter.name, parameter._shape(self.coords), parameter._free(self.coords)
        low, high, _ = limits(parameter, prior, self.coords)
        if prior.given:
            value = prior.variable * (parameter._supports(self.coords) != "zero")
            self.densities.append(wall(((value >= low) & (value <= high)) | ~free))
            return value
        if prior.name == "LKJ":
            if not free.any():
                return pt.ones(shape)
            root, density = constraints.correlation_root(self._next(name, free.sum()), shape[0], prior.form["eta"])
            self.densities.append(density)
            self.log_priors.append(2 * (prior.form["eta"] - 1) * pt.log(pt.diagonal(root)).sum())
            return pt.dot(root, root.T)
        prior = self._unpooled(prior)
        least, most = prior.bounds
        cut = (low > least).any() or (high < most).any() or np.ndim(least) + np.ndim(most)
        if not free.all() or (cut and prior.known_support):
            entries, log_jacobian = constraints.bounded(self._next(name, free.sum()), low[free], high[free])
            return self._with_prior(parameter, prior, constraints.scatter(entries, free), log_jacobian)
        value = self._transformed(name, prior, shape)
        if cut:  # a custom prior's own bounds are unknown here, so it keeps PyMC's transform
            self.densities.append(wall((value > low) & (value < high)))
        return value

    def _transformed(self, name: str, prior: Prior, shape: tuple[int, ...]) -> Tensor:
        """A value whose coordinates are those that PyMC would give its prior."""
        law, value, log_jacobian = prior.distribution(shape), self._next(name, prod(shape)).reshape(shape), 0.0
        if transform := _default_transform(law.owner.op, law):
            log_jacobian = transform.log_jac_det(value, *law.owner.inputs)
            value = transform.backward(value, *law.owner.inputs)
        terms = pm.logp(law, value, warn_rvs=False)
        self.log_priors.append(terms.sum())
        self.transformed.append((terms + log_jacobian).sum())
        return value

    def _error_scale(self) -> Tensor:
        if (name := ERROR_SCALE.name) not in self.values:
            self.values[name] = self._transformed(name, Prior(ERROR_SCALE.prior), self.space.errors.pools[1].shape)
        return self.values[name]

    def _unpooled(self, prior: Prior) -> Prior:
        return pooled(self.space, prior, self._error_scale()) if prior.name == "Pooled" else prior

    def _reparameterised(self, change: Reparameterisation) -> None:
        frees = [self.parameters[name]._free(self.coords) for name in change.covers]
        size = sum(int(free.sum()) for free in frees)
        u, known = symbol("u", (size,)), {name: s for name, s in self.space.symbols.items() if name in self.values}
        placed, log_jacobian = change.place(u, SimpleNamespace(**known))
        values = [pt.as_tensor(placed[name]) for name in change.covers]
        if log_jacobian is None:
            entries = [v[tuple(at)] for v, free in zip(values, frees, strict=True) for at in np.argwhere(free)]
            log_jacobian = constraints.derived_log_jacobian(u, entries)
        given = {u: self._next(change.covers[0], size)} | {known[name]: self.values[name] for name in known}
        log_jacobian, *values = substitute([pt.as_tensor(log_jacobian), *values], given)
        for place, (name, value) in enumerate(zip(change.covers, values, strict=True)):
            prior = self._unpooled(self.priors[name])
            self.values[name] = self._with_prior(self.parameters[name], prior, value, 0.0 if place else log_jacobian)

    def _with_prior(self, parameter: Parameter, prior: Prior, value: Tensor, log_jacobian: Tensor) -> Tensor:
        shape = parameter._shape(self.coords)
        value = pt.specify_shape(value.reshape(shape), shape)
        self.log_priors.append(log_prior(parameter, prior, value, self.coords))
        self.densities.append(self.log_priors[-1] + log_jacobian)
        return value
