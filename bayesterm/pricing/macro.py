"""Macro series as observations of the factors that bear their names."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import Column
from bayesterm.data.panel import Panel
from bayesterm.dynamics.protocol import Dynamics
from bayesterm.errors import SettingError
from bayesterm.numerics.types import Array, Indices, Tensor
from bayesterm.pricing.linearised import LinearisedQuotes
from bayesterm.pricing.observation import Observation


def filled(panel: Panel, series: Sequence[str]) -> Array:
    """(series, dates) without gaps, to guide the sampler. No likelihood counts the filled values."""
    return panel.to_frame()[list(series)].interpolate(limit_direction="both").fillna(0.0).to_numpy().T


class Macro(Observation):
    kinds = ("macro",)

    def quotes(self, dynamics: Dynamics, columns: Sequence[Column], states: Tensor, dates: int) -> Tensor:
        return states[_places(dynamics, columns)]

    def linearise(
        self, dynamics: Dynamics, panel: Panel, places: Indices, linear: LinearisedQuotes
    ) -> LinearisedQuotes:
        columns = [panel.columns[j] for j in places]
        loading = np.eye(dynamics.factors)[_places(dynamics, columns)]
        targets = filled(panel, [column.quote for column in columns])
        return linear.with_rows(places, targets, pt.zeros(len(places)), pt.as_tensor(loading), exact=True)


def _places(dynamics: Dynamics, columns: Sequence[Column]) -> list[int]:
    known = dynamics.affine.roles.macro
    if lacking := [column.quote for column in columns if column.quote not in known]:
        raise SettingError(f"The model has no macro factor {lacking[0]!r}. Make it with macro={[*known, *lacking]}.")
    return [known[column.quote] for column in columns]
