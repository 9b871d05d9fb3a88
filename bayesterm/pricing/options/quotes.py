"""Caps and swaptions as observations, priced for the likelihood by the approximation in `affine.cumulant_price`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import OPTION_KINDS, Column
from bayesterm.dynamics.affine import Affine, is_affine
from bayesterm.dynamics.protocol import Dynamics
from bayesterm.errors import SettingError
from bayesterm.numerics.types import Array, Tensor
from bayesterm.pricing.observation import Observation
from bayesterm.pricing.options.affine.cumulant_price import payer_prices
from bayesterm.pricing.options.affine.cumulants import cumulants, forward_moments, integral_cumulants
from bayesterm.pricing.options.instruments import Strip, quoted_option
from bayesterm.pricing.options.quadrature import fewer_caplets
from bayesterm.pricing.options.underlying import TimeGrid, Underlying, require_no_arbitrage
from bayesterm.pricing.options.volatility import volatility_graph

_USUAL_RATE = 0.04


class OptionQuotes(Observation):
    """Caps and swaptions, each in its column's own quote."""

    kinds = OPTION_KINDS

    def quotes(self, dynamics: Dynamics, columns: Sequence[Column], states: Tensor, dates: int) -> Tensor:
        require_no_arbitrage(dynamics)
        if not is_affine(dynamics):
            raise SettingError(
                "Cap and swaption quotes can be fitted with affine models only. Fit this model to the rates alone, "
                "then set it against the options with fit.option_errors(panel)."
            )
        strips = _strips(dynamics, columns)
        graphs, rows = _Graphs(dynamics, TimeGrid(strips), states, dates), []
        for column, strip in zip(columns, strips, strict=True):
            swaps = graphs.grid.underlying(strip, graphs.discount)
            value = graphs.price(strip, swaps)
            if column.quote != "price":
                value = volatility_graph(value, swaps, strip.variance_times, column.quote, column.shift, dates)
            rows.append(value)
        return pt.stack(rows)


def rough_volatilities(affine: Affine, columns: Sequence[Column], variances: Tensor) -> tuple[Tensor, Tensor]:
    """Normal volatilities (columns, dates) as if rates were normal and flat, and their slopes (columns, m, dates).

    `variances` (m, dates) are the square-root factors, which alone move them.
    """
    strips, rows, slopes = _strips(affine, columns), [], []
    laws, moving = _Laws(affine, TimeGrid(strips)), 1 + np.array(affine.positive)
    for strip in strips:
        times, discount = strip.variance_times, np.exp(-_USUAL_RATE * strip.tenors[-1, 1:])
        annuity = strip.accruals[-1] @ (np.ones(1) if strip.compounded else discount)
        rate = laws.cumulants(strip, len(times) - 1)[0] / (annuity**2 * times[:, None])
        vegas = np.sqrt(times) * np.exp(-_USUAL_RATE * times) * (1 if strip.weights is None else strip.weights)
        volatilities = pt.sqrt(rate[:, :1] + pt.dot(rate[:, moving], variances))
        rows.append(pt.dot(vegas / vegas.sum(), volatilities))
        slopes.append(pt.dot(rate[:, moving].T * (vegas / vegas.sum() / 2), 1 / volatilities))
    return pt.stack(rows), pt.stack(slopes)


def _strips(affine: Affine, columns: Sequence[Column]) -> list[Strip]:
    strips = [quoted_option(column).strip for column in columns]
    return [fewer_caplets(strip) for strip in strips] if affine.positive else strips


def _usual_flows(strip: Strip, leg: int) -> Array:
    """(J): what the payments of a usual swap are worth at its start."""
    tenors = strip.tenors[leg, 1:]
    flows = (_USUAL_RATE * strip.accruals[leg] + np.eye(len(tenors))[-1]) * np.exp(-_USUAL_RATE * tenors)
    return np.ones(1) if strip.compounded else flows


class _Laws:
    """What does not depend on the state."""

    def __init__(self, affine: Affine, grid: TimeGrid) -> None:
        self.affine, self.grid = affine, grid
        self.a, self.b = affine.loadings(grid.times)

    def cumulants(self, strip: Strip, leg: int) -> list[Tensor]:
        """From the second on, of a usual swap like that leg's at each expiry, as coefficients (L, 1 + N) of (1, x).

        Skewness and kurtosis hardly depend on the direction, so these stand for those of any swap of the strip.
        """
        tenors, times, order = strip.tenors[leg, 1:], self.grid.expiries, 4 if self.affine.positive else 2
        if strip.compounded:
            found = integral_cumulants(self.affine, times, tenors[0], order, order > 2)
        else:
            direction = pt.dot(_usual_flows(strip, leg), self.b[self.grid.place(tenors)])
            found = cumulants(self.affine, times, direction[None], 1, order, order > 2)
        return [found[power][self.grid.expiry_place(strip.expiries)] for power in found if len(power) >= 2]


class _Graphs(_Laws):
    """What the columns share. Equal rows, such as those of the same caplet in several caps, are computed once."""

    def __init__(self, affine: Affine, grid: TimeGrid, states: Tensor, dates: int) -> None:
        super().__init__(affine, grid)
        self.states, self.dates = states, dates
        self.discount = pt.exp(pt.dot(-self.b, states) - self.a[:, None])

    def price(self, strip: Strip, swaps: Underlying) -> Tensor:
        """(dates). The swaps are alike but for their expiries, and for a first period that may be short."""
        if np.ptp(strip.tenors[:, -1]) < 1e-9:
            return self._price(strip, swaps)
        return sum(
            self._price(
                replace(strip, expiries=strip.expiries[legs], tenors=strip.tenors[legs], accruals=strip.accruals[legs]),
                replace(swaps, bonds=swaps.bonds[legs]),
            )
            for legs in (slice(1), slice(1, None))
        )

    def _price(self, strip: Strip, swaps: Underlying) -> Tensor:
        (legs, count), accruals, tenors = strip.accruals.shape, strip.accruals[0], strip.tenors[0, 1:]
        b, size, flows = self.b[self.grid.place(tenors)], legs * self.dates, _usual_flows(strip, 0)
        variance, *higher = map(self._at_states, self.cumulants(strip, 0))
        sd, precision = pt.sqrt(variance), 1 / variance
        shape = [higher[0] * (sd * precision**2), higher[1] * precision**2] if higher else []
        exposure = (sd / flows[0])[None] if count == 1 else self._exposure(strip, swaps, b)[:, None]
        prices = payer_prices(
            swaps.bonds[:, 0],
            pt.broadcast_to(swaps.strike, (legs, self.dates)),
            pt.swapaxes(swaps.bonds[:, 1:], 0, 1),
            pt.broadcast_to(exposure, (count, legs, self.dates)),
            shape,
            accruals,
            size,
        )
        return prices.reshape((legs, self.dates)).sum(axis=0)

    def _at_states(self, coefficients: Tensor) -> Tensor:
        """(..., dates) from the coefficients (..., 1 + N) of (1, x); (..., 1) if no factor moves the variances."""
        return sum(
            (coefficients[..., 1 + i, None] * self.states[i] for i in self.affine.positive), coefficients[..., :1]
        )

    def _exposure(self, strip: Strip, swaps: Underlying, b: Tensor) -> Tensor:
        """(J, dates): each payment's covariance with the standardised linear part of a swap with one expiry."""
        payments = swaps.bonds[0, 1:]
        covariance = forward_moments(self.affine, self.grid.expiries)[1]
        covariance = self._at_states(covariance[self.grid.expiry_place(strip.expiries)[0]])
        direction = swaps.strike * pt.dot(b.T * strip.accruals[0], payments) + b[-1][:, None] * payments[-1]
        shift = (covariance * direction[None]).sum(axis=1)
        return pt.dot(b, shift / pt.sqrt((shift * direction).sum(axis=0)))
