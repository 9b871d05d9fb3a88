"""A Gaussian model of swap and par rates as a linear one, and the weights that correct that.

Each date's quotes are linearised at its own smoothed curve (Durbin and Koopman, 1997). Those slopes come from the
quotes, and where errors persist a path can use them: by lying off the quotes on all dates, it rescales every change.
The exact density takes that gain back through the quotes' Jacobian, which grows with the number of dates. A term that
is linear in the errors stands for it. Its slope makes the exact log density's gradient average to zero over the paths.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from bayesterm.inference.measurement.base import Draws
from bayesterm.inference.statespace.approximations.linear import rates_by_date
from bayesterm.inference.statespace.space import MANY_DATES, StateSpace
from bayesterm.numerics.indices import blocks
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.types import Array, Tensor

_GAUSS_NEWTON_STEPS, _PAIRS = 3, 16


def linearised_at(space: StateSpace, values: Sequence[Array]) -> StateSpace:
    """The space, linearised by date for these parameter values. That holds near them alone."""
    zero = np.zeros((space.factors, space.dates))
    for step in range(_GAUSS_NEWTON_STEPS):
        (path,) = space.evaluate([space.smoothed_states(zero)], values)
        slopes = rates_by_date(space, path, values)
        space = space.with_slopes(slopes, space.linear_system.error_slope)
        if step == 1:
            space = space.with_slopes(slopes, space.linear_system.error_slope + _missing_error_slope(space, values))
    return space


def log_weights(space: StateSpace, values: Draws, rng: np.random.Generator) -> Array:
    """The exact likelihood over the linearised, without bias, from antithetic paths.

    On many dates that estimate is too noisy for weights. All draws then share one path's noise, which moves their
    estimates alike.
    """
    shape, count = (space.factors, space.dates), len(values["error_sd"])
    noise = symbol("noise", shape)
    program = Program(
        [*(space.symbols[name] for name in values), noise], [_log_ratio(space, space.smoothed_states(noise))]
    )
    weights, shared = np.empty(count), rng.standard_normal((1, *shape)) if space.dates > MANY_DATES else None
    for block in blocks(count, space.factors * space.dates):
        given, size = [value[block] for value in values.values()], block.stop - block.start
        paths = [white := rng.standard_normal((size, *shape)), -white] if shared is None else [shared.repeat(size, 0)]
        weights[block] = logsumexp([program.map(*given, path)[0] for path in paths], axis=0, b=1 / len(paths))
    return weights


def _log_ratio(space: StateSpace, states: Tensor) -> Tensor:
    """The exact log density of the quotes given those states, less the linearised one."""
    system, density = space.linear_system, space.errors.by_date
    linear = -(system.intercept + (system.loading * states).sum(axis=1)) * space.seen
    return (density(space.residuals(states)) - density(linear)).sum() + (system.error_slope * linear).sum()


def _missing_error_slope(space: StateSpace, values: Sequence[Array]) -> Array:
    """The mean gradient of `_log_ratio` by the states, as the least error slope (columns, dates) that gives it.

    It is on the errors, and not on the states, since the same curve has other states under other parameters.
    """
    shape, symbols = (space.factors, space.dates), list(space.symbols.values())
    noise, states = symbol("noise", shape), symbol("states", shape)
    draw = Program([*symbols, noise], [space.smoothed_states(noise)])
    ratio, rng = Program([states, *symbols], [_log_ratio(space, states)]).objective(*values), np.random.default_rng(0)
    gradient = np.zeros(shape)
    for _ in range(_PAIRS):
        white = rng.standard_normal(shape)
        for sign in (1, -1):
            gradient += ratio(draw(*values, sign * white)[0].ravel())[1].reshape(shape)
    loading, sd = space.evaluate([space.linear_system.loading, space.values.error_sd], values)
    scale = (space.seen / sd[:, None]).T
    shares = np.linalg.pinv(loading.T * scale[:, None], 1e-4)
    return np.einsum("tmn,nt,tm->mt", shares, gradient / (2 * _PAIRS), scale)
