"""A declaration and a panel as graphs of the likelihood, on plain symbols for the parameters."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import ClassVar, Self

import numpy as np
import pytensor.tensor as pt

from bayesterm.data.columns import RATE_KINDS
from bayesterm.data.panel import Panel
from bayesterm.dynamics.affine import is_affine
from bayesterm.dynamics.draws import ModelDraws
from bayesterm.dynamics.protocol import Dynamics, NonlinearTransition
from bayesterm.dynamics.transition import Transition
from bayesterm.inference.declaration import Declaration
from bayesterm.inference.measurement import error_model
from bayesterm.inference.measurement.base import BIAS
from bayesterm.inference.statespace.kernels.system import LinearSystem
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.numerics.interpreter.program import Program, symbol
from bayesterm.numerics.linalg import inverse, matmul, matvec, solve, transpose
from bayesterm.numerics.types import Tensor
from bayesterm.pricing.curves import Schedule
from bayesterm.pricing.expectations import SURVEY_BIAS
from bayesterm.pricing.linearised import LinearisedQuotes, linearise_by_date
from bayesterm.pricing.quotes import linearise, model_quotes, quote_values

MANY_DATES = 2500
"""Beyond this a fit takes minutes, or hours if it samples the states."""

_DEPEND_ON_THE_ANCHOR = ("loglik", "cross_section", "_gaussian_moves", "prior_information", "information")


class StateSpace:
    """States are (N, dates) and quotes (columns, dates). Graphs are built on first use."""

    error_half_lives: ClassVar[Mapping[str, float]] = {}
    """By kind of quote, the most years that the default errors last, where that is less than usual."""
    anchors_after_pilot = False
    """Whether the states' law changes so much between the mode and the posterior that they are whitened again."""

    def __init__(self, declaration: Declaration, errors: str, panel: Panel) -> None:
        self.declaration, self.panel = declaration, panel
        self.factors, self.dates = len(declaration.factors), len(panel)
        self.seen = np.isfinite(panel.values.T).astype(float)
        self.steps = np.r_[np.inf, panel.steps]
        clock = np.cumsum(np.r_[0, panel.steps]) / panel.period
        self.values = SimpleNamespace()
        self.errors = error_model(errors)(self.values, self.seen, clock, panel.columns)
        self.coords = declaration.dimensions(panel.labels) | self.errors.coords
        self.parameters = (*declaration.parameters, *self.errors.parameters_at(panel.period, self.error_half_lives))
        self.symbols = {p.name: symbol(p.name, p.shape(self.coords)) for p in self.parameters}
        if any(column.kind == "survey" for column in panel.columns):
            self.parameters, self.symbols[BIAS.name] = (*self.parameters, BIAS), SURVEY_BIAS
        vars(self.values).update(self.symbols)
        self.notes: list[str] = []  # for the diagnostics
        self.feller_deficits: Tensor = 0.0  # once anchored
        self._linearised_by_date: tuple[Tensor, Tensor] | None = None  # the gap and the loading, once anchored
        self._tilted: LinearSystem | None = None

    @cached_property
    def dynamics(self) -> Dynamics:
        return self.declaration.dynamics(self.values)

    @cached_property
    def linearised(self) -> LinearisedQuotes:
        return linearise(self.dynamics, self.panel)

    @cached_property
    def exact(self) -> bool:
        """Whether the model is linear and Gaussian, so that the states can be integrated out."""
        return not self.dynamics.positive and self.errors.gaussian and self.linearised.exact

    def anchored(self, values: Sequence[np.ndarray]) -> "StateSpace":
        """The same model, with its linear stand-in made exact at the smoothed states for these parameter values.

        Quotes that are fitted to a fraction of a basis point need that, and it costs nothing at later gradients.
        The whitening also begins to follow how far each square-root factor breaks Feller's condition.
        Errors that persist leave the states' level in doubt, and over that range the rates' slopes differ from date to
        date by more than their innovations allow. So each date then gets its own.
        """
        linear, zero = self.linearised, np.zeros((self.factors, self.dates))
        states = self.states_from_noise(zero)[0]
        miss = (self.residuals(states) - self.linear_residuals(states)) * self.seen
        correction, path = self.evaluate([miss, states], values)
        other = self.copied()
        other.feller_deficits = self._deficits(path)
        other.linearised = linear if linear.exact else replace(linear, targets=linear.targets + correction)
        if self._needs_slopes_by_date:
            other._linearised_by_date = self.slopes_at(path, values)
        return other

    def around(self, path: np.ndarray, values: Sequence[np.ndarray]) -> Self:
        """An anchored space, which also learns from a pilot run's mean path (N, dates)."""
        return self

    def _deficits(self, path: Tensor) -> Tensor:
        """(N, dates): by how much σ²/(2·drift at zero) exceeds 1, held smoothly between 0 and 49."""
        affine, every = self.dynamics.affine, np.arange(self.factors)
        if not affine.positive:
            return 0.0
        inflow = affine.drift[:, None] - pt.dot(affine.reversion * (1 - np.eye(self.factors)), self.earlier(path))
        variance = affine.covariance[every, every, 1 + every][:, None]
        excess = variance / (2 * pt.abs(inflow) + variance / 50 + 1e-300) - 1
        return (excess + pt.sqrt(excess**2 + 0.04)) / 2

    def copied(self) -> Self:
        """A copy without the graphs that depend on where the quotes are linearised."""
        other = copy(self)
        for stale in _DEPEND_ON_THE_ANCHOR:
            vars(other).pop(stale, None)
        return other

    def evaluate(self, graphs: Sequence[Tensor], values: Sequence[np.ndarray]) -> list[np.ndarray]:
        return Program(list(self.symbols.values()), graphs)(*values)

    def slopes_at(self, path: np.ndarray, values: Sequence[np.ndarray]) -> tuple[Tensor, Tensor]:
        """The gap and the loading by date of rates that are linearised at the curves of that path and those values."""
        places, linear = np.flatnonzero([c.kind in RATE_KINDS for c in self.panel.columns]), self.linearised
        rates = self.panel._take(places.tolist())
        a, b = self.evaluate(self.dynamics.affine.loadings(Schedule(rates.columns).times), values)
        gap, loading = linearise_by_date(self.dynamics.affine, rates, -a[:, None] - b @ path)
        return linear.by_date(places, gap, loading)

    @property
    def _needs_slopes_by_date(self) -> bool:
        return self._only_rates_bend and self.errors.autocorrelated

    @property
    def _only_rates_bend(self) -> bool:
        """Whether the quotes are all rates, and not linear in an affine state."""
        rates = all(column.kind in RATE_KINDS for column in self.panel._quotes.columns)
        return rates and is_affine(self.dynamics) and not self.linearised.exact

    @property
    def nearly_linear(self) -> bool:
        """Whether the model would be linear and Gaussian but for the slight bend of some rates."""
        return self._only_rates_bend and self.errors.loadings_by_date and not self.dynamics.positive

    def with_slopes(self, gap: Tensor, loading: Tensor, tilt: np.ndarray | float = 0.0) -> Self:
        """A nearly linear model whose `linear_system` is gap = loading·x + errors, with a loading by date."""
        other, quotes = self.copied(), np.where(self.seen > 0, 0.0, np.nan)
        other._linearised_by_date = gap, loading
        other._tilted = replace(self.linear_system, quotes=quotes, intercept=-gap, loading=loading, error_slope=tilt)
        return other

    def without_slopes(self) -> Self:
        other = self.copied()
        other._linearised_by_date = other._tilted = None
        return other

    @property
    def linearised_loglik(self) -> Tensor | None:
        """A quick stand-in for the likelihood, if there is one: that of a Gaussian model's linearised rates."""
        return self.errors.marginal_loglik(self.linear_system) if self.nearly_linear else None

    def centred_density(self, noise: Tensor) -> Tensor | None:
        """If `linearised_loglik` is rough: what the parameters and the states' noise maximise to find the mass."""
        return None

    def law(self, steps: np.ndarray) -> Transition | NonlinearTransition:
        """The transition law with one step a date."""
        distinct, step_of = np.unique(steps, return_inverse=True)
        return self.dynamics.transition(distinct).take(step_of)

    def earlier(self, states: Tensor) -> Tensor:
        """Each date's previous state. The first date's law ignores it."""
        return states[:, np.maximum(np.arange(self.dates) - 1, 0)]

    def quotes(self, model_draws: ModelDraws, states: np.ndarray) -> np.ndarray:
        """The panel's columns (draws, dates, columns) for states (draws, dates, N), without measurement error."""
        return quote_values(model_draws, self.panel.columns, states)

    def residuals(self, states: Tensor) -> Tensor:
        quotes = model_quotes(self.dynamics, self.panel.columns, states, self.dates)
        return (np.nan_to_num(self.panel.values.T) - quotes) * self.seen

    def linear_residuals(self, states: Tensor) -> Tensor:
        """Those of the quotes' stand-in, which whitens the states."""
        return self.linearised.centred - pt.dot(self.linearised.loading, states)

    def log_density(self, states: Tensor) -> Tensor:
        """log p(quotes, states), with the dynamics' own transition densities and quotes, not their linearisations."""
        moves = self.law(self.steps).log_density(self.earlier(states), states)
        return moves.sum() + self.errors.by_date(self.residuals(states)).sum()

    def states_from_noise(self, noise: Tensor) -> tuple[Tensor, Tensor]:
        """The states for standard normal noise, and that map's log Jacobian. An exact model's are posterior draws."""
        return self.information.states_from_noise(
            noise, self.factors, self.dates, self.dynamics.positive, self.feller_deficits
        )

    def noise_from_states(self, states: Tensor) -> Tensor:
        """The inverse of `states_from_noise`, for a space that `anchors_after_pilot`. It has no gradient."""
        return self.information.noise_from_states(
            states, self.factors, self.dates, self.dynamics.positive, self.feller_deficits
        )

    @property
    def linear_system(self) -> LinearSystem:
        """The model as a linear Gaussian one."""
        if self._tilted:
            return self._tilted
        (distinct, step_of), linear = np.unique(self.steps, return_inverse=True), self.linearised
        law = self.dynamics.affine.transition(distinct)
        return LinearSystem(
            np.where(self.seen > 0, linear.targets, np.nan), linear.intercept, linear.loading, law, step_of
        )

    def smoothed_states(self, noise: Tensor) -> Tensor:
        """A draw of the states given the quotes: exact if the model is, else from the Gaussian approximation."""
        exact = self.errors.smoothed_states(self.linear_system, noise) if self.exact or self._tilted else None
        return self.states_from_noise(noise)[0] if exact is None else exact

    def given_other_states(self, path: Tensor) -> Information:
        """The Gaussian information on each date's state alone, given the rest of a path. Exact if the model is."""
        linear = self.linearised
        local = self._tilted or (self.errors.autocorrelated and not linear.needs_iteration)
        found = self._given_neighbours(self.prior_information if local else self.information, path)
        if local:
            gap, loading = self._linearised_by_date or (linear.centred, linear.loading)
            found += self.errors.information_given_others(loading, gap, self.residuals(path))
        return found

    def _given_neighbours(self, whole: Information, path: Tensor) -> Information:
        dates = np.arange(self.dates)
        ahead = np.minimum(dates + 1, self.dates - 1)
        pull = whole.linear - matvec(whole.subdiagonal, self.earlier(path)) * (dates > 0)
        pull -= matvec(transpose(whole.subdiagonal)[..., ahead], path[:, ahead]) * (dates < self.dates - 1)
        return Information(whole.diagonal, 0.0, pull)

    def whitened_density(self, noise: Tensor) -> Tensor:
        """The joint log density of the quotes and the noise."""
        states, log_jacobian = self.states_from_noise(noise)
        return self.log_density(states) + log_jacobian

    @cached_property
    def loglik(self) -> Tensor:
        """log p(quotes): exact if the model is, else a Gaussian quasi-likelihood.

        That one takes normal transitions with the exact conditional mean, and the variance at each date's
        cross-sectional state. It integrates the states out by Laplace's method around their smoothed mean.
        """
        if self.exact and (fast := self.errors.marginal_loglik(self.linear_system)) is not None:
            return fast
        zero = np.zeros((self.factors, self.dates))
        states, log_volume = self.information.states_from_noise(zero, self.factors, self.dates, ())
        _, precision, log_determinant = self._gaussian_moves
        surprise = states - self.law(self.steps).conditional_mean(self.earlier(states))
        moves = -0.5 * ((surprise * matvec(precision, surprise)).sum() + log_determinant.sum())
        return moves + self.errors.by_date(self.residuals(states)).sum() + log_volume

    @cached_property
    def cross_section(self) -> tuple[Tensor, Tensor]:
        """Each date's state (N, dates) from its own quotes alone, and its variance (N, 1): ridge least squares."""
        n, linear, start = self.factors, self.linearised, self.dynamics.affine.transition([np.inf])
        ridge = inverse(start.covariance[:, :, 0] + 1e-4 * np.eye(n)[:, :, None], n)[0][:, :, 0]
        scaled = linear.loading.T * self.values.error_sd**-2
        covariance = solve(pt.dot(scaled, linear.loading) + ridge, np.eye(n), n, n)[0]
        gain = pt.dot(covariance, scaled)
        offset = pt.dot(covariance, pt.dot(ridge, start.mean[:, 0, 0])) - pt.dot(gain, linear.intercept)
        return pt.dot(gain, linear.targets) + offset[:, None], pt.diagonal(covariance)[:, None]

    @cached_property
    def _gaussian_moves(self) -> tuple[Transition, Tensor, Tensor]:
        """By date: the affine law, and the precision and log determinant of a normal stand-in for it."""
        distinct, step_of = np.unique(self.steps, return_inverse=True)
        law = self.dynamics.affine.transition(distinct)
        if not law.positive:
            precision, log_determinant = inverse(law.covariance[:, :, 0], self.factors)
            return law.take(step_of), precision[..., step_of], log_determinant[step_of]
        law = law.take(step_of)
        return law, *inverse(law.conditional_covariance(self.earlier(self._usual_states)), self.factors)

    @property
    def _usual_states(self) -> Tensor:
        """Positive states, which set the variances of the moves' normal stand-in."""
        state, variance = self.cross_section
        return (state + pt.sqrt(state**2 + 4 * variance)) / 2

    @property
    def _from_sizes(self) -> Information:
        """What the sizes of the moves say of the states that scale them."""
        return Information(0.0, 0.0, 0.0)

    @cached_property
    def prior_information(self) -> Information:
        law, precision, _ = self._gaussian_moves
        ahead = np.roll(np.arange(self.dates), -1)  # the first date's persistence is zero
        coupling = matmul(precision, law.persistence)
        carried, pull = matmul(transpose(law.persistence), coupling), matvec(transpose(coupling), law.mean[:, 0])
        linear = matvec(precision, law.mean[:, 0]) - pull[:, ahead]
        return Information(precision + carried[..., ahead], -coupling, linear) + self._from_sizes

    @cached_property
    def information(self) -> Information:
        """A Gaussian approximation of the states' posterior, after Gauss-Newton steps if the quotes need them."""
        if self._linearised_by_date:
            gap, loading = self._linearised_by_date
            return self.prior_information + self.errors.information(loading, gap, gap)
        linear = self.linearised
        rough = linear.centred - pt.dot(linear.loading, self.cross_section[0])
        information = self.prior_information + self.errors.information(linear.loading, linear.centred, rough)
        for _ in range(2 if linear.needs_iteration else 0):
            zero = np.zeros((self.factors, self.dates))
            states, _ = information.states_from_noise(zero, self.factors, self.dates, self.dynamics.positive)
            rough = self.residuals(states)
            gap = rough + pt.dot(linear.loading, states)
            information = self.prior_information + self.errors.information(linear.loading, gap, rough)
        return information
