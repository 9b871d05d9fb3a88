"""The density of a PyMC model as it now stands, in our sampling coordinates.

All is read from the model's graph, so it follows `pm.do`, `pm.observe`, `pm.set_data` and whatever the user has added.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import rvs_in_graph
from pytensor.compile import view_op
from pytensor.graph.traversal import ancestors

from bayesterm.errors import SettingError
from bayesterm.inference.build import Coordinates, coordinates, substitute
from bayesterm.inference.priors.density import ERROR_SCALE
from bayesterm.inference.priors.forms import Prior
from bayesterm.inference.pymc_model.submodel import STATE, Submodel
from bayesterm.inference.pymc_model.variables import QuotesVariable, Variable
from bayesterm.inference.sampler.target import Additions, Joint, Target
from bayesterm.inference.statespace.treatment import LINEARISED, SAMPLED
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.types import Tensor

type Graphs = dict[Any, Tensor]

_DENSITY, _PRIOR = "log density", "log prior"  # keys that no parameter can have


@dataclass(frozen=True, eq=False)
class Found:
    """A submodel in a PyMC model: its observed `quotes`, its `free` variables by name, and the priors that now hold."""

    submodel: Submodel
    quotes: Tensor
    free: dict[str, Tensor]
    priors: dict[str, Prior]

    @property
    def links(self) -> dict[Tensor, Tensor]:
        return {link: variable for prior in self.priors.values() for link, variable in prior.links.items()}


def find_submodels(model: pm.Model) -> list[Found]:
    observed = [rv for rv in model.observed_RVs if isinstance(rv.owner.op, QuotesVariable)]
    found = [_found(model, quotes) for quotes in observed]
    claimed = {rv for one in found for rv in one.free.values()}
    if stray := [rv for rv in model.free_RVs if isinstance(rv.owner.op, Variable) and rv not in claimed]:
        raise SettingError(
            f"The quotes that {stray[0].name} belongs to are not observed, so it has no posterior. To draw from its "
            "prior, use pm.sample_prior_predictive."
        )
    if not found:
        raise SettingError("This model holds no term-structure model. Add one with `model.build`, or use pm.sample.")
    return found


def _found(model: pm.Model, quotes: Tensor) -> Found:
    built, inputs = quotes.owner.op.submodel, quotes.owner.op.named(quotes.owner.inputs)
    free = {rv.owner.op.variable: rv for rv in model.free_RVs if getattr(rv.owner.op, "submodel", None) is built}
    if built.has_state and STATE not in free:
        raise SettingError(
            f"{built.prefix}{STATE} was given a value, so this model can be simulated but not sampled. To tie the "
            "states to values that you know, add an observation of them with a small error."
        )
    uses = [inputs, *(rv.owner.op.named(rv.owner.inputs) for rv in free.values())]
    if changed := [
        key for use in uses for key, value in use.items() if value is not free.get(key, inputs.get(key, value))
    ]:
        raise SettingError(
            f"{built.prefix}{changed[0]} was replaced by a function of itself, so this model can be simulated but not "
            "sampled. Give `build` an expression in a variable of your own as that parameter's prior."
        )
    priors = {
        name: _prior_of(free, name) if name in free else _value_of(model, built, name, inputs[name])
        for name in built.priors
    }
    return Found(built.observing(model.rvs_to_values[quotes]), quotes, free, priors)


def _prior_of(free: Mapping[str, Tensor], name: str) -> Prior:
    op = free[name].owner.op
    links = {link: op.named(free[name].owner.inputs)[link] for link in op.prior.links}
    if op.submodel.priors[name].name == "Pooled" and free.get(ERROR_SCALE.name) in links.values():
        return op.submodel.priors[name]
    return replace(op.prior, links=links)


def _value_of(model: pm.Model, built: Submodel, name: str, value: Tensor) -> Prior:
    """For a parameter that is no free variable: it is fixed, or given by other variables."""
    parameter, value = built.parameters[name], model.rvs_to_values[value] if value in model.observed_RVs else value
    if not rvs_in_graph([value]):
        return Prior(parameter._checked(Program([], [value])()[0], built.coords))
    link, before = symbol(name, parameter._shape(built.coords)), built.priors[name]
    form = before.form if before.given else {"dist": "custom", "text": "given by other variables"}
    return Prior(form, link, {link: value}, given=True)


def joint_density(model: pm.Model, found: Sequence[Found], whole: bool = True, linearised: bool = True) -> Joint:
    """The point holds each submodel's coordinates, and then the values of the user's variables as PyMC transforms them.

    Unless `whole`, the density has only the user's variables that the priors depend on, and holds discrete ones at
    their starts. With `linearised`, states that nothing else refers to may be integrated out approximately.
    """
    made = [coordinates(one.submodel.space, one.priors, ERROR_SCALE.name in one.free) for one in found]
    states = [symbol(STATE, (one.submodel.space.dates, one.submodel.space.factors)) for one in found]
    user = _UserGraphs(model, found, states, whole)
    ends = np.cumsum([0, *(part.point.type.shape[0] for part in made), *(start.size for start in user.starts.values())])
    point, places = symbol("point", (int(ends[-1]),)), list(map(slice, ends[:-1].tolist(), ends[1:].tolist()))
    of_user = dict(zip(user.starts, places[len(made) :], strict=True))

    given = user.links | user.discrete | {part.point: point[at] for part, at in zip(made, places, strict=False)}
    given |= {value: point[at].reshape(user.starts[value].shape) for value, at in of_user.items()}
    for one, part in zip(found, made, strict=True):
        given |= {user.symbols[rv]: part.values[name] for name, rv in one.free.items() if name != STATE}
    ours = [part.values | {_DENSITY: part.log_density, _PRIOR: part.log_prior} for part in made]
    densities, variables, deterministics, *ours = _mapped([*user.groups, *ours], partial(_resolved, given))
    if set(states) & set(ancestors([graph for group in ours for graph in group.values()])):
        raise SettingError("A prior cannot depend on `state`. Tie the two together by an observation or a potential.")

    targets, referred = [], set(ancestors([*densities.values(), *deterministics.values()]))
    for one, part, path, at, graphs in zip(found, made, states, places, ours, strict=False):
        treatment = one.submodel.treatment
        if treatment is LINEARISED and (path in referred or not linearised):
            treatment = SAMPLED
        density, prior = graphs.pop(_DENSITY), graphs.pop(_PRIOR)
        placed = Coordinates(point, graphs, density, prior, part.errors + at.start, part.reparameterised + at.start)
        targets.append(Target(one.submodel.space, placed, treatment, one.submodel.prefix, at))
    held = [value for value in user.starts if value not in user.of_parameters]
    indices = np.concatenate([np.empty(0, int), *(np.arange(ends[-1])[of_user[value]] for value in held)])
    start = np.concatenate([np.empty(0), *(user.starts[value].ravel() for value in held)])
    additions = Additions(densities[_DENSITY], densities[_PRIOR], variables, deterministics, states, indices, start)
    return Joint(tuple(targets), additions)


def _resolved(given: Mapping[Tensor, Tensor], graphs: list[Tensor]) -> list[Tensor]:
    """The graphs with what is `given` for their symbols, which may itself hold such symbols."""
    for _ in range(len(given) + 1):
        if given.keys().isdisjoint(ancestors(graphs)):
            return graphs
        graphs = substitute(graphs, given)
    raise SettingError(
        "A parameter was set to a function of another whose sampling coordinates depend on it. Give `build` both as "
        "expressions in variables of your own."
    )


class _UserGraphs:
    """What the user has written, as graphs on `symbols` for our variables and on PyMC's values for the user's own.

    `starts` holds the initial point of each of those values, and `of_parameters` lists the ones that a parameter is a
    function of. `groups` holds the log densities, the free variables and the deterministics.
    """

    def __init__(self, model: pm.Model, found: Sequence[Found], states: Sequence[Tensor], whole: bool) -> None:
        self.symbols = {
            rv: path if name == STATE else rv.type()
            for one, path in zip(found, states, strict=True)
            for name, rv in one.free.items()
        }
        known = self.symbols | {one.quotes: model.rvs_to_values[one.quotes] for one in found}
        links = {link: view_op(variable) for one in found for link, variable in one.links.items()}
        upstream = set(ancestors(links.values(), blockers=known))
        random = [rv for rv in model.basic_RVs if rv not in known and (whole or rv in upstream)]
        free = {rv.name: view_op(rv) for rv in random if rv in model.free_RVs}
        ours = {one.submodel.prefix + name for one in found for name in one.priors}
        deterministics = {one.name: one for one in model.deterministics if whole and one.name not in ours}
        potentials = dict(enumerate(model.potentials if whole else []))

        originals = {rv: rv for rv in random}, links, free, deterministics, potentials
        copies, *groups = _mapped(originals, lambda graphs: substitute(graphs, known))
        values = {copy: model.rvs_to_values[rv] for rv, copy in copies.items()}
        transforms = {copy: model.rvs_to_transforms[rv] for rv, copy in copies.items()}
        options = {"rvs_to_values": values, "rvs_to_transforms": transforms}
        self.links, free, deterministics, potentials = _mapped(groups, lambda g: replace_rvs_by_values(g, **options))
        terms = dict(zip(random, transformed_conditional_logp(list(values), **options) if random else [], strict=True))
        densities = {
            _DENSITY: sum((term.sum() for term in (*terms.values(), *potentials.values())), pt.zeros(())),
            _PRIOR: sum((term.sum() for rv, term in terms.items() if rv in upstream), pt.zeros(())),
        }
        self.groups = densities, free, deterministics

        initial = model.initial_point(random_seed=0) if free else {}
        starts = {value: initial[value.name] for value in (model.rvs_to_values[model[name]] for name in free)}
        self.discrete = {value: start for value, start in starts.items() if not value.dtype.startswith("float")}
        if whole and self.discrete:
            raise SettingError(
                f"bt.sample cannot sample the discrete variable {next(iter(self.discrete)).name}. Sum it out of the "
                "model, or use pm.sample."
            )
        self.starts = {value: start for value, start in starts.items() if value not in self.discrete}
        given = [self.links[link] for one in found for p in one.priors.values() if p.given for link in p.links]
        self.of_parameters = set(ancestors(given))


def _mapped(groups: Sequence[Graphs], change: Callable[[list[Tensor]], list[Tensor]]) -> list[Graphs]:
    """`change` applied to all the groups' graphs at once, so that they go on sharing their common parts."""
    graphs = [graph for group in groups for graph in group.values()]
    changed = iter(change(graphs) if graphs else [])
    return [{key: next(changed) for key in group} for group in groups]
