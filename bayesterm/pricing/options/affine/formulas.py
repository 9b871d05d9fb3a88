"""Options in affine models without simulation: each payment's price times its own probability of exercise.

For one factor that is the decomposition of Jamshidian (1989).
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from bayesterm.numerics.types import Array
from bayesterm.pricing.options.affine.boundary import Boundary, find_boundary
from bayesterm.pricing.options.affine.coefficients import Coefficients, chi_square_law
from bayesterm.pricing.options.affine.inversion import invert
from bayesterm.pricing.options.affine.transform import compounded_transform, transform
from bayesterm.pricing.options.instruments import Strip
from bayesterm.pricing.options.underlying import TimeGrid, TimeValue, Underlying, cash_flows

_UNDERFLOW = 1e-200
"""Below this, the terms of a price begin to leave the range of floats."""

_MARGIN = 10.0
"""A price is known when it is this many times its numerical error."""


def time_value(model: Coefficients, grid: TimeGrid, strip: Strip, swaps: Underlying, states: Array) -> TimeValue:
    """The strip's price above its intrinsic value, where the cases run over draws and then dates.

    That is the price of whichever of payer and receiver is out of the money, so parity holds exactly.
    """

    def by_draw(array: Array) -> Array:
        return np.moveaxis(array, -1, 0).reshape(*states.shape[:2], *array.shape[:-1])

    places, at = grid.place(strip.tenors), grid.expiry_place(strip.expiries)
    flows, sides = by_draw(cash_flows(strip, swaps)), by_draw(np.where(swaps.payer_value > 0, -1.0, 1.0))
    worths = sides[..., None] * flows * by_draw(swaps.bonds)
    a, b = model.a[:, places], model.b[:, places]
    if strip.compounded:
        boundary = _integral_boundary(model, grid, strip, states, flows, worths)
    else:
        boundary = find_boundary(a, b, model.mean[:, at], model.covariance[:, at], states, flows)

    def price(odds: Array) -> Array:
        return np.maximum(np.einsum("dtlj,dtlj->dtl", worths, odds), 0).sum(axis=2).ravel()

    def inverted() -> TimeValue:
        if strip.compounded:
            loadings = np.broadcast_to(np.outer([0.0, 1], np.eye(states.shape[2])[0]), b.shape)
            given = compounded_transform(model, strip.expiries, strip.tenors[:, 1]), loadings, flows
        else:
            given = transform(model, strip.expiries), b, flows * np.exp(-a[:, None])
        return _summed(*invert(*given, states, boundary, sides))

    if model.gaussian:
        scores = -sides[..., None] * (boundary.distance[..., None] + boundary.exposure)
        found = TimeValue.known_above(_UNDERFLOW, price(ndtr(scores)))
        if (lost := np.isnan(found.log)).any():
            chosen = lost.reshape(states.shape[:2])
            found.log[lost] = _log_price(worths[chosen], scores[chosen])
        return found
    chi_square = states.shape[2] == 1 and not strip.compounded
    if chi_square and (laws := _moderate(model.square_root_laws(strip.expiries), states)) is not None:
        odds = _chi_square_odds(laws, states, b[..., 0], boundary.direction, boundary.level, sides)
        found = TimeValue.known_above(_UNDERFLOW, price(odds))
        if np.isnan(found.log).any():
            return TimeValue(found.price, np.where(np.isnan(found.log), inverted().log, found.log))
        return found
    return inverted()


def _integral_boundary(
    model: Coefficients, grid: TimeGrid, strip: Strip, states: Array, flows: Array, worths: Array
) -> Boundary:
    """A compounded period's payer exercises where Y = ∫r is high. Y stands in the first factor's place.

    Y's variance is that of the bond's yield at the start, and then its own. That is exact in a Gaussian model, and
    otherwise only scales the inversion.
    """
    at, period = grid.expiry_place(strip.expiries), strip.tenors[:, 1]
    b = model.b[:, grid.place(period)]
    accrued = model.integral_variance[:, np.searchsorted(grid.periods, period - 1e-9)]
    # Var(Y) = bᵀ·Var(X)·b + E[Var(Y | X)], for the state X at the period's start
    variance = np.einsum("dli,dlijk,dlj->dlk", b, model.covariance[:, at], b)
    variance += np.einsum("dli,dlik->dlk", accrued[..., 1:], model.mean[:, at])
    variance = (variance[..., 0] + accrued[..., 0])[:, None] + states @ variance[..., 1:].mT
    sd = np.sqrt(np.maximum(variance, 1e-60))
    level, distance = (np.log(-part[..., 1] / part[..., 0]) / sd for part in (flows, worths))
    return Boundary(np.eye(states.shape[2])[0] / sd[..., None], level, distance - sd / 2, sd[..., None] * [0, 1])


def _summed(prices: Array, errors: Array, scales: Array) -> TimeValue:
    """Over the expiries, for prices and errors in units of exp(scales)."""
    unit = scales.max(axis=2, keepdims=True)
    total, error = ((part * np.exp(scales - unit)).sum(axis=2).ravel() for part in (np.maximum(prices, 0), errors))
    scaled = TimeValue.known_above(_MARGIN * error, total)
    return TimeValue(total * np.exp(unit.ravel()), scaled.log + unit.ravel())


def _log_price(worths: Array, scores: Array) -> Array:
    """log Σ worths·Φ(scores) over the last two axes; NaN where the terms cancel to their rounding errors."""
    log_odds = log_ndtr(scores)
    total, sign = logsumexp(log_odds, (1, 2), worths, return_sign=True)
    gross = logsumexp(log_odds, (1, 2), abs(worths))
    rounding = np.finfo(float).eps * (1 + abs(gross))
    return np.where((sign > 0) & (total - gross > np.log(_MARGIN * rounding)), total, np.nan)


def _moderate(laws: Array | None, states: Array) -> Array | None:
    """The laws, unless the chi-square series is longer than the inversion, or has no degrees of freedom."""
    if laws is None:
        return None
    shape, noncentrality = laws[:, :, 3, 0], states.max(axis=1) / laws[:, :, 2, 0]
    return laws if shape.min() > 0 and max(shape.max(), noncentrality.max()) < 1e4 else None


def _chi_square_odds(laws: Array, states: Array, b: Array, direction: Array, level: Array, sides: Array) -> Array:
    """The closed form of Cox, Ingersoll and Ross (1985) for one factor, (draws, dates, expiries, 1 + J)."""
    from scipy.stats import ncx2  # slow to import

    freedom, noncentrality, scale = chi_square_law(np.moveaxis(laws, 2, 0)[:, :, None], states[..., None], b[:, None])
    arguments = np.broadcast_arrays(level[..., None] / direction / scale, freedom, noncentrality)
    upper, odds = np.broadcast_to(sides[..., None] * direction > 0, arguments[0].shape), np.empty(arguments[0].shape)
    for chosen, tail in ((upper, ncx2.sf), (~upper, ncx2.cdf)):
        odds[chosen] = tail(*(argument[chosen] for argument in arguments))
    return odds
