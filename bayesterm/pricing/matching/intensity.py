"""The default intensity plus a deterministic ψ(t) that reprices a day's credit quotes (Brigo and Alfonsi, 2005).

ψ is flat between the quotes' maturities. Each draw has its own, because a spread also depends on the draw's recovery
and on its correlation of rates with default.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.panel import Panel
from bayesterm.dynamics.composed import Composed
from bayesterm.dynamics.credit import CreditShift, defaultable
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.shadow.bound import bound_of, with_shadow
from bayesterm.numerics.interpreter.program import symbol
from bayesterm.numerics.types import Array, Indices, Tensor
from bayesterm.pricing.credit.outlook import log_survival
from bayesterm.pricing.credit.quotes import credit_quotes, last_payment
from bayesterm.pricing.matching.market import TOLERANCE, no_fit, one_a_maturity, require_repriced
from bayesterm.pricing.matching.shift import shift_of

_LEVELS = "shift of the intensity"


def with_credit_shift(model_draws: ModelDraws, knots: Array, levels: Tensor, day: date | None = None) -> ModelDraws:
    """The draws, with defaultable claims that see the short rate's shift, if any, and these `levels` of ψ."""
    dynamics, rates = model_draws.dynamics, shift_of(model_draws.dynamics)
    shift = CreditShift(rates.integral if rates else np.zeros_like, knots, levels, day)
    motion = replace(defaultable(dynamics, "a match to credit quotes"), shift=shift)
    if bound_of(dynamics):  # a bound rebuilds its dynamics for each day, from its own shadow model
        return replace(model_draws, dynamics=with_shadow(dynamics, replace(motion, bound=None)))
    return replace(model_draws, dynamics=replace(dynamics, motion=motion) if isinstance(dynamics, Composed) else motion)


def matched_intensity(model_draws: ModelDraws, states: Array, quotes: Panel | None) -> ModelDraws:
    """The draws, each of which reprices the one-date `quotes` in its state (draws, N). Without quotes, ψ is zero."""
    if quotes is None:
        return with_credit_shift(model_draws, np.ones(1), pt.zeros(1))
    day = quotes.dates[0].date()
    leading, knots = one_a_maturity(quotes.columns, [last_payment(column, day) for column in quotes.columns])
    unknown, state = symbol(_LEVELS, leading.shape), symbol("x", states.shape[1:])
    shifted = with_credit_shift(model_draws, knots, unknown, day)
    graph = credit_quotes(shifted.dynamics, quotes.columns, state[:, None], fine=True)[:, 0] - quotes.values[0]
    program = shifted.program([graph], state, unknown)

    def errors(draws: Indices, levels: Array) -> Array:
        return program.map(*shifted.take(draws).values.values(), states[draws], levels)[0]

    levels = np.zeros((1, len(knots)))
    for count in sorted({1, len(states)}):  # the first draw shows bad quotes at once, and starts the others
        with np.errstate(all="ignore"):
            levels, left = _solve(errors, np.repeat(levels, count, axis=0), leading)
        require_repriced(quotes, leading, left, "survival curve")
    values = {**shifted.values, _LEVELS: levels}
    matched = ModelDraws(shifted.dynamics, {**shifted.symbols, _LEVELS: unknown}, values)
    rises = np.median(np.diff(log_survival(matched, states[:, None], knots)[:, 0], axis=1, prepend=0), axis=0)
    if rises[worst := int(rises.argmax())] > TOLERANCE:
        raise no_fit(quotes, leading, worst, "survival curve", "the probability of default would be negative")
    return matched


def _solve(errors: Callable[[Indices, Array], Array], levels: Array, leading: Indices) -> tuple[Array, Array]:
    """Broyden's (1965) method for each draw, from the first one's slopes. Returns the levels and their errors."""
    count, size = levels.shape
    around = errors(np.zeros(1 + size, int), levels[0] + 1e-6 * np.eye(1 + size, size, -1))[:, leading]
    left, slopes = errors(np.arange(count), levels), np.nan_to_num((around[1:] - around[0]).T / 1e-6)
    inverse = np.repeat(np.linalg.pinv(slopes)[None], count, axis=0)
    for _ in range(100):
        if not len(rows := np.flatnonzero(abs(left[:, leading]).max(axis=1) > TOLERANCE / 100)):
            break
        before = left[rows][:, leading, None]
        step = -inverse[rows] @ before
        step /= np.maximum(abs(step).max(axis=1, keepdims=True), 1)
        levels[rows] += step[..., 0]
        left[rows] = errors(rows, levels[rows])
        change, back = left[rows][:, leading, None] - before, step.mT @ inverse[rows]
        inverse[rows] += (step - inverse[rows] @ change) @ back / (back @ change)
    return levels, left
