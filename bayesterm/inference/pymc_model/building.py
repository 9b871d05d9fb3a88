"""Adds a submodel's variables to a PyMC model."""

from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.printing import str_for_dist
from pytensor.graph.traversal import ancestors

from bayesterm.errors import SettingError
from bayesterm.inference.build import check_some_are_free, substitute
from bayesterm.inference.priors.density import ERROR_SCALE, margins, pooled
from bayesterm.inference.priors.forms import Prior
from bayesterm.inference.pymc_model.record import RECORD, encoded
from bayesterm.inference.pymc_model.submodel import QUOTES, STATE, Submodel
from bayesterm.inference.pymc_model.variables import Key, ParameterVariable, QuotesVariable, StateVariable, Variable
from bayesterm.inference.pymc_model.whitening import Whitened
from bayesterm.numerics.types import Tensor


def add_submodel(model: pm.Model, submodel: Submodel) -> None:
    """The dimensions take the submodel's prefix as its variables do, since all of a model's submodels share theirs."""
    priors, space = dict(submodel.priors), submodel.space
    check_some_are_free(priors)
    _check_names(model, submodel)
    values = {name: _value(submodel, name, prior) for name, prior in priors.items() if not prior.sampled}
    model.add_coords({submodel.prefix + dim: labels for dim, labels in submodel.coords.items()})
    made: dict[Key, Tensor] = {link: variable for prior in priors.values() for link, variable in prior.links.items()}

    def add(op: Variable, **options: object) -> None:
        variable = op(pt.random.shared_rng(seed=None), *(made[key] for key in op.keys))
        variable.str_repr = partial(str_for_dist, variable)
        dims = [submodel.prefix + dim for dim in op.dims]
        options = options or {"default_transform": Whitened(op)}
        made[op.variable] = model.register_rv(variable, op.variable, dims=tuple(dims) or None, **options)

    for name, value in values.items():
        dims = tuple(submodel.prefix + dim for dim in submodel.parameters[name].dims) or None
        made[name] = value if _is_named(submodel, name) else pm.Deterministic(name, value, model, dims)
    if priors["error_sd"].name == "Pooled":
        add(ParameterVariable(submodel, ERROR_SCALE.name, Prior(ERROR_SCALE.prior)))
        link = made[ERROR_SCALE.name].type()
        made[link] = made[ERROR_SCALE.name]
        priors["error_sd"] = replace(pooled(space, priors["error_sd"], link), links={link: made[link]})
    restricted = set(ancestors([margins(space)]))
    chain = [name for name in priors if space.symbols[name] in restricted]
    for name in (name for name in priors if name not in values):
        earlier = [other for other in chain if other in made]
        later = {other: priors[other] for other in chain if other not in made and other != name}
        add(ParameterVariable(submodel, name, priors[name], *((earlier, later) if name in chain else ())))
    if submodel.has_state:
        add(StateVariable(submodel))
    add(QuotesVariable(submodel), observed=pt.constant(submodel.panel.values))  # PyMC would impute an array's NaN
    pm.Data(RECORD, encoded(submodel, submodel.priors), model=model)


def _is_named(submodel: Submodel, name: str) -> bool:
    """Whether the parameter is given as a variable that already has its name."""
    prior = submodel.priors[name]
    return prior.variable in prior.links and prior.links[prior.variable].name == submodel.prefix + name


def _check_names(model: pm.Model, submodel: Submodel) -> None:
    names = [name for name in submodel.priors if not _is_named(submodel, name)] + [ERROR_SCALE.name, STATE, QUOTES]
    taken = [name for name in (*names, *submodel.coords) if submodel.prefix + name in model.root.named_vars]
    for dim, labels in submodel.coords.items():
        if not np.array_equal(model.coords.get(submodel.prefix + dim, tuple(labels)), tuple(labels)):
            taken.append(dim)
    if taken:
        raise SettingError(
            f"The open PyMC model already uses the name {submodel.prefix}{taken[0]}. Build inside a submodel of its "
            'own, as in `with pm.Model(name="us"): model.build(panel)`.'
        )


def _value(submodel: Submodel, name: str, prior: Prior) -> Tensor:
    """Of a parameter that is fixed or given. One number stands for each entry of a vector."""
    if prior.fixed:
        return pt.as_tensor(prior.form)
    parameter = submodel.parameters[name]
    (value,), shape = substitute([prior.variable], prior.links), parameter._shape(submodel.coords)
    found = tuple(value.shape.eval(mode="FAST_COMPILE").tolist()) if None in value.type.shape else value.type.shape
    if found != shape and (found or len(shape) != 1 or _is_named(submodel, name)):
        raise SettingError(f"{name} is given by a variable of shape {found}, but it needs the shape {shape}.")
    if _is_named(submodel, name):
        return prior.links[prior.variable]
    return pt.specify_shape(value * (parameter._supports(submodel.coords) != "zero"), shape).astype(float)
