"""Errors that follow an autoregression in each column."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from bayesterm.inference.declaration import Parameter, Reparameterisation, Values
from bayesterm.inference.measurement.base import LOG_TAU, Draws, ErrorModel, error_sd, projected, weighted_outer
from bayesterm.inference.measurement.diagonal import Diagonal
from bayesterm.inference.statespace.kernels.marginal_ar1 import integrate_states
from bayesterm.inference.statespace.kernels.system import LinearSystem
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.numerics.types import Array, Indices, Tensor

RHO = Parameter(
    "error_rho",
    "Autocorrelation of the error over one step",
    {"dist": "Beta", "alpha": 1.5, "beta": 1.5},
    "unit",
    ("column",),
)


def _with_zero(table: Tensor) -> Tensor:
    return pt.concatenate([table, 0 * table.sum(axis=1, keepdims=True)], axis=1)


class Autoregressive(ErrorModel):
    """Each column's errors follow a stationary AR(1); over k usual steps their correlation is ρᵏ."""

    autocorrelated = loadings_by_date = True
    parameters: ClassVar[tuple[Parameter, ...]] = (error_sd(), RHO)

    @property
    def reparameterisations(self) -> tuple[Reparameterisation, ...]:
        return (Reparameterisation(("error_sd",), self._by_innovation),)

    def _by_innovation(self, u: Tensor, known: Values) -> tuple[dict[str, Tensor], Tensor]:
        """The data identify an error's innovation, σ√(1 − ρ²), whatever its ρ."""
        log_sd = u - pt.log1p(-(self._rho(known.error_rho) ** 2)) / 2
        return {"error_sd": pt.exp(log_sd)}, log_sd.sum()

    @cached_property
    def _previous(self) -> np.ndarray:
        """The last earlier date with a quote, or −1."""
        latest = np.maximum.accumulate(np.where(self.seen > 0, np.arange(len(self.clock)), -1), axis=1)
        return np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)

    @cached_property
    def _adjacent(self) -> np.ndarray:
        return np.where(self._previous == np.arange(len(self.clock)) - 1, self._previous, -1)

    def _rho(self, error_rho: Tensor) -> Tensor:
        """By column, along the last axis of a tensor or an array."""
        return error_rho

    @property
    def step_correlation(self) -> Tensor:
        return self._rho(self.values.error_rho)

    def _tables(self, partner: Indices) -> tuple[Tensor, Tensor, Indices]:
        """By column and distance: the correlation φ and 1/(σ²(1 − φ²)). By cell: its distance from the partner date."""
        distance = np.where(partner >= 0, np.abs(self.clock - self.clock[partner]).round(9), np.inf)
        spans, index = np.unique(np.r_[distance.ravel(), np.inf], return_inverse=True)
        link = pt.exp(pt.log(self.step_correlation[:, None] + 1e-300) * np.minimum(spans, 1e9)) * np.isfinite(spans)
        return link, 1 / (self.values.error_sd[:, None] ** 2 * (1 - link**2)), index[:-1].reshape(distance.shape)

    def _links(self, partner: Indices) -> tuple[Tensor, Tensor, Tensor]:
        """By cell: φ, 1/(σ²(1 − φ²)) and its log. All are 0 if the quote is missing."""
        link, weight, span_of = self._tables(partner)
        cells = np.arange(len(self.seen))[:, None], pt.constant(np.where(self.seen > 0, span_of, -1))
        link, weight, log_weight = (_with_zero(table)[cells] for table in (link, weight, pt.log(weight)))
        return link, weight, log_weight

    def _at(self, residuals: Tensor, partner: np.ndarray) -> Tensor:
        # PyTensor walks through an index cell by cell, unless it is a constant.
        return pt.as_tensor(residuals)[np.arange(len(self.seen))[:, None], pt.constant(partner)]

    def by_date(self, residuals: Tensor) -> Tensor:
        link, weight, log_weight = self._links(self._previous)
        # e[t] given its previous error is N(φ·e[t−1], 1/w), for the link φ and the weight w.
        innovation = residuals - link * self._at(residuals, self._previous)
        return 0.5 * (log_weight - weight * innovation**2).sum(axis=0) - self.seen.sum(axis=0) * LOG_TAU / 2

    def _between(self, others: Tensor) -> tuple[Tensor, Tensor]:
        """By cell: an error's precision and mean, given its column's errors before and after it."""
        backwards = replace(self, seen=self.seen[:, ::-1])._previous[:, ::-1]
        following = np.where(backwards >= 0, len(self.clock) - 1 - backwards, -1)
        (before, weight, _), (after, later_weight, _) = self._links(self._previous), self._links(following)
        # −2 log p(e) = w·(e − φ·e₋)² + w₊·(e₊ − φ₊·e)², so precision = w + w₊φ₊² and precision·mean = wφe₋ + w₊φ₊e₊.
        precision = weight + later_weight * after**2 + (1 - self.seen)
        linear = weight * before * self._at(others, self._previous) + later_weight * after * self._at(others, following)
        return precision, linear / precision

    def given_others(self, residuals: Tensor, others: Tensor) -> Tensor:
        precision, mean = self._between(others)
        return 0.5 * (pt.log(precision) - precision * (residuals - mean) ** 2 - LOG_TAU * self.seen).sum(axis=0)

    def information_given_others(self, loading: Tensor, targets: Tensor, others: Tensor) -> Information:
        precision, mean = self._between(others)
        return self._independent_information(loading, targets - mean, precision * self.seen)

    def marginal_loglik(self, system: LinearSystem) -> Tensor:
        return integrate_states(system, *self._tables(self._previous))

    def smoothed_states(self, system: LinearSystem, noise: Tensor) -> Tensor:
        return integrate_states(system, *self._tables(self._previous), noise)

    def information(self, loading: Tensor, targets: Tensor, residuals: Tensor) -> Information:
        """A link across a missing quote would break the band, so it is left out: this only whitens sampled states."""
        link, weight, _ = self._links(self._adjacent)
        ahead = np.roll(np.arange(len(self.clock)), -1)  # the first date's link is zero
        # For e = target − b·x, a column's −½ Σ w[t]·(e[t] − φ[t]·e[t−1])² gives
        #   Λ[t, t]   = (w[t] + w[t+1]·φ[t+1]²)·b[t]·b[t]ᵀ
        #   Λ[t, t−1] = −w[t]·φ[t]·b[t]·b[t−1]ᵀ
        #   h[t]      = (s[t] − φ[t+1]·s[t+1])·b[t], for the scores s[t] = w[t]·(target[t] − φ[t]·target[t−1])
        coupling, scores = weight * link, weight * (targets - link * self._at(targets, self._previous))
        diagonal = weighted_outer(loading, weight + (coupling * link)[:, ahead])
        before = loading[..., np.maximum(np.arange(len(ahead)) - 1, 0)] if loading.ndim == 3 else loading
        subdiagonal = -weighted_outer(loading, coupling, before)
        return Information(diagonal, subdiagonal, projected(loading, scores - (link * scores)[:, ahead]))

    def draw(self, values: Draws, periods: Array, rng: np.random.Generator) -> Array:
        errors = self._independent_draw(values, periods, rng)
        links, by_date = self.autocorrelation(values, np.reshape(periods, (-1, 1, 1))), errors.swapaxes(0, 1)
        by_date[1:] *= np.sqrt(1 - links**2)
        for link, before, error in zip(links, by_date, by_date[1:], strict=False):
            error += link * before
        return errors

    def autocorrelation(self, values: Draws, periods: Array | float) -> Array:
        return self._rho(values["error_rho"]) ** periods

    @property
    def innovations(self) -> type[ErrorModel]:
        return Diagonal
