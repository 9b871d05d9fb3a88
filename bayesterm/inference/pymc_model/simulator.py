"""Panels drawn for one set of parameters at a time, as PyMC asks for them. Each graph is lowered only once."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.transition import Transition
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.types import Array, Tensor


class Simulator:
    """`values` holds one value of each of the parameters that a method needs."""

    def __init__(self, space: StateSpace) -> None:
        self.space = space
        self.steps, self.step_of = np.unique(space.steps, return_inverse=True)
        self.law: Any = space.dynamics.transition(self.steps)
        self.of_dynamics = {p.name: space.symbols[p.name] for p in space.declaration.parameters}
        self.pricing: dict[int, Program] = {}
        self.nonlinear_laws: list | None = None

    def states(self, values: Mapping[str, Array], rng: np.random.Generator) -> Array:
        """(dates, N). The first date's state is stationary."""
        laws = self._laws({name: values[name][None] for name in self.of_dynamics})
        path, state = np.empty((self.space.dates, self.space.factors)), np.ones((self.space.factors, 1))
        if isinstance(self.law, Transition) and not self.law.positive:
            # x(t) = persistence·x(t − 1) + shock(t), and Gaussian shocks can be drawn for all dates at once
            for i, law in enumerate(laws):
                path[self.step_of == i] = law.draw(np.zeros((len(state), (self.step_of == i).sum())), rng).T
            persistence = [law.persistence[..., 0] for law in laws]
            for date in range(1, len(path)):
                path[date] += persistence[self.step_of[date]] @ path[date - 1]
            return path
        for date, i in enumerate(self.step_of):
            state = laws[i].draw(state, rng)
            path[date] = state[:, 0]
        return path

    def quotes(self, values: Mapping[str, Array], states: Array, rng: np.random.Generator) -> Array:
        """(dates, columns), with measurement errors."""
        space, draw = self.space, {name: values[name][None] for name in self.space.symbols}
        model_draws = _Reused(space.dynamics, space.symbols, draw, self.pricing, count())
        return (space.quotes(model_draws, states[None]) + space.errors.draw(draw, np.diff(space.errors.clock), rng))[0]

    @cached_property
    def _moments(self) -> Program:
        return Program(list(self.of_dynamics.values()), [self.law.mean, self.law.covariance])

    def _laws(self, draw: Mapping[str, Array]) -> list:
        """For each distinct step, its law as arrays."""
        if isinstance(self.law, Transition):
            mean, covariance = (part[0] for part in self._moments.map(*draw.values()))
            return [
                replace(self.law, mean=mean, covariance=covariance).take(np.array([i])) for i in range(len(self.steps))
            ]
        model_draws = ModelDraws(self.space.dynamics, self.of_dynamics, draw)
        self.nonlinear_laws = self.nonlinear_laws or model_draws.transitions(self.steps)
        return [replace(law, model_draws=model_draws) for law in self.nonlinear_laws]


@dataclass(frozen=True, eq=False)
class _Reused(ModelDraws):
    """Draws that are asked the same questions in the same order as earlier ones were, whose `programs` they reuse."""

    programs: dict[int, Program]
    calls: Iterator[int]

    def at_states(self, states: Array, graph: Callable[[Tensor], Tensor]) -> Array:
        if (call := next(self.calls)) not in self.programs:
            given = symbol("states", states.shape[1:])
            self.programs[call] = self.program([pt.moveaxis(graph(given.T), -1, 0)], given)
        return self.programs[call].map(*self.values.values(), states)[0]
