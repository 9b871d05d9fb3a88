"""What a kind of observation owns: the map from the state to its quotes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import RATE_KINDS, Column
from bayesterm.data.panel import Panel
from bayesterm.dynamics.protocol import Dynamics
from bayesterm.numerics.types import Indices, Tensor
from bayesterm.pricing.curves import Schedule, rate_quotes
from bayesterm.pricing.linearised import LinearisedQuotes, fill_gaps

_STEP = 1e-4


class Observation(ABC):
    """A new kind is a subclass, listed in `quotes.OBSERVATIONS`. `kinds` are the `Column.kind` that it answers for."""

    kinds: ClassVar[tuple[str, ...]]
    linear: ClassVar[bool] = False
    """Whether the quotes are linear in an affine model's state, so that Gaussian states can be integrated out."""

    @abstractmethod
    def quotes(self, dynamics: Dynamics, columns: Sequence[Column], states: Tensor, dates: int) -> Tensor:
        """(columns, dates) for states (N, dates), without measurement error."""

    def linearise(
        self, dynamics: Dynamics, panel: Panel, places: Indices, linear: LinearisedQuotes
    ) -> LinearisedQuotes:
        """`linear` with the panel's columns at `places` filled in. By default it is their tangent at zero."""
        n, step = dynamics.factors, 1.0 if self.linear else _STEP
        states = pt.as_tensor(step * np.eye(n, 1 + n, 1))
        quotes = self.quotes(dynamics.affine, [panel.columns[j] for j in places], states, 1 + n)
        slopes = (quotes[:, 1:] - quotes[:, :1]) / step
        return linear.with_rows(places, fill_gaps(panel, places), quotes[:, 0], slopes, self.linear)


class Rates(Observation):
    """Zero, deposit, par and swap rates."""

    kinds = RATE_KINDS

    def quotes(self, dynamics: Dynamics, columns: Sequence[Column], states: Tensor, dates: int) -> Tensor:
        return rate_quotes(dynamics, columns, states)

    def linearise(
        self, dynamics: Dynamics, panel: Panel, places: Indices, linear: LinearisedQuotes
    ) -> LinearisedQuotes:
        schedule = Schedule([panel.columns[j] for j in places])
        return linear.with_rates(panel, places, schedule, dynamics.affine.loadings(schedule.times), schedule.linear)
