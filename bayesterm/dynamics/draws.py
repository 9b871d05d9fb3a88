"""One model's dynamics under many sets of parameter values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import cast

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayesterm.dynamics.diffusion.lognormal import LognormalTransition
from bayesterm.dynamics.measure import Measure
from bayesterm.dynamics.protocol import Dynamics
from bayesterm.dynamics.shadow.bound import on_days
from bayesterm.dynamics.transition import Transition
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.types import Array, Indices, Tensor

_LONGEST_DRAW = 1 / 12
"""A longer nonlinear step is drawn in parts, because the true law loses the shape of its approximation."""

_CHUNK = 128


@dataclass(frozen=True, eq=False)
class ModelDraws:
    """`dynamics` is a graph on `symbols`; `values` holds each symbol's draws along a first axis.

    Known parameters are one draw.
    """

    dynamics: Dynamics
    symbols: Mapping[str, Tensor]
    values: Mapping[str, Array]

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def take(self, draws: slice | Indices | Sequence[int | np.integer]) -> "ModelDraws":
        """The draws picked by a slice or an array of indices."""
        rows = draws if isinstance(draws, slice) else np.asarray(draws)
        return replace(self, values={name: value[rows] for name, value in self.values.items()})

    def on(self, days: ArrayLike | Sequence[date]) -> "ModelDraws":
        """The draws for states of those days. They are these very draws, unless the dynamics change with the date."""
        dynamics = on_days(self.dynamics, days)
        return self if dynamics is self.dynamics else replace(self, dynamics=dynamics)

    def program(self, outputs: Sequence[Tensor], *given: Tensor) -> Program:
        """Its arguments are one draw's `values`, in order, and then those of the `given` symbols."""
        return Program([*(self.symbols[name] for name in self.values), *given], outputs)

    def evaluate(self, outputs: Sequence[Tensor], given: Mapping[Tensor, Array] | None = None) -> list[Array]:
        """Graphs on the parameters and on further symbols, whose draws are `given`; each result is (draws, ...)."""
        given = given or {}
        return self.program(outputs, *given).map(*self.values.values(), *given.values())

    def at_states(self, states: Array, graph: Callable[[Tensor], Tensor]) -> Array:
        """A function from states (N, dates) to (..., dates), as (draws, dates, ...) for states (draws, dates, N)."""
        given = symbol("states", states.shape[:0:-1])
        return self.evaluate([pt.moveaxis(graph(given), -1, 0)], {given: states.swapaxes(1, 2)})[0]

    def transitions(self, steps: Sequence[float] | Array, measure: Measure = "P") -> "list[StepLaw]":
        """For each step, its law as arrays whose last axis runs over the draws."""
        distinct, order = np.unique(steps, return_inverse=True)
        law = self.dynamics.transition(distinct, measure)
        if not isinstance(law, Transition):
            laws = [NonlinearStep(self, step, measure, {}) for step in distinct]
            return [laws[i] for i in order]
        mean, covariance = (np.swapaxes(part, 0, -1).copy() for part in self.evaluate([law.mean, law.covariance]))
        return [replace(law, mean=mean[i], covariance=covariance[i], count=len(self)) for i in order]

    def walk(
        self, start: Array, steps: Sequence[float] | Array, rng: np.random.Generator, measure: Measure = "P"
    ) -> Iterator[Array]:
        """The states (paths, N) after each step, from `start` (paths, N): a path a draw, or many for one draw."""
        states = np.array(start.T, dtype=float)
        for law in self.transitions(steps, measure):
            states = law.draw(states, rng)
            yield states.T


@dataclass(frozen=True, eq=False)
class NonlinearStep:
    """One step's law for arrays of states (N, paths): a path for each of the draws, or many for one."""

    model_draws: ModelDraws
    step: float
    measure: Measure
    programs: dict[tuple[bool, int], Program]

    def take(self, index: Indices) -> "NonlinearStep":
        return replace(self, model_draws=self.model_draws.take(index))

    def conditional_mean(self, previous: Array) -> Array:
        """(N, paths)."""
        return self._run(self.step, previous)[0]

    def conditional_covariance(self, previous: Array) -> Array:
        """The conditional covariance (N, N, paths)."""
        return self._run(self.step, previous)[1]

    def draw(self, previous: Array, rng: np.random.Generator) -> Array:
        """Next states (N, paths)."""
        parts = max(int(np.ceil(self.step / _LONGEST_DRAW - 0.1)), 1) if np.isfinite(self.step) else 1
        for _ in range(parts):
            shape = len(previous), max(previous.shape[1], len(self.model_draws))
            (previous,) = self._run(self.step / parts, previous, rng.standard_normal(shape))
        return previous

    def _run(self, step: float, *arrays: Array) -> list[Array]:
        """The moments for (previous,), or the next states for (previous, noise)."""
        model_draws, n, drawn = self.model_draws, self.model_draws.dynamics.factors, len(arrays) == 2
        paths = max(arrays[0].shape[1] // len(model_draws), 1)
        if drawn and paths % _CHUNK == 0:  # a small program stays in the cache
            model_draws, paths = model_draws.take(np.repeat(np.arange(len(model_draws)), paths // _CHUNK)), _CHUNK
        if (drawn, paths) not in self.programs:
            given = [symbol("given", (n, paths)) for _ in arrays]
            law = cast(LognormalTransition, model_draws.dynamics.transition(np.full(paths, step), self.measure))
            outputs = [law.next_states(*given)] if drawn else law.moments(*given)
            self.programs[drawn, paths] = model_draws.program(outputs, *given)
        by_draw = [
            np.broadcast_to(a, (n, len(model_draws) * paths)).reshape(n, -1, paths).swapaxes(0, 1) for a in arrays
        ]
        results = self.programs[drawn, paths].map(*model_draws.values.values(), *by_draw)
        return [np.moveaxis(result, 0, -2).reshape(*result.shape[1:-1], -1) for result in results]


type StepLaw = Transition | NonlinearStep
"""One step's law for arrays of states."""
