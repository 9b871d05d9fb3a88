"""The shadow rate, and the time until the short rate lifts off."""

from itertools import batched
from numbers import Real

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.shadow.bound import bound_of
from bayesterm.errors import SettingError
from bayesterm.forecast.observables import of_curve
from bayesterm.forecast.predictive import LONGEST_HORIZON
from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.types import Array, Indices, Tensor
from bayesterm.pricing.curves import INSTANT
from bayesterm.pricing.matching.real_world import fading_short_rate
from bayesterm.pricing.matching.shift import shift_of, unshifted, without_shift

LIFTOFF = 0.0025
"""The usual threshold."""

_WEEKS, _ROUNDING, _HIGHEST = 52, 1e-12, 0.2


def shadow_rates(model_draws: ModelDraws, states: Array) -> Array:
    """(draws, dates) for states (draws, dates, N). A matched model's shift moves it as it moves the short rate."""
    if not (bound := bound_of(unshifted(model_draws.dynamics))):
        raise SettingError(
            "This model has no lower bound, and so no shadow rate. Fit shadow-afns, or ask for the curve at a short "
            "maturity on all dates."
        )
    shift = shift_of(model_draws.dynamics)

    def graph(x: Tensor) -> Tensor:
        own = pt.dot(bound.shadow.rate_loading, x) + bound.shadow.rate_constant
        return own + fading_short_rate(shift, x)[0] if shift else own

    return model_draws.at_states(states, graph)


def liftoff(model_draws: ModelDraws, states: Array, threshold: float, rng: np.random.Generator) -> Array:
    """Years (draws) until the short rate is first above the threshold, on a weekly path under P from states (draws, N).

    It is infinite for a path that stays below over the longest horizon.
    """
    if not isinstance(threshold, Real) or isinstance(threshold, bool) or not abs(threshold) < _HIGHEST:
        raise SettingError(f"threshold is a rate as a decimal, so 0.25% is 0.0025. It cannot be {threshold!r}.")
    rates, gap, speed = of_curve(without_shift(model_draws), INSTANT), *np.zeros((2, len(states), 1))
    if shift := shift_of(model_draws.dynamics):
        given = symbol("state", (states.shape[1], 1))
        gap, speed = model_draws.evaluate(fading_short_rate(shift, given), {given: states[..., None]})

    def above(draws: Indices, paths: Array, times: Array) -> Array:
        left = gap[draws] * np.exp(-np.outer(speed[draws], times))
        return rates(model_draws.take(draws).values, paths[draws])[..., 0] + left > threshold + _ROUNDING

    years = np.where(above(np.arange(len(states)), states[:, None], np.zeros(1))[:, 0], 0.0, np.inf)
    walk = model_draws.walk(states, np.full(_WEEKS * LONGEST_HORIZON, 1 / _WEEKS), rng)
    for year, weeks in enumerate(batched(walk, _WEEKS)):
        if not len(waiting := np.flatnonzero(np.isinf(years))):
            break
        passed = above(waiting, np.stack(weeks, axis=1), year + np.arange(1, 1 + _WEEKS) / _WEEKS)
        years[waiting] = np.where(passed.any(axis=1), year + (1 + passed.argmax(axis=1)) / _WEEKS, np.inf)
    return years


def liftoff_text(years: Array, threshold: float, date: str, interval: float = 0.9) -> str:
    """A sentence on such draws."""
    times = np.quantile(years, [(1 - interval) / 2, 0.5, (1 + interval) / 2], method="nearest")
    if not times.any():
        return f"On {date} the short rate is above {threshold:.2%}."
    low, median, high = (f"{time:.1f}" if np.isfinite(time) else f"over {LONGEST_HORIZON}" for time in times)
    return (
        f"From {date}, the short rate passes {threshold:.2%} after a median of {median} years "
        f"({100 * interval:g}% interval: {low} to {high})."
    )
