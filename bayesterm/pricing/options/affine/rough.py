"""Rough normal volatilities of many options under many draws, for a search that corrects them by exact prices.

A swap rate is taken as normal, and as linear in the state with the slopes g of a flat curve. Its variance at the expiry
T is gᵀV(T)g, where the state's mean and covariance under Q follow

    m' = drift − K·m,  V' = H(m) − K·V − V·Kᵀ,  m(0) = today's state,  V(0) = 0.

A rate that is compounded over δ years goes on moving until their end. That adds about (δ/3)·hᵀH(m(T))h, for the slopes
h of a rate of 3δ/4 years. A cap's flat volatility is the mean of its caplets', weighted by their vegas at the money.
Under a lower bound, a rate moves with the shadow rate only as often as that is above the bound.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.affine import Affine
from bayesterm.dynamics.protocol import Dynamics
from bayesterm.dynamics.shadow.bound import LowerBound, bound_of
from bayesterm.dynamics.stationarity import pair_index
from bayesterm.numerics.ode.quadratic import UNIT, Terms, solve_quadratic
from bayesterm.numerics.types import Array, Tensor
from bayesterm.pricing.options.instruments import Strip
from bayesterm.pricing.options.underlying import USUAL_RATE, usual_flows

type Payments = tuple[float, ...]
"""A swap, by the years from its start to each payment."""


def rough_volatilities(dynamics: Dynamics, strips: Sequence[Strip], state: Tensor) -> Tensor:
    """(strips), at the money, in a state (N). An option that several strips share is computed once."""
    affine = dynamics.affine
    shares: dict[tuple[float, float, Payments], Array] = {}
    for k, strip in enumerate(strips):
        vegas = np.exp(-USUAL_RATE * strip.expiries) * np.sqrt(strip.variance_times) * strip.accruals.sum(axis=1)
        for leg, share in enumerate(vegas / vegas.sum()):
            key = round(strip.expiries[leg], 9), round(strip.variance_times[leg], 9), tuple(strip.tenors[leg, 1:])
            shares.setdefault(key, np.zeros(len(strips)))[k] += share
    expiries, variance_times = np.array([key[:2] for key in shares]).T
    swaps = [payments for *_, payments in shares]
    products = _slope_products(affine, [*swaps, *((0.75 * payments[0],) for payments in swaps)])
    covariance, shocks = _moments(affine, expiries, state)
    variances = (products[: len(swaps)] * covariance.T).sum(axis=1)
    variances += (products[len(swaps) :] * shocks.T).sum(axis=1) * (variance_times - expiries)
    volatilities = pt.sqrt(variances / variance_times)
    if bound := bound_of(dynamics):
        volatilities *= _share_above(bound, expiries, np.array([payments[-1] for payments in swaps]), state)
    return pt.dot(volatilities, np.array(list(shares.values())))


def _share_above(bound: LowerBound, expiries: Array, tenors: Array, state: Tensor) -> Tensor:
    """(options): the probability under Q that the shadow rate is above the bound, on average over each swap's life."""
    years, places = np.unique((expiries + np.outer([1 / 6, 1 / 2, 5 / 6], tenors)).round(9), return_inverse=True)
    scores = bound.scores(years, state[:, None])[0][:, 0]
    return (pt.erfc(-scores / np.sqrt(2)) / 2)[places.reshape(3, -1)].mean(axis=0)


def _slope_products(affine: Affine, swaps: Sequence[Payments]) -> Tensor:
    """(swaps, pairs): the weights in gᵀVg of V's upper triangle."""
    distinct, (j, k) = sorted(set(swaps)), np.triu_indices(affine.factors)
    times = np.unique(np.concatenate(distinct))
    weights = np.zeros((len(distinct), len(times)))
    for row, years in zip(weights, map(np.array, distinct), strict=True):
        accruals = np.diff(years, prepend=0)
        row[np.searchsorted(times, years)] = usual_flows(years, accruals) / (accruals @ np.exp(-USUAL_RATE * years))
    slopes = pt.dot(weights, affine.loadings(times)[1])
    return (slopes[:, j] * slopes[:, k] * np.where(j == k, 1.0, 2.0))[list(map(distinct.index, swaps))]


def _moments(affine: Affine, times: Array, state: Tensor) -> tuple[Tensor, Tensor]:
    """The upper triangles of V and of H(m), each (pairs, times). Only the means of the positive factors matter."""
    n, reversion, (j, k) = affine.factors, affine.reversion_q, np.triu_indices(affine.factors)
    v, positive, shocks = pair_index(n), np.array(affine.positive, int), affine.covariance[j, k]
    m, start = len(j) + np.arange(len(positive)), np.zeros(len(j))
    terms: list[Terms] = [
        (v[j, k], UNIT, UNIT, shocks[:, 0]),
        (v[j, k, None], v[k], UNIT, -reversion[j]),
        (v[j, k, None], v[j], UNIT, -reversion[k]),
    ]
    if len(positive):
        start = pt.concatenate([start, state[positive]])
        terms.append((m, UNIT, UNIT, affine.drift_q[positive]))
        terms.append((m[:, None], m[None], UNIT, -reversion[positive][:, positive]))
        terms.append((v[j, k, None], m[None], UNIT, shocks[:, 1 + positive]))
    solution = solve_quadratic(terms, start, len(j) + len(m), times)
    moving = (shocks[:, 1 + i, None] * solution[place] for place, i in zip(m, positive, strict=True))
    return solution[: len(j)], sum(moving, shocks[:, :1])
