"""The priors as a PyMC model, and its density on one vector of sampling coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayesterm.errors import SettingError
from bayesterm.inference.declaration import Coords, Parameter, Reparameterisation
from bayesterm.inference.priors import constraints
from bayesterm.inference.priors.forms import Prior, limits
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.types import Tensor

POOL_MEDIAN, POOL_SPREAD = 8e-4, 1.5


def substitute(graphs: list[Tensor], given: Mapping[Tensor, Tensor]) -> list[Tensor]:
    """The graphs with other graphs in place of their symbols."""
    shaped = {old: pt.specify_shape(pt.as_tensor(new).astype(float), old.type.shape) for old, new in given.items()}
    return graph_replace(graphs, shaped, strict=False)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The model's priors as graphs on one unbounded vector `point`.

    `hyperparameters` holds the variables that the priors bring with them. `log_density` includes the Jacobians,
    and `terms` holds each free parameter's log prior without them.
    `errors` lists the entries of `point` that stand for `error_sd`, and `reparameterised` those that the model
    declares its own coordinates for.
    """

    point: Tensor
    values: dict[str, Tensor]
    log_density: Tensor
    terms: dict[str, Tensor]
    errors: np.ndarray
    reparameterised: np.ndarray
    symbols: dict[str, Tensor]
    hyperparameters: dict[str, Tensor]

    def on_point(self, graph: Tensor) -> Tensor:
        """A graph on the parameters' symbols as one on `point`."""
        return substitute([graph], {self.symbols[name]: value for name, value in self.values.items()})[0]


def coordinates(space: StateSpace, priors: Mapping[str, Prior]) -> Coordinates:
    with pm.Model(coords=space.coords) as model:
        made = _Priors(space, priors)
    if not model.free_RVs:
        raise SettingError("Every parameter is fixed, so there is nothing to estimate. Use model.at(...) instead.")
    named = model.replace_rvs_by_values([*made.values.values(), *made.terms.values(), *made.hyperparameters.values()])
    shapes = [made.shapes[variable.name] for variable in model.free_RVs]
    ends = np.cumsum([int(np.prod(shape)) for shape in shapes])
    point, places = symbol("point", (int(ends[-1]),)), np.split(np.arange(ends[-1]), ends[:-1])
    given = {v: point[at].reshape(shape) for v, at, shape in zip(model.value_vars, places, shapes, strict=True)}
    log_density, *named = graph_replace([model.logp(), *named], given, strict=False)
    owners = np.repeat([variable.name for variable in model.free_RVs], np.diff(ends, prepend=0))
    graphs = iter(named)
    values, terms = ({name: next(graphs) for name in names} for names in (made.values, made.terms))
    return Coordinates(
        point,
        values,
        log_density,
        terms,
        np.flatnonzero(np.isin(owners, ["error_sd", "error_sd_chart"])),
        np.flatnonzero(np.isin(owners, [f"{change.covers[0]}_chart" for change in made.reparameterisations])),
        space.symbols,
        {name: next(graphs) for name in made.hyperparameters},
    )


class _Priors:
    """Adds the parameters to the current PyMC model."""

    def __init__(self, space: StateSpace, priors: Mapping[str, Prior]) -> None:
        self.space, self.priors, self.coords = space, priors, space.coords
        self.parameters = {parameter.name: parameter for parameter in space.parameters}
        self.values: dict[str, Tensor] = {}
        self.terms: dict[str, Tensor] = {}
        self.hyperparameters: dict[str, Tensor] = {}
        self.shapes: dict[str, tuple[int, ...]] = {}
        offered = space.declaration.reparameterisations(space.panel) if space.declaration.reparameterisations else []
        of_errors = space.errors.reparameterisations if self.parameters["error_sd"].free(self.coords).all() else ()
        chosen = self.reparameterisations = self._choose([*of_errors, *offered])
        for name, parameter in self.parameters.items():
            if not any(name in change.covers for change in chosen):
                self.values[name] = self._alone(parameter, priors[name])
        for change in chosen:
            self._reparameterised(change)
        if len(margins := restrictions(space, SimpleNamespace(**self.values))):
            pm.Potential("restrictions", pt.switch(pt.all(pt.concatenate([[1.0], *margins]) > 0), 0.0, -np.inf))

    def _choose(self, offered: Sequence[Reparameterisation]) -> list[Reparameterisation]:
        chosen: list[Reparameterisation] = []
        for change in offered:
            taken = {name for earlier in chosen for name in earlier.covers}
            if not any(name in taken or self._is_held(name) for name in change.covers):
                chosen.append(change)
        return chosen

    def _is_held(self, name: str) -> bool:
        prior = self.priors[name]
        return prior.fixed or prior.name == "custom" or limits(self.parameters[name], prior, self.coords)[2]

    def _unbounded(self, name: str, size: int) -> Tensor:
        self.shapes[f"{name}_chart"] = (int(size),)
        return pm.Flat(f"{name}_chart", shape=int(size))

    def _alone(self, parameter: Parameter, prior: Prior) -> Tensor:
        name, dims, shape = parameter.name, parameter.dims, parameter.shape(self.coords)
        if prior.fixed:
            return pm.Deterministic(name, pt.as_tensor(prior.form), dims=dims)
        free = parameter.free(self.coords)
        if prior.name == "LKJ":
            if not free.any():
                return pm.Deterministic(name, pt.ones(shape), dims=dims)
            root, density = constraints.correlation_root(self._unbounded(name, free.sum()), shape[0], prior.form["eta"])
            pm.Potential(f"{name}_prior", density)
            self.terms[name] = 2 * (prior.form["eta"] - 1) * pt.log(pt.diagonal(root)).sum()
            return pm.Deterministic(name, pt.dot(root, root.T), dims=dims)
        distribution = self._pooled(prior) if prior.name == "Pooled" else prior.distribution(shape)
        low, high, _ = limits(parameter, prior, self.coords)
        own_low, own_high = prior.bounds
        cut = (low > own_low).any() or (high < own_high).any() or np.ndim(own_low) + np.ndim(own_high)
        if not free.all() or (cut and prior.name != "custom"):
            entries, log_jacobian = constraints.bounded(self._unbounded(name, free.sum()), low[free], high[free])
            return self._report(parameter, constraints.scatter(entries, free), log_jacobian, distribution)
        self.shapes[name] = shape
        variable = pm.modelcontext(None).register_rv(distribution, name, dims=dims)
        if cut:  # a custom prior's own bounds are unknown here, so it keeps PyMC's transform
            pm.Potential(f"{name}_support", pt.switch(pt.all((variable > low) & (variable < high)), 0.0, -np.inf))
        self.terms[name] = pm.logp(distribution, variable, warn_rvs=False).sum()
        return variable

    def _pooled(self, prior: Prior) -> Tensor:
        """Inverse gamma around a scale that a pool of columns shares. Its thin left tail keeps errors off zero."""
        pool_of, sizes = self.space.errors.pools
        self.shapes["error_scale"] = (len(sizes),)
        scale = pm.LogNormal("error_scale", np.log(POOL_MEDIAN), POOL_SPREAD, shape=len(sizes))
        self.hyperparameters["error_scale"] = scale
        return pm.InverseGamma.dist(
            self.space.errors.pool_shape, (prior.form["least_scale"] + scale[pool_of]) * sizes[pool_of]
        )

    def _reparameterised(self, change: Reparameterisation) -> None:
        frees = [self.parameters[name].free(self.coords) for name in change.covers]
        u = self._unbounded(change.covers[0], sum(int(free.sum()) for free in frees))
        stand_in, known = symbol("u", u.type.shape), {name: self.space.symbols[name] for name in self.values}
        placed, log_jacobian = change.place(stand_in, SimpleNamespace(**known))
        values = [pt.as_tensor(placed[name]) for name in change.covers]
        if log_jacobian is None:
            entries = [v[tuple(at)] for v, free in zip(values, frees, strict=True) for at in np.argwhere(free)]
            log_jacobian = constraints.derived_log_jacobian(stand_in, entries)
        given = {stand_in: u} | {known[name]: value for name, value in self.values.items()}
        log_jacobian, *values = substitute([pt.as_tensor(log_jacobian), *values], given)
        for place, (name, value) in enumerate(zip(change.covers, values, strict=True)):
            pooled = self._pooled(self.priors[name]) if self.priors[name].name == "Pooled" else None
            self.values[name] = self._report(self.parameters[name], value, 0.0 if place else log_jacobian, pooled)

    def _report(
        self, parameter: Parameter, value: Tensor, log_jacobian: Tensor, distribution: Tensor | None = None
    ) -> Tensor:
        name, shape = parameter.name, parameter.shape(self.coords)
        value = pt.specify_shape(value.reshape(shape), shape)
        self.terms[name] = log_prior(parameter, self.priors[name], value, self.coords, distribution)
        pm.Potential(f"{name}_prior", self.terms[name] + log_jacobian)
        return pm.Deterministic(name, value, dims=parameter.dims)


def log_prior(
    parameter: Parameter, prior: Prior, value: Tensor, coords: Coords, distribution: Tensor | None = None
) -> Tensor:
    """Of the parameter's free entries, up to a constant. A `distribution` stands in for the prior's own."""
    shape, free = parameter.shape(coords), parameter.free(coords)
    if prior.name == "LKJ":
        return (prior.form["eta"] - 1) * constraints.solve(value, np.zeros(shape[0]), shape[0], 1)[1]
    terms = pm.logp(prior.distribution(shape) if distribution is None else distribution, value, warn_rvs=False)
    return terms.sum() if free.all() else terms[np.nonzero(free)].sum()


def restrictions(space: StateSpace, values: SimpleNamespace) -> list[Tensor]:
    """Vectors that the prior keeps positive."""
    declaration = space.declaration
    margins = list(declaration.conditions(values).values()) if declaration.conditions else []
    margins += [declaration.order(values)] if declaration.order else []
    return [pt.as_tensor(margin).ravel() for margin in margins]
