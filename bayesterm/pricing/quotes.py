"""The model's value of every kind of quote in a panel."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import CREDIT_KINDS, OPTION_KINDS, RATE_KINDS, Column
from bayesterm.data.panel import Panel
from bayesterm.dynamics.affine import is_affine
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.protocol import Dynamics
from bayesterm.numerics.types import Array, Indices, Tensor
from bayesterm.pricing.credit.quotes import credit_quotes, linearise_credit
from bayesterm.pricing.curves import rate_quotes
from bayesterm.pricing.expectations import linearise_surveys, survey_quotes
from bayesterm.pricing.linearised import LinearisedQuotes, linearise_rates
from bayesterm.pricing.macro import linearise_macro, macro_quotes
from bayesterm.pricing.options.quotes import linearise_options, option_quotes


class Observation(NamedTuple):
    """The map from the state to the quotes of the columns of some `kinds`."""

    kinds: tuple[str, ...]
    quotes: Callable[[Dynamics, Sequence[Column], Tensor], Tensor]
    """(columns, dates) for states (N, dates), without measurement error."""
    linearise: Callable[[Dynamics, Panel, Indices, LinearisedQuotes], LinearisedQuotes]
    """The given line, with the panel's columns at those places filled in."""


OBSERVATIONS = (
    Observation(RATE_KINDS, rate_quotes, linearise_rates),
    Observation(OPTION_KINDS, option_quotes, linearise_options),
    Observation(CREDIT_KINDS, credit_quotes, linearise_credit),
    Observation(("survey",), survey_quotes, linearise_surveys),
    Observation(("macro",), macro_quotes, linearise_macro),
)
"""Each is linearised knowing those before it."""


def model_quotes(dynamics: Dynamics, columns: Sequence[Column], states: Tensor, dates: int) -> Tensor:
    """(columns, dates) for states (N, dates), without measurement error."""
    groups, states = list(_by_kind(columns)), pt.specify_shape(states, (None, dates))
    blocks = [kind.quotes(dynamics, [columns[j] for j in places], states) for kind, places in groups]
    return pt.concatenate(blocks)[np.argsort(np.concatenate([places for _, places in groups]))]


def quote_values(model_draws: ModelDraws, columns: Sequence[Column], states: Array) -> Array:
    """(draws, dates, columns) for states (draws, dates, N)."""
    return model_draws.at_states(states, lambda x: model_quotes(model_draws.dynamics, columns, x, states.shape[1]))


def linearise(dynamics: Dynamics, panel: Panel) -> LinearisedQuotes:
    """The panel's quotes as a linear function of the state."""
    size = len(panel.columns)
    zeros = np.zeros((size, len(panel))), pt.zeros(size), pt.zeros((size, dynamics.factors))
    linear = LinearisedQuotes(*zeros, exact=is_affine(dynamics))
    for kind, places in _by_kind(panel.columns):
        linear = kind.linearise(dynamics, panel, places, linear)
    return linear


def _by_kind(columns: Sequence[Column]) -> Iterator[tuple[Observation, Indices]]:
    for kind in OBSERVATIONS:
        if len(places := np.flatnonzero([column.kind in kind.kinds for column in columns])):
            yield kind, places
