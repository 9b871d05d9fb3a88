"""Caps and swaptions as observations, priced for the likelihood.

Independent square-root factors take the transform in `fourier`, and other models `affine.cumulant_price`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import OPTION_KINDS, Column
from bayesterm.data.panel import Panel
from bayesterm.dynamics.affine import Affine, is_affine
from bayesterm.dynamics.protocol import Dynamics
from bayesterm.errors import SettingError
from bayesterm.numerics.types import Indices, Tensor
from bayesterm.pricing.linearised import LinearisedQuotes
from bayesterm.pricing.observation import Observation
from bayesterm.pricing.options.affine.cumulant_price import payer_prices
from bayesterm.pricing.options.affine.cumulants import cumulants, forward_moments, integral_cumulants
from bayesterm.pricing.options.fourier.prices import FourierPrices
from bayesterm.pricing.options.fourier.transform import is_separable
from bayesterm.pricing.options.instruments import Strip, quoted_option
from bayesterm.pricing.options.underlying import TimeGrid, Underlying, require_no_arbitrage, usual_flows
from bayesterm.pricing.options.volatility import volatility_graph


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
        strips = [quoted_option(column).strip for column in columns]
        method = FourierPrices(dynamics, strips) if is_separable(dynamics) else _CumulantPrices(dynamics, strips)
        discount, rows = pt.exp(pt.dot(-method.b, states) - method.a[:, None]), []
        for column, strip in zip(columns, method.strips, strict=True):
            swaps = method.grid.underlying(strip, discount)
            value = method.price(strip, swaps, states, dates)
            if column.quote != "price":
                value = volatility_graph(value, swaps, strip.variance_times, column.quote, column.shift, dates)
            rows.append(value)
        return pt.stack(rows)

    def linearise(
        self, dynamics: Dynamics, panel: Panel, places: Indices, linear: LinearisedQuotes
    ) -> LinearisedQuotes:
        """Options hardly move with the curve's factors, and do not help to place them."""
        return replace(linear, exact=False)


def approximate_volatilities(affine: Affine, columns: Sequence[Column], moving: Tensor) -> tuple[Tensor, Tensor]:
    """Normal volatilities (columns, dates) at the positive factors (m, dates), and slopes (columns, m, dates)."""
    method = FourierPrices(affine, [quoted_option(column).strip for column in columns])
    volatilities, slopes = zip(*(method.approximate_volatility(strip, moving) for strip in method.strips), strict=True)
    return pt.stack(volatilities), pt.stack(slopes)


class _CumulantPrices:
    """What the columns share. Equal rows, such as those of the same caplet in several caps, are computed once."""

    def __init__(self, affine: Affine, strips: Sequence[Strip]) -> None:
        self.affine, self.strips, self.grid = affine, strips, TimeGrid(strips)
        self.a, self.b = affine.loadings(self.grid.times)

    def price(self, strip: Strip, swaps: Underlying, states: Tensor, dates: int) -> Tensor:
        """(dates). The swaps are alike but for their expiries, and for a first period that may be short."""
        groups = [(strip.take(legs), replace(swaps, bonds=swaps.bonds[legs])) for legs in strip.alike]
        return sum(self._price(*group, states, dates) for group in groups)

    def _price(self, strip: Strip, swaps: Underlying, states: Tensor, dates: int) -> Tensor:
        (legs, count), accruals, tenors = strip.accruals.shape, strip.accruals[0], strip.tenors[0, 1:]
        b, size, order = self.b[self.grid.place(tenors)], legs * dates, 4 if self.affine.positive else 2
        flows = usual_flows(tenors, accruals)
        times = self.grid.expiries if count == 1 else strip.expiries
        if strip.compounded:
            found, flows = integral_cumulants(self.affine, times, tenors[0], order), np.ones(1)
        else:  # skewness and kurtosis hardly depend on the direction, so theirs is that of a usual swap
            found = cumulants(self.affine, times, pt.dot(flows, b)[None], 1, order)
        at = np.searchsorted(times, strip.expiries - 1e-9)
        variance, *higher = (self._at_states(found[power][at], states) for power in found if len(power) >= 2)
        sd, precision = pt.sqrt(variance), 1 / variance
        shape = [higher[0] * (sd * precision**2), higher[1] * precision**2] if higher else []
        exposure = (sd / flows[0])[None] if count == 1 else self._exposure(strip, swaps, b, states)[:, None]
        prices = payer_prices(
            swaps.bonds[:, 0],
            pt.broadcast_to(swaps.strike, (legs, dates)),
            pt.swapaxes(swaps.bonds[:, 1:], 0, 1),
            pt.broadcast_to(exposure, (count, legs, dates)),
            shape,
            accruals,
            size,
        )
        return prices.reshape((legs, dates)).sum(axis=0)

    def _at_states(self, coefficients: Tensor, states: Tensor) -> Tensor:
        """(..., dates) from the coefficients (..., 1 + N) of (1, x); (..., 1) if no factor moves the variances."""
        return sum((coefficients[..., 1 + i, None] * states[i] for i in self.affine.positive), coefficients[..., :1])

    def _exposure(self, strip: Strip, swaps: Underlying, b: Tensor, states: Tensor) -> Tensor:
        """(J, dates): each payment's covariance with the standardised linear part of a swap with one expiry."""
        payments = swaps.bonds[0, 1:]
        covariance = self._at_states(forward_moments(self.affine, strip.expiries)[1][0], states)
        direction = swaps.strike * pt.dot(b.T * strip.accruals[0], payments) + b[-1][:, None] * payments[-1]
        shift = (covariance * direction[None]).sum(axis=1)
        return pt.dot(b, shift / pt.sqrt((shift * direction).sum(axis=0)))
