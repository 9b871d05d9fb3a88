"""The discount factors and bonds on which options are simulated under a lower bound.

The shadow rate is lifted by a function of time with which the paths reprice the curve of their first state, matched or
not. At an expiry the shadow forward rates are lifted likewise, so that each discounted bond keeps its value. Scenario
sets under Q follow the same process.
"""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicSpline

from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.shadow.bound import LowerBound, Nodes
from bayesterm.dynamics.shadow.lift import Discounting, ShadowForwards, around, tabulated_curves
from bayesterm.numerics.types import Array, Mask

_TOLERANCE = 1e-10
"""Of the forward rates: so small that a price is smooth enough for sensitivities."""


class BoundedCurves:
    """Of some draws in their states (draws, dates, N), up to the `longest` time. It follows one walk at a time."""

    def __init__(self, model_draws: ModelDraws, bound: LowerBound, states: Array, longest: float) -> None:
        self._model_draws, self._bound = model_draws, bound
        self._times, self._logs = tabulated_curves(model_draws, states, longest)
        self._short = ShadowForwards.of(model_draws, bound, np.zeros(1))
        self._forwards: dict[bytes, tuple[Nodes, ShadowForwards]] = {}

    def outcomes(
        self, draw: int, date: int, steps: Array, expires: Mask, walk: Iterator[Array]
    ) -> Iterator[tuple[Array, Array]]:
        """At each expiry: the discount factors and the states, of a `walk` that gives the first states too.

        `expires` (1 + steps) marks the expiries among the walk's times.
        """
        self._curve, self._draw = CubicSpline(self._times, self._logs[draw, date]), slice(draw, draw + 1)
        times = np.r_[0, np.cumsum(steps)]
        edges = around(times) if len(steps) else np.zeros(1)
        wanted = self._excess(edges)
        for k, states in enumerate(walk):
            if k == 0:
                running, ahead = Discounting(np.ones(states.shape[1]), _TOLERANCE), 0.0
            else:
                gaps, years = self._short.at(0, self._draw, states)[0], edges[k] - edges[k - 1]
                ahead = running.advance(gaps, None, years, wanted[k - 1]) * (edges[k] - times[k])
            if expires[k]:
                self._time, self._now = times[k], Discounting(running.ratios * np.exp(ahead), _TOLERANCE, running.lift)
                yield self._now.ratios * np.exp(self._curve(times[k])), states

    def log_discount(self, tenors: Array, states: Array) -> Array:
        """(tenors, paths), at the expiry that `outcomes` gave last."""
        if (key := tenors.tobytes()) not in self._forwards:
            nodes = Nodes(tenors)
            self._forwards[key] = nodes, ShadowForwards.of(self._model_draws, self._bound, nodes.years)
        nodes, forwards = self._forwards[key]
        bonds = Discounting(self._now.ratios, _TOLERANCE, self._now.lift)
        rates, wanted = np.zeros((len(nodes.years), states.shape[1])), self._excess(self._time + nodes.edges)
        for j, years in enumerate(np.diff(nodes.edges)):
            if years > 0:
                rates[j] = bonds.advance(*forwards.at(j, self._draw, states), years, wanted[j]) + min(wanted[j], 0)
        return -nodes.weights @ (rates + self._short.bound[self._draw])

    def _excess(self, edges: Array) -> Array:
        """By how much the curve's mean forward rate over each stretch exceeds the bound."""
        return -np.diff(self._curve(edges)) / np.maximum(np.diff(edges), 1e-12) - self._short.bound[self._draw]
