"""One term-structure model and its panel, which the random variables of a build share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant

from bayesterm.data.panel import Panel
from bayesterm.errors import SettingError
from bayesterm.inference.build import substitute
from bayesterm.inference.declaration import Parameter
from bayesterm.inference.priors.density import ERROR_SCALE
from bayesterm.inference.priors.forms import Prior
from bayesterm.inference.pymc_model.simulator import Simulator
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.inference.statespace.treatment import LINEARISED, TREATMENTS, StateTreatment
from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.interpreter.program_op import ProgramOp
from bayesterm.numerics.types import Tensor

STATE, QUOTES = "state", "quotes"

type Graph = tuple[list[Tensor], list[Tensor]]
"""Symbols, and outputs on them."""


@dataclass(frozen=True, eq=False)
class Submodel:
    """It can be pickled if `open_space` can: graphs and programs hold addresses, so they are made again.

    `states` names the treatment that our sampler prefers, `prefix` begins the name of each variable, and `about` is
    the caller's part of the record.
    """

    open_space: Callable[[Panel], StateSpace]
    panel: Panel
    priors: Mapping[str, Prior]
    states: str
    prefix: str = ""
    about: Mapping[str, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        return {one.name: getattr(self, one.name) for one in fields(self)}

    @cached_property
    def space(self) -> StateSpace:
        return self.open_space(self.panel)

    @property
    def treatment(self) -> StateTreatment:
        return TREATMENTS[self.states]

    @property
    def has_state(self) -> bool:
        """Whether `state` is a random variable. The model is exact, so linearised states are not integrated out."""
        return self.treatment is LINEARISED or all(self.treatment.noise_shape(self.space))

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in (*self.space.parameters, ERROR_SCALE)}

    @cached_property
    def coords(self) -> dict[str, Any]:
        pools = range(len(self.space.errors.pools[1]))
        return {**self.space.coords, "date": self.panel.dates, ERROR_SCALE.dims[0]: pools}

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.space)

    @cached_property
    def _observing(self) -> dict[bytes, "Submodel"]:
        return {}

    def observing(self, quotes: Tensor) -> "Submodel":
        """The same model of other quotes, such as `pm.observe` gives. The likelihood holds them as constants."""
        if not isinstance(quotes, Constant) or quotes.data.shape != self.panel.values.shape:
            raise SettingError(
                f"The value of {self.prefix}{QUOTES} must be a plain array of shape {self.panel.values.shape}, and not "
                "a variable or pm.Data. For other dates or columns, build the model on another panel."
            )
        if np.array_equal(quotes.data, self.panel.values, equal_nan=True):
            return self
        other = replace(self, panel=replace(self.panel, values=np.array(quotes.data)))
        return self._observing.setdefault(quotes.data.tobytes(), other)

    @cached_property
    def state_density(self) -> ProgramOp:
        """The dynamics' parameters and the states -> each date's log transition density."""
        return ProgramOp(self._state_density)

    @cached_property
    def quotes_density(self) -> ProgramOp:
        """All parameters and any states -> the quotes' log density: by date if it is given the states."""
        return ProgramOp(self._quotes_density)

    def _state_density(self) -> Graph:
        space, states = self.space, symbol(STATE, (self.space.dates, self.space.factors))
        density = space.transition_terms(states.T)
        return self._on_free_entries([p.name for p in space.declaration.parameters], [states], density)

    def _quotes_density(self) -> Graph:
        space, states = self.space, symbol(STATE, (self.space.dates, self.space.factors))
        if not self.has_state:
            return self._on_free_entries(list(space.symbols), [], space.loglik)
        return self._on_free_entries(list(space.symbols), [states], space.errors.by_date(space.residuals(states.T)))

    def _on_free_entries(self, names: list[str], more: list[Tensor], density: Tensor) -> Graph:
        """Entries that the model holds at zero cost nothing once the program knows of them."""
        symbols = self.space.symbols
        inputs = {name: symbol(name, symbols[name].type.shape) for name in names}
        masks = {name: self.parameters[name]._supports(self.coords) != "zero" for name in names}
        masked = {symbols[name]: inputs[name] * masks[name] for name in names}
        return [*inputs.values(), *more], substitute([density], masked)
