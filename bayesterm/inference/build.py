"""The sampling coordinates: the parameters and their prior density as graphs on one unbounded vector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayesterm.errors import SettingError
from bayesterm.inference.declaration import Parameter, Reparameterisation
from bayesterm.inference.priors import constraints
from bayesterm.inference.priors.density import ERROR_SCALE, log_prior, pooled, restrictions, wall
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
    """The model's priors as graphs on one unbounded vector `point`.

    `hyperparameters` holds the variables that the priors bring with them. `log_density` includes the Jacobians,
    and `terms` holds each free variable's log prior without them.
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


def check_some_are_free(priors: Mapping[str, Prior]) -> None:
    if all(prior.fixed for prior in priors.values()):
        raise SettingError("Every parameter is fixed, so there is nothing to estimate. Use model.at(...) instead.")


def coordinates(space: StateSpace, priors: Mapping[str, Prior], error_scale: bool = False) -> Coordinates:
    """`error_scale` adds that hyperparameter even if no prior is pooled."""
    check_some_are_free(priors)
    with pm.Model(coords=space.coords, model=None) as model:
        made = _Priors(space, priors)
        if error_scale:
            made.error_scale()
    groups = made.values, made.terms, made.hyperparameters
    named = model.replace_rvs_by_values([graph for group in groups for graph in group.values()])
    shapes = [made.shapes[variable.name] for variable in model.free_RVs]
    sizes = np.array([np.prod(shape) for shape in shapes], dtype=int)
    owners = np.repeat([variable.name for variable in model.free_RVs], sizes)
    point = symbol("point", (len(owners),))
    given = {
        model.rvs_to_values[variable]: point[np.flatnonzero(owners == variable.name)].reshape(shape)
        for variable, shape in zip(model.free_RVs, shapes, strict=True)
    }
    log_density, *named = graph_replace([model.logp(), *named], given, strict=False)
    graphs = iter(named)
    values, terms, hyperparameters = ({name: next(graphs) for name in group} for group in groups)
    errors = np.flatnonzero(np.isin(owners, ["error_sd", "error_sd_chart"]))
    covered = np.flatnonzero(np.isin(owners, [f"{change.covers[0]}_chart" for change in made.reparameterisations]))
    return Coordinates(point, values, log_density, terms, errors, covered, space.symbols, hyperparameters)


class _Priors:
    """Adds the coordinates to the current PyMC model, which only serves to sum their densities."""

    def __init__(self, space: StateSpace, priors: Mapping[str, Prior]) -> None:
        self.space, self.priors, self.coords = space, priors, space.coords
        self.parameters = {parameter.name: parameter for parameter in space.parameters}
        self.values: dict[str, Tensor] = {}
        self.terms: dict[str, Tensor] = {}
        self.hyperparameters: dict[str, Tensor] = {}
        self.shapes: dict[str, tuple[int, ...]] = {}
        offered = space.declaration.reparameterisations(space.panel) if space.declaration.reparameterisations else []
        of_errors = space.errors.reparameterisations if self.parameters["error_sd"]._free(self.coords).all() else ()
        chosen = self.reparameterisations = self._choose([*of_errors, *offered])
        for name, parameter in self.parameters.items():
            if not any(name in change.covers for change in chosen):
                self.values[name] = self._alone(parameter, priors[name])
        for change in chosen:
            self._reparameterised(change)
        if len(margins := restrictions(space, SimpleNamespace(**self.values))):
            pm.Potential("restrictions", wall(pt.concatenate([[1.0], *margins]) > 0))

    def _choose(self, offered: Sequence[Reparameterisation]) -> list[Reparameterisation]:
        chosen: list[Reparameterisation] = []
        for change in offered:
            taken = {name for earlier in chosen for name in earlier.covers}
            if not any(name in taken or self._is_held(name) for name in change.covers):
                chosen.append(change)
        return chosen

    def _is_held(self, name: str) -> bool:
        prior = self.priors[name]
        return prior.fixed or not prior.known_support or limits(self.parameters[name], prior, self.coords)[2]

    def _unbounded(self, name: str, size: int) -> Tensor:
        self.shapes[f"{name}_chart"] = (int(size),)
        return pm.Flat(f"{name}_chart", shape=int(size))

    def _alone(self, parameter: Parameter, prior: Prior) -> Tensor:
        name, dims, shape = parameter.name, parameter.dims, parameter._shape(self.coords)
        if prior.fixed:
            return pm.Deterministic(name, pt.as_tensor(prior.form), dims=dims)
        free = parameter._free(self.coords)
        low, high, _ = limits(parameter, prior, self.coords)
        if prior.given:
            value = prior.variable * (parameter._supports(self.coords) != "zero")
            pm.Potential(f"{name}_support", wall(((value >= low) & (value <= high)) | ~free))
            return value
        if prior.name == "LKJ":
            if not free.any():
                return pm.Deterministic(name, pt.ones(shape), dims=dims)
            root, density = constraints.correlation_root(self._unbounded(name, free.sum()), shape[0], prior.form["eta"])
            pm.Potential(f"{name}_prior", density)
            self.terms[name] = 2 * (prior.form["eta"] - 1) * pt.log(pt.diagonal(root)).sum()
            return pm.Deterministic(name, pt.dot(root, root.T), dims=dims)
        prior = self._unpooled(prior)
        least, most = prior.bounds
        cut = (low > least).any() or (high < most).any() or np.ndim(least) + np.ndim(most)
        if not free.all() or (cut and prior.known_support):
            entries, log_jacobian = constraints.bounded(self._unbounded(name, free.sum()), low[free], high[free])
            return self._report(parameter, prior, constraints.scatter(entries, free), log_jacobian)
        self.shapes[name], distribution = shape, prior.distribution(shape)
        variable = pm.modelcontext(None).register_rv(distribution, name, dims=dims)
        if cut:  # a custom prior's own bounds are unknown here, so it keeps PyMC's transform
            pm.Potential(f"{name}_support", wall((variable > low) & (variable < high)))
        self.terms[name] = pm.logp(distribution, variable, warn_rvs=False).sum()
        return variable

    def error_scale(self) -> Tensor:
        name, prior = ERROR_SCALE.name, Prior(ERROR_SCALE.prior)
        if name not in self.hyperparameters:
            self.shapes[name] = self.space.errors.pools[1].shape
            distribution = prior.distribution(self.shapes[name])
            self.hyperparameters[name] = scale = pm.modelcontext(None).register_rv(distribution, name)
            self.terms[name] = pm.logp(distribution, scale, warn_rvs=False).sum()
        return self.hyperparameters[name]

    def _unpooled(self, prior: Prior) -> Prior:
        return pooled(self.space, prior, self.error_scale()) if prior.name == "Pooled" else prior

    def _reparameterised(self, change: Reparameterisation) -> None:
        frees = [self.parameters[name]._free(self.coords) for name in change.covers]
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
            prior = self._unpooled(self.priors[name])
            self.values[name] = self._report(self.parameters[name], prior, value, 0.0 if place else log_jacobian)

    def _report(self, parameter: Parameter, prior: Prior, value: Tensor, log_jacobian: Tensor) -> Tensor:
        name, shape = parameter.name, parameter._shape(self.coords)
        value = pt.specify_shape(value.reshape(shape), shape)
        self.terms[name] = log_prior(parameter, prior, value, self.coords)
        pm.Potential(f"{name}_prior", self.terms[name] + log_jacobian)
        return pm.Deterministic(name, value, dims=parameter.dims)
