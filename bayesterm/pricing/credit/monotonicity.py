"""Where a Gaussian intensity stops making sense: its convexity grows with the horizon, until survival rises."""

import numpy as np

from bayesterm.dynamics.credit import defaultable
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.errors import warn
from bayesterm.numerics.indices import spread
from bayesterm.numerics.types import Array

_DRAWS, _CHECKS = 50, 50


def rising_survival(model_draws: ModelDraws, states: Array, horizon: float) -> str:
    """A sentence if, in most draws of the last states (draws, dates, N), survival rises somewhere up to the horizon."""
    model = defaultable(model_draws.dynamics, "probabilities of default")
    if model.square_root_intensity:
        return ""
    years, draws = np.linspace(0, horizon, 1 + _CHECKS), spread(len(model_draws), _DRAWS)
    logs = model_draws.take(draws).at_states(states[draws, -1:], lambda x: model.log_survival(years[1:], x))[:, 0]
    if not len(rising := np.flatnonzero((np.diff(logs, prepend=0) > 0).mean(axis=0) > 0.5)):
        return ""
    return (
        f"Survival rises with the horizon at about {years[1 + rising[0]]:.2g} years, where the Gaussian intensity's "
        "forward rate of default is negative. Do not rely on credit prices or probabilities that reach so far: fit "
        "longer quotes too, or use intensity='square-root'."
    )


def warn_of_rising_survival(model_draws: ModelDraws, states: Array, horizon: float) -> None:
    if text := rising_survival(model_draws, states, horizon):
        warn(text)
