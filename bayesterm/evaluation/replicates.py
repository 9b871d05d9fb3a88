"""Replicates of each date's quotes given the states and errors of all other dates, which LOO's weights make a PIT."""

import numpy as np

from bayesterm.dynamics.draws import ModelDraws, StepLaw
from bayesterm.inference.measurement.base import Draws, ErrorModel
from bayesterm.inference.posterior import Posterior
from bayesterm.inference.statespace.treatment import INTEGRATED, SAMPLED
from bayesterm.numerics.types import Array, Indices

_DIFFERENCE = 1e-7  # of a state, for the slope of its conditional mean: small beside any factor's moves


def left_out_quotes(posterior: Posterior, draws: Indices, rng: np.random.Generator) -> Array:
    """(draws, dates, columns). No replicate has seen its own date's quotes."""
    space, model_draws, states = posterior.space, posterior.model_draws.take(draws), posterior.states(draws=draws)
    residuals = np.nan_to_num(posterior.panel.values - space.quotes(model_draws, states))
    quotes = space.quotes(model_draws, _states_between(model_draws, space.steps, states, rng))
    return quotes + _errors_between(space.errors, model_draws.values, residuals, rng)


def left_out_terms(posterior: Posterior, draws: Indices) -> Array:
    """The log density (draws, dates) of the quotes under the replicates' law.

    It is given the other dates' states, which a fit's own terms of LOO integrate out where they can.
    """
    treatment = SAMPLED if posterior.treatment is INTEGRATED else posterior.treatment
    values = posterior.model_draws.take(draws).values
    return treatment.loo_terms(posterior.space, values, lambda block: posterior.states(draws=draws[block]))


def _states_between(model_draws: ModelDraws, steps: Array, states: Array, rng: np.random.Generator) -> Array:
    """Each date's state given its neighbours. Dates that have the same steps before and after are drawn together."""
    (count, dates, n), drawn = states.shape, np.empty(states.shape)
    laws, pairs = model_draws.transitions(steps), np.c_[steps, np.r_[steps[1:], 0]]
    for pair in np.unique(pairs, axis=0):
        at = np.flatnonzero((pairs == pair).all(axis=1))
        draw_of = np.repeat(np.arange(count), len(at))
        before, after = (states[:, near].reshape(-1, n).T for near in (np.maximum(at - 1, 0), (at + 1) % dates))
        arrival = laws[at[0]].take(draw_of)
        between = arrival.draw(before, rng)
        if at[0] < dates - 1:
            departure = laws[at[0] + 1].take(draw_of)
            between += _correction(arrival, departure, before, after - departure.draw(between, rng))
        drawn[:, at] = between.T.reshape(count, len(at), n)
    positive = list(model_draws.dynamics.positive)
    drawn[..., positive] = np.abs(drawn[..., positive])
    return drawn


def _correction(arrival: StepLaw, departure: StepLaw, before: Array, miss: Array) -> Array:
    """Q Aᵀ (A Q Aᵀ + R)⁻¹ miss, which conditions a draw on the next state.

    Q and R are the covariances of the two moves, and A is the second's persistence. It is exact for Gaussian dynamics.
    """
    mean = arrival.conditional_mean(before)
    onward = departure.conditional_mean(mean)
    slopes = [departure.conditional_mean(mean + step[:, None]) - onward for step in _DIFFERENCE * np.eye(len(mean))]
    persistence = np.array(slopes).T / _DIFFERENCE
    cross = arrival.conditional_covariance(before).T @ persistence.mT
    spread = persistence @ cross + departure.conditional_covariance(mean).T
    return (cross @ np.linalg.solve(spread, miss.T[..., None]))[..., 0].T


def _errors_between(errors: ErrorModel, values: Draws, residuals: Array, rng: np.random.Generator) -> Array:
    """Each error given its column's errors just before and after it, with which it has the correlations a and b:

    mean = (a (1 − b²) before + b (1 − a²) after) / (1 − a²b²), and variance = σ² (1 − a²)(1 − b²) / (1 − a²b²).
    """
    clock, (columns, dates) = errors.clock, errors.seen.shape
    neighbours = []
    for later in (0, 1):
        partner = np.empty((dates, columns), int)
        for column, seen in enumerate(errors.seen):
            quoted = np.flatnonzero(seen)
            partner[:, column] = np.r_[quoted, -1][np.searchsorted(quoted, np.arange(dates) + later) + later - 1]
        periods = np.where(partner >= 0, np.abs(clock[:, None] - clock[partner]), np.inf)
        correlation = errors.autocorrelation(values, periods[:, None]).swapaxes(0, 1)
        neighbours.append((correlation, residuals[:, partner, np.arange(columns)]))
    (a, before), (b, after) = neighbours
    mean = (a * (1 - b**2) * before + b * (1 - a**2) * after) / (1 - (a * b) ** 2)
    return mean + np.sqrt((1 - a**2) * (1 - b**2) / (1 - (a * b) ** 2)) * errors.draw(values, np.diff(clock), rng)
