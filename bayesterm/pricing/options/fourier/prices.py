"""Payers' prices by date, as graphs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bayesterm.dynamics.affine import Affine
from bayesterm.numerics.types import Array, Indices, Tensor
from bayesterm.pricing.options.fourier.inversion import time_values
from bayesterm.pricing.options.fourier.transform import Transform, transform
from bayesterm.pricing.options.instruments import Strip
from bayesterm.pricing.options.underlying import USUAL_RATE, TimeGrid, Underlying, usual_flows

_USUAL_VOLATILITY = 0.0085
_CAPLETS = 6


class FourierPrices:
    """For some strips, whose long caps it thins out. Options on swaps that are alike share one transform."""

    def __init__(self, affine: Affine, strips: Sequence[Strip]) -> None:
        self.affine, self.positive, self.strips = affine, list(affine.positive), list(map(_fewer_caplets, strips))
        self.grid = TimeGrid(self.strips)
        self.a, self.b = affine.loadings(self.grid.times)
        self._transforms: dict[tuple, Transform] = {}

    def price(self, strip: Strip, swaps: Underlying, states: Tensor, dates: int) -> Tensor:
        """(dates), for states (N, dates). A swaption's is that on a multiple of Z, to second order in its bend."""
        moving, prices = states[self.positive], []
        for legs in strip.alike:
            law, bonds, accruals = self._law(strip, legs), swaps.bonds[legs], strip.accruals[legs[0]]
            fixed = bonds[:, -1] + swaps.strike * swaps.annuity[legs]
            value, size = bonds[:, 0] - fixed, pt.sqrt(bonds[:, 0] * pt.abs(fixed))
            strikes, damping = value / size, 1.0
            if len(accruals) > 1:
                sd = _USUAL_VOLATILITY * _annuity(strip, 0) * np.sqrt(strip.expiries)
                second, third = (_at(part, moving)[0] for part in law.cumulants(3 * sd))
                slope, bend = self._slopes(strip, swaps, moving, fixed[0])
                slope += bend * (strikes[0] / (2 * slope) + third / (4 * second) - second / 6)
                strikes, size, damping = strikes / slope, size * slope, 1 - second * slope**2 / 24
            found = time_values(law.exponents, strikes, moving, law.s, (len(legs), len(self.positive), dates))
            prices.append((found * size * damping).sum(axis=0) + (value + pt.abs(value)).sum(axis=0) / 2)
        return sum(prices)

    def approximate_volatility(self, strip: Strip, moving: Tensor) -> tuple[Tensor, Tensor]:
        """About the normal volatility (dates) at the money on a flat curve, and its slopes (m, dates) by the positive
        factors `moving` (m, dates)."""
        times, rates = strip.variance_times, []
        for legs in strip.alike:
            unit = _annuity(strip, legs[0]) * np.sqrt(times[legs])
            rates.append(self._law(strip, legs).cumulants(_USUAL_VOLATILITY * unit)[0] / unit[:, None] ** 2)
        rate = pt.abs(pt.concatenate(rates))
        vegas = np.sqrt(times) * np.exp(-USUAL_RATE * times) * (1 if strip.weights is None else strip.weights)
        volatilities, vegas = pt.sqrt(_at(rate, moving)), vegas / vegas.sum()
        return pt.dot(vegas, volatilities), pt.dot(rate[:, 1:].T * (vegas / 2), 1 / volatilities)

    def _law(self, strip: Strip, legs: Indices) -> Transform:
        key = _terms(strip, legs[0])
        shared = [s.expiries[part] for s in self.strips for part in s.alike if _terms(s, part[0]) == key]
        expiries, tenors = np.unique(np.concatenate(shared).round(7)), strip.tenors[legs[0], 1:]
        if key not in self._transforms:
            direction = None if strip.compounded else pt.dot(_shares(strip, legs[0]), self.b[self.grid.place(tenors)])
            self._transforms[key] = transform(self.affine, expiries, _annuity(strip, legs[0]), direction, tenors[0])
        found = self._transforms[key]
        return Transform(found.exponents[np.searchsorted(expiries, strip.expiries[legs].round(7))], found.s)

    def _slopes(self, strip: Strip, swaps: Underlying, moving: Tensor, fixed: Tensor) -> tuple[Tensor, Tensor]:
        """(dates): the first and second derivative of a swaption's log `fixed` leg by the usual one's.

        They are the mean and the variance of its payments' slopes. Each of those comes from the shocks' covariance, at
        the loadings of the expiry and of today.
        """
        (expiry,), places, channels = strip.expiries, self.grid.place(strip.times[0]), [0, *np.add(self.positive, 1)]
        ends = [self.b[self.grid.place(strip.tenors[0, 1:])], self.b[places[1:]] - self.b[places[0]]]
        shares, covariance = _shares(strip, 0), self.affine.covariance[..., channels]
        slopes: Tensor = sum(
            weight * pt.dot(b, (covariance * pt.dot(shares, b)[:, None]).sum(axis=1))
            for weight, b in zip((1, 1 + expiry), ends, strict=True)
        )
        inflow = self.affine.drift_q[self.positive] * expiry / 2
        usual = slopes[:, 0] + pt.dot(slopes[:, 1:], inflow + 1e-9)
        usual /= pt.dot(shares, usual)
        rows = pt.concatenate([slopes.T, usual[None], usual[None] ** 2])
        sums = swaps.strike * pt.dot(rows * strip.accruals[0], swaps.bonds[0, 1:]) + rows[:, -1:] * swaps.bonds[0, -1]
        sums, later = sums / fixed, moving + inflow[:, None]
        mean = (sums[0] + (sums[1:-2] * later).sum(axis=0)) / _at(pt.dot(shares, slopes)[None], later)[0]
        return mean, sums[-1] - sums[-2] ** 2


def _at(coefficients: Tensor, moving: Tensor) -> Tensor:
    """(L, dates), from the coefficients (L, 1 + m) of 1 and the positive factors."""
    return coefficients[:, :1] + pt.dot(coefficients[:, 1:], moving)


def _fewer_caplets(strip: Strip) -> Strip:
    """A long cap as a few weighted caplets, since a caplet's price is smooth in its expiry.

    This is Gauss's rule for their sum, in the root of their time. A short first period is kept as it is.
    The nodes are the eigenvalues of that root, seen from the polynomials of low degree (Golub and Welsch, 1969).
    """
    kept = len(strip.alike) - 1
    if len(strip.expiries) - kept <= _CAPLETS:
        return strip
    roots = np.sqrt(strip.variance_times[kept:])
    basis = np.linalg.qr(np.vander(roots - roots.mean(), _CAPLETS, increasing=True))[0]
    nodes, vectors = np.linalg.eigh(basis.T * roots @ basis)
    expiries = nodes**2 - (strip.variance_times - strip.expiries)[-1]
    weights = np.r_[np.ones(kept), len(roots) * vectors[0] ** 2]
    few = strip.take(np.r_[:kept, np.full(_CAPLETS, -1)])
    return replace(few, expiries=np.r_[strip.expiries[:kept], expiries], weights=weights)


def _terms(strip: Strip, leg: int) -> tuple:
    return strip.compounded, *strip.tenors[leg].round(8), *strip.accruals[leg].round(8)


def _shares(strip: Strip, leg: int) -> Array:
    """(J): each payment's share in a usual fixed leg."""
    flows = usual_flows(strip.tenors[leg, 1:], strip.accruals[leg])
    return flows / flows.sum()


def _annuity(strip: Strip, leg: int) -> float:
    return float(strip.accruals[leg] @ np.exp(-USUAL_RATE * strip.tenors[leg, 1:]))
