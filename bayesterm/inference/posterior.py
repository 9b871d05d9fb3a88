"""The draws of a fit as plain arrays, with the model that they belong to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesterm.data.panel import Panel
from bayesterm.data.periods import DateLike
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.errors import SettingError
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.inference.statespace.treatment import StateTreatment
from bayesterm.numerics.indices import spread
from bayesterm.numerics.types import Array, Indices

type Picks = slice | Sequence[int] | Indices


@dataclass(frozen=True, eq=False)
class Posterior:
    """`values` holds each parameter's draws along a first axis that runs over chains, then draws: `shape`.

    `stored` (draws, kept dates, N) holds the states at the dates whose indices are `kept`; the last is among them.
    States that NUTS did not sample were drawn afterwards from `seed`, and so can be drawn again.
    """

    space: StateSpace
    values: Mapping[str, np.ndarray]
    shape: tuple[int, int]
    stored: np.ndarray
    kept: np.ndarray
    treatment: StateTreatment
    seed: int

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def panel(self) -> Panel:
        return self.space.panel

    @cached_property
    def model_draws(self) -> ModelDraws:
        return ModelDraws(self.space.dynamics, self.space.symbols, self.values)

    def model_draws_on(self, dates: Picks = slice(None)) -> ModelDraws:
        """For the states of those dates. `model_draws` has the last date's lower bound, which others may not share."""
        return self.model_draws.on(self.panel.dates[dates])

    @property
    def integrates_states(self) -> bool:
        """Whether the parameters have a likelihood of their own, so that they can move without the states."""
        return not all(self.treatment.noise_shape(self.space))

    def spaced(self, most: int) -> np.ndarray:
        """The indices of at most that many draws, evenly spread."""
        return spread(len(self), most)

    def states(self, dates: Picks = slice(None), draws: Picks = slice(None)) -> np.ndarray:
        """(draws, dates, N), each picked by a slice or a list of indices."""
        dates, draws = np.arange(self.space.dates)[dates], np.arange(len(self))[draws]
        if np.isin(dates, self.kept).all():
            return self.stored[np.ix_(draws, np.searchsorted(self.kept, dates))]
        return self.treatment.states(self.space, self.values, None, self.seed, draws, dates)

    def fitted(self, draws: Picks) -> np.ndarray:
        """The model's quotes (draws, dates, columns), without measurement error."""
        return self.space.quotes(self.model_draws.take(draws), self.states(draws=draws))

    def loo_terms(self) -> Array:
        """log p(y_t | all else), (draws, dates); zero for a date without quotes."""
        return self.treatment.loo_terms(self.space, self.values, lambda draws: self.states(draws=draws))

    def date_index(self, date: DateLike | None) -> int:
        """The last date by default; else the panel's last date up to the end of a year, month or day that it covers."""
        if date is None:
            return self.space.dates - 1
        dates, reached = self.panel.dates, self.panel.between(None, date).dates
        if len(reached) == len(dates) and pd.Timestamp(str(date)) > dates[-1]:
            raise SettingError(f"{date} is after the panel's last date, {dates[-1].date()}. For it, use fit.forecast.")
        return len(reached) - 1

    def labelled(self, array: np.ndarray, name: str, **coords: object) -> xr.DataArray:
        """An array (draws, ...) as (chain, draw, ...), whose further axes `coords` names and labels, in order."""
        axes = {"chain": np.arange(self.shape[0]), "draw": np.arange(self.shape[1]), **coords}
        return xr.DataArray(array.reshape(*self.shape, *array.shape[1:]), axes, tuple(axes), name)
