"""Checks of a user's own declaration, so that a slip is named before it reaches the sampler."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np

from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.composed import Composed
from bayesterm.dynamics.diffusion.process import Diffusion
from bayesterm.errors import SettingError
from bayesterm.inference.declaration import Declaration, Parameter, check_names
from bayesterm.numerics.interpreter.lowering import Unsupported
from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.interpreter.sparsity import sparsity_pattern

_RESERVED = ("state", "noise", "quotes", "date", "chain", "draw", "restrictions")


def checked_declaration(declaration: object, name: str) -> Declaration:
    if not isinstance(declaration, Declaration):
        raise SettingError(f"`declare` of {name} must return a Declaration, not {declaration!r}.")
    factors, parameters = declaration.factors, declaration.parameters
    if not isinstance(factors, list | tuple) or not factors or len({*map(str, factors)} & {*factors}) < len(factors):
        raise SettingError(f"The factors of {name} must be distinct names, such as ('level',), not {factors!r}.")
    if not isinstance(parameters, list | tuple) or not all(isinstance(p, Parameter) for p in parameters):
        raise SettingError(f"The parameters of {name} must be a tuple of Parameter(name, meaning, prior, ...).")
    coords, names = declaration._dimensions(), [p.name for p in parameters]
    for parameter in parameters:
        _check_parameter(parameter, coords, names)
    values = SimpleNamespace(
        **{p.name: symbol(p.name, p._shape(coords)) * (p._supports(coords) != "zero") for p in parameters}
    )
    try:
        _check_dynamics(declaration.dynamics(values), factors, name)
    except AttributeError as error:
        if error.obj is values:
            check_names([error.name], names, f"parameter of {name} named")
        raise
    return declaration


def _check_parameter(parameter: Parameter, coords: dict[str, list[str]], names: list[str]) -> None:
    name = parameter.name
    if not name.isidentifier() or names.count(name) > 1 or name in (*_RESERVED, *coords) or name.startswith("error_"):
        raise SettingError(
            f"A parameter cannot be named {name!r}. Give each its own Python name, which does not begin with 'error_' "
            f"and is none of: {', '.join((*_RESERVED, *coords))}."
        )
    if isinstance(parameter.dims, str):
        raise SettingError(f"The dims of {name} must be a tuple, such as ({parameter.dims!r},).")
    check_names(parameter.dims, [dim for dim in coords if coords[dim]], f"dimension of {name} named")
    whole = isinstance(parameter.support, str)
    valid = ("real", "positive", "unit", "correlation") if whole else ("real", "positive", "zero")
    check_names(np.ravel(parameter.support).tolist(), valid, f"support of {name} named")
    if not whole and np.shape(parameter.support) != parameter._shape(coords):
        raise SettingError(f"The support of {name} must be one word, or an array of shape {parameter._shape(coords)}.")


def _check_dynamics(dynamics: object, factors: Sequence[str], name: str) -> None:
    if not isinstance(dynamics, Affine | Diffusion | Composed):
        raise SettingError(f"The dynamics of {name} must return an Affine or a Diffusion, not {dynamics!r}.")
    if dynamics.factors != len(factors):
        raise SettingError(f"{name} names {len(factors)} factors, but its dynamics have {dynamics.factors}.")
    affine = dynamics.affine
    try:
        covariance, *reversions = sparsity_pattern(affine.covariance, affine.reversion, affine.reversion_q, exact=True)
    except Unsupported:
        return
    for i, factor in enumerate(factors):
        if not covariance[i, i].any():
            raise SettingError(f"The factor {factor} of {name} has no shock. Give every factor a volatility.")
        if i not in affine.positive:
            continue
        if np.flatnonzero(covariance[i, i]).tolist() != [1 + i]:
            raise SettingError(
                f"{factor} is a square-root factor of {name}, since it enters `beta`. Its own variance must be a "
                "multiple of itself alone: set its `alpha` to 0, and give it no other factor's shock."
            )
        if any(np.delete(reversion[i], affine.positive).any() for reversion in reversions):
            raise SettingError(
                f"{factor} is a square-root factor of {name}, so its drift can depend only on such factors. "
                "Otherwise it could turn negative."
            )
