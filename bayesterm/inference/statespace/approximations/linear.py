"""The quotes as each kind of observation linearises them. Every model's tangent starts from these."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import pytensor.tensor as pt

from bayesterm.data.columns import RATE_KINDS
from bayesterm.dynamics.affine import is_affine
from bayesterm.inference.statespace.approximations.contract import Approximation, Tangent
from bayesterm.inference.statespace.density import JointDensity
from bayesterm.numerics.types import Array, Tensor
from bayesterm.pricing.curves import Schedule
from bayesterm.pricing.linearised import linearise_by_date


@dataclass(frozen=True, eq=False)
class LinearQuotes(Approximation):
    """Anchored, the line is exact at the anchor's path. Quotes fitted to a fraction of a basis point need that.

    Errors that persist leave the states' level in doubt, and over that range the slopes of swap and par rates differ
    from date to date by more than the errors' innovations allow. So each date then gets its own: `rates`.
    """

    correction: Array | float = 0.0
    rates: Tangent | None = None

    @property
    def line(self) -> Tangent:
        model = self.model
        line = Tangent(model.linearised.centred + self.correction, model.linearised.loading)
        return line.with_rows(model.places(RATE_KINDS), self.rates, model.dates) if self.rates else line

    def tangent(self, tangent: Tangent, path: Tensor, guessed: bool) -> Tangent:
        model, line = self.model, self.line
        residuals = line.targets - line.predicted(path)
        if guessed or model.interpolant or (is_affine(model.dynamics) and not model.linearised.bend):
            return replace(line, residuals=residuals)
        if model.linearised.bend:
            value, slopes = model.linearised.bend(path)
            loading = line.loading if line.loading.ndim == 3 else line.loading[..., None]
            line, residuals = replace(line, loading=loading + slopes), residuals - value
        return line.through(path, residuals if is_affine(model.dynamics) else model.residuals(path))

    def anchored(self, path: Array, values: Sequence[Array]) -> Self:
        model, states = self.model, pt.as_tensor(path)
        if model.interpolant or model.linearised.exact:
            return self
        rates, traded = model.places(RATE_KINDS), model.panel._quotes.columns
        alone = model.volatility_factors or all(column.kind in RATE_KINDS for column in traded)
        bend = len(rates) and is_affine(model.dynamics) and not Schedule(model.columns(rates)).linear
        if alone and bend and model.errors.autocorrelated:
            return replace(self, rates=rates_by_date(model, path, values))
        line = LinearQuotes(model).tangent(self.line, states, guessed=not is_affine(model.dynamics))
        (correction,) = model.evaluate([(model.residuals(states) - line.residuals) * model.seen], values)
        return replace(self, correction=correction)


def rates_by_date(model: JointDensity, path: Array, values: Sequence[Array]) -> Tangent:
    """The panel's rates, each linearised at its date's curve for that path and those parameter values."""
    rates, affine = model.panel._take(model.places(RATE_KINDS).tolist()), model.curve_dynamics.affine
    a, b = model.evaluate(affine.loadings(Schedule(rates.columns).times), values)
    return Tangent(*linearise_by_date(affine, rates, -a[:, None] - b @ path))
